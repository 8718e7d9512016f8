import { Address } from '../wire/address.js';
import type { Instant } from '../wire/timestamp.js';
import type { Addon } from './native/addon.js';
import { Descriptor } from './native/descriptor.js';
import { Family, ipSockaddr, Option, SocketType, Timestamping } from './native/linux.js';

/** After this long without a send, the kernel's code for it has left the processor's caches. */
const COLD_AFTER_MS = 2;

function openSocketToSelf(addon: Addon): number | undefined {
  try {
    const descriptor = new Descriptor(addon, Family.Inet, SocketType.Datagram);
    return descriptor.setUp(() => {
      const loopback = Address.parse('127.0.0.1');
      descriptor.set(Option.Timestamping, Timestamping.Software | Timestamping.Receive | Timestamping.Transmit);
      descriptor.bind(ipSockaddr(4, loopback, 0, 0));
      descriptor.connect(ipSockaddr(4, loopback, descriptor.localName().port, 0));
      return descriptor.fd;
    });
  } catch {
    // With loopback down, sends are just slower.
    return undefined;
  }
}

/**
 * Time that the kernel takes between a timestamp and the wire is measured as delay, and it is several times longer
 * with cold caches. So before a timed send that follows a pause, a thread sends one datagram to itself on loopback.
 */
export class Rehearsal {
  private readonly fd: number | undefined;
  private lastSendMs = -Infinity;

  constructor(private readonly addon: Addon) {
    this.fd = openSocketToSelf(addon);
  }

  /** Call before each timed send. Returns whether the caches were cold. */
  beforeSend(now: Instant): boolean {
    const isCold = now.monotonicMs - this.lastSendMs >= COLD_AFTER_MS;
    this.lastSendMs = now.monotonicMs;
    if (isCold && this.fd !== undefined) this.addon.rehearse(this.fd);
    return isCold;
  }
}
