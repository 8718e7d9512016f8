import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { codeOf, UsageError } from '../errors.js';

const RESOLVE_TIMEOUT_MS = 10_000;

/** Every address of a target, in the system's order of preference. */
export async function resolveTarget(target: string, family: 4 | 6 | undefined): Promise<string[]> {
  if (isIP(target.split('%')[0])) return [target];
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error()), RESOLVE_TIMEOUT_MS);
  });
  try {
    const found = await Promise.race([lookup(target, { family: family ?? 0, all: true }), timeout]);
    return found.map(({ address }) => address);
  } catch (error) {
    const cause =
      codeOf(error) === 'ENOTFOUND'
        ? `it has no ${family ? `IPv${family} ` : ''}address`
        : 'the resolver did not answer';
    throw new UsageError(`cannot resolve ${target}: ${cause}`);
  } finally {
    clearTimeout(timer);
  }
}
