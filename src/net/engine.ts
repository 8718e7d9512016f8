// The one small interface behind which both engines stand.
import type { Address } from '../wire/address.js';
import type { Packet } from '../wire/packet.js';
import type { Instant } from '../wire/timestamp.js';
import type { Clock } from './clock.js';

export interface SocketHandler {
  received(packet: Packet, now: Instant): void;
  /** `report` holds a copy of a packet that we sent, headers and all, and the time at which it left. */
  departed?(report: Packet): void;
  /** An ICMP error came back. `report` holds as much of our packet as it quoted, which may be nothing. */
  bounced?(report: Packet, errno: number): void;
  /** A packet that `send` or `reply` accepted could not be sent after all. */
  sendFailed(packet: Packet, errno: number): void;
}

export interface Socket {
  readonly port: number;
  /** Sends to `packet.peer` now. Returns 0 or an errno. */
  send(packet: Packet): number;
  /** Sends the packet that is being handled, along with the rest of its batch. */
  reply(packet: Packet): void;
  /** How many packets the receive queue has dropped for lack of room. */
  drops(): number;
  close(): void;
}

export interface UdpOptions {
  family: 4 | 6;
  address?: Address;
  /** The link of a link-local `address` or `peer`. */
  link?: number;
  port?: number;
  interface?: string;
  /** A querier's socket wants to know when packets leave, and why they bounce. */
  querier?: boolean;
  /** Several threads share the port. One opens it, which fails if it is in use, and then the others join. */
  shared?: { role: 'opens' | 'joins'; threads: number };
  /** The one peer. The portable engine connects to it, since it has no other way to see ICMP errors. */
  peer?: { address: Address; port: number };
}

export interface Timer {
  /** Sets the one time at which it fires, on the monotonic clock. Infinity stops it. */
  arm(monotonicMs: number): void;
}

export interface Engine {
  readonly name: 'kernel' | 'portable';
  readonly clock: Clock;
  /** A packet for anything that is not a reply. */
  readonly scratch: Packet;
  udp(options: UdpOptions, handler: SocketHandler): Promise<Socket>;
  /** The source address that the kernel would use. Nothing is sent. */
  sourceFor(destination: Address, options: Pick<UdpOptions, 'link' | 'interface'>): Promise<Address>;
  /** The index of an interface, or undefined if there is none of that name. */
  linkIndex(name: string): number | undefined;
  timer(fire: () => void): Timer;
  /** Call before writing the time into a packet to send. It may take a while, and then reads the clock again. */
  warmUp(): void;
}
