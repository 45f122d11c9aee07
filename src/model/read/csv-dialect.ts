/** Detects the encoding and the separator of a CSV file, and splits the file into rows of strings for `csv.ts`. */
import Papa from 'papaparse';
import { InputError } from '../../util/errors.js';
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
/** The first four bytes, in decimal, of a ZIP archive (.xlsx and .ods) and of an old Excel workbook (.xls). */
const WORKBOOK_SIGNATURES = ['80,75,3,4', '208,207,17,224'];
/** A line near the top that names the separator for Excel, such as `sep=;`. */
const SEPARATOR_HINT = /^"?sep=(.)"?[,;\t]*$/im;
/** Ctrl-Z, which some programs write at the end of a file. */
const END_OF_FILE_MARK = '\x1a';

function decodeCsv(input: string | Uint8Array, file: string): string {
  if (input.length > LIMITS.csvSize) {
    throw new InputError(
      `${file} is larger than the limit of ${LIMITS.csvSize / 2 ** 20} MB. Remove the rows and columns that are not needed.`,
    );
  }
  if (typeof input === 'string') return input;
  if (WORKBOOK_SIGNATURES.includes(input.subarray(0, 4).join()))
    throw new InputError(`${file} is a workbook. Save the sheet as CSV.`);
  const { text, hasInvalidBytes } = decodeLeniently(input, file);
  // Digits are the same in every Windows code page, so guessing the wrong one can only spoil a label.
  return hasInvalidBytes ? new TextDecoder('windows-1252').decode(input) : text;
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

/** Returns the rows of a CSV file, empty ones included, and its separator. `file` names it in error messages. */
export function splitCsv(input: string | Uint8Array, file: string): { rows: string[][]; separator: string } {
  const content = plainText(decodeCsv(input, file).replaceAll(END_OF_FILE_MARK, ''));
  const hint = SEPARATOR_HINT.exec(content.slice(0, 200));
  const text = hint ? content.replace(hint[0], '') : content;
  const separator = hint?.[1] ?? detectSeparator(text);
  const { data: rows, errors } = parseRows(text, separator);
  const unclosedQuote = errors.find(({ code }) => code === 'MissingQuotes');
  if (unclosedQuote) {
    throw new InputError(
      `${file}, row ${(unclosedQuote.row ?? 0) + 1}: A quote is never closed. Add the closing quote.`,
    );
  }
  return { rows, separator };
}
