/**
 * Derives limits on the step from the model itself. They cover the errors that a comparison of two steps cannot be
 * trusted to show.
 *
 * A mode of the linearised drift with eigenvalue λ changes by the factor e^z in a step of length h, where z = hλ. A
 * method applies its stability function R(z) instead. The error log R(z) − z adds up over the mode's memory, which is
 * its decay time 1 / |Re λ|, or the time span if that is shorter. The real part of the sum is the relative error in the
 * amplitude, and the imaginary part is the error in the phase.
 */
import type { HostServices } from '../backends/backend.js';
import { varyJob, type Job } from '../compile/job.js';
import type { Method } from '../methods/method.js';
import { methodNamed } from '../methods/methods.js';
import { decayRate, jacobianOf } from '../system/jacobian.js';
import { peakRate } from '../system/linear-block.js';
import { driversOfMonitoredNoise } from '../system/monitored.js';
import { complexProduct, complexScaled, complexSum, modulus, type Complex } from '../util/eigenvalues.js';
import { once } from '../util/memo.js';
import { largest, percentile, smallest } from '../util/numbers.js';
import { isOscillatory, linearModes, type Mode } from './linear-modes.js';
import { stepsToResolvePulses } from './pulses.js';
import { timeSpan } from './scales.js';

/**
 * An oscillation counts as resolved if its variance is wrong by less than this fraction, and its phase by less than
 * this many radians. The observables then respond about linearly to the error, so their bias follows a power of the
 * step. It is a heuristic: the quadratic terms are then a quarter of the linear ones.
 */
const LINEAR_RESPONSE_LIMIT = 0.25;
/**
 * The search for a step starts at |z| = 1, beyond which no method follows a mode, and shrinks it by this factor. The
 * result is then at most a fifth shorter than necessary, which is the margin that the pilot allows itself too.
 */
const SEARCH_FACTOR = 2 ** -0.25;
/**
 * The steps of the first probe for typical states, as in the other coarse probes of a plan. The number matters little,
 * because a second probe follows if the modes that the first one finds call for shorter steps.
 */
const FIRST_PROBE_STEPS = 64;

const ONE: Complex = { re: 1, im: 0 };

const logarithm = (z: Complex): Complex => ({ re: Math.log(modulus(z)), im: Math.atan2(z.im, z.re) });

/** Returns log R(z) for a method. */
function logStabilityFunction(method: Method, z: Complex): Complex {
  if (method.fastVariables) {
    // The implicit trapezoidal rule has R(z) = (1 + z/2) / (1 − z/2).
    const [numerator, denominator] = [0.5, -0.5].map((half) => logarithm(complexSum(ONE, complexScaled(z, half))));
    return complexSum(numerator, complexScaled(denominator, -1));
  }
  // An explicit method has the Taylor polynomial of e^z, up to its order.
  let polynomial = ONE;
  for (let k = method.driftOrder; k > 0; k--)
    polynomial = complexSum(ONE, complexScaled(complexProduct(z, polynomial), 1 / k));
  return logarithm(polynomial);
}

/** The errors that a method makes in one mode over its memory. */
interface ModeErrors {
  /** The relative error in the variance, which is twice that in the amplitude. */
  readonly variance: number;
  /** The error in the phase, in radians. */
  readonly phase: number;
  /** The number of memories in the time span. */
  readonly memories: number;
}

/** Returns the longest step whose errors in a mode are acceptable. It is infinite if the mode sets no limit. */
function stepForMode(job: Job, mode: Mode, isAcceptable: (errors: ModeErrors) => boolean): number {
  const method = methodNamed(job.spec.method);
  const span = timeSpan(job);
  const memory = Math.min(1 / Math.abs(mode.re), span);
  for (let step = Math.min(1 / modulus(mode), span); step > Number.EPSILON * span; step *= SEARCH_FACTOR) {
    const z = complexScaled(mode, step);
    const error = complexScaled(complexSum(logStabilityFunction(method, z), complexScaled(z, -1)), memory / step);
    if (isAcceptable({ variance: 2 * Math.abs(error.re), phase: Math.abs(error.im), memories: span / memory }))
      return step < span ? step : Infinity;
  }
  return Infinity;
}

/**
 * Returns the longest step that suits every mode at a typical state. Rare states with faster modes, such as those
 * during a spike, are left to the tolerance.
 */
function stepForTypicalState(modesByState: readonly Mode[][], stepFor: (mode: Mode) => number): number {
  const steps = modesByState.map((modes) => smallest(modes.map(stepFor)));
  return steps.length ? percentile(steps, 0.5) : Infinity;
}

