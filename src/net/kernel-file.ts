import { readFileSync } from 'node:fs';

/** The trimmed text of a file in /proc or /sys. It is empty where the kernel lacks the file or will not show it. */
export function readKernelFile(path: string): string {
  try {
    return readFileSync(path, 'latin1').trim();
  } catch {
    return '';
  }
}
