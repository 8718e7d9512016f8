// Questions to the kernel's routing subsystem. Unlike /sys, it always answers for the caller's network namespace.
import { readSync, writeSync } from 'node:fs';
import { systemError } from '../errno.js';
import type { Addon } from './native/addon.js';
import { Descriptor } from './native/descriptor.js';
import { Family, SocketType } from './native/linux.js';

const HEADER_BYTES = 16;
const NLMSG_ERROR = 2;
const NLM_F_REQUEST = 1;
const answer = Buffer.alloc(32_768);

export interface NetlinkReply {
  /** The fixed part, which has the same length as the request's. */
  fixed: Buffer;
  attributes: Map<number, Buffer>;
}

function aligned(length: number): number {
  return (length + 3) & ~3;
}

export function attribute(type: number, value: Uint8Array): Buffer {
  const bytes = Buffer.alloc(aligned(4 + value.length));
  bytes.writeUInt16LE(4 + value.length, 0);
  bytes.writeUInt16LE(type, 2);
  bytes.set(value, 4);
  return bytes;
}

/** Makes one request and returns its one reply, which the kernel queues before the write returns. */
export function askKernel(addon: Addon, type: number, fixed: Buffer, attributes: Buffer[]): NetlinkReply {
  const request = Buffer.concat([Buffer.alloc(HEADER_BYTES), fixed, ...attributes]);
  request.writeUInt32LE(request.length, 0);
  request.writeUInt16LE(type, 4);
  request.writeUInt16LE(NLM_F_REQUEST, 6);
  const length = new Descriptor(addon, Family.Netlink, SocketType.Raw).use(({ fd }) => {
    writeSync(fd, request);
    return readSync(fd, answer);
  });
  if (answer.readUInt16LE(4) === NLMSG_ERROR) throw systemError(-answer.readInt32LE(HEADER_BYTES));

  const body = Buffer.from(answer.subarray(HEADER_BYTES, Math.min(length, answer.readUInt32LE(0))));
  const found = new Map<number, Buffer>();
  for (
    let at = fixed.length;
    at + 4 <= body.length && body.readUInt16LE(at) >= 4;
    at += aligned(body.readUInt16LE(at))
  ) {
    found.set(body.readUInt16LE(at + 2), body.subarray(at + 4, at + body.readUInt16LE(at)));
  }
  return { fixed: body.subarray(0, fixed.length), attributes: found };
}

const RTM_GETLINK = 18;
const LinkAttribute = { Name: 3, Mtu: 4 } as const;

export interface LinkInfo {
  index: number;
  name: string;
  mtu: number;
}

/** Looks an interface up by name or index. Throws ENODEV if there is none. */
export function linkInfo(addon: Addon, link: string | number): LinkInfo {
  const request = Buffer.alloc(16);
  if (typeof link === 'number') request.writeInt32LE(link, 4);
  const name = typeof link === 'string' ? [attribute(LinkAttribute.Name, Buffer.from(`${link}\0`))] : [];
  const { fixed, attributes } = askKernel(addon, RTM_GETLINK, request, name);
  return {
    index: fixed.readInt32LE(4),
    name: attributes.get(LinkAttribute.Name)?.toString().replace(/\0.*/s, '') ?? '',
    mtu: attributes.get(LinkAttribute.Mtu)?.readUInt32LE(0) ?? 0,
  };
}
