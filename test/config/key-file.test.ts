import { join } from 'node:path';
import { expect, test } from 'vitest';
import { keyFile } from '../../src/config/key-file.js';
import { output } from '../support/child.js';
import { tempDir, tempFile } from '../support/temp.js';
import { testScope } from '../support/vitest.js';

const SECRET = 'c0ffee'.repeat(6);
const open = (path: string) => keyFile.parse(path, { directory: '/' });
const read = (content: string | Buffer) => open(tempFile(testScope(), 'keys', content));
const TEXT = `# two keys\r\n7 ${SECRET}\r\n\r\n65535\t${SECRET.toUpperCase()} # old`;

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a byte-order mark', Buffer.from(`\ufeff${TEXT}`)],
  ['UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
])('keys are read in order from %s', (_name, bytes) => {
  const secret = Uint8Array.from(Buffer.from(SECRET, 'hex'));
  expect(read(bytes)).toEqual([7, 65535].map((id) => ({ id, secret })));
});

test.each([
  ['a short key', `1 ${SECRET.slice(0, 30)}`, /keys:1: expected a key id/],
  ['an odd number of digits', `\n1 ${SECRET}f`, /keys:2: expected a key id/],
  ['no id', SECRET, /keys:1: expected a key id/],
  ['a large id', `65536 ${SECRET}`, /keys:1: expected a key id/],
  ['an id used twice', `1 ${SECRET}\n1 ${SECRET}`, /keys:2: key id 1 is used twice/],
  ['no keys', '# none', /found 0/],
  ['bytes that are not text', Buffer.from(`1 ${SECRET}\n\xff`, 'latin1'), /keys:2: this is not valid UTF-8/],
  ['too many bytes', `1 ${SECRET}\n`.repeat(2000), /the limit is 65536/],
])('a file with %s is refused, without quoting a key', (_name, content, message) => {
  expect(() => read(content)).toThrow(message);
  expect(() => read(content)).not.toThrow(/c0ffee/);
});

test('a missing file, a folder and a pipe are each refused at once', async () => {
  const folder = tempDir(testScope());
  await output(['mkfifo', join(folder, 'pipe')]);
  expect(() => open(join(folder, 'none'))).toThrow(/no such file/);
  expect(() => open(folder)).toThrow(/not a regular file/);
  expect(() => open(join(folder, 'pipe'))).toThrow(/not a regular file/);
});
