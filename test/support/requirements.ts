import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { HAS_ADDON } from './pathgauge.js';

export interface Requirements {
  /** Root, with the right to make network namespaces. */
  root?: boolean;
  /** Commands on the PATH, or absolute paths. */
  tools?: readonly string[];
  addon?: boolean;
}

function installed(tool: string): boolean {
  if (tool.startsWith('/')) return existsSync(tool);
  return (process.env.PATH ?? '').split(delimiter).some((folder) => existsSync(join(folder, tool)));
}

/** What this machine lacks, in words, or undefined. */
export function lacking({ root, tools = [], addon }: Requirements): string | undefined {
  if (root && process.getuid?.() !== 0) return 'needs root';
  if (root && spawnSync('unshare', ['--net', '--mount', 'true']).status !== 0) return 'needs network namespaces';
  const missing = tools.filter((tool) => !installed(tool));
  if (missing.length > 0) return `needs ${missing.join(', ')}`;
  return addon && !HAS_ADDON ? 'needs the addon, which is not built' : undefined;
}
