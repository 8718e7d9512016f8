import { faultOf } from '../errno.js';
import { codeOf, LocalFault } from '../errors.js';
import type { SocketHandler } from './engine.js';
import { enableTimestamps, type KernelEngine, QUEUE_BYTES } from './kernel-engine.js';
import { KernelSocket } from './kernel-socket.js';
import { Descriptor } from './native/descriptor.js';
import { Family, Filter, linkSockaddr, SocketType } from './native/linux.js';

export interface LinkOptions {
  /** What to receive. A socket without this only sends. A link of 0 means every interface. */
  receive?: { etherType: number; link: number; filter: Buffer };
  querier?: boolean;
}

/** A packet socket. The kernel adds and removes the Ethernet header. */
export function openLinkSocket(
  engine: KernelEngine,
  { receive, querier }: LinkOptions,
  handler: SocketHandler,
): KernelSocket {
  try {
    // It has no protocol until it is bound, so no frame gets in ahead of the filter.
    const descriptor = new Descriptor(engine.addon, Family.Packet, SocketType.Datagram);
    return descriptor.setUp(() => {
      enableTimestamps(descriptor, querier);
      descriptor.enlargeQueues(QUEUE_BYTES);
      if (receive) descriptor.attachFilter(Filter.Attach, receive.filter);
      if (receive) descriptor.bind(linkSockaddr(receive.etherType, receive.link));
      return new KernelSocket(engine.loop, engine.clock, descriptor, 0, handler, true);
    });
  } catch (error) {
    if (codeOf(error) !== 'EPERM' && codeOf(error) !== 'EAFNOSUPPORT') throw faultOf('open a packet socket', error);
    throw new LocalFault(
      'MPLS over Ethernet needs CAP_NET_RAW: run as root, or give the service the drop-in mpls.conf',
    );
  }
}
