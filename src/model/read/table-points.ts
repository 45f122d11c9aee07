/** The table in a CSV file: two columns, or a grid whose first column is x and whose first row is y. */
import { PER_CENT_LABEL, MISSING_HEADING_MESSAGE, type Cell, type Sheet } from './csv.js';

export interface TablePoints<Value> {
  /** Increasing, for each argument. */
  readonly knots: readonly (readonly number[])[];
  /** Row by row, a row for each knot of the first argument. */
  readonly values: readonly Value[];
}

type Row = readonly Cell[];

const filled = (row: Row = []): Cell[] => row.filter((cell) => cell.text);

/** The knots in increasing order, and where each stood. */
function axisOf(sheet: Sheet, cells: Row, heading?: Cell): { knots: number[]; order: number[] } {
  const given = cells.map((cell) => sheet.number(cell, heading));
  const falls = given[given.length - 1] < given[0];
  const turn = given.findIndex((knot, i) => (falls ? knot >= given[i - 1] : knot <= given[i - 1]));
  if (turn >= 0)
    sheet.failAt(cells[turn], `The knots must be in order, and differ, but ${given[turn]} follows ${given[turn - 1]}.`);
  const order = given.map((_, i) => (falls ? given.length - 1 - i : i));
  return { knots: order.map((i) => given[i]), order };
}

/** The table's own rows and columns, and the row above them. */
function findTable(sheet: Sheet): { rows: Row[]; above: Row; titles: Cell[] } {
  const all = sheet.rows;
  let first = all.findIndex((row) => sheet.isNumber(filled(row)[0]));
  if (first < 0) {
    const row = all.find((cells) => cells.some((cell) => sheet.isNumber(cell))) ?? all[Math.min(1, all.length - 1)];
    sheet.number(filled(row)[0]);
  }
  const lacksCorner = filled(all[first])[0].column > filled(all[first + 1] ?? all[first])[0].column;
  // Numbers after a label are a grid's first row, or else a faulty row that must not pass for a heading.
  const before = filled(all[first - 1]);
  if (!lacksCorner && before.slice(1).some((cell) => sheet.isNumber(cell))) first--;
  const rows = [all[first], ...sheet.body(first + 1)];
  const isUsed = all[first].map((_, i) => rows.some((row) => row[i].text));
  const above = all[first - 1] ?? [];
  // R and pandas number the rows in a first column that has no heading.
  const [lead, ...rest] = above.filter((_, i) => isUsed[i]);
  const counts = (row: Row, i: number): boolean => Number(filled(row)[0].text) === Number(filled(rows[0])[0].text) + i;
  if (rest.length === 2 && !lead.text && filled(rest).length === 2 && rows.every(counts))
    isUsed[isUsed.indexOf(true)] = false;
  const own = (row: Row): Row => row.filter((_, i) => isUsed[i]);
  return { rows: rows.map(own), above: own(above), titles: all.slice(0, first).flat() };
}

/** Per cent in a title may mean the values or the knots. */
function refuseVaguePerCent(sheet: Sheet, labels: readonly Cell[], values: readonly Cell[]): void {
  const label = labels.find(({ text }) => PER_CENT_LABEL.test(text));
  if (label && !values.some(({ text }) => text.includes('%')))
    sheet.failAt(label, 'This says per cent, but not of which numbers. Put a % after each of them, or remove it here.');
}

export function readTablePoints(sheet: Sheet): TablePoints<number> {
  const { rows, above, titles } = findTable(sheet);
  const [top, ...rest] = rows;
  if (top.length < 2) sheet.failAt(top[0], 'There is only one column. A table needs one for x and one for the values.');
  const column = (of: readonly Row[], i: number): Cell[] => of.map((row) => row[i]);
  if (top.length === 2) {
    const headings = filled(above).length === 2 ? above : [];
    const [first, second] = headings.map(({ text }) => /^(x|t|time)$/i.test(text));
    if (second && !first)
      sheet.failAt(
        headings[1],
        'The first column is the argument, and the second the values. Swap them, or rename this one.',
      );
    refuseVaguePerCent(
      sheet,
      titles.filter((cell) => !headings.includes(cell)),
      column(rows, 1),
    );
    const { knots, order } = axisOf(sheet, column(rows, 0), headings[0]);
    return { knots: [knots], values: order.map((i) => sheet.number(rows[i][1], headings[1])) };
  }
  // A zero in the corner cannot be an x where the next x is zero too.
  const isCorner = !sheet.isNumber(top[0]) || (rest.length && !sheet.number(top[0]) && !sheet.number(rest[0][0]));
  if (!isCorner || !rest.length) {
    const stray = rows.find((row) => row[2].text) as Row;
    if (filled(above).length === 2 || !top[2].text) sheet.failAt(stray[2], MISSING_HEADING_MESSAGE);
    sheet.failAt(
      top[0],
      `There are ${top.length} columns. Keep two, or make it a grid: a first row of y after an empty corner, then a row for each x.`,
    );
  }
  refuseVaguePerCent(sheet, [...titles, top[0]], rest.flat());
  const [x, y] = [axisOf(sheet, column(rest, 0)), axisOf(sheet, top.slice(1))];
  return {
    knots: [x.knots, y.knots],
    values: x.order.flatMap((i) => y.order.map((j) => sheet.number(rest[i][j + 1]))),
  };
}
