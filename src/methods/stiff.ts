/**
 * For stiff systems: the trapezoidal rule, solved by Newton's method with the Jacobian from the graph.
 *
 * With a linear drift and additive noise, that rule keeps the stationary law at any step, so a slow variable sees the
 * fast ones with their true spread. But a long step only mirrors a fast variable about its equilibrium, and never lets
 * it forget. So each step ends with a short one of two relaxation times, at which the rule forgets entirely.
 */
import { STATE } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { factorise, type SparseMatrix } from '../symbolic/sparse-lu.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import {
  decayRate,
  fastestRate,
  implicitEliminationOrder,
  isDriftLinearInRow,
  jacobianOf,
} from '../system/jacobian.js';
import { hasAdditiveNoise } from '../system/structure.js';
import type { PointEvaluator, System } from '../system/system.js';
import { expandNoise, isExpandable, mapCoefficients, finiteOrZero } from './noise-expansion.js';
import type { Method, Stage, Step, Vector } from './method.js';
import { addVectors, linearCombination } from './vector.js';

/** A pivot is 1 - z/2 for a growth of exp(z). At z = 1 the rule has 3 for e, and at z = 2 a pole. */
const LEAST_PIVOT = 0.5;
/** A swing is followed if its frequency is this many times its damping: it then outlasts a period. */
const RINGING = 3;

/** In standard deviations: the mirror image of a fast variable that is eight from its equilibrium. */
const REACH = 16;

export const jacobianAt = (system: System, at: PointEvaluator): SparseMatrix =>
  jacobianOf(system).map((row) => mapCoefficients(row, (slope) => finiteOrZero(at, slope)));

/** The trapezoidal rule over a length `k`, from `y` at the stage `start`. */
class Trapezoid {
  readonly slopes: SparseMatrix;
  readonly solve: (right: Vector) => Node[];
  readonly pivots: Vector;

  constructor(
    private readonly step: Step,
    private readonly y: Vector,
    private readonly start: Stage,
    private readonly k: Node,
  ) {
    this.slopes = jacobianAt(step.system, start.at);
    const matrix = this.slopes.map((row, i) => {
      const entries = new Map(mapCoefficients(row, (slope) => g.mul(g.mul(-0.5, k), slope)));
      return entries.set(i, g.add(1, entries.get(i) ?? 0));
    });
    ({ solve: this.solve, pivots: this.pivots } = factorise(matrix, implicitEliminationOrder(step.system) as number[]));
  }

  /** The changes after Newton's first step. */
  linear(noise: Vector): Node[] {
    return this.solve(linearCombination([this.k, this.start.itoDrift()], [1, noise]));
  }

  /** What Newton's method adds to the linear changes, from its guess `moves`. Unchecked, it may be undefined. */
  correction(moves: Vector, elapsed: g.Operand, isChecked = true): Node[] {
    const { step, k, slopes } = this;
    const { system } = step;
    const ends = addVectors(this.y, moves);
    const later = isChecked ? step.stage(ends, elapsed) : step.clampedStage(ends, elapsed, false);
    const residuals = system.components.map((component, i) => {
      if (isDriftLinearInRow(system, component, slopes[i])) return g.ZERO;
      const foreseen = g.add(...[...slopes[i]].map(([j, slope]) => g.mul(slope, moves[j])));
      const change = g.sub(later.at(component.itoDrift), this.start.at(component.itoDrift));
      return g.mul(g.mul(0.5, k), g.sub(change, foreseen));
    });
    return this.solve(residuals);
  }
}

/** For each component: 0 with up to two relaxation times in the planned step, and 1 from four on. */
const fastness = ({ plannedLength }: Step, slopes: SparseMatrix): Node[] =>
  slopes.map((_, i) => g.min(g.max(g.sub(g.mul(g.mul(0.5, plannedLength), decayRate(slopes, i)), 1), 0), 1));

/** For each fast component, how far its own spread may move it. One without noise spreads with those that it feels. */
function thermalReach(step: Step, start: Stage, slopes: SparseMatrix): Node[] {
  const fast = fastness(step, slopes);
  const memories = slopes.map((_, i) => g.div(fast[i], g.max(decayRate(slopes, i), g.div(1, step.plannedLength))));
  const own = step.system.components.map(({ variance }, i) => g.mul(0.5, start.at(variance), memories[i]));
  const withFelt = (variances: Vector): Node[] =>
    step.system.components.map(({ diffusion }, i) => {
      const gain = (slope: Node): Node => g.mul(slope, memories[i]);
      const felt = [...slopes[i]].map(([j, slope]) => (j === i ? 0 : g.mul(gain(slope), gain(slope), variances[j])));
      return diffusion.size ? own[i] : g.add(...felt);
    });
  return withFelt(withFelt(own)).map((variance) => g.mul(REACH, g.sqrt(variance)));
}

const beyond = (value: Node, reach: Node): Node =>
  reach === g.ZERO ? value : g.sub(value, g.min(g.max(value, g.neg(reach)), reach));

/** For each component: 1 where it changes slowly over `length`, and 0 where it relaxes many times. */
const slowness = (slopes: SparseMatrix, length: Node): Node[] =>
  slopes.map((_, i) => {
    const z = g.mul(length, decayRate(slopes, i));
    return g.div(1, g.add(1, g.mul(z, z)));
  });

