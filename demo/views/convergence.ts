/**
 * The demo's log-log chart of the mean's standard error against computing time. It shows the error that independent
 * paths give, sqrt(variance / paths), and compares the error of Sobol points with it if the run uses them.
 */
import type uPlot from 'uplot';
import { formatNumber } from '../../src/report/number-format.js';
import { formatCount } from '../../src/util/text.js';
import type { Snapshot } from '../shared/protocol.js';
import { axis, createChart, lineSeries, setPlaceholder, themed, withGaps } from './chart.js';
import { byId, setText } from './dom.js';

/** Sobol points are described as a real gain if they reduce the number of paths needed by at least this factor. */
const MIN_NOTABLE_GAIN = 1.5;
/** The space between the data and each edge of the chart, in decades. */
const PADDING = 0.15;

let chart: uPlot | undefined;

/** Returns the leading digits of the ticks within each decade. An axis that spans more decades gets fewer. */
function tickDigits(decadesSpanned: number): number[] {
  if (decadesSpanned > 3) return [1];
  return decadesSpanned > 1.4 ? [1, 3] : [1, 2, 5];
}

/** Returns an axis for data that are base-10 logarithms. It is labelled with the original values and `unit`. */
function logAxis(unit: string, options: uPlot.Axis = {}): uPlot.Axis {
  return axis({
    splits: (_chart, _axisIndex, low, high) => {
      const digits = tickDigits(high - low);
      const decades = Array.from({ length: Math.ceil(high) - Math.floor(low) + 1 }, (_, i) => Math.floor(low) + i);
      return decades
        .flatMap((decade) => digits.map((digit) => decade + Math.log10(digit)))
        .filter((tick) => tick >= low && tick <= high);
    },
    values: (_, ticks) => ticks.map((tick) => formatNumber(10 ** tick, 1) + unit),
    ...options,
  });
}

function createConvergenceChart(): uPlot {
  const paddedScale: uPlot.Scale = { range: (_, low, high) => [low - PADDING, high + PADDING] };
  const independentSeries = lineSeries({ stroke: themed('muted'), width: 1.5, dash: [5, 4] });
  const sobolSeries = lineSeries({
    stroke: themed('accent'),
    width: 2,
    points: { show: true, size: 5, fill: themed('accent') },
  });
  return createChart('convergence', {
    scales: { x: { time: false, ...paddedScale }, y: paddedScale },
    axes: [logAxis(' s', { size: 26 }), logAxis('')],
    series: [{}, independentSeries, sobolSeries],
  });
}

/** Explains why there is no curve to draw. */
function explainMissingCurve({ convergence, stage }: Snapshot): string {
  if (stage === 'prepared') return 'The curve starts when the slider rests.';
  if (convergence.length > 1) return 'All paths agree, so there is no sampling error.';
  return stage === 'final' ? 'The run was too short for a curve.' : 'The curve starts with the second batch of paths.';
}

/**
 * Describes the gain from Sobol points, which is the factor by which independent sampling would need more paths for the
 * same error.
 */
function describeSobolGain(gain: number): string {
  if (gain < MIN_NOTABLE_GAIN) return 'Sobol points gain little for this observable.';
  if (!Number.isFinite(gain)) return 'All scrambles of the Sobol points give the same mean.';
  return `Random sampling would need ${formatCount(Number(gain.toPrecision(2)))} times as many paths.`;
}

/** Draws the chart for the observable with the given index. */
export function showConvergence(snapshot: Snapshot, observable: number): void {
  const points = snapshot.convergence;
  const isSobol = snapshot.result.options.sampling === 'sobol';
  const actualErrors = points.map(({ errors }) => errors[observable]);
  const independentErrors = points.map(({ variances, paths }) => Math.sqrt(variances[observable] / paths));
  const last = points.length - 1;
  const hasCurve = last > 0 && independentErrors[last] > 0;
  byId('sobol-key').hidden = !isSobol || !hasCurve;
  byId('random-key').hidden = !hasCurve;
  setPlaceholder('convergence', hasCurve ? undefined : explainMissingCurve(snapshot));
  if (!hasCurve) return setText('convergence-note', '');

  const logarithms = (values: readonly number[]): (number | null)[] => withGaps(values.map(Math.log10));
  chart ??= createConvergenceChart();
  chart.setData([
    points.map(({ seconds }) => Math.log10(seconds)),
    logarithms(independentErrors),
    isSobol ? logarithms(actualErrors) : points.map(() => null),
  ]);
  // The error of independent paths falls as 1 / sqrt(paths), so the ratio of the errors is squared.
  const gain = (independentErrors[last] / actualErrors[last]) ** 2;
  setText('convergence-note', isSobol ? describeSobolGain(gain) : 'Halving the error takes four times as many paths.');
}
