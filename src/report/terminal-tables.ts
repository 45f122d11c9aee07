/**
 * Formats a run or single paths for the terminal, which is the default output of the command line. Each observable and
 * each derived value gets a table of about a dozen output times and a small plot. So do autocovariances and spectra.
 */
import { familyOf, MAX_LISTED_ELEMENTS } from '../model/indexed/elements.js';
import type { PathsResult, Result } from '../run/result.js';
import { largest, upTo } from '../util/numbers.js';
import { formatCount, sanitiseText } from '../util/text.js';
import { describeErrorTarget, describeImportance } from './accuracy-summary.js';
import { alignColumns, alignEstimates } from './columns.js';
import { densityRows, describeCoverage, describeDensity, hasPaths } from './joint-density.js';
import { formatBias, formatDeviation, formatNumber, formatWithError } from './number-format.js';
import { describeCarriedOver, describeWork, runHeading } from './run-summary.js';
import {
  addScaled,
  explainMissingValues,
  formatEstimate,
  isRarePayoff,
  observableNamed,
  reportedNames,
  seriesLabel,
  seriesOf,
  storedSeries,
  type Series,
} from './series.js';
import {
  describeAliasing,
  describeCurve,
  drawnPart,
  isLogarithmic,
  stationaryCurves,
  type StationaryCurve,
} from './stationary-curves.js';
import { shadedPlot, terminalPlot } from './terminal-plot.js';

/** These limits keep a table short and a plot legible. */
const MAX_ROWS = 13;
export const MAX_CURVES = 8;

/** The spacings at which rows may be picked from a long table: 1, 2, 5, 10, 20, 50 and so on. */
const ROUND_SPACINGS = upTo(7).flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));

/** Matches the subscript of an element of an indexed family, as in X[3] or A[1,2]. */
const ELEMENT_SUBSCRIPT = /\[[-\d,]+\]$/;

/** Picks the rows to show out of `count`. They have a round spacing, and always include the first and the last. */
function pickRows(count: number): number[] {
  const spacing = ROUND_SPACINGS.find((candidate) => (count - 1) / candidate <= MAX_ROWS - 1) ?? count;
  return upTo(count).filter((i) => i % spacing === 0 || i === count - 1);
}

/** One row of a table of statistics. */
interface Row {
  /** The cells that identify the row, such as its time. */
  readonly labels: readonly string[];
  /** The statistics to show. All rows of a table have the same kinds in the same order. */
  readonly series: readonly Series[];
  /** The index of the output time, the lag or the frequency at which the row reads each series. */
  readonly output: number;
}

/**
 * Returns the columns of one statistic, each with its heading as the first cell: the value with its standard error, the
 * bias, and the comparison with the closed form if there is one.
 */
function statisticColumns(rows: readonly Row[], seriesIndex: number): string[][] {
  const column = (heading: string, formatCell: (series: Series, output: number) => string): string[] => [
    heading,
    ...rows.map(({ series, output }) => formatCell(series[seriesIndex], output)),
  ];
  const firstSeries = rows[0].series[seriesIndex];
  const estimates = rows.map(({ series, output }) => formatEstimate(series[seriesIndex], output));
  const columns = [
    alignEstimates([seriesLabel(firstSeries)], estimates),
    column('bias', ({ bias, biasError, error }, i) => formatBias(bias[i], biasError[i], error[i])),
  ];
  if (firstSeries.exact) {
    columns.push(
      column('exact', ({ exact }, i) => formatNumber(exact?.[i] ?? NaN, 5)),
      column('off', ({ deviations }, i) => formatDeviation(deviations?.[i] ?? NaN)),
    );
  }
  return columns;
}

/**
 * Groups the indices of the series into the pairs that are printed side by side: the mean and the variance, two
 * sensitivities, or a quantile and its expected shortfall. A quantile always starts a new pair.
 */
function pairSeries(series: readonly Series[]): number[][] {
  const pairs: number[][] = [];
  for (const [i, { statistic }] of series.entries()) {
    const lastPair = pairs.at(-1);
    if (lastPair?.length === 1 && statistic !== 'quantile') lastPair.push(i);
    else pairs.push([i]);
  }
  return pairs;
}

/** Returns a title followed by one table for each pair of statistics. `labelHeadings` head the rows' labels. */
function statisticTables(title: string, labelHeadings: readonly string[], rows: readonly Row[]): string {
  const labelsByLine = [labelHeadings, ...rows.map(({ labels }) => labels)];
  const tables = pairSeries(rows[0].series).map((pair) => {
    const columns = pair.flatMap((seriesIndex) => statisticColumns(rows, seriesIndex));
    return alignColumns(labelsByLine.map((labels, line) => [...labels, ...columns.map((column) => column[line])]));
  });
  return `${sanitiseText(title)}\n${tables.join('\n\n')}`;
}

