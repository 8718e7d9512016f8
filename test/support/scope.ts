type Undo = () => unknown;

/** Things to undo, last first. */
export class Scope {
  private readonly undos: Undo[] = [];

  defer(undo: Undo): void {
    this.undos.push(undo);
  }

  /** Runs every step, even after one has failed, and then throws the first failure. */
  async close(): Promise<void> {
    const failures: unknown[] = [];
    for (let undo; (undo = this.undos.pop());) {
      try {
        await undo();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }
}

const lastResorts = new Set<() => void>();
let armed = false;

/** Runs `undo` if this process ends first. Returns a function that cancels it. */
export function atExit(undo: () => void): () => void {
  if (!armed) {
    armed = true;
    process.on('exit', () => [...lastResorts].reverse().forEach((step) => step()));
    process.once('SIGINT', () => process.exit(130));
    process.once('SIGTERM', () => process.exit(143));
  }
  lastResorts.add(undo);
  return () => void lastResorts.delete(undo);
}
