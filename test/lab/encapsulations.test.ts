import { describe, expect, test } from 'vitest';
import { metric } from '../support/metrics.js';
import { tempFile } from '../support/temp.js';
import { A, ALLOW_LAB, B, FAMILIES, hostPair, hostRouterHost, LAB_TOOLS } from '../support/topology.js';
import { capture, CAPTURE_TOOLS } from '../support/tshark.js';
import { needs, testLab } from '../support/vitest.js';
import { waitUntil } from '../support/wait.js';

const MPLS = ['mpls', 'mpls-ip-udp', 'mpls-in-udp', 'mpls-in-ip'];
const RESPOND = `respond ${ALLOW_LAB} --mpls-interface b0 --encap mpls-in-udp,mpls-in-ip --allow-return-labels 16000-16999 --metrics 127.0.0.1:9000`;
const PROBE = 'probe --json -q -c 3 -i 10ms';
const CLEAN = { sent: 3, received: 3, duplicates: 0, unmatched: 0, error: null };
const MEASUREMENT = 'not arp and not icmp and not icmp6 and not udp port 9 and not (ip6 and ip6[6] = 0)';

async function pair(respond = RESPOND) {
  const hosts = await hostPair(testLab());
  await hosts.b.serve(respond);
  return hosts;
}

async function srv6Lab() {
  const hosts = await hostRouterHost(testLab());
  const devices = [
    [hosts.a, 'a0'],
    [hosts.router, 'r0'],
    [hosts.router, 'r1'],
    [hosts.b, 'b0'],
  ] as const;
  for (const [host, device] of devices)
    await host.sysctl('net.ipv6.conf.all.seg6_enabled=1', `net.ipv6.conf.${device}.seg6_enabled=1`);
  await hosts.router.address('lo', '2001:db8:ff::1/128', '2001:db8:ff::2/128');
  return hosts;
}