/** Separates the parts of the output with blank lines. A plot that could not be drawn is undefined, and is left out. */
export function joinParts(parts: readonly (string | undefined)[]): string {
  return parts.filter((part) => part !== undefined).join('\n\n');
}

/** The mean or the derived value of a name, with the variance that is plotted around it, if there is one. */
type PlottedSeries = readonly [estimate: Series, variance?: Series];

function plottedSeries(result: Result, name: string): PlottedSeries {
  const [estimate, variance] = storedSeries(result, name);
  return estimate.origin === 'derived' || isRarePayoff(result, name) ? [estimate] : [estimate, variance];
}

/**
 * Plots each of `points` at its output against `x`. If they have variances, dotted curves lie one standard deviation
 * below and above them. `direction` ends the caption.
 */
function plotEstimates(
  x: readonly number[],
  points: readonly { series: PlottedSeries; output: number }[],
  direction: string,
): string | undefined {
  const [first] = points[0].series;
  const y = points.map(({ series: [estimate], output }) => estimate.value[output]);
  if (first.origin && y.filter(Number.isFinite).length < 2) return undefined;
  if (points.some(({ series: [, variance] }) => !variance))
    return terminalPlot([{ x, y }], `${seriesLabel(first)} ${direction}`);
  const standardDeviation = points.map(({ series: [, variance], output }) => Math.sqrt(variance?.value[output] ?? NaN));
  const band = [-1, 1].map((side) => ({ x, y: addScaled(y, standardDeviation, side), dotted: true }));
  return terminalPlot([{ x, y }, ...band], `mean ± standard deviation ${direction}`);
}

/** Returns the footnote that explains the columns. */
export function legend({ hasBias, hasClosedForm }: { hasBias: boolean; hasClosedForm: boolean }): string {
  const lines = ['± is the standard error from sampling.'];
  if (hasBias) {
    lines[0] += ' "bias" is the estimated error from the time step (computed minus true).';
    lines.push('A bias such as <0.01 could not be told from zero, and the number is an upper bound on its size.');
  }
  if (hasClosedForm) lines.push('"off" is the computed value minus the exact value, in standard errors.');
  return lines.join('\n');
}

/**
 * Returns the names in each indexed family, such as X[1] to X[100], that is too long for a table per element.
 * Elements are grouped only if they have the same statistics, because they will share columns.
 */
function longFamilies(result: Result): string[][] {
  const families = new Map<string, string[]>();
  for (const name of reportedNames(result)) {
    if (!ELEMENT_SUBSCRIPT.test(name)) continue;
    const columns = seriesOf(result, name).map((series) => [seriesLabel(series), !series.exact]);
    const key = String([familyOf(name), columns]);
    const members = families.get(key) ?? [];
    families.set(key, members);
    members.push(name);
  }
  return [...families.values()].filter((members) => members.length > MAX_LISTED_ELEMENTS);
}

/** Shows a long family at the last output time, as a table with a row for some of its elements and a plot of all. */
function familySection(result: Result, names: readonly string[]): string {
  const output = result.times.length - 1;
  const rows = pickRows(names.length).map((i) => ({
    labels: [sanitiseText(names[i])],
    series: seriesOf(result, names[i]),
    output,
  }));
  const title =
    `${familyOf(names[0])} at t = ${formatNumber(result.times[output], 10)}: ` +
    `${rows.length} of ${formatCount(names.length)} elements; use --format csv or json to see all elements and times`;
  const positions = names.map((_, i) => i + 1);
  const elements = names.map((name) => ({ series: plottedSeries(result, name), output }));
  const plot = plotEstimates(positions, elements, 'by element');
  return joinParts([statisticTables(title, [''], rows), plot]);
}

/** Shows one observable or derived value, as tables with a row for each of `outputs` and a plot against time. */
function timeSeriesSection(result: Result, name: string, outputs: readonly number[]): string {
  const upper = observableNamed(result, name)?.upper;
  const series = seriesOf(result, name);
  const { origin } = series[0];
  const rows = outputs.map((output) => ({ labels: [formatNumber(result.times[output], 10)], series, output }));
  let tables = statisticTables(origin ? `${name} (${origin})` : name, ['t'], rows);
  // `upper` is an upper bound on the price of an option with early exercise.
  if (upper) {
    const bound = formatWithError(upper.value, upper.error).join(' ± ');
    tables += `\n  upper bound ${bound}; the mean at the last output is a lower bound`;
  }
  const plotted = plottedSeries(result, name);
  const points = result.times.map((_, output) => ({ series: plotted, output }));
  return joinParts([tables, plotEstimates(result.times, points, 'against t')]);
}

