import { expect, test } from 'vitest';
import { DELAY_TOOLS, delayedLink } from '../support/delayed-link.js';
import type { Namespace } from '../support/lab.js';
import { tempFile } from '../support/temp.js';
import { LAB_TOOLS } from '../support/topology.js';
import { needs, testLab } from '../support/vitest.js';
import { waitUntil } from '../support/wait.js';
import { FRR_TOOLS, Router } from './frr.js';

needs({ root: true, tools: [...LAB_TOOLS, ...DELAY_TOOLS, ...FRR_TOOLS] });

async function twoHosts(delayMs?: number) {
  const lab = testLab();
  const [a, b] = [await lab.namespace('a'), await lab.namespace('b')];
  const wire = await (delayMs ? delayedLink(lab, a, 'e0', b, 'e0', delayMs) : lab.link(a, 'e0', b, 'e0'));
  await a.address('e0', '192.0.2.1/30');
  await b.address('e0', '192.0.2.2/30');
  await a.reach('192.0.2.2');
  return { a, b, wire, responder: await b.serve('respond') };
}

function agentOn(host: Namespace, router: Router, te: object, frr = {}) {
  const timers = { measurement_interval: '1s', advertisement_interval: '2s' };
  const config = {
    frr: { vtysh: router.vtysh, check_interval: '1s', ...frr },
    sessions: [
      { name: 'b', target: '192.0.2.2', interval: '50ms', timeout: '1s', te: { interface: 'e0', ...timers, ...te } },
    ],
  };
  return host.serve(['agent', '--config', tempFile(host.lab, 'agent.yaml', JSON.stringify(config))]);
}

test("delay reaches the neighbour's OSPF and IS-IS databases, follows a change, and is withdrawn", async () => {
  const { a, b, wire } = await twoHosts(20);
  const [near, far] = [new Router(a, 1), new Router(b, 2)];
  await Promise.all([near.start(), far.start()]);
  const agent = await agentOn(a, near, { delay: { anomalous_above: '35ms' }, te_metric: { anomalous: 5000 } });
  const databases = async () => [
    await far.run('show ip ospf database opaque-area adv-router 198.51.100.1'),
    await far.run('show isis database detail'),
  ];
  const both = (what: string, holds: (database: string) => boolean) =>
    waitUntil(what, async () => (await databases()).every(holds), 60_000);
  const within = (us: number) => (database: string) =>
    [/Average Link Delay: (\d+)/, /Min\/Max Link Delay: (\d+)/].every(
      (line) => Math.abs(Number(line.exec(database)?.[1]) - us) <= us / 10,
    );

  await both('20 ms', within(20_000));
  await wire!.setDelay(50);
  await both('50 ms and a raised TE metric', (text) => within(50_000)(text) && /Engineering Metric: 5000/.test(text));
  for (const database of await databases()) {
    expect(database).toMatch(/Delay Variation/);
    expect(database).not.toMatch(/Loss/);
  }

  expect((await agent.stop()).code).toBe(0);
  await both(
    'the link without our values',
    (text) => /Maximum Bandwidth/.test(text) && !/Delay|Metric: 5000/.test(text),
  );
}, 200_000);

test('the output outlasts an FRR that is down, restarts or refuses a value, and leaves the rest alone', async () => {
  const { a, responder } = await twoHosts();
  const router = new Router(a, 1);
  const te = { delay_variation: false, bandwidth: { maximum: '10Gbit' }, te_metric: { normal: 7, down: 9000 } };
  const agent = await agentOn(a, router, te, { loss: true });
  const shows = (pattern: RegExp) =>
    waitUntil(String(pattern), async () => pattern.exec(await router.run('show running-config'))?.input);
  const measured = /metric 7\n[^]*delay \d+ min \d+ max \d+\n[^]*packet-loss 0\n[^]*use-bw/;

  await agent.waitFor(/cannot reach FRR/);
  await router.start(['zebra']);
  await agent.waitFor(/FRR refused.*res-bw.*greater than Maximum Bandwidth/);
  await shows(measured);

  await router.stop();
  await router.start(['zebra']);
  await router.run('configure', 'interface e0', 'link-params', 'max-bw 1.25e9', 'delay-variation 77');
  expect(await shows(/res-bw 1.25e\+09/)).toMatch(measured);

  await responder.stop();
  await shows(/metric 9000\n(?![^]*(delay |packet-loss))/);
  await agent.stop();
  const left = /link-params\n([^]*) exit-link-params/.exec(await router.run('show running-config'))![1];
  expect(left.trim().split(/\n +/)).toEqual(['enable', 'metric 7', 'max-bw 1.25e+09', 'delay-variation 77']);
});
