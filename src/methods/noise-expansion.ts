/** The noise of a step to weak order two, from derivatives of its coefficients. */
import { STATE, type Coefficients } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { cachedSearch, hasMoreVariablesThan, topologicalOrder, type Node } from '../symbolic/node.js';
import { weightedNoiseSum } from '../system/calculus.js';
import type { PointEvaluator, System } from '../system/system.js';
import { total } from '../util/numbers.js';
import { commutators, levyTerms } from './levy-area.js';
import type { Step, Vector } from './method.js';

/** Of the second order, in all noise coefficients. Beyond that, a step takes longer to build than a run to finish. */
const MOST_DERIVATIVES = 300;
/** The work for the Lévy areas grows with the square of their number, and beyond this outweighs drawing them all. */
const MOST_CROSSED_NOISES = 32;

export interface NoiseExpansion {
  /** The terms in the increments themselves, and those that take derivatives. */
  readonly leading: Vector;
  readonly higherOrder: Vector;
  /** The size of the last terms, with each increment at its usual size. */
  readonly errors: Vector;
}

export const sumOfMagnitudes = (terms: Iterable<Node>): Node => g.add(...[...terms].map(g.abs));

export const mapCoefficients = (coefficients: Coefficients, change: (term: Node) => Node): Coefficients =>
  new Map([...coefficients].map(([k, term]) => [k, change(term)]));

const mayBeInfinite = cachedSearch(
  ({ op, args }) => (op === 'div' || op === 'pow') && (args[op === 'div' ? 1 : 0].families & STATE) !== 0,
);

/** A derivative, or zero at a point where it has none, as a root has none at zero. */
export function finiteOrZero(at: PointEvaluator, derivative: Node): Node {
  return mayBeInfinite(derivative) ? g.select(g.finite(at(derivative)), at(derivative), 0) : at(derivative);
}

/** Whether the noise has few enough derivatives, and few enough pairs if they need their areas. */
export function isExpandable(system: System): boolean {
  const sizes = system.components.flatMap(({ diffusion }) => [...diffusion.values()]);
  if (sizes.some((size) => hasMoreVariablesThan(1 + Math.cbrt(MOST_DERIVATIVES), size, STATE))) return false;
  const felt = sizes.map((size) => topologicalOrder([size]).filter(({ family }) => family === STATE).length);
  return (
    total(felt.map((count) => Math.max(count - 1, 0) ** 3)) <= MOST_DERIVATIVES &&
    (system.instance.definition.noises.length <= MOST_CROSSED_NOISES || !commutators(system).length)
  );
}

/** Twice what the noises add to the mean rate of change of `expression`, in Stratonovich's form. */
function curvature({ calculus }: System, expression: Node): Node {
  const terms = [...calculus.diffusionOf(expression)].map(([k, change]) =>
    calculus.covariance(new Map([[k, g.ONE]]), calculus.diffusionOf(change)),
  );
  return g.add(...terms);
}

/** `middle` lies half a step along Stratonovich's drift from `start`. */
export function expandNoise(step: Step, start: PointEvaluator, middle: PointEvaluator): NoiseExpansion {
  const { system, h, increments: w } = step;
  const { calculus, components } = system;
  const sizes = components.map(({ diffusion }) => mapCoefficients(diffusion, middle));
  const bends = components.map(({ diffusion }) =>
    mapCoefficients(diffusion, (size) => g.mul(g.mul(0.25, h), finiteOrZero(middle, curvature(system, size)))),
  );
  const pairs = commutators(system).map(({ noises, commutator }) => ({
    noises,
    commutator: commutator.map((term) => finiteOrZero(middle, term)),
  }));
  const firstSizes = sizes.map((own) => [...own.values()][0] ?? g.ZERO);
  const areas = levyTerms(step, pairs, firstSizes);
  const further = components.map(({ diffusion }, i) => {
    const squares = [...diffusion].flatMap(([k, size]) =>
      [...calculus.diffusionOf(size)].map(([l, change]) => {
        const square = g.sub(g.mul(w[Math.min(k, l)], w[Math.max(k, l)]), g.mul(calculus.correlation(k, l), h));
        return g.mul(0.5, finiteOrZero(middle, change), square);
      }),
    );
    return g.add(weightedNoiseSum(bends[i], w), ...squares, areas[i]);
  });
  const errors = components.map(({ diffusion }, i) => {
    const moves = mapCoefficients(diffusion, (size) => g.sub(middle(size), start(size)));
    return g.mul(g.sqrt(h), sumOfMagnitudes([...moves.values(), ...bends[i].values()]));
  });
  return { leading: sizes.map((own) => weightedNoiseSum(own, w)), higherOrder: further, errors };
}
