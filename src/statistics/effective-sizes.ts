/**
 * The statistic that a run with importance sampling has: the effective sizes of its weighted sample. It warns where
 * they show that the weights cannot be trusted, since a few large weights give a wrong number with a small error.
 */
import { steeredObservables } from '../compile/importance/measure.js';
import type { EstimationInput, JointEstimates, StatisticKind } from './statistic.js';

/** With fewer effective hits, the standard error of a mean is itself uncertain by more than a tenth. */
const MIN_EFFECTIVE_HITS = 100;
/** A larger relative error in the variance of a weighted mean shows that about four paths or fewer make it up. */
const MAX_UNCERTAINTY = 0.5;
/** The mean of the likelihood ratios is 1. Chance takes it this many standard errors away twice in 10^9 runs. */
const MAX_RATIO_ERRORS = 6;
/** It may also be off by this much, through rounding in f32 and the time step of the jumps' rates. */
const RATIO_SLACK = 1e-3;

/** Returns whether enough weighted paths have the rare outcome of an observable to give its mean a standard error. */
export const hasEnoughHits = (joint: JointEstimates, observable: number): boolean =>
  joint.effectiveHits(observable) >= MIN_EFFECTIVE_HITS && joint.uncertaintyOfVariance(observable) <= MAX_UNCERTAINTY;

function effectiveHitsOf({ job, jointAt, warn }: EstimationInput, observable: number): number {
  const joint = jointAt(job.times.length - 1);
  const hits = Math.round(joint.effectiveHits(observable));
  const { name } = job.instance.definition.observables[observable];
  if (!hasEnoughHits(joint, observable))
    warn(
      `A few paths carry most of the weight or the variance of ${name}, which has ${hits} effective hits, so its ` +
        'value and its standard error cannot be trusted. Run more paths to check.',
    );
  return hits;
}

function importanceField(input: EstimationInput, ratio: number): object {
  const { job, moments, warn } = input;
  const { observables } = job.instance.definition;
  const { mean, meanError, variance } = moments[(job.times.length - 1) * job.channels + ratio];
  if (Math.abs(mean - 1) > MAX_RATIO_ERRORS * meanError + RATIO_SLACK)
    warn(
      `The weights of importance sampling have the mean ${mean.toPrecision(4)} and not 1, so they cannot be trusted. ` +
        'Give a smaller --step, or use --importance off.',
    );
  // The indicator of a condition is reported under each observable that has the condition.
  const namesOf = (steered: number): string[] => {
    const { isAuxiliary, expression, name } = observables[steered];
    return isAuxiliary ? observables.flatMap((other) => (other.condition === expression ? other.name : [])) : [name];
  };
  const hits = steeredObservables(job.spec.measure).flatMap((observable) => {
    const effectiveHits = effectiveHitsOf(input, observable);
    return namesOf(observable).map((name) => [name, effectiveHits]);
  });
  const effectivePaths = Math.round((input.sums.paths * mean ** 2) / (mean ** 2 + (variance || 0)));
  return { importance: { effectivePaths, effectiveHits: Object.fromEntries(hits) } };
}

export const effectiveSizes: StatisticKind<object> = {
  name: 'importance',
  prepare: ({ weights: { ratio } }) =>
    ratio === undefined
      ? undefined
      : {
          quantities: [],
          needsOneLevel: 'importance sampling requires it',
          estimate: () => [],
          resultFields: (input) => importanceField(input, ratio),
        },
};
