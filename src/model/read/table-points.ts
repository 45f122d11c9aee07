/**
 * Extracts the knots (the argument values at which it is given) and the values of an interpolation table from a CSV
 * file. The file holds either a curve f(x) in two columns, or a surface f(x, y) as a grid with x in the first column
 * and y in the first row:
 *
 *     t,rate          ,80,100
 *     0,0.01          0,0.3,0.2
 *     0.5,0.025       0.5,0.25,0.1
 */
import { quote } from '../../util/text.js';
import { dateMessage, findDate } from '../syntax/calendar-date.js';
import { filledCells, isComment, MISSING_HEADING_MESSAGE, PER_CENT_LABEL, type Cell, type Sheet } from './csv.js';
import { isFaultyData } from './missing-values.js';

/** The data of a table with one or two arguments. */
export interface TablePoints<Value> {
  /** The increasing knots of each argument. */
  readonly knots: readonly (readonly number[])[];
  /** The values in row-major order, with one row for each knot of the first argument. */
  readonly values: readonly Value[];
}

type Row = readonly Cell[];

/** The part of a sheet that holds the table. */
interface TableArea {
  /** The table's rows, restricted to its columns. For a grid, the first is the row of y. */
  readonly rows: readonly Row[];
  /** The row directly above the table, restricted to the same columns. It may hold headings. */
  readonly rowAbove: Row;
  /** Every cell above the table. */
  readonly titles: readonly Cell[];
}

const columnOf = (rows: readonly Row[], index: number): Cell[] => rows.map((row) => row[index]);

/**
 * Reads knots that increase or decrease. Returns them in increasing `knots`, with the index of each one's cell in
 * `order`.
 */
function readAxis(sheet: Sheet, cells: Row, heading?: Cell): { knots: number[]; order: number[] } {
  const numbers = cells.map((cell) => sheet.number(cell, heading));
  const isDecreasing = numbers[numbers.length - 1] < numbers[0];
  const outOfOrder = numbers.findIndex((knot, i) => (isDecreasing ? knot >= numbers[i - 1] : knot <= numbers[i - 1]));
  if (outOfOrder >= 0) {
    sheet.failAt(
      cells[outOfOrder],
      `The knots must be in order, but ${numbers[outOfOrder]} follows ${numbers[outOfOrder - 1]}. Sort them, and remove any repeated knot.`,
    );
  }
  const order = numbers.map((_, i) => (isDecreasing ? numbers.length - 1 - i : i));
  return { knots: order.map((i) => numbers[i]), order };
}

/** Returns the index in `sheet.rows` of the table's first row. */
function findFirstRow(sheet: Sheet): number {
  const { rows } = sheet;
  const first = rows.findIndex((row) => sheet.isNumber(filledCells(row)[0]));
  if (first < 0) {
    // No row starts with a number. Reading the cell that most likely should be one throws the error for that cell.
    const rowWithNumber = rows.find((row) => row.some((cell) => sheet.isNumber(cell)));
    sheet.number(filledCells(rowWithNumber ?? rows[Math.min(1, rows.length - 1)])[0]);
  }
  const hasEmptyCorner = filledCells(rows[first])[0].column > filledCells(rows[first + 1] ?? rows[first])[0].column;
  // A row above that has a label and then numbers belongs to the table. It is either the first row of a grid, or a
  // faulty row of data, which must be reported and not skipped as a heading.
  const hasNumbersAbove = filledCells(rows[first - 1])
    .slice(1)
    .some((cell) => sheet.isNumber(cell));
  return !hasEmptyCorner && hasNumbersAbove ? first - 1 : first;
}

/**
 * Throws if the table would start too late, because the rows before index `end` are data without valid numbers, and not
 * headings.
 */
function assertNoDataBefore(sheet: Sheet, end: number): void {
  const rows = sheet.rows.slice(0, end).filter((row) => !isComment(row));
  const cellsOf = (i: number): Cell[] => filledCells(rows[i]);
  const lastHeading = rows.findLastIndex((_, i) => !isFaultyData(cellsOf(i), cellsOf(i - 1)));
  const [cell] = cellsOf(lastHeading + 1);
  if (!cell) return;
  const date = findDate(cell.text);
  sheet.failAt(
    cell,
    date
      ? dateMessage(date.text)
      : `Expected a number, not ${quote(cell.text)}. Fill in this row, or remove it if it is not data.`,
  );
}

/** Returns whether the first of three columns has no heading and counts the rows, as in files from R and pandas. */
function hasRowNumbers(headings: Row, rows: readonly Row[]): boolean {
  if (headings.length !== 3 || headings[0].text || filledCells(headings).length !== 2) return false;
  const leadingNumber = (row: Row): number => Number(filledCells(row)[0].text);
  return rows.every((row, i) => leadingNumber(row) === leadingNumber(rows[0]) + i);
}

