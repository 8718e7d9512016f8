import { randomInt } from 'node:crypto';

/**
 * Parameters for `fc.assert`. By default a property runs `quickRuns` times from a fixed seed, so that CI is repeatable.
 * FUZZ_RUNS sets the number of runs and draws a new seed, which a failure prints. FUZZ_SEED repeats that seed.
 */
export function fuzzRuns(quickRuns = 500): { numRuns: number; seed: number } {
  const { FUZZ_RUNS, FUZZ_SEED } = process.env;
  const numRuns = FUZZ_RUNS ? Number(FUZZ_RUNS) : quickRuns;
  if (!Number.isInteger(numRuns) || numRuns < 1) throw new Error('FUZZ_RUNS must be a whole number above 0');
  if (FUZZ_SEED) return { numRuns, seed: Number(FUZZ_SEED) };
  return { numRuns, seed: FUZZ_RUNS ? randomInt(2 ** 31) : 6374 };
}
