/**
 * Reads the file of `--scenarios`, which has one row for each set of parameters. Each column is named after a
 * parameter, and an optional column `name` labels the rows. The file may have a million rows, so they stay plain
 * strings, and only the header and the unusual rows are turned into cells.
 */
import { InputError } from '../../util/errors.js';
import { formatCount, quote, sanitiseText, suggestion } from '../../util/text.js';
import type { Definition } from '../definition.js';
import { canonicalName, describeParameters } from '../instance.js';
import { splitCsv } from './csv-dialect.js';
import {
  CellReader,
  cleanCell,
  decimalMarkOfFile,
  filledCells,
  headingName,
  isComment,
  isNote,
  MISSING_HEADING_MESSAGE,
  PER_CENT_LABEL,
  type Cell,
} from './csv.js';
import { plainValue } from './numeral.js';

/** One set of parameters. The keys of `set` are spelt as in the model. */
type ScenarioRow = { name?: string; set: Record<string, number> };

/** The largest number of scenarios in a file, which is the limit on the points of a sweep. */
export const MAX_SCENARIOS = 1_000_000;
/** The size limit for a file. It allows `MAX_SCENARIOS` rows of a name and five numbers in full precision. */
export const MAX_SCENARIOS_BYTES = 2 ** 27;
/**
 * These limits bound the memory that a file of very short cells can take. They leave room for an empty line after every
 * row, and for a dozen columns in `MAX_SCENARIOS` rows.
 */
const MAX_SIZE = { lines: 2.1 * MAX_SCENARIOS, cells: 13 * MAX_SCENARIOS };
/** The header must be among this many lines at the top of the file. A title is far shorter. */
const MAX_HEADER_LINE = 200;
/** Only this many cells of each of those lines are searched, since the header names a parameter long before. */
const MAX_SEARCHED_COLUMNS = 100;
/** A longer cell is not taken for a heading, which bounds the time that the patterns spend on it. */
const MAX_HEADING_LENGTH = 200;

/** The meaning of the column `name`. It is not a string, so it differs from every parameter. */
const LABEL = Symbol('label');
/** The apostrophe that keeps a spreadsheet from taking a name such as `+10%` for a formula. */
const FORMULA_GUARD = /^'(?=\s*[=+\-@])/;

type Rows = readonly (readonly string[])[];
/** Returns the parameter that a heading names, or `LABEL`, or undefined if the heading is unknown. */
type HeadingLookup = (text: string) => string | typeof LABEL | undefined;

/** The meaning of the file's columns. Each `index` counts from 0. */
interface Header {
  /** The index of the header's own row. */
  readonly row: number;
  readonly headings: readonly Cell[];
  readonly parameters: readonly { name: string; index: number; heading: Cell; isPerCent: boolean }[];
  readonly labelIndex?: number;
}

const cellAt = (rows: Rows, row: number, column: number): Cell => ({
  text: cleanCell(rows[row][column]),
  row: row + 1,
  column: column + 1,
});

const filledCellsOf = (rows: Rows, row: number): Cell[] =>
  filledCells(rows[row].flatMap((text, column) => (text ? cellAt(rows, row, column) : [])));

function headingLookup({ parameters }: Definition): HeadingLookup {
  const names = new Set(parameters.map(({ name }) => name));
  return (text) => {
    const whole = cleanCell(text);
    if (!whole || whole.length > MAX_HEADING_LENGTH) return undefined;
    const withoutUnit = headingName({ text: whole });
    const parameter = [whole, withoutUnit].map(canonicalName).find((name) => names.has(name));
    return parameter ?? (withoutUnit.toLowerCase() === 'name' && !names.has('name') ? LABEL : undefined);
  };
}

/**
 * Returns the index of the header, which is the first row that names a parameter. If none does, it is the first of the
 * widest rows, so that the error is about the likely header and not about a title.
 */
function findHeaderRow(rows: Rows, lookUp: HeadingLookup): number {
  const top = rows.slice(0, MAX_HEADER_LINE).map((row) => row.slice(0, MAX_SEARCHED_COLUMNS));
  const named = top.findIndex((row) => row.some((text) => typeof lookUp(text) === 'string'));
  if (named >= 0) return named;
  const widths = top.map((row) => row.filter(cleanCell).length);
  return widths.indexOf(Math.max(...widths));
}

function unknownColumnMessage(heading: Cell, reader: CellReader, { parameters }: Definition): string {
  if (reader.isNumber(heading))
    return `Expected the name of a parameter, not ${quote(heading.text)}. Start the file with a row of headings.`;
  const names = parameters.map(({ name }) => name);
  const hint = /\[[^\]]*$/.test(heading.text.slice(0, MAX_HEADING_LENGTH))
    ? 'Put a heading that contains a comma in quotes, as in "A[1,2]".'
    : suggestion(heading.text, [...names, 'name'], describeParameters(names));
  return `The column ${quote(heading.text)} is not a parameter of the model. ${hint}`;
}

