/**
 * Withdraws the errors that a run with importance sampling cannot support. A rare outcome that few paths have, or none,
 * would otherwise give a value that is too small, with an error that is too small as well.
 */
import { steeredObservables } from '../../compile/importance/measure.js';
import type { Definition } from '../../model/definition.js';
import { estimandNames, observablesBehind } from '../../model/observables.js';
import type { Plan } from '../../plan/plan.js';
import { hasEnoughHits } from '../../statistics/effective-sizes.js';
import type { Estimates, EstimationInput } from '../../statistics/statistic.js';
import { upTo } from '../../util/numbers.js';

/** Unsteered paths that hit a payoff this often give it a standard error that is good to about a tenth. */
const MIN_UNSTEERED_HITS = 30;

/** Marks the errors and biases at some outputs as unknown, for every quantity that rests on an observable. */
function withdraw(definition: Definition, estimates: Estimates, observable: number, outputs: readonly number[]): void {
  const names = estimandNames(definition).filter((_, estimand) =>
    observablesBehind(definition, estimand).includes(observable),
  );
  for (const [{ listings }, { error, bias, biasError }] of estimates) {
    if (!listings.some((listing) => names.includes(listing.observable))) continue;
    for (const output of outputs) [error[output], bias[output], biasError[output]] = [NaN, null, null];
  }
}

/** Withdraws the errors at the earlier outputs that too few paths reach, since a control aims at the last one. */
export function withdrawEarlyErrors({ job, jointAt }: EstimationInput, estimates: Estimates): void {
  const earlierOutputs = upTo(job.times.length).slice(1, -1);
  for (const observable of steeredObservables(job.spec.measure)) {
    const outputs = earlierOutputs.filter((output) => !hasEnoughHits(jointAt(output), observable));
    withdraw(job.instance.definition, estimates, observable, outputs);
  }
}

/** Withdraws the errors of whatever rests on an outcome that was not reached, and returns a warning for each. */
export function withdrawUnreached(
  { unreached = [] }: Plan,
  { job, drawnMoments, sums }: EstimationInput,
  estimates: Estimates,
): string[] {
  const { definition } = job.instance;
  const lastCell = (job.times.length - 1) * job.channels;
  const isStillUnseen = (observable: number): boolean => {
    // A payoff that is hit with a small probability p has a kurtosis of about 1/p.
    const { variance, tailSize } = drawnMoments[lastCell + observable];
    return !!job.spec.measure || !((sums.paths * variance) / tailSize ** 2 >= MIN_UNSTEERED_HITS);
  };
  const missed = unreached.filter(isStillUnseen);
  for (const observable of missed) withdraw(definition, estimates, observable, upTo(job.times.length).slice(1));
  return missed.map(
    (observable) =>
      `Importance sampling could not reach every outcome in which ${definition.observables[observable].name} differs ` +
      'from its usual value, so no error is claimed for it. Such an outcome may be impossible, or only very rare.',
  );
}
