/**
 * Finds the poles of a model: the surfaces within its range on which the drift is infinite, such as X = 0 for the drift
 * 1/X of a Bessel process. `compile/features/poles.ts` builds the special step that is taken near them.
 *
 * Every denominator in the drifts is a candidate. The search approaches one of its zeros numerically, and measures how
 * fast the drift grows on the way and whether it points away from the zero.
 *
 * A zero at which the denominator does not change sign, such as that of X^2 + Y^2, is approached too slowly to be found.
 * No path can cross it, and the ordinary steps of an adaptive method shorten beside it.
 *
 * The `sampler` evaluates expressions at a few fixed points near the initial state, without simulating a path.
 */
import { STATE } from '../model/definition.js';
import { mul, ZERO } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { total } from '../util/numbers.js';
import { derivativeByCoordinate } from './calculus.js';
import type { Component } from './component.js';
import { findDenominators, separateTerms, type SeparatedTerms } from './denominators.js';
import type { ModelSampler } from './sampler.js';
import type { Bound } from './state-bounds.js';

/** A surface on which the drift is infinite. In the comments, r is the distance from it. */
export interface Pole {
  /** An expression of the states that is zero on the pole. */
  readonly denominator: Node;
  /** The denominator behaves like r^multiplicity. This is 1 for X - Y. */
  readonly multiplicity: number;
  /** The drift grows like r^-order. */
  readonly order: number;
  /** The sign of the denominator on the side to which a path moves if it starts on the pole. */
  readonly side: number;
  /** The derivative of the denominator by each state's coordinate: the state or its logarithm, as it is integrated. */
  readonly gradient: readonly Node[];
  /** The part of each state's Itô drift that is infinite on the pole. It is set only if the pole repels paths. */
  readonly repulsion?: readonly Node[];
  /** The bounds of states that lie on the pole. */
  readonly bounds: readonly Bound[];
}

/**
 * The growth of the drift is measured between these two iterations of the approach, each of which halves the
 * denominator. After 20 the pole dominates all other terms, and after 32 the denominator is still well above its
 * rounding error.
 */
const NEAR_ITERATION = 20;
const NEAREST_ITERATION = 32;

/** Each iteration takes this fraction of a Newton step, which halves a linear denominator. */
const DAMPING = 0.5;

// The next four thresholds are heuristics. Each separates two cases that normally differ by orders of magnitude.

/** The approach gives up when a step that is damped this much still does not reduce the denominator. */
const MIN_DAMPING = 1e-3;
/** A zero is found only if the distance at `NEAREST_ITERATION` is below this fraction of that at `NEAR_ITERATION`. */
const MAX_DISTANCE_RATIO = 0.01;
/**
 * The drift at `NEAREST_ITERATION` must be more than this many times the drift at the start of the approach. Terms that
 * cancel leave rounding errors that grow but stay small.
 */
const MIN_DRIFT_GROWTH = 4;
/** A bound lies on the pole if the denominator there is below this fraction of its usual size. */
const ON_POLE_FRACTION = 1e-5;

/** Two denominators are proportional if their ratio varies by less than this, which allows for f64 rounding. */
const PROPORTIONALITY_TOLERANCE = 1e-9;

/**
 * One point of the approach to a zero. It has only the states in the denominator, so its size does not grow with the
 * system.
 */
interface Iterate {
  /** The values of the states in the denominator. */
  readonly values: readonly number[];
  readonly denominator: number;
  readonly gradient: readonly number[];
  /** Newton's estimate of the distance to the zero, |denominator| / |gradient|. */
  readonly distance: number;
}

/**
 * Returns a function that approaches a zero of `denominator` from given states by damped Newton steps, without crossing
 * it, and lists the iterates. Only the states in `involved` move. They stay within their bounds, and a proportional
 * state (one whose terms are all proportional to it) moves by factors so that it keeps its sign.
 */
