/**
 * Formats a sweep for the terminal, as one table with a row for each point. The means, the derived values and the
 * statistics that the user asked for are placed first, and the table is continued below if they need more than the
 * width of a line. The other columns are shown where there is room, and a footnote names what was left out.
 */
import { abridgeFamilies } from '../model/indexed/elements.js';
import type { Result, SweepResult } from '../run/result.js';
import { largest, total, upTo } from '../util/numbers.js';
import { formatCount, formatNames, sanitiseText } from '../util/text.js';
import { describeErrorTarget, describeImportance } from './accuracy-summary.js';
import { alignColumns, alignEstimates, shorten } from './columns.js';
import { describeCarriedOver, describeSweepWork, runHeading } from './run-summary.js';
import { describeNames, explainMissingValues, observableNamed, reportedNames, storedSeries } from './series.js';
import { stationaryCurves } from './stationary-curves.js';
import { gridOf, sweepLines, thinOut } from './sweep-grid.js';
import { describeLastOutput, labelColumns, statisticColumns, type StatisticColumn } from './sweep-statistics.js';
import { terminalPlot } from './terminal-plot.js';
import { joinParts, legend, MAX_CURVES } from './terminal-tables.js';

/** The width of a line. The footnotes of all tables already need about as much. */
const MAX_WIDTH = 120;
/** The columns that identify a point may take half a line. */
const MAX_LABELS_WIDTH = MAX_WIDTH / 2;
/** The name of a scenario or a heading is cut off after this many characters. */
const MAX_TEXT_LENGTH = 32;
/** The number of blocks, one below the other, into which the columns may be split. */
const MAX_BLOCKS = 3;
/** A block has room for about six statistics, so more observables than this would leave none for any but the means. */
const MAX_OBSERVABLES = 12;
/** A longer table would overflow the history of many terminals, so it shows only `ROWS_AT_EACH_END` twice. */
const MAX_ROWS = 1000;
const ROWS_AT_EACH_END = 20;
const MAX_PLOTS = 4;
/** Each column has an observable and a statistic as its headings. */
const HEADING_LINES = 2;

/** The groups of columns that are shown only if they all fit, in order of preference. */
const OPTIONAL_GROUPS: readonly { description: string; includes: (column: StatisticColumn) => boolean }[] = [
  { description: 'the variances', includes: ({ kind }) => kind === 'variance' },
  { description: 'the expected shortfalls', includes: ({ kind }) => kind === 'shortfall' },
  {
    description: 'the biases of the means',
    includes: ({ kind, estimate }) => kind === 'bias' && estimate?.kind === 'mean',
  },
  { description: 'the other biases', includes: ({ kind, estimate }) => kind === 'bias' && estimate?.kind !== 'mean' },
  { description: 'the closed forms', includes: ({ kind }) => kind === 'closed form' },
];

/** The text of a column, which starts with its `HEADING_LINES`. Its width includes the gap before it. */
interface Text {
  readonly lines: readonly string[];
  readonly width: number;
  readonly isLeftAligned: boolean;
}
type Column = StatisticColumn & Text & { readonly source: StatisticColumn };

function textOf(lines: readonly string[], isLeftAligned = false): Text {
  return { lines, width: 2 + largest(lines.map(({ length }) => length)), isLeftAligned };
}

const widthOf = (columns: readonly Text[]): number => total(columns.map(({ width }) => width));

function formatColumn(source: StatisticColumn, points: readonly Result[]): Column {
  const cells = points.map(source.cell);
  const headings = [source.observable, source.heading].map((text) => shorten(text, MAX_TEXT_LENGTH));
  const lines = source.estimate ? ['', source.heading, ...cells.flat()] : alignEstimates(headings, cells);
  return { ...source, ...textOf(lines), source };
}

