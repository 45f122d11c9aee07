/** CSV as people save it: any usual separator and encoding, with titles, empty rows and numbers as they are shown. */
import Papa from 'papaparse';
import { InputError } from '../../util/errors.js';
import { sanitiseText, formatNames, quote } from '../../util/text.js';
import { formatCount, LIMITS } from '../limits.js';
import { plainText } from '../syntax/typography.js';
import { decodeLeniently } from './decode.js';
import { decimalMarkOf, parseNumeral, numeralValue, type DecimalMark } from './numeral.js';

/** Rows and columns count from 1, as a spreadsheet shows them. */
export interface Cell {
  readonly text: string;
  readonly row: number;
  readonly column: number;
}

/** The comma comes last, since it may also be a decimal mark between any of the others. */
const SEPARATORS = ['\t', ';', '|', ','];
/** What the separator is chosen by. */
const SAMPLED_ROWS = 200;
/** A label such as "rate (%)" or "vol in %". */
export const PER_CENT_LABEL = /[([]\s*(in )?(%|per ?cent|pct)\s*[)\]]|(\bin|^[^\d]*)\s*%$/i;

const isNumber = (text: string): boolean => parseNumeral(text) !== undefined;

function decode(input: string | Uint8Array, file: string): string {
  if (input.length > LIMITS.csvSize)
    throw new InputError(`${file} is larger than the limit of ${LIMITS.csvSize / 2 ** 20} MB.`);
  if (typeof input === 'string') return input;
  if (/^(80,75,3,4|208,207,17,224)$/.test(input.subarray(0, 4).join()))
    throw new InputError(`${file} is a workbook. Save the sheet as CSV.`);
  const { text, hasInvalidBytes: damaged } = decodeLeniently(input, file);
  // Digits are the same in every Windows code page, so a wrong guess can only spoil a label.
  return damaged ? new TextDecoder('windows-1252').decode(input) : text;
}

function split(text: string, delimiter: string, preview = 0): Papa.ParseResult<string[]> {
  if (delimiter === ' ') return split(text.replace(/^ +| +$/gm, '').replace(/ +/g, '\t'), '\t', preview);
  return Papa.parse<string[]>(text, { delimiter, newline: '\n', preview });
}

/** Spaces separate only where nothing else does. */
function separatorOf(text: string): string {
  const isData = (row: readonly string[]): boolean =>
    row.filter((cell) => cell.trim()).length > 1 && row.some(isNumber) && !row.some((cell) => /\d,$|^,/.test(cell));
  const scoreOf = (separator: string): number => split(text, separator, SAMPLED_ROWS).data.filter(isData).length;
  const scores = SEPARATORS.map(scoreOf);
  const best = SEPARATORS.find((_, i) => 2 * scores[i] > Math.max(...scores));
  return best ?? (scoreOf(' ') ? ' ' : (SEPARATORS.find((separator) => text.includes(separator)) ?? ','));
}

export class Sheet {
  /** Those that hold anything, all as wide as the widest, without the columns that are empty throughout. */
  readonly rows: readonly (readonly Cell[])[];
  private readonly file: string;
  private readonly mark: DecimalMark | undefined;

  /** `file` names it in messages, all of which are an `InputError`. */
  constructor(input: string | Uint8Array, file: string) {
    this.file = sanitiseText(file);
    const whole = plainText(decode(input, this.file).replaceAll('\x1a', ''));
    const hint = /^"?sep=(.)"?[,;\t]*$/im.exec(whole.slice(0, 200));
    const text = hint ? whole.replace(hint[0], '') : whole;
    const separator = hint?.[1] ?? separatorOf(text);
    const { data, errors } = split(text, separator);
    const unclosed = errors.find(({ code }) => code === 'MissingQuotes');
    if (unclosed) throw new InputError(`${this.file}, row ${(unclosed.row ?? 0) + 1}: A quote is never closed.`);

    const used = new Set<number>();
    const filled = data.flatMap((cells, row) => (cells.some((cell) => cell.trim()) ? { cells, row } : []));
    for (const { cells } of filled) cells.forEach((cell, column) => cell.trim() && used.add(column));
    if (filled.length * used.size > LIMITS.csvCells)
      throw new InputError(`${this.file} has more than the limit of ${formatCount(LIMITS.csvCells)} cells.`);
    const columns = [...used].sort((a, b) => a - b);
    const plain = (cell = ''): string => cell.trim().replace(/^=?"(.*)"$/, '$1');
    this.rows = filled.map(({ cells, row }) =>
      columns.map((column) => ({ text: plain(cells[column]), row: row + 1, column: column + 1 })),
    );
    if (!filled.length) throw new InputError(`${this.file} is empty.`);
    const texts = this.rows.flatMap((row) => row.map((cell) => cell.text));
    this.mark = decimalMarkOf(texts, separator === ';' ? undefined : '.');
  }

