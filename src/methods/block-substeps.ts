/**
 * Advances a linear block dY = (A Y + b) dt + B dW (see `system/linear-block.ts`) over a step of any length h.
 *
 * The step is divided into substeps that shrink geometrically towards its end. A substep of length s, with its part w
 * of the Brownian increment, follows the implicit midpoint rule:
 *
 *     change = (I - A s/2)^-1 ((A Y + b) s + B w).
 *
 * For constant coefficients that rule has three exact properties, whatever s is. It preserves the stationary
 * distribution, with all covariances between the states. It gives the stationary states their true covariance with the
 * sum of all past increments, -A^-1 B. And its time integral of Y satisfies the equation: change = A ∫Y dt + b s + B w.
 *
 * Its only error is that a mode with the decay rate k is multiplied by (1 - k s/2)/(1 + k s/2), and not by e^(-k s).
 * For a long substep that is nearly -1, but it vanishes at s = 2/k. Every fast mode meets a substep of about that
 * length, so the product over the step is close to e^(-k h) for all rates at once. The error that remains is in the
 * memory of one step, so it falls quickly when steps are halved, and the bias estimate sees it.
 */
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { eliminationOrder, factorise } from '../symbolic/sparse-lu.js';
import { weightedNoiseSum } from '../system/calculus.js';
import { fastestRate } from '../system/jacobian.js';
import { blockRelaxationTimes, linearBlockOf } from '../system/linear-block.js';
import type { System } from '../system/system.js';
import { once } from '../util/memo.js';
import { clamp, upTo } from '../util/numbers.js';
import type { Step, Vector } from './method.js';
import { mapCoefficients } from './noise-expansion.js';
import { addVectors, linearCombination } from './vector.js';

/**
 * There are enough substeps for each to be at most `ratio` times as long as the next, if a path has at least `steps`
 * steps. The factor of a step then differs from e^(-k h) by less than 0.1 at every rate k (`multirate.test.ts`).
 */
const GRADING = { ratio: 4, steps: 8 };
/** The limits on the number of substeps. The upper one suffices for 10^10 relaxation times in the time span. */
const SUBSTEP_COUNT = { min: 3, max: 16 };
/** The factorisation of each substep may update this many entries for each state, as 24 fully coupled states need. */
const MAX_UPDATES_PER_STATE = 24 ** 2 / 3;

/** The block's part in one step. Both vectors have an entry for each state of the block. */
export interface BlockStep {
  readonly changes: Vector;
  /** The time average of each state over the step. */
  readonly averages: Vector;
}

/** Returns the order in which a substep eliminates the block's states, or undefined if that would be too expensive. */
export function blockEliminationOrder(system: System): number[] | undefined {
  const { matrix } = linearBlockOf(system);
  const pattern = matrix.map((row) => [...row.keys()]);
  return once(matrix, 'order', () => eliminationOrder(pattern, MAX_UPDATES_PER_STATE * matrix.length));
}

function substepCount(system: System): number {
  const longestOverShortest = Math.max(blockRelaxationTimes(system) / GRADING.steps / 2, 1);
  const divisions = Math.ceil(Math.log(longestOverShortest) / Math.log(GRADING.ratio));
  return clamp(1 + divisions, SUBSTEP_COUNT.min, SUBSTEP_COUNT.max);
}

/**
 * Returns a standard normal for each of the model's noises, for one division of the step. Those of the block's noises
 * have the noises' correlations.
 */
function divisionNormals({ system, extraNormal }: Step, division: number): Node[] {
  const { calculus, components, instance } = system;
  const draw = (noise: number): Node => (extraNormal as (index: number) => Node)(noise * SUBSTEP_COUNT.max + division);
  const noises = new Set(linearBlockOf(system).indices.flatMap((i) => [...components[i].diffusion.keys()]));
  // A correlation with a noise outside the block, such as that of a price, needs no normal of its own.
  const areIndependent = [...noises].every((k) => calculus.correlatedWith(k).every((l) => l === k || !noises.has(l)));
  return areIndependent ? upTo(instance.definition.noises.length).map(draw) : calculus.correlate(draw);
}

/** One substep. Its `start` and its length, `fraction`, are fractions of the step. */
interface Substep {
  readonly start: Node;
  readonly fraction: Node;
  readonly increments: Vector;
}

/**
 * Divides the step and its increments. Each division leaves the fraction r of what remained, where r is at most 1/2
 * and makes the last substep no longer than 2/k for the fastest rate k. If the length l and the increment R remain, the
 * Brownian bridge gives the part that is left the increment r R + sqrt(r (1 - r) l) Z, with a standard normal Z.
 */
function divideStep(step: Step): Substep[] {
  const { system, h } = step;
  const divisions = substepCount(system) - 1;
  const rate = step.clampedStage(step.y, 0.5, false).at(fastestRate(linearBlockOf(system).matrix));
  const ratio = g.exp(g.mul(-1 / divisions, g.log(g.max(g.mul(0.5, h, rate), 2 ** divisions))));

  const substeps: Substep[] = [];
  let remaining = g.ONE;
  let increments = step.increments;
  for (let division = 0; division < divisions; division++) {
    // The first normal is the standardised space-time area H, which has the variance h/12. A large area means that the
    // path rose early, so this keeps the substeps close to the path that shorter steps would follow.
    const normals = division
      ? divisionNormals(step, division)
      : linearCombination([g.neg(g.sqrt(g.div(12, h))), step.areas]);
    const fraction = g.mul(remaining, g.sub(1, ratio));
    const left = linearCombination([ratio, increments], [g.sqrt(g.mul(ratio, fraction, h)), normals]);
    substeps.push({ start: g.sub(1, remaining), fraction, increments: linearCombination([1, increments], [-1, left]) });
    remaining = g.mul(remaining, ratio);
    increments = left;
  }
  return [...substeps, { start: g.sub(1, remaining), fraction: remaining, increments }];
}

/** Builds the substeps of the linear block of `step.system`. */
export function advanceBlock(step: Step): BlockStep {
  const { system, y, h } = step;
  const { indices, matrix } = linearBlockOf(system);
  const values = [...y];
  let changes: Vector = indices.map(() => g.ZERO);
  let averageChanges = changes;
  for (const { start, fraction, increments } of divideStep(step)) {
    const length = g.mul(fraction, h);
    // Coefficients that depend on time are evaluated in the middle of the substep.
    const { at } = step.clampedStage(values, g.add(start, g.mul(0.5, fraction)), false);
    const implicitMatrix = matrix.map((row, position) => {
      const entries = new Map(mapCoefficients(row, (entry) => g.mul(g.mul(-0.5, length), at(entry))));
      return entries.set(position, g.add(1, entries.get(position) ?? 0));
    });
    const eulerChanges = indices.map((i) => {
      const { itoDrift, diffusion } = system.components[i];
      return g.add(g.mul(length, at(itoDrift)), weightedNoiseSum(mapCoefficients(diffusion, at), increments));
    });
    const substepChanges = factorise(implicitMatrix, blockEliminationOrder(system) as number[]).solve(eulerChanges);
    averageChanges = linearCombination(
      [1, averageChanges],
      [fraction, changes],
      [g.mul(0.5, fraction), substepChanges],
    );
    changes = addVectors(changes, substepChanges);
    for (const [position, i] of indices.entries()) values[i] = g.add(y[i], changes[position]);
  }
  return { changes, averages: indices.map((i, position) => g.add(y[i], averageChanges[position])) };
}
