// Our nftables rules. Every value in them is a number, a parsed prefix or the name of an interface that exists.
import { classMask, classOf, type Colour, type Flow, type IpFlow, type LinkFlow } from '../../measure/traffic/flow.js';
import { CHANNELS } from '../../wire/channel.js';
import { GAL } from '../../wire/mpls.js';
import type { Link } from './tools.js';

export interface CountedFlow {
  /** Starts the name of each of its chains and counters. */
  name: string;
  flow: Flow;
  markBit: number | undefined;
  /** The first of the UDP ports of our own messages. */
  port: number;
  colour: Colour | undefined;
}

export type Family = 'inet' | 'netdev';
export type Way = 'tx' | 'rx';

/** The contents of one table. */
export class Layout {
  readonly chains = new Map<string, { hook: string; rules: string[] }>();
  /** Sets of interface indexes. */
  readonly sets = new Map<string, number[]>();
  readonly counters: string[] = [];

  get ruleCount(): number {
    return [...this.chains.values()].reduce((sum, { rules }) => sum + rules.length, 0);
  }

  add(chain: string, rules: string[], hook = ''): void {
    this.chains.set(chain, { hook, rules: [...(this.chains.get(chain)?.rules ?? []), ...rules] });
  }
}

/** After source NAT on the way out and before destination NAT on the way in, so addresses are those on the wire. */
const HOOKS = {
  paint: 'type filter hook postrouting priority 400',
  tx: 'type filter hook postrouting priority 401',
  rx: 'type filter hook prerouting priority -350',
};
/** Two TCP segments are longer than this, unless the MSS is below the default of RFC 9293. */
const ONE_SEGMENT_BYTES = 576;
/** The egress hook sees the Ethernet header and perhaps a VLAN tag. */
const FRAMING_BYTES = 18;
const ETHERNET_BITS = 112;
export const MAX_LABEL_DEPTH = 12;
/** Traffic that ends at the neighbour, whoever that is: ARP, LACP, LLDP, spanning tree, ND and link-scope multicast. */
const LINK_CONTROL = [
  'meta protocol { 0x0004, 0x0806, 0x8809, 0x88cc }',
  'icmpv6 type 133-137',
  'ip6 daddr ff02::/16',
  'ip daddr 224.0.0.0/24',
];

export function familyOf({ flow }: CountedFlow): Family {
  return flow.kind === 'ip' ? 'inet' : 'netdev';
}

export function counterNames({ name, markBit }: CountedFlow, way: Way): string[] {
  return markBit === undefined ? [`${name}_${way}`] : [`${name}_${way}0`, `${name}_${way}1`];
}

export function doubtCounter({ name }: CountedFlow): string {
  return `${name}_doubtful`;
}

function range(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i);
}

function ports(port: number): string {
  return `${port}-${port + CHANNELS.length - 1}`;
}

function skipProbes({ port }: CountedFlow): string[] {
  return [`udp dport ${ports(port)} return`, `udp sport ${ports(port)} return`];
}

function isV6({ local }: IpFlow): boolean {
  return local.includes(':');
}

/** Where DSCP bits lie in the first 16 bits of the header. nft's own arithmetic on `ip6 dscp` is wrong in some versions. */
function dscpBits(flow: IpFlow, bits: number): number {
  return bits << (isV6(flow) ? 6 : 2);
}

function dscpIs(flow: IpFlow, mask: number, value: number): string {
  return `@nh,0,16 & ${dscpBits(flow, mask)} == ${dscpBits(flow, value)}`;
}

