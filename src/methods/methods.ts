/** The list of methods, and the choice among them. */
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import type { Instance } from '../model/definition.js';
import {
  hasAdditiveNoise,
  hasKinkedNoise,
  nonCommutingNoises,
  reachesBound,
  stateWithDiscontinuousNoise,
} from '../system/structure.js';
import { isAffine } from '../system/jacobian.js';
import { buildSystem, type System } from '../system/system.js';
import { euler } from './euler.js';
import { isExpandable } from './noise-expansion.js';
import { gillespie } from './gillespie.js';
import type { Method } from './method.js';
import { milstein } from './milstein.js';
import { qe, qej } from './qe.js';
import { sde9 } from './sde9.js';
import { shark } from './shark.js';
import { slowrk } from './slowrk.js';
import { spark } from './spark.js';
import { stiff, stiffGraded } from './stiff.js';
import { taylor } from './taylor.js';

export const METHODS: readonly Method[] = [
  taylor,
  spark,
  shark,
  slowrk,
  sde9,
  stiff,
  stiffGraded,
  qe,
  qej,
  euler,
  milstein,
  gillespie,
];

export interface MethodChoice {
  readonly method: Method;
  /** Why `auto` chose it. */
  readonly reason?: string;
}

function objection(method: Method, system: System): string | undefined {
  if (method === qej && !system.instance.definition.jumps.length) return 'there are no jumps';
  if (method.endsAtJumps) return method.endsAtJumps.objection(system);
  const { calculus } = system.instance.definition;
  const jumping = stateWithDiscontinuousNoise(system);
  if (jumping && (method.form !== calculus || method.needsSmoothNoise)) {
    return `the noise of ${jumping} jumps with a state (if, sign or floor), so the method would reach the wrong limit`;
  }
  if (method.orders.general || hasAdditiveNoise(system)) return method.unsupportedReason?.(system);
  if (!method.orders.commuting) return 'it needs noise that depends on neither the states nor time';
  const found = nonCommutingNoises(system);
  return (
    found &&
    `the noises ${found.noises.join(' and ')} do not commute in the equation of ${found.state}, ` +
      'so the step would need their Lévy area'
  );
}

/** The method that the noise and the bounds call for, whatever it costs. */
function byStructure(system: System): MethodChoice {
  const { components, instance } = system;
  const jumping = stateWithDiscontinuousNoise(system);
  if (jumping) {
    const isIto = instance.definition.calculus === 'ito';
    return { method: isIto ? qe : spark, reason: `the noise of ${jumping} jumps with a state` };
  }
  const touching = components.find((component) => reachesBound(system, component));
  if (touching) return { method: qe, reason: `${touching.name} can reach a bound` };
  if (hasAdditiveNoise(system)) {
    const inLogarithms = components.some(({ logarithmic, diffusion }) => logarithmic && diffusion.size);
    const reason = `the noise is additive${inLogarithms ? ' in logarithms' : ''}`;
    return { method: shark, reason: instance.definition.noises.length ? reason : 'there is no Wiener noise' };
  }
  if (nonCommutingNoises(system)) return { method: spark, reason: 'the noises do not commute' };
  return {
    method: slowrk,
    reason: instance.definition.noises.length > 1 ? 'the noises commute' : 'there is one noise',
  };
}

/** The explicit methods that are right for a system, the likely cheapest first. */
export function candidateMethods(system: System): MethodChoice[] {
  if (!objection(gillespie, system)) return [{ method: gillespie, reason: 'there is nothing but jumps' }];
  const usual = byStructure(system);
  const { states, jumps, calculus } = system.instance.definition;
  const method = jumps.length ? qej : qe;
  if (usual.method === qe) return [{ ...usual, method }];
  if (stateWithDiscontinuousNoise(system)) return [usual];
  // Fixed steps have no guard against a violent path, which a drift that is linear in the states cannot make.
  const integrands = system.components.slice(states.length).map(({ itoDrift }) => itoDrift);
  const isTame = [...states.map(({ drift }) => drift), ...jumps.map(({ rate }) => rate), ...integrands].every(isAffine);
  const fixed = isTame ? [{ method }] : [];
  const finer = usual.method === spark ? [{ method: slowrk }] : [];
  // A kink in a noise coefficient costs `taylor` an order, as its derivatives do not see it. It is a jump in
  // Stratonovich's drift, which costs the other adaptive methods theirs, and makes sensitivities noisy.
  const isKinked = hasKinkedNoise(system);
  if (isKinked && isTame && calculus === 'ito') return [{ method, reason: 'the noise has kinks' }, usual];
  if (isKinked || !isExpandable(system)) return [usual, ...fixed, ...finer];
  const first = { method: taylor, reason: 'the noise is smooth, and its step is the cheapest of weak order 2' };
  return [first, ...fixed, usual];
}

export const supportsSystem = (method: Method, system: System): boolean => !objection(method, system);

/** For the kind of noise that a system has. */
export function weakOrder({ orders }: Method, system: System): number {
  const kind = hasAdditiveNoise(system) ? 'additive' : nonCommutingNoises(system) ? 'general' : 'commuting';
  return orders[kind]?.[1] ?? 0;
}

export function methodNamed(name: string): Method {
  const method = METHODS.find((candidate) => candidate.name === name);
  if (method) return method;
  throw new InputError(`There is no method "${name}". Use auto, ${METHODS.map((known) => known.name).join(', ')}.`);
}

/** Without a pilot, nothing compares costs at equal bias, and a given step or tolerance always gets the same method. */
export function chooseMethod(instance: Instance, name: string, isPiloted = true): MethodChoice {
  const system = (): System => once(instance, ['system', true], () => buildSystem(instance, true));
  if (name === 'auto') return isPiloted ? candidateMethods(system())[0] : byStructure(system());
  const method = methodNamed(name);
  const problem = objection(method, buildSystem(instance, method.usesLogarithms));
  if (!problem) return { method };
  const better = candidateMethods(system())[0].method.name;
  const { file } = instance.definition;
  throw new InputError(`--method ${name} does not suit ${file}: ${problem}. Use --method ${better}, or auto.`);
}
