// node:dgram hides a socket's drop count, but /proc lists it.
import { readKernelFile } from './kernel-file.js';

const MAX_AGE_MS = 50;

/** The drops of one address family's UDP sockets, by port. */
class DropTable {
  private readonly byPort = new Map<number, number>();
  private checkedAtMs = -Infinity;
  /** The host's count of UDP receive errors, which includes every drop, when the sockets were last listed. */
  private errors: string | undefined;

  constructor(
    private readonly listPath: string,
    private readonly readErrors: () => string | undefined,
  ) {}

  of(port: number): number {
    if (performance.now() - this.checkedAtMs > MAX_AGE_MS) {
      // Listing 10,000 sockets takes longer than MAX_AGE_MS, so it is done only after a drop, and the age counts from its end.
      const errors = this.readErrors();
      if (errors === undefined || errors !== this.errors) this.list();
      [this.errors, this.checkedAtMs] = [errors, performance.now()];
    }
    return this.byPort.get(port) ?? 0;
  }

  /** A new socket must not inherit the drops of the port's last owner. */
  bound(port: number): void {
    if (this.byPort.get(port)) [this.errors, this.checkedAtMs] = [undefined, -Infinity];
  }

  private list(): void {
    this.byPort.clear();
    for (const line of readKernelFile(this.listPath).split('\n').slice(1)) {
      const columns = line.trim().split(/\s+/);
      const port = parseInt(columns[1].split(':')[1], 16);
      this.byPort.set(port, (this.byPort.get(port) ?? 0) + Number(columns.at(-1)));
    }
  }
}

export const udpDrops: Record<4 | 6, DropTable> = {
  // InErrors is the third figure.
  4: new DropTable('/proc/net/udp', () => /^Udp: \d+ \d+ (\d+)/m.exec(readKernelFile('/proc/net/snmp'))?.[1]),
  6: new DropTable('/proc/net/udp6', () => /^Udp6InErrors\s+(\d+)/m.exec(readKernelFile('/proc/net/snmp6'))?.[1]),
};
