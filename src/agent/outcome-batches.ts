import { ROW_LENGTH } from './outcome-records.js';

export const BATCH_LENGTH = 512 * ROW_LENGTH;
/** Room for five seconds of the largest configuration. */
const BATCHES = 1024;
export const NO_BATCH = -1;

/**
 * Memory that both threads see, in which settled probes cross over. The lowest free batch is always the one taken, so
 * the rest is never touched and costs nothing while the control thread keeps up.
 */
export class OutcomeBatches {
  private readonly taken: Int32Array;
  private readonly rows: Float64Array;

  constructor(readonly memory = new SharedArrayBuffer(BATCHES * (4 + 8 * BATCH_LENGTH))) {
    this.taken = new Int32Array(memory, 0, BATCHES);
    this.rows = new Float64Array(memory, this.taken.byteLength);
  }

  /** Copies `rows` into a free batch and returns its number, or NO_BATCH. */
  put(rows: Float64Array): number {
    for (let batch = 0; batch < BATCHES; batch++) {
      if (Atomics.compareExchange(this.taken, batch, 0, 1) !== 0) continue;
      this.rows.set(rows, batch * BATCH_LENGTH);
      return batch;
    }
    return NO_BATCH;
  }

  /** Lends a batch to `read`, and frees it. */
  take(batch: number, length: number, read: (rows: Float64Array) => void): void {
    read(this.rows.subarray(batch * BATCH_LENGTH, batch * BATCH_LENGTH + length));
    Atomics.store(this.taken, batch, 0);
  }

  /** For when the reader has died. */
  freeAll(): void {
    this.taken.fill(0);
  }
}
