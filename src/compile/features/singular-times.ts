/**
 * The step feature for singular times: times at which a coefficient is infinite or undefined, such as t = 1 in the
 * Brownian bridge dX = -X/(1 - t) dt + dW. The time grid is made to contain each of them, and steps shorten towards it.
 * The step that touches a singular time evaluates all its stages (the method's evaluations of the model) at a single
 * time inside it.
 */
import { PARAMETER, time, TIME } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { contains, type Node } from '../../symbolic/node.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import { findDenominators, separateTerms } from '../../system/denominators.js';
import { clampToBounds, type System } from '../../system/system.js';
import { asFunctionOfTime, findBreakpoints } from '../breakpoints.js';
import type { Layout } from '../layout.js';
import { halvings, stepLength } from '../variables.js';
import type { IntegratedStep, StepFeature } from './feature.js';

/**
 * Over a step, a denominator may change by at most this fraction of its value in the middle. No step that results from
 * halving an interval that ends at the singular time has exactly this ratio, so rounding cannot decide the test.
 */
const MAX_RELATIVE_CHANGE = 1 / 4;
/**
 * A step touches a singular time if the denominator at one end is below this fraction of that in its middle. For the
 * neighbouring step of the same length, that fraction is 2/3.
 */
const TOUCHING_RATIO = 0.25;
/** Steps stop shortening at this fraction of t, where f32 still has the distance to 0.1%. No round step equals it. */
const MIN_RELATIVE_STEP = 2 ** -13.5;
/**
 * They also stop after this many halvings, as at t = 0. The Brownian tree allows ten more, for the runs with shorter
 * steps that estimate the bias.
 */
const MAX_SHORTENING_HALVINGS = 20;
const CAN_SHORTEN = g.and(
  g.lt(halvings, MAX_SHORTENING_HALVINGS),
  g.lt(g.mul(MIN_RELATIVE_STEP, g.abs(time)), stepLength),
);

/**
 * The two distances from a time, as fractions of the time span, at which the growth of the coefficients is measured.
 */
const SAMPLE_DISTANCES = [1e-6, 1e-9];
/** The number of powers of ten between those distances. */
const SAMPLE_DECADES = 3;
/** A denominator counts as vanishing if it shrinks by at least this factor from the first distance to the second. */
const VANISHING_RATIO = 0.1;

/** A denominator that depends only on time and parameters, and vanishes within the time span. */
interface Singularity {
  readonly denominator: Node;
  /** The quotients, powers and logarithms in which it occurs. */
  readonly terms: readonly Node[];
  /** The times at which it makes a coefficient infinite or undefined. */
  readonly times: readonly number[];
  /** The largest p below 1 for which a coefficient grows like distance^-p, or 0. */
  readonly order: number;
  /**
   * By the index of a component, the part of its drift that grows like 1/distance or faster and depends on the
   * component itself. At the singular time, such a term pulls the component all the way to the term's zero.
   */
  readonly pulls: ReadonlyMap<number, Node>;
}

/**
 * Returns a denominator's singular times, and for each coefficient the largest p for which it grows like distance^-p.
 */
function measureGrowth(
  { instance, sampler }: System,
  coefficients: readonly Node[],
  denominator: Node,
): { times: number[]; orders: number[] } {
  const { values } = instance;
  const start = instance.times[0];
  const end = instance.times[instance.times.length - 1];
  const signals = [...coefficients, g.apply('sign', denominator)].map((expression) => ({ expression }));
  const denominatorAt = asFunctionOfTime(denominator, values);
  const evaluate = sampler.evaluator(coefficients);
  const coefficientsAt = (t: number): number[] => evaluate(sampler.points[0], t);
  const orders = coefficients.map(() => 0);

  /** Returns whether `t` is singular when it is approached from one side, and updates `orders`. */
  const approach = (t: number, side: number): boolean => {
    const [near, nearer] = SAMPLE_DISTANCES.map((fraction) => t + side * fraction * (end - start));
    if (near < start || near > end) return false;
    const vanishes = Math.abs(denominatorAt(nearer)) < VANISHING_RATIO * Math.abs(denominatorAt(near));
    if (!vanishes) return false;
    const nearValues = coefficientsAt(near);
    const nearerValues = coefficientsAt(nearer);
    const measured = nearValues.map((value, i) => {
      const order = Math.log10(Math.abs(nearerValues[i] / value)) / SAMPLE_DECADES;
      // Rounding makes an order such as 0.9999 count as 1. A coefficient that is 0 gives NaN, which counts as 0.
      return Number(order.toFixed(2)) || 0;
    });
    for (const [i, order] of measured.entries()) orders[i] = Math.max(orders[i], order);
    return measured.some((order) => order > 0) || !coefficientsAt(t).every(Number.isFinite);
  };

  const times = new Set<number>();
  for (const t of [...instance.times, ...findBreakpoints(signals, values, start, end)]) {
    const fromBefore = approach(t, -1);
    const fromAfter = approach(t, 1);
    if (fromBefore || fromAfter) times.add(t);
  }
  return { times: [...times], orders };
}

/**
 * Returns the singularity that a denominator causes, or undefined if it causes none or the solution diverges there.
 * `coefficients` are the drifts, then the variances, then the jump rates.
 */
