import type { Palette } from './format.js';
import type { AgentStatus } from './status.js';

/** Lines for `pathgauge status`, below the table of sessions. */
export const pcepStatusLines: (status: AgentStatus, colour: Palette) => string[] = () => [];
