// `npm run soak [-- MINUTES]`: 1,000 sessions on loopback, with reloads and scrapes. Memory and descriptors must stay flat.
import { readdirSync, writeFileSync } from 'node:fs';
import { metric, scrape } from '../test/support/metrics.js';
import { serve } from '../test/support/pathgauge.js';
import { freePort, freePorts } from '../test/support/ports.js';
import { Scope } from '../test/support/scope.js';
import { tempFile } from '../test/support/temp.js';
import { mb, memoryBytes, percentile, sleep } from './support.js';

const MINUTES = Number(process.argv[2] ?? 10);
const SESSIONS = 1000;
const REPLACED = 100;
const ROUND_MS = 5000;
const ALLOWED_GROWTH = 1.1;
/** A reload may leave the sessions spread over a socket more or fewer. */
const ALLOWED_EXTRA_DESCRIPTORS = 2;

const [port, httpPort] = [freePorts(), freePort()];

/** Each round replaces a tenth of the sessions. */
function config(round: number): string {
  const names = Array.from({ length: SESSIONS }, (_, i) => (i < REPLACED ? `passing-${round}-${i}` : `lasting-${i}`));
  return `metrics: { listen: '127.0.0.1:${httpPort}' }
responder: { listen: 127.0.0.1, port: ${port} }
defaults: { port: ${port} }
sessions:\n${names.map((name) => `  - { name: ${name}, target: 127.0.0.1 }\n`).join('')}`;
}

const scope = new Scope();
try {
  const path = tempFile(scope, 'agent.yaml', config(0));
  const agent = await serve(scope, `agent --config ${path}`);
  const readings: { memory: number; descriptors: number }[] = [];
  let page = '';
  for (let round = 1; round <= (MINUTES * 60_000) / ROUND_MS; round++) {
    writeFileSync(path, config(round));
    agent.signal('SIGHUP');
    await sleep(ROUND_MS);
    page = await scrape(httpPort);
    await (await fetch(`http://127.0.0.1:${httpPort}/api/v1/sessions`)).arrayBuffer();
    readings.push({ memory: memoryBytes(agent, 'VmRSS'), descriptors: readdirSync(`/proc/${agent.pid}/fd`).length });
    const { memory, descriptors } = readings[round - 1];
    if (round % 12 === 0) console.log(`${round / 12} min: ${mb(memory)}, ${descriptors} descriptors`);
  }

  // The first quarter is warm-up.
  const quarter = (index: number, field: string) => {
    const part = readings.slice((index * readings.length) / 4, ((index + 1) * readings.length) / 4);
    return percentile(
      part.map((reading) => reading[field]),
      0.5,
    );
  };
  const [answered, lost] = ['answered', 'timed_out'].map((name) => metric(page, `pathgauge_probes_${name}_total`));
  const reloads = metric(page, 'pathgauge_config_reloads_total', { result: 'success' });
  console.log(`second quarter: ${mb(quarter(1, 'memory'))}, ${quarter(1, 'descriptors')} descriptors`);
  console.log(`last quarter:   ${mb(quarter(3, 'memory'))}, ${quarter(3, 'descriptors')} descriptors`);
  console.log(`${reloads} reloads; the sessions now running had ${answered} probes answered and ${lost} lost`);
  const flat =
    quarter(3, 'memory') <= ALLOWED_GROWTH * quarter(1, 'memory') &&
    quarter(3, 'descriptors') <= quarter(1, 'descriptors') + ALLOWED_EXTRA_DESCRIPTORS;
  const passed = flat && lost === 0 && reloads === readings.length;
  console.log(passed ? 'passed' : 'FAILED');
  process.exitCode = passed ? 0 : 1;
} finally {
  await scope.close();
}
