import { createSocket, type RemoteInfo, type Socket as DgramSocket } from 'node:dgram';
import { once } from 'node:events';
import { Address, viewOf } from '../wire/address.js';
import { Packet } from '../wire/packet.js';
import { writeTimestamp } from '../wire/timestamp.js';
import type { Engine, Socket, SocketHandler, UdpOptions } from './engine.js';
import { Errno, errnoOf } from '../errno.js';
import { linkName, linkOfZone, mtuOfAddress } from './interfaces.js';
import { udpDrops } from './udp-drops.js';

const QUEUE_BYTES = 4 << 20;
const incoming = new Packet();
const report = new Packet();

/** Addresses are always literal. Answering at once keeps the send in the same tick as its timestamp. */
export function newDgramSocket(family: 4 | 6): DgramSocket {
  return createSocket({
    type: family === 4 ? 'udp4' : 'udp6',
    ipv6Only: family === 6,
    lookup: (address, _options, callback) => callback(null, address, family),
  });
}

export function addressText(address: Address, link: number | undefined): string {
  return address.isV4 || !address.isLinkLocal ? address.toString() : `${address.toString()}%${linkName(link ?? 0)}`;
}

/** Starts an operation that ends with `event`, which it may emit before it returns. */
export async function completed(socket: DgramSocket, event: string, start: () => void): Promise<void> {
  const done = once(socket, event);
  start();
  await done;
}

/** A socket of node:dgram. Its timestamps are taken in user space, and it sees neither TTL nor DSCP. */
export class PortableSocket implements Socket {
  port = 0;
  private readonly socket: DgramSocket;
  private connected = false;
  private closed = false;
  private ttl = 0;
  /** The largest payload that leaves unfragmented. node:dgram cannot ask the kernel to enforce it. */
  private maxPayload = Infinity;
  private lastPeer = { address: new Address(), link: 0, text: '' };

  constructor(
    private readonly engine: Engine,
    private readonly options: UdpOptions,
    private readonly handler: SocketHandler,
  ) {
    this.socket = newDgramSocket(options.family);
    this.socket.on('message', (payload, from) => this.received(payload, from));
  }

  async open(): Promise<this> {
    const { socket } = this;
    const { address, link, port, peer, family } = this.options;
    try {
      const bound = address && addressText(address, link);
      await completed(socket, 'listening', () => socket.bind({ address: bound, port: port ?? 0, exclusive: true }));
    } catch (error) {
      socket.close();
      throw error;
    }
    this.port = socket.address().port;
    udpDrops[family].bound(this.port);
    socket.setRecvBufferSize(QUEUE_BYTES);
    if (peer) {
      // Without a route this fails, and each send then reports the same cause.
      const connecting = completed(socket, 'connect', () => socket.connect(peer.port, addressText(peer.address, link)));
      this.connected = await connecting.then(
        () => true,
        () => false,
      );
      this.maxPayload = (mtuOfAddress(socket.address().address) ?? Infinity) - (family === 4 ? 28 : 48);
    }
    socket.on('error', (error) => this.handler.bounced?.(report.load(Buffer.alloc(0)), errnoOf(error)));
    return this;
  }

  send(packet: Packet): number {
    if (this.closed) return 0;
    if (packet.length > this.maxPayload) return Errno.EMSGSIZE;
    if (packet.ttl > 0 && packet.ttl !== this.ttl) this.socket.setTTL((this.ttl = packet.ttl));
    const destination = this.connected ? undefined : this.textOf(packet);
    const { clock } = this.engine;
    const payload = packet.toBuffer();
    if (packet.stampAt) {
      const view = viewOf(payload);
      this.engine.warmUp();
      writeTimestamp(view, packet.stampAt - packet.start, packet.stampFormat, clock.read(), clock.now.taiOffset);
    } else {
      packet.time.copy(clock.read());
    }
    this.transmit(payload, packet.peerPort, destination, true);
    packet.stampedByKernel = false;
    if (this.options.querier) this.handler.departed?.(packet);
    return 0;
  }

  reply(packet: Packet): void {
    this.send(packet);
  }

  drops(): number {
    return udpDrops[this.options.family].of(this.port);
  }

  close(): void {
    if (!this.closed) this.socket.close();
    this.closed = true;
  }

  private transmit(payload: Buffer, port: number, destination: string | undefined, mayRetry: boolean): void {
    const done = (error: Error | null): void => {
      if (!error || this.closed) return;
      const errno = errnoOf(error);
      // On a connected socket, the ICMP error for an earlier packet can fail this send.
      if (mayRetry && this.connected && (errno === Errno.ECONNREFUSED || errno === Errno.EHOSTUNREACH)) {
        this.handler.bounced?.(report.load(Buffer.alloc(0)), errno);
        this.transmit(payload, port, destination, false);
      } else {
        this.handler.sendFailed(report.load(payload), errno);
      }
    };
    if (destination === undefined) this.socket.send(payload, done);
    else this.socket.send(payload, port, destination, done);
  }

  private textOf({ peer, link }: Packet): string {
    if (!peer.equals(this.lastPeer.address) || link !== this.lastPeer.link) {
      this.lastPeer = { address: new Address().copy(peer), link, text: addressText(peer, link) };
    }
    return this.lastPeer.text;
  }

  private received(payload: Buffer, from: RemoteInfo): void {
    const now = this.engine.clock.read();
    if (from.address !== this.lastPeer.text) {
      this.lastPeer = { address: Address.parse(from.address), link: linkOfZone(from.address), text: from.address };
    }
    const packet = incoming.load(payload);
    packet.time.copy(now);
    packet.peer.copy(this.lastPeer.address);
    packet.peerPort = from.port;
    packet.link = this.lastPeer.link;
    if (this.options.address) packet.local.copy(this.options.address);
    else packet.local.clear();
    this.handler.received(packet, now);
  }
}
