/** What is drawn of a result. */
import type { ObservableResult, Result, Trajectory } from '../../run/result.js';
import { describeQuantity } from '../../statistics/registry.js';
import { largest, smallest } from '../../util/numbers.js';
import { formatNumber } from '../number-format.js';
import type { SamplePaths } from '../sample-paths.js';
import { seriesLabel, seriesOf, addScaled, type Series, type SweepLine } from '../series.js';
import { BLUE, COLOURS, GREEN, INK, RED, type Chart, type Layer } from './svg-chart.js';

const TIME = { label: 'time t' };
/** Series this short show their points. */
const FEW = 26;
/** The 95% interval, in standard errors. */
const CONFIDENCE = 1.96;

function band(x: readonly number[], centre: number[], by: number[], times: number): Pick<Layer, 'x' | 'y' | 'lower'> {
  return { x, lower: addScaled(centre, by, -times), y: addScaled(centre, by, times) };
}

/** Whether values differ by more than the rounding of sums in f64. */
function varies(values: readonly number[]): boolean {
  const known = values.filter(Number.isFinite);
  const [low, high] = [smallest(known), largest(known)];
  return high - low > 1e-9 * Math.max(-low, high);
}

export const capitalise = (text: string): string => text[0].toUpperCase() + text.slice(1);

const titleOf = (name: string, { statistic, of }: Series): string => capitalise(describeQuantity(statistic, name, of));

function seriesChart(x: readonly number[], name: string, series: Series, under: readonly Layer[] = []): Chart {
  const { value, error, exact, statistic } = series;
  const dots = x.length <= FEW;
  return {
    title: titleOf(name, series),
    x: TIME,
    y: { label: statistic === 'mean' ? name : seriesLabel(series) },
    layers: [
      ...under,
      { ...band(x, value, error, CONFIDENCE), label: '95% confidence', colour: BLUE, opacity: 0.35 },
      { x, y: value, label: statistic, colour: BLUE, dots },
      ...(exact ? [{ x, y: exact, label: 'exact', colour: RED, dash: '5,4' }] : []),
    ],
  };
}

export function pathsChart(x: readonly number[], name: string, trajectories: readonly Trajectory[]): Chart {
  const isNamed = trajectories.length <= COLOURS.length;
  const layers = trajectories.map(({ index, observables }, i) => ({
    ...{ x, y: observables[name], width: 1 },
    ...(isNamed ? { label: `path ${index}`, colour: COLOURS[i] } : { colour: BLUE, opacity: 0.4 }),
  }));
  return { title: `Sample paths of ${name}`, x: TIME, y: { label: name }, layers };
}

function deviationChart(x: readonly number[], name: string, series: readonly Series[]): Chart[] {
  const lines = series.flatMap(({ statistic, deviations }, i) =>
    deviations?.some(Number.isFinite)
      ? { x, y: deviations, label: statistic, colour: [BLUE, GREEN][i], width: 1.2, dots: x.length <= FEW }
      : [],
  );
  const usual = { x: [x[0], x[x.length - 1]], lower: [-CONFIDENCE, -CONFIDENCE], y: [CONFIDENCE, CONFIDENCE] };
  const layers = [{ ...usual, label: '95% of outputs by chance', colour: INK, opacity: 0.1 }, ...lines];
  return lines.length
    ? [{ title: `${name}: computed minus exact`, x: TIME, y: { label: 'standard errors', includes: [-3, 3] }, layers }]
    : [];
}

/** Bands join the quantiles from the outside in. Shortfall is drawn for the outermost of each tail. */
function fanChart(x: readonly number[], name: string, { quantiles = {} }: ObservableResult): Chart[] {
  const sorted = Object.entries(quantiles).sort(([p], [q]) => Number(p) - Number(q));
  if (!sorted.length) return [];
  const pairs = sorted.length >> 1;
  const bands = sorted.slice(0, pairs).map(([p, low], i): Layer => {
    const [q, high] = sorted[sorted.length - 1 - i];
    const label = pairs <= 4 || !i ? `${p} to ${q}` : undefined;
    return {
      x,
      lower: low.value,
      y: high.value,
      label,
      colour: BLUE,
      opacity: (0.15 + (0.25 * i) / pairs) / Math.max(1, pairs / 4),
    };
  });
  const middle = sorted.length % 2 ? [sorted[pairs]] : [];
  const tails = sorted.filter(([p], i) => (Number(p) <= 0.5 ? i === 0 : i === sorted.length - 1));
  const layers = [
    ...bands,
    ...middle.map(([p, { value }]) => ({ x, y: value, label: `quantile ${p}`, colour: BLUE })),
    ...tails.map(([p, { shortfall }], i) => ({
      x,
      y: shortfall,
      label: `expected shortfall ${p}`,
      colour: [RED, GREEN][i],
      dash: '5,3',
    })),
  ];
  return [{ title: `Quantiles of ${name}`, x: TIME, y: { label: name }, layers }];
}

