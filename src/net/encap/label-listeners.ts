// The responder's side of the four MPLS encapsulations.
import { Errno, errnoOf } from '../../errno.js';
import { LocalFault, messageOf } from '../../errors.js';
import type { Log } from '../../log.js';
import { Address } from '../../wire/address.js';
import { CHANNELS } from '../../wire/channel.js';
import { checkMessage } from '../../wire/check.js';
import { ResponseCode } from '../../wire/codes.js';
import { NOT_UDP, popIpUdp } from '../../wire/ip-udp.js';
import { EtherType, LABEL_TTL, MPLS_IN_UDP_PORT, type Payload, popLabels, pushLabels } from '../../wire/mpls.js';
import { type Packet, UNKNOWN } from '../../wire/packet.js';
import type { Instant } from '../../wire/timestamp.js';
import { readTlvAddress, TlvIndex } from '../../wire/tlv.js';
import type { Socket, SocketHandler } from '../engine.js';
import { zoneOf } from '../interfaces.js';
import { openLinkSocket } from '../link-socket.js';
import { labelledFrameFilter, loopbackDestinationFilter } from '../native/bpf.js';
import { needKernel } from '../open-engine.js';
import { RawIpSocket } from '../raw-ip-socket.js';
import { UdpListener } from '../udp-listener.js';
import type { Answering } from './answering.js';
import { nextHopsOf } from './labelled.js';
import { wrapInIpUdp } from './mpls-ip-udp.js';
import type { Network } from './network.js';

export interface LabelSettings {
  port: number;
  listen?: readonly string[];
  mplsInterface: readonly string[];
  encap: readonly string[];
  returnVia: readonly { label: number; via: string }[];
  allowReturnLabels: readonly unknown[];
}

const tlvs = new TlvIndex();
const sender = new Address();

export class LabelListeners {
  private readonly links = new Map<string, { index: number; sockets: Socket[] }>();
  private readonly rawSockets: Socket[] = [];
  private tunnel: UdpListener | undefined;
  /** Sends the labelled responses to plain UDP queries. */
  private frames: Socket | undefined;
  private readonly returnHops: Map<number, { address: Address; zone: string | undefined }>;
  private dropsOfClosed = 0;

  constructor(
    private readonly network: Network,
    private readonly settings: LabelSettings,
    private readonly responder: Answering,
    private readonly log: Log,
  ) {
    this.returnHops = new Map(
      settings.returnVia.map(({ label, via }) => [label, { address: Address.parse(via), zone: zoneOf(via) }]),
    );
  }

  async open(): Promise<void> {
    const { network, settings } = this;
    for (const name of settings.mplsInterface) {
      needKernel(network.engine, 'answering on an MPLS interface');
      if (!this.attach(name)) throw new LocalFault(`there is no interface named ${name}`);
    }
    if (settings.encap.includes('mpls-in-udp')) {
      this.tunnel = new UdpListener(
        network.engine,
        network.addresses,
        settings.listen,
        { port: MPLS_IN_UDP_PORT },
        (socket) => this.tunnelHandler(socket),
      );
      await this.tunnel.sync();
    }
    if (settings.encap.includes('mpls-in-ip')) this.openRawSockets();
    if (settings.allowReturnLabels.length > 0) this.openSender();
    this.refreshReturnHops();
  }

  /** Follows interfaces that are removed and made again, and addresses that come and go. */
  async sync(): Promise<void> {
    for (const name of this.settings.mplsInterface) this.attach(name);
    this.refreshReturnHops();
    if (this.network.engine.name === 'portable') await this.tunnel?.sync();
  }

  /** Whether a plain UDP query can be answered along a label stack. */
  canLabel({ peer }: Packet): boolean {
    return this.frames !== undefined && !peer.isLoopback;
  }

  /** Sends the response to a plain UDP query as `mpls-ip-udp`. */
  sendLabelled(packet: Packet): void {
    this.responder.sendFailed(this.steer(packet, true) || (this.frames?.send(this.wrap(packet, 'ip')) ?? 0));
  }

