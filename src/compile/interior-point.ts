/** A moment within a step: where the path is then, and how it goes on to the end if something changes it there. */
import { distanceInside } from '../methods/boundary-steps.js';
import { STATE, time } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { exprel } from '../symbolic/special.js';
import { weightedNoiseSum, derivativeByCoordinate } from '../system/calculus.js';
import { clampToBounds, type Component, type PointEvaluator } from '../system/system.js';
import type { Layout } from './layout.js';
import { area, increment, stepLength } from './variables.js';
import type { WatchedThreshold } from './events/conditions.js';

/** Each step of Newton's method squares the distance from a curved level, which starts as the step's variance. */
const NEWTON_STEPS = 2;

/** A mirror image has the law of a reflected path, but for its drift. */
function turnedBack(component: Component, value: Node): Node {
  const mirrored = component.bounds.reduce(
    (x, bound) => (bound.reflects ? g.sub(x, g.mul(2 * bound.inward, g.min(distanceInside(bound, x), 0))) : x),
    value,
  );
  return clampToBounds(component, mirrored);
}

export class Moment {
  readonly time: Node;
  /** The slots then, which may lie beyond their bounds. */
  slots: readonly Node[];
  /** The time, and the increment of each noise, that are left of the step. */
  private readonly rest: Node;
  private readonly increments: Node[];
  private readonly start: PointEvaluator;

  /**
   * `ends` are the components at the end of the step, had nothing happened. A bridge strays from its chord with the
   * variance share (1 - share) h, which is that of the area H times 12 share (1 - share).
   */
  constructor(
    private readonly layout: Layout,
    private readonly ends: readonly Node[],
    share: Node,
  ) {
    const { components, calculus } = layout.system;
    const from = layout.confined(layout.slots());
    const left = g.sub(1, share);
    const reach = g.sqrt(g.max(g.mul(12, share, left), 0));
    const bulges = calculus.correlate(area).map((own) => g.mul(reach, own));
    this.start = layout.during(from, time);
    this.time = g.add(time, g.mul(share, stepLength));
    this.rest = g.mul(left, stepLength);
    this.increments = calculus.correlate(increment).map((own, k) => g.sub(g.mul(left, own), bulges[k]));
    this.slots = from.map((x, i) =>
      i < components.length ? g.add(x, g.mul(share, g.sub(ends[i], x)), this.noiseAt(this.start, i, bulges)) : x,
    );
  }

  /** The noise of a state that a bound has absorbed moves nothing. */
  private noiseAt(point: PointEvaluator, i: number, by: readonly Node[]): Node {
    const { components, calculus } = this.layout.system;
    const sizes = new Map([...components[i].diffusion].map(([k, size]) => [k, point(size)]));
    return g.select(point(calculus.absorbed.get(i) ?? g.ZERO), 0, weightedNoiseSum(sizes, by));
  }

  point(slots: readonly Node[] = this.slots): PointEvaluator {
    return this.layout.during(this.layout.confined(slots), this.time);
  }

  /** Moves the noises, by their regression on its gap, until the path is on each level whose test holds. */
  moveOnto(levels: readonly (readonly [level: WatchedThreshold, test: Node])[]): void {
    const { components, calculus, instance } = this.layout.system;
    const noisy = levels.filter(([{ noise }]) => noise.size);
    const isCurved = ({ noise, component }: WatchedThreshold): boolean =>
      component < 0 && topologicalOrder([...noise.values()]).some(({ family }) => family === STATE);
    for (let turn = 0; turn < (noisy.some(([level]) => isCurved(level)) ? NEWTON_STEPS : 1); turn++) {
      const here = this.point();
      const pushes = instance.definition.noises.map((): Node[] => []);
      for (const [level, test] of noisy) {
        const { distance: gap, noise, component, value: threshold } = level;
        const at = isCurved(level) ? here : this.start;
        const isBounded = component >= 0 && components[component].bounds.length > 0;
        const distance = isBounded ? g.sub(this.slots[component], here(threshold)) : here(gap);
        const rate = at(calculus.covariance(noise, noise));
        const quotient = g.div(distance, rate);
        const amount = g.select(g.and(test, g.lt(0, rate), g.finite(quotient)), g.neg(quotient), 0);
        pushes.forEach((own, k) => {
          const loading = g.add(...[...noise].map(([l, size]) => g.mul(calculus.correlation(k, l), size)));
          if (loading !== g.ZERO) own.push(g.select(g.eq(amount, 0), 0, g.mul(amount, at(loading))));
        });
      }
      const moves = pushes.map((own) => g.add(...own));
      moves.forEach((move, k) => (this.increments[k] = g.sub(this.increments[k], move)));
      this.slots = this.slots.map((x, i) => (i < components.length ? g.add(x, this.noiseAt(this.start, i, moves)) : x));
    }
  }

  /**
   * The components at the end of the step, where the path goes on from `changed` instead; only those in `which`.
   * Each takes an exponential step on the noise that is left, with Heun's correction if it has no noise, and otherwise
   * with what the method found beyond an Euler step on that noise.
   */
  resume(changed: readonly Node[], which: readonly number[]): Map<number, Node> {
    const { layout, rest, increments } = this;
    const { components } = layout.system;
    const [before, after] = [this.point(), this.point(changed)];
    const exponents = new Map(
      which.map((i) => {
        const exponent = g.mul(after(derivativeByCoordinate(components[i].itoDrift, components[i])), rest);
        return [i, g.select(g.finite(exponent), g.min(exponent, 0), 0)];
      }),
    );
    const guess = changed.map((x, i) => {
      const [component, exponent] = [components[i], exponents.get(i)];
      if (!exponent) return i < components.length ? g.add(x, g.sub(this.ends[i], this.slots[i])) : x;
      const { itoDrift, variance } = component;
      const drifted = g.add(x, g.mul(after(itoDrift), rest, exprel(exponent)));
      if (!component.diffusion.size) return drifted;
      const plain = g.add(
        this.slots[i],
        g.mul(before(itoDrift), rest, exprel(exponent)),
        this.noiseAt(before, i, increments),
      );
      const [was, is] = [before(variance), after(variance)];
      const kept = was === is ? g.ONE : g.select(g.lt(is, was), g.sqrt(g.max(g.div(is, was), 0)), 1);
      return g.add(drifted, this.noiseAt(after, i, increments), g.mul(kept, g.sub(this.ends[i], plain)));
    });
    const later = layout.during(layout.confined(guess), g.add(time, stepLength));
    return new Map(
      [...exponents].map(([i, exponent]) => {
        const { itoDrift, diffusion } = components[i];
        const bend = g.sub(
          g.mul(rest, g.sub(later(itoDrift), after(itoDrift))),
          g.mul(exponent, g.sub(guess[i], changed[i])),
        );
        const correction = diffusion.size ? g.ZERO : g.mul(0.5, exprel(exponent), bend);
        return [i, turnedBack(components[i], g.add(guess[i], g.select(g.finite(correction), correction, 0)))];
      }),
    );
  }
}
