import { expect, test } from 'vitest';
import { judgeClocks } from '../../src/measure/clock-trust.js';

const judge = (offsetNs: number, synchronized: boolean | undefined) =>
  judgeClocks(
    { synchronized, maxErrorNs: 50_000, taiOffset: 37 },
    { minForwardNs: 1e6 + offsetNs, minReverseNs: 1e6 - offsetNs, timeoutNs: 2e9 },
  );

test.each([
  [300e6, /300\.000 ms ahead of ours.*not synchronised/],
  [-37e9, /37\.000 s behind ours.*UTC.*TAI/],
])('an offset of %i ns is marked, with its likely cause', (offsetNs, note) => {
  expect(judge(offsetNs, true)).toMatchObject({
    synchronized: false,
    offset_ns: offsetNs,
    note: expect.stringMatching(note),
  });
});

test('plausible delays are trusted only if the kernel says that our clock is synchronised', () => {
  expect([true, false, undefined].map((state) => judge(0, state).synchronized)).toEqual([true, false, false]);
});
