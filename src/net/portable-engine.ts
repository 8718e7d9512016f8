import { Address } from '../wire/address.js';
import { Packet } from '../wire/packet.js';
import { Clock, portableTime } from './clock.js';
import type { Engine, Socket, SocketHandler, Timer, UdpOptions } from './engine.js';
import { linkIndexByAddresses } from './interfaces.js';
import { DISCARD_PORT } from './kernel-engine.js';
import { addressText, completed, newDgramSocket, PortableSocket } from './portable-socket.js';
import { Rehearsal } from './rehearsal.js';

let threadRehearsal: Rehearsal | undefined;

/** The engine that needs no addon: node:dgram and process.hrtime. */
export class PortableEngine implements Engine {
  readonly name = 'portable';
  readonly clock: Clock;
  readonly scratch = new Packet();
  private readonly rehearsal = (threadRehearsal ??= Rehearsal.throughDgram(newDgramSocket(4)));

  constructor(taiOffset?: number) {
    this.clock = new Clock(portableTime, taiOffset);
  }

  udp(options: UdpOptions, handler: SocketHandler): Promise<Socket> {
    return new PortableSocket(this, options, handler).open();
  }

  async sourceFor(destination: Address, { link }: Pick<UdpOptions, 'link'>): Promise<Address> {
    const socket = newDgramSocket(destination.family);
    try {
      await completed(socket, 'connect', () => socket.connect(DISCARD_PORT, addressText(destination, link)));
      return Address.parse(socket.address().address);
    } finally {
      socket.close();
    }
  }

  linkIndex(name: string): number | undefined {
    return linkIndexByAddresses(name);
  }

  warmUp(): void {
    if (this.rehearsal.beforeSend(this.clock.now)) this.clock.read();
  }

  timer(fire: () => void): Timer {
    let timeout: NodeJS.Timeout | undefined;
    let immediate: NodeJS.Immediate | undefined;
    return {
      arm: (monotonicMs) => {
        clearTimeout(timeout);
        clearImmediate(immediate);
        if (monotonicMs === Infinity) return;
        // An immediate runs after the sockets have been read, so a response that is already here is never timed out.
        const soon = (): void => void (immediate = setImmediate(fire));
        const waitMs = monotonicMs - this.clock.read().monotonicMs;
        if (waitMs > 0) timeout = setTimeout(soon, Math.ceil(waitMs));
        else soon();
      },
    };
  }
}
