/**
 * Reduces the variance of a sensitivity to the rate of a rare jump, by stratified sampling.
 *
 * A sensitivity is a finite difference between copies of a path whose parameters are bumped, that is, slightly changed.
 * Bumping such a rate changes only the few paths that gain or lose a jump, so a plain finite difference is very noisy.
 * Instead, each bumped copy of a path is split into two strata: one whose first waiting time ends within the run, and
 * one whose waiting time lasts longer. Their results are weighted by their probabilities. The rate then acts through
 * those weights, and so affects every path.
 *
 * Waiting times are standard exponential variates, in units of the integrated rate. The estimate is unbiased wherever
 * the strata are divided, so a rough estimate of the integrated rate is enough.
 */
import { state, time, type Instance } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { upTo } from '../../util/numbers.js';
import { waitingTime } from '../features/jumps.js';

/**
 * Each stratified process costs one more copy of the path for every term of the finite difference. Two cover a model
 * with up and down jumps.
 */
export const MAX_STRATIFIED_PROCESSES = 2;

/** The number of times at which a rate is sampled. It is a prime, so that they do not coincide with a round period. */
const RATE_SAMPLES = 7;

/** One stratum of the first waiting times. */
export interface Stratum {
  /** The probability of the stratum, as an expression of the parameters. */
  readonly probability: Node;
  /** Each pair has a first waiting time as it is drawn, and its replacement, which is conditioned on the stratum. */
  readonly waitingTimes: readonly (readonly [drawn: Node, conditioned: Node])[];
}

/**
 * Estimates the number of jumps of a process in a run, by integrating its rate with the states held at their initial
 * values. The result is an expression of the parameters. It is NaN if the rate depends on a state whose initial value
 * is random.
 */
export function expectedJumps({ definition, times }: Instance, process: number): Node {
  const { states, jumps } = definition;
  const span = times[times.length - 1] - times[0];
  const initialStates = states.map(
    ({ initial }, i) => [state(i), 'op' in initial ? initial : g.constant(NaN)] as const,
  );
  const rates = upTo(RATE_SAMPLES).map((i) => {
    const t = g.constant(times[0] + (span * (i + 0.5)) / RATE_SAMPLES);
    return g.substitute([jumps[process].rate], [...initialStates, [time, t]])[0];
  });
  return g.max(g.mul(span / RATE_SAMPLES, g.add(...rates)), 0);
}

/** Builds the distribution function 1 - e^-x of a standard exponential variate. */
const exponentialCdf = (x: Node): Node => g.neg(g.apply('expm1', g.neg(x)));

/**
 * Returns one stratum for each of `processes`, in which that process jumps early and those before it in the list do
 * not, followed by a stratum in which none jumps early. A jump is early if its waiting time is less than
 * `expectedJumps`.
 */
export function strataOf(instance: Instance, processes: readonly number[]): Stratum[] {
  const strata: Stratum[] = [];
  let noneEarly: Stratum = { probability: g.ONE, waitingTimes: [] };
  for (const process of processes) {
    const drawn = waitingTime(process, g.ZERO, g.ONE);
    const cutoff = expectedJumps(instance, process);
    // Given that it is below the cutoff, a waiting time is F^-1(F(cutoff) F(drawn)), where F is its distribution
    // function.
    const early = g.neg(g.apply('log1p', g.neg(g.mul(exponentialCdf(cutoff), exponentialCdf(drawn)))));
    strata.push({
      probability: g.mul(noneEarly.probability, exponentialCdf(cutoff)),
      waitingTimes: [...noneEarly.waitingTimes, [drawn, early]],
    });
    // Given that it is above the cutoff, it is cutoff + drawn, because the exponential distribution is memoryless.
    noneEarly = {
      probability: g.mul(noneEarly.probability, g.exp(g.neg(cutoff))),
      waitingTimes: [...noneEarly.waitingTimes, [drawn, g.add(cutoff, drawn)]],
    };
  }
  return [...strata, noneEarly];
}
