import { describe, expect, test } from 'vitest';
import { metric } from '../support/metrics.js';
import { tempFile } from '../support/temp.js';
import { ALLOW_LAB, B, hostRouterHost, LAB_TOOLS } from '../support/topology.js';
import { needs, testLab } from '../support/vitest.js';
import { waitUntil } from '../support/wait.js';

const SWEEP = 'probe --json -q --sweep 16 -c 5 -i 20ms --timeout 1s';

/** Makes the router switch labelled frames between a and b, after `rules`. It keeps the labels as they are. */
async function switchLabels({ a, router, b }, declarations, rules) {
  const mac = async (host, device) => JSON.parse(await host.exec(`ip -j link show ${device}`))[0].address;
  const onwards = async (host, device, out) =>
    `ether type 0x8847 ether daddr set ${await mac(host, device)} ether saddr set ${await mac(router, out)} fwd to ${out}`;
  await router.nft(`table netdev lab {
    ${declarations}
    chain there { type filter hook ingress device r0 priority 0; ${rules}; ${await onwards(b, 'b0', 'r1')}; }
    chain back { type filter hook ingress device r1 priority 0; ${await onwards(a, 'a0', 'r0')}; }
  }`);
}

describe('ECMP sweeps', () => {
  needs({ root: true, addon: true, tools: LAB_TOOLS });

  // The router takes the two low bits of the swept field as the branch, and branch 2 drops.
  test.each([
    ['source-port', B[4], '--source-port 40000', 'ether type ip ip protocol udp @th,14,2'],
    ['flow-label', B[6], '--sweep-by flow-label', 'ether type ip6 ip6 nexthdr udp @nh,30,2'],
    ['entropy-label', B[4], '--encap mpls --label-stack 16002', 'ether type 0x8847 @ll,194,2'],
    [
      'destination',
      B[4],
      '--encap mpls-ip-udp --label-stack 16002 --return-label-stack 16001',
      'ether type 0x8847 @ll,302,2',
    ],
  ])('by %s, only the flows on the broken branch of four show loss', async (field, target, flags, branch) => {
    const hosts = await hostRouterHost(testLab());
    await switchLabels(hosts, 'counter dropped {}', `${branch} 2 counter name dropped drop`);
    await hosts.b.serve(`respond ${ALLOW_LAB} --mpls-interface b0 --allow-return-labels 16001`);
    const { summary } = await hosts.a.pathgauge(`${SWEEP} ${target} ${flags}`);

    const isBroken = ({ entropy }) => Number(String(entropy.value).split('.').at(-1)) % 4 === 2;
    expect(summary.flows.filter(isBroken)).toHaveLength(4);
    for (const flow of summary.flows)
      expect(flow).toMatchObject({ entropy: { field }, sent: 5, received: isBroken(flow) ? 0 : 5 });
    expect(isBroken(summary.flows[summary.worst_flow])).toBe(true);
    expect(await hosts.router.counters()).toEqual({ dropped: summary.sent - summary.received });
  });

  test('the text points out the worst flow', async () => {
    const hosts = await hostRouterHost(testLab());
    await switchLabels(hosts, '', 'udp sport 40002 drop');
    await hosts.b.serve(`respond ${ALLOW_LAB}`);
    const { stdout } = await hosts.a.pathgauge(
      `probe -q --sweep 4 -c 3 -i 20ms --timeout 1s --source-port 40000 ${B[4]}`,
    );
    expect(stdout.split('\n').filter((line) => line.includes('worst'))).toEqual([
      expect.stringMatching(/^flow 2 +source-port 40002 +3 +3 \(100%\)/),
    ]);
  });

  test("each segment list of an agent's policy is measured on its own", async () => {
    const lab = testLab();
    const hosts = await hostRouterHost(lab);
    await switchLabels(hosts, '', 'ether type 0x8847 @ll,112,20 16006 drop');
    await hosts.b.serve('respond --mpls-interface b0');
    const config = `sessions:
      - { name: policy, target: ${B[4]}, encap: mpls, interval: 50ms, timeout: 1s,
          segment_lists: [{ name: north, label_stack: [16005, 16002], psid: 901 }, { name: south, label_stack: [16006, 16002], psid: 902 }] }`;
    await hosts.a.serve(`agent --config ${tempFile(lab, 'agent.yaml', config)}`);
    const page = await waitUntil('the metrics', async () => {
      const text = await hosts.a.get('http://127.0.0.1:10374/metrics');
      return metric(text, 'pathgauge_session_up', { segment_list: 'south' }) === 0 && text;
    });
    expect(metric(page, 'pathgauge_session_up', { segment_list: 'north' })).toBe(1);
    expect(metric(page, 'pathgauge_probes_timed_out_total', { segment_list: 'north' })).toBe(0);
    const [session] = JSON.parse(await hosts.a.get('http://127.0.0.1:10374/api/v1/sessions')).sessions;
    expect(session.segment_lists).toMatchObject([
      { segment_list: 'north', state: 'up' },
      { segment_list: 'south', state: 'down' },
    ]);
  });
});

describe('point-to-multipoint', () => {
  needs({ root: true, addon: true, tools: LAB_TOOLS });

  /** A router that copies Tree-SID 400 to three leaves, and drops every fifth copy towards the second. */
  async function tree() {
    const lab = testLab();
    const [root, router] = [await lab.namespace('root'), await lab.namespace('r')];
    await router.sysctl('net.ipv4.ip_forward=1');
    const hosts = [root, await lab.namespace('l1'), await lab.namespace('l2'), await lab.namespace('l3')];
    for (const [i, host] of hosts.entries()) {
      await lab.link(host, 'e0', router, `r${i}`);
      if (i > 0) await host.ip('link set e0 address 02:00:00:00:00:99');
      await host.address('e0', `10.0.${i}.2/24`);
      await router.address(`r${i}`, `10.0.${i}.1/24`);
      await host.ip(`route add default via 10.0.${i}.1`);
      if (i > 0) await Promise.all([root.reach(`10.0.${i}.2`), host.serve('respond --mpls-interface e0')]);
    }
    await router.nft(`table netdev lab {
      counter dropped {}
      chain copy { type filter hook ingress device r0 priority 0; ether type 0x8847 @ll,112,20 400 ether daddr set 02:00:00:00:00:99 dup to r1 dup to r2 fwd to r3; }
      chain lose { type filter hook egress device r2 priority 0; ether type 0x8847 numgen inc mod 5 == 2 counter name dropped drop; }
    }`);
    return { root, router };
  }

  test.each(['mpls', 'mpls-ip-udp'])(
    '%s: loss towards one leaf shows on that leaf alone, and a silent leaf is lost',
    async (encap) => {
      const { root, router } = await tree();
      const leaves = '--leaves 10.0.1.2,10.0.2.2,10.0.9.2';
      const { summary } = await root.pathgauge(
        `probe 10.0.1.2 --json -q -c 20 -i 20ms --timeout 1s --mode one-way --encap ${encap} --label-stack 400 ${leaves}`,
      );
      expect(await router.counters()).toEqual({ dropped: 4 });
      expect(summary.leaves).toMatchObject([
        { leaf: '10.0.1.2', sent: 20, received: 20 },
        { leaf: '10.0.2.2', sent: 20, received: 16, lost: { forward: 4, reverse: 0, unknown: 0 } },
        { leaf: '10.0.9.2', sent: 20, received: 0, forward_ns: null },
        { leaf: '10.0.3.2', sent: 20, received: 20 },
      ]);
    },
  );
});
