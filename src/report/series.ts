// The Prometheus text format, for series that come by the thousand. prom-client would build them all as objects
// first, which takes hundreds of megabytes and does not yield.

export interface Series<T> {
  /** Such as `_bucket`. */
  suffix?: string;
  labels?: Record<string, string>;
  /** NaN leaves the series out. */
  value(item: T): number;
}

export interface Family<T> {
  name: string;
  help: string;
  type: 'counter' | 'gauge' | 'histogram';
  series: Series<T>[];
}

/** The values of some families for some items, all read at one moment, to be written at the client's pace. */
export interface Snapshot {
  chunks(): Generator<string>;
}

const CHUNK_CHARACTERS = 32_768;

export function labelText(labels: Readonly<Record<string, string>>): string {
  const escape = (value: string): string => value.replace(/[\\"\n]/g, (c) => (c === '\n' ? '\\n' : `\\${c}`));
  return Object.entries(labels)
    .map(([name, value]) => `${name}="${escape(value)}"`)
    .join(',');
}

/** A family of one series. */
export function single<T>(type: Family<T>['type'], name: string, help: string, value: (item: T) => number): Family<T> {
  return { name, help, type, series: [{ value }] };
}

/** A family with a series for each value of one label. */
export function byLabel<T>(
  type: Family<T>['type'],
  name: string,
  help: string,
  label: string,
  values: Record<string, (item: T) => number>,
): Family<T> {
  return {
    name,
    help,
    type,
    series: Object.entries(values).map(([key, value]) => ({ labels: { [label]: key }, value })),
  };
}

/** `items` may yield the same object each time. `labelsOf` gives an item's `labelText`, which must not be empty. */
export function snapshot<T>(
  families: Family<T>[],
  items: Iterable<T>,
  count: number,
  labelsOf: (item: T) => string,
): Snapshot {
  const columns = families.flatMap(({ series }) => series);
  const values = new Float64Array(columns.length * count);
  const labels: string[] = [];
  for (const item of items) {
    const row = (labels.push(labelsOf(item)) - 1) * columns.length;
    for (let column = 0; column < columns.length; column++) values[row + column] = columns[column].value(item);
  }

  function* chunks(): Generator<string> {
    let text = '';
    let firstColumn = 0;
    for (const { name, help, type, series } of families) {
      let header = `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
      const heads = series.map(({ suffix = '' }) => `${name}${suffix}{`);
      const tails = series.map((one) => (one.labels ? `,${labelText(one.labels)}} ` : '} '));
      for (let row = 0; row < labels.length; row++) {
        for (let i = 0; i < series.length; i++) {
          const value = values[row * columns.length + firstColumn + i];
          if (Number.isNaN(value)) continue;
          text += header + heads[i] + labels[row] + tails[i] + value + '\n';
          header = '';
        }
        if (text.length < CHUNK_CHARACTERS) continue;
        yield text;
        text = '';
      }
      firstColumn += series.length;
    }
    if (text !== '') yield text;
  }
  return { chunks };
}
