/** The path between the two ends of a step, as a Brownian bridge. */
import { time, type Coefficients } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { domainViolations } from '../../symbolic/domain.js';
import { OPERATIONS, type Node } from '../../symbolic/node.js';
import { bridgeMaximumExcess, standardised } from '../../symbolic/special.js';
import { weightedNoiseSum } from '../../system/calculus.js';
import { clampToBounds, type PointEvaluator } from '../../system/system.js';
import type { Given, Layout } from '../layout.js';
import { distance, isStill, noisyStates, type Level } from './thresholds.js';
import { area, stepLength } from '../variables.js';

/** A ratio of variances, twice the standard deviation, which short steps of a smooth quantity hardly ever reach. */
export const UNEVEN = 4;

/** Down or up. */
export type Direction = -1 | 1;
/** Below a level, on it, or above it. */
export type Side = Direction | 0;

/** The noise of a quantity over the step. */
export interface Spread {
  readonly variance: Node;
  /** Its space-time area, standardised. */
  readonly height: Node;
}

/** A place on the path. Its slots may lie beyond their bounds. */
export interface Place {
  readonly slots: readonly Node[];
  readonly time: Node;
}

/** How a step meets one level. */
export interface Crossing extends Spread {
  /** The signed distance from the level at both ends of the step. */
  readonly distances: readonly Node[];
  /** The quantity and its threshold, at both ends. */
  readonly ends: readonly (readonly [Node, Node])[];
  readonly place: Place;
  /** Whether the bridge `follows` the quantity there; nothing else here means anything otherwise. */
  readonly isKnown: Node;
  /** Whether the path gets to a side of the level, or on it or beyond. */
  passes(direction: Direction): Node;
  reaches(direction: Direction): Node;
  /** Where it meets the level, with the level's tests as they are on one side. */
  on(side: Side): PointEvaluator;
}

/** Whether an expression has a value at a point. One that the bridge makes up must not fail a path. */
export function isDefined(point: PointEvaluator, expression: Node): Node {
  const outside = domainViolations([expression]).map(({ when }) => point(when));
  return g.and(g.not(g.or(...outside)), g.finite(point(expression)));
}

/** What else is known of a step. */
export interface Stretch {
  /** The components at its end, had no bound turned them back. */
  readonly free?: readonly Node[];
  /** Where the bridge ends before the step does: its share of the step. */
  readonly share?: Node;
}

export class Bridge {
  readonly start: PointEvaluator;
  readonly end: PointEvaluator;
  private readonly from: readonly Node[];
  private readonly to: readonly Node[];
  private readonly length: Node;

  /** `diffused` holds the slots at the end of the step, before any jump. */
  constructor(
    readonly layout: Layout,
    diffused: readonly Node[],
    private readonly stretch: Stretch = {},
  ) {
    this.length = g.mul(stretch.share ?? 1, stepLength);
    [this.from, this.to] = [layout.confined(layout.slots()), layout.confined(diffused)];
    this.start = layout.during(this.from, time);
    this.end = layout.during(this.to, g.add(time, this.length));
  }

  /** A component at the end, less what a bound in this direction has pushed it back by. */
  unturned(index: number, direction: Direction): Node {
    const { bounds } = this.layout.system.components[index];
    const turns = bounds.some(({ inward, noiseVanishes: quiet }) => inward === -direction && !quiet);
    return turns
      ? (direction > 0 ? g.max : g.min)(this.to[index], (this.stretch.free ?? this.to)[index])
      : this.to[index];
  }

  /** The extreme of a smooth quantity; for a price, from the bridge of its logarithm, which is exact. */
  extreme(quantity: Node, direction: Direction): Node {
    const { components, calculus } = this.layout.system;
    const index = components.findIndex(({ variable }) => variable === quantity);
    const base = this.layout.bases.get(components[index]);
    const { variance, height } = this.spread(base ? components[index].diffusion : calculus.diffusionOf(quantity));
    const hasWall = index >= 0 && components[index].bounds.some(({ reflects }) => reflects);
    const last = hasWall ? this.unturned(index, direction) : this.end(quantity);
    const [from, to] = base ? [this.from[index], this.to[index]] : [this.start(quantity), last];
    const side = g.mul(direction, base ? g.apply('sign', base) : 1);
    const extreme = g.add(
      g.mul(0.5, g.add(from, to)),
      g.mul(side, bridgeMaximumExcess(g.sub(to, from), variance, g.mul(side, height))),
    );
    if (base) return g.mul(base, g.exp(extreme));
    return index < 0 ? extreme : clampToBounds(components[index], extreme);
  }

  /**
   * Whether the bridge can tell if a quantity gets to a value. The quantity must be defined at both ends, as a branch
   * that is not taken need not be, and not far noisier there than at that value, as a logarithm is near its pole.
   */
  follows(quantity: Node, value: Node): Node {
    const { calculus } = this.layout.system;
    const defined = g.and(isDefined(this.start, quantity), isDefined(this.end, quantity));
    if (quantity.op === 'variable') return defined;
    const [before, after] = [this.start, this.end].map((point) => g.sub(value, point(quantity)));
    const noise = calculus.diffusionOf(quantity);
    const rate = calculus.covariance(noise, noise);
    const there = this.pointAt(this.placeOf(quantity, value));
    const isEven = g.le(g.max(this.start(rate), this.end(rate)), g.mul(UNEVEN, there(rate)));
    return g.and(defined, g.or(isEven, g.le(g.mul(g.apply('sign', before), after), 0)));
  }

