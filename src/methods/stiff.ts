/**
 * An implicit method for stiff systems: the trapezoidal rule, solved by Newton's method with a symbolic Jacobian J.
 *
 * For a linear drift and additive noise, the trapezoidal rule preserves the stationary distribution at any step size,
 * so a slow variable is driven by fast variables that have their true variance. However, a step of length h multiplies
 * a deviation that decays at the rate r by (1 - r h/2)/(1 + r h/2). For a long step that is almost -1, so a fast
 * variable is only mirrored about its equilibrium and stays correlated with its past. Each step is therefore split into
 * a long part and a final short part of length 2/r, for which the factor is zero.
 *
 * A relaxation time is 1/r. The planned step is the length that a step had before it was halved.
 */
import { STATE } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { factorise, type LuFactors, type SparseMatrix } from '../symbolic/sparse-lu.js';
import {
  decayRate,
  fastestRate,
  implicitEliminationOrder,
  isDriftLinearInRow,
  jacobianOf,
} from '../system/jacobian.js';
import { hasAdditiveNoise } from '../system/structure.js';
import type { PointEvaluator, System } from '../system/system.js';
import type { Method, Stage, Step, StepOutcome, Vector } from './method.js';
import { expandNoise, finiteOrZero, isExpandable, mapCoefficients } from './noise-expansion.js';
import { addVectors, linearCombination } from './vector.js';

/**
 * A step is rejected if the factorisation of its matrix I - J h/2 has a smaller pivot than this. For growth by a factor
 * e^z over the step, the pivot is 1 - z/2. At z = 1 the trapezoidal rule gives 3 instead of e, and at z = 2 it divides
 * by zero.
 */
const MIN_PIVOT = 0.5;

/**
 * The steps must resolve an oscillation whose frequency is this many times its damping, since it then outlasts a
 * period.
 */
const MAX_FREQUENCY_OVER_DAMPING = 3;

/**
 * A fast variable may move by this many of its standard deviations without that counting as an error. It is the
 * distance between a value that is 8 standard deviations from equilibrium and its mirror image.
 */
const FLUCTUATION_DEVIATIONS = 16;

/** Evaluates the Jacobian of the drift at a point. Entries that are not finite there are replaced by zero. */
export const jacobianAt = (system: System, at: PointEvaluator): SparseMatrix =>
  jacobianOf(system).map((row) => mapCoefficients(row, (entry) => finiteOrZero(at, entry)));

/**
 * The trapezoidal rule d = (f(y) + f(y + d)) length/2 + noise, for the change d from the stage `start` at `y`. Newton's
 * method solves it with the matrix M = I - J length/2, which is factorised once.
 */
class TrapezoidalRule {
  readonly jacobian: SparseMatrix;
  /** The factors of M. */
  readonly factors: LuFactors;

  constructor(
    private readonly step: Step,
    private readonly y: Vector,
    private readonly start: Stage,
    private readonly length: Node,
  ) {
    this.jacobian = jacobianAt(step.system, start.at);
    const matrix = this.jacobian.map((row, i) => {
      const entries = new Map(mapCoefficients(row, (entry) => g.mul(g.mul(-0.5, length), entry)));
      entries.set(i, g.add(1, entries.get(i) ?? 0));
      return entries;
    });
    this.factors = factorise(matrix, implicitEliminationOrder(step.system) as number[]);
  }

  /** Builds the first Newton iterate, M^-1 (f(y) length + noise), which is the exact solution for a linear drift. */
  linearChanges(noise: Vector): Node[] {
    return this.factors.solve(linearCombination([this.length, this.start.itoDrift()], [1, noise]));
  }

  /**
   * Builds M^-1 (f(y + d) - f(y) - J d) length/2 for the iterate d = `guess`. Adding it to `linearChanges` gives the
   * next iterate. With `checkDomain` set to false, the step attempt does not fail if the model is undefined at y + d.
   */
  nonlinearCorrection(guess: Vector, elapsed: g.Operand, checkDomain = true): Node[] {
    const { step, length, jacobian } = this;
    const { system } = step;
    const endValues = addVectors(this.y, guess);
    const end = checkDomain ? step.stage(endValues, elapsed) : step.clampedStage(endValues, elapsed, false);
    const residuals = system.components.map((component, i) => {
      if (isDriftLinearInRow(system, component, jacobian[i])) return g.ZERO;
      const predictedChange = g.add(...[...jacobian[i]].map(([j, entry]) => g.mul(entry, guess[j])));
      const actualChange = g.sub(end.at(component.itoDrift), this.start.at(component.itoDrift));
      return g.mul(g.mul(0.5, length), g.sub(actualChange, predictedChange));
    });
    return this.factors.solve(residuals);
  }
}

/**
 * Builds a weight that says how far each component counts as fast. It rises linearly from 0 at two relaxation times per
 * planned step to 1 at four.
 */
