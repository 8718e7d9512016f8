// IPv6, SRH, UDP, message (draft-gandhi-spring-udp-pm). The kernel writes the headers, and no privilege is needed.
import { UDP_HEADER_BYTES } from '../../wire/ip-udp.js';
import { encodeSrh, srhBytes } from '../../wire/srh.js';
import type { Socket } from '../engine.js';
import type { KernelSocket } from '../kernel-socket.js';
import { Option } from '../native/linux.js';
import { needKernel } from '../open-engine.js';
import type { Carrier, CarrierSpec } from './carrier.js';
import { ipPayloadRoom } from './labelled.js';
import type { Network } from './network.js';
import { leaseUdp, localAddressFor, UdpCarrier } from './udp.js';

export async function openSrv6(network: Network, spec: CarrierSpec): Promise<Carrier> {
  needKernel(network.engine, 'SRv6');
  const segments = spec.segments ?? [];
  const maxMessageBytes = ipPayloadRoom(network, segments[0], spec.link) - srhBytes(segments.length) - UDP_HEADER_BYTES;
  // The kernel picks the source by the first segment, and a URO must name the same address.
  const source = await localAddressFor(network, spec, segments[0]);
  const endsHere = network.addresses.isOwn(spec.target);
  const circular =
    spec.loopback && (spec.circular || endsHere || segments.some((segment) => segment.equals(spec.target)));
  const prepare = (socket: Socket): void =>
    (socket as KernelSocket).descriptor.set(Option.V6RoutingHeader, encodeSrh(segments));
  const lease = await leaseUdp(network, spec, { name: `srv6 ${segments.join()}`, prepare });
  // A list that carries both directions ends at our own socket, so the far end needs only to forward.
  const path = circular ? { source, target: endsHere ? spec.target : source, port: lease.socket.port } : { source };
  return Object.assign(new UdpCarrier(network, { ...spec, ...path }, lease), { maxMessageBytes });
}
