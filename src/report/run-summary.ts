/**
 * Writes the summary lines above a result: what was run, on which device and with which method, and how much work it
 * took. Both the terminal tables and the HTML reports show them.
 */
import { METHODS } from '../methods/methods.js';
import { formatNameList } from '../model/indexed/elements.js';
import type { AnyResult, Result, ResultHeader, SweepResult } from '../run/result.js';
import { largest, smallest, total } from '../util/numbers.js';
import { PHASES, type Timings } from '../util/phase-timer.js';
import { formatCount, formatNames, sanitiseText } from '../util/text.js';
import { formatNumber } from './number-format.js';

export const MAX_LISTED_NAMES = 3;
/** Each batch of a sweep has its own sentence on what was carried over. This limit keeps the summary short. */
const MAX_CARRIED_OVER_SENTENCES = 3;

/** Formats a count with its noun, such as "1 path" or "4,096 paths". */
export const formatCounted = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

/** Returns the points of a sweep, or a list of the one result. */
export const runsOf = (result: Result | SweepResult): Result[] => ('sweep' in result ? result.sweep : [result]);

/** Formats the range of the values as "1 to 3", or as one number if both ends look the same. */
function formatRange(values: readonly number[], format: (value: number) => string): string {
  const [low, high] = [smallest(values), largest(values)].map((value) => format(value));
  return low === high ? low : `${low} to ${high}`;
}

/**
 * Returns the device's name, followed by "(f64)" for the CPU, or by "(WebGPU, hardware)" or "(WebGPU, software)" for an
 * adapter. A software adapter emulates a GPU on the CPU.
 */
export function describeDevice({ backend, device }: Pick<ResultHeader, 'backend' | 'device'>): string {
  if (backend !== 'gpu') return `${device.name} (f64)`;
  return `${device.name} (WebGPU, ${device.software ? 'software' : 'hardware'})`;
}

/** Describes the method and the resolution, which the points of a sweep need not share. */
function describeMethod(runs: readonly ResultHeader[]): string {
  const methods = [...new Set(runs.map(({ method }) => method))];
  const { methodReason } = runs[0];
  const reason = methodReason && methods.length === 1 ? `, since ${methodReason}` : '';
  const steps = formatRange(
    runs.map(({ step }) => step),
    (step) => formatNumber(step, 4),
  );
  // A method with fixed steps ignores the tolerance.
  const adaptiveRuns = runs.filter(({ method }) => METHODS.find(({ name }) => name === method)?.adaptive);
  const tolerances = formatRange(
    adaptiveRuns.map(({ tol }) => tol),
    (tol) => formatNumber(tol, 3),
  );
  const tolerance = adaptiveRuns.length ? `, tolerance ${tolerances}` : '';
  return `method ${methods.join(' or ')}${reason}; step ${steps}${tolerance}`;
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
  if ('sweep' in result) {
    const paths = formatRange(
      runs.map((run) => run.paths),
      formatCount,
    );
    size = `${formatCounted(runs.length, 'point')} of ${paths} ${paths === '1' ? 'path' : 'paths'}`;
  } else if ('trajectories' in result) size = `${formatSelectedCount(result.trajectories.length)} of ${size}`;
  const devices = [...new Set(runs.map(describeDevice))].join(' and ');
  const seconds = formatNumber(total(runs.map((run) => run.seconds)), 3);
  const noiseNames = noises.length ? `noises ${formatNameList(noises)}` : 'no Wiener noise';

  const lines = [
    `${title ?? model}: ${size} on ${devices} in ${seconds} s; seed ${seed}; ${noiseNames}`,
    describeMethod(runs),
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
function describeCpuCheck({ paths, worst, skipped }: Result['check'], formatPaths = (count: string) => count): string {
  if (!paths) return skipped ? `no CPU check, since ${sanitiseText(skipped)}` : 'no CPU check';
  const checkedPaths = formatPaths(formatCounted(paths, 'path'));
  return `CPU check passed on ${checkedPaths} (largest difference ${formatNumber(worst, 1)} of the spread)`;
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

/** Like `describeWork`, for all points of a sweep together. */
export function describeSweepWork({ sweep }: SweepResult): string {
  const steps = {
    accepted: total(sweep.map((point) => point.steps.accepted)),
    rejected: total(sweep.map((point) => point.steps.rejected)),
    fewest: smallest(sweep.map((point) => point.steps.fewest)),
    most: largest(sweep.map((point) => point.steps.most)),
  };
  // Several points may report the same check, so the checked paths are not added up.
  const check = {
    ...sweep[0].check,
    paths: largest(sweep.map((point) => point.check.paths)),
    worst: largest(sweep.map((point) => point.check.worst)),
  };
  const lines = [`${describeSteps(steps)}; ${describeCpuCheck(check, (paths) => `up to ${paths} per point`)}`];
  const timings = sweep.flatMap((point) => point.timings ?? []);
  if (timings.length) {
    const fields = Object.keys(timings[0]) as (keyof Timings)[];
    // Rounding to 12 digits removes the noise of adding decimal fractions.
    const sums = fields.map((field) => [field, Number(total(timings.map((one) => one[field])).toPrecision(12))]);
    lines.push(describeTimings(Object.fromEntries(sums) as Timings));
  }
  return lines.join('\n');
}

/**
 * Returns the sentence that says where the bias and the CPU check come from, if they were carried over. The points of a
 * sweep may have several such sentences. Each is then given once, and only the first few are.
 */
export function describeCarriedOver(result: Result | SweepResult): string[] {
  const sentences = [...new Set(runsOf(result).flatMap(({ carriedOver }) => carriedOver ?? []))];
  const shown = sentences.slice(0, MAX_CARRIED_OVER_SENTENCES).map(sanitiseText);
  if (sentences.length > shown.length) shown.push('The JSON output says where those of the other points come from.');
  return shown;
}