  drops(): number {
    const sockets = [...this.links.values()].flatMap(({ sockets }) => sockets);
    return sockets.reduce((sum, socket) => sum + socket.drops(), this.dropsOfClosed + (this.tunnel?.drops() ?? 0));
  }

  close(): void {
    for (const name of this.links.keys()) this.detach(name);
    for (const socket of [...this.rawSockets, this.frames, this.tunnel]) socket?.close();
  }

  private handler(received: SocketHandler['received']): SocketHandler {
    return { received, sendFailed: (_packet, errno) => this.responder.sendFailed(errno) };
  }

  private attach(name: string): boolean {
    const engine = needKernel(this.network.engine, 'MPLS over Ethernet');
    const index = engine.linkIndex(name);
    if (index !== this.links.get(name)?.index) this.detach(name);
    if (index === undefined || this.links.has(name)) return index !== undefined;
    const ports = { first: this.settings.port, last: this.settings.port + CHANNELS.length - 1, eitherWay: false };
    const sockets: Socket[] = [];
    const listen = (etherType: number, filter: Buffer): void => {
      const handler = this.handler((packet, now) => this.frameReceived(packet, now, socket, etherType));
      const socket: Socket = openLinkSocket(engine, { receive: { etherType, link: index, filter } }, handler);
      sockets.push(socket);
    };
    this.links.set(name, { index, sockets });
    try {
      listen(EtherType.Mpls, labelledFrameFilter({ gach: true, ports }));
      listen(EtherType.Ipv4, loopbackDestinationFilter(ports));
    } catch (error) {
      this.detach(name);
      throw error;
    }
    return true;
  }

  private detach(name: string): void {
    for (const socket of this.links.get(name)?.sockets ?? []) {
      this.dropsOfClosed += socket.drops();
      socket.close();
    }
    this.links.delete(name);
  }

  private openRawSockets(): void {
    const { engine, addresses } = this.network;
    const listen = this.settings.listen?.map((text) => Address.parse(text));
    for (const family of [4, 6] as const) {
      const wanted = listen?.filter((address) => address.family === family);
      if (wanted ? wanted.length === 0 : family === 6 && !addresses.all.some(({ address }) => !address.isV4)) continue;
      const inner = this.tunnelHandler(() => socket);
      // A raw socket cannot be bound here, and only IPv4 shows which address a packet was for.
      const isWanted = ({ local }: Packet): boolean =>
        family === 6 || !wanted || wanted.some((one) => one.isUnspecified || one.equals(local));
      const socket: Socket = new RawIpSocket(
        engine,
        family,
        this.handler((packet, now) => void (isWanted(packet) && inner.received(packet, now))),
      );
      this.rawSockets.push(socket);
    }
  }

  /** Tunnelled queries can take a return stack without this socket, so its absence is no error. */
  private openSender(): void {
    try {
      this.frames = openLinkSocket(
        needKernel(this.network.engine, 'MPLS over Ethernet'),
        {},
        this.handler(() => {}),
      );
    } catch (error) {
      this.log('warn', 'plain UDP queries that name a return label stack will be refused', { cause: messageOf(error) });
    }
  }

  /** Keeps the configured next hops resolved, so that no response waits for one. */
  private refreshReturnHops(): void {
    if (!this.frames) return;
    for (const { address, zone } of this.returnHops.values()) {
      try {
        nextHopsOf(this.network).get(address, this.linkOf(zone)).keepFresh();
      } catch (error) {
        this.log('warn', 'there is no route to a return next hop', {
          via: address.toString(),
          cause: messageOf(error),
        });
      }
    }
  }

  private linkOf(zone: string | undefined): number {
    return zone === undefined ? 0 : (this.network.engine.linkIndex(zone) ?? 0);
  }

