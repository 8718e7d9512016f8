// Real traffic for the direct loss tests. Each role is a process in a namespace, and prints its result as JSON.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const BURST_MS = 20;
const udpSocket = (address) => createSocket({ type: address.includes(':') ? 'udp6' : 'udp4', recvBufferSize: 1 << 22 });

const roles = {
  /** Sends numbered datagrams of many sizes, in bursts, until it has sent `count` or is stopped. */
  async udp(address, port, count, perSecond) {
    const socket = udpSocket(address);
    let stopped = false;
    process.on('SIGTERM', () => (stopped = true));
    const burst = (perSecond * BURST_MS) / 1000;
    let sent = 0;
    for (let dueMs = performance.now(); sent < count && !stopped;) {
      const sends = Array.from({ length: Math.min(burst, count - sent) }, () => {
        const payload = Buffer.alloc(20 + ((sent * 37) % 200));
        payload.writeUInt32BE(sent++);
        return new Promise((resolve) => socket.send(payload, Number(port), address, resolve));
      });
      await Promise.all(sends);
      dueMs = Math.max(dueMs + BURST_MS, performance.now() - BURST_MS);
      await sleep(dueMs - performance.now());
    }
    return { sent };
  },

  async 'udp-sink'(address, port) {
    const seen = { received: 0, reordered: 0 };
    let highest = -1;
    const socket = udpSocket(address).on('message', (payload) => {
      seen.received++;
      if (payload.readUInt32BE() < highest) seen.reordered++;
      highest = Math.max(highest, payload.readUInt32BE());
    });
    socket.bind(Number(port), address, () => console.error('ready'));
    await once(process, 'SIGTERM');
    return seen;
  },

  async tcp(address, port, bytes) {
    const socket = connect(Number(port), address);
    socket.end(Buffer.alloc(Number(bytes))).resume();
    await once(socket, 'close');
    return { sent: socket.bytesWritten };
  },

  async 'tcp-sink'(address, port) {
    createServer((socket) => socket.resume()).listen(Number(port), address, () => console.error('ready'));
    await once(process, 'SIGTERM');
    return {};
  },
};

const [role, ...args] = process.argv.slice(2);
console.log(JSON.stringify(await roles[role](...args)));
process.exit(0);