/** For each component, the least of `weights` among the states in its noise. */
const leastInNoise = ({ components }: System, weights: Vector): Node[] =>
  components.map(({ diffusion }) => {
    const felt = topologicalOrder([...diffusion.values()]).filter(({ family }) => family === STATE);
    return felt.length ? g.min(...felt.map(({ value }) => weights[value])) : g.ONE;
  });

const times = (weights: Vector, values: Vector): Node[] => values.map((value, i) => g.mul(weights[i], value));

/**
 * A Taylor series does not hold over many relaxation times. So the noise is expanded in the slow states, and takes the
 * fast ones as they are at the start, which gives it the right mean square.
 */
function longNoise(step: Step, start: Stage, rule: Trapezoid): { noise: Vector; errors: Vector } {
  const { system, y, h } = step;
  if (hasAdditiveNoise(system)) return { noise: start.noise(step.increments), errors: y.map(() => g.ZERO) };
  const weights = slowness(rule.slopes, h);
  const moves = times(weights, rule.solve(linearCombination([g.mul(0.5, h), start.stratonovichDrift()])));
  const {
    leading,
    higherOrder: further,
    errors,
  } = expandNoise(step, start.at, step.stage(addVectors(y, moves), 0.5).at);
  const lasting = fastness(step, rule.slopes).map((fast) => g.sub(1, fast));
  return {
    noise: addVectors(leading, times(leastInNoise(system, weights), further)),
    errors: times(lasting, times(leastInNoise(system, lasting), errors)),
  };
}

/** The rule is stable for growth and swings that it cannot follow, and no linear error would show them. */
function refuseLasting(step: Step, { slopes, pivots }: Trapezoid): void {
  const swings = slopes.flatMap((row, i) =>
    [...row].map(([j, slope]) => {
      if (j <= i || !slopes[j].has(i)) return g.ZERO;
      const square = g.neg(g.mul(slope, slopes[j].get(i) as Node));
      const least = g.max(g.mul(RINGING, g.add(decayRate(slopes, i), decayRate(slopes, j))), g.div(1, step.h));
      return g.lt(g.mul(least, least), square);
    }),
  );
  const growths = pivots.map((pivot) => g.lt(pivot, LEAST_PIVOT));
  step.fail(g.or(...new Set([...growths, ...swings])), 'it grows or swings faster than the smallest step can follow');
}

export const stiff: Method = {
  name: 'stiff',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1, 2], commuting: [1, 2], general: [0.5, 2] },
  needsSmoothNoise: true,
  fastVariables: 'at once',
  unsupportedReason(system) {
    if (!implicitEliminationOrder(system)) return 'too many of its states feel each other for a step to solve for them';
    return isExpandable(system) ? undefined : 'its noise depends on too many states';
  },
  step(step) {
    const { system, y, h } = step;
    const start = step.stage(y, 0);
    // Where nothing is stiff, the short part shrinks with the square of the step, and so does not limit the order.
    const z = g.mul(h, fastestRate(jacobianAt(system, start.at)));
    const share = g.div(g.mul(2, z), g.add(g.mul(z, z), 8));
    const [rest, bulge] = [g.sub(1, share), g.sqrt(g.mul(12, share, g.sub(1, share)))];
    // The area stands for the bridge at the split, so the two parts have independent increments that add up.
    const long = {
      ...step,
      h: g.mul(rest, h),
      increments: linearCombination([rest, step.increments], [bulge, step.areas]),
    };
    const rule = new Trapezoid(step, y, start, long.h);
    refuseLasting(step, rule);
    const { noise, errors } = longNoise(long, start, rule);
    const linear = rule.linear(noise);
    const correction = rule.correction(linear, rest);
    const moves = addVectors(linear, correction);

    const split = addVectors(y, moves);
    const late = step.stage(split, rest);
    // A slow state is one iteration behind the fast ones that it feels. A third needs no further stage.
    const again = rule.correction(moves, rest);
    const short = new Trapezoid(step, split, late, g.mul(share, h));
    const drawn = short.linear(late.noise(linearCombination([share, step.increments], [g.neg(bulge), step.areas])));

    // A fast state stands for its whole law in a long step. To halve the step for its value would cut off the tails,
    // at any step length. So the error leaves out the short part, and all moves that lie within such a law.
    const reach = thermalReach(step, start, rule.slopes);
    const lasting = linear.map((move, i) => beyond(move, reach[i]));
    const bends = reach.every((own) => own === g.ZERO) ? correction : rule.correction(lasting, rest, false);
    const redrawn = short.correction(drawn, 1);
    // Newton's method may diverge across a law that is wide for the drift's bend, and at any of its steps.
    const farthest = (i: number): Node => g.max(g.abs(correction[i]), g.abs(again[i]), g.abs(redrawn[i]));
    const runaway = (i: number): Node => g.select(g.lt(0, reach[i]), g.max(g.sub(farthest(i), reach[i]), 0), 0);
    return {
      changes: addVectors(linear, again, drawn, redrawn),
      errors: bends.map((bend, i) => g.add(g.abs(bend), runaway(i), errors[i])),
    };
  },
};

/** For fast variables whose law is not normal: its steps shrink towards each output, until they follow them. */
export const stiffGraded: Method = { ...stiff, name: 'stiff-graded', fastVariables: 'by short steps' };
