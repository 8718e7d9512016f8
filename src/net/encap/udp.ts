// Plain UDP (draft-gandhi-spring-udp-pm), which is also how out-of-band responses reach every other encapsulation.
import type { Address } from '../../wire/address.js';
import type { Packet } from '../../wire/packet.js';
import type { Socket, SocketHandler, UdpOptions } from '../engine.js';
import { faultOf } from '../../errno.js';
import { needKernel } from '../open-engine.js';
import type { Carrier, CarrierSpec } from './carrier.js';
import type { Network } from './network.js';
import type { Lease } from './socket-pool.js';

/** What sets a socket apart from a plain one. */
export interface SocketVariant {
  name: string;
  /** The destination, if it is not the target. */
  peer?: { address: Address; port: number };
  handler?: SocketHandler;
  prepare?(socket: Socket): void;
}

export async function leaseUdp(network: Network, spec: CarrierSpec, variant: SocketVariant): Promise<Lease<Socket>> {
  const { engine, pool, switchboard } = network;
  if (spec.interface) needKernel(engine, 'choosing an interface');
  if (spec.dscp !== 0) needKernel(engine, 'setting a DSCP');
  const peer = variant.peer ?? { address: spec.target, port: spec.port };
  const { family } = peer.address;
  const options: UdpOptions = {
    family,
    address: spec.source?.family === family ? spec.source : undefined,
    port: spec.sourcePort,
    link: spec.link,
    interface: spec.interface,
    querier: true,
  };
  let handler = variant.handler ?? switchboard;
  let owner = '';
  if (engine.name === 'portable' && !spec.oneWay && !spec.sourcePort) {
    // This engine learns of ICMP errors only on a connected socket, and without the packet that caused them.
    options.peer = peer;
    owner = String(spec.sessionId);
    handler = withBounces(handler, (errno) => switchboard.subscriber(spec.sessionId)?.bounced(errno));
  }

  const key = [
    variant.name,
    family,
    options.address,
    options.port,
    spec.link,
    spec.interface,
    spec.socketGroup,
    owner,
  ].join('|');
  const open = async (): Promise<Socket> => {
    const socket = await engine.udp(options, handler);
    try {
      variant.prepare?.(socket);
    } catch (error) {
      socket.close();
      throw error;
    }
    return socket;
  };
  try {
    return await pool.lease(key, open, spec.sourcePort !== undefined);
  } catch (error) {
    throw faultOf(
      `send from ${options.address?.toString() ?? 'this host'}${options.port ? ` port ${options.port}` : ''}`,
      error,
    );
  }
}

function withBounces(handler: SocketHandler, bounced: (errno: number) => void): SocketHandler {
  return {
    received: (packet, now) => handler.received(packet, now),
    departed: (report) => handler.departed?.(report),
    sendFailed: (packet, errno) => handler.sendFailed(packet, errno),
    bounced: (_report, errno) => bounced(errno),
  };
}

export async function localAddressFor({ engine }: Network, spec: CarrierSpec, destination: Address): Promise<Address> {
  try {
    return spec.source ?? (await engine.sourceFor(destination, spec));
  } catch (error) {
    throw faultOf(`find our address towards ${destination.toString()}`, error);
  }
}

/** Addresses `packet` for a UDP socket. The socket's own address is its source. */
export function addressTo(packet: Packet, address: Address, port: number, spec: CarrierSpec): void {
  packet.peer.copy(address);
  packet.peerPort = port;
  packet.local.clear();
  packet.link = spec.link;
  packet.ttl = spec.ttl;
  packet.dscp = spec.dscp;
  packet.flowLabel = spec.flowLabel;
}

export class UdpCarrier implements Carrier {
  constructor(
    protected readonly network: Network,
    protected readonly spec: CarrierSpec,
    protected readonly lease: Lease<Socket>,
  ) {}

  static async open(network: Network, spec: CarrierSpec): Promise<Carrier> {
    return new UdpCarrier(network, spec, await leaseUdp(network, spec, { name: 'udp' }));
  }

  get localPort(): number {
    return this.lease.socket.port;
  }

  localAddress(): Promise<Address> {
    return localAddressFor(this.network, this.spec, this.spec.target);
  }

  send(packet: Packet): number {
    addressTo(packet, this.spec.target, this.spec.port, this.spec);
    return this.lease.socket.send(packet);
  }

  /** RFC 7876 lets a responder choose the source of an out-of-band response, so only the query it quotes vouches for it. */
  isFromPeer({ peer, peerPort }: Packet): boolean {
    return this.spec.oneWay || (peer.equals(this.spec.target) && peerPort === this.spec.port);
  }

  drops(): number {
    return this.lease.socket.drops();
  }

  close(): void {
    this.lease.release();
  }
}
