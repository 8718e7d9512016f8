// The querier's side of an encapsulation. Every one of them feeds the same querier.
import type { Address } from '../../wire/address.js';
import type { Channel } from '../../wire/channel.js';
import type { Packet } from '../../wire/packet.js';

/** Where and how the queries of one flow travel. */
export interface CarrierSpec {
  sessionId: number;
  channel: Channel;
  target: Address;
  /** The responder's UDP port for the channel. */
  port: number;
  /** The interface by name, and its index. A zone on a link-local target gives the index alone. */
  interface?: string;
  link: number;
  source?: Address;
  sourcePort?: number;
  /** Flows of a source-port sweep need sockets of their own. Equal values may share one. */
  socketGroup: number;
  dscp: number;
  ttl: number;
  flowLabel: number;
  /** Responses come out of band, by UDP, from any port. */
  oneWay: boolean;
  /** The query itself comes back. */
  loopback: boolean;
  multipoint: boolean;
  /** The whole stack above the GAL or the IP header. */
  labels: number[];
  via?: Address;
  /** The destination of the IP header under a label stack, if it is not the target. */
  innerDestination?: Address;
  segments?: Address[];
  /** The response is asked to take a label stack. */
  returnsByLabels: boolean;
  /** In loopback mode, the segment list leads back to us. */
  circular: boolean;
}

export interface Carrier {
  /** Our address, as the responder will see it. */
  localAddress(): Promise<Address>;
  /** The UDP port at which out-of-band responses can reach us. */
  readonly localPort: number;
  /** The largest message that the link takes, where that must be checked before sending. */
  readonly maxMessageBytes?: number;
  /** Wraps the message in `packet` and sends it. Returns 0 or an errno. */
  send(packet: Packet): number;
  /** Whether a message came from where responses should. */
  isFromPeer(packet: Packet): boolean;
  /** Packets that our own receive queues have dropped. */
  drops(): number;
  close(): void;
}
