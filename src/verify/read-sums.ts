/** Turns the sums of an ensemble into estimates of its statistics, and attaches the estimated bias to each. */
import { drawnChannelOf, type Job } from '../compile/job.js';
import type { Ensemble } from '../plan/plan.js';
import { estimatesOf, readMoments } from '../statistics/estimates.js';
import type { Estimates, EstimationInput, Moments } from '../statistics/statistic.js';
import { combinedOrigin, type Sums } from '../statistics/sums.js';
import { isTallyKey } from '../statistics/tallies.js';
import { weightsOf } from '../statistics/weights.js';
import { payoffSingularity } from '../system/payoffs.js';
import { RunError } from '../util/errors.js';
import { biasTableIndex, type Bias } from './bias.js';
import { exactCurves } from './closed-forms.js';
import { initialChannelValues } from './initial-values.js';

/** Returns whether no sum has overflowed. */
export const areSumsFinite = (sums: Sums): boolean =>
  Object.entries(sums.terms).every(([key, terms]) => isTallyKey(key) || terms.every(Number.isFinite));

/** Throws a `RunError` if a sum has overflowed. */
function assertFiniteSums(sums: Sums): void {
  if (areSumsFinite(sums)) return;
  const problem = 'Some values of an observable are so much larger than its typical values that their sums overflow';
  throw new RunError(
    combinedOrigin(sums).precision === 'f32'
      ? `${problem} in f32. Use --backend cpu, or observe its logarithm.`
      : `${problem}. Observe its logarithm instead.`,
  );
}

/**
 * Returns the moments of each channel (an observable or one of its sensitivities) at each output, given those from the
 * sums. Unless the initial values are random, the first output is known exactly, so its moments are computed in f64 and
 * show no f32 rounding.
 */
function withExactStart(job: Job, moments: readonly Moments[]): readonly Moments[] {
  // An initial value that has a `kind` is a distribution. Any other is an expression.
  const hasRandomStart = job.instance.definition.states.some(({ initial }) => 'kind' in initial);
  if (hasRandomStart) return moments;
  const atStart = initialChannelValues(job).map((value, channel, values): Moments => {
    const isLeftOut = weightsOf(job)
      .of(channel)
      .some((factor) => values[factor] === 0);
    if (isLeftOut) return { mean: NaN, meanError: NaN, variance: NaN, varianceError: NaN, tailSize: 0 };
    // Adding 0 turns −0 into 0.
    return { mean: value + 0, meanError: Number.isNaN(value) ? NaN : 0, variance: 0, varianceError: 0, tailSize: 0 };
  });
  return moments.map((fromSums, cell) => (cell < job.channels ? atStart[cell] : fromSums));
}

/** Returns the estimates of all statistics, and the input from which they were computed. */
export function readSums(
  ensemble: Ensemble,
  sums: Sums,
  bias?: Bias,
  warn: EstimationInput['warn'] = () => {},
): { reading: EstimationInput; estimates: Estimates } {
  assertFiniteSums(sums);
  const { job, plan, statistics } = ensemble;
  const { definition } = job.instance;
  const exactMeans: (number[] | undefined)[] = [];
  const { standardisation } = plan;
  const { moments, drawnMoments, jointAt } = readMoments(statistics, { job, sums, standardisation });
  const reading: EstimationInput = {
    job,
    sums,
    standardisation,
    warn,
    moments: withExactStart(job, moments),
    drawnMoments,
    jointAt,
    exactMean(channel, output) {
      exactMeans[channel] ??= exactCurves(job.instance, definition.observables[channel].name).exactMean;
      return exactMeans[channel]?.[output] ?? NaN;
    },
  };
  const estimates = estimatesOf(statistics, reading, (quantity, output) => {
    const [row, cell] = biasTableIndex(statistics, job, { quantity, output });
    const value = bias?.values[row]?.[cell];
    // The bias is unknown if no path of the bias estimate hit a payoff. If no path of the whole ensemble hit it either,
    // then no other step would have changed the result, and the bias is zero.
    const drawn = drawnChannelOf(job, quantity.influence.channels[0]);
    const isNeverHit =
      !quantity.influence.function &&
      payoffSingularity(definition, drawn) &&
      !drawnMoments[output * job.channels + drawn].variance;
    if (isNeverHit && value === null) return [0, 0];
    return [value ?? null, bias?.errors[row]?.[cell] ?? null];
  });
  return { reading, estimates };
}
