import { mapping, section, type z } from './schema.js';

/** A session's `te` key. */
export const sessionTeSchema = section(mapping({}));
export type SessionTe = NonNullable<z.output<typeof sessionTeSchema>>;

/** Top-level keys. Each appears in AgentConfig under the same name. */
export const teShape = {};
