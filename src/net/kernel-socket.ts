import type { Address } from '../wire/address.js';
import type { Packet } from '../wire/packet.js';
import { epochOffset, type Instant, TimestampFormat } from '../wire/timestamp.js';
import type { Clock } from './clock.js';
import type { Socket, SocketHandler } from './engine.js';
import type { KernelLoop, Watcher } from './kernel-loop.js';
import { BATCH, Kind, Meta, Ready } from './native/addon.js';
import type { Descriptor } from './native/descriptor.js';
import { MEMORY_INFO_DROPS, Option, type SocketOption } from './native/linux.js';

/** With a full batch waiting, several replies share a system call and so a T3. Otherwise each has its own. */
const GROUP = { backlog: 8, saturated: 16 };
/** A busy socket is read this many times before the other sockets and the timer get their turn. */
const MAX_PACKET_BATCHES = 4;
/** The error queue is emptied before responses are read, up to this many batches. */
const MAX_REPORT_BATCHES = 64;
const SOCKET_TTL = 255;
const optionValue = new Uint32Array(16);
const optionBytes = new Uint8Array(optionValue.buffer);

/** A UDP or packet socket of the addon. A frame goes to the packet's neighbour, with `peerPort` as its EtherType. */
export class KernelSocket implements Socket, Watcher {
  private closed = false;
  private slot = 0;
  private replies = 0;
  /** Whether the addon is to write the time into any packet of the next flush. */
  private stamping = false;
  private stepsWhenEmpty: number;

  constructor(
    private readonly loop: KernelLoop,
    private readonly clock: Clock,
    readonly descriptor: Descriptor,
    readonly port: number,
    private readonly handler: SocketHandler,
    private readonly isLink = false,
  ) {
    this.stepsWhenEmpty = clock.now.steps;
    descriptor.watch();
    loop.watch(descriptor.fd, this);
  }

  send(packet: Packet): number {
    if (this.closed) return 0;
    const { packets, meta } = this.loop;
    const slot = packet === packets[BATCH] ? BATCH : packets.indexOf(packet);
    this.describe(slot, packet);
    const failed = this.flush(slot, 1, 1) > 0;
    meta[slot * Meta.Words + Meta.Kind] = Kind.None;
    return failed ? meta[slot * Meta.Words + Meta.Error] : 0;
  }

  reply(packet: Packet): void {
    this.describe(this.slot, packet);
    this.replies++;
  }

  drops(): number {
    return this.closed ? 0 : this.readOption(Option.MemoryInfo)[MEMORY_INFO_DROPS];
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.loop.forget(this.descriptor.fd);
    this.descriptor.close();
  }

  ready(flags: number): void {
    if (flags & Ready.Errors) this.readReports();
    for (let batch = 0; flags & Ready.Readable && batch < MAX_PACKET_BATCHES && !this.closed; batch++) {
      if (this.readPackets(batch === 0 ? GROUP.backlog : GROUP.saturated) < BATCH) break;
    }
  }

  private readReports(): void {
    const { addon, meta } = this.loop;
    for (let batch = 0, count = BATCH; count === BATCH && batch < MAX_REPORT_BATCHES && !this.closed; batch++) {
      count = addon.receive(this.descriptor.fd, 1, BATCH);
      // An error with no report, such as a link going down, stays pending until it is read.
      if (count < 0 && batch === 0) this.readOption(Option.PendingError);
      for (let slot = 0; slot < count && !this.closed; slot++) {
        const kind = meta[slot * Meta.Words + Meta.Kind];
        const report = this.load(slot, this.clock.now);
        if (kind === Kind.Departed && report.stampedByKernel) this.handler.departed?.(report);
        else if (kind === Kind.Error) this.handler.bounced?.(report, meta[slot * Meta.Words + Meta.Error]);
      }
    }
  }

  /** Handles one batch, and returns its size. */
  private readPackets(groupIfFull: number): number {
    const count = this.loop.addon.receive(this.descriptor.fd, 0, BATCH);
    if (count <= 0) return 0;
    const now = this.clock.read();
    const spansClockStep = now.steps !== this.stepsWhenEmpty;
    if (count < BATCH) this.stepsWhenEmpty = now.steps;
    this.replies = 0;
    for (this.slot = 0; this.slot < count && !this.closed; this.slot++) {
      const packet = this.load(this.slot, now);
      packet.spansClockStep = spansClockStep;
      this.handler.received(packet, now);
    }
    if (this.replies > 0 && !this.closed) this.sendReplies(count, count === BATCH ? groupIfFull : 1);
    return count;
  }

