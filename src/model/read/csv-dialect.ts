/** Detects the encoding and the separator of a CSV file, and splits the file into rows of strings for `csv.ts`. */
import Papa from 'papaparse';
import { InputError } from '../../util/errors.js';
import { formatCount } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import { plainText } from '../syntax/typography.js';
import { decodeLeniently } from './decode.js';
import { parseNumeral } from './numeral.js';

/**
 * The separators, in order of preference. The comma is last, since it may be a decimal mark between any of the others.
 */
const SEPARATORS = ['\t', ';', '|', ','];
/** The number of rows at the top of the file from which the separator is chosen. */
const SAMPLED_ROWS = 200;
/** The number of cells at the start of each of those rows that are compared with known headings. */
const SAMPLED_COLUMNS = 8;
/** The first four bytes, in decimal, of a ZIP archive (.xlsx and .ods) and of an old Excel workbook (.xls). */
const WORKBOOK_SIGNATURES = ['80,75,3,4', '208,207,17,224'];
/** A line near the top that names the separator for Excel, such as `sep=;`. */
const SEPARATOR_HINT = /^"?sep=(.)"?[,;\t]*$/im;
/** Ctrl-Z, which some programs write at the end of a file. */
const END_OF_FILE_MARK = '\x1a';

/** What the caller knows about a kind of file. */
export interface CsvOptions {
  /** The limit on the number of bytes, or of characters if the input is text. */
  readonly maxBytes?: number;
  /** The limits on the lines and on the cells, empty ones included. They are checked before the text is split. */
  readonly maxSize?: { readonly lines: number; readonly cells: number };
  /** Recognises the headings that the file may have, which reveal the separator more reliably than its data does. */
  readonly isHeading?: (text: string) => boolean;
}

function decodeCsv(input: string | Uint8Array, file: string, maxBytes: number): string {
  if (input.length > maxBytes) {
    throw new InputError(
      `${file} is larger than the limit of ${maxBytes / 2 ** 20} MB. Remove the rows and columns that are not needed.`,
    );
  }
  if (typeof input === 'string') return input;
  if (WORKBOOK_SIGNATURES.includes(input.subarray(0, 4).join()))
    throw new InputError(`${file} is a workbook. Save the sheet as CSV.`);
  const { text, hasInvalidBytes } = decodeLeniently(input, file);
  // Digits are the same in every Windows code page, so guessing the wrong one can only spoil a label.
  // Without `stream`, Node 20 decodes this code page as Latin-1, which has no € and no dashes. Each byte is one
  // character, so nothing is left in the stream.
  return hasInvalidBytes ? new TextDecoder('windows-1252').decode(input, { stream: true }) : text;
}

/** Parses the first `maxRows` rows, or all of them if that is 0. A space as the separator means any run of spaces. */
function parseRows(text: string, separator: string, maxRows = 0): Papa.ParseResult<string[]> {
  if (separator === ' ') return parseRows(text.replace(/^ +| +$/gm, '').replace(/ +/g, '\t'), '\t', maxRows);
  return Papa.parse<string[]>(text, { delimiter: separator, newline: '\n', preview: maxRows });
}

/** Returns whether a row has several cells, including a number, and no cell with a leftover comma at its edge. */
function looksLikeData(row: readonly string[]): boolean {
  return (
    row.filter((cell) => cell.trim()).length > 1 &&
    row.some((cell) => parseNumeral(cell) !== undefined) &&
    !row.some((cell) => /\d,$|^,/.test(cell))
  );
}

/** Returns the first separator that splits a row near the top of the file into several headings, if there is one. */
function separatorOfHeader(text: string, isHeading: (text: string) => boolean): string | undefined {
  const isHeader = (row: string[]): boolean => row.slice(0, SAMPLED_COLUMNS).filter(isHeading).length > 1;
  return SEPARATORS.find((separator) => parseRows(text, separator, SAMPLED_ROWS).data.some(isHeader));
}

/**
 * Scores each separator by the number of rows that it makes look like data, and returns the first that gets more than
 * half of the best score. Spaces are tried only if no other separator yields any data.
 */