  /** Where a smooth quantity has its extreme, and whether that is known. */
  atExtreme(quantity: Node, direction: Direction): [isKnown: Node, point: PointEvaluator] {
    const value = this.reach(quantity, direction);
    return [this.follows(quantity, value), this.pointAt(this.placeOf(quantity, value), [[quantity, value]])];
  }

  /** One crossing for a threshold; for `floor`, those of the lowest and the highest whole number that the path meets. */
  crossings(level: Level): Crossing[] {
    const { quantity, threshold } = level;
    if (threshold) return [this.crossing(level, threshold)];
    const [low, high] = ([-1, 1] as const).map((direction) => g.apply('floor', this.reach(quantity, direction)));
    return [this.wholeCrossing(level, g.add(low, 1)), this.wholeCrossing(level, g.max(high, g.add(low, 2)))];
  }

  private crossing({ quantity, tests }: Level, threshold: Node): Crossing {
    const { system } = this.layout;
    const gap = distance(system, quantity, threshold);
    const place = this.placeOf(gap, g.ZERO);
    const isFixed = isStill(system, threshold);
    const decided = (side: Side): Given =>
      tests.map((test) => {
        const [a, b] = test.args[0] === quantity ? [side, 0] : [0, side];
        return [test, g.constant(OPERATIONS[test.op as 'lt' | 'le' | 'eq' | 'ne' | 'sign'](a, b))];
      });
    return {
      // Against a fixed threshold, these are the very comparisons that highest(X) > a and lowest(X) < a make.
      ...(isFixed ? this.reaching(quantity, this.start(threshold)) : this.reaching(gap, g.ZERO)),
      ...this.spread(system.calculus.diffusionOf(gap)),
      isKnown: g.and(
        isDefined(this.start, threshold),
        isFixed ? this.follows(quantity, this.start(threshold)) : this.follows(gap, g.ZERO),
      ),
      distances: [this.start(gap), this.end(gap)],
      ends: [this.start, this.end].map((point) => [point(quantity), point(threshold)]),
      place,
      on: (side) => this.pointAt(place, [[quantity, this.pointAt(place)(threshold)], ...decided(side)]),
    };
  }

  private wholeCrossing({ quantity, tests: [floor] }: Level, whole: Node): Crossing {
    const place = this.placeOf(quantity, whole);
    const values = [this.start(quantity), this.end(quantity)];
    return {
      ...this.reaching(quantity, whole),
      ...this.spread(this.layout.system.calculus.diffusionOf(quantity)),
      isKnown: this.follows(quantity, whole),
      distances: values.map((value) => g.sub(value, whole)),
      ends: values.map((value) => [value, whole]),
      place,
      on: (side) =>
        this.pointAt(place, [
          [quantity, whole],
          [floor, g.add(whole, Math.min(side, 0))],
        ]),
    };
  }

  private reaching(quantity: Node, value: Node): Pick<Crossing, 'passes' | 'reaches'> {
    const by = (compare: typeof g.lt) => (direction: Direction) =>
      direction > 0 ? compare(value, this.reach(quantity, 1)) : compare(this.reach(quantity, -1), value);
    return { passes: by(g.lt), reaches: by(g.le) };
  }

  /** As `extreme`, but states that a bound has absorbed have no noise left to leave it with. */
  private reach(quantity: Node, direction: Direction): Node {
    const { system } = this.layout;
    const absorbed = noisyStates(system, quantity).map(({ value: i }) =>
      system.components[i].bounds.length ? g.eq(this.from[i], this.to[i]) : g.ZERO,
    );
    const atEnds = (direction > 0 ? g.max : g.min)(this.start(quantity), this.end(quantity));
    return g.select(g.and(...absorbed), atEnds, this.extreme(quantity, direction));
  }

  spread(noise: Coefficients): Spread {
    const { calculus } = this.layout.system;
    const { start, end } = this;
    const rate = calculus.covariance(noise, noise);
    const lift = weightedNoiseSum(new Map([...noise].map(([k, size]) => [k, start(size)])), calculus.correlate(area));
    return {
      height: standardised(lift, g.mul(start(rate), g.div(stepLength, 12))),
      variance: g.max(g.mul(g.add(start(rate), end(rate)), g.mul(0.5, this.length)), 0),
    };
  }

  /**
   * The likeliest place for a quantity to take a value. Its time is that of the straightest path there and on to the
   * end, and each state leaves its chord by its regression on the quantity.
   */
  placeOf(quantity: Node, value: Node): Place {
    const { components, calculus } = this.layout.system;
    const [before, after] = [this.start, this.end].map((point) => g.sub(value, point(quantity)));
    const travel = g.add(g.abs(before), g.abs(after));
    const share = g.select(g.lt(0, travel), g.div(g.abs(before), travel), 0);
    const along = (from: Node, to: Node): Node => g.add(from, g.mul(share, g.sub(to, from)));
    const noise = calculus.diffusionOf(quantity);
    const rate = this.start(calculus.covariance(noise, noise));
    const push = g.select(g.lt(0, rate), g.div(along(before, after), rate), 0);
    const slots = this.from.map((from, i) => {
      const covariance = i < components.length ? calculus.covariance(components[i].diffusion, noise) : g.ZERO;
      return g.add(along(from, this.to[i]), g.mul(this.start(covariance), push));
    });
    return { slots, time: g.add(time, g.mul(share, this.length)) };
  }

  pointAt({ slots, time: t }: Place, given?: Given): PointEvaluator {
    return this.layout.during(this.layout.confined(slots), t, given);
  }
}
