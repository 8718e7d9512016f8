import { expect, test } from 'vitest';
import { DelayStats } from '../../src/measure/delay-stats.js';

function summaryOf(samples: Iterable<[seq: number, ns: number]>) {
  const stats = new DelayStats();
  for (const [seq, ns] of samples) stats.add(seq, ns);
  return stats.summary();
}

test('a short run is exact', () => {
  expect(summaryOf([30, 10, 100, 40, 20].entries())).toEqual({
    min: 10,
    mean: 40,
    p50: 30,
    p99: 100,
    max: 100,
    pdv: 30,
    ipdv: 48,
  });
});

test('what was not measured is null', () => {
  expect(summaryOf([NaN].entries())).toBeNull();
  expect(summaryOf([7].entries())).toMatchObject({ p50: 7, pdv: 0, ipdv: null });
});

test('IPDV pairs consecutive probes in any order of arrival, and never across a loss', () => {
  const arrivals = [1, 0, 2, 4];
  const delays = [100, 110, 140, NaN, 9000];
  expect(summaryOf(arrivals.map((seq) => [seq, delays[seq]]))!.ipdv).toBe(20);
});

test.each([0, 37e9, -37e9])('a long run that is %i ns off is good to 0.3%% of the spread', (offsetNs) => {
  const delays = Array.from({ length: 100_000 }, (_, i) => offsetNs + 5000 + ((i * 7919) % 100_000) * 10);
  const summary = summaryOf(delays.entries())!;
  expect(summary).toMatchObject({ min: offsetNs + 5000, max: offsetNs + 1_004_990, mean: offsetNs + 504_995 });
  expect(Math.abs(summary.p50 - offsetNs - 504_990)).toBeLessThan(0.003 * 500_000);
  expect(Math.abs(summary.p99 - offsetNs - 994_990)).toBeLessThan(0.003 * 990_000);
});

test('the values kept do not grow with the run', () => {
  const stats = new DelayStats();
  for (let seq = 0; seq < 1_000_000; seq++) stats.add(seq, 1000 + seq);
  expect([...stats.distribution.entries()].length).toBeLessThan(2048);
});
