// `npm start`: a real responder and querier on loopback. With arguments, it runs pathgauge with those instead.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const LAUNCHER = join(import.meta.dirname, '../bin/pathgauge.js');

async function run(args) {
  const [code] = await once(spawn(process.execPath, [LAUNCHER, ...args], { stdio: 'inherit' }), 'exit');
  return code ?? 1;
}

/** Uses a port of its own, so that it works beside an installed agent. */
async function startResponder() {
  for (let attempt = 0; attempt < 5; attempt++) {
    const port = String(randomInt(20_000, 30_000));
    const args = ['respond', '--listen', '127.0.0.1', '--port', port];
    const child = spawn(process.execPath, [LAUNCHER, ...args], { stdio: ['ignore', 'inherit', 'pipe'] });
    console.log(`$ pathgauge ${args.join(' ')} &`);
    for await (const line of createInterface(child.stderr)) {
      console.error(line);
      if (line.includes('responder ready')) return { child, port };
    }
  }
  process.exit(3);
}

if (process.argv.length > 2) process.exit(await run(process.argv.slice(2)));

const { child, port } = await startResponder();
const args = ['probe', '127.0.0.1', '--port', port, '-c', '10', '-i', '100ms'];
console.log(`$ pathgauge ${args.join(' ')}`);
process.exitCode = await run(args);
child.kill();
