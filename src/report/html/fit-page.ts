/**
 * Builds the HTML report of a fit. It shows the fitted parameters, charts of the fitted values with the data, charts of
 * the residuals, and a table of the data rows.
 */
import type { FitResult, FittedRow } from '../../run/fit-result.js';
import { describeQuantity } from '../../statistics/registry.js';
import { formatCount } from '../../util/text.js';
import { dataRowCells, fitHeading, parameterCells, rowParameterNames, rowParameterValue } from '../fit-text.js';
import { formatNumber } from '../number-format.js';
import { capitalise, code, grid, markup, notice, page, paragraph, section, table, type Content } from './markup.js';
import { COLOURS, figure, INK, type Chart, type Layer } from './svg-chart.js';

/** These limits keep the file small. */
const MAX_PLOTTED_STATISTICS = 24;
const MAX_TABLE_ROWS = 500;

/** A quantity that can differ between data rows: the time, or a parameter that the rows set. */
interface Coordinate {
  readonly label: string;
  readonly read: (row: FittedRow) => number;
  /** The number of distinct values among the rows. */
  readonly valueCount: number;
}

/** Groups the rows that have the same label, in the order in which the labels first appear. */
function groupByLabel(rows: readonly FittedRow[], labelOf: (row: FittedRow) => string): [string, FittedRow[]][] {
  const groups = new Map<string, FittedRow[]>();
  for (const row of rows) {
    const label = labelOf(row);
    const group = groups.get(label) ?? [];
    groups.set(label, group);
    group.push(row);
  }
  return [...groups];
}

function coordinatesOf(rows: readonly FittedRow[]): Coordinate[] {
  const coordinate = (label: string, read: Coordinate['read']): Coordinate => ({
    label,
    read,
    valueCount: new Set(rows.map(read)).size,
  });
  return [
    coordinate('t', (row) => row.time),
    ...rowParameterNames(rows).map((name) => coordinate(name, (row) => rowParameterValue(row, name) ?? NaN)),
  ];
}

/**
 * Returns two charts for the rows of one statistic: the fit with the data, and the residuals. The coordinate with the
 * most values goes on the horizontal axis, and there is one curve for each combination of the other coordinates.
 */
function statisticCharts(title: string, rows: readonly FittedRow[]): Chart[] {
  const coordinates = coordinatesOf(rows);
  const horizontal = coordinates.reduce((a, b) => (b.valueCount > a.valueCount ? b : a));
  const others = coordinates.filter((coordinate) => coordinate !== horizontal && coordinate.valueCount > 1);
  const sortedRows = [...rows].sort((a, b) => horizontal.read(a) - horizontal.read(b));
  const curves = groupByLabel(sortedRows, (row) =>
    others.map(({ label, read }) => `${label} = ${formatNumber(read(row))}`).join(', '),
  );
  const curveLayers = (yOf: (row: FittedRow) => number, style: Partial<Layer> = {}): Layer[] =>
    curves.map(([label, curveRows], i) => ({
      x: curveRows.map(horizontal.read),
      y: curveRows.map(yOf),
      colour: COLOURS[i % COLOURS.length],
      label: curves.length <= COLOURS.length ? label : undefined,
      ...style,
    }));

  const fitLayers = curveLayers((row) => row.fitted);
  const dataLayers = curveLayers((row) => row.value, { dots: true, width: 0, label: undefined });
  const residualLayers = curveLayers(({ residual, error = 1 }) => residual / error, { dots: true, width: 1 });
  const ends = [sortedRows[0], sortedRows[sortedRows.length - 1]].map(horizontal.read);
  const zeroLine: Layer = { x: ends, y: [0, 0], colour: INK, width: 0.6 };
  const x = { label: horizontal.label };
  return [
    {
      title: `${title}: fit (lines) and data (dots)`,
      x,
      y: { label: rows[0].observable },
      layers: [...fitLayers, ...dataLayers],
    },
    {
      title: 'Residuals: fitted minus data',
      x,
      y: { label: rows[0].error ? "residual / data's error" : 'residual' },
      layers: [zeroLine, ...residualLayers],
    },
  ];
}

/** Capitalises a table's headings, except for the `symbolCount` after the first, which are symbols such as t. */
function capitaliseHeader([header, ...body]: string[][], symbolCount = 0): string[][] {
  const isSymbol = (column: number): boolean => column >= 1 && column <= symbolCount;
  return [header.map((heading, column) => (isSymbol(column) ? heading : capitalise(heading))), ...body];
}

/** Returns a sentence that says what was left out, if `count` is over the limit. */
function truncationNote(count: number, limit: number, noun: string): Content {
  return (
    count > limit && `These are the first ${limit} of ${formatCount(count)} ${noun}. The JSON output has them all.`
  );
}

/** Returns the complete HTML page of a fit. */
export function fitPage(document: Document, result: FitResult): string {
  const { rows, parameters } = result.fit;
  const summary = fitHeading(result, 'Fitted')
    .split('\n')
    .map((line) => paragraph(`${capitalise(line)}.`));
  const setFlags = Object.entries(parameters).map(([name, { value }]) => `--set ${name}=${formatNumber(value)}`);
  const statistics = groupByLabel(rows, (row) => capitalise(describeQuantity(row.statistic, row.observable)));
  const chartSections = statistics.slice(0, MAX_PLOTTED_STATISTICS).map(([title, statisticRows]) => {
    const figures = statisticCharts(title, statisticRows).map((chart) => figure(document, chart));
    return section(title, grid(figures));
  });
  const dataCells = capitaliseHeader(dataRowCells(rows.slice(0, MAX_TABLE_ROWS)), 1 + rowParameterNames(rows).length);
  return page(
    `Fit of ${result.model}`,
    result.version,
    summary,
    result.warnings.map((warning) => notice('warning', warning)),
    section(
      'Parameters',
      table(capitaliseHeader(parameterCells(result))),
      paragraph('To run the model with these values, add these flags to "sdegpu run":'),
      code(setFlags.join(' ')),
    ),
    chartSections,
    truncationNote(statistics.length, MAX_PLOTTED_STATISTICS, 'statistics'),
    section('Data rows', table(dataCells), truncationNote(rows.length, MAX_TABLE_ROWS, 'rows')),
    markup`<details><summary>The model</summary>${code(result.source)}</details>\n`,
  );
}
