import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { freePorts } from './ports.js';
import { BareResponder, instant, START_SECONDS } from './protocol.js';
import type { Scope } from './scope.js';

export interface Exchange {
  /** How many queries came before this one. */
  index: number;
  querierPort: number;
  /** Counts the query, and gives the response of a responder whose clock is `offsetMs` ahead. */
  answer(offsetMs?: number): Buffer;
  send(bytes: Uint8Array): void;
}

export async function loopbackSocket(scope: Scope, port = 0) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 4 << 20 }).bind(port, '127.0.0.1');
  await once(socket, 'listening');
  scope.defer(() => socket.close());
  return socket;
}

/** A responder of combined queries on loopback that does as `script` says. Returns the arguments for `probe`. */
export async function scriptedResponder(scope: Scope, script: (exchange: Exchange) => unknown): Promise<string> {
  const port = freePorts();
  const socket = await loopbackSocket(scope, port + 2);
  const responder = new BareResponder({ minIntervalMs: 0 });
  let index = 0;
  socket.on('message', (query, from) =>
    script({
      index: index++,
      querierPort: from.port,
      answer: (offsetMs = 0) =>
        responder.ask('ilm-dm', query, {}, instant(Date.now() - 1000 * START_SECONDS, offsetMs)).bytes!,
      send: (bytes) => socket.send(bytes, from.port, from.address),
    }),
  );
  return `127.0.0.1 --port ${port}`;
}
