// A link with added delay, made with VDE's wirefilter because not every kernel has netem.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Lab, Namespace } from './lab.js';
import { tempDir } from './temp.js';
import { waitUntil } from './wait.js';

export const DELAY_TOOLS = ['vde_switch', 'wirefilter'];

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
  for (const side of [0, 1]) {
    await wire.ip(
      `tuntap add tap${side} mode tap`,
      `link add bridge${side} up type bridge mcast_snooping 0`,
      `link set tap${side} master bridge${side} up`,
      `link set veth${side} master bridge${side}`,
    );
  }

  // Both programs take commands on stdin. Their priority keeps a busy machine from adding delay of its own.
  const urgent = { wrapper: 'nice -n -15' };
  const hub = join(tempDir(lab), 'hub');
  wire.start(['vde_switch', '--hub', '--tap', 'tap0', '--sock', hub], urgent);
  await waitUntil('the VDE hub', () => existsSync(join(hub, 'ctl')));
  const filter = wire.start(['wirefilter', '-v', `${hub}:tap://tap1`, '-d', delayMs], urgent);
  await waitUntil('wirefilter', async () => (await wire.ip('link show tap1')).includes('LOWER_UP'));

  const successes = () => filter.stdout.split('1000 Success').length;
  return {
    async setDelay(newDelayMs) {
      const before = successes();
      filter.process.stdin.write(`delay ${newDelayMs}\n`);
      await waitUntil('wirefilter to change its delay', () => successes() > before);
    },
  };
}
