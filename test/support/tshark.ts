import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Child, output } from './child.js';
import type { Namespace } from './lab.js';
import { tempDir } from './temp.js';

export const CAPTURE_TOOLS = ['tshark', 'dumpcap'];

/** The ACH channel type of each port from the base up: DM, ILM, ILM+DM, DLM, DLM+DM (RFC 6374 section 9.1). */
const CHANNEL_TYPES = [0x0c, 0x0b, 0x0e, 0x0a, 0x0d];

export interface ReadOptions {
  /** A display filter. */
  where?: string;
  /** Decodes the five UDP ports from this one as RFC 6374, which tshark otherwise finds only below an ACH. */
  basePort?: number;
  /** More arguments for tshark. */
  args?: string[];
}

export class Capture {
  constructor(
    readonly file: string,
    private readonly dumpcap: Child,
    private readonly counted: boolean,
  ) {}

  /** Ends the capture, and gives the named fields of each packet. A field that repeats is joined with commas. */
  async read<Field extends string>(fields: readonly Field[], { where, basePort, args = [] }: ReadOptions = {}) {
    await (this.counted ? this.dumpcap.finished() : this.dumpcap.stop());
    const command = ['tshark', '-n', '-r', this.file, '-T', 'fields', ...fields.flatMap((field) => ['-e', field])];
    if (where) command.push('-Y', where);
    if (basePort) command.push('-X', `lua_script:${this.dissectorScript(basePort)}`);
    const lines = (await output([...command, ...args], { env: { TZ: 'UTC' } })).split('\n').slice(0, -1);
    return lines.map((line) => {
      const values = line.split('\t');
      return Object.fromEntries(fields.map((field, i) => [field, values[i]])) as Record<Field, string>;
    });
  }

  private dissectorScript(basePort: number): string {
    const path = join(dirname(this.file), 'ports.lua');
    const lines = CHANNEL_TYPES.map((type, i) => `udp:add(${basePort + i}, ach:get_dissector(${type}))`);
    const tables = 'local udp, ach = DissectorTable.get("udp.port"), DissectorTable.get("pwach.channel_type")';
    writeFileSync(path, [tables, ...lines].join('\n'));
    return path;
  }
}

/**
 * Starts capturing what the pcap `filter` passes. Give `count` where it is known: `read` then waits for that many
 * packets. Without it, the last quarter of a second before `read` may be missing.
 */
export async function capture(namespace: Namespace, device: string, filter: string, count?: number): Promise<Capture> {
  const file = join(tempDir(namespace.lab), 'capture.pcapng');
  const limit = count === undefined ? [] : ['-c', count];
  const dumpcap = namespace.start(['dumpcap', '-q', '-i', device, '-f', filter, '-w', file, ...limit]);
  await dumpcap.waitFor(/^File: /m);
  return new Capture(file, dumpcap, count !== undefined);
}
