import type { Reply, Route } from './http.js';
import { MetricPage, METRICS_CONTENT_TYPE, processText } from './process-metrics.js';
import type { Snapshot } from './series.js';

export function metricsReply(texts: string[], snapshots: Snapshot[]): Reply {
  function* body(): Generator<string> {
    yield* texts.filter((text) => text.trim() !== '');
    for (const snapshot of snapshots) yield* snapshot.chunks();
  }
  return { type: METRICS_CONTENT_TYPE, body: body() };
}

/** `/metrics`. `collect` adds the few series of the process to the page, and returns the many as snapshots. */
export function metricsRoute(collect: (page: MetricPage) => Snapshot[] | Promise<Snapshot[]>): Route {
  return {
    method: 'GET',
    heavy: true,
    async handle() {
      const page = new MetricPage();
      const snapshots = await collect(page);
      return metricsReply([await processText(), await page.text()], snapshots);
    },
  };
}

export const healthyRoute: Route = { method: 'GET', open: true, handle: () => ({ body: 'healthy\n' }) };
export const readyRoute: Route = { method: 'GET', open: true, handle: () => ({ body: 'ready\n' }) };
