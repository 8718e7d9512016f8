import { basename, join } from 'node:path';
import { output } from './child.js';
import type { Scope } from './scope.js';
import { tempDir } from './temp.js';

/** Builds a one-file C program, and returns its path. */
export async function compile(scope: Scope, source: string): Promise<string> {
  const binary = join(tempDir(scope), basename(source, '.c'));
  await output(['cc', '-O2', '-D_GNU_SOURCE', '-o', binary, source]);
  return binary;
}