function singularityOf(
  system: System,
  coefficients: readonly Node[],
  denominator: Node,
  terms: Node[],
): Singularity | undefined {
  const { components, instance } = system;
  const { times, orders } = measureGrowth(system, coefficients, denominator);
  const nonIntegrable = coefficients.map((coefficient, i) =>
    orders[i] < 1 ? g.ZERO : separateTerms(coefficient, terms).part,
  );
  const pulled = components.flatMap(({ variable }, i) => (contains(nonIntegrable[i], variable) ? i : []));
  const jumping = instance.definition.states.flatMap(({ jumps }, i) => (jumps.size ? i : []));
  // A term without a finite integral is harmless only if a state can make it vanish. That is a state which is pulled
  // in or, for a jump rate, also a state which the jump changes, since the jump is then certain to happen.
  const diverges = (part: Node, i: number): boolean => {
    const isRate = i >= 2 * components.length;
    const rescuers = isRate ? [...pulled, ...jumping] : pulled;
    return part !== g.ZERO && !rescuers.some((j) => contains(part, components[j].variable));
  };
  if (!times.length || nonIntegrable.some(diverges)) return undefined;
  const order = Math.max(0, ...orders.filter((p) => p < 1));
  return { denominator, terms, times, order, pulls: new Map(pulled.map((i) => [i, nonIntegrable[i]])) };
}

/** Returns the singularities in time of a system's drifts, variances and jump rates. */
export function findSingularities(system: System): Singularity[] {
  const { components, instance, sampler } = system;
  const coefficients = [
    ...components.map(({ itoDrift }) => itoDrift),
    ...components.map(({ variance }) => variance),
    ...instance.definition.jumps.map(({ rate }) => rate),
  ];
  // `families` is a bit mask of the kinds of variable in an expression. It must have time, and may have parameters.
  const dependsOnTimeAlone = ({ families }: Node): boolean => (families | PARAMETER) === (PARAMETER | TIME);
  const termsByDenominator = new Map<Node, Node[]>();
  for (const [term, factors] of findDenominators(coefficients, sampler)) {
    for (const factor of factors.filter(dependsOnTimeAlone)) {
      termsByDenominator.set(factor, [...(termsByDenominator.get(factor) ?? []), term]);
    }
  }
  return [...termsByDenominator].flatMap(
    ([denominator, terms]) => singularityOf(system, coefficients, denominator, terms) ?? [],
  );
}

/** A singularity, with the conditions that say where the current step lies relative to its times. */
interface Approach extends Singularity {
  readonly startsThere: Node;
  readonly endsThere: Node;
  /** Whether the step is too long for its distance from a singular time. */
  readonly isTooLong: Node;
}

function approachOf(layout: Layout, singularity: Singularity): Approach {
  // This adds a flag for the steps that end at these times. It is never read, but it makes the grid contain them.
  layout.addSignal({ fixings: [...singularity.times].sort((a, b) => a - b) });
  const [first, middle, last] = [0, 0.5, 1].map((elapsed) =>
    g.abs(layout.during(layout.slots(), g.add(time, g.mul(elapsed, stepLength)))(singularity.denominator)),
  );
  return {
    ...singularity,
    startsThere: g.lt(first, g.mul(TOUCHING_RATIO, middle)),
    endsThere: g.lt(last, g.mul(TOUCHING_RATIO, middle)),
    isTooLong: g.lt(g.mul(MAX_RELATIVE_CHANGE, middle), g.abs(g.sub(last, first))),
  };
}

/** In a step that ends at a singular time, moves each pulled component to the zero of its pull. */
function applyPulls({ layout, at, next, faults }: IntegratedStep, { pulls, endsThere }: Approach): void {
  const end = at(layout.clamped(next), 1);
  for (const [i, pull] of pulls) {
    const component = layout.system.components[i];
    const { variable, logarithmic, name } = component;
    const slope = derivativeByCoordinate(pull, component);
    // This is one iteration of Newton's method. A linear pull starts from 0, which keeps the path's rounding error out.
    const isLinear = !logarithmic && !contains(slope, variable);
    const [pullAtGuess] = isLinear ? g.substitute([pull], [[variable, g.ZERO]]) : [pull];
    const zero = g.sub(isLinear ? 0 : next[i], g.div(end(pullAtGuess), end(slope)));
    next[i] = g.select(g.and(endsThere, g.lt(end(slope), 0)), clampToBounds(component, zero), next[i]);
    faults.add(g.and(endsThere, g.lt(0, end(slope))), `${name} grows without limit where its drift is infinite`);
  }
}

export const singularTimes: StepFeature = ({ layout }) => {
  const approaches = findSingularities(layout.system).map((singularity) => approachOf(layout, singularity));
  const touches = g.or(...approaches.flatMap(({ startsThere, endsThere }) => [startsThere, endsThere]));
  /** Whether the step touches a singular time and is as short as allowed. One of its halves would touch it again. */
  const isFinal = g.and(touches, g.not(CAN_SHORTEN));
  return {
    stageFraction(usualFraction) {
      let fraction = usualFraction;
      for (const { startsThere, endsThere, order } of approaches) {
        // At this x, the function x^-p equals its mean over (0, 1). The limit for p = 0, which suits log(x), is 1/e.
        const meanPoint = order ? (1 - order) ** (1 / order) : 1 / Math.E;
        fraction = g.select(startsThere, meanPoint, g.select(endsThere, 1 - meanPoint, fraction));
      }
      return fraction;
    },
    afterIntegration(step) {
      for (const approach of approaches) {
        step.halve.push(g.and(CAN_SHORTEN, g.or(approach.isTooLong, approach.startsThere, approach.endsThere)));
        applyPulls(step, approach);
      }
    },
    finishTransition: (transition) => ({
      ...transition,
      error: g.select(isFinal, 0, transition.error),
      halve: g.and(transition.halve, g.not(isFinal)),
    }),
  };
};
