import { Distribution } from './distribution.js';

/** Integer nanoseconds. */
export interface DelaySummary {
  min: number;
  mean: number;
  p50: number;
  p99: number;
  max: number;
  /** The mean excess over the minimum (RFC 5481 section 4.2). */
  pdv: number;
  /** The mean absolute difference between consecutive probes (section 4.1), or null if no two were both answered. */
  ipdv: number | null;
}

/** How far apart in arrival two consecutive probes may be and still be paired. */
const PAIRING_WINDOW = 64;

export class DelayStats {
  readonly distribution = new Distribution();
  /** Sums are taken from the first sample, so that a large clock offset does not eat their precision. */
  private origin = 0;
  private sum = 0;
  private ipdvSum = 0;
  private ipdvPairs = 0;
  private readonly recentSeq = new Array<number>(PAIRING_WINDOW).fill(NaN);
  private readonly recentNs = new Array<number>(PAIRING_WINDOW).fill(NaN);

  add(seq: number, delayNs: number): void {
    if (Number.isNaN(delayNs)) return;
    if (this.distribution.count === 0) this.origin = delayNs;
    this.distribution.add(delayNs);
    this.sum += delayNs - this.origin;
    this.pair(seq - 1, delayNs);
    this.pair(seq + 1, delayNs);
    this.recentSeq[seq % PAIRING_WINDOW] = seq;
    this.recentNs[seq % PAIRING_WINDOW] = delayNs;
  }

  summary(): DelaySummary | null {
    const { count, min, max } = this.distribution;
    if (count === 0) return null;
    const mean = Math.round(this.origin + this.sum / count);
    return {
      min,
      mean,
      p50: Math.round(this.distribution.percentile(0.5)),
      p99: Math.round(this.distribution.percentile(0.99)),
      max,
      pdv: mean - min,
      ipdv: this.ipdvPairs === 0 ? null : Math.round(this.ipdvSum / this.ipdvPairs),
    };
  }

  private pair(neighbour: number, delayNs: number): void {
    if (neighbour < 0 || this.recentSeq[neighbour % PAIRING_WINDOW] !== neighbour) return;
    this.ipdvSum += Math.abs(delayNs - this.recentNs[neighbour % PAIRING_WINDOW]);
    this.ipdvPairs++;
  }
}
