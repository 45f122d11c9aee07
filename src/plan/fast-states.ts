/**
 * Finds the fast variables of a model, which relax many times within a step, at states that its paths visit. It gives
 * the rate and the stationary spread of each, from which the errors of long steps are estimated.
 */
import type { HostServices } from '../backends/backend.js';
import { modelEvaluator, type StateSample } from '../backends/state-sample.js';
import { longestRootInterval, varyJob, type Job } from '../compile/job.js';
import { isLarge } from '../model/size.js';
import { jacobianOf } from '../system/jacobian.js';
import { largest, upTo } from '../util/numbers.js';
import { timeSpan } from './scales.js';

/** The size of the probe. It is small, because the nonlinearity only needs to be known within a factor of two. */
const PROBE_SIZE = { paths: 8, pathsIfLarge: 2, times: 8 };

/** The fast variables at one point of a path. */
export interface FastState {
  readonly sample: StateSample;
  /** The relaxation rate of each component (a state, or an integral along the path), or 0 if it is not fast. */
  readonly rates: readonly number[];
  /** The stationary standard deviation of each component, or 0 if it is not fast. */
  readonly spreads: readonly number[];
  /** Whether the drift of one fast variable depends on another that has a spread. */
  readonly isCoupled: boolean;
}

/** Returns the length of a job's step: the longest interval of the coarsest grid, halved `depth` times. */
export const plannedStepLength = (job: Job): number => longestRootInterval(job) / 2 ** job.spec.depth;

/** Probes a few paths at the job's own step, and returns their states by time and then by path. */
export function samplePaths(host: HostServices, job: Job): StateSample[][] {
  const span = timeSpan(job);
  const times = upTo(PROBE_SIZE.times + 1).map((i) => job.times[0] + (span * i) / PROBE_SIZE.times);
  const outputs = upTo(times.length).slice(1);
  const { paths } = host.probe(varyJob(job, { times, step: Math.min(job.spec.step, longestRootInterval(job)) }), {
    paths: isLarge(job.instance.definition) ? PROBE_SIZE.pathsIfLarge : PROBE_SIZE.paths,
    sampleOutputs: outputs,
  });
  return outputs.map((output) => {
    // Expressions are evaluated just before the output, so that a switch at that time has the value that the steps
    // used.
    const time = times[output] - 1e-9 * span;
    return paths.flatMap(({ samples }) => samples.get(output) ?? []).map((sample) => ({ ...sample, time }));
  });
}

/**
 * Returns a function that finds the fast variables at a sample, from the Jacobian J of the drift. A variable is fast if
 * a step spans more than `minRelaxations` of its relaxation times.
 */
function fastStateFinder(job: Job, minRelaxations: number): (sample: StateSample) => FastState {
  const jacobian = jacobianOf(job.system);
  const entries = jacobian.flatMap((row) => [...row.values()]);
  const entriesAt = modelEvaluator(job, entries);
  const noiseVariances = job.system.components.map(({ variance }) => variance);
  const noiseVariancesAt = modelEvaluator(job, noiseVariances);
  const minRate = minRelaxations / plannedStepLength(job);

  return (sample) => {
    const values = entriesAt(sample);
    let next = 0;
    const rows = jacobian.map((row) => new Map([...row.keys()].map((j) => [j, values[next++]])));
    const rates = rows.map((row, i) => -(row.get(i) ?? 0)).map((rate) => (rate > minRate ? rate : 0));
    // An Ornstein-Uhlenbeck process with rate k and noise σ has the stationary variance σ² / 2k.
    const variances = noiseVariancesAt(sample);
    const fromNoise = rates.map((rate, i) => (rate ? Math.sqrt(variances[i] / (2 * rate)) : 0));
    // A fast variable i also follows each variable j in its drift, and so inherits a spread of |J_ij| · spread_j / k_i.
    const inherited = (known: readonly number[], i: number): number => {
      if (!rates[i]) return 0;
      const pulls = [...rows[i]].map(([j, slope]) => (j === i ? 0 : Math.abs(slope) * known[j]));
      return largest([0, ...pulls]) / rates[i];
    };
    const propagate = (known: readonly number[]): number[] =>
      fromNoise.map((spread, i) => Math.max(spread, inherited(known, i)));
    // Two passes follow chains of up to two such dependencies.
    const spreads = propagate(propagate(fromNoise));
    return { sample, rates, spreads, isCoupled: rates.some((_, i) => inherited(spreads, i) > 0) };
  };
}

/** Returns the fast variables at those of the samples where any has a spread. See `fastStateFinder`. */
export function findFastStates(job: Job, samples: readonly StateSample[], minRelaxations: number): FastState[] {
  return samples.map(fastStateFinder(job, minRelaxations)).filter(({ spreads }) => spreads.some(Boolean));
}
