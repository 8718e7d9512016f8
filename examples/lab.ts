// `npm run lab`: measures across a router that drops packets and a link that delays them, and shows our figures
// beside the true ones. Everything happens in network namespaces of its own, which it removes.
import { DELAY_TOOLS } from '../test/support/delayed-link.js';
import { Lab } from '../test/support/lab.js';
import { dropBothWays, LOSSY_PROBES } from '../test/support/lossy-router.js';
import { ENGINES } from '../test/support/pathgauge.js';
import { lacking } from '../test/support/requirements.js';
import { ALLOW_LAB, B, FAMILIES, hostRouterHost, LAB_TOOLS } from '../test/support/topology.js';

const DELAY_MS = 5;
const TOLERANCE_MS = 1;
/** The portable engine stamps packets in user space, so other work on this machine would add to its delays. */
const URGENT = { wrapper: 'nice -n -15' };

const row = (...cells: (string | number)[]) => console.log(cells.map((cell) => String(cell).padStart(11)).join(''));

async function measure(lab: Lab): Promise<boolean> {
  const { a, router, b } = await hostRouterHost(lab, { delayMs: DELAY_MS });
  console.log(`querier --- router --- ${DELAY_MS} ms each way --- responder`);
  const pingMs = / = ([\d.]+)\//.exec(await a.exec(`ping -nq -c 20 -i 0.015 ${B[4]}`))?.[1];
  console.log(`The shortest round trip that ping finds is ${pingMs} ms.`);
  console.log(`nftables drops 1 query in 10 and 1 response in 7. Each run sends ${LOSSY_PROBES} probes.\n`);
  row('', '', 'forward', 'loss', 'reverse', 'loss', 'two-way');
  row('engine', 'family', 'nftables', 'pathgauge', 'nftables', 'pathgauge', 'median');

  let agree = true;
  for (const engine of ENGINES) {
    const responder = await b.serve(`respond --engine ${engine} ${ALLOW_LAB}`, URGENT);
    for (const family of FAMILIES) {
      await dropBothWays(router);
      const probe = `probe ${B[family]} --engine ${engine} -c ${LOSSY_PROBES} -i 15ms --timeout 1s --json`;
      const { lost, two_way_ns: delay } = (await a.pathgauge(probe, URGENT)).summary;
      const { forward_drops: forward, reverse_drops: reverse } = await router.counters();
      const medianMs = delay?.p50 / 1e6;
      row(engine, `IPv${family}`, forward, lost.forward, reverse, lost.reverse, `${medianMs.toFixed(2)} ms`);
      agree &&=
        lost.forward === forward && lost.reverse === reverse && Math.abs(medianMs - 2 * DELAY_MS) <= TOLERANCE_MS;
    }
    await responder.stop();
  }
  return agree;
}

const reason = lacking({ root: true, tools: [...LAB_TOOLS, ...DELAY_TOOLS] });
if (reason) {
  console.error(`The lab ${reason}.`);
  console.error('On Debian, run it as root after: apt-get install nftables iputils-ping gcc');
  process.exit(3);
}

const lab = new Lab();
const agree = await measure(lab).finally(() => lab.close());
const claim = `loss equals nftables' counters, and the delay is ${2 * DELAY_MS} ms within ${TOLERANCE_MS} ms`;
console.log(agree ? `\nIn every run, ${claim}.` : `\nFAILED: expected that ${claim}.`);
process.exitCode = agree ? 0 : 1;