/** Returns the columns that identify the rows. If some do not fit, the rows are numbered instead. */
function chooseLabels(result: SweepResult, rows: readonly number[]): { labels: Text[]; omitted: string[] } {
  const columns = labelColumns(result);
  const labels = columns.map(({ heading, cell, isText }) => {
    const lines = ['', heading, ...rows.map((row) => cell(result.sweep[row]))];
    return textOf(
      lines.map((line) => shorten(line, MAX_TEXT_LENGTH)),
      isText,
    );
  });
  if (widthOf(labels) <= MAX_LABELS_WIDTH) return { labels, omitted: [] };
  const shown = [textOf(['', 'point', ...rows.map((row) => String(row + 1))])];
  for (const label of labels) {
    if (widthOf(shown) + label.width > MAX_LABELS_WIDTH) break;
    shown.push(label);
  }
  const headings = columns.slice(shown.length - 1).map(({ heading }) => heading);
  return { labels: shown, omitted: [`the values of ${formatNames(headings, 4)}`] };
}

/** Splits columns into blocks of at most `width`. A detail, such as a bias, stays in the block of its statistic. */
function splitIntoBlocks(columns: readonly Column[], width: number): Column[][] {
  const blocks: Column[][] = [];
  for (const column of columns.filter(({ estimate }) => !estimate)) {
    const group = [column, ...columns.filter(({ estimate }) => estimate === column.source)];
    const last = blocks.at(-1);
    if (last && widthOf(last) + widthOf(group) <= width) last.push(...group);
    else blocks.push(group);
  }
  return blocks;
}

/** Chooses the columns that fit in blocks of `width`, and describes those that do not. */
function chooseColumns(columns: readonly Column[], width: number): { blocks: Column[][]; omitted: string[] } {
  const shown = new Set<StatisticColumn>();
  const blocksWith = (added: readonly Column[]): Column[][] =>
    splitIntoBlocks(
      columns.filter((column) => shown.has(column.source) || added.includes(column)),
      width,
    );
  const omitted: string[] = [];

  const essential = columns.filter((column) => !OPTIONAL_GROUPS.some(({ includes }) => includes(column)));
  const isPrincipal = ({ kind }: Column): boolean => kind === 'mean' || kind === 'derived';
  essential.sort((a, b) => Number(isPrincipal(b)) - Number(isPrincipal(a)));
  for (const column of essential) {
    if (blocksWith([column]).length > MAX_BLOCKS) break;
    shown.add(column.source);
  }
  const dropped = essential.slice(shown.size).map(({ observable, heading }) => `${heading} of ${observable}`);
  if (dropped.length) omitted.push(formatNames(dropped, 2));

  const blockCount = blocksWith([]).length;
  for (const { description, includes } of OPTIONAL_GROUPS) {
    const group = columns.filter((column) => includes(column) && (!column.estimate || shown.has(column.estimate)));
    const blocks = blocksWith(group);
    if (blocks.length > blockCount || blocks.some((block) => widthOf(block) > width)) omitted.push(description);
    else for (const { source } of group) shown.add(source);
  }
  return { blocks: blocksWith([]), omitted };
}

/** Lays out one block. With `hasGap`, a row of dots stands for the points between the two ends of the sweep. */
function formatBlock(columns: readonly Text[], hasGap: boolean): string {
  const rows = columns[0].lines.map((_, line) => columns.map(({ lines }) => lines[line]));
  if (hasGap) rows.splice(HEADING_LINES + ROWS_AT_EACH_END, 0, ['…']);
  return alignColumns(rows, (column) => columns[column].isLeftAligned);
}

