import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { atExit, type Scope } from './scope.js';

/** A new folder, removed with the scope. */
export function tempDir(scope: Scope): string {
  const path = mkdtempSync(join(tmpdir(), 'pathgauge-'));
  const remove = () => rmSync(path, { recursive: true, force: true });
  scope.defer(atExit(remove));
  scope.defer(remove);
  return path;
}

/** A new file that only its owner can read, removed with the scope. */
export function tempFile(scope: Scope, name: string, content: string | Uint8Array): string {
  const path = join(tempDir(scope), name);
  writeFileSync(path, content, { mode: 0o600 });
  return path;
}
