// Ethernet, labels, IP, UDP, message (draft-gandhi-spring-udp-pm), for paths whose nodes have no G-ACh.
import { Address } from '../../wire/address.js';
import { IP_HEADER_BYTES, pushIpUdp, UDP_HEADER_BYTES } from '../../wire/ip-udp.js';
import { EtherType, pushLabels } from '../../wire/mpls.js';
import type { Packet } from '../../wire/packet.js';
import type { Socket } from '../engine.js';
import type { KernelSocket } from '../kernel-socket.js';
import type { NextHop } from '../next-hops.js';
import type { Carrier, CarrierSpec } from './carrier.js';
import { LabelledCarrier, leaseFrames, nextHopFor, stackBytes } from './labelled.js';
import type { Network } from './network.js';
import { addressTo, leaseUdp } from './udp.js';

/** Every leaf takes a packet for this address as its own (RFC 8029 section 4.3). */
const ANY_LEAF = Address.parse('127.0.0.1');

/** Puts IP, UDP and the first `count` labels in front of a message. With no labels, it is a plain IP frame. */
export function wrapInIpUdp(
  packet: Packet,
  localPort: number,
  labels: ArrayLike<number>,
  count: number,
  ipTtl: number,
  labelTtl?: number,
): void {
  pushIpUdp(packet, localPort, ipTtl);
  pushLabels(packet, labels, count, 'ip', labelTtl);
  packet.peerPort = count > 0 ? EtherType.Mpls : packet.local.isV4 ? EtherType.Ipv4 : EtherType.Ipv6;
}

abstract class UdpUnderLabels extends LabelledCarrier {
  /** A response may have lost its last label on the way, and then arrives as plain UDP. */
  override isFromPeer({ peer, peerPort, labelled }: Packet): boolean {
    const { target, port, oneWay, loopback, multipoint, innerDestination } = this.spec;
    if (oneWay || (loopback && labelled)) return true;
    return peerPort === port && (multipoint || innerDestination !== undefined || peer.equals(target));
  }

  protected async openFrames(): Promise<KernelSocket> {
    const { port } = this.spec;
    return this.hold(
      await leaseFrames(this.network, { gach: false, ports: { first: port, last: port, eitherWay: true } }),
    );
  }
}

class MplsIpUdpCarrier extends UdpUnderLabels {
  private frames!: KernelSocket;
  private hop!: NextHop;
  private source!: Address;

  send(packet: Packet): number {
    const { spec, source, localPort } = this;
    const { labels, target, port, loopback } = spec;
    // A stack that leads back to us carries the headers of a response: the kernel refuses packets from its own address.
    const circular = loopback && spec.returnsByLabels;
    addressTo(
      packet,
      circular ? source : (spec.innerDestination ?? (spec.multipoint ? ANY_LEAF : target)),
      circular ? localPort : port,
      spec,
    );
    packet.local.copy(circular ? target : source);
    wrapInIpUdp(packet, circular ? port : localPort, labels, labels.length, loopback && labels.length === 0 ? 255 : 1);
    return this.hop.send(this.frames, packet);
  }

  protected override get egressLink(): number {
    return this.hop.route.link.index;
  }

  protected async setUp(): Promise<void> {
    const headerBytes = stackBytes(this.spec) + IP_HEADER_BYTES[this.spec.target.family] + UDP_HEADER_BYTES;
    this.frames = await this.openFrames();
    this.hop = await nextHopFor(this.network, this.spec);
    this.maxMessageBytes = this.hop.route.link.mtu - headerBytes;
    this.source = await this.localAddress();
    await this.openReturnPort();
  }
}

/** A plain UDP query that names a return label stack, and so is answered in this encapsulation. */
class LabelledReturnCarrier extends UdpUnderLabels {
  private socket!: Socket;

  send(packet: Packet): number {
    addressTo(packet, this.spec.target, this.spec.port, this.spec);
    return this.socket.send(packet);
  }

  protected async setUp(): Promise<void> {
    await this.openFrames();
    this.socket = this.hold(await leaseUdp(this.network, this.spec, { name: 'udp' }));
    this.localPort = this.socket.port;
  }
}

export function openMplsIpUdp(network: Network, spec: CarrierSpec): Promise<Carrier> {
  return new MplsIpUdpCarrier(network, spec).open();
}

export function openUdpWithLabelledReturn(network: Network, spec: CarrierSpec): Promise<Carrier> {
  return new LabelledReturnCarrier(network, spec).open();
}
