import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { decodeMessage, encodeMessage } from '../../src/index.js';
import { metric, scrape } from '../support/metrics.js';
import { HAS_ADDON, pathgauge, serve } from '../support/pathgauge.js';
import { freePort, freePorts } from '../support/ports.js';
import { tempDir, tempFile } from '../support/temp.js';
import { testScope } from '../support/vitest.js';
import { waitUntil } from '../support/wait.js';

/** Sends one loss query from a new port of `source`, and returns the responder's receive counter. */
async function receivedBefore(source, port, number) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, source), 'listening');
  socket.send(
    encodeMessage({ channel: 'ilm', sessionId: 7, timestamps: [BigInt(number + 1)], counters: [BigInt(number)] }),
    port + 1,
    '127.0.0.1',
  );
  const [response] = await once(socket, 'message');
  socket.close();
  return Number(decodeMessage('ilm', response).counters[3]);
}

function socketsOn(port) {
  return (
    readFileSync('/proc/net/udp', 'utf8').split(`0100007F:${port.toString(16).toUpperCase().padStart(4, '0')} `)
      .length - 1
  );
}

/** Makes one responder thread throw each time that `strike` is called. */
function saboteur(scope) {
  const order = join(tempDir(scope), 'order');
  const script = `import { isMainThread } from 'node:worker_threads'; import { unlinkSync } from 'node:fs';
    if (!isMainThread) setInterval(() => { try { unlinkSync(${JSON.stringify(order)}); } catch { return; } throw new Error('sabotage'); }, 20);`;
  return {
    env: { NODE_OPTIONS: `--import ${pathToFileURL(tempFile(scope, 'sabotage.mjs', script))}` },
    strike: () => writeFileSync(order, ''),
  };
}

describe.runIf(HAS_ADDON)('a responder with several workers', () => {
  test('keeps each source on one thread whatever its port, and adds up their counts', async () => {
    const [port, httpPort] = [freePorts(), freePort()];
    // Each of the three threads has room for four sessions, so one thread could not take all six sources.
    await serve(
      testScope(),
      `respond --listen 127.0.0.1 --port ${port} --workers 3 --max-sessions 12 --metrics 127.0.0.1:${httpPort}`,
    );
    for (let host = 1; host <= 6; host++) {
      for (let number = 0; number < 10; number++)
        expect(await receivedBefore(`127.0.0.${host}`, port, number)).toBe(number);
    }
    const counted = async () => metric(await scrape(httpPort), 'pathgauge_responder_queries_total') === 60;
    expect(await waitUntil('the counts of all threads', counted)).toBe(true);
  });

  test('does not share its ports with another responder', async () => {
    const command = `respond --listen 127.0.0.1 --port ${freePorts()} --workers 2`;
    await serve(testScope(), command);
    const second = await pathgauge(command);
    expect([second.code, second.stderr]).toEqual([3, expect.stringContaining('in use')]);
  });

  test('replaces a thread that dies, and ends if they keep dying', async () => {
    const scope = testScope();
    const port = freePorts();
    const { env, strike } = saboteur(scope);
    const responder = await serve(scope, `respond --listen 127.0.0.1 --port ${port} --workers 2`, { env });
    for (let death = 1; death <= 3; death++) {
      strike();
      await waitUntil('the log line', () => responder.stderr.split('is being replaced').length > death);
      await waitUntil('its replacement', () => socketsOn(port + 4) === 2);
      for (let host = 1; host <= 4; host++) expect(await receivedBefore(`127.0.${death}.${host}`, port, 0)).toBe(0);
    }
    strike();
    await responder.finished();
    expect([responder.code === 0, responder.stderr]).toEqual([
      false,
      expect.stringContaining('responder threads keep dying: sabotage'),
    ]);
  });
});
