import { mapping, section, type z } from './schema.js';

/** A session's `pcep` key. */
export const sessionPcepSchema = section(mapping({}));
export type SessionPcep = NonNullable<z.output<typeof sessionPcepSchema>>;

/** The top-level `pcep` key. */
export const pcepSchema = section(mapping({}));
