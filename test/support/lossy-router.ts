import type { Namespace } from './lab.js';

/** With this many probes, the first and the last are answered, so that every loss has a direction. */
export const LOSSY_PROBES = 200;

/** Drops one query in 10 and one response in 7, in counters that start from 0. */
export function dropBothWays(router: Namespace): Promise<void> {
  return router.nft(`flush ruleset
    table inet lab {
      counter forward_drops {}
      counter reverse_drops {}
      chain transit {
        type filter hook forward priority 0
        iifname r0 meta l4proto udp numgen inc mod 10 == 4 counter name forward_drops drop
        iifname r1 meta l4proto udp numgen inc mod 7 == 3 counter name reverse_drops drop
      }
    }`);
}
