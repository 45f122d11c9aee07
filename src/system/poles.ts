/** Finds the places in a model's range at which its drift is infinite. */
import { STATE } from '../model/definition.js';
import { mul, ZERO } from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { total } from '../util/numbers.js';
import { derivativeByCoordinate } from './calculus.js';
import { findDenominators, separateTerms } from './denominators.js';
import type { ModelSampler } from './sampler.js';
import type { Bound } from './state-bounds.js';
import type { Component } from './component.js';

export interface Pole {
  /** Zero on the pole. */
  readonly denominator: Node;
  /** The denominator grows like this power of the distance: 1, or 2 for X^2 + Y^2. */
  readonly multiplicity: number;
  /** The drift grows like the distance to the minus this. */
  readonly order: number;
  /** The denominator's sign on the side that a path takes if it starts on the pole. */
  readonly side: number;
  /** By state: the denominator's derivative by its coordinate. */
  readonly gradient: readonly Node[];
  /** By state: the part of Itô's drift that is infinite there. None unless it drives paths away. */
  readonly repulsion?: readonly Node[];
  /** The bounds that lie on it. */
  readonly bounds: readonly Bound[];
}

/** Each step of the approach halves the denominator. After 20 only the pole shows, and 32 stay clear of rounding. */
const APPROACH = { near: 20, nearest: 32 };

interface Sighting {
  /** Of the states that the denominator holds. */
  readonly own: readonly number[];
  readonly value: number;
  readonly slopes: readonly number[];
  readonly distance: number;
}

/** A denominator, and the states that it holds. Only they move, so that a search does not grow with the system. */
interface Suspect {
  readonly denominator: Node;
  readonly held: readonly number[];
}

/** Damped steps of Newton's method towards a zero, within the range. A state that keeps its sign moves by factors. */
function approacher(
  states: readonly Component[],
  probe: ModelSampler,
  { denominator, held }: Suspect,
): (from: readonly number[], t: number) => Sighting[] {
  const slopes = held.map((i) =>
    derivativeByCoordinate(denominator, { ...states[i], logarithmic: states[i].proportional }),
  );
  const run = probe.evaluator([denominator, ...slopes]);
  const at: number[] = [];
  const confine = (x: number, { location: level, inward }: Bound): number =>
    (inward > 0 ? Math.max : Math.min)(x, probe.constantValue(level));
  return (from, t) => {
    const look = (own: readonly number[]): Sighting => {
      held.forEach((i, k) => (at[i] = own[k]));
      const [value, ...rest] = run(at, t);
      return { own, value, slopes: rest, distance: Math.abs(value) / Math.hypot(...rest) };
    };
    const advance = (last: Sighting, share: number): Sighting =>
      look(
        held.map((i, k) => {
          const move = (-share * last.distance ** 2 * last.slopes[k]) / last.value;
          const { proportional, bounds } = states[i];
          return proportional ? last.own[k] * Math.exp(move) : bounds.reduce(confine, last.own[k] + move);
        }),
      );
    const trail = [look(held.map((i) => from[i]))];
    for (let share = 0.5; trail.length <= APPROACH.nearest && share > 1e-3;) {
      const last = trail[trail.length - 1];
      const next = advance(last, share);
      const isCloser = next.value / last.value > 0 && next.value / last.value < 1;
      if (isCloser) trail.push(next);
      share = isCloser ? 0.5 : share / 2;
    }
    return trail;
  };
}

