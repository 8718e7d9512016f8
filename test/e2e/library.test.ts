import { describe, expect, test } from 'vitest';
import { LocalFault, probe, type ProbeEvent, respond, UsageError } from '../../src/index.js';
import { output } from '../support/child.js';
import { ENGINES, ROOT } from '../support/pathgauge.js';
import { freePorts } from '../support/ports.js';
import { testScope } from '../support/vitest.js';

describe.each(ENGINES)('on the %s engine', (engine) => {
  async function setUp() {
    const common = { engine, port: freePorts() };
    const responder = await respond({ ...common, listen: '127.0.0.1' });
    testScope().defer(() => responder.close());
    return { responder, common, options: { ...common, intervalMs: 5 } };
  }

  test('probes run side by side, each with its own events and summary', async () => {
    const { responder, options } = await setUp();
    const events: ProbeEvent[] = [];
    const summaries = await Promise.all([
      probe('127.0.0.1', { ...options, count: 3, onEvent: (event) => events.push(event) }),
      probe('127.0.0.1', { ...options, count: 7, measure: 'delay' }),
    ]);
    expect(summaries).toMatchObject([3, 7].map((count) => ({ sent: count, received: count })));
    expect(events).toMatchObject([0, 1, 2].map((seq) => ({ type: 'sample', seq })));
    expect(responder.counts().queries).toMatchObject({ 'ilm-dm': 3, dm: 7 });
  });

  test('a signal ends a run with its summary, and a callback that throws ends it with that error', async () => {
    const { options } = await setUp();
    const stop = new AbortController();
    const summary = await probe('127.0.0.1', { ...options, signal: stop.signal, onEvent: () => stop.abort() });
    expect(summary.received).toBeGreaterThan(0);
    const onEvent = () => {
      throw new Error('from the caller');
    };
    await expect(probe('127.0.0.1', { ...options, onEvent })).rejects.toThrow('from the caller');
  });

  test('bad options and local faults are told apart', async () => {
    const { common } = await setUp();
    await expect(probe('127.0.0.1', { ...common, count: 0 })).rejects.toBeInstanceOf(UsageError);
    await expect(probe('127.0.0.1', { ...common, intervall: 1 } as object)).rejects.toThrow(
      /intervall: no such option/,
    );
    await expect(respond({ ...common, listen: '127.0.0.1' })).rejects.toBeInstanceOf(LocalFault);
  });

  test('a program that imports the package by name ends by itself', async () => {
    const program = `
      import { probe, respond } from 'pathgauge';
      const options = { engine: '${engine}', port: ${freePorts()} };
      const responder = await respond({ ...options, listen: '127.0.0.1' });
      console.log((await probe('127.0.0.1', { ...options, count: 2, intervalMs: 5 })).received);
      await responder.close();`;
    expect(
      await output([process.execPath, '--input-type=module', '-e', program], { cwd: ROOT, env: { NO_COLOR: '1' } }),
    ).toBe('2\n');
  });
});
