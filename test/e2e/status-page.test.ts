import { type Browser, chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Agent } from '../support/agent.js';
import { output } from '../support/child.js';
import { freePorts } from '../support/ports.js';
import { tempFile } from '../support/temp.js';
import { needs, testScope } from '../support/vitest.js';

const runnable = needs({ tools: ['chromium'] });
const MARKUP = '<img src=x onerror="document.title=1"></td><script>é';
let browser: Browser;

beforeAll(async () => {
  if (!runnable) return;
  browser = await chromium.launch({
    executablePath: (await output(['sh', '-c', 'command -v chromium'])).trim(),
    args: [
      ...['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-background-networking'],
      ...['--disable-component-update', '--disable-sync', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
    ],
  });
});
afterAll(() => browser?.close());

/** An agent that probes its own responder, and its page. */
async function open(config: object) {
  const scope = testScope();
  const port = freePorts();
  const agent = await Agent.start(scope, {
    responder: { listen: '127.0.0.1', port },
    defaults: { port, interval: '50ms' },
    ...config,
  });
  const page = await browser.newPage();
  scope.defer(() => page.close());
  const [requests, errors]: string[][] = [[], []];
  page.on('request', (request) => requests.push(request.url()));
  page.on('pageerror', (error) => errors.push(error.message));
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
  const response = await page.goto(agent.url);
  return { agent, page, requests, errors, headers: response!.headers() };
}

const session = (name: string, more = {}) => ({ name, target: '127.0.0.1', ...more });

test('it shows each state with its plot, keeps names as text, and loads nothing from elsewhere', async () => {
  const { agent, page, requests, errors, headers } = await open({
    sessions: [
      session(MARKUP, { labels: { site: '<b>x</b>' } }),
      session('closed', { port: freePorts(), timeout: '100ms' }),
      session('swept', { sweep: 12 }),
    ],
  });
  await page.locator('#states', { hasText: /^2 up1 down$/ }).waitFor();
  const rows = page.locator('tr.session');
  expect(await rows.locator('.name').allTextContents()).toEqual(['closed', MARKUP, 'swept']);
  expect(await rows.nth(0).innerText()).toMatch(/no response.*down.*100%/s);
  expect(await rows.nth(1).innerText()).toMatch(/site=<b>x<\/b>.*up.*\d [µm]s/s);
  expect(await page.locator('main img, main b, main script').count()).toBe(0);
  const drawn = (row: number, layer: string) => rows.nth(row).locator(`path.${layer}`).getAttribute('d');
  expect([await drawn(0, 'band'), await drawn(1, 'loss')]).toEqual(['', '']);
  expect(await drawn(0, 'loss')).toMatch(/^M[\d.]+,48v-48/);
  expect(await drawn(1, 'band')).toMatch(/^M[\d.]+,[\d.]+h5/);
  expect(await page.locator('tr.part').last().innerText()).toBe('and 4 more');
  expect(await page.title()).toBe('(1) pathgauge on 127.0.0.1');

  expect(headers['content-security-policy']).toMatch(/^default-src 'none';/);
  expect(headers['content-security-policy']).not.toContain('unsafe');
  expect(requests.filter((url) => !url.startsWith(agent.url))).toEqual([]);
  expect(errors).toEqual([]);
});

test('it marks its figures as out of date when the agent is gone', async () => {
  const { agent, page } = await open({ sessions: [session('one')] });
  await page.getByText('1 up').waitFor();
  await agent.child.stop();
  await page.locator('#status.stale').waitFor();
  expect(await page.getByRole('alert').innerText()).toContain('out of date');
});

test('it asks for the bearer token, and keeps it out of addresses', async () => {
  const metrics = { bearer_token_file: tempFile(testScope(), 'token', 'sesame\n') };
  const { page, requests } = await open({ metrics, sessions: [session('private')] });
  const enter = async (token: string) => {
    await page.getByLabel('bearer token').fill(token);
    await page.getByRole('button').click();
  };
  await enter('wrong');
  await page.getByText('refused that token').waitFor();
  expect(await page.locator('tr.session').count()).toBe(0);
  await enter('sesame');
  await page.locator('.name', { hasText: 'private' }).waitFor();
  await page.reload();
  await page.locator('.name', { hasText: 'private' }).waitFor();
  expect(requests.join()).not.toContain('sesame');
});

test('of 10,000 sessions it shows 100, and the filter finds any', async () => {
  const sessions = Array.from({ length: 10_000 }, (_, i) => session(`path-${i}`, { interval: '1m' }));
  const { page } = await open({ sessions });
  await page.getByText('first 100 sessions').waitFor();
  expect(await page.locator('tr.session').count()).toBe(100);
  await page.getByRole('searchbox').fill('PATH-9876');
  await page.getByText('first 100 sessions').waitFor({ state: 'hidden' });
  expect(await page.locator('.name').allTextContents()).toEqual(['path-9876']);
});
