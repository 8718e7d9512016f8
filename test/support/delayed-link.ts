// A link with added delay. Not every kernel has netem, and VDE's wirefilter adds up to a millisecond of its own.
import { join } from 'node:path';
import { compile } from './compile.js';
import type { Lab, Namespace } from './lab.js';
import { waitUntil } from './wait.js';

export const DELAY_TOOLS = ['cc'];

export interface DelayedLink {
  /** Sets the delay of each direction. Frames already on the way keep theirs. */
  setDelay(delayMs: number): Promise<void>;
}

/** Like `Lab.link`, with `delayMs` added each way. */
export async function delayedLink(
  lab: Lab,
  left: Namespace,
  leftDevice: string,
  right: Namespace,
  rightDevice: string,
  delayMs: number,
): Promise<DelayedLink> {
  const wire = await lab.namespace(`wire-${leftDevice}-${rightDevice}`);
  await wire.sysctl('net.ipv6.conf.default.disable_ipv6=1');
  await lab.link(left, leftDevice, wire, 'veth0');
  await lab.link(right, rightDevice, wire, 'veth1');

  // Its priority keeps a busy machine from adding delay of its own.
  const program = await compile(lab, join(import.meta.dirname, 'delay-line.c'));
  const line = wire.start([program, 'veth0', 'veth1'], { wrapper: 'nice -n -15' });
  async function setDelay(newDelayMs: number): Promise<void> {
    const before = line.stdout.length;
    line.process.stdin.write(`${newDelayMs}\n`);
    await waitUntil('the link to change its delay', () => line.stdout.length > before);
  }
  await setDelay(delayMs);
  return { setDelay };
}
