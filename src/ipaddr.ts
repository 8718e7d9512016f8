import { createRequire } from 'node:module';
import type * as Library from 'ipaddr.js';

/** An `import` would have Node scan the whole CommonJS source for its exports, which costs each thread about 4 MB. */
export const ipaddr = createRequire(import.meta.url)('ipaddr.js') as typeof Library;
