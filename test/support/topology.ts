import { type DelayedLink, delayedLink } from './delayed-link.js';
import type { Lab, Namespace } from './lab.js';

export const LAB_TOOLS = ['ip', 'nft', 'ping', 'sysctl'];

/** The addresses of the two hosts, by IP version, in both topologies. */
export const A = { 4: '192.0.2.2', 6: '2001:db8:1::2' } as const;
export const B = { 4: '198.51.100.2', 6: '2001:db8:2::2' } as const;
export const FAMILIES = [4, 6] as const;
/** The flag that lets a responder answer across the router: these are not private addresses. */
export const ALLOW_LAB = '--allow 192.0.2.0/24,198.51.100.0/24,2001:db8::/32';

export interface Hosts {
  a: Namespace;
  b: Namespace;
}

async function warm({ a, b }: Hosts): Promise<void> {
  for (const family of FAMILIES) {
    await a.reach(B[family]);
    await b.reach(A[family]);
  }
}

async function hosts(lab: Lab): Promise<Hosts> {
  return { a: await lab.namespace('a'), b: await lab.namespace('b') };
}

async function addressHosts({ a, b }: Hosts): Promise<void> {
  await a.address('a0', `${A[4]}/24`, `${A[6]}/64`);
  await b.address('b0', `${B[4]}/24`, `${B[6]}/64`);
}

/** a (a0) --- (b0) b, on a bare veth pair. */
export async function hostPair(lab: Lab): Promise<Hosts> {
  const { a, b } = await hosts(lab);
  await lab.link(a, 'a0', b, 'b0');
  await addressHosts({ a, b });
  await a.ip('route add 198.51.100.0/24 dev a0', 'route add 2001:db8:2::/64 dev a0');
  await b.ip('route add 192.0.2.0/24 dev b0', 'route add 2001:db8:1::/64 dev b0');
  await warm({ a, b });
  return { a, b };
}

/**
 * a (a0) --- (r0) router (r1) --- (b0) b. The router is address 1 of each subnet.
 * With `delayMs`, the link to b has that delay each way, and `wire` can change it.
 */
export async function hostRouterHost(
  lab: Lab,
  { delayMs }: { delayMs?: number } = {},
): Promise<Hosts & { router: Namespace; wire?: DelayedLink }> {
  const { a, b } = await hosts(lab);
  const router = await lab.namespace('r');
  await router.sysctl('net.ipv4.ip_forward=1', 'net.ipv6.conf.all.forwarding=1');
  await lab.link(a, 'a0', router, 'r0');
  let wire: DelayedLink | undefined;
  if (delayMs === undefined) await lab.link(router, 'r1', b, 'b0');
  else wire = await delayedLink(lab, router, 'r1', b, 'b0', delayMs);
  await addressHosts({ a, b });
  await router.address('r0', '192.0.2.1/24', '2001:db8:1::1/64');
  await router.address('r1', '198.51.100.1/24', '2001:db8:2::1/64');
  await a.ip('route add default via 192.0.2.1', 'route add default via 2001:db8:1::1');
  await b.ip('route add default via 198.51.100.1', 'route add default via 2001:db8:2::1');
  await warm({ a, b });
  return { a, router, b, wire };
}
