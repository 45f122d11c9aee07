/** How the standard error of the mean has fallen with computing time, beside that of independent paths. */
import type uPlot from 'uplot';
import { formatCount, formatNumber } from '../../src/report/number-format.js';
import { byId, write } from '../dom.js';
import type { Frame } from '../protocol.js';
import { axis, chart, gapped, line, paint, showInstead } from './chart.js';

let plot: uPlot | undefined;

/** The data are base-10 logarithms. The ticks are 1, 2 and 5 times a power of ten, or fewer where those would crowd. */
function logAxis(unit: string, options: uPlot.Axis = {}): uPlot.Axis {
  return axis({
    splits: (_, __, low, high) => {
      const digits = high - low > 3 ? [1] : high - low > 1.4 ? [1, 3] : [1, 2, 5];
      const decades = Array.from({ length: Math.ceil(high) - Math.floor(low) + 1 }, (_, i) => Math.floor(low) + i);
      return decades
        .flatMap((decade) => digits.map((digit) => decade + Math.log10(digit)))
        .filter((tick) => tick >= low && tick <= high);
    },
    values: (_, ticks) => ticks.map((tick) => formatNumber(10 ** tick, 1) + unit),
    ...options,
  });
}

const padded: uPlot.Scale = { range: (_, low, high) => [low - 0.15, high + 0.15] };

export function showConvergence({ milestones, result, stage }: Frame, index: number): void {
  const isSobol = result.options.sampling === 'sobol';
  const own = milestones.map(({ errors }) => errors[index]);
  const independent = milestones.map(({ variances, paths }) => Math.sqrt(variances[index] / paths));
  const last = milestones.length - 1;
  const hasCurve = last > 0 && independent[last] > 0;
  byId('sobol-key').hidden = !isSobol || !hasCurve;
  byId('plain-key').hidden = !hasCurve;
  const waiting =
    stage === 'final' ? 'The run was too short for a curve.' : 'The curve starts with the second batch of paths.';
  showInstead(
    'convergence',
    hasCurve ? undefined : last > 0 ? 'All paths agree, so there is no sampling error.' : waiting,
  );
  if (!hasCurve) return write('convergence-note', '');

  const points = { show: true, size: 5 };
  plot ??= chart('convergence', {
    scales: { x: { time: false, ...padded }, y: padded },
    axes: [logAxis(' s', { size: 26 }), logAxis('')],
    series: [
      {},
      line({ stroke: paint('muted'), width: 1.5, dash: [5, 4] }),
      line({ stroke: paint('accent'), width: 2, points: { ...points, fill: paint('accent') } }),
    ],
  });
  const logs = (values: readonly number[]): (number | null)[] => gapped(values.map(Math.log10));
  plot.setData([
    milestones.map(({ seconds }) => Math.log10(seconds)),
    logs(independent),
    logs(isSobol ? own : own.map(() => NaN)),
  ]);
  const gain = (independent[last] / own[last]) ** 2;
  write(
    'convergence-note',
    !isSobol
      ? 'Half the error takes four times the paths.'
      : gain >= 1.5 && gain < Infinity
        ? `Plain sampling would need ${formatCount(Number(gain.toPrecision(2)))} times the paths.`
        : gain < 1.5
          ? 'Here Sobol points gain little.'
          : 'All scrambles of the points agree.',
  );
}