  failAt({ row, column }: Cell, reason: string): never {
    throw new InputError(`${this.file}, row ${row}, column ${column}: ${reason}`);
  }

  isNumber(cell: Cell): boolean {
    return isNumber(cell.text);
  }

  /** Under a `heading` that says per cent, a number is in per cent with or without the sign. */
  number(cell: Cell, heading?: Cell): number {
    const numeral = parseNumeral(cell.text);
    if (!numeral)
      this.failAt(
        cell,
        cell.text ? `Expected a number, not ${quote(cell.text)}.` : 'Expected a number, but it is empty.',
      );
    const isPerCent = numeral.isPerCent || PER_CENT_LABEL.test(heading?.text ?? '');
    const value = numeralValue({ ...numeral, isPerCent }, this.mark);
    if (value === undefined) {
      const [whole, fraction] = numeral.digits.split(/[.,]/);
      this.failAt(
        cell,
        `${quote(cell.text)} may have a decimal mark or a thousands mark. Write ${whole}${fraction} or ${numeral.digits}0.`,
      );
    }
    return Number.isFinite(value) ? value : this.failAt(cell, `${quote(cell.text)} is not a finite number.`);
  }

  /** The rows from number `first` of `rows` on, without comments and without notes at the foot. */
  body(first: number): (readonly Cell[])[] {
    const filled = (row: readonly Cell[]): Cell[] => row.filter((cell) => cell.text);
    const rows = this.rows
      .slice(first)
      .filter((row) => !/^(#(?![A-Z/0]+[!?]?$)|\/\/)/.test(filled(row)[0]?.text ?? '#'));
    const isNote = (row: readonly Cell[]): boolean =>
      filled(row).length === 1 && !/^\P{L}*\d/u.test(filled(row)[0].text);
    while (rows.length && isNote(rows[rows.length - 1])) rows.pop();
    return rows;
  }

  /**
   * The rows under the first that has all the `required` headings, which are in lower case. Each row has a cell for each
   * heading. `names` are the headings without a unit in brackets, in the file's own letter case.
   */
  records(required: readonly string[]): { headings: Cell[]; names: string[]; rows: Cell[][] } {
    const nameOf = ({ text }: Cell): string =>
      text.replace(/^#\s*|\s*\([^()]*\)$|\s*\[[^[\]\d]*\]$|\s*(\bin )?%$/g, '').trim();
    const missing = this.rows.map((row) =>
      required.filter((name) => !row.some((cell) => nameOf(cell).toLowerCase() === name)),
    );
    const at = missing.reduce((best, { length }, i) => (length < missing[best].length ? i : best), 0);
    const header = this.rows[at];
    if (missing[at].length) {
      throw new InputError(
        `${this.file}, row ${header[0].row}: The header has no column ${quote(missing[at][0])}. It needs ${formatNames(required)}.`,
      );
    }
    const headings = header.filter((cell) => cell.text);
    const names = headings.map(nameOf);
    const keys = names.map((name) => (required.includes(name.toLowerCase()) ? name.toLowerCase() : name));
    const twice = keys.findIndex((key, i) => keys.indexOf(key) < i);
    if (twice >= 0) this.failAt(headings[twice], `There are two columns ${quote(names[twice])}. Remove one of them.`);
    // R and pandas number the rows in a first column that has no heading.
    const first = header.indexOf(headings[0]);
    const rows = this.body(at + 1).map((row) => {
      const stray = row.find((cell, i) => cell.text && i > first && !header[i].text);
      if (stray) this.failAt(stray, MISSING_HEADING_MESSAGE);
      return row.filter((_, i) => header[i].text);
    });
    if (!rows.length) this.failAt(header[0], 'There are no rows under this header.');
    return { headings, names, rows };
  }
}

export const MISSING_HEADING_MESSAGE =
  'This column has no heading. If commas are decimal marks here, separate the columns with semicolons.';
