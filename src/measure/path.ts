import type { Outcome } from './outcome.js';
import { Tally } from './tally.js';

export const PATH_STATES = ['starting', 'up', 'down', 'errored'] as const;
export type PathState = (typeof PATH_STATES)[number];

/** One stream of results: a session, or one flow, segment list or leaf of it. It outlives restarts of the session. */
export class Path {
  readonly tally = new Tally();
  state: PathState = 'starting';
  /** Probes missed in a row, with none sent later answered. */
  private misses = 0;
  private topAnsweredSeq = -1;

  constructor(
    /** The owner's handle for it. */
    readonly id: number,
    /** The address of the leaf, on a multipoint path. */
    readonly leaf?: string,
  ) {}

  /** A new session numbers its probes from 0 again. */
  restart(): void {
    this.topAnsweredSeq = -1;
  }

  /** Liveness: up with any response, down after missed probes, and errored if the fault is not the path's. */
  observe({ kind, seq }: Outcome, missesForDown: number): void {
    if (kind === 'timeout' || kind === 'send_error') {
      if (seq > this.topAnsweredSeq && ++this.misses >= missesForDown)
        this.state = kind === 'timeout' ? 'down' : 'errored';
    } else if (kind === 'error') {
      this.state = 'errored';
    } else if (seq > this.topAnsweredSeq) {
      this.topAnsweredSeq = seq;
      this.misses = 0;
      this.state = 'up';
    }
  }
}
