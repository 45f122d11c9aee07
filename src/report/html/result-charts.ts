/**
 * Decides which charts the HTML report of a run shows, and describes each as a `Chart` for `svg-chart.ts` to draw. A
 * chart that would show nothing, such as that of a constant, is left out.
 */
import type { ObservableResult, QuantileEstimate, Result, Trajectory } from '../../run/result.js';
import { largest, smallest } from '../../util/numbers.js';
import { formatNumber } from '../number-format.js';
import type { SamplePaths } from '../sample-paths.js';
import {
  addScaled,
  describeSeries,
  describeShare,
  isRarePayoff,
  observableNamed,
  seriesLabel,
  seriesOf,
  type Series,
} from '../series.js';
import { capitalise, markup } from './markup.js';
import { BLUE, COLOURS, GREEN, INK, RED, type Chart, type Layer } from './svg-chart.js';

const TIME_AXIS = { label: 'time t' };
/** A line with at most this many points marks each point with a dot. */
export const MAX_MARKED_POINTS = 26;
/** The half-width of a 95% confidence interval, in standard errors. */
export const Z_95 = 1.96;
/** Values whose range is below this fraction of their magnitude differ only by the rounding of f64 sums. */
const RELATIVE_ROUNDING_NOISE = 1e-9;
/** A fan chart with more bands than this names only the outermost in its legend, and draws all of them fainter. */
const MAX_LABELLED_BANDS = 4;

/** Returns the coordinates of the band `centre ± factor * spread`. */
export function band(
  x: readonly number[],
  centre: number[],
  spread: number[],
  factor: number,
): Pick<Layer, 'x' | 'y' | 'lower'> {
  return { x, lower: addScaled(centre, spread, -factor), y: addScaled(centre, spread, factor) };
}

/** Returns whether the finite values differ by more than rounding noise. */
export function varies(values: readonly number[]): boolean {
  const finite = values.filter(Number.isFinite);
  const low = smallest(finite);
  const high = largest(finite);
  return high - low > RELATIVE_ROUNDING_NOISE * Math.max(-low, high);
}

export function seriesTitle(name: string, series: Series): string {
  return capitalise(describeSeries(name, series));
}

/** Plots a series of an observable or a derived value against time, with its confidence band and its closed form. */
function seriesChart(times: readonly number[], name: string, series: Series, background: readonly Layer[] = []): Chart {
  const { value, error, exact, statistic } = series;
  const layers: Layer[] = [
    ...background,
    { ...band(times, value, error, Z_95), label: '95% confidence', colour: BLUE, opacity: 0.35 },
    {
      x: times,
      y: value,
      label: statistic === 'derived' ? name : statistic,
      colour: BLUE,
      dots: times.length <= MAX_MARKED_POINTS,
    },
  ];
  if (exact) layers.push({ x: times, y: exact, label: 'exact', colour: RED, dash: '5,4' });
  const yLabel = statistic === 'mean' || statistic === 'derived' ? name : seriesLabel(series);
  return { title: seriesTitle(name, series), x: TIME_AXIS, y: { label: yLabel }, layers };
}

/** Plots the observable `name` along single paths. The legend names the paths if there are enough colours for all. */
export function pathsChart(times: readonly number[], name: string, trajectories: readonly Trajectory[]): Chart {
  const hasEnoughColours = trajectories.length <= COLOURS.length;
  const layers = trajectories.map(({ index, observables }, i): Layer => {
    const style = hasEnoughColours ? { label: `path ${index}`, colour: COLOURS[i] } : { colour: BLUE, opacity: 0.4 };
    return { x: times, y: observables[name], width: 1, ...style };
  });
  return { title: `Sample paths of ${name}`, x: TIME_AXIS, y: { label: name }, layers };
}

/** Plots how many standard errors the mean and the variance lie from their closed forms, if they have any. */
function deviationChart(times: readonly number[], name: string, moments: readonly Series[]): Chart | undefined {
  const lines = moments.flatMap(({ statistic, deviations }): Layer[] => {
    if (!deviations?.some(Number.isFinite)) return [];
    const colour = statistic === 'mean' ? BLUE : GREEN;
    return [{ x: times, y: deviations, label: statistic, colour, width: 1.2, dots: times.length <= MAX_MARKED_POINTS }];
  });
  if (!lines.length) return undefined;
  const expectedRange: Layer = {
    x: [times[0], times[times.length - 1]],
    lower: [-Z_95, -Z_95],
    y: [Z_95, Z_95],
    label: '95% range of sampling error',
    colour: INK,
    opacity: 0.1,
  };
  return {
    title: `${name}: computed minus exact`,
    x: TIME_AXIS,
    y: { label: 'standard errors', includes: [-3, 3] },
    layers: [expectedRange, ...lines],
  };
}

/** Quantiles in increasing order of their probabilities. */
type SortedQuantiles = readonly [probability: string, estimate: QuantileEstimate][];

/** Returns a band from the lowest to the highest quantile, then one between the next two, and so on inwards. */
function quantileBands(times: readonly number[], quantiles: SortedQuantiles): Layer[] {
  const bandCount = Math.floor(quantiles.length / 2);
  return quantiles.slice(0, bandCount).map(([lowProbability, low], i) => {
    const [highProbability, high] = quantiles[quantiles.length - 1 - i];
    const isLabelled = bandCount <= MAX_LABELLED_BANDS || i === 0;
    return {
      x: times,
      lower: low.value,
      y: high.value,
      label: isLabelled ? `${lowProbability} to ${highProbability}` : undefined,
      colour: BLUE,
      opacity: (0.15 + (0.25 * i) / bandCount) / Math.max(1, bandCount / MAX_LABELLED_BANDS),
    };
  });
}

