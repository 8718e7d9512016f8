import { errnoOf } from '../../errno.js';
import type { Address } from '../../wire/address.js';
import type { Packet } from '../../wire/packet.js';
import { encodeSrh } from '../../wire/srh.js';
import type { KernelSocket } from '../kernel-socket.js';
import { Option } from '../native/linux.js';

const NO_HEADER = Buffer.alloc(0);

/** Linux takes an SRH only as a socket option, so it is set for one packet and cleared again. Returns an errno or 0. */
export function sendAlongSegments(
  socket: KernelSocket,
  packet: Packet,
  segments: readonly Address[],
  count: number,
): number {
  try {
    socket.descriptor.set(Option.V6RoutingHeader, encodeSrh(segments, count));
  } catch (error) {
    return errnoOf(error);
  }
  const errno = socket.send(packet);
  socket.descriptor.set(Option.V6RoutingHeader, NO_HEADER);
  return errno;
}