describe('encapsulations', () => {
  needs({ root: true, addon: true, tools: [...LAB_TOOLS, ...CAPTURE_TOOLS, 'python3', 'setpriv'] });

  test.each(MPLS.flatMap((encap) => FAMILIES.map((family) => [encap, family] as const)))(
    '%s over IPv%i, in every mode',
    async (encap, family) => {
      const { a } = await pair();
      const variants = [
        '--measure both',
        '--measure delay',
        '--measure loss',
        '--mode one-way',
        '--mode loopback',
        '--size 1200 --return-label-stack 16001',
      ];
      const runs = await Promise.all(
        variants.map((flags) => a.pathgauge(`${PROBE} ${B[family]} --encap ${encap} --label-stack 16002 ${flags}`)),
      );
      for (const [i, run] of runs.entries()) expect(run.summary, `${variants[i]}: ${run.stderr}`).toMatchObject(CLEAN);
      expect((await a.pathgauge(`${PROBE} ${B[family]} --encap ${encap}`)).summary).toMatchObject(CLEAN);
    },
  );

  test.each(MPLS)('tshark reads the labels, TTLs and channel of %s in both directions', async (encap) => {
    const { a } = await pair();
    const wire = await capture(a, 'a0', MEASUREMENT, 2);
    await a.pathgauge(
      `probe -c 1 ${B[4]} --encap ${encap} --label-stack 16005,16002 --psid 900 --return-label-stack 16003,16001 --dscp ef --sweep 1 --sweep-by entropy-label`,
    );
    const fields = [
      'mpls.label',
      'mpls.ttl',
      'mpls.exp',
      'mpls.bottom',
      'pwach.channel_type',
      'mpls_pm.flags.r',
      'ip.ttl',
      'ip.proto',
      'udp.port',
      'udp.checksum.status',
      'ip.checksum.status',
      '_ws.malformed',
    ];
    const [query, response] = await wire.read(fields, {
      basePort: 6374,
      args: ['-o', 'udp.check_checksum:TRUE', '-o', 'ip.check_checksum:TRUE'],
    });

    const gal = (text, value) => (encap === 'mpls-ip-udp' ? text : `${text},${value}`);
    expect(query).toMatchObject({
      'mpls.label': gal('16005,16002,7,100000,900', 13),
      'mpls.ttl': gal('255,255,255,0,255', 255),
      'mpls.exp': gal('5,5,5,5,5', 5),
      'mpls_pm.flags.r': '0',
    });
    expect(response).toMatchObject({
      'mpls.label': gal('16003,16001', 13),
      'mpls.ttl': gal('255,255', 255),
      'mpls.exp': gal('5,5', 5),
      'mpls_pm.flags.r': '1',
    });
    const below = {
      mpls: { 'pwach.channel_type': '0x000e', 'ip.ttl': '' },
      'mpls-ip-udp': {
        'ip.ttl': '1',
        'udp.port': expect.stringContaining('6376'),
        'udp.checksum.status': '1',
        'ip.checksum.status': '1',
      },
      'mpls-in-udp': { 'pwach.channel_type': '0x000e', 'ip.ttl': '255', 'udp.port': expect.stringContaining('6635') },
      'mpls-in-ip': { 'pwach.channel_type': '0x000e', 'ip.ttl': '255', 'ip.proto': '137' },
    }[encap];
    for (const packet of [query, response])
      expect(packet).toMatchObject({ ...below, 'mpls.bottom': expect.stringMatching(/^(0,)+1$/), '_ws.malformed': '' });
  });

  test('tshark reads the SRH in both directions', async () => {
    const { a, b } = await srv6Lab();
    await b.serve(`respond ${ALLOW_LAB} --allow-return 2001:db8:ff::/64`);
    const wires = [
      await capture(a, 'a0', `ip6[6] = 43 and src ${A[6]}`, 1),
      await capture(b, 'b0', `ip6[6] = 43 and src ${B[6]}`, 1),
    ];
    const run = await a.pathgauge(
      `${PROBE} ${B[6]} --segments 2001:db8:ff::1,2001:db8:ff::2 --return-segments 2001:db8:ff::2`,
    );
    expect(run.summary).toMatchObject({ ...CLEAN, timestamps: 'kernel' });
    const fields = [
      'ipv6.dst',
      'ipv6.hlim',
      'ipv6.routing.type',
      'ipv6.routing.segleft',
      'ipv6.routing.srh.addr',
      'mpls_pm.flags.r',
    ];
    const [[query], [response]] = await Promise.all(wires.map((wire) => wire.read(fields, { basePort: 6374 })));
    expect(Object.values(query)).toEqual([
      '2001:db8:ff::1',
      '255',
      '4',
      '2',
      `${B[6]},2001:db8:ff::2,2001:db8:ff::1`,
      '0',
    ]);
    expect(Object.values(response)).toEqual(['2001:db8:ff::2', '255', '4', '1', `${A[6]},2001:db8:ff::2`, '1']);
    expect((await a.pathgauge(`${PROBE} ${B[6]} --segments 2001:db8:ff::1 --mode one-way`)).summary).toMatchObject(
      CLEAN,
    );
  });

  test('a return path outside the policy is refused, and nothing is sent along it', async () => {
    const { a, b } = await srv6Lab();
    await b.serve(`respond ${ALLOW_LAB} --allow-return 2001:db8:ff::1 --allow-return-labels 16001`);
    await b.nft(
      'table netdev lab { counter out {}; chain c { type filter hook egress device b0 priority 0; ether type 0x8847 counter name out; ip6 nexthdr 43 counter name out; }; }',
    );
    for (const path of ['--return-segments 2001:db8:ff::1,2001:db8:ff::2', '--return-label-stack 16001,16002']) {
      const run = await a.pathgauge(`${PROBE} ${B[6]} ${path}`);
      expect([run.code, run.summary.error.code]).toEqual([1, 0x19]);
    }
    expect(await b.counters()).toEqual({ out: 0 });
  });

  test('a plain UDP query with a return stack is answered under labels', async () => {
    const { a } = await pair();
    const wire = await capture(a, 'a0', 'mpls', 1);
    expect((await a.pathgauge(`${PROBE} ${B[6]} --return-label-stack 16001`)).summary).toMatchObject(CLEAN);
    const [response] = await wire.read(['mpls.label', 'ipv6.src', 'udp.checksum.status'], {
      args: ['-o', 'udp.check_checksum:TRUE'],
    });
    expect(Object.values(response)).toEqual(['16001', B[6], '1']);
  });

  test('a first return label can be mapped to another next hop', async () => {
    const lab = testLab();
    const { a, b } = await hostPair(lab);
    await lab.link(a, 'a1', b, 'b1');
    await a.address('a1', '203.0.113.1/24');
    await b.address('b1', '203.0.113.2/24');
    await b.reach('203.0.113.1');
    await b.serve(`${RESPOND} --return-via 16009=203.0.113.1`);
    await a.nft(
      'table netdev lab { counter second {}; chain c { type filter hook ingress device a1 priority 0; ether type 0x8847 counter name second; }; }',
    );
    for (const label of [16001, 16009]) {
      expect((await a.pathgauge(`${PROBE} ${B[4]} --encap mpls --return-label-stack ${label}`)).summary).toMatchObject(
        CLEAN,
      );
      expect(await a.counters()).toEqual({ second: label === 16009 ? 3 : 0 });
    }
  });

  test('a path that ends at the wrong host is refused with 0x15', async () => {
    const { a } = await pair();
    const run = await a.pathgauge(`${PROBE} 198.51.100.77 --via ${B[4]} --encap mpls --label-stack 16002`);
    expect([run.code, run.summary.error.code]).toEqual([1, 0x15]);
  });

  test('a looped query is not looped again by a responder on the querying host', async () => {
    const { a } = await pair();
    await a.serve('respond --mpls-interface a0');
    expect((await a.pathgauge(`${PROBE} ${B[4]} --encap mpls --mode loopback`)).summary).toMatchObject(CLEAN);
  });

  test('signed messages cross every encapsulation', async () => {
    const lab = testLab();
    const keys = `--key-file ${tempFile(lab, 'keys', `1 ${'ab'.repeat(16)}\n`)}`;
    const { a, b } = await hostPair(lab);
    await b.serve(`${RESPOND} ${keys}`);
    for (const encap of MPLS)
      expect(
        (await a.pathgauge(`${PROBE} ${B[4]} --encap ${encap} --label-stack 16002 ${keys}`)).summary,
      ).toMatchObject(CLEAN);
  });

  test('odd frames are counted, and data traffic never reaches the process', async () => {
    const { a, b } = await pair();
    const mac = JSON.parse(await b.exec('ip -j link show b0'))[0].address.replaceAll(':', '');
    const frame = (to, payload) => `${to}0200000000018847${payload}`;
    const data = '03e821ff' + '4500001c00004000401100000a0000010a000002' + '138813880008' + '0000';
    const frames = [
      ...Array(50).fill(frame(mac, data)),
      frame(mac, '03e820ff03e830ff'),
      frame(mac, '0000d1ff10000007'),
      frame(mac, '0000d1ff10000021'),
      frame('02aabbccddee', `0000d1ff1000000c0400002c30${'00'.repeat(39)}`),
    ];
    const send =
      'import socket,sys\ns=socket.socket(socket.AF_PACKET,socket.SOCK_RAW);s.bind(("a0",0))\nfor f in sys.argv[1:]: s.send(bytes.fromhex(f))';
    await a.exec(['python3', '-c', send, ...frames]);
    const dropped = (page, reason?) => metric(page, 'pathgauge_responder_dropped_total', reason && { reason });
    const page = await waitUntil('the metrics', async () => {
      const text = await b.get('http://127.0.0.1:9000/metrics');
      return dropped(text, 'other_host') === 1 && text;
    });
    expect([dropped(page, 'truncated_stack'), dropped(page, 'foreign_channel'), dropped(page)]).toEqual([1, 2, 4]);
    expect(metric(page, 'pathgauge_responder_queries_total')).toBe(0);
  });

  test('what cannot work is refused by name before a query is sent', async () => {
    const { a, b } = await hostPair(testLab());
    await a.ip('link set a0 mtu 1280');
    await b.nft(
      'table netdev lab { counter frames {}; chain c { type filter hook ingress device b0 priority 0; ether type 0x8847 counter name frames; }; }',
    );
    const labels = (count) => Array(count).fill(16000).join();
    const cases = [
      ['--label-stack 1048576', 2, /--label-stack.*20-bit/],
      [`--return-label-stack ${labels(63)}`, 2, /--return-label-stack.*up to 62/],
      [`--label-stack ${labels(64)} --size 1100`, 2, /MTU/],
      ['--via 198.51.100.99', 3, /next hop 198.51.100.99 on a0/],
      ['--via 203.0.113.9', 3, /next hop towards 203.0.113.9/],
      ['--engine portable', 2, /needs the kernel engine/],
    ] as const;
    for (const [flags, code, message] of cases) {
      const run = await a.pathgauge(`${PROBE} ${B[4]} --encap mpls ${flags}`);
      expect([run.code, run.stderr]).toEqual([code, expect.stringMatching(message)]);
    }
    for (const encap of ['mpls', 'mpls-ip-udp', 'mpls-in-ip']) {
      const run = await a.pathgauge(`${PROBE} ${B[4]} --encap ${encap}`, {
        wrapper: 'setpriv --bounding-set -net_raw',
      });
      expect([run.code, run.stderr]).toEqual([3, expect.stringContaining('CAP_NET_RAW')]);
    }
    expect(await b.counters()).toEqual({ frames: 0 });
  });

  test('the responder takes up an interface that is removed and made again', async () => {
    const lab = testLab();
    const { a, b } = await hostPair(lab);
    await b.serve(RESPOND);
    await a.ip('link del a0');
    await lab.link(a, 'a0', b, 'b0');
    await a.address('a0', '203.0.113.1/24');
    await b.address('b0', '203.0.113.2/24');
    const answered = async () => (await a.pathgauge(`${PROBE} 203.0.113.2 --encap mpls --timeout 300ms`)).code === 0;
    expect(await waitUntil('an answer', answered)).toBe(true);
  });
});