/** Plots the quantiles as nested bands, with the expected shortfall of the outermost quantile in each tail. */
function fanChart(
  times: readonly number[],
  name: string,
  { quantiles = {}, share }: ObservableResult,
): Chart | undefined {
  const sorted = Object.entries(quantiles).sort(([p], [q]) => Number(p) - Number(q));
  if (!sorted.length) return undefined;
  const layers = quantileBands(times, sorted);
  // With an odd number of quantiles, the middle one belongs to no band and is drawn as a line.
  if (sorted.length % 2) {
    const [probability, { value }] = sorted[(sorted.length - 1) / 2];
    layers.push({ x: times, y: value, label: `quantile ${probability}`, colour: BLUE });
  }
  const outermost = sorted.filter(([probability], i) => i === (Number(probability) <= 0.5 ? 0 : sorted.length - 1));
  for (const [i, [probability, { shortfall }]] of outermost.entries()) {
    const colour = i === 0 ? RED : GREEN;
    layers.push({ x: times, y: shortfall, label: `expected shortfall ${probability}`, colour, dash: '5,3' });
  }
  return {
    title: `${share ? 'Conditional quantiles' : 'Quantiles'} of ${name}`,
    x: TIME_AXIS,
    y: { label: name },
    layers,
  };
}

/** Plots the histogram at the last output time. A result has one only if quantiles were requested. */
function distributionChart(endTime: number, name: string, observable: ObservableResult): Chart | undefined {
  const { distribution, mean } = observable;
  if (!distribution) return undefined;
  const percentages = distribution.shares.map((fraction) => 100 * fraction);
  const finalMean = mean[mean.length - 1];
  const share = describeShare(observable, mean.length - 1);
  return {
    title: `${share ? 'Conditional distribution' : 'Distribution'} of ${name} at t = ${formatNumber(endTime)}`,
    x: { label: name },
    y: { label: share ? '% of those paths' : '% of paths' },
    legend: share ? markup`<span>${share}</span>` : undefined,
    layers: [
      {
        x: distribution.edges,
        y: percentages,
        bars: true,
        label: 'central 99.9% of the paths',
        colour: BLUE,
        opacity: 0.6,
      },
      { x: [finalMean, finalMean], y: [0, Math.max(largest(percentages), 0)], label: 'mean', colour: RED },
    ],
  };
}

/** Returns the charts of a derived value and of its sensitivities. Each needs two values to draw a line between. */
function derivedCharts(result: Result, name: string): Chart[] {
  return seriesOf(result, name)
    .filter(({ value }) => result.times.length > 2 && varies(value))
    .map((series) => seriesChart(result.times, name, series));
}

/** Returns the charts against time of an observable or a derived value, in the order in which the page shows them. */
export function timeCharts(result: Result, name: string, samplePaths: readonly Trajectory[]): Chart[] {
  const { times } = result;
  const last = times.length - 1;
  const observable = observableNamed(result, name);
  if (!observable) return derivedCharts(result, name);
  const [mean, variance, ...otherSeries] = seriesOf(result, name);
  const isRandom = observable.variance.some((value) => value > 0);
  // With only the start and one output, a line between them would suggest values that were never computed.
  const hasTimeSeries = times.length > 2;
  const isRandomTimeSeries = isRandom && hasTimeSeries;
  const changesOverTime = ({ value, exact = [] }: Series): boolean => hasTimeSeries && varies([...value, ...exact]);

  const charts: (Chart | undefined)[] = [];
  if (changesOverTime(mean) || isRandomTimeSeries) {
    const spread: Layer = {
      ...band(times, observable.mean, observable.variance.map(Math.sqrt), 1),
      label: '± standard deviation',
      colour: BLUE,
      opacity: 0.12,
    };
    charts.push(seriesChart(times, name, mean, isRandom && !isRarePayoff(result, name) ? [spread] : []));
  }
  if (changesOverTime(variance)) charts.push(seriesChart(times, name, variance));
  // None of the sample paths may ever meet the condition of an observable.
  const hasSampleValues = samplePaths.some(({ observables }) => observables[name].some(Number.isFinite));
  if (isRandomTimeSeries && hasSampleValues) charts.push(pathsChart(times, name, samplePaths));
  if (isRandomTimeSeries) charts.push(fanChart(times, name, observable));
  if (observable.variance[last] > 0) charts.push(distributionChart(times[last], name, observable));
  for (const series of otherSeries) {
    const isInFanChart = series.statistic === 'quantile' || series.statistic === 'shortfall';
    if (!isInFanChart && changesOverTime(series)) charts.push(seriesChart(times, name, series));
  }
  if (isRandomTimeSeries) charts.push(deviationChart(times, name, [mean, variance]));
  return charts.filter((chart) => chart !== undefined);
}

/** Plots the density of accepted and rejected steps over time. Returns undefined if the steps are uniform. */
export function stepsChart({ edges, accepted, rejected, paths }: SamplePaths): Chart | undefined {
  if (!varies(accepted) && !rejected.some(Boolean)) return undefined;
  return {
    title: `Step density, averaged over ${paths} path${paths > 1 ? 's' : ''}`,
    x: TIME_AXIS,
    y: { label: 'steps per path per unit of time', includes: [0] },
    layers: [
      { x: edges, y: accepted, bars: true, label: 'accepted', colour: BLUE, opacity: 0.5 },
      { x: edges, y: rejected, bars: true, label: 'rejected', colour: RED, opacity: 0.9 },
    ],
  };
}
