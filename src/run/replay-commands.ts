/**
 * Builds the command lines that repeat a run or replay one of its paths. It also builds the errors for a failed path
 * and for a failed CPU check (the comparison of some GPU paths with the same paths in f64), which quote such a command.
 */
import type { Failure, Job } from '../compile/job.js';
import { formatErrorTarget } from '../estimators/error-target.js';
import type { Ensemble, PlanOptions } from '../plan/plan.js';
import type { Origin } from '../statistics/sums.js';
import { CheckError, PathError } from '../util/errors.js';
import { roundUpToMultiple } from '../util/numbers.js';
import { sanitiseText } from '../util/text.js';
import type { Disagreement } from '../verify/cpu-check.js';
import { diagnoseFailure, type Diagnosis } from './failure/diagnosis.js';
import { flagOf, optionsWhere } from './options.js';
import type { ResultHeader } from './result.js';

/** The fields of a result that determine its run. */
type RunDescription = Pick<ResultHeader, 'paths' | 'seed' | 'method' | 'tol' | 'step' | 'backend'> & {
  options: PlanOptions;
};

/** Quotes a word for a POSIX shell, unless it contains only safe characters. */
function shellQuote(word: string): string {
  return /^[\p{L}\p{N}_./=,:+-]+$/u.test(word) ? word : `'${sanitiseText(word).replaceAll("'", `'\\''`)}'`;
}

/** Returns the command-line words that set one option. */
function wordsOfOption(name: string, value: unknown): string[] {
  if (value === undefined) return [];
  return value === true ? [flagOf(name)] : [flagOf(name), String(value)];
}

/** Returns the flags that repeat a run. */
function flagsOf({ paths, seed, method, tol, step, backend, options }: RunDescription): string {
  const { set = {}, error, relative, singleLevel, allOutputs, sampling, ...otherOptions } = options;
  // A run with --error chooses its own paths, step and estimator, and makes the same choices when it is repeated.
  const accuracy = error
    ? { error: formatErrorTarget({ error, relative }), singleLevel, allOutputs, sampling }
    : { paths, tol, step, sampling: sampling === 'random' ? undefined : sampling };
  const values = { ...accuracy, seed, method, backend, ...otherOptions, estimator: undefined };
  const words = [
    ...Object.entries(values).flatMap(([name, value]) => wordsOfOption(name, value)),
    ...Object.entries(set).flatMap(([name, value]) => ['--set', `${name}=${value}`]),
  ];
  return words.map(shellQuote).join(' ');
}

/** Returns the command line that applies the subcommand `command` to the file `model`, with the settings of `run`. */
export function commandLineOf(command: string, model: string, run: RunDescription): string {
  return `sdegpu ${command} ${shellQuote(model)} ${flagsOf(run)}`;
}

/** Returns the command line that prints one path of an ensemble. */
function replayCommand({ job, plan }: Ensemble, backend: Origin['backend'], path: number): string {
  // These options concern the ensemble as a whole, so they are left out.
  const ofEnsemble = [
    'keepGoing',
    'check',
    'quantiles',
    ...optionsWhere(({ runOnly }) => runOnly).map(([name]) => name),
  ];
  const options = { ...plan.options, ...Object.fromEntries(ofEnsemble.map((name) => [name, undefined])) };
  // The count must include the path, which a run with --error may have added later, and be even for mirrored pairs.
  const paths = Math.max(plan.paths, roundUpToMultiple(path + 1, 2));
  const run = { ...job.spec, paths, backend, options };
  return `${commandLineOf('paths', job.instance.definition.file, run)} --index ${path}`;
}

const formatTime = (time: number): string => `t = ${Number(time.toPrecision(7))}`;

/** Returns a sentence that says which path failed, when and why. */
export const describeFailure = ({ path, time, reason }: Failure): string =>
  `Path ${path} failed at ${formatTime(time)}: ${reason}.`;

/** Like `describeFailure`, but also names the state and the term at fault, for which it replays the path. */
export const explainFailure = (job: Job, failure: Failure): string =>
  [describeFailure(failure), ...diagnoseFailure(job, failure).findings].join(' ');

/** Returns advice on the likely cause of a failure, if there is any. */
function adviceFor(job: Job, precision: Origin['precision'], { failsInF64, kind }: Diagnosis): string[] {
  if (precision === 'f32' && !failsInF64)
    return ['The same path succeeds in f64, so the cause is the range or precision of f32. Use --backend cpu.'];
  if (kind === 'state outside domain')
    return ['If the exact solution keeps a state within a range, declare that range under "bounds".'];
  if (kind === 'overflow' && !job.program.adaptive)
    return [
      'If the exact solution does not explode, the step is too long. Use a smaller --step, or an adaptive method.',
    ];
  return [];
}

/** Returns the error that ends a run when a path fails. It gives advice, and the command that replays the path. */
export function pathError(ensemble: Ensemble, { backend, precision }: Origin, failure: Failure): PathError {
  const diagnosis = diagnoseFailure(ensemble.job, failure);
  const lines = [
    describeFailure(failure),
    ...diagnosis.findings,
    ...adviceFor(ensemble.job, precision, diagnosis),
    ensemble.job.spec.measure
      ? 'Importance sampling may have steered this path far from the usual ones. Use --importance off to avoid that.'
      : 'Use --keep-going to leave failed paths out. To replay this path:\n' +
        `  ${replayCommand(ensemble, backend, failure.path)}`,
  ];
  return new PathError(lines.join('\n'), failure.path, failure.time);
}

/** Returns the error that ends a run when the CPU check disagrees with the GPU about a path. */
export function checkError(ensemble: Ensemble, { path, time, detail }: Disagreement): CheckError {
  return new CheckError(
    `The CPU check failed on path ${path} at ${formatTime(time)}: ${detail}.\n` +
      'Either the GPU driver is at fault, or the model needs more precision than f32 has. --backend cpu avoids both.' +
      // `sdegpu paths` draws the model's own paths, so it cannot replay a steered one.
      (ensemble.job.spec.measure
        ? ''
        : ` To compare the two back ends, replay the path with each:\n  ${replayCommand(ensemble, 'gpu', path)}`),
  );
}
