import { describe, expect, test } from 'vitest';
import * as values from '../../src/config/values.js';

const cases: [string, values.ValueType<unknown>, Record<string, unknown>, string[]][] = [
  [
    'duration',
    values.duration('0s', '1d'),
    { '500us': 0.5, '500µs': 0.5, '10ms': 10, '1.5s': 1500, '5m': 300_000, '0.2': 200, '1m30s': 90_000, '250 ms': 250 },
    ['', 'ms', '-1s', '1e3', '1m30', '1,5s', '2d', 'Infinity', '1..2s', '1.5.2s', '10 sec'],
  ],
  ['integer', values.integer(0, 255), { '0': 0, '255': 255, '0x10': 16 }, ['', ' ', '256', '-1', '1.0', '1e2', '7x']],
  ['dscp', values.dscp, { EF: 46, af41: 34, cs6: 48, be: 0, '63': 63 }, ['64', 'af44', 'cs8', 'constructor']],
  [
    'address',
    values.address,
    {
      '192.0.2.1': '192.0.2.1',
      '[2001:DB8:0::1]': '2001:db8::1',
      '::ffff:192.0.2.1': '192.0.2.1',
      'fe80::1%eth0': 'fe80::1%eth0',
    },
    ['', '10.1', '010.0.0.1', '0x7f.0.0.1', '256.0.0.1', '192.0.2.1%eth0', '::ffff:192.0.2.1%eth0', 'fe80::1%', 'host'],
  ],
  [
    'prefix',
    values.prefix,
    { '192.0.2.0/24': '192.0.2.0/24', '::1': '::1/128', '0.0.0.0/0': '0.0.0.0/0' },
    ['192.0.2.0/33', '::/129', '192.0.2.0/', '192.0.2.0/24/8', 'fe80::%eth0/64', '::ffff:192.0.2.0/24'],
  ],
  [
    'host',
    values.host,
    { 'a-1.example.': 'a-1.example.', '::1': '::1' },
    ['-a', 'a b', 'a..b', '10.1', '0x7f000001', '0x7f.1'],
  ],
  [
    'endpoint',
    values.endpoint,
    { '192.0.2.9:1': { address: '192.0.2.9', port: 1 }, '[::1]:65535': { address: '::1', port: 65535 } },
    ['192.0.2.9', '192.0.2.9:0', '192.0.2.9:65536', '::1:80', ':80'],
  ],
  ['list', values.list(values.integer(1, 9), 3), { '1, 2,3': [1, 2, 3], '': [] }, ['1,,2', '1,2,3,4', '1,x']],
];

describe.each(cases)('%s', (_name, type, good, bad) => {
  const parse = (text: string) => type.parse(text, { directory: '/' });
  test.each(Object.entries(good))('accepts %j', (text, value) => expect(parse(text)).toEqual(value));
  test.each(bad)('refuses %j', (text) => expect(parse(text)).toBeUndefined());
});
