// tshark shares no code with us. It does not decode TLVs, so those are compared as bytes.
import { describe, expect, test } from 'vitest';
import { ENGINES } from '../support/pathgauge.js';
import { ALLOW_LAB, B, hostPair, LAB_TOOLS } from '../support/topology.js';
import { capture, CAPTURE_TOOLS } from '../support/tshark.js';
import { needs, testLab } from '../support/vitest.js';

needs({ root: true, tools: [...LAB_TOOLS, ...CAPTURE_TOOLS] });

const FIELDS = [
  ...['version', 'flags.r', 'flags.t', 'ctrl.code', 'length', 'dflags.x', 'dflags.b', 'otf', 'qtf', 'rtf', 'rptf'],
  ...['session.id', 'ds', 'counter1', 'counter2', 'counter3', 'counter4', 'origin.timestamp.ptp'],
  ...['timestamp1.ptp', 'timestamp3_ptp', 'timestamp4.ptp', 'timestamp1.ntp', 'timestamp3.ntp', 'timestamp4.ntp'],
].map((name) => `mpls_pm.${name}`);
const OUTER = [
  'frame.time_epoch',
  'udp.dstport',
  'udp.payload',
  'ip.ttl',
  'ipv6.hlim',
  'ip.dsfield.dscp',
  'ipv6.tclass.dscp',
];

/** Runs each probe command for three probes. Gives the queries and responses of each, without the `mpls_pm.` prefix. */
async function observe(engine: string, commands: string[]) {
  const { a, b } = await hostPair(testLab());
  await b.serve(`respond --engine ${engine} ${ALLOW_LAB}`);
  const wire = await capture(a, 'a0', 'udp', 6 * commands.length);
  const outputs = [];
  for (const command of commands)
    outputs.push(await a.pathgauge(`probe ${command} --engine ${engine} -c 3 -i 20ms --json`));
  const packets = (await wire.read([...FIELDS, ...OUTER], { basePort: 6374 })).map((packet) =>
    Object.fromEntries(Object.entries(packet).map(([name, value]) => [name.replace('mpls_pm.', ''), value])),
  );
  return outputs.map(({ json }, i) => {
    const own = packets.slice(6 * i, 6 * i + 6);
    const [queries, responses] = ['0', '1'].map((r) => own.filter((packet) => packet['flags.r'] === r));
    expect([queries.length, responses.length]).toEqual([3, 3]);
    return { queries, responses, samples: json };
  });
}

const ns = (seconds: string) => BigInt(seconds.replace('.', ''));
const ntpSeconds = (date: string) => Date.parse(date) / 1000;

test.each(ENGINES)('tshark reads what the %s engine meant', async (engine) => {
  const [combined, delay, loss, oneWay] = await observe(engine, [
    B[4],
    `${B[6]} --measure delay --timestamp-format ntp --size 300`,
    `${B[4]} --measure loss --block 1h --ttl 9`,
    `${B[4]} --mode one-way --source-port 9000`,
  ]);

  for (const seq of [0, 1, 2]) {
    const [query, response, count] = [combined.queries[seq], combined.responses[seq], String(seq)];
    const both = {
      version: '0',
      'flags.t': '1',
      'dflags.x': '1',
      'dflags.b': '0',
      qtf: '3',
      ds: '0',
      counter2: '0',
      'ip.ttl': '255',
    };
    expect(query).toMatchObject({
      ...both,
      'udp.dstport': '6376',
      'ctrl.code': '0x00',
      rtf: '0',
      counter1: count,
      counter4: '0',
    });
    expect(response).toMatchObject({
      ...both,
      'ctrl.code': '0x01',
      rtf: '3',
      rptf: '3',
      'session.id': query['session.id'],
    });
    expect(response).toMatchObject({
      counter1: count,
      counter3: count,
      counter4: count,
      timestamp3_ptp: query['timestamp1.ptp'],
    });
    for (const packet of [query, response]) expect(2 * Number(packet.length)).toBe(packet['udp.payload'].length);

    // PTP is 37 s ahead of the capture's UTC, and T3 - T2 is what the two-way delay leaves out.
    expect(Number(response['timestamp4.ptp']) - Number(query['frame.time_epoch'])).toBeCloseTo(37, 0);
    const { round_trip_ns: roundTrip, two_way_ns: twoWay } = combined.samples[seq];
    expect(ns(response['timestamp1.ptp']) - ns(response['timestamp4.ptp'])).toBe(BigInt(roundTrip - twoWay));
  }

  expect(delay.queries[2]).toMatchObject({
    'udp.dstport': '6374',
    'flags.t': '1',
    qtf: '2',
    length: '300',
    'ipv6.hlim': '255',
  });
  expect(delay.responses[2]).toMatchObject({
    rtf: '2',
    'timestamp3.ntp': delay.queries[2]['timestamp1.ntp'],
    'ipv6.hlim': '255',
  });
  for (const field of ['timestamp1.ntp', 'timestamp3.ntp', 'timestamp4.ntp']) {
    expect(ntpSeconds(delay.responses[2][field])).toBeCloseTo(Number(delay.responses[2]['frame.time_epoch']), 0);
  }

  expect(loss.queries[2]).toMatchObject({ 'udp.dstport': '6375', otf: '3', counter1: '2', 'ip.ttl': '9' });
  expect(loss.responses[2]).toMatchObject({
    counter4: '2',
    'origin.timestamp.ptp': loss.queries[2]['origin.timestamp.ptp'],
  });
  expect(loss.responses[2]['udp.payload'].slice(2 * 52)).toMatch(/^0602000006020100/);

  expect(oneWay.queries[2]['ctrl.code']).toBe('0x01');
  expect(oneWay.queries[2]['udp.payload'].slice(2 * 76)).toMatch(/^83062328c0000202/);
  expect(oneWay.responses[2]).toMatchObject({
    'udp.dstport': '9000',
    counter1: '0',
    counter4: '2',
    'timestamp1.ptp': '0.000000000',
  });
});

describe('DSCP', () => {
  needs({ addon: true });

  test('is carried by both directions and both families', async () => {
    const [v4, v6] = await observe('kernel', [`${B[4]} --dscp ef`, `${B[6]} --dscp af41`]);
    for (const packet of [...v4.queries, ...v4.responses])
      expect(packet).toMatchObject({ 'ip.dsfield.dscp': '46', ds: '46' });
    for (const packet of [...v6.queries, ...v6.responses])
      expect(packet).toMatchObject({ 'ipv6.tclass.dscp': '34', ds: '34' });
  });
});
