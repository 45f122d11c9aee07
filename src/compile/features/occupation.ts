/**
 * Integrals of expressions that jump as a noisy quantity crosses a level. Halving a step that crosses does not help,
 * since a Brownian path crosses again at every scale. So such an integral stays out of the error test, and takes the
 * trapezoidal rule plus, for each level, its jump there times a draw of the time that the bridge spends beyond it.
 */
import { distanceInside } from '../../methods/boundary-steps.js';
import type { StepOutcome } from '../../methods/method.js';
import { time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { contains, isCondition, type Node } from '../../symbolic/node.js';
import { millsRatio, normalTail } from '../../symbolic/special.js';
import type { Component, System } from '../../system/system.js';
import { Bridge, isDefined, type Crossing, type Side } from '../crossings/step-bridge.js';
import type { Layout } from '../layout.js';
import { distance, movingParts, noisyStates, piecewise, type Level, type Piecewise } from '../crossings/thresholds.js';
import { stepLength } from '../variables.js';

/**
 * The share of a step that a path which barely can reach a level may spend beyond it. By quadrature, this keeps the
 * second moment of a step's time in a band within 9% of the bridge's own, for bands of every width.
 */
const LONGEST_VISIT = 0.8;
/** A rise of more standard deviations is mostly drift, and the time of its crossing is then hardly random. */
const STEEP = 3;
/** Distances are capped at this many standard deviations, so that f32 holds their products. */
const FARTHEST = 1e4;
/** Within this many standard deviations of a bound the path is no free bridge; from there, 1 in 10^8 comes back. */
const NEAR_BOUND = 3;

/**
 * The share of the step that is spent above a level, less the share of its two ends that lie there.
 *
 * With ends at a and b standard deviations, the bridge meets the level with probability min(1, exp(-2ab)), and then
 * spends on average half of 1 - |a + b| R(|a| + |b|) on the far side, where R is Mills's ratio. The draw is a power of
 * the same uniform variate that sets the extreme. So its mean is exact, it is 0 unless `highest` or `lowest` sees the
 * level crossed, it is monotone in the level, and for a = b = 0 it has Lévy's uniform law.
 */
function surplusAbove({ distances, variance, height, ends }: Crossing): Node {
  const unit = g.max(g.sqrt(variance), g.div(g.add(...distances.map(g.abs)), FARTHEST));
  const [a, b] = distances.map((gap) => g.div(gap, unit));
  const isAbove = g.lt(0, g.add(a, b));
  const outward = g.select(isAbove, -1, 1);
  const meeting = g.exp(g.mul(-2, g.max(g.mul(a, b), 0)));
  // Both floors only keep divisions finite: they lie where f32 has no digits left.
  const tail = g.max(normalTail(g.mul(outward, height)), 1e-30);
  const depth = g.select(g.lt(tail, meeting), g.sub(1, g.div(tail, meeting)), 0);
  const twiceMean = g.max(g.sub(1, g.mul(g.abs(g.add(a, b)), millsRatio(g.add(g.abs(a), g.abs(b))))), 1e-6);
  const longest = g.add(LONGEST_VISIT, g.mul(1 - LONGEST_VISIT, twiceMean));
  const draw = g.mul(longest, g.pow(depth, g.sub(g.div(g.mul(2, longest), twiceMean), 1)));
  const randomness = g.select(g.lt(0, variance), g.div(STEEP, g.max(g.abs(g.sub(b, a)), STEEP)), 0);
  const blend = g.add(g.mul(randomness, draw), g.mul(g.sub(1, randomness), 0.5, twiceMean));
  const beyond = g.select(g.lt(0, depth), blend, 0);
  const endsAbove = g.mul(0.5, g.add(...ends.map(([value, threshold]) => g.lt(threshold, value))));
  return g.add(g.sub(isAbove, endsAbove), g.mul(outward, beyond));
}

/** What the trapezoidal rule misses of the mean of `expression` over the step, for one level. */
function correction(crossing: Crossing, expression: Node): Node {
  const jumpTo = (side: Side): Node => {
    const [from, to] = [crossing.on(-1), crossing.on(side)];
    const isKnown = g.and(isDefined(from, expression), isDefined(to, expression));
    return g.select(isKnown, g.sub(to(expression), from(expression)), 0);
  };
  // An end that is exactly on the level, as a start often is, lasts no time.
  const endsOn = g.mul(0.5, g.add(...crossing.ends.map(([value, threshold]) => g.eq(value, threshold))));
  const moves = g.lt(0, g.add(crossing.variance, ...crossing.distances.map(g.abs)));
  return g.select(
    g.and(crossing.isKnown, moves),
    g.sub(g.mul(jumpTo(1), surplusAbove(crossing)), g.mul(jumpTo(0), endsOn)),
    0,
  );
}

function isNearBound(bridge: Bridge, { tests }: Level, { place }: Crossing): Node {
  const { system } = bridge.layout;
  const near = noisyStates(system, tests[0]).flatMap(({ value: i }) => {
    const { bounds, variance } = system.components[i];
    const reach = g.mul(NEAR_BOUND, g.sqrt(g.mul(g.max(bridge.pointAt(place)(variance), 0), stepLength)));
    return bounds.map((bound) => g.le(distanceInside(bound, place.slots[i]), reach));
  });
  return g.or(...near);
}

/** The mean over the step. The ends alone are unbiased too, and serve where a level is near a bound, or on it. */
function meanOverStep(bridge: Bridge, { expression, levels }: Piecewise, isCondition: boolean): Node {
  const all = levels.flatMap((level) => bridge.crossings(level).map((crossing) => ({ level, crossing })));
  const nearBound = g.or(...all.map(({ level, crossing }) => isNearBound(bridge, level, crossing)));
  const missed = g.add(...all.map(({ crossing }) => correction(crossing, expression)));
  const mean = g.add(
    g.mul(0.5, g.add(bridge.start(expression), bridge.end(expression))),
    g.select(nearBound, 0, missed),
  );
  // At a corner of two conditions, their corrections can overlap.
  return isCondition ? g.min(g.max(mean, 0), 1) : mean;
}

/**
 * Simpson's rule less the trapezoidal one, in time alone, for the piece that the step starts in and those beside it.
 * It does not depend on the step's noise.
 */
function errorInTime({ layout, start }: Bridge, { expression, levels, unwatched }: Piecewise): Node {
  const tests = [...levels.flatMap((level) => level.tests), ...unwatched];
  const errors = [undefined, ...levels].map((across) => {
    const given = tests.map((test) => [test, across?.tests.includes(test) ? g.not(start(test)) : start(test)] as const);
    const [first, middle, last] = [0, 0.5, 1].map((elapsed) =>
      layout.during(layout.confined(layout.slots()), g.add(time, g.mul(elapsed, stepLength)), given)(expression),
    );
    const bend = g.abs(g.add(g.sub(middle, first), g.sub(middle, last)));
    return g.select(g.finite(bend), bend, 0);
  });
  return g.mul(stepLength, 1 / 3, g.max(...errors));
}

/** Whether a component only sums: it is an integral, or a state such as dI = x*dt on which no state's motion depends. */
function isSum({ components, instance }: System, { variable, diffusion, bounds, proportional }: Component): boolean {
  const feels = (other: Component): boolean =>
    [other.itoDrift, ...other.diffusion.values()].some((term) => contains(term, variable));
  const states = components.slice(0, instance.definition.states.length);
  return !diffusion.size && !bounds.length && !proportional && !states.some(feels);
}

/** The integrand of a component that is summed here and not by the method. */
export function occupationIntegrand(system: System, component: Component): Piecewise | undefined {
  if (component.diffusion.size || !movingParts(system, [component.itoDrift]).length) return undefined;
  const integrand = piecewise(system, component.itoDrift);
  const isNoisy = ({ quantity, threshold }: Level): boolean =>
    system.calculus.diffusionOf(threshold ? distance(system, quantity, threshold) : quantity).size > 0;
  const isRough =
    integrand.levels.some(isNoisy) || integrand.unwatched.some((test) => noisyStates(system, test).length);
  return isRough && isSum(system, component) ? integrand : undefined;
}

/** A method's step, with its changes and errors of such components replaced. */
export function withOccupations(layout: Layout, outcome: StepOutcome): StepOutcome {
  const changes = [...outcome.changes];
  const errors = outcome.errors && [...outcome.errors];
  layout.system.components.forEach((component, i) => {
    const integrand = occupationIntegrand(layout.system, component);
    if (!integrand) return;
    const ends = layout.slots().map((from, s) => outcome.exactValues?.get(s) ?? g.add(from, changes[s] ?? 0));
    const bridge = new Bridge(layout, ends);
    changes[i] = g.mul(stepLength, meanOverStep(bridge, integrand, isCondition(component.itoDrift)));
    if (errors) errors[i] = errorInTime(bridge, integrand);
  });
  return { ...outcome, changes, errors };
}