/**
 * Picks the rows to show of an autocovariance or a spectrum: the first, the last, the largest value, and those whose
 * index is a power of two. Such a curve changes mostly at its start, where evenly spaced rows would miss it.
 */
function pickCurveRows({ value }: StationaryCurve): number[] {
  const peak = value.indexOf(largest(value));
  return upTo(value.length).filter((i) => (i & (i - 1)) === 0 || i === peak || i === value.length - 1);
}

/** Shows an autocovariance or a spectrum of the observable `name`, as a table and a plot. */
function curveSection(result: Result, name: string, curve: StationaryCurve): string {
  const { statistic, axis, points } = curve;
  const rows = pickCurveRows(curve).map((i) => ({ labels: [formatNumber(points[i], 5)], series: [curve], output: i }));
  const title = `${describeCurve(result, name, curve)}: ${rows.length} of ${formatCount(points.length)} values`;
  const table = [statisticTables(title, [axis], rows), describeAliasing(curve)].filter(Boolean).join('\n  ');
  const { x, value } = drawnPart(curve);
  const caption = `${statistic} against ${axis}${isLogarithmic(curve) ? ', both logarithmic' : ''}`;
  return joinParts([table, terminalPlot([{ x, y: value }], caption, isLogarithmic(curve))]);
}

/** Shows the joint density as a coarse picture, if the result has one. */
function densitySection(result: Result): string | undefined {
  const { density } = result;
  if (!density) return undefined;
  const { x, y, xEdges, yEdges } = density;
  const heading = `${sanitiseText(describeDensity(result, density))}\n  ${describeCoverage(density)}`;
  if (!hasPaths(density)) return heading;
  const picture = shadedPlot(densityRows(density), xEdges, yEdges, `${y} against ${x}`);
  return `${heading} Use --format csv or json to see their values.\n\n${picture}`;
}

/** Returns the text that `sdegpu run` prints by default. */
export function resultTable(result: Result): string {
  const outputs = pickRows(result.times.length);
  const familyByMember = new Map(longFamilies(result).flatMap((names) => names.map((name) => [name, names])));
  const sections: string[] = [];
  for (const name of reportedNames(result)) {
    const family = familyByMember.get(name);
    if (!family) sections.push(timeSeriesSection(result, name, outputs));
    else if (name === family[0]) sections.push(familySection(result, family));
  }
  for (const [name, observable] of Object.entries(result.observables))
    sections.push(...stationaryCurves(observable).map((curve) => curveSection(result, name, curve)));

  const summary = [
    runHeading(result),
    describeWork(result),
    ...describeErrorTarget(result),
    ...describeImportance(result),
    ...describeCarriedOver(result),
  ].join('\n');
  const hasClosedForm = Object.values(result.observables).some(
    ({ exactMean, exactVariance }) => exactMean ?? exactVariance,
  );
  let footer = [legend({ hasBias: true, hasClosedForm }), ...explainMissingValues(result)].join('\n');
  if (outputs.length < result.times.length)
    footer += `\nThese are ${outputs.length} of ${formatCount(result.times.length)} outputs. Use --format csv or json to see them all.`;
  return joinParts([summary, ...sections, densitySection(result), footer]);
}

/** Returns the text that `sdegpu paths` prints by default: a table for each path and a plot for each observable. */
export function pathsTable(result: PathsResult): string {
  const { times, trajectories } = result;
  const outputs = pickRows(times.length);
  const tables = trajectories.map(({ index, observables }) => {
    const rows = outputs.map((output) => [
      formatNumber(times[output], 10),
      ...Object.values(observables).map((values) => formatNumber(values[output])),
    ]);
    return `path ${index}\n${alignColumns([['t', ...Object.keys(observables)], ...rows])}`;
  });
  const plots = Object.keys(trajectories[0].observables).map((name) => {
    const curves = trajectories.slice(0, MAX_CURVES).map(({ observables }) => ({ x: times, y: observables[name] }));
    return terminalPlot(curves, `${name} against t`);
  });
  return joinParts([runHeading(result), ...tables, ...plots]);
}
