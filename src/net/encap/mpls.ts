// Ethernet, labels, GAL, ACH, message (RFC 9779): what routers speak.
import { EtherType, GACH_BYTES, pushLabels } from '../../wire/mpls.js';
import type { Packet } from '../../wire/packet.js';
import type { KernelSocket } from '../kernel-socket.js';
import type { NextHop } from '../next-hops.js';
import type { Carrier, CarrierSpec } from './carrier.js';
import { LabelledCarrier, leaseFrames, nextHopFor, stackBytes } from './labelled.js';
import type { Network } from './network.js';

class MplsCarrier extends LabelledCarrier {
  private frames!: KernelSocket;
  private hop!: NextHop;

  send(packet: Packet): number {
    const { labels, dscp } = this.spec;
    packet.dscp = dscp;
    pushLabels(packet, labels, labels.length, 'gach');
    packet.peerPort = EtherType.Mpls;
    return this.hop.send(this.frames, packet);
  }

  protected override get egressLink(): number {
    return this.hop.route.link.index;
  }

  protected async setUp(): Promise<void> {
    const { network, spec } = this;
    const headerBytes = stackBytes(spec) + GACH_BYTES;
    this.frames = this.hold(await leaseFrames(network, { gach: true }));
    this.hop = await nextHopFor(network, spec);
    this.maxMessageBytes = this.hop.route.link.mtu - headerBytes;
    if (spec.oneWay) await this.openReturnPort();
  }
}

export function openMpls(network: Network, spec: CarrierSpec): Promise<Carrier> {
  return new MplsCarrier(network, spec).open();
}
