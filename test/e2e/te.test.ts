import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { decodeLinkMetrics } from '../../src/index.js';
import { Agent } from '../support/agent.js';
import { eventFile } from '../support/event-file.js';
import { ENGINES, loopbackResponder, pathgauge } from '../support/pathgauge.js';
import { freePort } from '../support/ports.js';
import { testScope } from '../support/vitest.js';
import { waitUntil } from '../support/wait.js';

const TIMERS = { measurement_interval: '500ms', advertisement_interval: '1s' };
const session = (port: number, more: object) => ({ name: 'b', target: '127.0.0.1', port, interval: '20ms', ...more });

test('metrics show in the API, Prometheus, status, the log, a webhook and a command, and are withdrawn', async () => {
  const scope = testScope();
  const responder = await loopbackResponder(scope);
  const events = eventFile(scope);
  const [hookPort, posted] = [freePort(), [] as unknown[]];
  const hook = createServer(
    (request, response) => void json(request).then((body) => response.end(`${posted.push(body)}`)),
  );
  await once(hook.listen(hookPort, '127.0.0.1'), 'listening');
  scope.defer(() => hook.close());
  const te = {
    ...TIMERS,
    delay: { offset: '30ms', anomalous_above: '20ms', reuse_below: '15ms' },
    residual_bandwidth: { static: '8Gbit' },
  };
  const agent = await Agent.start(scope, {
    events: { command: events.command, webhook: `http://127.0.0.1:${hookPort}/` },
    sessions: [session(responder.port, { te, labels: { circuit: 'c-17' } })],
  });

  expect(await events.first({ type: 'advertised', metric: 'delay' })).toMatchObject({
    ...{ session: 'b', target: '127.0.0.1', labels: { circuit: 'c-17' } },
    ...{ reason: 'anomaly_raised', anomalous: true },
  });
  await events.first({ metric: 'delay_variation' });
  const shown = (await agent.session('b')).te;
  expect(shown.ospf).toMatch(/^001b000480.{6}001c0008.{16}001d0004.{8}001e000400000000001f00044e6e6b28$/);
  const decoded = decodeLinkMetrics('ospf', Buffer.from(shown.ospf, 'hex'));
  expect(decodeLinkMetrics('isis', Buffer.from(shown.isis, 'hex'))).toEqual(decoded);
  expect(decodeLinkMetrics('bgp-ls', Buffer.from(shown.bgp_ls, 'hex'))).toEqual(decoded);
  expect(shown.metrics.delay).toMatchObject({ advertised: { us: decoded.delay!.us }, anomalous: true });
  expect(await agent.metric('pathgauge_te_delay_seconds', { stat: 'mean', circuit: 'c-17' })).toBeGreaterThanOrEqual(
    0.03,
  );
  expect(await agent.metric('pathgauge_te_anomalous', { metric: 'delay' })).toBe(1);
  expect(await agent.metric('pathgauge_events_total', { event: 'anomaly_raised' })).toBe(1);
  expect(agent.child.stderr).toMatch(/anomaly raised session=b metric=delay/);
  const { stdout } = await pathgauge(`status --metrics 127.0.0.1:${agent.port}`);
  expect(stdout).toMatch(/delay +[\d.]+ ms anomalous .* ago, \w+ +in \d s/);
  expect(stdout).toMatch(/residual_bandwidth +8 Gbit\/s .* static/);

  await responder.child.stop();
  await waitUntil('the withdrawal', async () => (await agent.session('b')).te.ospf === '001f00044e6e6b28');
  expect(await agent.metric('pathgauge_te_delay_seconds')).toBeUndefined();
  await events.first({ type: 'liveness', state: 'down', previous: 'up' });
  await events.first({ type: 'withdrawn', metric: 'loss' });
  expect((await agent.child.stop()).code).toBe(0);
  expect(events.all().at(-1)).toMatchObject({ type: 'withdrawn', metric: 'residual_bandwidth' });
  expect(posted).toEqual(events.all());
});

test('a reload withdraws only what it turns off', async () => {
  const scope = testScope();
  const { port } = await loopbackResponder(scope);
  const events = eventFile(scope);
  const config = (te: object | false) => ({ events: { command: events.command }, sessions: [session(port, { te })] });
  const agent = await Agent.start(scope, config({ ...TIMERS, delay_variation: false }));
  await events.first({ metric: 'loss' });
  await agent.reload(config({ ...TIMERS, delay_variation: false, loss: false, delay: { offset: '1s' } }));
  await waitUntil('the offset', () => events.all({ metric: 'delay' }).some(({ value }) => value?.us >= 1e6));
  expect(events.all({ type: 'withdrawn' }).map(({ metric }) => metric)).toEqual(['loss']);
  await agent.reload(config(false));
  await events.first({ type: 'withdrawn', metric: 'delay' });
  expect((await agent.session('b')).te).toBeUndefined();
});

test('a command and a vtysh that hang hold up neither probes nor advertisements', async () => {
  const scope = testScope();
  const { port } = await loopbackResponder(scope);
  const hang = ['sh', '-c', 'sleep 100'];
  const agent = await Agent.start(scope, {
    events: { command: hang, timeout: '5m' },
    frr: { vtysh: hang },
    sessions: [session(port, { te: { ...TIMERS, interface: 'lo' } })],
  });
  await waitUntil('an advertisement', () => agent.metric('pathgauge_te_advertisements_total', { reason: 'periodic' }));
  expect((await agent.answered('b', 20)).lost).toEqual({ forward: 0, reverse: 0, unknown: 0 });
  expect(await agent.metric('pathgauge_event_deliveries_total')).toBe(0);
  expect((await agent.child.stop()).code).toBe(0);
  expect(agent.child.stderr).toMatch(/could not withdraw[^]*agent stopped/);
});

test.each(ENGINES)('a stall of the agent is no failure of the path (%s engine)', async (engine) => {
  const scope = testScope();
  const { port } = await loopbackResponder(scope);
  const te = { ...TIMERS, delay_variation: false };
  const keys = { interval: '10ms', timeout: '500ms', liveness: { misses: 1 }, te };
  const agent = await Agent.start(scope, { engine, sessions: [session(port, keys)] });
  await waitUntil('an advertisement', async () => (await agent.session('b')).te.ospf);
  for (let stall = 0; stall < 2; stall++) {
    agent.child.signal('SIGSTOP');
    await sleep(1300);
    agent.child.signal('SIGCONT');
    await agent.answered('b', 60);
  }
  expect(await agent.metric('pathgauge_stalls_total')).toBeGreaterThanOrEqual(2);
  expect(await agent.metric('pathgauge_events_total', { event: 'liveness' })).toBe(1);
  expect(await agent.metric('pathgauge_events_total', { event: 'withdrawn' })).toBe(0);
});
