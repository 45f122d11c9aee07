/**
 * Writes the summary lines above a result: what was run, on which device and with which method, how much work it took,
 * and whether it reached a requested error. Both the terminal tables and the HTML reports show them.
 */
import { formatErrorTarget, rootMeanSquareError } from '../estimators/error-target.js';
import { METHODS } from '../methods/methods.js';
import { formatNameList } from '../model/indexed/elements.js';
import type { AnyResult, Result, ResultHeader } from '../run/result.js';
import { total, upTo } from '../util/numbers.js';
import { PHASES, type Timings } from '../util/phase-timer.js';
import { formatNames, sanitiseText } from '../util/text.js';
import { formatCount, formatNumber } from './number-format.js';

const MAX_LISTED_NAMES = 3;

/** Formats a count with its noun, such as "1 path" or "4,096 paths". */
export const formatCounted = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

/**
 * Returns the device's name, followed by "(f64)" for the CPU, or by "(WebGPU, hardware)" or "(WebGPU, software)" for an
 * adapter. A software adapter emulates a GPU on the CPU.
 */
export function describeDevice({ backend, device }: Pick<ResultHeader, 'backend' | 'device'>): string {
  if (backend !== 'gpu') return `${device.name} (f64)`;
  return `${device.name} (WebGPU, ${device.software ? 'software' : 'hardware'})`;
}

function describeMethod({ method, methodReason, step, tol }: ResultHeader): string {
  const reason = methodReason ? `, since ${methodReason}` : '';
  // A method with fixed steps ignores the tolerance.
  const isAdaptive = METHODS.find(({ name }) => name === method)?.adaptive;
  const tolerance = isAdaptive ? `, tolerance ${formatNumber(tol, 3)}` : '';
  return `method ${method}${reason}; step ${formatNumber(step, 4)}${tolerance}`;
}

/** Names the states that a declared bound absorbs, in case the user meant the bound to reflect them. */
function describeAbsorption({ absorbed = [] }: ResultHeader): string | undefined {
  if (!absorbed.length) return undefined;
  // Here `levels` holds the values of the state's bounds. It is unrelated to the `levels` of a multilevel run.
  const states = absorbed.map(
    ({ state, levels: bounds }) => `${state} at ${bounds.map((bound) => formatNumber(bound)).join(' and ')}`,
  );
  return `absorbing bounds: ${formatNames(states, MAX_LISTED_NAMES)}; use "reflect" if paths should be reflected there`;
}

/**
 * Returns the lines that say what was run, where and with which method. `title` replaces the model's name.
 * `formatSelectedCount` formats the number of single paths in a result of `sdegpu paths`.
 */
export function runHeading(
  result: AnyResult,
  title?: string,
  formatSelectedCount: (paths: number) => string = String,
): string {
  const runs = 'sweep' in result ? result.sweep : [result];
  const [header] = runs;
  const { model, noises, seed } = header;

  let size = formatCounted(header.paths, 'path');
  if ('sweep' in result) size = `${formatCounted(runs.length, 'run')} of ${size}`;
  else if ('trajectories' in result) size = `${formatSelectedCount(result.trajectories.length)} of ${size}`;
  const seconds = formatNumber(total(runs.map((run) => run.seconds)), 3);
  const noiseNames = noises.length ? `noises ${formatNameList(noises)}` : 'no Wiener noise';

  const lines = [
    `${title ?? model}: ${size} on ${describeDevice(header)} in ${seconds} s; seed ${seed}; ${noiseNames}`,
    describeMethod(header),
  ];
  const absorption = describeAbsorption(header);
  if (absorption) lines.push(absorption);
  return lines.map(sanitiseText).join('\n');
}

function describeSteps({ fewest, most, rejected }: Result['steps']): string {
  const perPath = fewest === most ? formatCount(most) : `${formatCount(fewest)} to ${formatCount(most)}`;
  return `${perPath} ${most === 1 ? 'step' : 'steps'} per path, ${formatCount(rejected)} rejected in total`;
}

/**
 * Describes the CPU check, in which the CPU integrates a few of the GPU's paths again in f64. `worst` is the largest
 * difference between the two versions of a path, as a fraction of the spread of the values across the ensemble.
 */
function describeCpuCheck({ paths, worst, skipped }: Result['check']): string {
  if (!paths) return skipped ? `no CPU check, since ${sanitiseText(skipped)}` : 'no CPU check';
  return `CPU check passed on ${formatCounted(paths, 'path')} (largest difference ${formatNumber(worst, 1)} of the spread)`;
}

function describeTimings(timings: Timings): string {
  const phases = PHASES.map((phase) => `${phase} ${timings[phase]}`).join(', ');
  const calls = `${formatCounted(timings.submits, 'submit')}, ${formatCounted(timings.readBacks, 'read-back')}`;
  return `seconds by phase: ${phases}; GPU calls: ${calls}`;
}

/**
 * Returns the lines about the steps and the CPU check, and about the timings if they were measured. A multilevel Monte
 * Carlo run also gets a line for its `levels`, each of which is a step size with a number of paths.
 */
export function describeWork({ steps, check, levels, timings }: Result): string {
  const lines = [`${describeSteps(steps)}; ${describeCpuCheck(check)}`];
  if (levels) {
    const sizes = levels.map(({ paths, step }) => `${formatCount(paths)} paths at step ${formatNumber(step, 3)}`);
    lines.push(`levels: ${sizes.join('; ')}`);
  }
  if (timings) lines.push(describeTimings(timings));
  return lines.join('\n');
}

/**
 * Returns the lines for a run with `--error`, which asks for a target accuracy in place of a number of paths. They give
 * the sampling and the estimator that it chose, and the largest error (sampling error and bias combined) among the
 * means to which the target applies. No error is claimed for a mean whose paths all agree and show none, because they
 * may all have missed a rare payoff. Returns no lines for any other run.
 */
export function describeErrorTarget({ options, strategy, observables, times }: Result): string[] {
  if (!options.error || !strategy) return [];
  // The target applies to the last output, or with --all-outputs to every output after the start.
  const targetedOutputs = upTo(times.length).slice(options.allOutputs ? 1 : -1);
  const errors = Object.entries(observables).flatMap(([name, { mean, meanError, meanBias, meanBiasError, variance }]) =>
    targetedOutputs.map((i) => {
      const absoluteError = rootMeanSquareError(meanError[i], meanBias[i], meanBiasError[i]);
      const error = absoluteError / (options.relative ? Math.abs(mean[i]) : 1);
      // A mean of exactly zero without any error gives 0 / 0, which counts as no error.
      return { name, error: error || 0, isMeasured: variance[i] > 0 || (absoluteError > 0 && mean[i] !== 0) };
    }),
  );
  const clauses = [`requested error ${formatErrorTarget(options)}`];
  const measured = errors.filter(({ isMeasured }) => isMeasured);
  if (measured.length) {
    const worst = measured.reduce((a, b) => (b.error > a.error ? b : a));
    const reached = options.relative ? `${formatNumber(100 * worst.error, 2)}%` : formatNumber(worst.error, 2);
    clauses.push(`reached ${reached}, including bias, for the least accurate mean (${worst.name})`);
  }
  const unmeasured = new Set(errors.filter(({ isMeasured }) => !isMeasured).map(({ name }) => name));
  if (unmeasured.size) {
    const names = formatNames([...unmeasured], MAX_LISTED_NAMES);
    clauses.push(`no error could be measured for ${names} where every path gave the same value`);
  }
  return [`chose ${strategy}`, clauses.join('; ')].map(sanitiseText);
}
