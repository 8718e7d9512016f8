// Builds the optional raw-socket package. Its own install script runs node-gyp, which needs Python and downloads
// Node's headers, so package.json denies that script. It is one C++ file, which the local headers can build.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const PACKAGE = join(import.meta.dirname, '../node_modules/raw-socket');

/** It uses V8 directly, so the headers must be those of this very Node. */
function suitsThisNode(headers) {
  const file = join(headers, 'node_version.h');
  const version = new RegExp(`#define NODE_MAJOR_VERSION ${parseInt(process.versions.node)}\\b`);
  return existsSync(file) && version.test(readFileSync(file, 'utf8'));
}

const loads = () => spawnSync(process.execPath, ['-e', 'require(process.argv[1])', PACKAGE]).status === 0;

/** Returns whether the package can now be loaded. It prints nothing. */
export function buildRawSocket() {
  if (!existsSync(PACKAGE)) return false;
  if (loads()) return true;
  const headers = [process.env.npm_config_nodedir, join(dirname(process.execPath), '..'), '/usr']
    .filter(Boolean)
    .map((prefix) => join(prefix, 'include/node'))
    .find(suitsThisNode);
  if (!headers) return false;
  const nan = dirname(createRequire(join(PACKAGE, 'index.js')).resolve('nan/package.json'));
  const [compiler, ...compilerFlags] = (process.env.CXX || 'c++').split(/\s+/);
  const flags = [
    '-std=gnu++20',
    '-O2',
    '-shared',
    '-fPIC',
    '-fno-rtti',
    '-fno-exceptions',
    '-DBUILDING_NODE_EXTENSION',
  ];
  const files = ['-I', headers, '-I', nan, '-o', 'build/Release/raw.node', 'src/raw.cc'];
  mkdirSync(join(PACKAGE, 'build/Release'), { recursive: true });
  spawnSync(compiler, [...compilerFlags, ...flags, ...files], { cwd: PACKAGE, stdio: 'ignore' });
  return loads();
}
