// Inventories in the format of Prometheus' file_sd.
import { readdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readTextFile } from './files.js';
import { convert, listOf, mapping, namedItems, type Reading, value } from './schema.js';
import { LABEL_NAME, labelValue, MAX_LABELS, RESERVED_LABELS } from './session.js';
import { host, splitHostPort, type ValueType } from './values.js';
import { attempt, MAX_FILE_BYTES, type Problems, YamlFile } from './yaml-file.js';

export interface ListedTarget {
  target: string;
  labels: Record<string, string>;
}

const MAX_ENTRIES = 100_000;

/** The port in an inventory is some exporter's, so it is left out. */
const listedHost: ValueType<string> = {
  expected: `${host.expected}, with or without a port`,
  parse: (given, context) => host.parse(splitHostPort(given)?.[0] ?? given, context),
};

/** The inventory is not ours to change, so a label that we use ourselves is renamed, as Prometheus would do. */
const listedLabels = convert(namedItems(value(labelValue)), (given, refuse) => {
  const kept = Object.entries(given).filter(([name]) => !name.startsWith('__'));
  for (const [name] of kept)
    if (!LABEL_NAME.test(name)) refuse(name, 'expected a label name of up to 64 letters, digits and _');
  if (kept.length > MAX_LABELS) refuse([], `has ${kept.length} labels, and the limit is ${MAX_LABELS}`);
  return Object.fromEntries(
    kept.map(([name, text]) => [RESERVED_LABELS.includes(name) ? `exported_${name}` : name, text]),
  );
});

const listSchema = listOf(
  mapping({ targets: listOf(value(listedHost), MAX_ENTRIES), labels: listedLabels }),
  MAX_ENTRIES,
);

/** As in Prometheus, the last part of a path may have `*` in it, and may then match nothing. */
export function matchingFiles(pattern: string): string[] {
  if (!basename(pattern).includes('*')) return [pattern];
  const name = new RegExp(
    `^${basename(pattern)
      .split(/\*+/)
      .map((part) => part.replace(/\W/g, '\\$&'))
      .join('.*')}$`,
  );
  try {
    return readdirSync(dirname(pattern))
      .filter((file) => name.test(file))
      .sort()
      .map((file) => join(dirname(pattern), file));
  } catch {
    return [];
  }
}

/** Text that changes whenever one of the files does. */
export function fingerprintOf(patterns: readonly string[]): string {
  return JSON.stringify(
    patterns.flatMap(matchingFiles).map((file) => {
      try {
        const { ino, size, ctimeMs } = statSync(file);
        return [file, ino, size, ctimeMs];
      } catch {
        return [file];
      }
    }),
  );
}

export function readTargetList(path: string, reading: Reading, problems: Problems): ListedTarget[] {
  const file = attempt(problems, () => new YamlFile(path, readTextFile(path, MAX_FILE_BYTES)));
  const groups =
    file && reading.check(listSchema, file.data, (at, message) => problems.add(file.describe(at, message)));
  return (groups ?? []).flatMap(({ targets, labels }) => targets.map((target) => ({ target, labels })));
}