function zeroApproacher(
  states: readonly Component[],
  sampler: ModelSampler,
  denominator: Node,
  involved: readonly number[],
): (start: readonly number[], t: number) => Iterate[] {
  // This gradient serves only the search. It is by log X for every proportional state X, however X is integrated.
  const derivatives = involved.map((i) =>
    derivativeByCoordinate(denominator, { variable: states[i].variable, logarithmic: states[i].proportional }),
  );
  const evaluate = sampler.evaluator([denominator, ...derivatives]);
  const stateValues: number[] = [];
  const clampToBound = (x: number, { location, inward }: Bound): number =>
    inward > 0 ? Math.max(x, sampler.constantValue(location)) : Math.min(x, sampler.constantValue(location));

  const iterateAt = (values: readonly number[], t: number): Iterate => {
    for (const [k, i] of involved.entries()) stateValues[i] = values[k];
    const [value, ...gradient] = evaluate(stateValues, t);
    return { values, denominator: value, gradient, distance: Math.abs(value) / Math.hypot(...gradient) };
  };
  const newtonStep = (from: Iterate, damping: number): number[] =>
    involved.map((i, k) => {
      // The full step is -denominator * gradient / |gradient|^2.
      const change = (-damping * from.distance ** 2 * from.gradient[k]) / from.denominator;
      const { proportional, bounds } = states[i];
      return proportional ? from.values[k] * Math.exp(change) : bounds.reduce(clampToBound, from.values[k] + change);
    });

  return (start, t) => {
    const startValues = involved.map((i) => start[i]);
    const iterates = [iterateAt(startValues, t)];
    let damping = DAMPING;
    while (iterates.length <= NEAREST_ITERATION && damping > MIN_DAMPING) {
      const last = iterates[iterates.length - 1];
      const next = iterateAt(newtonStep(last, damping), t);
      const ratio = next.denominator / last.denominator;
      if (ratio > 0 && ratio < 1) {
        iterates.push(next);
        damping = DAMPING;
      } else {
        damping /= 2;
      }
    }
    return iterates;
  };
}

/** Lists the bounds of the `involved` states on which `denominator` is zero. */
function boundsOnPole(
  states: readonly Component[],
  sampler: ModelSampler,
  denominator: Node,
  involved: readonly number[],
): Bound[] {
  const usualSize = Math.max(...sampler.sample(denominator).map(Math.abs));
  return involved.flatMap((state) =>
    states[state].bounds.filter(({ location }) =>
      sampler
        .sample(denominator, { state, value: sampler.constantValue(location) })
        .every((x) => Math.abs(x) <= ON_POLE_FRACTION * usualSize),
    ),
  );
}

/**
 * Returns the pole at a zero of `denominator`, or undefined if there is none that needs special steps. `singularTerms`
 * maps a state to the part of its drift that divides by the denominator.
 */
function analyseDenominator(
  states: readonly Component[],
  sampler: ModelSampler,
  denominator: Node,
  singularTerms: ReadonlyMap<number, Node>,
): Pole | undefined {
  const involved = topologicalOrder([denominator])
    .flatMap(({ family, value }) => (family === STATE ? value : []))
    .sort((a, b) => a - b);
  const approachZero = zeroApproacher(states, sampler, denominator, involved);
  // Unlike the search's gradient, this one is by the coordinates that the method integrates, as `Pole` requires.
  const gradient = new Map(involved.map((i) => [i, derivativeByCoordinate(denominator, states[i])]));
  const toDense = (sparse: ReadonlyMap<number, Node>): Node[] => states.map((_, i) => sparse.get(i) ?? ZERO);
  const denominatorAt = sampler.evaluator([denominator]);
  const affected = [...new Set([...singularTerms.keys(), ...involved])];
  const driftsAt = sampler.evaluator(affected.map((i) => states[i].itoDrift));
  // These add up to the rate at which the singular terms change the denominator.
  const ratesAt = sampler.evaluator([...singularTerms].map(([i, term]) => mul(term, gradient.get(i) ?? ZERO)));
  const bounds = boundsOnPole(states, sampler, denominator, involved);
  const [initialDenominator] = denominatorAt(sampler.initialStates, sampler.timeOf(0));

  let pole: Omit<Pole, 'gradient'> | undefined;
  for (const [point, start] of [...sampler.points, sampler.initialStates].entries()) {
    const t = sampler.timeOf(point % sampler.points.length);
    // Only the side of the zero on which paths start matters.
    if (denominatorAt(start, t)[0] * initialDenominator < 0) continue;
    const iterates = approachZero(start, t);
    const near = iterates[NEAR_ITERATION];
    const nearest = iterates[NEAREST_ITERATION];
    // This test and the next are negated so that a NaN also skips the point.
    if (!nearest || !(nearest.distance < MAX_DISTANCE_RATIO * near.distance)) continue;

    const allStates = start.slice();
    const statesWith = (values: readonly number[]): number[] => {
      for (const [k, i] of involved.entries()) allStates[i] = values[k];
      return allStates;
    };
    const driftSize = ({ values }: Iterate): number => Math.hypot(...driftsAt(statesWith(values), t));
    // This is the p for which a quantity that changes by `ratio` between the two iterates behaves like r^p.
    const exponentOf = (ratio: number): number => Math.log(ratio) / Math.log(nearest.distance / near.distance);
    const order = Number(exponentOf(driftSize(near) / driftSize(nearest)).toFixed(2));
    if (!(order > 0 && driftSize(nearest) > MIN_DRIFT_GROWTH * driftSize(iterates[0]))) continue;

    // Noise carries a path through a pole that is weaker than 1/r, provided that the model is defined on the other
    // side.
    const otherSide = nearest.values.map((x, k) => 2 * x - near.values[k]);
    if (order < 1 && !bounds.length && driftsAt(statesWith(otherSide), t).every(Number.isFinite)) continue;

    const side = Math.sign(nearest.denominator);
    const multiplicity = Math.round(exponentOf(nearest.denominator / near.denominator));
    pole = { denominator, multiplicity, order, side, bounds };
    const repels = side * total(ratesAt(statesWith(nearest.values), t)) > 0;
    if (repels) return { ...pole, gradient: toDense(gradient), repulsion: toDense(singularTerms) };
  }
  // Either no pole was found, or it does not repel. One that does not repel is returned only if it is at least as
  // strong as 1/r and lies on no bound. On a bound, the rules of that bound decide what happens to a path.
  return pole && !bounds.length && pole.order >= 1 ? { ...pole, gradient: toDense(gradient) } : undefined;
}

