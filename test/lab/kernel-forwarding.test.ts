import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { QEMU_TOOLS, runInGuest } from '../support/qemu.js';
import { Scope } from '../support/scope.js';
import { needs } from '../support/vitest.js';

const PATIENCE_MS = 900_000;
const SLOW_LINK_NS = 40e6;
const CLEAN = { sent: 12, received: 12, duplicates: 0, error: null };

describe("across the Linux kernel's MPLS and seg6", () => {
  const able = needs({ root: true, addon: true, tools: QEMU_TOOLS });
  let reports;
  const summary = (name) => JSON.parse(reports[name]);

  beforeAll(async () => {
    if (!able) return;
    const scope = new Scope();
    const script = readFileSync(new URL('kernel-forwarding.sh', import.meta.url), 'utf8');
    reports = await runInGuest(scope, script, PATIENCE_MS).finally(() => scope.close());
  }, PATIENCE_MS);

  test.each(['mpls', 'srv6'])('%s: changing only the return path changes only the reverse delay', (kind) => {
    const [fast, slow] = [summary(`${kind}-201`), summary(`${kind}-202`)];
    expect([fast, slow]).toMatchObject([CLEAN, CLEAN]);
    expect(Math.abs(slow.reverse_ns.min - fast.reverse_ns.min - SLOW_LINK_NS)).toBeLessThan(SLOW_LINK_NS / 10);
    expect(Math.abs(slow.forward_ns.min - fast.forward_ns.min)).toBeLessThan(SLOW_LINK_NS / 10);
  });

  test.each(['mpls-ip-udp', 'udp-labelled-return'])('%s follows its return stack', (name) => {
    expect(summary(name)).toMatchObject(CLEAN);
    expect(summary(name).reverse_ns.min).toBeGreaterThan(SLOW_LINK_NS);
  });

  test('a query to 127/8 is answered after its last label has been popped', () => {
    expect(summary('popped')).toMatchObject({
      ...CLEAN,
      sent: 24,
      received: 24,
      flows: [{ received: 12 }, { received: 12 }],
    });
  });

  test('a one-way query under a Path Segment label is answered by URO', () => {
    expect(summary('one-way')).toMatchObject({ ...CLEAN, two_way_ns: null, reverse_ns: null });
  });

  test.each(['loop-mpls', 'loop-srv6', 'loop-mpls-ip-udp'])(
    '%s comes back with no responder at the far end',
    (name) => {
      expect(summary(name)).toMatchObject({ ...CLEAN, two_way_ns: null });
      expect(summary(name).round_trip_ns.min > SLOW_LINK_NS).toBe(name !== 'loop-mpls-ip-udp');
    },
  );

  test("every SRv6 query went through the router's End SID", () => {
    expect(reports['end-count']).toContain('"packets":36,');
  });

  test("a sweep by entropy label finds the kernel's broken ECMP branch", () => {
    const { flows, worst_flow } = summary('sweep');
    const dead = flows.filter(({ received }) => received === 0);
    const dropped = (when) => Number(reports[`dropped-${when}`].split(' ')[1]);
    expect(dead.length).toBeGreaterThan(0);
    expect(flows.filter(({ received }) => received === 3)).toHaveLength(24 - dead.length);
    expect(dropped('after') - dropped('before')).toBe(3 * dead.length);
    expect(dead.map(({ flow }) => flow)).toContain(worst_flow);
  });
});
