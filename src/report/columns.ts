import { sanitiseText } from '../util/text.js';

/** Rows as text with aligned columns. Those in `left` are aligned to the left, and the rest to the right. */
export function alignColumns(
  rows: readonly (readonly string[])[],
  left: (column: number) => boolean = () => false,
): string {
  const cells = rows.map((row) => row.map(sanitiseText));
  const widths = cells[0].map((_, i) => cells.reduce((widest, row) => Math.max(widest, row[i].length), 0));
  const line = (row: readonly string[]): string =>
    row.map((cell, i) => (left(i) ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))).join('  ');
  return cells.map((row) => `  ${line(row)}`.trimEnd()).join('\n');
}
