import { readFileSync } from 'node:fs';
import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';
import type { HostView } from '../measure/host-view.js';
import { Address } from '../wire/address.js';
import { PrefixSet } from '../wire/prefix.js';

function listInterfaces(): (NetworkInterfaceInfo & { name: string })[] {
  // An IPv4 address with a label is listed as "eth0:1".
  return Object.entries(networkInterfaces()).flatMap(([label, list = []]) =>
    list.map((info) => ({ ...info, name: label.split(':')[0] })),
  );
}

/** Without the addon, the scope of a link-local address is the only trace of an interface's index. */
export function linkIndexByAddresses(name: string): number | undefined {
  return listInterfaces().find((info) => info.name === name && info.scopeid)?.scopeid;
}

export function linkName(index: number): string {
  return listInterfaces().find((info) => info.scopeid === index)?.name ?? String(index);
}

export function zoneOf(address: string): string | undefined {
  return address.split('%').at(1);
}

export function linkOfZone(address: string): number {
  const zone = zoneOf(address);
  return zone === undefined ? 0 : (linkIndexByAddresses(zone) ?? 0);
}

export function mtuOfAddress(address: string): number | undefined {
  const name = listInterfaces().find((info) => info.address === address.split('%')[0])?.name;
  try {
    return name === undefined ? undefined : Number(readFileSync(`/sys/class/net/${name}/mtu`, 'latin1'));
  } catch {
    return undefined;
  }
}

export interface OwnAddress {
  address: Address;
  interface: string;
  link: number;
}

/** The host's addresses and connected networks, as of the last `refresh`. */
export class HostAddresses implements HostView {
  all: OwnAddress[] = [];
  private fingerprint = '';
  private connected = new PrefixSet([]);
  private broadcasts: number[] = [];

  constructor(private readonly linkIndex: (name: string) => number | undefined) {
    this.refresh();
  }

  /** Returns whether anything changed. Where the list cannot be read, the last one stands. */
  refresh(): boolean {
    try {
      const listed = listInterfaces();
      const fingerprint = JSON.stringify(listed);
      if (fingerprint === this.fingerprint) return false;
      const links = new Map(
        [...new Set(listed.map(({ name }) => name))].map((name) => [name, this.linkIndex(name) ?? 0]),
      );
      this.all = listed.map(({ address, name }) => ({
        address: Address.parse(address),
        interface: name,
        link: links.get(name) ?? 0,
      }));
      this.connected = new PrefixSet(listed.map(({ cidr, address }) => cidr ?? address));
      const subnets = listed.filter(({ family, cidr }) => family === 'IPv4' && Number(cidr?.split('/')[1]) < 31);
      this.broadcasts = subnets.map(({ address, netmask }) => Address.parse(address).w3 | ~Address.parse(netmask).w3);
      this.fingerprint = fingerprint;
      return true;
    } catch {
      return false;
    }
  }

  isOwn(address: Address): boolean {
    if (address.isLoopback) return true;
    for (let i = 0; i < this.all.length; i++) if (this.all[i].address.equals(address)) return true;
    return false;
  }

  isBroadcast(address: Address): boolean {
    for (let i = 0; i < this.broadcasts.length; i++) if (this.broadcasts[i] === address.w3) return address.isV4;
    return false;
  }

  isConnected(address: Address): boolean {
    return this.connected.has(address);
  }

  pickOwn(link: number, family: 4 | 6, into: Address): boolean {
    let best = -1;
    for (let i = 0; i < this.all.length; i++) {
      const { address, link: itsLink } = this.all[i];
      const score = (address.family === family ? 4 : 0) + (address.isLinkLocal ? 0 : 2) + (itsLink === link ? 1 : 0);
      if (address.isLoopback || score <= best) continue;
      best = score;
      into.copy(address);
    }
    return best >= 0;
  }
}
