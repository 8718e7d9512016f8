// `npm run deb [FOLDER]`: builds the Debian package from a checkout that is set up. It needs dpkg-deb, but not root.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { gzipSync } from 'node:zlib';

const outputFolder = resolve(process.env.INIT_CWD ?? '.', process.argv[2] ?? '.');
process.chdir(join(import.meta.dirname, '..'));

const HOME = 'usr/lib/pathgauge';
const DOCS = 'usr/share/doc/pathgauge';
const CONFIG = 'etc/pathgauge/pathgauge.yaml';
const ADDON = `dist/native/linux-${process.arch}.node`;
const NOT_NEEDED_TO_RUN = /\.([cm]?ts|map|cc|h|o|gyp)$|^(README|CHANGELOG)|^\.|^obj\.target$/i;

const readJson = (file) => JSON.parse(fs.readFileSync(file, 'utf8'));
const output = (command, ...args) => execFileSync(command, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 2] });

function fail(message) {
  console.error(`deb: ${message}`);
  process.exit(1);
}

const stage = fs.mkdtempSync(join(tmpdir(), 'pathgauge-deb-'));
process.on('exit', () => fs.rmSync(stage, { recursive: true, force: true }));

function place(path) {
  fs.mkdirSync(dirname(join(stage, path)), { recursive: true });
  return join(stage, path);
}

const copy = (from, to, filter) => fs.cpSync(from, place(to), { recursive: true, dereference: true, filter });
const write = (to, content) => fs.writeFileSync(place(to), content);

/** Debian has too few of the dependencies, so the package carries the locked versions. nan is only C++ headers. */
function dependencies() {
  return Object.entries(readJson('package-lock.json').packages)
    .filter(([path, { dev }]) => path !== '' && !dev && basename(path) !== 'nan' && fs.existsSync(path))
    .map(([path, { version, license }]) => ({ path, version, license }));
}

function stageFiles() {
  const neededToRun = (path) => !NOT_NEEDED_TO_RUN.test(basename(path)) && path !== 'dist/man';
  const bundled = dependencies();
  for (const path of ['bin', 'dist', 'web', 'package.json', ...bundled.map(({ path }) => path)])
    copy(path, join(HOME, path), neededToRun);
  // The nodejs package that we depend on, and not whichever node comes first on the PATH.
  write(`${HOME}/bin/pathgauge.js`, fs.readFileSync('bin/pathgauge.js', 'utf8').replace(/^#!.*/, '#!/usr/bin/node'));
  fs.symlinkSync('../lib/pathgauge/bin/pathgauge.js', place('usr/bin/pathgauge'));

  const unit = fs.readFileSync('systemd/pathgauge.service', 'utf8');
  write('usr/lib/systemd/system/pathgauge.service', unit.replace(/^(Exec\w+=)pathgauge/gm, '$1/usr/bin/pathgauge'));
  copy('systemd/pathgauge.yaml', CONFIG);
  copy('systemd/drop-ins', 'usr/share/pathgauge/drop-ins');
  write('usr/share/man/man1/pathgauge.1.gz', gzipSync(fs.readFileSync('dist/man/pathgauge.1'), { level: 9 }));
  for (const path of ['README.md', 'docs', 'examples'])
    if (fs.existsSync(path)) copy(path, join(DOCS, path), (file) => !file.endsWith('.ts'));
  const notices = bundled.map(({ path, version, license }) => `  ${path} ${version}: ${license ?? 'see its folder'}\n`);
  write(`${DOCS}/copyright`, `${fs.readFileSync('LICENSE', 'utf8')}\nBundled in /${HOME}:\n${notices.join('')}`);
}

/** The newest glibc whose symbols the addon uses. */
function glibcNeeded() {
  const minors = [...fs.readFileSync(ADDON, 'latin1').matchAll(/GLIBC_2\.(\d+)/g)].map(([, minor]) => Number(minor));
  return `2.${Math.max(17, ...minors)}`;
}

function stageControl(version, architecture) {
  const files = fs.readdirSync(stage, { recursive: true }).filter((path) => fs.lstatSync(join(stage, path)).isFile());
  const contents = files.sort().map((path) => [path, fs.readFileSync(join(stage, path))]);
  const sums = contents.map(([path, bytes]) => `${createHash('md5').update(bytes).digest('hex')}  ${path}\n`);
  const fields = {
    VERSION: version,
    ARCHITECTURE: architecture,
    GLIBC: glibcNeeded(),
    SIZE: contents.reduce((kib, [, bytes]) => kib + Math.ceil(bytes.length / 1024), 0),
    MAINTAINER: `${process.env.DEBFULLNAME ?? 'The pathgauge authors'} <${process.env.DEBEMAIL ?? 'root@localhost'}>`,
  };
  copy('scripts/deb', 'DEBIAN');
  write(
    'DEBIAN/control',
    fs.readFileSync('scripts/deb/control', 'utf8').replace(/@(\w+)@/g, (_, name) => fields[name]),
  );
  write('DEBIAN/md5sums', sums.join(''));
  write('DEBIAN/conffiles', `/${CONFIG}\n`);
}

/** Modes must not depend on the builder's umask. */
function setModes() {
  for (const path of ['', ...fs.readdirSync(stage, { recursive: true })]) {
    const stats = fs.lstatSync(join(stage, path));
    const executable = stats.isDirectory() || /^DEBIAN\/p|^usr\/lib\/pathgauge\/bin\//.test(path);
    if (!stats.isSymbolicLink()) fs.chmodSync(join(stage, path), executable ? 0o755 : 0o644);
  }
}

if (!fs.existsSync(ADDON)) fail('the addon is not built; install a C compiler and the headers of Node');
if (!fs.existsSync('/usr/bin/dpkg-deb')) fail('dpkg-deb is not installed');
// In Debian, it is a tilde that puts a pre-release before its release.
const version = readJson('package.json').version.replace('-', '~');
const architecture = output('dpkg', '--print-architecture').trim();
const file = join(outputFolder, `pathgauge_${version}_${architecture}.deb`);
stageFiles();
stageControl(version, architecture);
setModes();
fs.mkdirSync(outputFolder, { recursive: true });
output('dpkg-deb', '--root-owner-group', '-Zgzip', '--build', stage, file);
console.log(file);
