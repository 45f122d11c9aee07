/**
 * Instants at which a coefficient is infinite or undefined, such as the end of a Brownian bridge. Steps land on them
 * and shorten towards them, and the step that touches one is evaluated at a single time inside it.
 */
import { PARAMETER, time, TIME } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { contains, type Node } from '../../symbolic/node.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import { findDenominators, separateTerms } from '../../system/denominators.js';
import { clampToBounds, type System } from '../../system/system.js';
import { findBreakpoints, asFunctionOfTime } from '../breakpoints.js';
import type { Layout } from '../layout.js';
import type { Frame } from '../step.js';
import { halvings, stepLength } from '../variables.js';

/** A step is at most this share of its distance from an instant. No step of a tree has just this share. */
const GRADING = 1 / 4;
/** Grading stops at this share of t, where f32 still knows the distance to a thousandth. No round step equals it. */
const SHORTEST = 2 ** -13.5;
/** Or after this many halvings, as at t = 0, which leaves the tree ten levels for finer runs. */
const MOST_GRADINGS = 20;
const CAN_GRADE = g.and(g.lt(halvings, MOST_GRADINGS), g.lt(g.mul(SHORTEST, g.abs(time)), stepLength));

interface Singularity {
  /** Of time and parameters, and zero at the instants. */
  readonly denominator: Node;
  /** The quotients, powers and logarithms of it. */
  readonly terms: readonly Node[];
  readonly times: readonly number[];
  /** The greatest p below 1 for which a coefficient grows like the distance to the minus p. */
  readonly order: number;
  /** By component: the part of its drift that grows like 1/distance or faster, and depends on the component. */
  readonly pulls: ReadonlyMap<number, Node>;
}

function examine(system: System, watched: readonly Node[], denominator: Node, terms: Node[]): Singularity | undefined {
  const { components, instance, sampler: probe } = system;
  const { times, values, definition } = instance;
  const [start, end] = [times[0], times[times.length - 1]];
  const signals = [...watched, g.apply('sign', denominator)].map((expression) => ({ expression }));
  const [size, run] = [asFunctionOfTime(denominator, values), probe.evaluator(watched)];
  const at = (t: number): number[] => run(probe.points[0], t);
  const orders = watched.map(() => 0);
  const isSingular = (t: number, side: number): boolean => {
    const [near, nearer] = [1e-6, 1e-9].map((share) => t + side * share * (end - start));
    if (near < start || near > end || !(Math.abs(size(nearer)) < 0.1 * Math.abs(size(near)))) return false;
    const [before, after] = [at(near), at(nearer)];
    const found = before.map((x, i) => Number((Math.log10(Math.abs(after[i] / x)) / 3).toFixed(2)) || 0);
    found.forEach((order, i) => (orders[i] = Math.max(orders[i], order)));
    return found.some((order) => order > 0) || !at(t).every(Number.isFinite);
  };
  const knots = [...times, ...findBreakpoints(signals, values, start, end)];
  const instants = [...new Set(knots.filter((t) => [isSingular(t, -1), isSingular(t, 1)].includes(true)))];

  const parts = watched.map((expression, i) => (orders[i] < 1 ? g.ZERO : separateTerms(expression, terms).part));
  const pulled = components.flatMap(({ variable }, i) => (contains(parts[i], variable) ? i : []));
  // A term without a finite integral must vanish with a state that is pulled in, or that a certain jump changes.
  const jumping = definition.states.flatMap(({ jumps }, i) => (jumps.size ? i : []));
  const diverges = (part: Node, i: number): boolean =>
    part !== g.ZERO &&
    ![...pulled, ...(i < 2 * components.length ? [] : jumping)].some((j) => contains(part, components[j].variable));
  if (!instants.length || parts.some(diverges)) return undefined;
  const order = Math.max(0, ...orders.filter((p) => p < 1));
  return { denominator, terms, times: instants, order, pulls: new Map(pulled.map((i) => [i, parts[i]])) };
}

export function findSingularities(system: System): Singularity[] {
  const { components, instance, sampler: probe } = system;
  const watched = [
    ...components.map(({ itoDrift }) => itoDrift),
    ...components.map(({ variance }) => variance),
    ...instance.definition.jumps.map(({ rate }) => rate),
  ];
  const terms = new Map<Node, Node[]>();
  for (const [term, factors] of findDenominators(watched, probe)) {
    for (const factor of factors.filter(({ families }) => (families | PARAMETER) === (PARAMETER | TIME)))
      terms.set(factor, [...(terms.get(factor) ?? []), term]);
  }
  return [...terms].flatMap(([denominator, own]) => examine(system, watched, denominator, own) ?? []);
}

export class Instants {
  /** Whether the step touches one and is as short as it may get. Halving it would only meet the same step again. */
  readonly isLast: Node;
  private readonly sides: readonly (Singularity & { starts: Node; ends: Node; isLong: Node })[];

  constructor(private readonly layout: Layout) {
    this.sides = findSingularities(layout.system).map((singularity) => {
      layout.addSignal({ fixings: [...singularity.times].sort((a, b) => a - b) });
      const [first, middle, last] = [0, 0.5, 1].map((elapsed) =>
        g.abs(layout.during(layout.slots(), g.add(time, g.mul(elapsed, stepLength)))(singularity.denominator)),
      );
      // The next step along has two thirds of its middle's distance at its nearer end.
      const [starts, ends] = [first, last].map((size) => g.lt(size, g.mul(0.25, middle)));
      return { ...singularity, starts, ends, isLong: g.lt(g.mul(GRADING, middle), g.abs(g.sub(last, first))) };
    });
    this.isLast = g.and(g.or(...this.sides.flatMap(({ starts, ends }) => [starts, ends])), g.not(CAN_GRADE));
  }

  /** The time of a stage. In a step that touches an instant, it is the one at which x^-p equals its mean. */
  readonly timeAt = (elapsed: g.Operand): Node => {
    const share = this.sides.reduce((usual, { starts, ends, order }) => {
      const inside = order ? (1 - order) ** (1 / order) : 1 / Math.E;
      return g.select(starts, inside, g.select(ends, 1 - inside, usual));
    }, g.add(elapsed));
    return g.add(time, g.mul(share, stepLength));
  };

  /** Shortens the steps, and at an instant puts each state that is pulled without limit where the pull vanishes. */
  apply(frame: Frame, next: Node[]): void {
    const { components } = this.layout.system;
    for (const { starts, ends, isLong, pulls } of this.sides) {
      frame.halve.push(g.and(CAN_GRADE, g.or(isLong, starts, ends)));
      const at = frame.at(this.layout.confined(next), 1);
      for (const [i, pull] of pulls) {
        const { variable, logarithmic, name } = components[i];
        const slope = derivativeByCoordinate(pull, components[i]);
        // One step of Newton's method. From zero, that of a linear pull leaves no rounding error of the path's.
        const isLinear = !logarithmic && !contains(slope, variable);
        const [value] = isLinear ? g.substitute([pull], [[variable, g.ZERO]]) : [pull];
        const target = g.sub(isLinear ? 0 : next[i], g.div(at(value), at(slope)));
        next[i] = g.select(g.and(ends, g.lt(at(slope), 0)), clampToBounds(components[i], target), next[i]);
        frame.faults.add(g.and(ends, g.lt(0, at(slope))), `${name} grows without limit where its drift is infinite`);
      }
    }
  }
}