function fastWeights({ plannedLength }: Step, jacobian: SparseMatrix): Node[] {
  return jacobian.map((_, i) => g.min(g.max(g.sub(g.mul(g.mul(0.5, plannedLength), decayRate(jacobian, i)), 1), 0), 1));
}

/** Builds the weight 1/(1 + z^2) for each component, where z is the number of its relaxation times in `length`. */
function slowWeights(jacobian: SparseMatrix, length: Node): Node[] {
  return jacobian.map((_, i) => {
    const z = g.mul(length, decayRate(jacobian, i));
    return g.div(1, g.add(1, g.mul(z, z)));
  });
}

/**
 * Builds the distance that each fast component may move through its equilibrium fluctuations alone. It is zero for a
 * slow component. With the relaxation time tau, the equilibrium variance is tau/2 times the variance per unit of time.
 */
function fluctuationRanges(step: Step, start: Stage, jacobian: SparseMatrix): Node[] {
  const { components } = step.system;
  const weights = fastWeights(step, jacobian);
  const tau = jacobian.map((_, i) => g.div(weights[i], g.max(decayRate(jacobian, i), g.div(1, step.plannedLength))));
  const directVariances = components.map(({ variance }, i) => g.mul(0.5, start.at(variance), tau[i]));
  // A fast component without noise follows the states in its drift, and so has the variance sum_j (J_ij tau_i)^2 var_j.
  const propagate = (variances: Vector): Node[] =>
    components.map(({ diffusion }, i) => {
      const inherited = [...jacobian[i]].map(([j, entry]) => {
        if (j === i) return 0;
        const gain = g.mul(entry, tau[i]);
        return g.mul(gain, gain, variances[j]);
      });
      return diffusion.size ? directVariances[i] : g.add(...inherited);
    });
  // Two passes cover chains of up to two such components.
  return propagate(propagate(directVariances)).map((variance) => g.mul(FLUCTUATION_DEVIATIONS, g.sqrt(variance)));
}

/** Builds the part of `value` that lies outside the interval [-range, range]. */
function excessOver(value: Node, range: Node): Node {
  return range === g.ZERO ? value : g.sub(value, g.min(g.max(value, g.neg(range)), range));
}

/**
 * Builds, for each component, the smallest of `weights` among the states in its noise coefficients, or 1 if there are
 * none.
 */
function minWeightInNoise({ components }: System, weights: Vector): Node[] {
  return components.map(({ diffusion }) => {
    const states = topologicalOrder([...diffusion.values()]).filter(({ family }) => family === STATE);
    return states.length ? g.min(...states.map(({ value }) => weights[value])) : g.ONE;
  });
}

const multiplyElementwise = (weights: Vector, values: Vector): Node[] =>
  values.map((value, i) => g.mul(weights[i], value));

/**
 * Builds the noise of the long part of a step, and its error estimate. A Taylor series is not valid over many
 * relaxation times, so the noise is expanded only in the slow states. The fast states keep their values from the start
 * of the step, which gives the noise the right mean square.
 */
function noiseOfLongPart(step: Step, start: Stage, rule: TrapezoidalRule): { noise: Vector; errors: Vector } {
  const { system, y, h } = step;
  if (hasAdditiveNoise(system)) return { noise: start.noise(step.increments), errors: y.map(() => g.ZERO) };
  const slow = slowWeights(rule.jacobian, h);
  const halfDriftStep = rule.factors.solve(linearCombination([g.mul(0.5, h), start.stratonovichDrift()]));
  const middle = step.stage(addVectors(y, multiplyElementwise(slow, halfDriftStep)), 0.5);
  const { leading, higherOrder, errors } = expandNoise(step, start.at, middle.at);
  const notFast = fastWeights(step, rule.jacobian).map((weight) => g.sub(1, weight));
  return {
    noise: addVectors(leading, multiplyElementwise(minWeightInNoise(system, slow), higherOrder)),
    errors: multiplyElementwise(notFast, multiplyElementwise(minWeightInNoise(system, notFast), errors)),
  };
}

/**
 * Rejects a step that is too long to resolve growth or a lightly damped oscillation. The trapezoidal rule stays stable
 * in these cases although it is wrong, and the error estimate measures only nonlinearity, so it would not detect them.
 */
function rejectUnresolvedModes(step: Step, { jacobian, factors }: TrapezoidalRule): void {
  const oscillates = jacobian.flatMap((row, i) =>
    [...row].map(([j, entry]) => {
      if (j <= i || !jacobian[j].has(i)) return g.ZERO;
      // Two coupled components oscillate at a frequency of about sqrt(-J_ij J_ji).
      const squaredFrequency = g.neg(g.mul(entry, jacobian[j].get(i) as Node));
      const damping = g.add(decayRate(jacobian, i), decayRate(jacobian, j));
      const maxFrequency = g.max(g.mul(MAX_FREQUENCY_OVER_DAMPING, damping), g.div(1, step.h));
      return g.lt(g.mul(maxFrequency, maxFrequency), squaredFrequency);
    }),
  );
  const grows = factors.pivots.map((pivot) => g.lt(pivot, MIN_PIVOT));
  step.fail(g.or(...new Set([...grows, ...oscillates])), 'it grows or oscillates too fast for the smallest step');
}

