/** The figures above the plots, and the run's warnings. */
import { formatBias, formatCount, formatNumber, formatWithError } from '../../src/report/number-format.js';
import { warningsOf } from '../../src/report/result-warnings.js';
import { byId, element, write } from '../dom.js';
import type { Frame } from '../protocol.js';

const MOST_WARNINGS = 6;
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

function showBudget(error: number, bias: number | null, biasError: number | null): void {
  const size =
    bias === null ? 0 : Math.abs(bias) > 2 * (biasError ?? 0) ? Math.abs(bias) : Math.abs(bias) + 2 * (biasError ?? 0);
  const most = Math.max(error, size) || 1;
  write('budget-error', formatNumber(error, 2));
  write('budget-bias', bias === null ? 'not yet' : formatBias(bias, biasError));
  byId('bar-error').style.width = `${(100 * error) / most}%`;
  byId('bar-bias').style.width = `${(100 * size) / most}%`;
}

export function showFacts({ result, stage, total, pathsPerSecond, compilations }: Frame, name: string): void {
  const { times, check, device, backend } = result;
  const own = result.observables[name];
  const last = times.length - 1;
  const isPreview = stage === 'preview';

  write('mean-title', `Mean of ${name} at t = ${formatNumber(times[last])}`);
  write('mean', formatWithError(own.mean[last], own.meanError[last]).join(' ± '));
  write('mean-note', own.exactMean ? `exact ${formatNumber(own.exactMean[last], 6)}` : '± one standard error');
  showBudget(own.meanError[last], own.meanBias[last], own.meanBiasError[last]);

  write('count', formatCount(result.paths));
  write(
    'count-note',
    isPreview ? 'rough CPU preview' : `of ${compact.format(total)}, ${compact.format(pathsPerSecond)} paths/s`,
  );
  write(
    'resolution',
    isPreview
      ? ''
      : `Ran with ${result.method}, step ${formatNumber(result.step, 3)}, tolerance ${formatNumber(result.tol, 2)}`,
  );
  write('check', check.paths ? 'Passed' : isPreview || backend === 'gpu' ? 'Waiting' : 'Not needed');
  byId('check').classList.toggle('good', check.paths > 0);
  write(
    'check-note',
    check.paths
      ? `${check.paths} lanes, worst gap ${formatNumber(check.worst, 1)}`
      : isPreview
        ? 'f32 lanes against f64'
        : 'the CPU runs in f64',
  );
  // A preview says nothing of the device, so that it does not flicker under a slider.
  if (isPreview) return;
  write('adapter', device.name);
  write(
    'adapter-note',
    backend === 'gpu' ? `${device.software ? 'software' : 'WebGPU'}, ${compilations} kernels` : 'in a worker',
  );
  const warnings = (stage === 'final' ? warningsOf(result) : result.warnings)
    .slice(0, MOST_WARNINGS)
    .map((warning) => warning.slice(0, 600));
  if (byId('warnings').textContent !== warnings.join(''))
    byId('warnings').replaceChildren(...warnings.map((warning) => element('li', {}, warning)));
}
