import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { atExit, type Scope } from './scope.js';
import { PATIENCE_MS, waitUntil } from './wait.js';

/** An array, or one string that is split at spaces. No shell is involved. */
export type Args = string | readonly (string | number)[];

export function words(args: Args): string[] {
  return typeof args === 'string' ? args.split(/\s+/).filter(Boolean) : args.map(String);
}

export interface ChildOptions {
  /** The name of a network namespace. */
  namespace?: string;
  /** A command to run this one under, such as `setpriv --reuid 65534`. */
  wrapper?: Args;
  env?: Record<string, string | undefined>;
  cwd?: string;
  /** Written to stdin, which is then closed. */
  input?: string | Uint8Array;
}

/** A process and all that it has written so far. */
export class Child {
  readonly process: ChildProcessWithoutNullStreams;
  readonly command: string;
  stdout = '';
  stderr = '';
  /** The exit code: undefined while it runs, and null if a signal killed it. */
  code: number | null | undefined;
  private readonly closed: Promise<void>;

  constructor(args: Args, { namespace, wrapper = [], env, cwd, input }: ChildOptions = {}) {
    // `ip netns exec` replaces itself with the command, so the pid is the command's own.
    const [file, ...rest] = [
      ...(namespace ? ['ip', 'netns', 'exec', namespace] : []),
      ...words(wrapper),
      ...words(args),
    ];
    this.command = [file, ...rest].join(' ');
    this.process = spawn(file, rest, { cwd, env: { ...process.env, ...env } });
    this.process.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    this.process.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.process.on('error', (error) => (this.stderr += error.message));
    this.process.stdin.on('error', () => {}); // It need not read its input.
    if (input !== undefined) this.process.stdin.end(input);
    const forget = atExit(() => this.signal('SIGKILL'));
    this.closed = new Promise((resolve) =>
      this.process.on('close', (code) => {
        this.code = code;
        forget();
        resolve();
      }),
    );
  }

  get pid(): number {
    return this.process.pid!;
  }

  get running(): boolean {
    return this.code === undefined;
  }

  /** Each complete line of stdout, parsed as JSON. */
  get json() {
    return this.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  }

  /** The summary line of `probe --json`. */
  get summary() {
    const summary = this.json.findLast((line) => line.type === 'summary');
    if (!summary) throw this.failure('wrote no summary');
    return summary;
  }

  signal(name: NodeJS.Signals): void {
    this.process.kill(name);
  }

  /** Waits until stdout or stderr matches, and fails at once if the process ends first. */
  async waitFor(pattern: RegExp, timeoutMs = PATIENCE_MS): Promise<RegExpMatchArray> {
    const find = () => this.stderr.match(pattern) ?? this.stdout.match(pattern);
    await waitUntil(String(pattern), () => find() ?? !this.running, timeoutMs).catch(() => {});
    const match = find();
    if (!match) throw this.failure(`did not write ${pattern}`);
    return match;
  }

  /** Waits for the end. A process that overstays is killed, and that is an error. */
  async finished(timeoutMs = 3 * PATIENCE_MS): Promise<this> {
    let overdue = false;
    const timer = setTimeout(() => {
      overdue = true;
      this.signal('SIGKILL');
      // Its own children may hold the pipes open.
      this.process.stdout.destroy();
      this.process.stderr.destroy();
    }, timeoutMs);
    await this.closed;
    clearTimeout(timer);
    if (overdue) throw this.failure(`did not end within ${timeoutMs} ms`);
    return this;
  }

  stop(name: NodeJS.Signals = 'SIGTERM'): Promise<this> {
    this.signal(name);
    this.signal('SIGCONT');
    return this.finished(PATIENCE_MS);
  }

  failure(what: string): Error {
    const output = `${this.stdout.slice(-2000)}${this.stderr.slice(-4000)}`;
    return new Error(`${this.command} ${what} (exit code: ${this.code})\n${output}`);
  }
}

/** Starts a process that is stopped with the scope. */
export function start(scope: Scope, args: Args, options?: ChildOptions): Child {
  const child = new Child(args, options);
  scope.defer(() => child.stop());
  return child;
}

/** Runs to the end, whatever the exit code. */
export function run(args: Args, options?: ChildOptions): Promise<Child> {
  return new Child(args, { input: '', ...options }).finished();
}

/** Runs to the end and returns stdout. Any exit code but 0 is an error. */
export async function output(args: Args, options?: ChildOptions): Promise<string> {
  const child = await run(args, options);
  if (child.code !== 0) throw child.failure('failed');
  return child.stdout;
}
