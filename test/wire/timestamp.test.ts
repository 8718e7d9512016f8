import { expect, test } from 'vitest';
import { viewOf } from '../../src/wire/address.js';
import { Timestamp, TimestampFormat, writeTimestamp } from '../../src/wire/timestamp.js';

test.each([
  ['PTP is TAI seconds and nanoseconds', TimestampFormat.Ptp, '0000040d1dcd6500'],
  ['NTP is seconds since 1900 and a binary fraction', TimestampFormat.Ntp, '83aa826880000000'],
])('%s', (_, format, hex) => {
  const bytes = Buffer.alloc(8);
  writeTimestamp(viewOf(bytes), 0, format, new Timestamp().set(1000, 500_000_000), 37);
  expect(bytes.toString('hex')).toBe(hex);
});
