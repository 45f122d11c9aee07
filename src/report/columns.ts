/** Lays out rows of text in aligned columns, for the tables that commands print in the terminal. */
import { sanitiseText } from '../util/text.js';

/**
 * Returns the rows as indented lines, with two spaces between columns. Columns are right-aligned, except those for
 * which `isLeftAligned` is true. Control characters in the cells are replaced, so cells may hold a user's text.
 */
export function alignColumns(
  rows: readonly (readonly string[])[],
  isLeftAligned: (column: number) => boolean = () => false,
): string {
  const safeRows = rows.map((row) => row.map(sanitiseText));
  const widths = safeRows[0].map((_, column) =>
    safeRows.reduce((widest, row) => Math.max(widest, row[column].length), 0),
  );
  const pad = (cell: string, column: number): string =>
    isLeftAligned(column) ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  return safeRows.map((row) => `  ${row.map(pad).join('  ')}`.trimEnd()).join('\n');
}
