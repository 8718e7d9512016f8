import type { Socket } from '../engine.js';

/** Packets that wait for a dead neighbour fill their socket's send queue, so not too many sessions share one. */
const USERS_PER_SOCKET = 128;

export interface Lease<S extends Socket> {
  readonly socket: S;
  release(): void;
}

interface Entry {
  opened: Promise<Socket>;
  socket?: Socket;
  users: number;
}

/** Lets sessions with the same needs share sockets, so that thousands of them take few descriptors. */
export class SocketPool {
  /** The socket that newcomers get, for each set of needs. */
  private readonly current = new Map<string, Entry>();
  private readonly open = new Set<Socket>();
  private dropsOfClosed = 0;

  /** `key` names the needs. A socket that cannot be had twice, such as one on a fixed port, is `unique`. */
  async lease<S extends Socket>(key: string, open: () => Promise<S> | S, unique = false): Promise<Lease<S>> {
    let found = this.current.get(key);
    if (!found || (found.users >= USERS_PER_SOCKET && !unique)) {
      found = { opened: new Promise((resolve) => resolve(open())), users: 0 };
      this.current.set(key, found);
    }
    const entry = found;
    const release = (): void => {
      if (--entry.users > 0) return;
      if (this.current.get(key) === entry) this.current.delete(key);
      if (entry.socket) this.close(entry.socket);
    };
    entry.users++;
    try {
      entry.socket = await entry.opened;
    } catch (error) {
      release();
      throw error;
    }
    this.open.add(entry.socket);
    return { socket: entry.socket as S, release };
  }

  /** Packets dropped by all the sockets that the pool has ever had. */
  drops(): number {
    return [...this.open].reduce((sum, socket) => sum + socket.drops(), this.dropsOfClosed);
  }

  private close(socket: Socket): void {
    this.dropsOfClosed += socket.drops();
    this.open.delete(socket);
    socket.close();
  }
}
