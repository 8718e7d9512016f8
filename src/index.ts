// The public library. Everything here stays compatible from release to release, so add to it with care.
export { probe, type ProbeOptions, respond, type RespondOptions, type RunningResponder } from './agent/library.js';
export { LocalFault, UsageError } from './errors.js';
export type { DelaySummary } from './measure/delay-stats.js';
export type { ProbeSummary } from './measure/run-summary.js';
export type { ProbeEvent } from './report/probe-events.js';
export type { ChannelName } from './wire/channel.js';
export { QueryCode, ResponseCode } from './wire/codes.js';
export { decodeMessage, encodeMessage, MalformedMessage, type Message, type Tlv } from './wire/message.js';
export { decodeLinkMetrics, encodeLinkMetrics, type LinkMetrics, type TeProtocol } from './wire/te-sub-tlvs.js';
export { TimestampFormat } from './wire/timestamp.js';