/** Finds and reads the header. Throws if a column is unknown or repeated, or if none is a parameter. */
function readHeader(rows: Rows, file: string, definition: Definition, lookUp: HeadingLookup): Header {
  const reader = new CellReader(file);
  const row = findHeaderRow(rows, lookUp);
  const columns = new Map<string | typeof LABEL, Cell>();
  for (const [index, text] of (rows[row] ?? []).entries()) {
    if (!cleanCell(text)) continue;
    const heading = cellAt(rows, row, index);
    const meaning = lookUp(text) ?? reader.failAt(heading, unknownColumnMessage(heading, reader, definition));
    if (columns.has(meaning))
      reader.failAt(
        heading,
        `There are two columns ${quote(meaning === LABEL ? 'name' : meaning)}. Remove one of them.`,
      );
    columns.set(meaning, heading);
  }
  const headings = [...columns.values()];
  if (!headings.length)
    throw new InputError(
      `${file} is empty, or its first ${MAX_HEADER_LINE} lines are. Check that it was saved with its data.`,
    );
  const parameters = [...columns].flatMap(([name, heading]) =>
    name === LABEL ? [] : { name, index: heading.column - 1, heading, isPerCent: PER_CENT_LABEL.test(heading.text) },
  );
  if (!parameters.length) reader.failAt(headings[0], 'No column is named after a parameter. Add at least one.');
  const label = columns.get(LABEL);
  return { row, headings, parameters, labelIndex: label && label.column - 1 };
}

/** Returns whether a row is empty or a comment. A name such as `#1` is a label, and does not start a comment. */
function isSkipped(rows: Rows, row: number, { labelIndex }: Header): boolean {
  const column = rows[row].findIndex(cleanCell);
  if (column < 0) return true;
  const first = cellAt(rows, row, column);
  return isComment([first]) && !(column === labelIndex && /^#\d/.test(first.text));
}

/**
 * Returns whether a row at the bottom of the file is a remark. A scenario whose numbers are missing must not pass for
 * one, so a remark needs several words, and either a colon or an empty row somewhere between it and the data.
 */
function isRemark(cells: readonly Cell[], isSetApart: boolean): boolean {
  return isNote(cells) && /\S\s+\S/.test(cells[0].text) && (isSetApart || cells[0].text.includes(':'));
}

/** Returns the indices of the rows that hold scenarios. */
function findDataRows(rows: Rows, header: Header): number[] {
  const indices: number[] = [];
  for (let row = header.row + 1; row < rows.length; row++) if (!isSkipped(rows, row, header)) indices.push(row);
  let notesStart = indices.length;
  while (notesStart > 0 && isNote(filledCellsOf(rows, indices[notesStart - 1]))) notesStart--;
  const lastData = indices[notesStart - 1] ?? header.row;
  const isSetApart = indices[notesStart] > lastData + 1;
  while (indices.length > notesStart && isRemark(filledCellsOf(rows, indices[indices.length - 1]), isSetApart))
    indices.pop();
  return indices;
}

/** Yields the text of every cell that should hold a number. */
function* numberTexts(rows: Rows, dataRows: readonly number[], { parameters }: Header): Generator<string> {
  for (const row of dataRows) for (const { index } of parameters) yield cleanCell(rows[row][index]);
}

/**
 * Throws if a row has a value under no heading. Columns before the first heading are ignored, because R and pandas
 * write row numbers there.
 */
function assertAllHeaded(rows: Rows, dataRows: readonly number[], { headings }: Header, reader: CellReader): void {
  const headed = new Set(headings.map(({ column }) => column - 1));
  const advice = headings.length === 1 ? ' In a file with one column, put "sep=;" on the first line.' : '';
  for (const row of dataRows) {
    for (let column = headings[0].column; column < rows[row].length; column++) {
      if (!headed.has(column) && cleanCell(rows[row][column]))
        reader.failAt(cellAt(rows, row, column), MISSING_HEADING_MESSAGE + advice);
    }
  }
}

/**
 * Returns the scenarios in the text or the bytes of a CSV file, in the order of its rows. A row whose name is empty has
 * no label. Throws an `InputError` that names `file`, and the row and the column at fault.
 */
export function readScenarios(input: string | Uint8Array, file: string, definition: Definition): ScenarioRow[] {
  const safeFile = sanitiseText(file);
  const lookUp = headingLookup(definition);
  const { rows, separator } = splitCsv(input, safeFile, {
    maxBytes: MAX_SCENARIOS_BYTES,
    maxSize: MAX_SIZE,
    isHeading: (text) => lookUp(text) !== undefined,
  });
  const header = readHeader(rows, safeFile, definition, lookUp);
  const dataRows = findDataRows(rows, header);
  if (dataRows.length > MAX_SCENARIOS) {
    throw new InputError(
      `${safeFile}, row ${dataRows[MAX_SCENARIOS] + 1}: There are ${formatCount(dataRows.length)} scenarios, and the ` +
        `limit is ${formatCount(MAX_SCENARIOS)}. Split the file into several.`,
    );
  }
  const decimalMark = decimalMarkOfFile(numberTexts(rows, dataRows, header), separator);
  const reader = new CellReader(safeFile, decimalMark);
  if (!dataRows.length)
    reader.failAt(header.headings[0], 'There are no rows under this header. Add a row for each scenario.');
  assertAllHeaded(rows, dataRows, header, reader);

  const { parameters, labelIndex } = header;
  // A copy of this object already has every key, so that even `__proto__` is assigned as an ordinary property.
  const emptySet = Object.fromEntries(parameters.map(({ name }) => [name, NaN]));
  return dataRows.map((row) => {
    const set = { ...emptySet };
    for (const { name, index, heading, isPerCent } of parameters) {
      const value = decimalMark && !isPerCent ? plainValue(rows[row][index] ?? '', decimalMark) : undefined;
      set[name] = value ?? reader.number(cellAt(rows, row, index), heading);
    }
    const name = labelIndex === undefined ? '' : cleanCell(rows[row][labelIndex]).replace(FORMULA_GUARD, '');
    return name ? { name, set } : { set };
  });
}
