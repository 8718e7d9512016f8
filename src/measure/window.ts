import { DELAY_KINDS, type Outcome } from './outcome.js';

/** The window moves in this many steps. */
export const WINDOW_STEPS = 6;
const SLICES = WINDOW_STEPS + 1;

const Field = { Step: 0, WeightMs: 1, LostMs: 2, Samples: 3, Pairs: 4, Delays: 5 } as const;
const Stat = { Min: 0, Max: 1, Sum: 2, Ipdv: 3, Count: 4 } as const;
const SLICE = Field.Delays + DELAY_KINDS.length * Stat.Count;
/** After the slices: the last sample's sequence number and delays. */
const LAST = SLICES * SLICE;

/** One delay over a window, in nanoseconds. NaN where there was no sample. */
export class WindowDelay {
  min = NaN;
  mean = NaN;
  max = NaN;
  ipdv = NaN;

  get pdv(): number {
    return this.mean - this.min;
  }
}

export class WindowTotals {
  /** Each probe is weighted by the time that it stands for, so slowing down does not shrink an outage. */
  lossRatio = NaN;
  readonly twoWayNs = new WindowDelay();
  readonly roundTripNs = new WindowDelay();
  readonly forwardNs = new WindowDelay();
  readonly reverseNs = new WindowDelay();
}

/** Loss and delay over the recent past, in memory that does not depend on the rate of probes. */
export class Window {
  private readonly data = new Float64Array(LAST + 1 + DELAY_KINDS.length);
  readonly stepMs: number;

  constructor(readonly lengthMs: number) {
    this.stepMs = lengthMs / WINDOW_STEPS;
    for (let at = 0; at <= LAST; at += SLICE) this.data[at] = -Infinity;
  }

  stepAt(nowMs: number): number {
    return Math.floor(nowMs / this.stepMs);
  }

  add(outcome: Outcome, nowMs: number): void {
    if (outcome.kind === 'send_error' || outcome.kind === 'sent') return;
    const { data } = this;
    const step = this.stepAt(nowMs);
    const at = (step % SLICES) * SLICE;
    if (data[at + Field.Step] !== step) data.fill(0, at, at + SLICE)[at + Field.Step] = step;
    data[at + Field.WeightMs] += outcome.weightMs;
    if (outcome.kind === 'timeout') data[at + Field.LostMs] += outcome.weightMs;
    if (outcome.kind !== 'sample') return;

    const first = data[at + Field.Samples]++ === 0;
    const consecutive = Math.abs(outcome.seq - data[LAST]) === 1;
    if (consecutive) data[at + Field.Pairs]++;
    data[LAST] = outcome.seq;
    const last = LAST + 1;
    const stats = at + Field.Delays;
    this.addDelay(stats, last, outcome.twoWayNs, first, consecutive);
    this.addDelay(stats + Stat.Count, last + 1, outcome.roundTripNs, first, consecutive);
    this.addDelay(stats + 2 * Stat.Count, last + 2, outcome.forwardNs, first, consecutive);
    this.addDelay(stats + 3 * Stat.Count, last + 3, outcome.reverseNs, first, consecutive);
  }

  /** The whole window that ends now: between one length, and one length and a step. */
  totals(nowMs: number, into: WindowTotals): WindowTotals {
    const step = this.stepAt(nowMs);
    return this.totalsOfSteps(step - WINDOW_STEPS, step, into);
  }

  totalsOfSteps(firstStep: number, lastStep: number, into: WindowTotals): WindowTotals {
    const { data } = this;
    const slices: number[] = [];
    for (let at = 0; at < LAST; at += SLICE)
      if (data[at + Field.Step] >= firstStep && data[at + Field.Step] <= lastStep) slices.push(at);
    const samples = this.sum(slices, Field.Samples);
    const pairs = this.sum(slices, Field.Pairs);
    into.lossRatio = this.sum(slices, Field.LostMs) / this.sum(slices, Field.WeightMs);
    DELAY_KINDS.forEach((kind, index) => {
      const stats = Field.Delays + index * Stat.Count;
      const delay = into[kind];
      delay.min = samples === 0 ? NaN : Infinity;
      delay.max = -delay.min;
      for (const at of slices) {
        if (data[at + Field.Samples] === 0) continue;
        delay.min = Math.min(delay.min, data[at + stats + Stat.Min]);
        delay.max = Math.max(delay.max, data[at + stats + Stat.Max]);
      }
      delay.mean = this.sum(slices, stats + Stat.Sum) / samples;
      delay.ipdv = this.sum(slices, stats + Stat.Ipdv) / pairs;
    });
    return into;
  }

  private sum(slices: number[], field: number): number {
    let total = 0;
    for (const at of slices) total += this.data[at + field];
    return total;
  }

  private addDelay(at: number, last: number, delayNs: number, first: boolean, consecutive: boolean): void {
    const { data } = this;
    data[at + Stat.Min] = first ? delayNs : Math.min(data[at + Stat.Min], delayNs);
    data[at + Stat.Max] = first ? delayNs : Math.max(data[at + Stat.Max], delayNs);
    data[at + Stat.Sum] += delayNs;
    if (consecutive) data[at + Stat.Ipdv] += Math.abs(delayNs - data[last]);
    data[last] = delayNs;
  }
}
