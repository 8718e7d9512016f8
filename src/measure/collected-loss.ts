/** Loss is reported once it has stood for this long, which gives reordered queries the time to arrive. */
const HOLD_MS = 2000;
/** A receive counter further behind than this is a restart, not reordering. */
const MAX_REORDER = 16;

/** Forward loss as a collector sees it, for one colour: from the two counters of each response, and nothing else. */
export class CollectedLoss {
  /** Queries sent and lost since the first response. Neither ever falls. */
  sent = 0;
  lost = 0;
  private based = false;
  private topTransmitted = 0;
  private topReceived = 0;
  /** Bit n is set if the response to the query n before the newest has been seen. */
  private seen = 0;
  /** Queries sent but not known to have arrived, and the least that this has been since `heldFromMs`. */
  private deficit = 0;
  private leastDeficit = 0;
  private heldFromMs = 0;

  /** Takes the low words of Counters 3 and 4. Returns false for a duplicate. */
  add(transmitted: number, received: number): boolean {
    const ahead = (transmitted - this.topTransmitted) | 0;
    const arrived = (received - this.topReceived) | 0;
    const restarted = ahead > 0 && arrived <= 0 && (arrived < -MAX_REORDER || received >>> 0 < ahead);
    if (!this.based || restarted) {
      this.based = true;
      this.lost = this.deficit = Math.max(this.lost, this.deficit);
      [this.topTransmitted, this.topReceived, this.seen] = [transmitted, received, 1];
      return true;
    }
    if (ahead > 0) {
      this.seen = ahead < 32 ? (this.seen << ahead) | 1 : 1;
      this.topTransmitted = transmitted;
      this.sent += ahead;
      this.deficit += ahead;
    } else if (ahead > -32) {
      if (this.seen & (1 << -ahead)) return false;
      this.seen |= 1 << -ahead;
    }
    if (arrived > 0) {
      this.topReceived = received;
      this.deficit -= arrived;
    }
    this.leastDeficit = Math.min(this.leastDeficit, this.deficit);
    return true;
  }

  /** Call about once a second, and with Infinity at the end. */
  settle(nowMs: number): void {
    if (nowMs - this.heldFromMs < HOLD_MS) return;
    this.lost = Math.max(this.lost, nowMs === Infinity ? this.deficit : this.leastDeficit);
    this.leastDeficit = this.deficit;
    this.heldFromMs = nowMs;
  }
}