/** A term of a drift that may be infinite. */
interface Candidate {
  readonly term: Node;
  /** The product of the factors of its denominator that depend on the states. */
  readonly denominator: Node;
  /** The values of that product at the sample points. */
  readonly samples: readonly number[];
}

/** Lists the candidates in a drift. A logarithm grows too slowly to count as a pole. */
function candidatesIn(drift: Node, sampler: ModelSampler): Candidate[] {
  return [...findDenominators([drift], sampler)].flatMap(([term, factors]) => {
    const denominator = mul(...factors.filter(({ families }) => families & STATE));
    if (term.op.startsWith('log') || !denominator.families) return [];
    return { term, denominator, samples: sampler.sample(denominator) };
  });
}

/** Returns whether two denominators are proportional, as X - Y and Y - X are, and so describe the same pole. */
function haveSamePole(a: Candidate, b: Candidate): boolean {
  if (a.denominator === b.denominator) return true;
  const ratio = b.samples[0] / a.samples[0];
  return b.samples.every((value, point) => Math.abs(value / a.samples[point] / ratio - 1) < PROPORTIONALITY_TOLERANCE);
}

/** Returns the poles of the states' drifts, and each state's Itô drift without the terms that repel it from them. */
export function findPoles(
  states: readonly Component[],
  sampler: ModelSampler,
): { poles: Pole[]; regularDrifts: Node[] } {
  const poles: Pole[] = [];
  const regularDrifts = states.map(({ itoDrift }) => itoDrift);
  const candidates = regularDrifts.map((drift) => candidatesIn(drift, sampler));
  const examined = new Set<Node>();
  const isUnexamined = ({ denominator }: Candidate): boolean => !examined.has(denominator);

  /** Examines a candidate together with all terms that have the same pole, in the drifts from `firstState` onwards. */
  const examine = (candidate: Candidate, firstState: number): void => {
    const separated = new Map<number, SeparatedTerms>();
    const denominators = new Set([candidate.denominator]);
    for (let i = firstState; i < states.length; i++) {
      const matches = candidates[i].filter((other) => haveSamePole(candidate, other) && isUnexamined(other));
      if (!matches.length) continue;
      for (const { denominator } of matches) denominators.add(denominator);
      const terms = matches.map(({ term }) => term);
      separated.set(i, separateTerms(regularDrifts[i], terms));
    }
    for (const denominator of denominators) examined.add(denominator);

    const singularTerms = new Map<number, Node>();
    for (const [i, { part }] of separated) {
      if (part !== ZERO) singularTerms.set(i, part);
    }
    if (!singularTerms.size) return;
    const pole = analyseDenominator(states, sampler, candidate.denominator, singularTerms);
    if (!pole) return;
    poles.push(pole);
    if (!pole.repulsion) return;
    for (const [i, { rest }] of separated) {
      regularDrifts[i] = rest;
      candidates[i] = candidatesIn(rest, sampler);
    }
  };

  for (let state = 0; state < states.length; state++) {
    let candidate = candidates[state].find(isUnexamined);
    while (candidate) {
      examine(candidate, state);
      candidate = candidates[state].find(isUnexamined);
    }
  }
  return { poles, regularDrifts };
}
