// Numbers, tables and colour for people.
import { isatty } from 'node:tty';

/** A delay with the unit that suits it, to three or four figures. */
export function formatNs(ns: number | null | undefined): string {
  if (ns === null || ns === undefined || Number.isNaN(ns)) return '-';
  const size = Math.abs(ns);
  if (size < 999_950) return `${(ns / 1e3).toFixed(size < 9995 ? 2 : 1)} µs`;
  return size < 999_999_500 ? `${(ns / 1e6).toFixed(3)} ms` : `${(ns / 1e9).toFixed(6)} s`;
}

export function formatMs(ms: number): string {
  const [value, unit] =
    ms < 1 ? [ms * 1000, 'µs'] : ms < 1000 ? [ms, 'ms'] : ms < 120_000 ? [ms / 1000, 's'] : [ms / 60_000, 'min'];
  return `${Number(value.toFixed(2))} ${unit}`;
}

export function formatPercent(part: number, whole: number): string {
  if (whole === 0) return '-';
  const percent = (100 * part) / whole;
  // Rounding must not turn some loss into none, or most into all.
  if (percent > 99.99 && part < whole) return '>99.99%';
  return `${Number(percent < 1 ? percent.toPrecision(2) : percent.toFixed(2))}%`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Makes text from users or peers safe for a terminal or a log line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export type Palette = Record<'bold' | 'dim' | 'good' | 'warn' | 'bad', (text: string) => string>;

/** Colour only on a terminal, and not where NO_COLOR is set. */
export function paletteFor(fd: number): Palette {
  const on = isatty(fd) && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const style = (code: number) => (text: string) => (on ? `\x1b[${code}m${text}\x1b[0m` : text);
  return { bold: style(1), dim: style(2), good: style(32), warn: style(33), bad: style(31) };
}

/** Aligns columns: the first `leftColumns` to the left, and the rest to the right. */
export function table(rows: string[][], leftColumns = 1): string[] {
  const widths: number[] = [];
  for (const row of rows) row.forEach((cell, i) => (widths[i] = Math.max(widths[i] ?? 0, cell.length)));
  return rows.map((row) =>
    row
      .map((cell, i) => (i < leftColumns ? cell.padEnd(widths[i]) : cell.padStart(widths[i])))
      .join('  ')
      .trimEnd(),
  );
}