/** The pole at a zero of `denominator`, if there is one. `parts` are the terms of the drifts that divide by it, by state. */
function examine(
  states: readonly Component[],
  probe: ModelSampler,
  denominator: Node,
  parts: ReadonlyMap<number, Node>,
): Pole | undefined {
  const held = topologicalOrder([denominator])
    .flatMap(({ family, value }) => (family === STATE ? value : []))
    .sort((a, b) => a - b);
  const approach = approacher(states, probe, { denominator, held });
  const slopes = new Map(held.map((i) => [i, derivativeByCoordinate(denominator, states[i])]));
  const byState = (some: ReadonlyMap<number, Node>): Node[] => states.map((_, i) => some.get(i) ?? ZERO);
  const valueAt = probe.evaluator([denominator]);
  const drifts = probe.evaluator([...new Set([...parts.keys(), ...held])].map((i) => states[i].itoDrift));
  const speeds = probe.evaluator([...parts].map(([i, part]) => mul(part, slopes.get(i) ?? ZERO)));
  const usual = Math.max(...probe.sample(denominator).map(Math.abs));
  const bounds = held.flatMap((state) =>
    states[state].bounds.filter(({ location: level }) =>
      probe.sample(denominator, { state, value: probe.constantValue(level) }).every((x) => Math.abs(x) <= 1e-5 * usual),
    ),
  );
  const [atStart] = valueAt(probe.initialStates, probe.timeOf(0));
  let found: Omit<Pole, 'gradient'> | undefined;
  for (const [point, from] of [...probe.points, probe.initialStates].entries()) {
    const t = probe.timeOf(point % probe.points.length);
    if (valueAt(from, t)[0] * atStart < 0) continue;
    const trail = approach(from, t);
    const [near, nearest] = [trail[APPROACH.near], trail[APPROACH.nearest]];
    if (!nearest || !(nearest.distance < 0.01 * near.distance)) continue;
    const whole = from.slice();
    const placed = (own: readonly number[]): number[] => {
      held.forEach((i, k) => (whole[i] = own[k]));
      return whole;
    };
    const size = ({ own }: Sighting): number => Math.hypot(...drifts(placed(own), t));
    const powerOf = (ratio: number): number => Math.log(ratio) / Math.log(nearest.distance / near.distance);
    const order = Number(powerOf(size(near) / size(nearest)).toFixed(2));
    // Terms that cancel leave rounding errors that grow too, but stay small.
    if (!(order > 0 && size(nearest) > 4 * size(trail[0]))) continue;
    // Noise carries a path through a weaker pole than 1/x, if the model is defined behind it.
    const behind = nearest.own.map((x, k) => 2 * x - near.own[k]);
    if (order < 1 && !bounds.length && drifts(placed(behind), t).every(Number.isFinite)) continue;
    const side = Math.sign(nearest.value);
    found = { denominator, multiplicity: Math.round(powerOf(nearest.value / near.value)), order, side, bounds };
    if (side * total(speeds(placed(nearest.own), t)) > 0)
      return { ...found, gradient: byState(slopes), repulsion: byState(parts) };
  }
  // A bound has its own rules for a path that reaches it.
  return found && !bounds.length && found.order >= 1 ? { ...found, gradient: byState(slopes) } : undefined;
}

interface Candidate {
  readonly term: Node;
  readonly denominator: Node;
  readonly samples: readonly number[];
}

function candidatesIn(drift: Node, probe: ModelSampler): Candidate[] {
  return [...findDenominators([drift], probe)].flatMap(([term, factors]) => {
    const denominator = mul(...factors.filter(({ families }) => families & STATE));
    return term.op.startsWith('log') || !denominator.families
      ? []
      : { term, denominator, samples: probe.sample(denominator) };
  });
}

/** X - Y and Y - X make one pole. */
const areAlike = (a: Candidate, b: Candidate): boolean =>
  a.denominator === b.denominator ||
  b.samples.every((value, point) => Math.abs(value / a.samples[point] / (b.samples[0] / a.samples[0]) - 1) < 1e-9);

/** The poles, and each state's Itô drift without their repulsions. */
export function findPoles(states: readonly Component[], probe: ModelSampler): { poles: Pole[]; regularDrifts: Node[] } {
  const poles: Pole[] = [];
  const seen = new Set<Node>();
  const regularDrifts = states.map(({ itoDrift }) => itoDrift);
  const candidates = regularDrifts.map((drift) => candidatesIn(drift, probe));
  const isNew = ({ denominator }: Candidate): boolean => !seen.has(denominator);
  for (let state = 0; state < states.length;) {
    const first = candidates[state].find(isNew);
    if (!first) {
      state++;
      continue;
    }
    const separated = new Map<number, { part: Node; rest: Node }>();
    const alike = new Set([first.denominator]);
    for (let i = state; i < states.length; i++) {
      const own = candidates[i].filter((other) => areAlike(first, other) && isNew(other));
      for (const { denominator } of own) alike.add(denominator);
      if (own.length)
        separated.set(
          i,
          separateTerms(
            regularDrifts[i],
            own.map(({ term }) => term),
          ),
        );
    }
    for (const denominator of alike) seen.add(denominator);
    const parts = new Map([...separated].flatMap(([i, { part }]) => (part === ZERO ? [] : [[i, part] as const])));
    const pole = parts.size ? examine(states, probe, first.denominator, parts) : undefined;
    if (pole) poles.push(pole);
    for (const [i, { rest }] of pole?.repulsion ? separated : [])
      candidates[i] = candidatesIn((regularDrifts[i] = rest), probe);
  }
  return { poles, regularDrifts };
}
