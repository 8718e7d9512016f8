import { randomInt } from 'node:crypto';

export const NO_ROW = -1;

/**
 * A hash table of fixed capacity from a few 32-bit words to a row number. It never allocates after construction, and
 * rows are handed out from the start, so memory that was never needed is never touched.
 */
export class KeyTable {
  /** The key to look up or add. The caller fills it in. */
  readonly key: Int32Array;
  size = 0;
  /** One more than the highest row ever used. */
  extent = 0;
  private readonly keys: Int32Array;
  /** Links hold a row plus one, so that untouched memory is an empty table. */
  private readonly buckets: Int32Array;
  private readonly next: Int32Array;
  private free = 0;
  /** Keeps a sender from choosing keys that collide. */
  private readonly seed = randomInt(2 ** 31);

  constructor(
    private readonly keyWords: number,
    readonly capacity: number,
  ) {
    this.key = new Int32Array(keyWords);
    this.keys = new Int32Array(keyWords * capacity);
    this.buckets = new Int32Array(2 ** Math.ceil(Math.log2(capacity)));
    this.next = new Int32Array(capacity);
  }

  find(): number {
    for (let link = this.buckets[this.bucketOf(this.key, 0)]; link !== 0; link = this.next[link - 1]) {
      const at = (link - 1) * this.keyWords;
      let word = 0;
      while (word < this.keyWords && this.keys[at + word] === this.key[word]) word++;
      if (word === this.keyWords) return link - 1;
    }
    return NO_ROW;
  }

  /** Adds a key that is not there. Returns NO_ROW if the table is full. */
  add(): number {
    if (this.size === this.capacity) return NO_ROW;
    const row = this.free === 0 ? this.extent++ : this.free - 1;
    if (this.free !== 0) this.free = this.next[row];
    const bucket = this.bucketOf(this.key, 0);
    this.keys.set(this.key, row * this.keyWords);
    this.next[row] = this.buckets[bucket];
    this.buckets[bucket] = row + 1;
    this.size++;
    return row;
  }

  remove(row: number): void {
    const bucket = this.bucketOf(this.keys, row * this.keyWords);
    let link = this.buckets[bucket];
    if (link === row + 1) {
      this.buckets[bucket] = this.next[row];
    } else {
      while (this.next[link - 1] !== row + 1) link = this.next[link - 1];
      this.next[link - 1] = this.next[row];
    }
    this.next[row] = this.free;
    this.free = row + 1;
    this.size--;
  }

  private bucketOf(words: Int32Array, at: number): number {
    let hash = this.seed;
    for (let i = 0; i < this.keyWords; i++) {
      hash = Math.imul(hash ^ words[at + i], 0x9e3779b1 | 0);
      hash ^= hash >>> 15;
    }
    return hash & (this.buckets.length - 1);
  }
}
