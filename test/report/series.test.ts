import fc from 'fast-check';
import { Gauge, Registry } from 'prom-client';
import { expect, test } from 'vitest';
import { byLabel, labelText, snapshot } from '../../src/report/series.js';
import { fuzzRuns } from '../support/fuzz.js';

test('the streamed text is what prom-client writes, whatever the labels and values', async () => {
  const text = fc.string({ unit: fc.constantFrom('\\', '"', '\n', 'n', 'é', '}', ',', ' ', '😀') });
  const item = fc.record({ text, value: fc.double({ noNaN: true, noDefaultInfinity: true }) });
  const property = fc.asyncProperty(fc.array(item, { minLength: 1, maxLength: 2000, size: 'max' }), async (drawn) => {
    const items = drawn.map(({ text, value }, i) => ({ session: `s${i}${text}`, value }));
    const registry = new Registry();
    const gauge = new Gauge({ name: 'delay', help: 'Help.', labelNames: ['session', 'stat'], registers: [registry] });
    for (const { session, value } of items) gauge.set({ session, stat: 'min' }, value);
    const family = byLabel<(typeof items)[0]>('gauge', 'delay', 'Help.', 'stat', {
      min: ({ value }) => value,
      absent: () => NaN,
    });
    const ours = snapshot([family], items, items.length, ({ session }) => labelText({ session }));
    expect([...ours.chunks()].join('')).toBe(await registry.metrics());
  });
  await fc.assert(property, fuzzRuns(20));
});