function detectSeparator(text: string): string {
  const countDataRows = (separator: string): number =>
    parseRows(text, separator, SAMPLED_ROWS).data.filter(looksLikeData).length;
  const scores = SEPARATORS.map(countDataRows);
  const preferred = SEPARATORS.find((_, i) => 2 * scores[i] > Math.max(...scores));
  if (preferred) return preferred;
  if (countDataRows(' ') > 0) return ' ';
  return SEPARATORS.find((separator) => text.includes(separator)) ?? ',';
}

/**
 * Throws if a quote is out of place. The parser then reads on to the next quote, and takes the rows between the two for
 * part of one cell. A title such as `"The "new" rates"` is let through, since it ends on its own line.
 */
function assertWellQuoted({ data: rows, errors }: Papa.ParseResult<string[]>, separator: string, file: string): void {
  const fail = (row: number, reason: string): never => {
    throw new InputError(`${file}, row ${row + 1}: ${reason}`);
  };
  const isNumber = (cell: string): boolean => parseNumeral(cell) !== undefined;
  const isMalformed = (row: number): boolean => rows[row].some((cell) => cell.includes('\n') || isNumber(cell));
  for (const { code, row = 0 } of errors) {
    if (code === 'MissingQuotes') fail(row, 'A quote is never closed. Add the closing quote.');
    if (code === 'InvalidQuotes' && isMalformed(row))
      fail(row, 'A quote is out of place. Quotes must enclose a whole cell, and a quote inside it must be doubled.');
  }
  // Two stray quotes can also make a valid cell of several lines.
  const isLineOfData = (line: string): boolean => {
    const cells = line.trim().split(separator === ' ' ? '\t' : separator);
    // Prose, as in an address, may have commas and numbers too.
    return cells.length > 1 && cells.some(isNumber) && !/\p{L} \p{L}/u.test(line);
  };
  const swallowing = rows.findIndex((row) =>
    row.some((cell) => cell.includes('\n') && cell.split('\n').slice(1).some(isLineOfData)),
  );
  if (swallowing >= 0)
    fail(swallowing, 'A quote here is closed only after further rows of data. Close it in this row, or remove it.');
}

/** Throws if the text has `limit` or more of the `boundary` between two lines or cells. Counting needs no memory. */
function assertFewer(text: string, boundary: RegExp, limit: number, noun: string, file: string): void {
  let count = 0;
  while (count < limit && boundary.test(text)) count++;
  if (count < limit) return;
  throw new InputError(
    `${file} has more than the limit of ${formatCount(limit)} ${noun}, counting empty ones. ` +
      'Split it into several files.',
  );
}

/** Matches the end of each cell. */
function cellBoundary(separator: string): RegExp {
  if (separator === ' ') return /[\n\t]| +/g;
  return new RegExp(`[\\n\\u${separator.charCodeAt(0).toString(16).padStart(4, '0')}]`, 'g');
}

/** Returns the rows of a CSV file, empty ones included, and its separator. `file` names it in error messages. */
export function splitCsv(
  input: string | Uint8Array,
  file: string,
  { maxBytes = LIMITS.csvSize, maxSize, isHeading }: CsvOptions = {},
): { rows: string[][]; separator: string } {
  const decoded = decodeCsv(input, file, maxBytes);
  if (maxSize) assertFewer(decoded, /\r\r\n|\r\n?|[\n\u0085\u2028\u2029]/g, maxSize.lines, 'lines', file);
  const content = plainText(decoded.replaceAll(END_OF_FILE_MARK, ''));
  const hint = SEPARATOR_HINT.exec(content.slice(0, 200));
  const text = hint ? content.replace(hint[0], '') : content;
  // The parser splits all its input into lines even to read a few, so a very large file is cut short for it.
  const top = text.slice(0, LIMITS.csvSize);
  const separator = hint?.[1] ?? (isHeading && separatorOfHeader(top, isHeading)) ?? detectSeparator(top);
  if (maxSize) assertFewer(text, cellBoundary(separator), maxSize.cells, 'cells', file);
  const parsed = parseRows(text, separator);
  assertWellQuoted(parsed, separator, file);
  return { rows: parsed.data, separator };
}
