/** Command lines that repeat a run or one of its paths, and the errors that quote them. */
import { samplePaths } from '../backends/reference/tasks.js';
import type { Failure } from '../compile/job.js';
import { formatErrorTarget } from '../estimators/error-target.js';
import type { Ensemble, PlanOptions } from '../plan/plan.js';
import type { Origin } from '../statistics/sums.js';
import { CheckError, PathError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';
import type { Disagreement } from '../verify/cpu-check.js';
import { flagOf } from './options.js';
import type { ResultHeader } from './result.js';

function quoted(word: string): string {
  return /^[\p{L}\p{N}_./=,:+-]+$/u.test(word) ? word : `'${sanitiseText(word).replaceAll("'", `'\\''`)}'`;
}

type Repeatable = Pick<ResultHeader, 'paths' | 'seed' | 'method' | 'tol' | 'step' | 'backend'> & {
  options: PlanOptions;
};

/** Every setting of a run, as flags. */
function flagsOf({ paths, seed, method, tol, step, backend, options }: Repeatable): string {
  const { set = {}, error, relative, singleLevel, allOutputs, sampling, ...rest } = options;
  const size = error
    ? { error: formatErrorTarget({ error, relative }), singleLevel, allOutputs, sampling }
    : { paths, tol, step, sampling: sampling === 'random' ? undefined : sampling };
  const words = Object.entries({ ...size, seed, method, backend, ...rest, estimator: undefined }).flatMap(
    ([name, value]) => (value === undefined ? [] : value === true ? [flagOf(name)] : [flagOf(name), String(value)]),
  );
  return [...words, ...Object.entries(set).flatMap(([name, value]) => ['--set', `${name}=${value}`])]
    .map(quoted)
    .join(' ');
}

export function commandLineOf(command: string, model: string, run: Repeatable): string {
  return `sdegpu ${command} ${quoted(model)} ${flagsOf(run)}`;
}

function replayCommand({ job, plan }: Ensemble, backend: Origin['backend'], path: number): string {
  const options = {
    ...plan.options,
    error: undefined,
    keepGoing: undefined,
    check: undefined,
    quantiles: undefined,
    upperBound: undefined,
  };
  const run = { ...job.spec, paths: Math.max(plan.paths, path + 2 - (path % 2)), backend, options };
  return `${commandLineOf('paths', job.instance.definition.file, run)} --index ${path}`;
}

const at = (time: number): string => `t = ${Number(time.toPrecision(7))}`;

export const describeFailure = ({ path, time, reason }: Failure): string =>
  `Path ${path} failed at ${at(time)}: ${reason}.`;

export function pathError(ensemble: Ensemble, { backend, precision }: Origin, failure: Failure): PathError {
  const { path, time, reason } = failure;
  const { job } = ensemble;
  const advice = [];
  if (precision === 'f32' && !samplePaths(job, { first: path, count: 1 }).failures.length) {
    advice.push('In f64 it gets through, so the cause is the range or precision of f32: use --backend cpu.');
  } else if (/root|power/.test(reason)) {
    advice.push('If the equations themselves keep a state in a range, declare it under "bounds".');
  } else if (!job.program.adaptive && /overflow/.test(reason)) {
    advice.push('If the solution does not explode, the step is too long: use a smaller --step, or an adaptive method.');
  }
  const lines = [describeFailure(failure), ...advice, '--keep-going leaves failed paths out. To replay this one:'];
  return new PathError(`${lines.join('\n')}\n  ${replayCommand(ensemble, backend, path)}`, path, time);
}

export function checkError(ensemble: Ensemble, { path, time, detail }: Disagreement): CheckError {
  return new CheckError(
    `The CPU check failed on path ${path} at ${at(time)}: ${detail}.\n` +
      'Either the driver is at fault, or the model needs more precision than f32 has; --backend cpu avoids both. ' +
      `To compare the two, replay the path with each:\n  ${replayCommand(ensemble, 'gpu', path)}`,
  );
}
