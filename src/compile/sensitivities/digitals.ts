/**
 * Digitals by their chances. An observable that jumps by J where a gap changes sign gets the term J (P - [gap > 0]),
 * in which P is the chance of a positive gap given all but one part Z of the last step's noise. As J does not depend
 * on Z, the term's mean is zero, and its own jump cancels the observable's.
 *
 * Z is what the mean of W over the step does not tell of its end: W/4 - 3H/2, of variance h/4. With all of W instead, a
 * run of one step would have no error left, and only its bump's bias and rounding to go wrong by.
 */
import { FUNCTIONAL, isWatched, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { topologicalOrder, OPERATIONS, type Node } from '../../symbolic/node.js';
import { weightedNoiseSum } from '../../system/calculus.js';
import type { PointEvaluator, System } from '../../system/system.js';
import { isTimeSwitch, type Layout } from '../layout.js';
import { distance, noisyStates, type Level, type Piecewise } from '../crossings/thresholds.js';
import { area, increment, stepLength } from '../variables.js';
import { exactDistance } from './barriers.js';

/** Each evaluates its observable twice in every step. */
const MOST_DIGITALS = 4;

export interface Digital {
  readonly level: Level;
  readonly gap: Node;
  /** The observable just above the level, less that just below. */
  readonly jump: Node;
}

export function digitalsIn(system: System, { expression, levels }: Piecewise): Digital[] {
  // Which step is a path's last must not depend on its noise.
  if (system.instance.definition.events.some((event) => event.stop || isWatched(event))) return [];
  const found = levels.flatMap((level) => {
    const { quantity, threshold, tests } = level;
    if (!threshold) return [];
    const gap = distance(system, quantity, threshold);
    const noisy = noisyStates(system, gap);
    // A bound makes the step far from normal, and a switch would move the steps.
    const isBounded = noisy.some(({ value }) => system.components[value].bounds.length);
    if (!noisy.length || isBounded || gap.families & FUNCTIONAL || topologicalOrder([gap]).some(isTimeSwitch))
      return [];
    const on = (side: number): Node => {
      const decided = tests.map((test) => {
        const [a, b] = test.args[0] === quantity ? [side, 0] : [0, side];
        return [test, g.constant(OPERATIONS[test.op as 'lt' | 'le' | 'eq' | 'ne' | 'sign'](a, b))] as const;
      });
      return g.substitute([expression], [...decided, [quantity, threshold]])[0];
    };
    const jump = g.sub(on(1), on(-1));
    return jump === g.ZERO ? [] : { level, gap, jump };
  });
  return found.slice(0, MOST_DIGITALS);
}

/** The term, after a step to `ends`. `jumpAt` gives J for a step to other ends, with the records of the step's start. */
export function smoothingTerm(
  layout: Layout,
  { level, gap }: Digital,
  ends: readonly Node[],
  jumpAt: (slots: readonly Node[]) => Node,
): Node {
  const { components, calculus } = layout.system;
  const pointOf = (slots: readonly Node[], t: Node): PointEvaluator => layout.during(layout.confined(slots), t);
  const start = pointOf(layout.slots(), time);
  const end = pointOf(ends, g.add(time, stepLength));
  const reached = exactDistance(layout, level, ends, end(gap));
  // The observable's own comparison, since a path on which rounding parts the two would be a spike.
  const [test] = level.tests;
  const isComparison = test.op === 'lt' || test.op === 'le';
  const isAbove = !isComparison ? g.lt(0, reached) : test.args[1] === level.quantity ? end(test) : g.not(end(test));
  const noise = calculus.diffusionOf(gap);
  const rate = start(calculus.covariance(noise, noise));
  const hidden = calculus.correlate((k) => g.sub(g.mul(0.25, increment(k)), g.mul(1.5, area(k))));
  const lift = weightedNoiseSum(new Map([...noise].map(([k, size]) => [k, start(size)])), hidden);
  const chance = g.apply('normcdf', g.div(g.sub(reached, lift), g.mul(0.5, g.sqrt(g.mul(rate, stepLength)))));
  // Each component moves by its regression on the gap until that is zero, which takes Z out of it.
  const onLevel = layout.slots().map((own, i) => {
    if (i >= components.length) return own;
    return g.sub(ends[i], g.mul(g.div(start(calculus.covariance(components[i].diffusion, noise)), rate), reached));
  });
  const jump = jumpAt(onLevel);
  const isKnown = g.and(g.lt(0, rate), g.finite(reached));
  return g.select(isKnown, g.mul(jump, g.sub(chance, isAbove)), 0);
}
