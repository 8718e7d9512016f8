// Where the packet thread meets direct loss measurement.
import type { ResponderSettings } from '../../config/options.js';
import type { Responder } from '../../measure/responder.js';
import type { Host } from '../host.js';
import type { Lane } from '../lane.js';

/** Plain data for the control thread. */
export type TrafficReport = undefined;

export interface TrafficHooks {
  /** The responder has opened, or has new settings. If this rejects, the old settings stand. */
  responderConfigured(host: Host, responder: Responder, settings: ResponderSettings): Promise<void>;
  responderClosed(host: Host, responder: Responder): void;
  hostClosing(host: Host): Promise<void>;
  /** `lanes` are the agent's running lanes, by the id that the control thread knows them by. */
  report(host: Host, lanes: Iterable<[id: number, lane: Lane]>): TrafficReport;
}

export const trafficHooks: TrafficHooks = {
  responderConfigured: () => Promise.resolve(),
  responderClosed: () => {},
  hostClosing: () => Promise.resolve(),
  report: () => undefined,
};
