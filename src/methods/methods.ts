/**
 * Lists the numerical methods, and decides from a model's structure which of them can solve it and which are likely to
 * be the cheapest. `plan/method-choice.ts` then compares the costs of those candidates.
 */
import type { Instance } from '../model/definition.js';
import { isAffine } from '../system/jacobian.js';
import { canReachHugeValues, hasSuperlinearNoise } from '../system/noise-growth.js';
import {
  hasAdditiveNoise,
  hasKinkedNoise,
  nonCommutingNoises,
  reachesBound,
  stateWithDiscontinuousNoise,
} from '../system/structure.js';
import { systemOf, type System } from '../system/system.js';
import { InputError } from '../util/errors.js';
import { euler } from './euler.js';
import { gillespie } from './gillespie.js';
import type { Method, NoiseKind } from './method.js';
import { milstein } from './milstein.js';
import { multirate } from './multirate.js';
import { isExpandable } from './noise-expansion.js';
import { qe, qej } from './qe.js';
import { sde9 } from './sde9.js';
import { shark } from './shark.js';
import { slowrk } from './slowrk.js';
import { spark } from './spark.js';
import { stiff, stiffGraded } from './stiff.js';
import { hasNoiseFreeMotion, taylorRk4 } from './taylor-rk4.js';
import { taylor } from './taylor.js';

/** Every method that `--method` accepts. */
export const METHODS: readonly Method[] = [
  taylor,
  taylorRk4,
  spark,
  shark,
  slowrk,
  sde9,
  stiff,
  stiffGraded,
  multirate,
  qe,
  qej,
  euler,
  milstein,
  gillespie,
];

/** A method that has been chosen or proposed for a model. */
export interface MethodChoice {
  readonly method: Method;
  /** A clause that tells the user why `--method auto` chose it. */
  readonly reason?: string;
}

/** Returns a clause that says why `method` cannot solve `system`, or undefined if it can. */
function unsupportedReason(method: Method, system: System): string | undefined {
  const { calculus, jumps } = system.instance.definition;
  if (method === qej && !jumps.length) return 'the model has no jumps';
  if (method.endsAtJumps) return method.endsAtJumps.unsupportedReason(system);

  const discontinuous = stateWithDiscontinuousNoise(system);
  if (discontinuous && (method.form !== calculus || method.needsSmoothNoise)) {
    return (
      `the noise of ${discontinuous} is a discontinuous function of a state (if, sign or floor), ` +
      'so the method would converge to the wrong limit'
    );
  }
  // A method supports exactly the kinds of noise for which it lists orders.
  if (method.orders.general || hasAdditiveNoise(system)) return method.unsupportedReason?.(system);
  if (!method.orders.commuting) return 'it needs noise that depends on neither the states nor time';
  const pair = nonCommutingNoises(system);
  if (!pair) return undefined;
  return (
    `the noises ${pair.noises.join(' and ')} do not commute in the equation of ${pair.state}, ` +
    'so the step would need their Lévy area'
  );
}

/** Chooses a method from the noise and the bounds alone, without regard to cost. */
function chooseByStructure(system: System): MethodChoice {
  const { components, instance } = system;
  const { calculus, noises } = instance.definition;
  const discontinuous = stateWithDiscontinuousNoise(system);
  if (discontinuous) {
    return { method: calculus === 'ito' ? qe : spark, reason: `the noise of ${discontinuous} jumps with a state` };
  }
  const bounded = components.find((component) => reachesBound(system, component));
  if (bounded) return { method: qe, reason: `${bounded.name} can reach a bound` };
  if (hasAdditiveNoise(system)) {
    if (!noises.length) return { method: shark, reason: 'there is no Wiener noise' };
    const inLogarithms = components.some(({ logarithmic, diffusion }) => logarithmic && diffusion.size);
    return { method: shark, reason: inLogarithms ? 'the noise is additive in logarithms' : 'the noise is additive' };
  }
  if (nonCommutingNoises(system)) return { method: spark, reason: 'the noises do not commute' };
  return { method: slowrk, reason: noises.length > 1 ? 'the noises commute' : 'there is one noise' };
}

/** Returns whether all drifts, jump rates and integrands are affine in the states. */
function hasAffineRates({ components, instance }: System): boolean {
  const { states, jumps } = instance.definition;
  const integrands = components.slice(states.length).map(({ itoDrift }) => itoDrift);
  return [...states.map(({ drift }) => drift), ...jumps.map(({ rate }) => rate), ...integrands].every(isAffine);
}

