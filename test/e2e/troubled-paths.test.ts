// The real querier against a responder that misbehaves to a script.
import { readFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { ENGINES, loopbackResponder, pathgauge, startPathgauge } from '../support/pathgauge.js';
import { freePorts } from '../support/ports.js';
import { type Exchange, scriptedResponder } from '../support/scripted-responder.js';
import { testScope } from '../support/vitest.js';
import { waitUntil } from '../support/wait.js';

function queueDrops(port: number): number {
  const local = new RegExp(`^ *\\d+: \\w+:${port.toString(16).toUpperCase().padStart(4, '0')} .* (\\d+) *$`, 'm');
  return Number(local.exec(readFileSync('/proc/net/udp', 'utf8'))![1]);
}

describe.each(ENGINES)('on the %s engine', (engine) => {
  const FLAGS = `--engine ${engine} -i 10ms --json`;
  const against = async (args: string, script: (exchange: Exchange) => unknown) =>
    pathgauge(`probe ${await scriptedResponder(testScope(), script)} ${FLAGS} ${args}`);

  test('3 dropped queries and 2 dropped responses', async () => {
    const { summary, json, code } = await against('-c 20 --timeout 1s', ({ index, answer, send }) => {
      if ([3, 4, 12].includes(index)) return;
      const response = answer();
      if (![5, 18].includes(index)) send(response);
    });
    expect([code, summary]).toMatchObject([
      0,
      { sent: 20, received: 15, lost: { forward: 3, reverse: 2, unknown: 0 } },
    ]);
    expect(json.filter(({ type }) => type === 'timeout')).toEqual(
      [3, 4, 5, 12, 18].map((seq) => ({ type: 'timeout', seq })),
    );
  });

  test('duplicate, late, reordered, unknown and junk responses are counted, and harm nothing', async () => {
    const held = new Map<number, Buffer>();
    const { summary } = await against('-c 140 --timeout 1s', ({ index, answer, send }) => {
      const response = answer();
      if (index === 1) held.set(135, response);
      else if (index === 4) held.set(5, response);
      else send(response);
      if (held.has(index)) send(held.get(index)!);
      if (index === 7) send(response);
      // An error that quotes another T1 answers no query of this session.
      if (index === 8) send(Buffer.from(response).fill(0x19, 1, 2).fill(0x55, 28, 36));
      if (index === 9) send(Buffer.from('junk'));
    });
    expect(summary).toMatchObject({
      sent: 140,
      received: 139,
      duplicates: 1,
      late: 1,
      reordered: 1,
      unmatched: 1,
      error: null,
    });
    expect(summary.round_trip_ns.max).toBeLessThan(1e9);
  });

  test('probes keep leaving while the round trip is ten intervals', async () => {
    const held: Buffer[] = [];
    const { summary } = await against('-c 40 --timeout 10s', ({ index, answer, send }) => {
      held.push(answer());
      while (held.length > (index < 39 ? 10 : 0)) send(held.shift()!);
    });
    expect(summary).toMatchObject({ sent: 40, received: 40 });
  });

  test('a peer clock that is 300 ms behind shows unclamped and marked', async () => {
    const { summary } = await against('-c 20', ({ answer, send }) => send(answer(-300)));
    expect(summary.forward_ns.min / 1e9).toBeCloseTo(-0.3, 1);
    expect(summary.two_way_ns.min).toSatisfy((ns: number) => ns > 0 && ns < 50e6);
    expect(summary.clock).toMatchObject({
      synchronized: false,
      note: expect.stringMatching(/ms behind.*not synchronised/),
    });
  });

  test('a closed port, a silent drop, a refusal and a bad clock get four diagnoses', async () => {
    const BRIEF = '-c 3 --timeout 500ms';
    const { target } = await loopbackResponder(testScope());
    const runs = await Promise.all([
      pathgauge(`probe 127.0.0.1 --port ${freePorts()} ${FLAGS} ${BRIEF}`),
      against(BRIEF, () => {}),
      pathgauge(`probe ${target} ${FLAGS} -c 3 --mode one-way --return-to 127.0.0.9:9`),
      against('-c 3', ({ answer, send }) => send(answer().fill(0, 12, 20))),
    ]);
    const causes = [
      /port \d+ .* is closed/,
      /silently dropped/,
      /0x19 Administrative Block.*--allow-return/,
      /clock is bad/,
    ];
    runs.forEach(({ code, stderr }, i) => {
      expect([code, causes.filter((cause) => cause.test(stderr))], stderr).toEqual([1, [causes[i]]]);
    });
  });

  test('a response that our own queue drops is shown as our drop, not as reverse loss', async () => {
    const scope = testScope();
    let trouble: Promise<void> | undefined;
    async function overflow({ querierPort, answer, send }: Exchange): Promise<void> {
      querier.signal('SIGSTOP');
      // The small datagrams use up what room the large ones leave.
      for (const size of [60_000, 1]) {
        const before = queueDrops(querierPort);
        await waitUntil('a full queue', async () => {
          for (let i = 0; i < 100; i++) send(Buffer.alloc(size));
          await setImmediate();
          return queueDrops(querierPort) > before;
        });
      }
      const before = queueDrops(querierPort);
      send(answer());
      await waitUntil('the drop', () => queueDrops(querierPort) > before);
      querier.signal('SIGCONT');
    }
    const target = await scriptedResponder(scope, (exchange) => {
      if (exchange.index === 3) trouble = overflow(exchange);
      else void Promise.resolve(trouble).then(() => exchange.send(exchange.answer()));
    });
    const querier = startPathgauge(scope, `probe ${target} ${FLAGS} -c 30`);
    const { summary } = await querier.finished();
    await trouble;
    expect(summary.lost).toEqual({ forward: 0, reverse: 0, unknown: 30 - summary.received });
    expect([summary.lost.unknown > 0, summary.local_drops > 0]).toEqual([true, true]);
  });
});
