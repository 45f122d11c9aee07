/**
 * What stands in for the Lévy areas in a step that draws only increments. Weak order two asks for nothing but their
 * covariance (Kloeden and Platen, section 14.2), and there are two ways to supply it without another random number.
 */
import { PARAMETER } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import type { Component, System } from '../system/system.js';
import { upTo } from '../util/numbers.js';
import type { Step, Vector } from './method.js';
import { linearCombination } from './vector.js';

/** Two of the model's noises, and the commutator of their fields, which their area multiplies. */
export interface NoisePair {
  readonly noises: readonly [number, number];
  readonly commutator: Vector;
}

/**
 * Periods of the wave in a standard deviation of an increment. Its mean over the increments that a test accepts is then
 * below a hundredth of the share that the test rejects, and f32 still has four digits of it.
 */
export const WAVE_FREQUENCY = 64;

export function commutators({ components, calculus }: System): NoisePair[] {
  const pairs = new Map<string, NoisePair & { commutator: Node[] }>();
  components.forEach(({ diffusion }, i) => {
    const along = new Map([...diffusion].map(([k, size]) => [k, calculus.diffusionOf(size)]));
    const change = (k: number, by: number): Node => along.get(k)?.get(by) ?? g.ZERO;
    for (const [one, changes] of along) {
      for (const other of changes.keys()) {
        const [k, l] = [Math.min(one, other), Math.max(one, other)];
        const term = simplify(g.sub(change(l, k), change(k, l)), PARAMETER);
        if (term === g.ZERO) continue;
        const pair = pairs.get(`${k} ${l}`) ?? { noises: [k, l], commutator: components.map(() => g.ZERO) };
        pair.commutator[i] = term;
        pairs.set(`${k} ${l}`, pair);
      }
    }
  });
  return [...pairs.values()];
}

/** Row k gives noise k of the model from the independent ones. */
function choleskyFactor({ calculus, instance }: System): Node[][] {
  const noises = upTo(instance.definition.noises.length);
  const columns = noises.map((p) => calculus.correlate((q) => (p === q ? g.ONE : g.ZERO)));
  return noises.map((k) => columns.map((column) => column[k]));
}

/**
 * Random signs, in effect: a fast triangular wave of an increment has mean 0 and variance 1, and is uncorrelated with
 * any smooth function of it. Unlike a sign it is continuous, so f32 and f64 agree on it.
 */
function fromSigns({ system, h, independent }: Step, pairs: readonly NoisePair[]): Node[] {
  const factor = choleskyFactor(system);
  const waves = independent.increments.map((w, p) => {
    const phase = g.mul(w, g.div(WAVE_FREQUENCY, g.sqrt(independent.h)));
    const wave = g.sub(g.abs(g.sub(g.sub(phase, g.apply('floor', phase)), 0.5)), 0.25);
    return p ? g.mul(Math.sqrt(48), wave) : g.ONE;
  });
  return pairs.map(({ noises: [k, l] }) => {
    const used = upTo(waves.length).filter((p) => factor[k][p] !== g.ZERO || factor[l][p] !== g.ZERO);
    const minor = (p: number, q: number): Node =>
      g.sub(g.mul(factor[k][p], factor[l][q]), g.mul(factor[k][q], factor[l][p]));
    const terms = used.flatMap((p, at) =>
      used.slice(at + 1).map((q) => g.mul(0.5, h, minor(p, q), waves[p], waves[q])),
    );
    return g.add(...terms);
  });
}

/** Whether a product has only factors that keep their sign. */
function keepsItsSign({ components }: System, product: Node): boolean {
  const isOpen = ({ op, families }: Node): boolean => /^(mul|div|neg)$/.test(op) && (families & ~PARAMETER) !== 0;
  const isSigned = ({ proportional, bounds }: Component): boolean =>
    proportional || bounds.some(({ location: level }) => level === g.ZERO);
  return topologicalOrder([product], (node) => !isOpen(node)).every(
    (node) =>
      isOpen(node) ||
      !(node.families & ~PARAMETER) ||
      /^(sqrt|pow|exp)$/.test(node.op) ||
      components.some((component) => component.variable === node && isSigned(component)),
  );
}

/** Whether each noise drives one state and no other noise does, so that the noises can move the states any way. */
function isSpanned(system: System, pairs: readonly NoisePair[]): boolean {
  const { components, instance, sampler: probe } = system;
  const driving = components.flatMap(({ diffusion }) => [...diffusion.keys()]);
  const isSpare = ({ diffusion }: Component, i: number): boolean =>
    pairs.every(({ commutator }) => commutator[i] === g.ZERO) || keepsItsSign(system, [...diffusion.values()][0]);
  return (
    components.every(({ diffusion }) => diffusion.size <= 1) &&
    driving.length === instance.definition.noises.length &&
    new Set(driving).size === driving.length &&
    components.every(isSpare) &&
    choleskyFactor(system).every((row, k) => probe.sample(row[k]).every((pivot) => pivot > 0))
  );
}

/**
 * Widens the increments by the areas' covariance C: with S that of the step's noise x, it adds C S^-1 x / 2. That is
 * half an order smaller than a sign, and so coarse and fine paths differ by a quarter of the variance.
 */
function fromIncrements({ system, h, independent }: Step, pairs: readonly NoisePair[], sizes: Vector): Node[] {
  const { calculus, components } = system;
  const factor = choleskyFactor(system);
  const decorrelated: Node[] = [];
  for (const k of upTo(factor.length).reverse()) {
    const later = factor.slice(k + 1).map((row, i) => g.mul(row[k], decorrelated[k + 1 + i]));
    const inverse = g.select(g.lt(0, factor[k][k]), g.div(1, factor[k][k]), 0);
    decorrelated[k] = g.mul(inverse, g.sub(independent.increments[k], g.add(...later)));
  }
  const shares = pairs.map(({ commutator }) => {
    const terms = components.map(({ diffusion }, i) => {
      if (commutator[i] === g.ZERO) return g.ZERO;
      const [noise] = diffusion.keys();
      // This is 1/size, held back as the exact square root would be where the area outweighs the noise.
      const floor = g.add(g.mul(1 / 16, h, commutator[i], commutator[i]), 1e-30);
      const inverse = g.div(sizes[i], g.add(g.mul(sizes[i], sizes[i]), floor));
      return g.mul(commutator[i], inverse, decorrelated[noise]);
    });
    return g.add(...terms);
  });
  const rho = (k: number, l: number): Node => calculus.correlation(k, l);
  return pairs.map(({ noises: [k, l] }) =>
    g.add(
      ...pairs.map(({ noises: [p, q] }, other) =>
        g.mul(1 / 8, h, g.sub(g.mul(rho(k, p), rho(l, q)), g.mul(rho(k, q), rho(l, p))), shares[other]),
      ),
    ),
  );
}

/** The change of each component. `sizes` has the coefficient of each one's first noise. */
export function levyTerms(step: Step, pairs: readonly NoisePair[], sizes: Vector): Node[] {
  if (!pairs.length) return step.y.map(() => g.ZERO);
  const areas = isSpanned(step.system, pairs) ? fromIncrements(step, pairs, sizes) : fromSigns(step, pairs);
  return linearCombination(...pairs.map(({ commutator }, i) => [areas[i], commutator] as const));
}
