/**
 * Decides whether to warn that a step is too long for the fast variables of a model, which relax many times within it.
 * The resulting bias does not shrink when the step is halved, so the run's own bias estimate cannot detect it.
 */
import type { HostServices } from '../backends/backend.js';
import type { Job } from '../compile/job.js';
import { methodNamed, supportsSystem } from '../methods/methods.js';
import { multirate } from '../methods/multirate.js';
import { qe, qej } from '../methods/qe.js';
import type { Statistics } from '../statistics/registry.js';
import { once } from '../util/memo.js';
import { measureEffort } from './cost.js';
import { estimateFastVariableErrors, type FastVariableErrors } from './fast-variable-errors.js';
import { leverageError } from './leverage-error.js';

/** A warning names at most this many variables. */
const MAX_NAMES = 3;

/** A warning that fast variables may cause a bias larger than the standard error. */
export interface FastVariableWarning {
  /** Whether the bias arises only at the outputs, so that short steps before each output would remove it. */
  readonly isAtOutputs: boolean;
  readonly warning: string;
}

/**
 * Returns the fraction of a job's steps that are taken by the fixed-step method `qe` or its variant `qej`. An adaptive
 * method uses `qe` for its steps near a bound, and `multirate` uses it for all states outside its linear block.
 */
function qeStepFraction(host: HostServices, job: Job): number {
  if ([qe, qej, multirate].includes(methodNamed(job.spec.method))) return 1;
  return job.program.adaptive && job.program.nearBound ? measureEffort(host, job).nearBoundFraction : 0;
}

/** Returns the fraction of the steps that stay stable across many relaxation times, and the errors of such steps. */
function assessLongSteps(host: HostServices, job: Job): { fraction: number; errors?: FastVariableErrors } {
  const { method, step, tol } = job.spec;
  return once(job.instance, ['fast variable errors', method, step, tol], () => {
    const qeFraction = qeStepFraction(host, job);
    const fraction = methodNamed(method).fastVariables ? 1 : qeFraction;
    return { fraction, errors: fraction ? estimateFastVariableErrors(host, job, qeFraction) : undefined };
  });
}

/**
 * Returns the method that is right for the fast variables of a job, as an option or a description. `multirate` is if
 * the fast variables are all in its linear block, and no extreme or event follows them within a step.
 */
function betterMethod({ spec, system }: Job, errors: FastVariableErrors, isAtOutputs: boolean): string {
  const suitsMultirate = errors.suitsSubsteps && spec.method !== multirate.name && supportsSystem(multirate, system);
  if (suitsMultirate) return '--method multirate';
  return isAtOutputs ? '--method stiff-graded' : 'an explicit adaptive method';
}

/** Returns whether the job's step leaves a leverage error (`leverage-error.ts`) of a standard error or more. */
export function missesLeverage(host: HostServices, job: Job, paths: number): boolean {
  return job.spec.method === multirate.name && leverageError(host, job) >= 1 / Math.sqrt(paths);
}

/** Returns a warning if fast variables may bias an ensemble of `paths` paths by its standard error or more. */
export function fastVariableWarnings(
  host: HostServices,
  job: Job,
  paths: number,
  statistics: Statistics,
): FastVariableWarning[] {
  const { fraction, errors } = assessLongSteps(host, job);
  if (!errors) return [];
  // The errors are in standard deviations, and in that unit the standard error is 1 / √paths. Only `fraction` of the
  // steps make those errors, so the limit is divided by it.
  const allowed = 1 / Math.sqrt(paths) / fraction;
  const hasQuantiles = !!(statistics.options.quantiles?.length || statistics.options.density?.length);
  const resolvesOutputs = methodNamed(job.spec.method).fastVariables === 'by short steps';
  const errorAtOutputs = resolvesOutputs ? 0 : Math.max(errors.atOutputs, hasQuantiles ? errors.inQuantiles : 0);
  const isAtOutputs = errors.alongPath < allowed && !missesLeverage(host, job, paths);
  if (isAtOutputs && errorAtOutputs < allowed) return [];

  const names = errors.names.slice(0, MAX_NAMES).join(', ') + (errors.names.length > MAX_NAMES ? ' and others' : '');
  const otherMethod = betterMethod(job, errors, isAtOutputs);
  const warning =
    `A step of ${job.spec.method} spans many relaxation times of ${names}, so the distribution may be wrong. ` +
    `The bias estimate cannot detect this. Use ${otherMethod}, or a --step that is shorter than the relaxation time.`;
  return [{ isAtOutputs, warning }];
}
