// What the querier's MPLS encapsulations have in common.
import { faultOf } from '../../errno.js';
import { UsageError } from '../../errors.js';
import { Address } from '../../wire/address.js';
import { IP_HEADER_BYTES, NOT_UDP, popIpUdp } from '../../wire/ip-udp.js';
import { At, Flag } from '../../wire/layout.js';
import { EtherType, LABEL_BYTES, popLabels } from '../../wire/mpls.js';
import { HEADROOM_BYTES, type Packet, UNKNOWN } from '../../wire/packet.js';
import type { Socket, SocketHandler } from '../engine.js';
import { KernelEngine } from '../kernel-engine.js';
import type { KernelSocket } from '../kernel-socket.js';
import { openLinkSocket } from '../link-socket.js';
import { type FrameInterest, labelledFrameFilter } from '../native/bpf.js';
import { type NextHop, NextHops, routeTo } from '../next-hops.js';
import { needKernel } from '../open-engine.js';
import type { Carrier, CarrierSpec } from './carrier.js';
import type { Network } from './network.js';
import type { Lease } from './socket-pool.js';
import { leaseUdp, localAddressFor } from './udp.js';

const MAX_LABELS = Math.floor((HEADROOM_BYTES - 48) / LABEL_BYTES);

/** Returns false for anything but a response. Such a socket also sees the queries that others send to this host. */
function unwrap(packet: Packet): boolean {
  const payload = popLabels(packet);
  if (payload === 'gach') packet.peerPort = UNKNOWN;
  else if (payload !== 'ip' || popIpUdp(packet) === NOT_UDP) return false;
  return (
    !packet.otherHost && packet.length > 0 && (packet.view.getUint8(packet.start + At.Flags) & Flag.Response) !== 0
  );
}

/** Hands the switchboard the message under the labels. `isBare` picks out packets that have none. */
export function unwrapping({ switchboard }: Network, isBare?: (packet: Packet) => boolean): SocketHandler {
  return {
    received: (packet, now) => void ((isBare?.(packet) || unwrap(packet)) && switchboard.received(packet, now)),
    departed: (report) => switchboard.departed(report),
    bounced: (report, errno) => switchboard.bounced(report, errno),
    sendFailed: (packet, errno) => switchboard.sendFailed(packet, errno),
  };
}

/** A response may come back on any interface. Each frame must reach only one socket, so none is opened twice. */
export function leaseFrames(network: Network, interest: FrameInterest): Promise<Lease<KernelSocket>> {
  const engine = needKernel(network.engine, 'MPLS over Ethernet');
  const open = (): KernelSocket =>
    openLinkSocket(
      engine,
      { receive: { etherType: EtherType.Mpls, link: 0, filter: labelledFrameFilter(interest) }, querier: true },
      unwrapping(network),
    );
  return network.pool.lease(`frames|${JSON.stringify(interest)}`, open, true);
}

const nextHops = new WeakMap<KernelEngine, NextHops>();

export function nextHopsOf(network: Network): NextHops {
  const engine = needKernel(network.engine, 'MPLS over Ethernet');
  if (!nextHops.has(engine)) nextHops.set(engine, new NextHops(engine));
  return nextHops.get(engine) as NextHops;
}

export function nextHopFor(network: Network, spec: CarrierSpec): Promise<NextHop> {
  return nextHopsOf(network).resolve(spec.via ?? spec.target, spec.link);
}

/** What the link towards `destination` leaves for the payload of an IP packet, where the engine can tell. */
export function ipPayloadRoom({ engine }: Network, destination: Address, link: number): number {
  try {
    return engine instanceof KernelEngine
      ? routeTo(engine, destination, link).link.mtu - IP_HEADER_BYTES[destination.family]
      : Infinity;
  } catch (error) {
    throw faultOf(`find a route to ${destination.toString()}`, error);
  }
}

export function stackBytes({ labels }: CarrierSpec): number {
  if (labels.length > MAX_LABELS)
    throw new UsageError(`a stack of ${labels.length} labels is too deep: the limit is ${MAX_LABELS}`);
  return LABEL_BYTES * labels.length;
}

/** A carrier that holds several sockets, and gives them all back if it cannot be set up. */
export abstract class LabelledCarrier implements Carrier {
  localPort = 0;
  maxMessageBytes = Infinity;
  private readonly leases: Lease<Socket>[] = [];

  constructor(
    protected readonly network: Network,
    protected readonly spec: CarrierSpec,
  ) {}

  async open(): Promise<Carrier> {
    try {
      await this.setUp();
    } catch (error) {
      this.close();
      throw error;
    }
    return this;
  }

  abstract send(packet: Packet): number;

  /** Labels say nothing of who sent a packet. The session and the T1 that it quotes vouch for it. */
  isFromPeer(packet: Packet): boolean {
    return packet.labelled || this.spec.oneWay;
  }

  /** The target of a label-switched path need not be in the routing table. */
  async localAddress(): Promise<Address> {
    const { network, spec } = this;
    try {
      return await localAddressFor(network, spec, spec.target);
    } catch (error) {
      const own = new Address();
      if (network.addresses.pickOwn(this.egressLink, spec.target.family, own) && own.family === spec.target.family)
        return own;
      throw error;
    }
  }

  drops(): number {
    return this.leases.reduce((sum, { socket }) => sum + socket.drops(), 0);
  }

  close(): void {
    for (const lease of this.leases.splice(0)) lease.release();
  }

  protected get egressLink(): number {
    return this.spec.link;
  }

  protected abstract setUp(): Promise<void>;

  protected hold<S extends Socket>(lease: Lease<S>): S {
    this.leases.push(lease);
    return lease.socket;
  }

  /** A UDP port for responses that come back with no labels, by whichever interface. */
  protected async openReturnPort(): Promise<void> {
    const anywhere = { ...this.spec, interface: undefined, dscp: 0, oneWay: true };
    this.localPort = this.hold(await leaseUdp(this.network, anywhere, { name: 'udp' })).port;
  }
}