/**
 * Lists the explicit methods that `--method auto` considers for a system, starting with the one likely to be cheapest.
 */
export function candidateMethods(system: System): MethodChoice[] {
  if (supportsSystem(gillespie, system)) return [{ method: gillespie, reason: 'there is nothing but jumps' }];
  const structural = chooseByStructure(system);
  const { jumps, calculus } = system.instance.definition;
  const fixedStepMethod = jumps.length ? qej : qe;
  if (stateWithDiscontinuousNoise(system))
    return [structural.method === qe ? { ...structural, method: fixedStepMethod } : structural];
  // Only adaptive steps can follow a path on which the noise grows faster than the state. Beside a bound, an adaptive
  // method takes the steps of `qe` anyway.
  const isSuperlinear = hasSuperlinearNoise(system);
  if (structural.method === qe) {
    if (!isSuperlinear) return [{ ...structural, method: fixedStepMethod }];
    return [{ method: spark, reason: 'a noise grows faster than its state' }];
  }

  // Fixed steps cannot react to a rare path on which the drift becomes very steep. An affine drift has no such paths.
  const areFixedStepsSafe = hasAffineRates(system) && !isSuperlinear;
  const fixedStep = areFixedStepsSafe ? [{ method: fixedStepMethod }] : [];
  const alternativeToSpark = structural.method === spark ? [{ method: slowrk }] : [];

  // A kink in a noise coefficient lowers the order of `taylor`, whose derivatives do not detect it. It also makes the
  // Stratonovich drift discontinuous, which lowers the order of the other adaptive methods and makes sensitivities
  // noisy.
  const isKinked = hasKinkedNoise(system);
  // A local volatility that rises slowly is superlinear too, but no path gets far enough for that to matter.
  if (isKinked && calculus === 'ito' && hasAffineRates(system) && !canReachHugeValues(system)) {
    return [{ method: fixedStepMethod, reason: 'the diffusion has kinks' }, structural];
  }
  if (isKinked || !isExpandable(system)) return [structural, ...fixedStep, ...alternativeToSpark];
  const preferred = hasNoiseFreeMotion(system)
    ? { method: taylorRk4, reason: 'the diffusion is smooth, and some states move without noise' }
    : { method: taylor, reason: 'the diffusion is smooth and this is the cheapest method of weak order 2' };
  return [preferred, ...fixedStep, structural];
}

/** Returns whether `method` can solve `system`. */
export function supportsSystem(method: Method, system: System): boolean {
  return !unsupportedReason(method, system);
}

function noiseKindOf(system: System): NoiseKind {
  if (hasAdditiveNoise(system)) return 'additive';
  return nonCommutingNoises(system) ? 'general' : 'commuting';
}

/** Returns the method's weak order for the system's kind of noise, or 0 if it declares none. */
export function weakOrder({ orders }: Method, system: System): number {
  return orders[noiseKindOf(system)]?.[1] ?? 0;
}

/** Returns the method with this name, or throws an `InputError` that lists the valid names. */
export function methodNamed(name: string): Method {
  const method = METHODS.find((candidate) => candidate.name === name);
  if (method) return method;
  throw new InputError(`There is no method "${name}". Use auto, ${METHODS.map((known) => known.name).join(', ')}.`);
}

/**
 * Resolves the value of `--method`, and throws an `InputError` if the named method cannot solve the model.
 *
 * Without a pilot run (a short trial that chooses the step), costs cannot be compared at equal bias, so `auto` then
 * chooses by structure alone. That also means that a given `--step` or `--tol` always gets the same method.
 */
export function chooseMethod(instance: Instance, name: string, hasPilot = true): MethodChoice {
  const systemInLogarithms = (): System => systemOf(instance, true);
  if (name === 'auto') {
    return hasPilot ? candidateMethods(systemInLogarithms())[0] : chooseByStructure(systemInLogarithms());
  }
  const method = methodNamed(name);
  const reason = unsupportedReason(method, systemOf(instance, method.usesLogarithms));
  if (!reason) return { method };
  const recommended = candidateMethods(systemInLogarithms())[0].method.name;
  const { file } = instance.definition;
  throw new InputError(`--method ${name} does not suit ${file}: ${reason}. Use --method ${recommended}, or auto.`);
}
