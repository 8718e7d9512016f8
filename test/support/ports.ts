import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';

function portsInUse(): Set<number> {
  const tables = ['udp', 'udp6', 'tcp', 'tcp6'].map((name) => {
    try {
      return readFileSync(`/proc/net/${name}`, 'utf8');
    } catch {
      return ''; // IPv6 is off.
    }
  });
  return new Set([...tables.join('').matchAll(/^ *\d+: \w+:(\w+)/gm)].map((match) => parseInt(match[1], 16)));
}

const given = new Set<number>();

/** The first of `count` consecutive ports, free for UDP and TCP, and below those that the kernel hands out. */
export function freePorts(count = 5): number {
  const used = portsInUse();
  for (;;) {
    const base = randomInt(11_000, 32_000);
    const range = Array.from({ length: count }, (_, i) => base + i);
    if (range.some((port) => used.has(port) || given.has(port))) continue;
    for (const port of range) given.add(port);
    return base;
  }
}

export const freePort = (): number => freePorts(1);
