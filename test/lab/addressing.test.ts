import { describe, expect, test } from 'vitest';
import { ENGINES } from '../support/pathgauge.js';
import { ALLOW_LAB, B, FAMILIES, hostPair, hostRouterHost, LAB_TOOLS } from '../support/topology.js';
import { needs, testLab } from '../support/vitest.js';

needs({ root: true, tools: LAB_TOOLS });

const CLEAN = { received: 3, unmatched: 0, lost: { forward: 0, reverse: 0, unknown: 0 } };

describe.each(ENGINES)('on the %s engine', (engine) => {
  const probe = (args: string) => `probe ${args} --engine ${engine} -c 3 -i 10ms --json`;

  test('a responder with several addresses answers from the one queried', async () => {
    const { a, b } = await hostPair(testLab());
    await b.address('b0', '198.51.100.3/24', '2001:db8:2::3/64');
    await b.serve(`respond --engine ${engine} ${ALLOW_LAB}`);
    // A querier takes responses only from the address that it asked.
    for (const target of [B[4], '198.51.100.3', B[6], '2001:db8:2::3']) {
      expect((await a.pathgauge(probe(target))).summary, target).toMatchObject(CLEAN);
    }
  });

  test('the same link-local addresses on two links are two sessions, each answered on its own link', async () => {
    const lab = testLab();
    const b = await lab.namespace('b');
    const queriers = [await lab.namespace('a0'), await lab.namespace('a1')];
    for (const [i, a] of queriers.entries()) {
      await lab.link(a, 'up0', b, `b${i}`);
      await a.address('up0', 'fe80::1/64');
      await b.address(`b${i}`, 'fe80::2/64');
      await a.reach('fe80::2%up0');
    }
    await b.serve(`respond --engine ${engine}`);
    const runs = queriers.map((a) => a.pathgauge(probe('fe80::2%up0 --source fe80::1%up0 --source-port 9000')));
    for (const { summary } of await Promise.all(runs)) expect(summary).toMatchObject({ ...CLEAN, duplicates: 0 });
  });

  test('a probe that exceeds the MTU or has no route is a send error with its cause, not loss', async () => {
    const { a, b } = await hostPair(testLab());
    await b.serve(`respond --engine ${engine} ${ALLOW_LAB}`);
    expect((await a.pathgauge(probe(`${B[4]} --size 1472`))).summary).toMatchObject(CLEAN);
    for (const [args, error, advice] of [
      [`${B[4]} --size 1473`, 'EMSGSIZE', /MTU/],
      [`${B[6]} --size 1453`, 'EMSGSIZE', /MTU/],
      ['203.0.113.1', 'ENETUNREACH', /no route/],
      ['2001:db8:9::1', 'ENETUNREACH', /no route/],
    ] as const) {
      const { json, summary, stderr, code } = await a.pathgauge(probe(args));
      expect(json[0], args).toMatchObject({ type: 'send_error', error });
      expect(summary).toMatchObject({ ...CLEAN, sent: 0, received: 0, send_errors: 3 });
      expect([code, stderr]).toEqual([1, expect.stringMatching(advice)]);
    }
  });

  test('a distant source is dropped by default, and each end says so', async () => {
    const { a, b } = await hostRouterHost(testLab());
    const responder = await b.serve(`respond --engine ${engine}`);
    const { stderr, code } = await a.pathgauge(probe(`${B[4]} --timeout 200ms`));
    expect([code, stderr]).toEqual([1, expect.stringMatching(/silently dropped.*--allow/)]);
    await responder.waitFor(/not allowed source=192\.0\.2\.2/);
  });

  test('--link reaches a neighbour and stops at a router', async () => {
    const { a, router, b } = await hostRouterHost(testLab());
    for (const host of [router, b]) await host.serve(`respond --engine ${engine} ${ALLOW_LAB}`);
    expect((await a.pathgauge(probe('192.0.2.1 --link'))).summary).toMatchObject(CLEAN);
    for (const family of FAMILIES) {
      expect((await a.pathgauge(probe(`${B[family]} --link --timeout 200ms`))).summary).toMatchObject({
        sent: 3,
        received: 0,
      });
    }
  });
});