  private frameReceived(packet: Packet, now: Instant, socket: Socket, etherType: number): void {
    const { responder } = this;
    if (packet.otherHost) return responder.drop('other_host');
    packet.labelled = true;
    packet.peerPort = UNKNOWN;
    const payload = etherType === EtherType.Mpls ? popLabels(packet) : 'ip';
    if (payload !== 'gach' && payload !== 'ip') return responder.drop(payload);
    if (payload === 'ip') {
      const port = popIpUdp(packet);
      const channel =
        port === NOT_UDP || port < this.settings.port ? undefined : CHANNELS.at(port - this.settings.port);
      if (!channel) return responder.drop('bad_inner_packet');
      packet.channel = channel;
      if (!this.network.addresses.isOwn(packet.local)) return responder.drop('other_host');
    }
    if (!this.accepts(packet, now)) return;
    const errno = this.steer(packet, false);
    if (errno) responder.sendFailed(errno);
    else socket.reply(this.wrap(packet, payload));
  }

  private tunnelHandler(socket: () => Socket): SocketHandler {
    return this.handler((packet, now) => {
      const { responder } = this;
      const payload = popLabels(packet);
      if (payload !== 'gach') return responder.drop(payload === 'ip' ? 'foreign_channel' : payload);
      if (!this.accepts(packet, now)) return;
      const { labels, labelCount } = responder.route;
      const hop = labelCount > 0 ? this.returnHops.get(labels[0]) : undefined;
      if (hop?.address.family === packet.peer.family) {
        packet.peer.copy(hop.address);
        packet.peerPort = MPLS_IN_UDP_PORT;
      }
      pushLabels(packet, labels, labelCount, 'gach', packet.ttl);
      packet.ttl = LABEL_TTL;
      socket().reply(packet);
    });
  }

  private accepts(packet: Packet, now: Instant): boolean {
    if (!this.isOwnLoop(packet)) return this.responder.answer(packet, now);
    this.responder.drop('loop_guard');
    return false;
  }

  /** A Loopback Request that this host sent has come home, and must not go round again (RFC 6374 section 3.5.3). */
  private isOwnLoop(packet: Packet): boolean {
    if (packet.length <= packet.channel.fixedLength || checkMessage(packet, tlvs) !== ResponseCode.Success)
      return false;
    if (
      !tlvs.loopback ||
      !tlvs.source ||
      !this.network.addresses.isOwn(readTlvAddress(packet.view, tlvs.source, sender))
    )
      return false;
    // Within one host, the way out and the way home differ only in the TTL.
    return !(packet.ttl === LABEL_TTL && !packet.peer.isUnspecified && this.network.addresses.isOwn(packet.peer));
  }

  /** Points a response at the next hop configured for its first label, or else back. Returns an errno or 0. */
  private steer(packet: Packet, neighbourUnknown: boolean): number {
    const { labels, labelCount } = this.responder.route;
    const mapped = labelCount > 0 ? this.returnHops.get(labels[0]) : undefined;
    if (!mapped && !neighbourUnknown) return 0;
    try {
      const hop = nextHopsOf(this.network).get(
        mapped?.address ?? packet.peer,
        mapped ? this.linkOf(mapped.zone) : packet.link,
      );
      hop.keepFresh();
      hop.address(packet);
      return hop.known ? 0 : Errno.EHOSTUNREACH;
    } catch (error) {
      return errnoOf(error);
    }
  }

  private wrap(packet: Packet, payload: Payload): Packet {
    const { labels, labelCount } = this.responder.route;
    if (payload === 'gach') {
      pushLabels(packet, labels, labelCount, 'gach', packet.ttl);
      packet.peerPort = EtherType.Mpls;
      return packet;
    }
    if (packet.local.isLoopback) this.network.addresses.pickOwn(packet.link, packet.peer.family, packet.local);
    this.responder.seal(packet);
    wrapInIpUdp(
      packet,
      this.settings.port + packet.channel.index,
      labels,
      labelCount,
      labelCount > 0 ? 1 : packet.ttl,
      packet.ttl,
    );
    return packet;
  }
}
