/**
 * Reads CSV files as people save them from spreadsheets: with titles, comments, empty rows and columns, and formatted
 * numbers. A model's tables and the data to which parameters are fitted are both read through `Sheet`. A file of
 * scenarios can be too large for that, and shares only its `CellReader`.
 */
import { InputError } from '../../util/errors.js';
import { formatCount, formatNames, quote, sanitiseText } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import { dateMessage, findDate } from '../syntax/calendar-date.js';
import { splitCsv } from './csv-dialect.js';
import { isErrorValue } from './missing-values.js';
import { decimalMarkOf, numeralValue, parseNumeral, type DecimalMark } from './numeral.js';

/** A cell of a CSV file. Its row and column count from 1, as a spreadsheet shows them. */
export interface Cell {
  readonly text: string;
  readonly row: number;
  readonly column: number;
}

/** Matches a label that says its numbers are percentages, such as `rate (%)` or `vol in %`. */
export const PER_CENT_LABEL = /[([]\s*(in )?(%|per ?cent|pct)\s*[)\]]|(\bin|^[^\d]*)\s*%$/i;

/** The error for a value beyond the last heading, which usually means that a decimal comma split a number in two. */
export const MISSING_HEADING_MESSAGE =
  'This column has no heading. If the file uses decimal commas, separate its columns with semicolons.';

/** Returns the cells of a row that are not empty. */
export const filledCells = (row: readonly Cell[] = []): Cell[] => row.filter((cell) => cell.text);