function findTable(sheet: Sheet): TableArea {
  const first = findFirstRow(sheet);
  // The corner of a grid may hold any label, unless the row above it has the numbers that make it the real first row.
  const followsNumbers = filledCells(sheet.rows[first - 1]).filter((cell) => sheet.isNumber(cell)).length > 1;
  const startsWithLabel = !sheet.isNumber(filledCells(sheet.rows[first])[0]);
  assertNoDataBefore(sheet, startsWithLabel && followsNumbers ? first + 1 : first);
  const rows = [sheet.rows[first], ...sheet.body(first + 1)];
  const rowAbove = sheet.rows[first - 1] ?? [];
  const isTableColumn = rows[0].map((_, i) => rows.some((row) => row[i].text));
  const tableColumns = (row: Row): Row => row.filter((_, i) => isTableColumn[i]);
  if (hasRowNumbers(tableColumns(rowAbove), rows)) isTableColumn[isTableColumn.indexOf(true)] = false;
  return { rows: rows.map(tableColumns), rowAbove: tableColumns(rowAbove), titles: sheet.rows.slice(0, first).flat() };
}

/**
 * Throws if a title such as `Vol (%)` could refer to the values or to the knots, because no value has a `%` of its own.
 */
function assertUnambiguousPerCent(sheet: Sheet, titles: readonly Cell[], values: readonly Cell[]): void {
  const title = titles.find(({ text }) => PER_CENT_LABEL.test(text));
  if (title && !values.some(({ text }) => text.includes('%'))) {
    sheet.failAt(
      title,
      'This says per cent, but not which numbers are percentages. Put a % after each of them, or remove it from this cell.',
    );
  }
}

/** Reads a table of two columns: the argument, then the values. */
function readCurve(sheet: Sheet, { rows, rowAbove, titles }: TableArea): TablePoints<number> {
  const headings = filledCells(rowAbove).length === 2 ? rowAbove : [];
  const [firstIsArgument, secondIsArgument] = headings.map(({ text }) => /^(x|t|time)$/i.test(text));
  if (secondIsArgument && !firstIsArgument) {
    sheet.failAt(
      headings[1],
      'This heading suggests an argument, but the first column must be the argument and the second the values. Swap them, or rename this column.',
    );
  }
  const otherTitles = titles.filter((cell) => !headings.includes(cell));
  assertUnambiguousPerCent(sheet, otherTitles, columnOf(rows, 1));
  const { knots, order } = readAxis(sheet, columnOf(rows, 0), headings[0]);
  return { knots: [knots], values: order.map((i) => sheet.number(rows[i][1], headings[1])) };
}

/** Throws unless a table of three or more columns has the shape of a grid, with a corner cell and rows below it. */
function assertGridShape(sheet: Sheet, { rows, rowAbove }: TableArea): void {
  const [topRow, secondRow] = rows;
  if (secondRow) {
    if (!sheet.isNumber(topRow[0])) return;
    // A zero may also fill the corner. It cannot be a knot if the knot below it is zero too.
    if (sheet.number(topRow[0]) === 0 && sheet.number(secondRow[0]) === 0) return;
  }
  // If the knots of y are dates, their row has been taken for headings.
  const date = filledCells(rowAbove).find(({ text }) => findDate(text));
  if (date && filledCells(rowAbove).length >= topRow.length - 1) sheet.number(date);
  if (filledCells(rowAbove).length === 2 || !topRow[2].text) {
    const rowWithThirdCell = rows.find((row) => row[2].text) as Row;
    sheet.failAt(rowWithThirdCell[2], MISSING_HEADING_MESSAGE);
  }
  sheet.failAt(
    topRow[0],
    `There are ${topRow.length} columns. Keep two, or make it a grid: a first row of y after an empty corner, then a row for each x.`,
  );
}

function readGrid(sheet: Sheet, area: TableArea): TablePoints<number> {
  assertGridShape(sheet, area);
  const [topRow, ...dataRows] = area.rows;
  assertUnambiguousPerCent(sheet, [...area.titles, topRow[0]], dataRows.flat());
  const x = readAxis(sheet, columnOf(dataRows, 0));
  const y = readAxis(sheet, topRow.slice(1));
  return {
    knots: [x.knots, y.knots],
    values: x.order.flatMap((i) => y.order.map((j) => sheet.number(dataRows[i][j + 1]))),
  };
}

/** Finds the curve or the grid in a sheet, and returns its knots and values. */
export function readTablePoints(sheet: Sheet): TablePoints<number> {
  const area = findTable(sheet);
  const [topRow] = area.rows;
  if (topRow.length < 2)
    sheet.failAt(topRow[0], 'There is only one column. A table needs one for x and one for the values.');
  return topRow.length === 2 ? readCurve(sheet, area) : readGrid(sheet, area);
}
