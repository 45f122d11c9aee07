/**
 * The demo's row of key figures above the plots (mean, errors, paths, CPU check and adapter), and the run's warnings.
 */
import { formatBias, formatNumber } from '../../src/report/number-format.js';
import { warningsOf } from '../../src/report/result-warnings.js';
import { describeShare, formatEstimate, storedSeries } from '../../src/report/series.js';
import { formatCount } from '../../src/util/text.js';
import type { Snapshot } from '../shared/protocol.js';
import { byId, createElement, setText } from './dom.js';

/** Warnings are limited in number and length, so that they cannot push the plots off the page. */
const MAX_WARNINGS = 6;
const MAX_WARNING_LENGTH = 600;

/** Formats a count in a short form such as "1.2M". */
const compactFormat = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

/** Returns the size of the bias bar. A bias within two standard errors of zero is shown as an upper bound instead. */
function biasBarSize(bias: number | null, biasError: number | null): number {
  if (bias === null) return 0;
  const uncertainty = 2 * (biasError ?? 0);
  return Math.abs(bias) > uncertainty ? Math.abs(bias) : Math.abs(bias) + uncertainty;
}

/** Shows the standard error and the bias as numbers, and as two bars on one scale. */
function showErrorBudget(error: number, bias: number | null, biasError: number | null): void {
  const biasSize = biasBarSize(bias, biasError);
  const scale = Math.max(error, biasSize) || 1;
  setText('budget-error', formatNumber(error, 2));
  setText('budget-bias', bias === null && !Number.isNaN(error) ? 'not yet' : formatBias(bias, biasError, error));
  byId('bar-error').style.width = `${(100 * error) / scale || 0}%`;
  byId('bar-bias').style.width = `${(100 * biasSize) / scale || 0}%`;
}

/** Shows the mean of an observable at the last output time, with its errors. */
function showMean({ result }: Snapshot, name: string): void {
  const observable = result.observables[name];
  const { meanError, meanBias, meanBiasError, exactMean } = observable;
  const last = result.times.length - 1;
  setText('mean-title', `Mean of ${name} at t = ${formatNumber(result.times[last])}`);
  setText('mean', formatEstimate(storedSeries(result, name)[0], last).join(' ± '));
  const remarks = [exactMean && `exact ${formatNumber(exactMean[last], 6)}`, describeShare(observable, last)];
  setText('mean-note', remarks.filter(Boolean).join('; ') || '± one standard error');
  showErrorBudget(meanError[last], meanBias[last], meanBiasError[last]);
}

/** Shows the number of paths so far, the speed, and the method and resolution that the run uses. */
function showProgress({ result, stage, totalPaths, pathsPerSecond }: Snapshot): void {
  setText('count', formatCount(result.paths));
  if (stage === 'preview') {
    setText('count-note', 'rough CPU preview');
    setText('resolution', '');
    return;
  }
  const { method, step, tol } = result;
  const progress = `of ${compactFormat.format(totalPaths)}, ${compactFormat.format(pathsPerSecond)} paths/s`;
  setText('count-note', stage === 'prepared' ? 'of a prepared model' : progress);
  setText('resolution', `Ran with ${method}, step ${formatNumber(step, 3)}, tolerance ${formatNumber(tol, 2)}`);
}

/**
 * Shows the state of the CPU check, which integrates a few of the GPU's paths again in f64 and compares them. A failed
 * check ends the run with an error, so it never appears here.
 */
function showCpuCheck({ result: { check, backend }, stage }: Snapshot): void {
  byId('check').classList.toggle('good', check.paths > 0);
  if (check.paths) {
    setText('check', 'Passed');
    setText('check-note', `${check.paths} paths, worst gap ${formatNumber(check.worst, 1)}`);
  } else if (stage === 'preview' || backend === 'gpu') {
    setText('check', 'Waiting');
    setText('check-note', 'f32 paths against f64');
  } else {
    setText('check', 'Not needed');
    setText('check-note', 'the CPU runs in f64');
  }
}

function showAdapter({ result: { device, backend }, compilations }: Snapshot): void {
  const kind = device.software ? 'software' : 'WebGPU';
  setText('adapter', device.name);
  setText('adapter-note', backend === 'gpu' ? `${kind}, ${compilations} kernels` : 'in a worker');
}

function showWarnings({ result, stage }: Snapshot): void {
  const warnings = (stage === 'partial' ? result.warnings : warningsOf(result))
    .slice(0, MAX_WARNINGS)
    .map((warning) => warning.slice(0, MAX_WARNING_LENGTH));
  const list = byId('warnings');
  if (list.textContent !== warnings.join(''))
    list.replaceChildren(...warnings.map((warning) => createElement('li', {}, warning)));
}

/** Shows the key figures of a snapshot, for the observable with the given name. */
export function showSummary(snapshot: Snapshot, name: string): void {
  showMean(snapshot, name);
  showProgress(snapshot);
  showCpuCheck(snapshot);
  setText('carried-over', snapshot.result.carriedOver ?? '');
  // A preview always runs on the CPU. Showing that would make these parts flicker while a slider is dragged.
  if (snapshot.stage === 'preview') return;
  showAdapter(snapshot);
  showWarnings(snapshot);
}