function distributionChart(end: number, name: string, { distribution, mean }: ObservableResult): Chart[] {
  if (!distribution) return [];
  const { edges, shares } = distribution;
  const y = shares.map((share) => 100 * share);
  const centre = mean[mean.length - 1];
  const layers = [
    { x: edges, y, bars: true, label: 'central 99.9% of the paths', colour: BLUE, opacity: 0.6 },
    { x: [centre, centre], y: [0, y.reduce((a, b) => Math.max(a, b), 0)], label: 'mean', colour: RED },
  ];
  return [
    {
      title: `Distribution of ${name} at t = ${formatNumber(end)}`,
      x: { label: name },
      y: { label: '% of paths' },
      layers,
    },
  ];
}

export function observableCharts(result: Result, name: string, samples: readonly Trajectory[]): Chart[] {
  const { times } = result;
  const own = result.observables[name];
  const [mean, variance, ...others] = seriesOf(result, name);
  const spread = { ...band(times, own.mean, own.variance.map(Math.sqrt), 1), label: '± standard deviation' };
  const isRandom = own.variance.some((value) => value > 0);
  // Between the start and one output, a line would show a course that nobody computed.
  const hasCourse = times.length > 2;
  const isDrawn = ({ value, exact = [] }: Series): boolean => hasCourse && varies([...value, ...exact]);
  const isOneOfMany = isRandom && hasCourse;
  return [
    ...(isDrawn(mean) || isOneOfMany
      ? [seriesChart(times, name, mean, isRandom ? [{ ...spread, colour: BLUE, opacity: 0.12 }] : [])]
      : []),
    ...(isDrawn(variance) ? [seriesChart(times, name, variance)] : []),
    ...(isOneOfMany && samples.length ? [pathsChart(times, name, samples)] : []),
    ...(isOneOfMany ? fanChart(times, name, own) : []),
    ...(own.variance[times.length - 1] > 0 ? distributionChart(times[times.length - 1], name, own) : []),
    ...others
      .filter((series) => !/^(quantile|shortfall)$/.test(series.statistic) && isDrawn(series))
      .map((series) => seriesChart(times, name, series)),
    ...(isOneOfMany ? deviationChart(times, name, [mean, variance]) : []),
  ];
}

/** None where the steps are even. */
export function stepsChart({ edges, accepted, rejected, paths }: SamplePaths): Chart[] {
  if (!varies(accepted) && !rejected.some(Boolean)) return [];
  const chart = {
    title: `Where the steps went, over ${paths} path${paths > 1 ? 's' : ''}`,
    x: TIME,
    y: { label: 'steps a path per unit of time', includes: [0] },
    layers: [
      { x: edges, y: accepted, bars: true, label: 'accepted', colour: BLUE, opacity: 0.5 },
      { x: edges, y: rejected, bars: true, label: 'rejected', colour: RED, opacity: 0.9 },
    ],
  };
  return [chart];
}

/** Each statistic at the last output, against the swept parameter. */
export function sweepCharts(parameter: string, lines: readonly SweepLine[], name: string): Chart[] {
  const all = lines.map(({ points }) => points.map((point) => seriesOf(point, name)));
  return all[0][0].flatMap((first, s) => {
    if (!varies(all.flat().map((series) => series[s].value.at(-1) ?? NaN))) return [];
    const layers = lines.flatMap(({ label, x }, i): Layer[] => {
      const last = (field: 'value' | 'error' | 'exact'): number[] =>
        all[i].map((series) => series[s][field]?.at(-1) ?? NaN);
      const colour = COLOURS[i];
      const exact = { x, y: last('exact'), label: i ? undefined : 'exact', colour: label ? INK : RED, dash: '5,4' };
      return [
        {
          ...band(x, last('value'), last('error'), CONFIDENCE),
          label: i ? undefined : '95% confidence',
          colour,
          opacity: 0.25,
        },
        { x, y: last('value'), label: label || first.statistic, colour, dots: x.length <= FEW },
        ...(first.exact ? [exact] : []),
      ];
    });
    return { title: titleOf(name, first), x: { label: parameter }, y: { label: seriesLabel(first) }, layers };
  });
}
