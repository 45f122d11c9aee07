/**
 * Checks a finished bump, which is the small change of parameters over which a finite difference is taken. The model
 * must be valid at all its points, and the means must not jump between them.
 */
import type { HostServices } from '../backends/backend.js';
import type { Job } from '../compile/job.js';
import { scaleBump, stencilOf, type Bump } from '../compile/sensitivities/stencil.js';
import { parameterLookup } from '../model/instance.js';
import { discreteValuesOf } from '../system/discrete-values.js';
import { InputError } from '../util/errors.js';
import { largest, upTo } from '../util/numbers.js';
import { quote } from '../util/text.js';
import { isAllowedSetting } from './bump-placement.js';
import { runTrial } from './bump-trial.js';
import { pathComparisons } from './whole-parameters.js';

/** The most times that a bump is halved. That takes the widest bump, 60% of its parameter, to below 0.5%. */
const MAX_HALVINGS = 7;
/**
 * The search for a jump uses a bump this many times as wide. A path then meets a discontinuity by chance about once in
 * 10^8 times, and the narrowest bump, 10^-4 of its parameter, is still well above the tolerance of comparisons.
 */
const JUMP_SEARCH_WIDTH = 2 ** -23;
/** A change of an observable under that bump is a jump if it is above this fraction of the observable's largest size. */
const MIN_RELATIVE_JUMP = 1e-4;

/** Returns the sensitivity that a bump is for, as the user writes it. */
const nameOf = ({ parameter, second }: Bump): string => (second ? `${parameter}:${second.parameter}` : parameter);

/**
 * Halves a bump until the model accepts all its points, and trial paths do not fail at them. Each parameter's own move
 * has been checked, but two correlations may be invalid together, and a rate that depends on a state shows only along a
 * path that it is negative. If no halving helps, the bump is returned as it is, and the run reports the failure.
 */
export function narrowToValidValues(host: HostServices, job: Job, bump: Bump): Bump {
  const valueOf = parameterLookup(job.instance);
  const halved = upTo(MAX_HALVINGS).map((i) => scaleBump(bump, 2 ** -(i + 1), valueOf));
  const isAllowed = (candidate: Bump): boolean =>
    stencilOf(candidate, valueOf).every(({ set }) => isAllowedSetting(job.instance, set));
  const hasFailures = (bumps: readonly Bump[]): boolean => runTrial(host, job, bumps).failedShare > 0;

  const candidates = [bump, ...halved];
  const widest = candidates.findIndex(isAllowed);
  if (widest < 0) {
    throw new InputError(
      `--sensitivity ${nameOf(bump)} is not possible, because the model does not allow those parameters to move together.`,
    );
  }
  // Paths that fail without a bump say nothing about it.
  if (!hasFailures([candidates[widest]]) || hasFailures([])) return candidates[widest];
  return candidates.slice(widest + 1).find((candidate) => !hasFailures([candidate])) ?? candidates[widest];
}

/**
 * Throws if a vanishingly narrow bump still changes an observable on some trial paths. That happens where a count or a
 * clock lands exactly on a threshold with a positive probability, so only models that compare those are tried.
 */
export function assertNoJumpInMean(host: HostServices, job: Job, bump: Bump): void {
  const { instance, system } = job;
  const comparesCounts = pathComparisons(instance.definition).some(({ args }) =>
    args.every(discreteValuesOf(system).isDiscrete),
  );
  if (!comparesCounts) return;

  const valueOf = parameterLookup(instance);
  const narrow = scaleBump(bump, JUMP_SEARCH_WIDTH, valueOf);
  const largestWeight = largest(stencilOf(narrow, valueOf).map(({ weight }) => Math.abs(weight)));
  const trial = runTrial(host, job, [narrow]);
  const { observables } = instance.definition;
  const jumpsAt = (output: number, c: number): boolean => {
    const size = largest(trial.valuesAt(output, c).map(Math.abs));
    const changes = trial.valuesAt(output, observables.length + c).map((slope) => Math.abs(slope) / largestWeight);
    // One path could be chance. Where all values are 0, any smooth change would count.
    return size > 0 && changes.filter((change) => change > MIN_RELATIVE_JUMP * size).length > 1;
  };
  const jumping = observables.find((_, c) => upTo(trial.outputs).some((output) => output > 0 && jumpsAt(output, c)));
  if (!jumping) return;
  throw new InputError(
    `--sensitivity ${nameOf(bump)} is not possible, because the mean of ${quote(jumping.name)} jumps at this value, ` +
      'where a count or a time lands exactly on a threshold. Compare runs with different values instead.',
  );
}
