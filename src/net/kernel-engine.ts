import { codeOf } from '../errors.js';
import type { Address } from '../wire/address.js';
import type { Packet } from '../wire/packet.js';
import { Clock, type TimeSource } from './clock.js';
import type { Engine, SocketHandler, Timer, UdpOptions } from './engine.js';
import { KernelLoop } from './kernel-loop.js';
import { KernelSocket } from './kernel-socket.js';
import { type Addon, BATCH } from './native/addon.js';
import { bySourceAddress } from './native/bpf.js';
import { Descriptor } from './native/descriptor.js';
import {
  Filter,
  ipFamily,
  ipSockaddr,
  MTU_DISCOVER_DO,
  Option,
  type SocketOption,
  SocketType,
  Timestamping,
} from './native/linux.js';
import { linkInfo } from './netlink.js';

export const QUEUE_BYTES = 4 << 20;
/** Connecting needs a port, though it sends nothing. */
export const DISCARD_PORT = 9;

const IP_OPTIONS: Record<4 | 6, [SocketOption, number][]> = {
  4: [
    [Option.V4PacketInfo, 1],
    [Option.V4ReceiveTtl, 1],
    [Option.V4ReceiveTos, 1],
    [Option.V4Ttl, 255],
  ],
  6: [
    [Option.V6Only, 1],
    [Option.V6PacketInfo, 1],
    [Option.V6ReceiveHops, 1],
    [Option.V6ReceiveClass, 1],
    [Option.V6Hops, 255],
  ],
};

/** A query that does not fit must fail to send: as fragments it would measure something else. */
const QUERIER_OPTIONS: Record<4 | 6, [SocketOption, number][]> = {
  4: [
    [Option.V4ReceiveErrors, 1],
    [Option.V4MtuDiscover, MTU_DISCOVER_DO],
  ],
  6: [
    [Option.V6ReceiveErrors, 1],
    [Option.V6MtuDiscover, MTU_DISCOVER_DO],
    [Option.V6DontFragment, 1],
  ],
};

function kernelTime(addon: Addon): TimeSource {
  const words = new Int32Array(addon.clocks);
  return {
    words,
    resolutionNs: 0,
    read: () => addon.readClocks(),
    state: () =>
      addon.clockState() < 0
        ? undefined
        : { synchronized: words[0] === 1, maxErrorNs: words[1] * 1000, taiOffset: words[2] },
  };
}

export function enableTimestamps(descriptor: Descriptor, transmit: boolean | undefined): void {
  descriptor.set(
    Option.Timestamping,
    Timestamping.Software | Timestamping.Receive | (transmit ? Timestamping.Transmit : 0),
  );
}

/** The default engine: kernel timestamps and batched I/O through the addon. */
export class KernelEngine implements Engine {
  readonly name = 'kernel';
  readonly clock: Clock;
  readonly scratch: Packet;
  readonly loop: KernelLoop;

  constructor(
    readonly addon: Addon,
    taiOffset?: number,
  ) {
    this.loop = KernelLoop.of(addon);
    this.clock = new Clock(kernelTime(addon), taiOffset);
    this.scratch = this.loop.packets[BATCH];
  }

  udp(options: UdpOptions, handler: SocketHandler): Promise<KernelSocket> {
    return new Promise((resolve) => resolve(this.openUdp(options, handler)));
  }

  sourceFor(destination: Address, options: Pick<UdpOptions, 'link' | 'interface'>): Promise<Address> {
    return new Promise((resolve) => {
      new Descriptor(this.addon, ipFamily(destination.family), SocketType.Datagram).use((descriptor) => {
        if (options.interface) descriptor.set(Option.BindToDevice, Buffer.from(options.interface));
        descriptor.connect(ipSockaddr(destination.family, destination, DISCARD_PORT, options.link ?? 0));
        resolve(descriptor.localName().address);
      });
    });
  }

  linkIndex(name: string): number | undefined {
    try {
      return linkInfo(this.addon, name).index;
    } catch (error) {
      if (codeOf(error) === 'ENODEV') return undefined;
      throw error;
    }
  }

  timer(fire: () => void): Timer {
    return this.loop.timer(fire);
  }

  warmUp(): void {
    if (this.loop.rehearsal.beforeSend(this.clock.now)) this.clock.read();
  }

  private openUdp(options: UdpOptions, handler: SocketHandler): KernelSocket {
    const { family, querier, shared } = options;
    const descriptor = new Descriptor(this.addon, ipFamily(family), SocketType.Datagram);
    return descriptor.setUp(() => {
      for (const [option, value] of [...IP_OPTIONS[family], ...(querier ? QUERIER_OPTIONS[family] : [])])
        descriptor.set(option, value);
      enableTimestamps(descriptor, querier);
      descriptor.enlargeQueues(QUEUE_BYTES);
      if (options.interface) descriptor.set(Option.BindToDevice, Buffer.from(options.interface));
      if (shared?.role === 'joins') descriptor.set(Option.ReusePort, 1);
      descriptor.bind(ipSockaddr(family, options.address, options.port ?? 0, options.link ?? 0));
      if (shared?.role === 'opens') descriptor.set(Option.ReusePort, 1);
      else if (shared) descriptor.attachFilter(Filter.AttachReusePort, bySourceAddress(family, shared.threads));
      return new KernelSocket(this.loop, this.clock, descriptor, descriptor.localName().port, handler);
    });
  }
}
