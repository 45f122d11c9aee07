/**
 * Decides whether a model is stiff, and which of the methods for stiff models suits it. A model is stiff if strongly
 * damped modes of its linearised drift limit the step of an explicit method, and are much faster than any oscillation
 * that the steps of every method must follow.
 *
 * An attempt is one try at a step, which is accepted or rejected.
 */
import type { HostServices } from '../backends/backend.js';
import { makeJob, type Job } from '../compile/job.js';
import type { Method } from '../methods/method.js';
import { supportsSystem } from '../methods/methods.js';
import { multirate } from '../methods/multirate.js';
import { stiff } from '../methods/stiff.js';
import type { Instance } from '../model/definition.js';
import { decayRate, jacobianOf } from '../system/jacobian.js';
import { blockRelaxationTimes, linearBlockOf, peakRate } from '../system/linear-block.js';
import { hasSuperlinearNoise } from '../system/noise-growth.js';
import type { System } from '../system/system.js';
import { largest, smallest, upTo } from '../util/numbers.js';
import { attemptCost, measureEffort, type Effort } from './cost.js';
import { isOscillatory, linearModes, type Mode } from './linear-modes.js';
import { BASE_SPEC, findScales, relaxationTimesInSpan, timeSpan } from './scales.js';
import { MAX_TOL } from './tolerance.js';

/**
 * The steps in the test for stiffness. Few models need fewer, so a method that cannot take these is limited by
 * stability.
 */
const STIFFNESS_TEST_STEPS = 64;
/** With fewer rejections than this for each planned step, an explicit method has no trouble with stability. */
const FEW_REJECTIONS = 0.25;
/** The test for stiffness gives up on a path after this many attempts for each planned step. */
const MAX_ATTEMPTS_PER_STEP = 32;
/** A candidate must be cheaper by this factor. Pilots differ this much by chance, and costs are known no better. */
export const COST_MARGIN = 1.2;
/** A mode is fast if this many of its relaxation times fit in the time span, which is half of one in a test step. */
const FAST_RELAXATION_TIMES = STIFFNESS_TEST_STEPS / 2;
/**
 * Two rates are well separated if one is this many times the other. Following an oscillation of frequency ω takes steps
 * of at most 1/(2ω), and explicit steps of that length are stable for decay rates up to 4ω.
 */
const RATE_SEPARATION = 4;

/**
 * The place of the implicit method `stiff` among the candidates for a model. It is 'unsuitable' if an explicit method
 * has trouble, but `stiff` cannot solve the model.
 */
export type ImplicitPlace = 'first' | 'second' | 'unsuitable' | 'not stiff';

/** Returns a job with long steps and the loosest tolerance, in which only stability forces a method to reject steps. */
export function stiffnessTestJob(host: HostServices, instance: Instance, method: string): Job {
  const times = [instance.times[0], instance.times[instance.times.length - 1]];
  const step = timeSpan(instance) / STIFFNESS_TEST_STEPS;
  return makeJob(instance, { ...BASE_SPEC, method, times, step, tol: MAX_TOL, scales: findScales(host, instance) });
}

/**
 * Returns whether it is an oscillation that limits the step: one that the test steps cannot follow, with no damped mode
 * far above it. A noise-free oscillation that dies out early counts as a damped mode.
 */
function isLimitedByOscillation(host: HostServices, job: Job): boolean {
  const span = timeSpan(job);
  const isLastingOscillation = (mode: Mode): boolean =>
    isOscillatory(mode) && (mode.isNoisy || -mode.re * span < FAST_RELAXATION_TIMES);
  const modes = linearModes(host, job).flat();
  const frequency = largest([0, ...modes.filter(isLastingOscillation).map(({ im }) => Math.abs(im))]);
  const damping = largest([0, ...modes.filter((mode) => !isLastingOscillation(mode)).map(({ re }) => -re)]);
  return frequency * span > FAST_RELAXATION_TIMES / RATE_SEPARATION && damping < RATE_SEPARATION * frequency;
}

/** Returns the steps that an explicit method needs for stability, h k < 2, with the decay rate k that always exists. */
function stableSteps(host: HostServices, job: Job): number {
  const rates = linearModes(host, job).map((modes) => largest([0, ...modes.map(({ re }) => -re)]));
  return rates.length ? (smallest(rates) * timeSpan(job)) / 2 : 0;
}

