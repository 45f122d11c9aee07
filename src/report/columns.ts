/** Lays out rows of text in aligned columns, for the tables that commands print in the terminal. */
import { largest } from '../util/numbers.js';
import { sanitiseText } from '../util/text.js';

/**
 * Returns the rows as indented lines, with two spaces between columns. Columns are right-aligned, except those for
 * which `isLeftAligned` is true. Control characters in the cells are replaced, so cells may hold a user's text. A row
 * may have fewer cells than the others.
 */
export function alignColumns(
  rows: readonly (readonly string[])[],
  isLeftAligned: (column: number) => boolean = () => false,
): string {
  const safeRows = rows.map((row) => row.map(sanitiseText));
  const widths: number[] = [];
  for (const row of safeRows)
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  const pad = (cell: string, column: number): string =>
    isLeftAligned(column) ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  return safeRows.map((row) => `  ${row.map(pad).join('  ')}`.trimEnd()).join('\n');
}

/**
 * Returns the cells of a right-aligned column of estimates, after those of its headings. The errors are padded to one
 * width, which lines up the ± signs and puts the headings above the values. An estimate may lack its error.
 */
export function alignEstimates(headings: readonly string[], estimates: readonly (readonly string[])[]): string[] {
  const errors = estimates.map(([, error]) => (error ? ` ± ${error}` : ''));
  const errorWidth = largest(errors.map(({ length }) => length));
  return [
    ...headings.map((heading) => heading + ' '.repeat(errorWidth)),
    ...estimates.map(([value], i) => value + errors[i].padEnd(errorWidth)),
  ];
}

/** Cuts a text that has more than `maxLength` characters, and ends it with an ellipsis. */
export function shorten(text: string, maxLength: number): string {
  const characters = [...text];
  return characters.length > maxLength ? `${characters.slice(0, maxLength - 1).join('')}…` : text;
}
