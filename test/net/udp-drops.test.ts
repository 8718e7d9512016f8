import { createSocket } from 'node:dgram';
import { networkInterfaces } from 'node:os';
import { expect, test } from 'vitest';
import { completed } from '../../src/net/portable-socket.js';
import { udpDrops } from '../../src/net/udp-drops.js';
import { freePort } from '../support/ports.js';
import { waitUntil } from '../support/wait.js';

// A container may have no ::1.
const loopbacks = networkInterfaces().lo!.filter(({ address }) => ['127.0.0.1', '::1'].includes(address));

test.each(loopbacks)(
  "$family: the kernel's drops are seen, and the port's next owner starts at none",
  async ({ address }) => {
    const family = address === '::1' ? 6 : 4;
    const [port, table] = [freePort(), udpDrops[family]];
    async function withSocket(use) {
      const socket = createSocket({ type: `udp${family}`, recvBufferSize: 1 });
      await completed(socket, 'listening', () => socket.bind(port, address));
      table.bound(port);
      try {
        expect(table.of(port)).toBe(0);
        await use(socket);
      } finally {
        socket.close();
      }
    }
    await withSocket(async (socket) => {
      let received = 0;
      socket.on('message', () => received++);
      for (let i = 0; i < 50; i++) socket.send(Buffer.alloc(1000), port, address);
      await waitUntil('every datagram to be received or counted', () => received + table.of(port) === 50);
      expect(table.of(port)).toBeGreaterThan(0);
    });
    await withSocket(() => {});
  },
);
