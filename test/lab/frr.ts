// FRR's daemons in a namespace, with their sockets and files in a folder of their own.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Child, output } from '../support/child.js';
import type { Namespace } from '../support/lab.js';
import { tempDir } from '../support/temp.js';
import { waitUntil } from '../support/wait.js';

const DAEMONS = ['zebra', 'ospfd', 'isisd'] as const;
export const FRR_TOOLS = ['vtysh', ...DAEMONS.map((daemon) => `/usr/lib/frr/${daemon}`)];
/** The daemons write to these folders whatever they are told, and the machine may have an FRR of its own. */
const PRIVATE_STATE = ['sh', '-c', 'for at in /run/frr /var/tmp; do mount -t tmpfs tmpfs $at; done; exec "$@"', 'sh'];

/** Router `id` is 198.51.100.`id`, and runs OSPF and IS-IS with traffic engineering on e0. */
export class Router {
  readonly vtysh: string[];
  private readonly folder: string;
  private daemons: Child[] = [];

  constructor(
    private readonly namespace: Namespace,
    id: number,
  ) {
    this.folder = tempDir(namespace.lab);
    this.vtysh = ['vtysh', '--vty_socket', this.folder, '--config_dir', this.folder];
    const te = ['mpls-te on', `mpls-te router-address 198.51.100.${id}`];
    const files = {
      vtysh: [],
      zebra: ['interface e0', 'link-params', 'enable'],
      ospfd: [
        ...['interface e0', 'ip ospf area 0', 'ip ospf network point-to-point', 'ip ospf hello-interval 1', 'exit'],
        ...['router ospf', `ospf router-id 198.51.100.${id}`, 'capability opaque', ...te],
      ],
      isisd: [
        ...[
          'router isis lab',
          'lsp-gen-interval 1',
          'is-type level-2-only',
          `net 49.0001.0000.0000.000${id}.00`,
          ...te,
          'exit',
        ],
        ...['interface e0', 'ip router isis lab', 'isis network point-to-point', 'isis hello-interval 1'],
      ],
    };
    for (const [name, lines] of Object.entries(files))
      writeFileSync(join(this.folder, `${name}.conf`), `${lines.join('\n')}\n`);
  }

  async start(daemons: readonly string[] = DAEMONS): Promise<void> {
    await output(['chown', '-R', 'frr:frr', this.folder]);
    for (const daemon of daemons) {
      const at = (name: string) => join(this.folder, name);
      const files = ['-f', at(`${daemon}.conf`), '-i', at(`${daemon}.pid`), '-z', at('zserv.api')];
      this.daemons.push(
        this.namespace.start([`/usr/lib/frr/${daemon}`, '-P', 0, '--vty_socket', this.folder, ...files], {
          wrapper: PRIVATE_STATE,
        }),
      );
      await waitUntil(daemon, () => output([...this.vtysh, '-d', daemon, '-c', 'show version']));
    }
  }

  async stop(): Promise<void> {
    for (const daemon of this.daemons.reverse()) await daemon.stop();
    this.daemons = [];
  }

  run(...commands: string[]): Promise<string> {
    return output([...this.vtysh, ...commands.flatMap((command) => ['-c', command])]);
  }
}