/** Returns whether a row starts with `#` or `//`, but not with a spreadsheet's error value such as `#N/A`. */
export function isComment(row: readonly Cell[]): boolean {
  const text = filledCells(row).at(0)?.text ?? '';
  return /^(#|\/\/)/.test(text) && !isErrorValue(text);
}

/**
 * Trims a cell, and removes quotes that remain around it, including the `="0.5"` that keeps a value as text in Excel.
 */
export const cleanCell = (text = ''): string => text.trim().replace(/^=?"(.*)"$/, '$1');

/** Returns a heading without a leading `#` and without its unit: `time` for `time (years)`, but `X[1]` for `X[1]`. */
export const headingName = ({ text }: Pick<Cell, 'text'>): string =>
  text.replace(/^#\s*|\s*\([^()]*\)$|\s*\[[^[\]\d]*\]$|\s*(\bin )?%$/g, '').trim();

/**
 * Returns whether a row is a note such as `Source: …`, which is a single cell with no digit before its first letter.
 */
export function isNote(row: readonly Cell[]): boolean {
  const cells = filledCells(row);
  return cells.length === 1 && !/^\P{L}*\d/u.test(cells[0].text);
}

/** Converts rows of strings to a rectangle of cells, without the rows and columns that are entirely empty. */
function toCells(rows: readonly (readonly string[])[], file: string): Cell[][] {
  const filledRows = rows.flatMap((texts, row) => (texts.some((text) => text.trim()) ? { texts, row } : []));
  const filledColumns = new Set<number>();
  for (const { texts } of filledRows) {
    for (const [column, text] of texts.entries()) if (text.trim()) filledColumns.add(column);
  }
  if (filledRows.length * filledColumns.size > LIMITS.csvCells) {
    throw new InputError(
      `${file} has more than the limit of ${formatCount(LIMITS.csvCells)} cells. Remove the rows and columns that are not needed.`,
    );
  }
  const columns = [...filledColumns].sort((a, b) => a - b);
  return filledRows.map(({ texts, row }) =>
    columns.map((column) => ({ text: cleanCell(texts[column]), row: row + 1, column: column + 1 })),
  );
}

/** Returns the decimal mark of a file with this separator and these cells, if they reveal it. */
export function decimalMarkOfFile(texts: Iterable<string>, separator: string): DecimalMark | undefined {
  // Semicolons are common where the decimal mark is a comma, so a point cannot be assumed in such a file.
  return decimalMarkOf(texts, separator === ';' ? undefined : '.');
}

/** Reads the numbers in the cells of one CSV file. Each of its errors is an `InputError` that names the file. */
export class CellReader {
  /** `file` must be safe to print. `decimalMark` is that of the file's numbers, if they reveal it. */
  constructor(
    protected readonly file: string,
    private readonly decimalMark?: DecimalMark,
  ) {}

  /** Throws an error that names the file and the cell's row and column. */
  failAt({ row, column }: Cell, reason: string): never {
    throw new InputError(`${this.file}, row ${row}, column ${column}: ${reason}`);
  }

  /** Returns whether the cell is a number with either decimal mark. */
  isNumber(cell: Cell): boolean {
    return parseNumeral(cell.text) !== undefined;
  }

  /**
   * Returns the value of a cell, and throws unless that is a finite and unambiguous number. Under a `heading` such as
   * `rate (%)`, the number is a percentage whether or not it has a per cent sign.
   */
  number(cell: Cell, heading?: Cell): number {
    if (!cell.text) this.failAt(cell, 'Expected a number, but it is empty. Fill in the cell, or remove its row.');
    const numeral = parseNumeral(cell.text);
    if (!numeral) {
      const date = findDate(cell.text);
      this.failAt(cell, date ? dateMessage(date.text) : `Expected a number, not ${quote(cell.text)}.`);
    }
    const isPerCent = numeral.isPerCent || PER_CENT_LABEL.test(heading?.text ?? '');
    const value = numeralValue({ ...numeral, isPerCent }, this.decimalMark);
    if (value === undefined) {
      const [beforeMark, afterMark] = numeral.digits.split(/[.,]/);
      this.failAt(
        cell,
        `${quote(cell.text)} may have a decimal mark or a thousands mark. Write ${beforeMark}${afterMark} or ${numeral.digits}0.`,
      );
    }
    if (!Number.isFinite(value)) this.failAt(cell, `${quote(cell.text)} is not a finite number. Check its exponent.`);
    return value;
  }
}

/** The cells of one CSV file. */
export class Sheet extends CellReader {
  /** The rows that are not empty. They all have the same length, and leave out the columns that are entirely empty. */
  readonly rows: readonly (readonly Cell[])[];

  /** Reads the text or bytes of a file. `fileName` is its name in error messages. */
  constructor(input: string | Uint8Array, fileName: string) {
    const file = sanitiseText(fileName);
    const { rows, separator } = splitCsv(input, file);
    const cells = toCells(rows, file);
    if (!cells.length) throw new InputError(`${file} is empty. Check that it was saved with its data.`);
    const texts = cells.flatMap((row) => row.map((cell) => cell.text));
    super(file, decimalMarkOfFile(texts, separator));
    this.rows = cells;
  }

  /** Returns `rows` from index `first` on, without comments and without the notes at the bottom of the file. */
  body(first: number): (readonly Cell[])[] {
    const rows = this.rows.slice(first).filter((row) => filledCells(row).length > 0 && !isComment(row));
    while (rows.length && isNote(rows[rows.length - 1])) rows.pop();
    return rows;
  }

  /**
   * Reads the file as records under a header, which is the first row that has all the `required` headings. Those must
   * be given in lower case, and they match in any case.
   *
   * Returns the header's cells as `headings`, their `names` without units and in the file's letter case, and the `rows`
   * below the header, each with one cell for each heading.
   */
  records(required: readonly string[]): { headings: Cell[]; names: string[]; rows: Cell[][] } {
    const headerIndex = this.findHeader(required);
    const header = this.rows[headerIndex];
    const headings = filledCells(header);
    const names = headings.map(headingName);
    const keys = names.map((name) => (required.includes(name.toLowerCase()) ? name.toLowerCase() : name));
    const duplicate = keys.findIndex((key, i) => keys.indexOf(key) < i);
    if (duplicate >= 0)
      this.failAt(headings[duplicate], `There are two columns ${quote(names[duplicate])}. Remove one of them.`);
    // Columns before the first heading are ignored, because R and pandas write row numbers there.
    const firstColumn = header.indexOf(headings[0]);
    const rows = this.body(headerIndex + 1).map((row) => {
      const cellWithoutHeading = row.find((cell, i) => cell.text && i > firstColumn && !header[i].text);
      if (cellWithoutHeading) this.failAt(cellWithoutHeading, MISSING_HEADING_MESSAGE);
      return row.filter((_, i) => header[i].text);
    });
    if (!rows.length) this.failAt(header[0], 'There are no rows under this header. Add at least one row of data.');
    return { headings, names, rows };
  }

  /** Returns the index of the first row with all the required headings. If none has, it reports the closest row. */
  private findHeader(required: readonly string[]): number {
    const missingByRow = this.rows.map((row) =>
      required.filter((name) => !row.some((cell) => headingName(cell).toLowerCase() === name)),
    );
    const closest = missingByRow.reduce((best, { length }, i) => (length < missingByRow[best].length ? i : best), 0);
    const missing = missingByRow[closest];
    if (missing.length) {
      throw new InputError(
        `${this.file}, row ${this.rows[closest][0].row}: The header has no column ${quote(missing[0])}. It needs ${formatNames(required)}.`,
      );
    }
    return closest;
  }
}
