// IP, UDP 6635, labels, GAL, ACH, message (RFC 7510). It needs no privilege.
import { UDP_HEADER_BYTES } from '../../wire/ip-udp.js';
import { GACH_BYTES, MPLS_IN_UDP_PORT, pushLabels } from '../../wire/mpls.js';
import type { Packet } from '../../wire/packet.js';
import type { Socket } from '../engine.js';
import type { Carrier, CarrierSpec } from './carrier.js';
import { ipPayloadRoom, LabelledCarrier, stackBytes, unwrapping } from './labelled.js';
import type { Network } from './network.js';
import { addressTo, leaseUdp } from './udp.js';

class MplsInUdpCarrier extends LabelledCarrier {
  private socket!: Socket;

  send(packet: Packet): number {
    const { spec } = this;
    addressTo(packet, spec.via ?? spec.target, MPLS_IN_UDP_PORT, spec);
    pushLabels(packet, spec.labels, spec.labels.length, 'gach');
    return this.socket.send(packet);
  }

  protected async setUp(): Promise<void> {
    const { network, spec } = this;
    const peer = { address: spec.via ?? spec.target, port: MPLS_IN_UDP_PORT };
    this.maxMessageBytes =
      ipPayloadRoom(network, peer.address, spec.link) - UDP_HEADER_BYTES - stackBytes(spec) - GACH_BYTES;
    // Out-of-band responses come to the same port, bare, from any port but the tunnel's.
    const handler = unwrapping(network, spec.oneWay ? ({ peerPort }) => peerPort !== MPLS_IN_UDP_PORT : undefined);
    this.socket = this.hold(await leaseUdp(network, spec, { name: `mpls-in-udp ${spec.oneWay}`, peer, handler }));
    this.localPort = this.socket.port;
  }
}

export function openMplsInUdp(network: Network, spec: CarrierSpec): Promise<Carrier> {
  return new MplsInUdpCarrier(network, spec).open();
}