function stiffStep(step: Step): StepOutcome {
  const { system, y, h } = step;
  const start = step.stage(y, 0);

  // With z = r h for the fastest rate r, the short part takes the fraction s = 2z/(z^2 + 8) of the step. For large z
  // its length tends to 2/r. For small z its length shrinks like h^2, so it does not limit the order.
  const z = g.mul(h, fastestRate(jacobianAt(system, start.at)));
  const shortFraction = g.div(g.mul(2, z), g.add(g.mul(z, z), 8));
  const longFraction = g.sub(1, shortFraction);
  // The space-time area H stands in for the Brownian bridge at the split. With b = sqrt(12 s (1 - s)), the increments
  // (1 - s) W + b H and s W - b H are independent, have the right variances, and add up to W.
  const areaWeight = g.sqrt(g.mul(12, shortFraction, longFraction));

  const longPart = {
    ...step,
    h: g.mul(longFraction, h),
    increments: linearCombination([longFraction, step.increments], [areaWeight, step.areas]),
  };
  const longRule = new TrapezoidalRule(step, y, start, longPart.h);
  rejectUnresolvedModes(step, longRule);
  const { noise, errors: noiseErrors } = noiseOfLongPart(longPart, start, longRule);
  const longLinear = longRule.linearChanges(noise);
  const firstCorrection = longRule.nonlinearCorrection(longLinear, longFraction);
  const secondIterate = addVectors(longLinear, firstCorrection);

  const splitValues = addVectors(y, secondIterate);
  const split = step.stage(splitValues, longFraction);
  // A slow state lags one iteration behind the fast states in its drift. A third iteration reuses the stage at the
  // split.
  const secondCorrection = longRule.nonlinearCorrection(secondIterate, longFraction);
  const shortRule = new TrapezoidalRule(step, splitValues, split, g.mul(shortFraction, h));
  const shortIncrements = linearCombination([shortFraction, step.increments], [g.neg(areaWeight), step.areas]);
  const shortLinear = shortRule.linearChanges(split.noise(shortIncrements));

  // In a long step, the value of a fast state is a sample from its equilibrium distribution. Rejecting steps because of
  // that value would cut off the tails of the distribution, at any step size. So the error estimate leaves out the
  // short part, and all changes that are within the range of the fluctuations.
  const ranges = fluctuationRanges(step, start, longRule.jacobian);
  const systematicChanges = longLinear.map((change, i) => excessOver(change, ranges[i]));
  const nonlinearErrors = ranges.every((range) => range === g.ZERO)
    ? firstCorrection
    : longRule.nonlinearCorrection(systematicChanges, longFraction, false);
  const shortCorrection = shortRule.nonlinearCorrection(shortLinear, 1);

  // If the drift is strongly curved across the fluctuations, any of the Newton iterations may diverge. A correction
  // that exceeds the range of the fluctuations therefore does count as an error.
  const largestCorrection = (i: number): Node =>
    g.max(g.abs(firstCorrection[i]), g.abs(secondCorrection[i]), g.abs(shortCorrection[i]));
  const divergence = (i: number): Node =>
    g.select(g.lt(0, ranges[i]), g.max(g.sub(largestCorrection(i), ranges[i]), 0), 0);
  return {
    changes: addVectors(longLinear, secondCorrection, shortLinear, shortCorrection),
    errors: nonlinearErrors.map((error, i) => g.add(g.abs(error), divergence(i), noiseErrors[i])),
  };
}

/** The implicit method. A fast variable has the right distribution after every step, provided that it is normal. */
export const stiff: Method = {
  name: 'stiff',
  form: 'stratonovich',
  adaptive: true,
  usesLogarithms: true,
  orders: { additive: [1, 2], commuting: [1, 2], general: [0.5, 2] },
  driftOrder: 2,
  needsSmoothNoise: true,
  fastVariables: 'at once',
  unsupportedReason(system) {
    if (!implicitEliminationOrder(system)) return 'too many states are coupled to each other for an implicit step';
    return isExpandable(system) ? undefined : 'the noise depends on too many states';
  },
  step: stiffStep,
};

/**
 * The variant for fast variables that are not normally distributed. Its steps shrink before each output to resolve
 * them.
 */
export const stiffGraded: Method = { ...stiff, name: 'stiff-graded', fastVariables: 'by short steps' };
