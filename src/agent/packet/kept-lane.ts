import { MAX_LEAVES } from '../../config/options.js';
import { describeErrno } from '../../errno.js';
import { messageOf } from '../../errors.js';
import type { Outcome } from '../../measure/outcome.js';
import { Path, type PathState } from '../../measure/path.js';
import type { SessionFailure } from '../../measure/querier.js';
import type { Host } from '../host.js';
import type { LaneSpec } from '../lane-plan.js';
import { Lane, type LaneObserver } from '../lane.js';
import type { Task } from '../scheduler.js';
import type { OutcomeFeed } from './outcome-feed.js';

export interface Keeper {
  host: Host;
  feed: OutcomeFeed;
  leafFound(laneId: number, address: string): void;
  laneFailed(laneId: number, cause: string): void;
}

const FIRST_BACKOFF_MS = 1000;
/** A refusal costs the responder something, while a local fault is cheap to try again. */
const MAX_BACKOFF_MS = { refused: 30_000, local: 4000 };
/** Starts are spread over an interval, but a long interval does not keep the first result waiting. */
const MAX_SPREAD_MS = 10_000;

/** A lane of the agent, which is started again whenever it fails. Its paths and their totals live on. */
export class KeptLane implements LaneObserver {
  lane: Lane | undefined;
  private readonly paths: Path[];
  private readonly reported: PathState[] = [];
  private retry: Task | undefined;
  private backoffMs = FIRST_BACKOFF_MS;
  /** Tells an opening that has been overtaken. */
  private generation = 0;

  constructor(
    private readonly keeper: Keeper,
    private readonly id: number,
    private spec: LaneSpec,
    /** When in its interval it sends, from 0 to 1. */
    private readonly phase: number,
  ) {
    this.paths = (spec.settings.leaves ?? [undefined]).map((leaf, index) => new Path(index, leaf));
  }

  async start(spec = this.spec): Promise<void> {
    const { host } = this.keeper;
    this.stop();
    this.spec = spec;
    const { generation } = this;
    try {
      const lane = await Lane.open(host, spec, this.paths, this);
      if (generation !== this.generation) return lane.close();
      this.lane = lane;
      const spreadMs = Math.min(spec.settings.intervalMs, MAX_SPREAD_MS);
      const rounds = Math.ceil(host.engine.clock.read().monotonicMs / spreadMs - this.phase);
      // Lanes that send in the same millisecond share a wake-up.
      lane.start(Math.ceil((rounds + this.phase) * spreadMs));
    } catch (error) {
      if (generation === this.generation) this.fail(messageOf(error), MAX_BACKOFF_MS.local);
    }
  }

  stop(): void {
    this.generation++;
    this.lane?.close();
    if (this.retry) this.keeper.host.scheduler.cancel(this.retry);
    this.lane = this.retry = undefined;
  }

  settled(path: Path, outcome: Outcome): void {
    const changed = path.state !== this.reported[path.id];
    this.reported[path.id] = path.state;
    this.keeper.feed.add(this.id, path, outcome, changed);
    if (outcome.kind === 'sample') this.backoffMs = FIRST_BACKOFF_MS;
    // The interface or the address that the socket is bound to may be gone, or have been made anew.
    if (outcome.kind === 'send_error' && path.state === 'errored' && this.isTiedToLink && !this.retry) {
      this.fail(`cannot send: ${describeErrno(outcome.code)}`, MAX_BACKOFF_MS.local);
    }
  }

  newLeaf(address: string): Path | undefined {
    if (this.paths.length >= MAX_LEAVES) return undefined;
    const path = new Path(this.paths.length, address);
    this.paths.push(path);
    this.keeper.leafFound(this.id, address);
    return path;
  }

  repaced({ querier: { pace } }: Lane): void {
    const { address, settings } = this.spec;
    if (pace.slowed || pace.intervalMs === settings.intervalMs) return;
    this.keeper.host.log('warn', 'the responder wants a longer interval', {
      target: address,
      interval_ms: pace.intervalMs,
    });
  }

  ended(_lane: Lane, failure: SessionFailure | undefined): void {
    this.lane = undefined;
    this.fail(`the session was ended by ${failure?.reason}`, MAX_BACKOFF_MS.refused);
  }

  private get isTiedToLink(): boolean {
    const { address, settings } = this.spec;
    return (
      settings.encap !== 'udp' ||
      settings.interface !== undefined ||
      settings.source !== undefined ||
      address.includes('%')
    );
  }

  private fail(cause: string, maxBackoffMs: number): void {
    const { host, feed } = this.keeper;
    for (const path of this.paths) this.reported[path.id] = path.state = 'errored';
    feed.flush();
    this.keeper.laneFailed(this.id, cause);
    this.retry ??= host.scheduler.after(Math.min(this.backoffMs, maxBackoffMs), () => void this.start());
    this.backoffMs = Math.min(2 * this.backoffMs, maxBackoffMs);
  }
}