/** Returns the longest step that resolves the oscillatory modes among `modesByState`. */
function stepForOscillations(job: Job, modesByState: readonly Mode[][]): number {
  // An implicit method follows a noise-free transient by its tolerance, and needs no short steps once that has died.
  const isImplicit = !!methodNamed(job.spec.method).fastVariables;
  const isResolved = ({ variance, phase }: ModeErrors): boolean => Math.max(variance, phase) <= LINEAR_RESPONSE_LIMIT;
  return stepForTypicalState(modesByState, (mode) =>
    isOscillatory(mode) && (mode.isNoisy || !isImplicit) ? stepForMode(job, mode, isResolved) : Infinity,
  );
}

/**
 * Returns the modes at typical states. Steps that do not resolve an oscillation can drive the paths to states that they
 * would never visit, so in that case the paths are probed again with steps that do.
 */
function typicalModes(host: HostServices, job: Job): Mode[][] {
  return once(job.program, 'typical modes', () => {
    const probeAt = (step: number): Mode[][] => linearModes(host, varyJob(job, { step, depth: 0 }));
    const firstStep = timeSpan(job) / FIRST_PROBE_STEPS;
    const modes = probeAt(firstStep);
    const step = stepForOscillations(job, modes);
    return step < firstStep ? probeAt(step) : modes;
  });
}

/** Returns the longest step that resolves the oscillations of the model's states. It is infinite if there are none. */
export const stepToResolveOscillations = (host: HostServices, job: Job): number =>
  stepForOscillations(job, typicalModes(host, job));

/**
 * Returns the fastest decay rate of the states that drive the noise of an extreme or of a watched event, or 0 if there
 * are none. A Brownian bridge needs that noise to be nearly constant within a step. Beyond one relaxation time, its
 * error hardly changes with the step.
 */
function rateOfMonitoredNoise({ system }: Job): number {
  // A state without noise of its own relaxes only in a transient.
  const drivers = driversOfMonitoredNoise(system).filter((i) => system.components[i].diffusion.size);
  return largest([0, ...drivers.map((i) => peakRate(system, decayRate(jacobianOf(system), i)))]);
}

/**
 * Returns the number of equal steps that resolves the model: the pulses and oscillations in its coefficients, the
 * oscillations of its states, and the noise of the states that it monitors. With fewer, two resolutions can agree with
 * each other and not with the truth.
 */
export function resolvingSteps(host: HostServices, job: Job): number {
  const key = ['steps to resolve pulses', job.program.adaptive];
  const forPulses = once(job.system, key, () => stepsToResolvePulses(host, job));
  const forOscillations = Math.ceil(timeSpan(job) / stepToResolveOscillations(host, job));
  return Math.max(forPulses, forOscillations, Math.floor(rateOfMonitoredNoise(job) * timeSpan(job)));
}

/**
 * Returns a step at which the linearised model has no bias that `paths` paths could detect, whatever is observed.
 *
 * A relative error ε in the variance of a normal variable changes the mean of any function of it by at most ε / √2
 * standard deviations of that function, by the Cauchy-Schwarz inequality. Half a standard error therefore allows
 * ε = 1 / √(2 × paths). An event that needs some n memories to occur, such as an escape, has a rate of about
 * exp(−c / variance) = 1 / n in each, so it magnifies ε by ln n.
 */
export function stepForLinearAccuracy(host: HostServices, job: Job, paths: number): number {
  const method = methodNamed(job.spec.method);
  // These methods give a decaying mode its exact stationary variance at any step.
  const isExactForDecay = method.fastVariables || method.integratesDecayExactly;
  const isAccurate = ({ variance, memories }: ModeErrors): boolean =>
    variance * (1 + Math.log(memories)) <= 1 / Math.sqrt(2 * paths);
  // The tolerance of an adaptive method takes care of a transient without noise, for as long as that lasts.
  const needsLimit = (mode: Mode): boolean =>
    mode.isNoisy ? isOscillatory(mode) || !isExactForDecay : !method.adaptive;
  const forModes = stepForTypicalState(typicalModes(host, job), (mode) =>
    needsLimit(mode) ? stepForMode(job, mode, isAccurate) : Infinity,
  );
  const rate = rateOfMonitoredNoise(job);
  return rate ? Math.min(forModes, stepForMode(job, { re: -rate, im: 0, isNoisy: true }, isAccurate)) : forModes;
}