  private sendReplies(count: number, group: number): void {
    const { meta, packets } = this.loop;
    if (this.flush(0, count, group) === 0) return;
    for (let slot = 0, at = 0; slot < count; slot++, at += Meta.Words) {
      if (meta[at + Meta.Kind] === Kind.Data && meta[at + Meta.Error] !== 0)
        this.handler.sendFailed(packets[slot], meta[at + Meta.Error]);
    }
  }

  private flush(firstSlot: number, slots: number, group: number): number {
    const cold = this.stamping && this.loop.rehearsal.beforeSend(this.clock.now);
    this.stamping = false;
    return this.loop.addon.send(
      this.descriptor.fd,
      firstSlot,
      slots,
      group,
      this.clock.offsetSeconds,
      this.clock.offsetNanos,
      cold ? 1 : 0,
    );
  }

  private load(slot: number, now: Instant): Packet {
    const { meta } = this.loop;
    const packet = this.loop.packets[slot];
    const at = slot * Meta.Words;
    packet.reset(meta[at + Meta.Length]);
    packet.link = meta[at + Meta.Link];
    if (this.isLink) {
      packet.peer.clear();
      packet.local.clear();
      packet.neighbourHigh = meta[at + Meta.Peer];
      packet.neighbourLow = meta[at + Meta.Peer + 1];
      packet.otherHost = meta[at + Meta.Kind] === Kind.OtherHost;
    } else {
      loadAddress(packet.peer, meta, at + Meta.Peer);
      loadAddress(packet.local, meta, at + Meta.Local);
      packet.peerPort = meta[at + Meta.Port];
      packet.ttl = meta[at + Meta.Ttl];
      packet.dscp = meta[at + Meta.Tos] >> 2;
    }
    packet.stampedByKernel = meta[at + Meta.Seconds] !== 0;
    if (packet.stampedByKernel) packet.time.set(meta[at + Meta.Seconds], meta[at + Meta.Nanos]);
    else packet.time.copy(now);
    meta[at + Meta.Kind] = Kind.None;
    return packet;
  }

  private describe(slot: number, packet: Packet): void {
    const { meta } = this.loop;
    const at = slot * Meta.Words;
    meta[at + Meta.Kind] = Kind.Data;
    meta[at + Meta.Start] = packet.start;
    meta[at + Meta.Length] = packet.length;
    meta[at + Meta.StampAt] = packet.stampAt;
    if (packet.stampAt) this.stamping = true;
    meta[at + Meta.StampSeconds] = epochOffset(packet.stampFormat, this.clock.now.taiOffset);
    meta[at + Meta.StampBinary] = packet.stampFormat === TimestampFormat.Ntp ? 1 : 0;
    if (this.isLink) {
      meta[at + Meta.Peer] = packet.neighbourHigh;
      meta[at + Meta.Peer + 1] = packet.neighbourLow;
      meta[at + Meta.Port] = packet.peerPort;
      meta[at + Meta.Link] = packet.link;
      return;
    }
    storeAddress(packet.peer, meta, at + Meta.Peer);
    storeAddress(packet.local, meta, at + Meta.Local);
    meta[at + Meta.Port] = packet.peerPort;
    // Only a link-local packet is tied to a link. Any other follows the routing table.
    meta[at + Meta.Link] = packet.peer.isLinkLocal || packet.local.isLinkLocal ? packet.link : 0;
    meta[at + Meta.Ttl] = packet.ttl === SOCKET_TTL ? 0 : packet.ttl;
    meta[at + Meta.Tos] = packet.dscp << 2;
    meta[at + Meta.Flow] = packet.flowLabel;
  }

  private readOption(option: SocketOption): Uint32Array {
    optionValue.fill(0);
    this.loop.addon.getOption(this.descriptor.fd, option[0], option[1], optionBytes);
    return optionValue;
  }
}

function loadAddress(address: Address, meta: Int32Array, at: number): void {
  address.set(meta[at], meta[at + 1], meta[at + 2], meta[at + 3]);
}

function storeAddress(address: Address, meta: Int32Array, at: number): void {
  meta[at] = address.w0;
  meta[at + 1] = address.w1;
  meta[at + 2] = address.w2;
  meta[at + 3] = address.w3;
}
