/** Describes the charts of autocovariances and spectra, for one run or for a few points of a sweep together. */
import type { Result } from '../../run/result.js';
import { largest, smallest } from '../../util/numbers.js';
import { logarithmicTicks } from '../logarithmic-ticks.js';
import { observableNamed } from '../series.js';
import {
  describeCurve,
  drawnPart,
  isLogarithmic,
  stationaryCurves,
  type StationaryCurve,
} from '../stationary-curves.js';
import { capitalise, markup } from './markup.js';
import { band, MAX_MARKED_POINTS, Z_95 } from './result-charts.js';
import { COLOURS, type Axis, type Chart, type Layer } from './svg-chart.js';

const AXIS_LABELS = { lag: 'lag', omega: 'angular frequency ω' };

/** A run, with its entry in a legend if it is one of several. */
export interface LabelledRun {
  readonly run: Result;
  readonly label?: string;
}

/** Returns a logarithmic axis for positive values. It reaches at least one decade below the largest, to have ticks. */
function logarithmicAxis(label: string, values: readonly number[]): Axis {
  const high = largest(values);
  const low = Math.min(smallest(values), high / 10);
  return { label, log: true, includes: [low], ticks: logarithmicTicks(Math.log10(low), Math.log10(high)) };
}

/** Draws curves of one kind with their confidence bands. Returns undefined if they are zero everywhere. */
function curveChart(title: string, curves: readonly StationaryCurve[], labels: readonly string[]): Chart | undefined {
  const [first] = curves;
  const parts = curves.map(drawnPart);
  const positive = parts.flatMap(({ value }) => value).filter((value) => value > 0);
  if (!positive.length) return undefined;
  // A logarithmic axis cannot reach a confidence limit of zero or less, so bands end at half the smallest value.
  const floor = isLogarithmic(first) ? smallest(positive) / 2 : -Infinity;
  const clip = (values: readonly number[] = []): number[] => values.map((value) => Math.max(value, floor));
  const layers = parts.flatMap(({ x, value, error }, i): Layer[] => {
    const { lower, y } = band(x, value, error, Z_95);
    const colour = COLOURS[i];
    return [
      { x, lower: clip(lower), y: clip(y), label: i === 0 ? '95% confidence' : undefined, colour, opacity: 0.35 },
      { x, y: clip(value), label: labels[i], colour, dots: x.length <= MAX_MARKED_POINTS },
    ];
  });
  const xLabel = AXIS_LABELS[first.axis];
  const axes = isLogarithmic(first)
    ? {
        x: logarithmicAxis(
          xLabel,
          parts.flatMap(({ x }) => x),
        ),
        y: logarithmicAxis(first.statistic, positive),
      }
    : { x: { label: xLabel }, y: { label: first.statistic, includes: [0] } };
  // Of several spectra, the remark concerns the one with the most aliasing.
  const aliasings = curves.map(({ aliasing }) => aliasing || 0);
  const { remark } = parts[aliasings.indexOf(largest(aliasings))];
  return { title, ...axes, layers, legend: remark ? markup`<span>${remark}</span>` : undefined };
}

/** Returns the charts of the autocovariance and the spectrum of `name`, with a curve for each of at most 8 runs. */
export function stationaryCharts(runs: readonly LabelledRun[], name: string): Chart[] {
  const curvesByRun = runs.map(({ run }) => {
    const observable = observableNamed(run, name);
    return observable ? stationaryCurves(observable) : [];
  });
  return curvesByRun[0].flatMap((curve, kind) => {
    const title = capitalise(describeCurve(runs[0].run, name, curve));
    const labels = runs.map(({ label }) => label ?? curve.statistic);
    return (
      curveChart(
        title,
        curvesByRun.map((curves) => curves[kind]),
        labels,
      ) ?? []
    );
  });
}
