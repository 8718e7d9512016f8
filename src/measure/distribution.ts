/** Samples are kept as they are up to this many. */
const EXACT_SAMPLES = 2048;
const STEPS_PER_OCTAVE = 128;
/** Enough octaves for 2^63 ns, the largest difference of two timestamps. */
const BUCKETS_PER_SIDE = 64 * STEPS_PER_OCTAVE;

/**
 * Percentiles in bounded memory. They are exact for a short run. A longer one is folded into logarithmic buckets of
 * the distance from the least early sample, good to 0.3% of that distance, so that a clock offset costs no precision.
 */
export class Distribution {
  count = 0;
  min = Infinity;
  max = -Infinity;
  private samples: number[] = [];
  private buckets: Float64Array | undefined;
  private pivot = 0;

  add(value: number): void {
    this.count++;
    this.min = Math.min(this.min, value);
    this.max = Math.max(this.max, value);
    if (this.buckets) this.buckets[this.bucketOf(value)]++;
    else if (this.samples.push(value) > EXACT_SAMPLES) this.fold();
  }

  /** The nearest-rank percentile, for a fraction from 0 to 1. */
  percentile(fraction: number): number {
    let rank = Math.max(1, Math.ceil(fraction * this.count));
    for (const [value, count] of this.entries()) {
      rank -= count;
      if (rank <= 0) return value;
    }
    return NaN;
  }

  /** Values in ascending order, each with the number of samples that it stands for. */
  *entries(): Generator<[value: number, count: number]> {
    for (const value of Float64Array.from(this.samples).sort()) yield [value, 1];
    for (const [bucket, count] of this.buckets?.entries() ?? []) {
      if (count === 0) continue;
      const step = bucket - BUCKETS_PER_SIDE;
      const value = this.pivot + Math.sign(step) * (2 ** (Math.abs(step) / STEPS_PER_OCTAVE) - 1);
      yield [Math.min(this.max, Math.max(this.min, value)), count];
    }
  }

  private fold(): void {
    this.pivot = this.min;
    this.buckets = new Float64Array(2 * BUCKETS_PER_SIDE + 1);
    for (const value of this.samples) this.buckets[this.bucketOf(value)]++;
    this.samples = [];
  }

  private bucketOf(value: number): number {
    const distance = value - this.pivot;
    return BUCKETS_PER_SIDE + Math.sign(distance) * Math.round(Math.log2(Math.abs(distance) + 1) * STEPS_PER_OCTAVE);
  }
}
