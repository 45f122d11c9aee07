/**
 * The last stage of the CPU check, which runs when the ensemble is complete. It decides whether the checked paths
 * drifted away from their f64 versions systematically enough for rounding to have shifted a mean.
 *
 * The CPU check (`cpu-check.ts`) integrates some of the GPU's f32 paths again in f64. A gap is the difference between
 * the two versions of a path in one channel, which is an observable or one of its sensitivities.
 */
import { PathIntegrator } from '../backends/reference/integrator.js';
import { isSensitivity, observableOf, type Job } from '../compile/job.js';
import { inspectedOutputs } from '../plan/presample.js';
import type { Moments } from '../statistics/statistic.js';
import type { Sums } from '../statistics/sums.js';
import { largest, upTo } from '../util/numbers.js';
import { perturbProposedSlots } from './lane-replay.js';

/** A mean that f32 rounding has shifted by more than its standard error. */
export interface RoundingShift {
  readonly time: number;
  /** A clause that names the mean and gives the shift. */
  readonly detail: string;
  /** Whether the model itself magnifies small errors, so that no integrator could follow its paths. */
  readonly chaotic: boolean;
}

/**
 * The test for chaos perturbs every step of a few `paths` by a relative `perturbation`. That is far above the rounding
 * of f64, and far too small for a nonlinear response. Without chaos the perturbations add up like a random walk, so the
 * test looks for gaps that are `magnification` times larger than that.
 */
const CHAOS_TEST = { paths: 4, perturbation: 1e-12, magnification: 30 };
/** A mean gap counts only beyond this many standard errors, because there are many channels and outputs to test. */
const SIGNIFICANCE = 6;
/** With fewer checked paths than this, the scatter of their gaps is too uncertain to use. */
const MIN_PATHS_FOR_SCATTER = 8;

/** Returns whether the model magnifies tiny perturbations, both in a channel of the given size and in its states. */
function isChaotic(job: Job, output: number, channel: number, channelSize: number): boolean {
  const plain = new PathIntegrator(job);
  const perturbed = new PathIntegrator(job);
  const random = { state: 1 };
  // The integrator calls its supervisor after each attempt at a step, before the step is accepted.
  perturbed.supervisor = (verdict) => {
    perturbProposedSlots(perturbed, CHAOS_TEST.perturbation, random);
    return verdict;
  };
  const channelGaps = upTo(CHAOS_TEST.paths).map((path) => {
    const bothArrive = [plain, perturbed].every(
      (integrator) => integrator.start(path) && integrator.advanceAndObserve(output),
    );
    return bothArrive ? Math.abs(plain.observed[channel] - perturbed.observed[channel]) : 0;
  });
  const components = upTo(job.system.components.length);
  const stateSize = largest(components.map((i) => Math.abs(plain.slots[i])));
  const stateGap = largest(components.map((i) => Math.abs(plain.slots[i] - perturbed.slots[i])));
  const threshold = CHAOS_TEST.magnification * CHAOS_TEST.perturbation * Math.sqrt(job.grid.outputRoots[output]);
  return largest(channelGaps) > threshold * channelSize && stateGap > threshold * stateSize;
}

/** Returns the largest magnitude that a channel has on one path, at the end of any step up to an output. */
function sizeAlongPath(job: Job, output: number, channel: number): number {
  const integrator = new PathIntegrator(job);
  let size = 0;
  if (!integrator.start(0)) return size;
  for (let root = 1; root <= job.grid.outputRoots[output] && integrator.advance(root); root++) {
    const magnitude = integrator.observe(output) ? Math.abs(integrator.observed[channel]) : 0;
    if (magnitude > size) size = magnitude;
  }
  return size;
}

/** Returns the largest mean gap that chance could explain, given the mean and the mean square of `paths` gaps. */
function gapByChance(meanGap: number, meanSquareGap: number, paths: number, channelVariance: number): number {
  if (paths < MIN_PATHS_FOR_SCATTER) return SIGNIFICANCE * Math.sqrt(channelVariance);
  const scatter = Math.sqrt(Math.max(meanSquareGap - meanGap * meanGap, 0));
  // The margin is wider for few paths, because the scatter is then uncertain itself.
  return ((SIGNIFICANCE + 60 / paths) * scatter) / Math.sqrt(paths);
}

/**
 * Returns the shift that is acceptable however small the standard error is. The factors are heuristics. A sensitivity
 * is a small difference of f32 numbers, so it gets more room. A noisy observable is also held to a fraction of its
 * spread.
 */
function negligibleShift(size: number, variance: number, ofSensitivity: boolean): number {
  if (ofSensitivity) return 1e-3 * size;
  const isNoisy = variance > (1e-6 * size) ** 2;
  return isNoisy ? Math.min(2e-5 * size, 0.02 * Math.sqrt(variance) + 3e-7 * size) : 2e-5 * size;
}

/** Returns the first mean that rounding has shifted, according to the CPU check's findings, if there is one. */
export function findRoundingShift(
  job: Job,
  { paths, gaps }: Sums['findings'],
  moments: readonly Moments[],
): RoundingShift | undefined {
  if (!paths) return undefined;
  const { observables } = job.instance.definition;
  const inspected = inspectedOutputs(job);
  for (const [i, output] of inspected.entries()) {
    for (let channel = 0; channel < job.channels; channel++) {
      // For each inspected output and channel, `gaps` holds the sum of the gaps and then the sum of their squares.
      const index = 2 * (i * job.channels + channel);
      const meanGap = gaps[index] / paths;
      const { mean, meanError, variance } = moments[output * job.channels + channel];
      // A mean that passes through zero is judged against its size at other times.
      const sizesOverTime = inspected.map((other) => Math.abs(moments[other * job.channels + channel].mean));
      const size = Math.abs(mean) + 0.1 * largest(sizesOverTime);
      const byChance = gapByChance(meanGap, gaps[index + 1] / paths, paths, variance);
      const tolerable = Math.max(meanError, negligibleShift(size, variance, isSensitivity(job, channel)));
      // The comparison is negated so that NaN does not count as a shift.
      if (!(Math.abs(meanGap) > byChance + tolerable)) continue;
      // A channel that has come to rest at zero keeps the rounding errors of the motion that the outputs did not see.
      const restingShift = negligibleShift(sizeAlongPath(job, output, channel), variance, false);
      if (Math.abs(meanGap) <= byChance + restingShift) continue;
      const { name } = observables[observableOf(job, channel)];
      return {
        time: job.times[output],
        detail: `rounding moves the mean of ${name} by ${meanGap.toPrecision(2)}`,
        chaotic: isChaotic(job, output, channel, size),
      };
    }
  }
  return undefined;
}
