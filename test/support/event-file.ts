import { readFileSync } from 'node:fs';
import type { Scope } from './scope.js';
import { tempFile } from './temp.js';
import { waitUntil } from './wait.js';

/** An `events.command` that appends each event to a file, and ways to read them. */
export function eventFile(scope: Scope) {
  // A shell would make something else of this name.
  const path = tempFile(scope, 'events $HOME; a.json', '');
  const all = (wanted: Record<string, unknown> = {}) =>
    readFileSync(path, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter((event) => Object.entries(wanted).every(([key, value]) => event[key] === value));
  const first = (wanted: Record<string, unknown>) => waitUntil(JSON.stringify(wanted), () => all(wanted)[0]);
  return { command: ['tee', '-a', path], all, first };
}