function ipMatch(flow: IpFlow, markBit: number | undefined, way: Way): string {
  const ip = isV6(flow) ? 'ip6' : 'ip';
  const [source, destination] = way === 'tx' ? [flow.local, flow.remote] : [flow.remote, flow.local];
  const protocol = flow.protocol ?? (flow.port === undefined ? undefined : '{ 6, 17, 132 }');
  const dscp = classOf(flow, markBit);
  return [
    `${ip} saddr ${source} ${ip} daddr ${destination}`,
    dscp !== undefined && dscpIs(flow, classMask(markBit), dscp),
    protocol !== undefined && `meta l4proto ${protocol}`,
    flow.port !== undefined && `th dport ${flow.port}`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** The chain that colours a flow, and its rules. Their number does not depend on the colour. */
export function paintChain(counted: CountedFlow): [chain: string, rules: string[]] {
  const { flow, name, markBit = 0, colour } = counted;
  let action = `goto bit${markBit}_to${colour}`;
  if (colour === undefined || flow.kind !== 'ip') action = 'return';
  else if (isV6(flow)) {
    const bit = dscpBits(flow, 1 << markBit);
    action = `@nh,0,16 set @nh,0,16 ${colour ? `| ${bit}` : `& ${0xffff - bit}`}`;
  }
  return [`${name}_paint`, [...skipProbes(counted), action]];
}

/** Only `ip dscp set` mends the IPv4 checksum, and it takes only a constant. So each DSCP has a chain. */
function addV4Painters(layout: Layout, markBit: number): void {
  if (layout.chains.has(`bit${markBit}_to0`)) return;
  if (!layout.chains.has('dscp0')) for (const dscp of range(64)) layout.add(`dscp${dscp}`, [`ip dscp set ${dscp}`]);
  for (const colour of [0, 1]) {
    const others = range(64).filter((dscp) => ((dscp >> markBit) & 1) !== colour);
    const jumps = others.map((dscp) => `${dscp} : goto dscp${dscp ^ (1 << markBit)}`);
    layout.add(`bit${markBit}_to${colour}`, [`ip dscp vmap { ${jumps.join(', ')} }`]);
  }
}

/** The sets name the interfaces that are above suspicion, so that a new one is doubted until it has been looked at. */
function addLinkSets(layout: Layout, links: readonly Link[]): void {
  const indexes = (test: (link: Link) => boolean): number[] => links.filter(test).map(({ index }) => index);
  layout.sets.set(
    'unsegmenting',
    indexes(({ segments }) => !segments),
  );
  // A packet from this host came in by interface 0.
  layout.sets.set('unmerging', [0, ...indexes(({ merges }) => !merges)]);
  for (const { mtu } of links) {
    layout.sets.set(
      `mtu_above${mtu}`,
      indexes((link) => link.mtu > mtu),
    );
  }
}

/** nftables cannot see how many packets an aggregate stands for, so we count those that may be one. */
function doubtRules(counted: CountedFlow, way: Way, links: readonly Link[]): string[] {
  const { flow } = counted;
  const framing = flow.kind === 'link' && way === 'tx' ? FRAMING_BYTES : 0;
  const longTcp = `meta l4proto 6 meta length > ${ONE_SEGMENT_BYTES + framing}`;
  return [
    ...[...new Set(links.map(({ mtu }) => mtu))].map(
      (mtu) => `meta length > ${mtu + framing} meta ${way === 'tx' ? 'oif' : 'iif'} != @mtu_above${mtu}`,
    ),
    `${longTcp} meta iif != @unmerging`,
    ...(way === 'tx' ? [`${longTcp} meta oif != @unsegmenting`] : []),
    ...(flow.kind === 'ip' && !isV6(flow) ? ['ip frag-off & 0x3fff != 0'] : []),
  ].map((match) => `${match} counter name ${doubtCounter(counted)}`);
}

function addIpFlow(layout: Layout, counted: CountedFlow, flow: IpFlow, links: readonly Link[]): void {
  const { name, markBit } = counted;
  if (markBit !== undefined) {
    if (!isV6(flow)) addV4Painters(layout, markBit);
    layout.add(...paintChain(counted));
    layout.add('paint', [`${ipMatch(flow, markBit, 'tx')} jump ${name}_paint`], HOOKS.paint);
  }
  for (const way of ['tx', 'rx'] as const) {
    // By the bit that the packet has and not the one that we gave it, in case somebody else marks it too.
    const counting = counterNames(counted, way).map((counter, colour) =>
      markBit === undefined
        ? `counter name ${counter}`
        : `${dscpIs(flow, 1 << markBit, colour << markBit)} counter name ${counter}`,
    );
    layout.add(`${name}_${way}`, [...skipProbes(counted), ...doubtRules(counted, way, links), ...counting]);
    layout.add(way, [`${ipMatch(flow, markBit, way)} jump ${name}_${way}`], HOOKS[way]);
  }
}

/** Walks down a label stack. Rules read from the link layer, since nft 1.0.6 cannot list others that match MPLS. */
function eachLabel(rules: (labelAt: number, isBottom: string) => string[]): string[] {
  return range(MAX_LABEL_DEPTH).flatMap((depth) => {
    const at = ETHERNET_BITS + 32 * depth;
    const isBottom = `@ll,${at + 16},8 & 1 == 1`;
    return [...rules(at, isBottom), `${isBottom} return`];
  });
}

/** Ends the counting of a G-ACh packet (RFC 6374 section 4.2.8), or of one of our messages in UDP under the labels. */
function addLabelledProbes(layout: Layout, port: number): string {
  const chain = `labelled_probes${port}`;
  if (layout.chains.has(chain)) return chain;
  const rules = eachLabel((at, isBottom) => {
    const ip = at + 32;
    const headers = [
      { match: `@ll,${ip},8 0x45 @ll,${ip + 72},8 17`, udp: ip + 160 },
      { match: `@ll,${ip},8 0x60-0x6f @ll,${ip + 48},8 17`, udp: ip + 320 },
    ];
    return [
      `@ll,${at},20 ${GAL} accept`,
      ...headers.flatMap(({ match, udp }) =>
        [udp, udp + 16].map((field) => `${isBottom} ${match} @ll,${field},16 ${ports(port)} accept`),
      ),
    ];
  });
  layout.add(chain, rules);
  return chain;
}

function addLinkFlow(layout: Layout, counted: CountedFlow, flow: LinkFlow, links: readonly Link[]): void {
  const link = links.find(({ name }) => name === flow.interface);
  if (!link) return;
  const mpls = 'ether type 0x8847';
  const probes = `${mpls} jump ${addLabelledProbes(layout, counted.port)}`;
  for (const way of ['tx', 'rx'] as const) {
    const chain = `${counted.name}_${way}`;
    const counting = [...doubtRules(counted, way, [link]), `counter name ${counterNames(counted, way)[0]}`];
    let entry = `jump ${chain}`;
    if (flow.psid === undefined) {
      layout.add(chain, [
        probes,
        ...LINK_CONTROL.map((match) => `${match} return`),
        ...skipProbes(counted),
        ...counting,
      ]);
    } else {
      layout.add(chain, [probes, ...counting]);
      layout.add(
        `${chain}_find`,
        eachLabel((at) => [`@ll,${at},20 ${flow.psid} goto ${chain}`]),
      );
      entry = `${mpls} jump ${chain}_find`;
    }
    const hook =
      way === 'tx' ? `egress device "${link.name}" priority 400` : `ingress device "${link.name}" priority -400`;
    layout.add(`link${link.index}_${way}`, [entry], `type filter hook ${hook}`);
  }
}

/** The table for flows of one family. */
export function layOut(flows: readonly CountedFlow[], links: readonly Link[]): Layout {
  const layout = new Layout();
  addLinkSets(layout, links);
  for (const counted of flows) {
    const { flow } = counted;
    // The doubts come last in a listing, so a packet that is in a count is in them too.
    layout.counters.push(...counterNames(counted, 'tx'), ...counterNames(counted, 'rx'), doubtCounter(counted));
    if (flow.kind === 'ip') addIpFlow(layout, counted, flow, links);
    else addLinkFlow(layout, counted, flow, links);
  }
  return layout;
}