/** Plots the final means and derived values against the parameter with the most values, if the points form a grid. */
function plotMeans(result: SweepResult, observables: readonly string[]): (string | undefined)[] {
  const grid = gridOf(result);
  if (!grid) return [];
  const { parameter, lines } = sweepLines(grid);
  const drawn = thinOut(lines, MAX_CURVES);
  const selection = drawn.length < lines.length ? `, ${drawn.length} of ${formatCount(lines.length)} curves` : '';
  return observables.slice(0, MAX_PLOTS).map((name) => {
    const curves = drawn.map(({ x, points }) => ({
      x,
      y: points.map((point) => storedSeries(point, name)[0].value.at(-1) ?? NaN),
    }));
    const quantity = observableNamed(result.sweep[0], name) ? 'mean' : 'value';
    const plot = terminalPlot(curves, `final ${quantity} against ${parameter}${selection}`);
    return plot && `${sanitiseText(name)}\n${plot}`;
  });
}

/** Returns the names that get columns. Observables and derived values have separate limits. */
function chooseNames({ observables, derived = {} }: Result): string[] {
  return [observables, derived].flatMap((byName) =>
    abridgeFamilies(Object.keys(byName), (name) => name)
      .filter((name) => Object.hasOwn(byName, name))
      .slice(0, MAX_OBSERVABLES),
  );
}

/** Describes the statistics of a point that are not single numbers at the last output, and so have no column. */
function describeUntabulated({ observables, density }: Result): string[] {
  const curves = Object.entries(observables).flatMap(([name, observable]) =>
    stationaryCurves(observable).map(({ statistic }) => `the ${statistic} of ${name}`),
  );
  return [...(curves.length ? [formatNames(curves, 2)] : []), ...(density ? ['the joint density'] : [])];
}

/** Breaks a footnote into lines of at most `MAX_WIDTH`, at its spaces. */
const wrap = (text: string): string =>
  text.replace(new RegExp(`(?=.{${MAX_WIDTH + 1}})(.{1,${MAX_WIDTH}}) `, 'g'), '$1\n');

/** Returns the text that `sdegpu run` prints by default for `--sweep` and `--scenarios`. */
export function sweepTable(result: SweepResult): string {
  const { sweep } = result;
  const hasGap = sweep.length > MAX_ROWS;
  const rows = upTo(sweep.length).filter(
    (i) => !hasGap || i < ROWS_AT_EACH_END || i >= sweep.length - ROWS_AT_EACH_END,
  );
  const points = rows.map((row) => sweep[row]);
  const allObservables = reportedNames(sweep[0]);
  const observables = chooseNames(sweep[0]);

  const { labels, omitted: omittedLabels } = chooseLabels(result, rows);
  const columns = statisticColumns(sweep[0], observables).map((column) => formatColumn(column, points));
  const { blocks, omitted: omittedColumns } = chooseColumns(columns, MAX_WIDTH - widthOf(labels));
  const tables = blocks.map((block, i) => {
    const title = describeLastOutput(result, 'statistics') + (i > 0 ? ', continued' : '');
    return `${title}\n${formatBlock([...labels, ...block], hasGap)}`;
  });

  const omitted = [...omittedLabels, ...omittedColumns, ...describeUntabulated(sweep[0])];
  if (observables.length < allObservables.length) {
    const [left, all] = [allObservables.length - observables.length, allObservables.length].map(formatCount);
    omitted.unshift(`${left} of ${all} ${describeNames(sweep[0])}`);
  }
  if (hasGap) omitted.unshift(`${formatCount(sweep.length - rows.length)} of ${formatCount(sweep.length)} points`);
  const shows = (kind: string): boolean => blocks.flat().some((column) => column.kind === kind);
  const footer = [
    legend({ hasBias: shows('bias'), hasClosedForm: shows('closed form') }),
    ...explainMissingValues(sweep[0]),
  ];
  if (omitted.length)
    footer.push(wrap(sanitiseText(`Not shown: ${omitted.join('; ')}. Use --format csv or json to see everything.`)));

  const summary = [
    runHeading(result),
    describeSweepWork(result),
    ...describeErrorTarget(result),
    ...describeImportance(result),
    ...describeCarriedOver(result),
  ];
  return joinParts([summary.join('\n'), ...tables, ...plotMeans(result, observables), footer.join('\n')]);
}
