import type { Engine } from '../engine.js';
import { HostAddresses } from '../interfaces.js';
import { SocketPool } from './socket-pool.js';
import { Switchboard } from './switchboard.js';

/** What the carriers and listeners of one host share. */
export class Network {
  readonly pool = new SocketPool();
  readonly switchboard = new Switchboard();
  private knownAddresses: HostAddresses | undefined;

  constructor(readonly engine: Engine) {}

  /** Read on first use. From then on `refresh` keeps it up to date. */
  get addresses(): HostAddresses {
    return (this.knownAddresses ??= new HostAddresses((name) => this.engine.linkIndex(name)));
  }

  refresh(): void {
    this.knownAddresses?.refresh();
  }
}
