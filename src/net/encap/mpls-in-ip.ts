// IP protocol 137, labels, GAL, ACH, message (RFC 4023).
import { UsageError } from '../../errors.js';
import { GACH_BYTES, pushLabels } from '../../wire/mpls.js';
import type { Packet } from '../../wire/packet.js';
import type { Socket } from '../engine.js';
import { RawIpSocket } from '../raw-ip-socket.js';
import type { Carrier, CarrierSpec } from './carrier.js';
import { ipPayloadRoom, LabelledCarrier, stackBytes, unwrapping } from './labelled.js';
import type { Network } from './network.js';
import { addressTo } from './udp.js';

class MplsInIpCarrier extends LabelledCarrier {
  private socket!: Socket;

  send(packet: Packet): number {
    const { spec } = this;
    addressTo(packet, spec.via ?? spec.target, 0, spec);
    pushLabels(packet, spec.labels, spec.labels.length, 'gach');
    return this.socket.send(packet);
  }

  protected async setUp(): Promise<void> {
    const { network, spec } = this;
    if (spec.source || spec.link !== 0 || spec.ttl !== 255)
      throw new UsageError('mpls-in-ip cannot choose its source address, interface or TTL');
    const end = spec.via ?? spec.target;
    // Every raw socket gets a copy of every packet, so there is one for each family.
    const open = (): Socket => new RawIpSocket(network.engine, end.family, unwrapping(network));
    this.socket = this.hold(await network.pool.lease(`mpls-in-ip|${end.family}`, open, true));
    this.maxMessageBytes = ipPayloadRoom(network, end, 0) - stackBytes(spec) - GACH_BYTES;
    if (spec.oneWay) await this.openReturnPort();
  }
}

export function openMplsInIp(network: Network, spec: CarrierSpec): Promise<Carrier> {
  return new MplsInIpCarrier(network, spec).open();
}
