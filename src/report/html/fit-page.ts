/** A fit as one page: its parameters, the model drawn through the data, and the residuals. */
import type { FitResult, FittedRow } from '../../run/fit-result.js';
import { describeQuantity } from '../../statistics/registry.js';
import { formatCount, formatNumber } from '../number-format.js';
import { fitHeading, parameterCells, dataRowCells, rowParameterValue, rowParameterNames } from '../fit-text.js';
import { COLOURS, figure, INK, type Chart, type Layer } from './svg-chart.js';
import { capitalise } from './result-charts.js';
import { code, grid, markup, notice, page, paragraph, section, table } from './markup.js';

/** These keep the file small. */
const MOST_PANELS = 24;
const MOST_ROWS = 500;

function groupBy(rows: readonly FittedRow[], labelOf: (row: FittedRow) => string): [string, FittedRow[]][] {
  const groups = new Map<string, FittedRow[]>();
  for (const row of rows) if (!groups.get(labelOf(row))?.push(row)) groups.set(labelOf(row), [row]);
  return [...groups];
}

/** Along whichever of the time and the parameters has the most values, with a curve for each value of the others. */
function chartsOf(title: string, rows: readonly FittedRow[]): Chart[] {
  const axes = [
    { label: 't', of: (row: FittedRow): number => row.time },
    ...rowParameterNames(rows).map((label) => ({
      label,
      of: (row: FittedRow): number => rowParameterValue(row, label) ?? NaN,
    })),
  ].map((axis) => ({ ...axis, values: new Set(rows.map(axis.of)).size }));
  const along = axes.reduce((a, b) => (b.values > a.values ? b : a));
  const others = axes.filter((axis) => axis !== along && axis.values > 1);
  const sorted = [...rows].sort((a, b) => along.of(a) - along.of(b));
  const curves = groupBy(sorted, (row) =>
    others.map(({ label, of }) => `${label} = ${formatNumber(of(row))}`).join(', '),
  );
  const layers = (y: (row: FittedRow) => number, look: Partial<Layer>, isNamed = true): Layer[] =>
    curves.map(([label, own], i) => ({
      ...{ x: own.map(along.of), y: own.map(y), colour: COLOURS[i % COLOURS.length], ...look },
      label: isNamed && curves.length <= COLOURS.length ? label : undefined,
    }));
  const ends = [sorted[0], sorted[sorted.length - 1]].map(along.of);
  const x = { label: along.label };
  return [
    {
      ...{ title: `${title}: the fit, and the data as dots`, x, y: { label: rows[0].observable } },
      layers: [...layers(({ fitted }) => fitted, {}), ...layers(({ value }) => value, { dots: true, width: 0 }, false)],
    },
    {
      ...{ title: 'Fitted minus data', x, y: { label: rows[0].error ? "in the data's errors" : 'residual' } },
      layers: [
        { x: ends, y: [0, 0], colour: INK, width: 0.6 },
        ...layers(({ residual, error = 1 }) => residual / error, { dots: true, width: 1 }),
      ],
    },
  ];
}

export function fitPage(document: Document, result: FitResult): string {
  const { rows, parameters } = result.fit;
  const titled = ([head, ...body]: string[][], names = 0): string[][] => [
    head.map((text, i) => (i && i <= names ? text : capitalise(text))),
    ...body,
  ];
  const panels = groupBy(rows, ({ statistic, observable }) => capitalise(describeQuantity(statistic, observable)));
  const set = Object.entries(parameters).map(([name, { value }]) => `--set ${name}=${formatNumber(value)}`);
  const more = (all: number, most: number, what: string): string | false =>
    all > most && `These are the first ${most} of ${formatCount(all)} ${what}; JSON output has them all.`;
  return page(
    `Fit of ${result.model}`,
    result.version,
    fitHeading(result, 'Fitted')
      .split('\n')
      .map((line) => paragraph(`${capitalise(line)}.`)),
    result.warnings.map((warning) => notice('warning', warning)),
    section(
      'Parameters',
      table(titled(parameterCells(result))),
      paragraph('To run the model with these values:'),
      code(set.join(' ')),
    ),
    panels
      .slice(0, MOST_PANELS)
      .map(([title, own]) => section(title, grid(chartsOf(title, own).map((chart) => figure(document, chart))))),
    more(panels.length, MOST_PANELS, 'statistics'),
    section(
      'Rows',
      table(titled(dataRowCells(rows.slice(0, MOST_ROWS)), 1 + rowParameterNames(rows).length)),
      more(rows.length, MOST_ROWS, 'rows'),
    ),
    markup`<details><summary>The model</summary>${code(result.source)}</details>\n`,
  );
}
