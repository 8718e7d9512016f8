import { codeOf } from '../errors.js';
import { Address, formatEndpoint } from '../wire/address.js';
import type { Engine, Socket, SocketHandler, UdpOptions } from './engine.js';
import { faultOf } from '../errno.js';
import { type HostAddresses, zoneOf } from './interfaces.js';

interface Binding {
  options: UdpOptions;
  /** The user named this address, so failing to bind it is an error. */
  required: boolean;
}

/**
 * One UDP port, on the chosen addresses or on all. The portable engine cannot see or set a packet's local address,
 * so there "all" is a socket for each address, and `sync` follows the addresses as they come and go.
 */
export class UdpListener {
  private readonly sockets = new Map<string, { socket: Socket; options: UdpOptions }>();
  private dropsOfClosed = 0;
  private closed = false;

  constructor(
    private readonly engine: Engine,
    private readonly addresses: HostAddresses,
    private readonly listen: readonly string[] | undefined,
    private readonly base: Omit<UdpOptions, 'family'>,
    private readonly handlerFor: (socket: () => Socket) => SocketHandler,
  ) {}

  async sync(): Promise<void> {
    const wanted = new Map(this.bindings().map((binding) => [keyOf(binding.options), binding]));
    for (const key of this.sockets.keys()) if (!wanted.has(key)) this.unbind(key);
    for (const [key, { options, required }] of wanted) {
      if (this.sockets.has(key) || this.closed) continue;
      try {
        const socket: Socket = await this.engine.udp(
          options,
          this.handlerFor(() => socket),
        );
        this.sockets.set(key, { socket, options });
        if (this.closed) this.unbind(key);
      } catch (error) {
        // A host may have no IPv6, and a new address is unusable until duplicate detection ends.
        if (!required && ['EAFNOSUPPORT', 'EADDRNOTAVAIL', 'ENODEV'].includes(codeOf(error) ?? '')) continue;
        const address = options.address?.toString() ?? (options.family === 4 ? '0.0.0.0' : '::');
        throw faultOf(`listen on UDP ${formatEndpoint({ address, port: options.port ?? 0 })}`, error);
      }
    }
  }

  /** A socket that can send to `destination`, from `source` if there is a choice. */
  socketFor(destination: Address, source: Address): Socket | undefined {
    let fallback: Socket | undefined;
    for (const { socket, options } of this.sockets.values()) {
      const { address, family } = options;
      if (family !== destination.family) continue;
      if (
        !address ||
        address.isUnspecified ||
        (address.equals(source) && (destination.isLoopback || !source.isLoopback))
      )
        return socket;
      if (address.isLoopback === destination.isLoopback && address.isLinkLocal === destination.isLinkLocal)
        fallback ??= socket;
    }
    return fallback;
  }

  drops(): number {
    // The portable engine counts drops by family and port, whichever socket is asked.
    const sockets = new Map(
      [...this.sockets].map(([key, { socket, options }]) => [
        this.engine.name === 'portable' ? options.family : key,
        socket,
      ]),
    );
    return [...sockets.values()].reduce((sum, socket) => sum + socket.drops(), this.dropsOfClosed);
  }

  close(): void {
    this.closed = true;
    for (const key of this.sockets.keys()) this.unbind(key);
  }

  private unbind(key: string): void {
    const socket = this.sockets.get(key)?.socket;
    if (this.engine.name === 'kernel') this.dropsOfClosed += socket?.drops() ?? 0;
    socket?.close();
    this.sockets.delete(key);
  }

  private bindings(): Binding[] {
    return (this.listen ?? ['0.0.0.0', '::']).flatMap((text): Binding[] => {
      const address = Address.parse(text);
      const { family } = address;
      if (!address.isUnspecified || this.engine.name === 'kernel') {
        const zone = zoneOf(text);
        const link = zone === undefined ? 0 : this.engine.linkIndex(zone);
        return [{ options: { ...this.base, family, address, link }, required: this.listen !== undefined }];
      }
      const own = this.addresses.all.filter((candidate) => candidate.address.family === family);
      return own.map(({ address, link }) => ({
        options: { ...this.base, family, address, link: address.isLinkLocal ? link : 0 },
        required: false,
      }));
    });
  }
}

function keyOf({ address, link }: UdpOptions): string {
  return `${address?.toString()}%${link}`;
}
