/**
 * Andersen's quadratic-exponential scheme, for any model.
 *
 * A factor, which is a state whose noise vanishes at its bounds, is drawn from a law with its conditional mean and
 * variance; both are exact for a square-root process. Other states take an exponential Heun step. The part of their
 * noise that they share with a factor is taken from the move that the factor really made.
 */
import { PARAMETER } from '../model/definition.js';
import { isLarge } from '../model/size.js';
import * as g from '../symbolic/build.js';
import { contains, hasMoreVariablesThan, topologicalOrder, type Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import { exprel, standardised } from '../symbolic/special.js';
import { derivativeByCoordinate } from '../system/calculus.js';
import { clampToBounds, type Component, type System } from '../system/system.js';
import {
  distanceInside,
  noiseVanishesAtAllBounds,
  absorbOrReflect,
  failIfDriftPointsOutward,
} from './boundary-steps.js';
import type { Method, Stage, Step, Vector } from './method.js';
import { drawWithinBounds } from './qe-factor.js';
import { addVectors, linearCombination } from './vector.js';

const isFixed = (node: Node): boolean => (node.families & ~PARAMETER) === 0;

/** A component's drift, made linear in the component itself. */
interface Linear {
  /** The drift's slope times the step. */
  readonly exponent: Node;
  /** The change that the linear drift makes. */
  readonly change: Node;
  /** What a drift `later`, met after a move `moved`, would add to that change. */
  residual(later: Node, moved: Node): Node;
}

function linearise({ h }: Step, start: Stage, component: Component): Linear {
  const { itoDrift, variable } = component;
  const slope = simplify(derivativeByCoordinate(itoDrift, component), PARAMETER);
  const raw = g.mul(start.at(slope), h);
  // A slope that varies holds only near the start, so it is trusted for a growth of e at most.
  const exponent = isFixed(slope) ? raw : g.select(g.finite(raw), g.min(raw, 1), 0);
  const drift = start.at(itoDrift);
  const others =
    itoDrift.families & ~(PARAMETER | variable.family) ||
    hasMoreVariablesThan(Number(contains(itoDrift, variable)), itoDrift, variable.family);
  const isPlain = (node: Node): boolean => isFixed(node) || /^(variable|add|sub|mul|div|neg)$/.test(node.op);
  const isExact = isFixed(slope) && !others && topologicalOrder([itoDrift]).every(isPlain);
  return {
    exponent,
    change: g.mul(g.mul(h, exprel(exponent)), drift),
    residual: (later, moved) =>
      isExact ? g.ZERO : g.mul(exprel(exponent), g.sub(g.mul(h, g.sub(later, drift)), g.mul(exponent, moved))),
  };
}

/** The factors that have one noise, which is independent of all other factors' noises: that noise, by component. */
function isolatedFactors({ components, calculus, sampler: probe }: System): Map<number, number> {
  const driven = new Map<number, number>();
  for (const { diffusion } of components.filter(noiseVanishesAtAllBounds))
    for (const noise of diffusion.keys()) driven.set(noise, (driven.get(noise) ?? 0) + 1);
  const isolated = components.flatMap((factor, i): [number, number][] => {
    if (!noiseVanishesAtAllBounds(factor) || factor.diffusion.size > 1) return [];
    const [own] = factor.diffusion.keys();
    const isTied = (l: number): boolean =>
      (driven.get(l) ?? 0) > Number(l === own) && probe.constantValue(calculus.correlation(own, l)) !== 0;
    return calculus.correlatedWith(own).some(isTied) ? [] : [[i, own]];
  });
  return new Map(isolated);
}

/** The standard normal that drives a component. */
function drivingNormal({ h, increments, system }: Step, middle: Stage, index: number): Node {
  const { diffusion, variance } = system.components[index];
  if (diffusion.size > 1) return standardised(middle.noise(increments)[index], g.mul(middle.at(variance), h));
  const [[noise, coefficient]] = diffusion;
  const normal = g.mul(increments[noise], g.div(1, g.sqrt(h)));
  return g.select(g.lt(middle.at(coefficient), 0), g.neg(normal), normal);
}

export const qe: Method = {
  name: 'qe',
  form: 'ito',
  adaptive: false,
  usesLogarithms: true,
  orders: { additive: [1, 2], commuting: [0.5, 1], general: [0.5, 1] },
  step(step) {
    const { system, y, h, increments } = step;
    const { components, calculus } = system;
    const start = step.clampedStage(y, 0);
    const linear = components.map((component) => linearise(step, start, component));
    const drifts = linear.map(({ change }) => change);
    const halfway = linearCombination([1, y], [0.5, drifts]);
    const residuals = (moves: Vector, elapsed: number, at: Vector = addVectors(y, moves), isChecked = true): Node[] => {
      const later = step.clampedStage(at, elapsed, isChecked).itoDrift();
      return linear.map(({ residual }, i) => residual(later[i], moves[i]));
    };

    // At this weighted mean of its start and its expected end, a square-root factor has its average variance.
    const means = addVectors(y, drifts, residuals(linearCombination([0.5, drifts]), 0.5)).map((x, i) =>
      clampToBounds(components[i], x),
    );
    const weights = linear.map(({ exponent }) => g.div(1, g.add(1, g.exp(exponent))));
    const centre = components.map((component, i) =>
      noiseVanishesAtAllBounds(component) ? g.add(y[i], g.mul(weights[i], g.sub(means[i], y[i]))) : halfway[i],
    );
    const middle = step.clampedStage(centre, 0.5);
    const spreading = linear.map(({ exponent }) => exprel(g.mul(2, exponent)));

    const [landings, deviations] = [new Map<number, Node>(), new Map<number, Node>()];
    components.forEach((component, i) => {
      if (!noiseVanishesAtAllBounds(component)) return;
      const variance = g.mul(middle.at(component.variance), g.mul(h, spreading[i]));
      const { value: landing, deviation } = drawWithinBounds(
        component,
        means[i],
        variance,
        drivingNormal(step, middle, i),
      );
      for (const bound of component.bounds)
        failIfDriftPointsOutward(step, start, component, bound, g.le(distanceInside(bound, landing), 0));
      landings.set(i, landing);
      deviations.set(i, deviation);
    });

    const isolated = isolatedFactors(system);
    const factorOf = new Map([...isolated].map(([i, k]) => [k, i]));
    /** The isolated factors that share in these noises, each with its own noise. */
    const sharing = (noises: Iterable<number>): (readonly [number, number])[] =>
      [...new Set([...noises].flatMap((l) => calculus.correlatedWith(l)))]
        .flatMap((k) => (factorOf.has(k) ? [[factorOf.get(k) as number, k] as const] : []))
        .sort(([a], [b]) => a - b);
    const unshared = increments.map((w, l) =>
      g.sub(w, g.add(...sharing([l]).map(([, k]) => g.mul(calculus.correlation(l, k), increments[k])))),
    );
    const along = centre.map((x, i) => (isolated.has(i) ? g.mul(0.5, g.add(y[i], landings.get(i) as Node)) : x));
    const ownNoise = step.clampedStage(along, 0.5).noise(unshared);
    const sharedNoise = ({ diffusion }: Component): Node[] =>
      sharing(diffusion.keys()).map(([i, k]) => {
        const loading = g.add(...[...diffusion].map(([l, size]) => g.mul(size, calculus.correlation(l, k))));
        const coefficient = components[i].diffusion.get(k) as Node;
        const ratio = simplify(g.div(loading, coefficient), PARAMETER);
        const shared = g.mul(g.mul(middle.at(ratio), g.mul(2, weights[i])), deviations.get(i) as Node);
        if (isFixed(ratio)) return shared;
        return g.select(g.eq(middle.at(coefficient), 0), g.mul(middle.at(loading), increments[k]), shared);
      });
    const moves = components.map((component, i) => {
      const landing = landings.get(i);
      if (landing) return g.sub(landing, y[i]);
      return g.add(drifts[i], g.mul(g.sqrt(spreading[i]), g.add(ownNoise[i], ...sharedNoise(component))));
    });

    // A start plus a move can miss a bound other than zero by rounding.
    const ends = addVectors(y, moves).map((x, i) =>
      components[i].bounds.some(({ location: level }) => level !== g.ZERO) ? (landings.get(i) ?? x) : x,
    );
    // A state that a bound may absorb or reflect is corrected on its free move. All others see it where it lands.
    const corrected = (at: Vector, isChecked: boolean): Node[] =>
      linearCombination([1, moves], [0.5, residuals(moves, 1, at, isChecked)]);
    const walled = components.flatMap(({ bounds }, i) => (bounds.length && !landings.has(i) ? i : []));
    const typical = walled.length ? step.clampedStage(y, 0.5, false) : start;
    const land = (i: number, free: Vector): Node => absorbOrReflect(step, start, i, free[i], typical);
    const unlanded = walled.length ? corrected(ends, false) : [];
    const landed = [...ends];
    for (const i of walled) landed[i] = land(i, unlanded);
    // That takes a stage for each. Where they are many, each sees the others at their free ends, held within bounds.
    const seenBy = (i: number): Node[] => landed.map((x, j) => (j === i ? ends[i] : x));
    const isCrowded = walled.length > 1 && isLarge(system.instance.definition);
    for (const i of walled) landings.set(i, isCrowded ? landed[i] : land(i, corrected(seenBy(i), false)));
    const changes = corrected(landed, true);
    // For adaptive methods, which take this step beside a bound. It ignores the noise, so halving on it adds no bias.
    return { changes, exactValues: landings, errors: linearCombination([0.5, residuals(drifts, 1)]) };
  },
};

/** The same with jumps placed within their steps. It has its own name, since `qe` keeps its released numbers. */
export const qej: Method = { ...qe, name: 'qej', placesJumps: true };
