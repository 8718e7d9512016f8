import { describe, expect, test } from 'vitest';
import type { Namespace } from '../../support/lab.js';
import { ALLOW_LAB, B } from '../../support/topology.js';
import { needs, testLab } from '../../support/vitest.js';
import {
  allFinished,
  countAndDrop,
  DIRECT_TOOLS,
  directRig,
  measuring,
  trafficOf,
  TRUTH_COUNTERS,
  truthAt,
} from './rig.js';

needs({ root: true, tools: DIRECT_TOOLS, addon: true });

test('an interface flow equals the router, without our probes or neighbour discovery', async () => {
  const { a, b, router, send } = await directRig({ drop: [10, 25] });
  // Nobody listens for the traffic, and the ICMP errors about that would be traffic too.
  for (const host of [a, b])
    await host.nft('table inet sink { chain input { type filter hook input priority 0; udp dport 5000 drop; }; }');
  await b.serve(`respond ${ALLOW_LAB} --flow interface=b0`);
  const probe = await measuring(a, `${B[4]} --flow interface=a0`);
  await a.ip('neighbour flush dev a0');
  await allFinished(send(12_000));
  const truth = await truthAt(router);
  expect(truth.forward).toEqual({ sent: 12_000, lost: 1200 });
  expect(await trafficOf(probe)).toMatchObject(truth);
});

describe('a Path Segment label', () => {
  needs({ tools: ['python3'] });

  /** Sends `count` MPLS frames with each label stack, at about 12,000 a second. */
  function sendFrames(host: Namespace, device: string, count: number, stacks: number[][]) {
    const frames = stacks.map((labels) => {
      const entries = labels.map((label, i) =>
        (label * 4096 + (i === labels.length - 1 ? 256 : 0) + 64).toString(16).padStart(8, '0'),
      );
      return `0200000000020200000000018847${entries.join('')}${'00'.repeat(60)}`;
    });
    const script = `
import socket, sys, time
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
link.bind((sys.argv[1], 0))
for i in range(int(sys.argv[2])):
    for frame in sys.argv[3:]: link.send(bytes.fromhex(frame))
    if i % 100 == 0: time.sleep(0.005)`;
    return host.start(['python3', '-c', script, device, count, ...frames]);
  }

  test.for(['mpls', 'mpls-ip-udp'])('equals the switch in the middle, with queries over %s', async (encap) => {
    const lab = testLab();
    const [a, middle, b] = [await lab.namespace('a'), await lab.namespace('m'), await lab.namespace('b')];
    await lab.link(a, 'a0', middle, 'm0');
    await lab.link(middle, 'm1', b, 'b0');
    await a.address('a0', '192.0.2.1/24');
    await b.address('b0', '192.0.2.2/24');
    // The data frames are the only ones from this made-up station.
    const data = 'ether type 0x8847 @ll,48,48 0x020000000001';
    const rules = (way: string, nth: number) =>
      countAndDrop(way, `${data} @ll,144,20 900`, nth) + countAndDrop(way, `${data} @ll,112,20 900`, nth);
    await middle.nft(`table netdev truth {
      ${TRUTH_COUNTERS}
      chain left { type filter hook ingress device m0 priority 0;\n${rules('forward', 10)} fwd to m1; }
      chain right { type filter hook ingress device m1 priority 0;\n${rules('reverse', 8)} fwd to m0; }
    }`);
    await a.reach('192.0.2.2');
    await b.serve(
      'respond --mpls-interface b0 --flow interface=b0,psid=901 --flow interface=b0,psid=900 --flow interface=b0',
    );
    const probe = await measuring(a, `192.0.2.2 --encap ${encap} --label-stack 16002 --flow interface=a0,psid=900`);
    await allFinished([
      sendFrames(a, 'a0', 5000, [[16002, 900], [900], [16002, 900, 24001], [16002, 901]]),
      sendFrames(b, 'b0', 4000, [[16001, 900], [16001]]),
    ]);
    const truth = await truthAt(middle);
    expect(truth).toEqual({ forward: { sent: 15_000, lost: 1500 }, reverse: { sent: 4000, lost: 500 } });
    expect(await trafficOf(probe)).toMatchObject({ ...truth, withheld: 0 });
  });
});
