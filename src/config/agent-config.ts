// The agent's configuration file.
import { dirname, resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../errors.js';
import { responderConflicts } from './conflicts.js';
import { filePath, fileText, readTextFile } from './files.js';
import {
  collectorOptions,
  hostOptions,
  type HostSettings,
  logOptions,
  responderOptions,
  viewOptions,
} from './options.js';
import { pcepSchema } from './pcep.js';
import {
  convert,
  listOf,
  mapping,
  namedItems,
  optional,
  Reading,
  section,
  settingsOf,
  shapeOf,
  value,
  withDefaults,
  type z,
} from './schema.js';
import { anything, commonShape, moduleSchema, type SessionConfig, sessionSchema } from './session.js';
import { fingerprintOf, matchingFiles, readTargetList } from './target-list.js';
import { checkTe } from './te-conflicts.js';
import { teShape } from './te.js';
import { duration, integer, list, listenEndpoint, prefix, text } from './values.js';
import { isMapping, type KeyPath, MAX_FILE_BYTES, Problems, YamlFile } from './yaml-file.js';

/** Flows, segment lists and leaves each count as a path. */
export const MAX_PATHS = 100_000;
export const DEFAULT_LISTEN = '127.0.0.1:10374';

const tlsSchema = convert(
  mapping({ cert_file: value(fileText), key_file: value(fileText) }),
  ({ cert_file: cert, key_file: key }, refuse) => {
    try {
      createSecureContext({ cert, key });
    } catch (error) {
      refuse([], `expected a PEM certificate and its key, but: ${messageOf(error)}`);
    }
    return { cert, key };
  },
);

const metricsSchema = convert(
  mapping({
    listen: value(listenEndpoint, DEFAULT_LISTEN),
    tls: section(tlsSchema),
    bearer_token_file: optional(fileText),
    ...shapeOf(viewOptions),
  }),
  (parsed, refuse) => {
    const token = parsed.bearer_token_file?.trim();
    if (token !== undefined && !/^[!-~]{1,4096}$/.test(token))
      refuse('bearer_token_file', 'expected one line of up to 4096 ASCII characters with no spaces');
    return { http: { listen: parsed.listen, tls: parsed.tls, token }, view: settingsOf(viewOptions, parsed) };
  },
);

const responderSchema = convert(mapping(shapeOf(responderOptions)), (parsed, refuse) => {
  const settings = settingsOf(responderOptions, parsed);
  for (const { key, message } of responderConflicts(settings)) refuse(key, message);
  return settings;
});

const topShape = {
  ...shapeOf(hostOptions),
  log: convert(mapping(shapeOf(logOptions)), (parsed) => settingsOf(logOptions, parsed)),
  metrics: metricsSchema,
  responder: section(responderSchema),
  collector: section(convert(mapping(shapeOf(collectorOptions)), (parsed) => settingsOf(collectorOptions, parsed))),
  probe: section(
    mapping({
      allow: value(list(prefix)),
      max_concurrent: value(integer(1, 256), '8'),
      modules: namedItems(moduleSchema),
    }),
  ),
  resolve_interval: value(duration('1s', '1d'), '60s'),
  target_list_interval: value(duration('1s', '1d'), '30s'),
  defaults: anything,
  sessions: listOf(anything, MAX_PATHS),
  target_lists: listOf(anything, 256),
  pcep: pcepSchema,
  ...teShape,
};
const topSchema = mapping(topShape);
const defaultsSchema = mapping(commonShape);
const targetListSchema = mapping({ files: value(list(filePath, 256)), name_prefix: optional(text), ...commonShape });

/** Keys with no other home keep the names that they have in the file. Durations are in milliseconds. */
export type AgentConfig = Omit<z.output<typeof topSchema>, 'defaults' | 'sessions' | 'target_lists'> & {
  host: HostSettings;
  sessions: SessionConfig[];
  /** The patterns of the target lists, and their state when they were read. */
  lists: { patterns: string[]; fingerprint: string };
};

export function pathCount({ routes, settings }: SessionConfig): number {
  return routes.length * (settings.sweep ?? settings.leaves?.length ?? 1);
}

/** Reads the sessions one by one, so that a fault in one does not hide those in the next. */
class SessionReader {
  readonly sessions = new Map<string, SessionConfig>();
  readonly patterns: string[] = [];
  private readonly defaults: unknown;
  private readonly placesWithTe = new Map<string, KeyPath>();
  private paths = 0;

  constructor(
    private readonly file: YamlFile,
    private readonly reading: Reading,
    private readonly problems: Problems,
    defaults: unknown,
  ) {
    // Defaults need not be whole in themselves, so they are checked alone only where no session would check them.
    this.defaults = isMapping(defaults) ? defaults : undefined;
    if (defaults && !this.defaults) this.checkDefaults(defaults);
  }

  checkDefaults(defaults: unknown): void {
    this.reading.check(defaultsSchema, defaults, this.complainAt(['defaults']));
  }

  readSession(entry: unknown, at: KeyPath): void {
    const session = this.reading.check(sessionSchema, withDefaults(this.defaults, entry), this.complainAt(at));
    if (session && this.sessions.has(session.name))
      this.complainAt(at)(['name'], `another session is already named ${session.name}; give each its own name`);
    else if (session) this.add(session, at);
  }

  readList(entry: unknown, at: KeyPath): void {
    const merged = withDefaults(this.defaults, entry);
    const parsed = this.reading.check(targetListSchema, merged, this.complainAt(at));
    if (!parsed || !isMapping(merged)) return;
    this.patterns.push(...parsed.files);
    const common = Object.fromEntries(Object.entries(merged).filter(([key]) => key in commonShape));
    const targets = parsed.files
      .flatMap(matchingFiles)
      .flatMap((path) => readTargetList(path, this.reading, this.problems));
    for (const { target, labels } of targets) {
      // An inventory lists a host once for each of its exporters. A session written out in full comes first, too.
      const name = (parsed.name_prefix ?? '') + target;
      if (this.sessions.has(name) || this.paths > MAX_PATHS) continue;
      const session = this.reading.check(sessionSchema, { ...common, name, target }, this.complainAt(at));
      if (session) this.add({ ...session, labels: { ...session.labels, ...labels }, skipSelf: true }, at);
    }
  }

  /** The faults that span several keys or sessions. */
  checkTe(hasFrr: boolean): void {
    checkTe([...this.sessions.values()], hasFrr, (name, path, message) =>
      this.complainAt(this.placesWithTe.get(name) ?? [])(path, message),
    );
  }

  private add(session: SessionConfig, at: KeyPath): void {
    this.sessions.set(session.name, session);
    if (session.te) this.placesWithTe.set(session.name, at);
    const before = this.paths;
    this.paths += pathCount(session);
    if (before <= MAX_PATHS && this.paths > MAX_PATHS)
      this.complainAt(at)([], `this makes more than the limit of ${MAX_PATHS} measured paths`);
  }

  /** A key that the entry inherited is reported where it is written. */
  private complainAt(at: KeyPath): (path: KeyPath, message: string) => void {
    const { file } = this;
    return (path, message) => {
      const inherited =
        path.length > 0 && !file.locate([...at, ...path]).exact && file.locate(['defaults', ...path]).exact;
      this.problems.add(file.describe([...(inherited ? ['defaults'] : at), ...path], message));
    };
  }
}

/**
 * `engine` and `tai_offset` are flags of `respond` and `probe`, so they may stand under `responder` and `defaults`,
 * though they hold for the whole process. Keys that start with `x-` are a place for anchors.
 */
function normalise(file: YamlFile, problems: Problems): unknown {
  if (!isMapping(file.data)) return file.data;
  const data = Object.fromEntries(Object.entries(file.data).filter(([key]) => !key.startsWith('x-')));
  for (const name of ['responder', 'defaults']) {
    if (!isMapping(data[name])) continue;
    const rest = (data[name] = { ...data[name] });
    for (const { key } of Object.values(hostOptions)) {
      if (!(key in rest)) continue;
      if ((data[key] ??= rest[key]) !== rest[key])
        problems.add(
          file.describe([name, key], `must agree with the other ${key}, since it holds for the whole agent`),
        );
      delete rest[key];
    }
  }
  return data;
}

export function readConfigText(path: string): string {
  return readTextFile(path, MAX_FILE_BYTES);
}

/** Throws a UsageError with a line for every fault in the file and in the files that it names. */
export function parseConfig(path: string, source: string): AgentConfig {
  const file = new YamlFile(path, source);
  const reading = new Reading(dirname(resolve(path)));
  const problems = new Problems();
  const data = normalise(file, problems);
  const top = reading.check(topSchema, data, (at, message) => problems.add(file.describe(at, message)));
  const raw = isMapping(data) ? data : {};
  const entries = (key: string): unknown[] => (Array.isArray(raw[key]) && raw[key].length <= MAX_PATHS ? raw[key] : []);

  const reader = new SessionReader(file, reading, problems, raw.defaults);
  entries('sessions').forEach((entry, index) => reader.readSession(entry, ['sessions', index]));
  entries('target_lists').forEach((entry, index) => reader.readList(entry, ['target_lists', index]));
  if (entries('sessions').length + entries('target_lists').length === 0) reader.checkDefaults(raw.defaults);
  if (
    top?.responder &&
    top.collector &&
    Math.abs(top.responder.port - top.collector.port) < 5 &&
    !(top.responder.listen && top.collector.listen)
  ) {
    problems.add(
      file.describe(
        ['collector', 'port'],
        `its five ports overlap those of responder.port; use for instance ${top.responder.port + 10}`,
      ),
    );
  }
  reader.checkTe(top?.frr !== undefined);
  problems.raise();

  const parsed = { ...(top as z.output<typeof topSchema>), defaults: undefined, target_lists: undefined };
  const lists = { patterns: reader.patterns, fingerprint: fingerprintOf(reader.patterns) };
  return { ...parsed, host: settingsOf(hostOptions, parsed), sessions: [...reader.sessions.values()], lists };
}
