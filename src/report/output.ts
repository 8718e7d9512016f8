import { write } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codeOf } from '../errors.js';

const MAX_QUEUED_BYTES = 4 << 20;
const RETRY_MS = 10;
const writeSome = promisify(write);

/**
 * Lines to a descriptor, written off this thread. process.stdout blocks when its reader is slow, which would delay
 * probes. Here the queue is bounded instead, and lines that do not fit are counted and left out.
 */
export class LineWriter {
  dropped = 0;
  /** Why nothing more can be written: EPIPE if the reader has gone. */
  failure: NodeJS.ErrnoException | undefined;
  onFailure = (): void => {};
  private queue = '';
  private pumping: Promise<void> | undefined;

  constructor(readonly fd: number) {}

  /** A line that may be left out if the reader is too slow. */
  offer(line: string): void {
    if (this.queue.length < MAX_QUEUED_BYTES) this.write(line);
    else this.dropped++;
  }

  write(...lines: string[]): void {
    if (this.failure || lines.length === 0) return;
    this.queue += `${lines.join('\n')}\n`;
    this.pumping ??= this.pump();
  }

  async flush(): Promise<void> {
    await this.pumping;
  }

  private async pump(): Promise<void> {
    for (let bytes = Buffer.alloc(0); !this.failure && (bytes.length > 0 || this.queue !== '');) {
      if (bytes.length === 0) [bytes, this.queue] = [Buffer.from(this.queue), ''];
      try {
        bytes = bytes.subarray((await writeSome(this.fd, bytes)).bytesWritten);
      } catch (error) {
        if (codeOf(error) === 'EAGAIN') await sleep(RETRY_MS);
        else this.failure = error as NodeJS.ErrnoException;
      }
    }
    this.pumping = undefined;
    if (this.failure) this.onFailure();
  }
}