/**
 * Returns whether an explicit method may have had trouble with stability. A step that a watched event halves is not
 * tested for its error, so such halvings count too if the linearised drift rules out the planned steps.
 */
function isLimitedByStability(host: HostServices, job: Job, effort: Effort, plannedSteps: number): boolean {
  const few = FEW_REJECTIONS * plannedSteps;
  if (effort.hasFailed || effort.rejections >= few) return true;
  return effort.halvings >= few && stableSteps(host, job) > plannedSteps;
}

/**
 * Returns the place of `stiff` beside the best explicit method. If that is adaptive, a few paths are run with it, and
 * then with `stiff` if needed.
 */
export function placeOfImplicitMethod(host: HostServices, system: System, explicitMethod: Method): ImplicitPlace {
  const { instance } = system;
  // Fixed steps are never rejected, so only the pilot can show how much stiffness costs such a method.
  if (!explicitMethod.adaptive) {
    if (explicitMethod.endsAtJumps || relaxationTimesInSpan(host, instance) <= FAST_RELAXATION_TIMES)
      return 'not stiff';
    return supportsSystem(stiff, system) ? 'second' : 'unsuitable';
  }
  const explicitJob = stiffnessTestJob(host, instance, explicitMethod.name);
  const plannedSteps = Math.max(explicitJob.grid.roots, instance.times.length / 2);
  const explicit = measureEffort(host, explicitJob, MAX_ATTEMPTS_PER_STEP * plannedSteps);
  if (!isLimitedByStability(host, explicitJob, explicit, plannedSteps)) return 'not stiff';
  if (!supportsSystem(stiff, system)) return isLimitedByOscillation(host, explicitJob) ? 'not stiff' : 'unsuitable';

  const implicitJob = stiffnessTestJob(host, instance, stiff.name);
  const implicit = measureEffort(host, implicitJob, MAX_ATTEMPTS_PER_STEP * plannedSteps);
  if (implicit.hasFailed) return 'unsuitable';
  // The modes are taken from the implicit paths, since explicit ones may not get as far as the stiff states.
  if (isLimitedByOscillation(host, implicitJob)) return 'not stiff';
  // The test has only two outputs, whereas the run must take at least one step for each of the model's.
  const implicitCost = Math.max(implicit.cost, instance.times.length * attemptCost(implicitJob));
  // The explicit paths may have been cut short by the limit on attempts, but stability gives a lower bound on them.
  const explicitCost = Math.max(explicit.cost, stableSteps(host, implicitJob) * attemptCost(explicitJob));
  return !explicit.hasFailed && implicitCost * COST_MARGIN > explicitCost ? 'second' : 'first';
}

/**
 * Returns whether to start with `multirate` for a stiff system, whose linear block must be fast. If `stiff` is possible
 * too, it is the cheaper and the more robust of the two. But its steps damp only one fast rate fully, and miss the
 * skew that a fast variable gives to a state whose noise depends on it.
 */
export function suitsMultirate(system: System, canUseStiff: boolean): boolean {
  if (!supportsSystem(multirate, system) || blockRelaxationTimes(system) <= FAST_RELAXATION_TIMES) return false;
  if (hasSuperlinearNoise(system)) return false;
  if (!canUseStiff) return true;
  const { components, instance } = system;
  const { isUsedBy } = linearBlockOf(system);
  const rates = upTo(components.length).map((i) => peakRate(system, decayRate(jacobianOf(system), i)));
  const fast = upTo(components.length).filter((i) => rates[i] * timeSpan(instance) > FAST_RELAXATION_TIMES);
  if (!fast.every((i) => isUsedBy(components[i].variable))) return false;
  const fastRates = fast.map((i) => rates[i]);
  const hasSeveralRates = largest(fastRates) > RATE_SEPARATION * smallest(fastRates);
  return hasSeveralRates || components.some(({ variance }) => isUsedBy(variance));
}

/**
 * Returns whether a fast transient may pass from a state without noise to another state or an integral. A fixed step
 * integrates only each state's own decay exactly, and misses such a transient by about the same amount at every level.
 */
export function hasFastCascade(host: HostServices, system: System): boolean {
  const isNoiseFreeSource = (j: number, i: number): boolean => j !== i && !system.components[j].diffusion.size;
  const hasCascade = jacobianOf(system).some((row, i) => [...row.keys()].some((j) => isNoiseFreeSource(j, i)));
  return hasCascade && relaxationTimesInSpan(host, system.instance) > FAST_RELAXATION_TIMES;
}
