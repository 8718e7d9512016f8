import { expect, test } from 'vitest';
import { Agent } from '../support/agent.js';
import { eventFile } from '../support/event-file.js';
import type { Namespace } from '../support/lab.js';
import { A, ALLOW_LAB, B, hostPair, LAB_TOOLS } from '../support/topology.js';
import { needs, testLab } from '../support/vitest.js';
import { waitUntil } from '../support/wait.js';

needs({ root: true, addon: true, tools: [...LAB_TOOLS, 'curl'] });

const TIMERS = { measurement_interval: '2s', advertisement_interval: '2s' };
const drop = (host: Namespace, match: string) =>
  host.nft(`table inet cut { chain in { type filter hook input priority 0; iifname != lo ${match} drop; }; }`);
const restore = (host: Namespace) => host.nft('delete table inet cut');

test.each([
  ['two-way', 3],
  ['loopback', 7],
])('a cut link is down after just the configured misses, and up once restored (%s, %i)', async (mode, misses) => {
  const lab = testLab();
  const { a, b } = await hostPair(lab);
  await b.serve(`respond ${ALLOW_LAB}`);
  const events = eventFile(lab);
  const sessions = [{ name: 'b', target: B[4], mode, interval: '10ms', timeout: '500ms', liveness: { misses } }];
  const agent = await Agent.start(lab, { events: { command: events.command }, sessions }, { namespace: a.name });
  await agent.answered('b', 10);

  await drop(b, 'meta l4proto udp');
  const down = await events.first({ state: 'down' });
  expect(down.sent - down.received).toBe(misses);
  expect(await agent.metric('pathgauge_session_up')).toBe(0);
  await restore(b);
  await events.first({ state: 'up', previous: 'down' });
  await agent.answered('b', 100);
  expect(events.all().map(({ state }) => state)).toEqual(['up', 'down', 'up']);

  await a.ip('link set a0 down');
  expect((await events.first({ state: 'errored' })).cause).toMatch(/cannot send/);
});

test('advertised loss is that of the forward direction', async () => {
  const lab = testLab();
  const { a, b } = await hostPair(lab);
  await b.serve(`respond ${ALLOW_LAB}`);
  await drop(b, 'meta l4proto udp numgen inc mod 10 == 5');
  await drop(a, 'meta l4proto udp numgen inc mod 3 == 1');
  const sessions = [{ name: 'b', target: B[4], interval: '4ms', timeout: '200ms', te: TIMERS }];
  const agent = await Agent.start(lab, { sessions }, { namespace: a.name });
  // Losses from before the first response have no direction, so the first intervals give only an upper bound.
  const periodic = () => agent.metric('pathgauge_te_advertisements_total', { metric: 'loss', reason: 'periodic' });
  await waitUntil('three intervals', async () => (await periodic())! >= 2);
  const { te, window_loss_ratio: bothWays } = await agent.session('b');
  expect(bothWays).toBeGreaterThan(0.3);
  expect(Math.abs(te.metrics.loss.advertised.percent - 10)).toBeLessThan(3);
});

test("a session with a flow advertises its traffic's loss", async () => {
  const lab = testLab();
  const { a, b } = await hostPair(lab);
  const flow = (local: string, remote: string) => `local=${local},remote=${remote},protocol=udp,port=9000`;
  await b.serve(`respond ${ALLOW_LAB} --flow ${flow(B[4], A[4])} --mark-bit 0`);
  const sessions = [
    { name: 'b', target: B[4], interval: '50ms', flow: flow(A[4], B[4]), mark_bit: 0, block: '1s', te: TIMERS },
  ];
  await b.nft(
    `table netdev cut { chain in { type filter hook ingress device b0 priority -900; udp dport 9000 numgen inc mod 4 == 0 drop; }; }`,
  );
  const agent = await Agent.start(lab, { sessions }, { namespace: a.name });
  const sender = `const s = require('dgram').createSocket('udp4'); setInterval(() => s.send('x', 9000, '${B[4]}'), 4)`;
  a.start(['timeout', '40', process.execPath, '-e', sender]);
  await waitUntil(
    'a quarter lost',
    async () => Math.abs((await agent.metric('pathgauge_te_loss_ratio'))! - 0.25) < 0.01,
  );
  expect(await agent.metric('pathgauge_probes_timed_out_total')).toBe(0);
});

test("a bundle's members have their own metrics, and its bandwidth is their sum", async () => {
  const lab = testLab();
  const { a, b } = await hostPair(lab);
  await lab.link(a, 'a1', b, 'b1');
  await a.address('a1', '10.0.0.1/30');
  await b.address('b1', '10.0.0.2/30');
  await b.serve('respond --allow 192.0.2.0/24,10.0.0.0/30');
  const config = {
    defaults: { interval: '20ms', timeout: '500ms', te: TIMERS },
    sessions: [
      { name: 'm0', target: B[4], interface: 'a0', te: { bandwidth: { reserved: '2Gbit' } } },
      { name: 'm1', target: '10.0.0.2', interface: 'a1', size: 958, te: { bandwidth: { maximum: '1Gbit' } } },
      { name: 'bundle', target: B[4], te: { members: ['m0', 'm1'] } },
    ],
  };
  const agent = await Agent.start(lab, config, { namespace: a.name });
  const bandwidth = async (session: string, kind: string) =>
    (await agent.metric('pathgauge_te_bandwidth_bytes_per_second', { session, kind })) ?? NaN;

  // A veth claims 10 Gbit/s. The probes of m1 are 50 frames of 1000 bytes a second.
  await waitUntil('the sum', async () => (await bandwidth('bundle', 'residual')) === Math.fround(9e9 / 8));
  expect([await bandwidth('m0', 'residual'), await bandwidth('m1', 'residual')]).toEqual([8e9 / 8, 1e9 / 8]);
  await waitUntil("the probes' own rate", async () => Math.abs((await bandwidth('m1', 'utilized')) - 50_000) < 2500);

  await drop(b, 'iifname b1');
  await waitUntil('the bundle to shrink', async () => (await bandwidth('bundle', 'residual')) === 8e9 / 8);
  await waitUntil("m1's delay to go", async () => (await agent.session('m1')).te.metrics.delay.advertised === null);
  expect((await agent.session('m0')).te.metrics.delay.advertised).not.toBeNull();
});
