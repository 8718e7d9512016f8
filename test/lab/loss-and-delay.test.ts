import { describe, expect, test } from 'vitest';
import { run } from '../support/child.js';
import { DELAY_TOOLS } from '../support/delayed-link.js';
import { dropBothWays, LOSSY_PROBES } from '../support/lossy-router.js';
import { ENGINES, ROOT } from '../support/pathgauge.js';
import { ALLOW_LAB, B, FAMILIES, hostRouterHost, LAB_TOOLS } from '../support/topology.js';
import { needs, testLab } from '../support/vitest.js';

needs({ root: true, tools: LAB_TOOLS });

test.each(ENGINES)("each direction's loss equals nftables' counter on the %s engine", async (engine) => {
  const { a, router, b } = await hostRouterHost(testLab());
  await b.serve(`respond --engine ${engine} ${ALLOW_LAB}`);
  for (const target of [B[4], `${B[6]} --measure loss`, `${B[4]} --mode one-way`]) {
    await dropBothWays(router);
    const { summary } = await a.pathgauge(
      `probe ${target} --engine ${engine} -c ${LOSSY_PROBES} -i 2ms --timeout 1s --json`,
    );
    expect(await router.counters()).toEqual({ forward_drops: 20, reverse_drops: 26 });
    expect(summary, target).toMatchObject({ sent: 200, received: 154, lost: { forward: 20, reverse: 26, unknown: 0 } });
  }
});

test('with blocks, loss is exact but for the ends of each colour', async () => {
  const { a, router, b } = await hostRouterHost(testLab());
  await b.serve(`respond ${ALLOW_LAB}`);
  await dropBothWays(router);
  const { lost } = (await a.pathgauge(`probe ${B[4]} --block 50ms -c ${LOSSY_PROBES} -i 2ms --timeout 1s --json`))
    .summary;
  expect(lost.forward + lost.reverse + lost.unknown).toBe(46);
  // Where blocks end depends on timing. No more than two probes in a row are dropped.
  expect([lost.forward <= 20, lost.reverse <= 26, lost.unknown <= 4]).toEqual([true, true, true]);
});

describe('npm run lab', () => {
  needs({ tools: DELAY_TOOLS });

  test('finds the exact loss, and 10 ms within 1 ms, in each family on each engine', async () => {
    const { stdout, stderr, code } = await run('node_modules/.bin/tsx examples/lab.ts', { cwd: ROOT });
    for (const engine of ENGINES) {
      for (const family of FAMILIES) {
        expect(stdout + stderr).toMatch(new RegExp(`${engine} +IPv${family} +20 +20 +26 +26 +(9|10)\\.\\d\\d ms`));
      }
    }
    expect(stdout).toMatch(/ping finds is 10\.\d+ ms/);
    expect(code).toBe(0);
  });
});
