// The interface and MAC address towards a host, from the kernel's routing and neighbour tables.
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { faultOf } from '../errno.js';
import { LocalFault } from '../errors.js';
import { Address, viewOf } from '../wire/address.js';
import type { Packet } from '../wire/packet.js';
import type { Socket } from './engine.js';
import { DISCARD_PORT, type KernelEngine } from './kernel-engine.js';
import { Descriptor } from './native/descriptor.js';
import { ipFamily, ipSockaddr, Option, SocketType } from './native/linux.js';
import { askKernel, attribute, type LinkInfo, linkInfo } from './netlink.js';

const RTM_GETROUTE = 26;
const RTM_GETNEIGH = 30;
const RouteAttribute = { Destination: 1, Link: 4, Gateway: 5, Via: 18 } as const;
const NeighbourAttribute = { Destination: 1, Mac: 2 } as const;
/** Reachable, permanent, or on a link that needs no resolution. */
const CONFIRMED_STATES = 0x02 | 0x80 | 0x40;

const RESOLVE_WAIT_MS = 3500;
const RESOLVE_POLL_MS = 20;
const REFRESH_MS = 5000;
const MAX_CACHED = 1024;

export interface Route {
  link: LinkInfo;
  /** The gateway, or the destination itself if it is on the link. */
  neighbour: Address;
}

/** `link`, unless it is 0, is the interface that the route must use. */
export function routeTo({ addon }: KernelEngine, destination: Address, link: number): Route {
  const request = Buffer.alloc(12);
  request.set([ipFamily(destination.family), 8 * destination.size]);
  const chosenLink = link === 0 ? [] : [attribute(RouteAttribute.Link, new Uint8Array(Int32Array.of(link).buffer))];
  const { attributes } = askKernel(addon, RTM_GETROUTE, request, [
    attribute(RouteAttribute.Destination, destination.toBytes()),
    ...chosenLink,
  ]);
  // A gateway of the other family comes with that family in front.
  const gateway = attributes.get(RouteAttribute.Gateway) ?? attributes.get(RouteAttribute.Via)?.subarray(2);
  return {
    link: linkInfo(addon, attributes.get(RouteAttribute.Link)?.readInt32LE(0) ?? link),
    neighbour: gateway ? new Address().read(viewOf(gateway), 0, gateway.length) : destination,
  };
}

/** Where frames for one destination go. It follows changes of route and of MAC address while it is in use. */
export class NextHop {
  route: Route;
  known = false;
  private macHigh = 0;
  private macLow = 0;
  private refreshAtMs = 0;

  constructor(
    private readonly engine: KernelEngine,
    private readonly destination: Address,
    private readonly link: number,
  ) {
    this.route = routeTo(engine, destination, link);
    this.refresh();
  }

  address(packet: Packet): void {
    packet.link = this.route.link.index;
    packet.neighbourHigh = this.macHigh;
    packet.neighbourLow = this.macLow;
  }

  /** Refreshes after sending, where the time that it takes is not measured. Returns 0 or an errno. */
  send(frames: Socket, packet: Packet): number {
    this.address(packet);
    const errno = frames.send(packet);
    this.keepFresh();
    return errno;
  }

  keepFresh(): void {
    if (this.engine.clock.now.monotonicMs >= this.refreshAtMs) this.refresh();
  }

  /** Whatever goes wrong, the last next hop stands, and the probes will show whether it still works. */
  refresh(): void {
    let route = this.route;
    let confirmed = false;
    try {
      route = routeTo(this.engine, this.destination, this.link);
      confirmed = this.readNeighbour(route);
    } catch {
      // There is no route, or the kernel has never heard of this neighbour.
    }
    if (!confirmed) this.solicit(route);
    this.refreshAtMs = this.engine.clock.now.monotonicMs + (this.known ? REFRESH_MS : RESOLVE_POLL_MS);
  }

  /** Takes the route if its neighbour's MAC address is known, and returns whether that is also confirmed. */
  readNeighbour(route: Route): boolean {
    const request = Buffer.alloc(12);
    request[0] = ipFamily(route.neighbour.family);
    request.writeInt32LE(route.link.index, 4);
    const { fixed, attributes } = askKernel(this.engine.addon, RTM_GETNEIGH, request, [
      attribute(NeighbourAttribute.Destination, route.neighbour.toBytes()),
    ]);
    const mac = attributes.get(NeighbourAttribute.Mac);
    if (mac?.length !== 6) return false;
    [this.route, this.known, this.macHigh, this.macLow] = [route, true, mac.readUInt16BE(0), mac.readInt32BE(2)];
    return (fixed.readUInt16LE(8) & CONFIRMED_STATES) !== 0;
  }

  /** The kernel resolves a neighbour only for a packet of its own, so give it one byte for the discard port. */
  private solicit({ link, neighbour }: Route): void {
    try {
      new Descriptor(this.engine.addon, ipFamily(neighbour.family), SocketType.Datagram).use((descriptor) => {
        descriptor.set(Option.BindToDevice, Buffer.from(link.name));
        descriptor.connect(ipSockaddr(neighbour.family, neighbour, DISCARD_PORT, link.index));
        writeSync(descriptor.fd, Buffer.alloc(1));
      });
    } catch {
      // The link is down. The next refresh tries again.
    }
  }
}

/** The next hops in use, shared by all that send to the same place. */
export class NextHops {
  private readonly cache = new Map<string, NextHop>();

  constructor(private readonly engine: KernelEngine) {}

  /** Does not wait, so the result may not be `known` yet. Throws a system error if there is no route. */
  get(destination: Address, link: number): NextHop {
    const key = `${destination.toString()}%${link}`;
    let hop = this.cache.get(key);
    if (!hop) {
      hop = new NextHop(this.engine, new Address().copy(destination), link);
      const [oldest] = this.cache.keys();
      if (this.cache.size >= MAX_CACHED) this.cache.delete(oldest);
      this.cache.set(key, hop);
    }
    return hop;
  }

  /** Throws a LocalFault that names the next hop if it cannot be had. */
  async resolve(destination: Address, link: number): Promise<NextHop> {
    let hop: NextHop;
    try {
      hop = this.get(destination, link);
    } catch (error) {
      throw faultOf(`find the next hop towards ${destination.toString()}`, error);
    }
    hop.refresh();
    for (let waitedMs = 0; !hop.known && waitedMs < RESOLVE_WAIT_MS; waitedMs += RESOLVE_POLL_MS) {
      await sleep(RESOLVE_POLL_MS);
      try {
        hop.readNeighbour(hop.route);
      } catch {
        // Not in the table yet.
      }
    }
    if (hop.known) return hop;
    const {
      neighbour,
      link: { name },
    } = hop.route;
    throw new LocalFault(
      `cannot resolve the next hop ${neighbour.toString()} on ${name}: it does not answer ARP or neighbour discovery`,
    );
  }
}
