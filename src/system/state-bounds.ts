/**
 * Finds the range in which a state stays. Bounds are either declared in the model or implied by the equation, as zero
 * is for a square-root process. A state whose terms are all proportional to it needs no bound, since it keeps its sign.
 *
 * These properties are tested numerically. The `sampler` evaluates expressions at a few fixed points near the initial
 * state, without simulating a path. It can also hold one state at a given value. Where a test needs the size of a
 * state, it uses the initial value, or 1 if that is 0.
 */
import { state, type State } from '../model/definition.js';
import { abs, add, mul, ONE, substitute, ZERO } from '../symbolic/build.js';
import { contains, mayContain, topologicalOrder, type Node } from '../symbolic/node.js';
import { asWholeNumber } from '../symbolic/rounding-tolerance.js';
import { divideOut } from '../symbolic/simplify.js';
import type { ModelSampler } from './sampler.js';

/** A lower or upper bound of a state. */
export interface Bound {
  /** The value of the bound, as an expression of the parameters. */
  readonly location: Node;
  /** The direction from the bound into the range: 1 for a lower bound, and -1 for an upper one. */
  readonly inward: 1 | -1;
  /** Whether the state has noise, and that noise is zero on the bound. */
  readonly noiseVanishes: boolean;
  /** Whether it is a reflecting boundary (`walls` in a model), which reflects a path whatever the drift. */
  readonly reflects?: boolean;
  /**
   * The inward Itô drift on the bound, or 1 for a reflecting boundary. A path that reaches the bound is reflected where
   * this is positive, is absorbed where it is zero, and fails where it is negative.
   */
  readonly inwardDrift: Node;
}

/**
 * To tell a logarithm from a pole at zero, an expression is evaluated at this fraction of the state's initial value.
 * There the logarithm is only -230, but even the power -0.1 is 1e10. `MAX_GROWTH_NEAR_ZERO` lies between the two.
 */
const NEAR_ZERO_FRACTION = 1e-100;
const MAX_GROWTH_NEAR_ZERO = 1e5;

/**
 * Noise counts as zero below this fraction of its usual size. The square root of an f64 rounding error is about 1e-8.
 */
const VANISHING_NOISE_FRACTION = 1e-7;

/** How far below zero, relative to the initial value, a noise coefficient is evaluated to see whether it is defined. */
const BELOW_ZERO_FRACTION = 1e-6;

/** Returns whether a state is a count, which means that it changes only at jumps and events. */
export const isCount = ({ drift, diffusion }: State): boolean => drift === ZERO && !diffusion.size;

/** Returns the formula for the initial value or a bound of a count, made whole if it is so apart from rounding. */
export const asCount = (formula: Node, sampler: ModelSampler): Node =>
  asWholeNumber(formula, (part) => sampler.constantValue(part));

/** Builds the sum of the magnitudes of a state's noise coefficients. */
const noiseMagnitude = ({ diffusion }: State): Node => add(...[...diffusion.values()].map(abs));

/** Returns whether the state has noise, and that noise is zero when the state equals `value`. */
function noiseVanishesAt(equation: State, index: number, value: number, sampler: ModelSampler): boolean {
  const magnitude = noiseMagnitude(equation);
  const usualMagnitude = Math.max(...sampler.sample(magnitude).filter(Number.isFinite));
  return (
    equation.diffusion.size > 0 &&
    sampler.sample(magnitude, { state: index, value }).every((x) => x <= VANISHING_NOISE_FRACTION * usualMagnitude)
  );
}

/**
 * Returns whether every term of the equation is the state times a rate that grows at most like a logarithm as the state
 * tends to zero, and the state has no bound other than zero. Such a state can be integrated as its logarithm.
 */
export function isProportional(equation: State, index: number, sampler: ModelSampler): boolean {
  const terms = [equation.drift, ...equation.diffusion.values(), ...equation.jumps.values()].filter(
    (term) => term !== ZERO,
  );
  const hasNonZeroBound = [...(equation.bounds ?? []), ...(equation.walls ?? [])].some(
    (bound) => ![0, Infinity, -Infinity].includes(sampler.constantValue(bound)),
  );
  const nearZero = { state: index, value: NEAR_ZERO_FRACTION * (sampler.initialStates[index] || 1) };
  const isProportionalTerm = (term: Node): boolean => {
    const rate = divideOut(term, state(index));
    if (!rate) return false;
    const usualRate = Math.max(1, ...sampler.sample(rate).map(Math.abs));
    return sampler.sample(rate, nearZero).every((x) => Math.abs(x) <= MAX_GROWTH_NEAR_ZERO * usualRate);
  };
  return terms.length > 0 && !hasNonZeroBound && terms.every(isProportionalTerm);
}

/**
 * Returns whether zero is a lower bound because the noise has a root or fractional power of the state that vanishes
 * there.
 */
function hasImpliedBoundAtZero(equation: State, index: number, sampler: ModelSampler): boolean {
  if (sampler.initialStates[index] < 0) return false;
  const isRootOfState = ({ op, args: [base, power] }: Node): boolean =>
    (op === 'sqrt' || (op === 'pow' && sampler.sample(power).some((p) => !Number.isInteger(p)))) &&
    contains(base, state(index));
  const noiseNodes = topologicalOrder([...equation.diffusion.values()], (node) => !mayContain(node, state(index)));
  if (!noiseNodes.some(isRootOfState) || !noiseVanishesAt(equation, index, 0, sampler)) return false;

  // With a noise such as sqrt(abs(X)) and a drift that can be negative at zero, the model means X to pass through zero.
  const belowZero = { state: index, value: -BELOW_ZERO_FRACTION * (sampler.initialStates[index] || 1) };
  const isDefinedBelowZero = sampler.sample(noiseMagnitude(equation), belowZero).every(Number.isFinite);
  return !(isDefinedBelowZero && sampler.sample(equation.drift, { state: index, value: 0 }).some((drift) => drift < 0));
}

/**
 * Returns a state's finite bounds and reflecting boundaries, including an implied bound at zero. The lower one comes
 * first.
 */
export function findBounds(equation: State, index: number, sampler: ModelSampler, itoDrift: Node): Bound[] {
  const bounds: Omit<Bound, 'inwardDrift'>[] = [];
  for (const side of [0, 1]) {
    const wall = equation.walls?.[side];
    const location = [equation.bounds?.[side], wall].find(
      (candidate) => candidate && Number.isFinite(sampler.constantValue(candidate)),
    );
    if (!location) continue;
    bounds.push({
      location: isCount(equation) ? asCount(location, sampler) : location,
      inward: side === 0 ? 1 : -1,
      noiseVanishes: noiseVanishesAt(equation, index, sampler.constantValue(location), sampler),
      reflects: location === wall,
    });
  }
  const hasLowerBound = bounds[0]?.inward === 1;
  if (!hasLowerBound && hasImpliedBoundAtZero(equation, index, sampler)) {
    bounds.unshift({ location: ZERO, inward: 1, noiseVanishes: true });
  }
  const driftAt = (location: Node): Node => substitute([itoDrift], [[state(index), location]])[0];
  return bounds.map((bound) => ({
    ...bound,
    inwardDrift: bound.reflects ? ONE : mul(bound.inward, driftAt(bound.location)),
  }));
}
