/**
 * The demo's log-log chart of the mean's standard error against computing time. It shows the error that independent
 * paths give, sqrt(variance / paths), and compares the error of Sobol points with it if the run uses them.
 */
import type uPlot from 'uplot';
import { formatCount } from '../../src/util/text.js';
import type { Snapshot } from '../shared/protocol.js';
import { createChart, lineSeries, LOG_SCALES, logAxis, setPlaceholder, themed, withGaps } from './chart.js';
import { byId, setText } from './dom.js';

/** Sobol points are described as a real gain if they reduce the number of paths needed by at least this factor. */
const MIN_NOTABLE_GAIN = 1.5;

let chart: uPlot | undefined;

function createConvergenceChart(): uPlot {
  const independentSeries = lineSeries({ stroke: themed('muted'), width: 1.5, dash: [5, 4] });
  const sobolSeries = lineSeries({
    stroke: themed('accent'),
    width: 2,
    points: { show: true, size: 5, fill: themed('accent') },
  });
  return createChart('convergence', {
    scales: LOG_SCALES,
    axes: [logAxis(' s', { size: 26 }), logAxis('')],
    series: [{}, independentSeries, sobolSeries],
  });
}

/** Explains why there is no curve to draw. */
function explainMissingCurve({ convergence, stage }: Snapshot, observable: number): string {
  if (stage === 'prepared') return 'The curve starts when the slider rests.';
  if (convergence.length > 1 && Number.isNaN(convergence.at(-1)?.variances[observable]))
    return 'Too few paths have a value at the end to measure an error.';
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
  setPlaceholder('convergence', hasCurve ? undefined : explainMissingCurve(snapshot, observable));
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
