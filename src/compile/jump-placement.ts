/**
 * Decides whether a model's jumps can be placed within a step. To place a jump is to apply it at its own time, and to
 * integrate the affected components from there to the end of the step. The alternative is to halve the step repeatedly
 * to find that time. `features/jumps.ts` acts on the answer.
 *
 * A component is a state, or an integral along the path, that the method integrates. A root interval is one step of the
 * coarsest time grid.
 */
import { isExtreme, state } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { divideOut } from '../symbolic/simplify.js';
import { derivativeByCoordinate } from '../system/calculus.js';
import type { PointEvaluator, System } from '../system/system.js';
import { isConstantInStep } from './crossings/thresholds.js';
import { intersects, variablesIn } from './events/conditions.js';
import { findSingularities } from './features/singular-times.js';
import { halvings, refinement, stepLength } from './variables.js';

/**
 * The largest rate of change times the length of a root interval for which one step of Heun's method can follow a state
 * after a jump. The value is a heuristic that trades the error of that step against the cost of halving.
 */
const MAX_RATE_TIMES_STEP = 0.25;

/** The facts that are needed to place a jump within a step. */
export interface JumpPlacement {
  /** The indices of the components that jump, or whose equations use a state that jumps. */
  readonly affected: readonly number[];
  /** Whether the result of a step is the same wherever in it a jump happens. */
  readonly commutes: boolean;
  /** Returns whether the states change so fast after a jump that its time must be found by halving after all. */
  isTooFast(afterJump: PointEvaluator): Node;
}

/**
 * Returns whether the sizes of all jumps, in the coordinates that the method integrates, are constant within a step.
 */
function hasConstantJumpSizes(system: System): boolean {
  const { states, marks } = system.instance.definition;
  const sizes = states.flatMap(({ jumps }, i) =>
    [...jumps.values()].map((size) => (system.components[i].logarithmic ? (divideOut(size, state(i)) as Node) : size)),
  );
  const markParameters = marks.flatMap(({ distribution }) => distribution.args);
  return [...sizes, ...markParameters].every((expression) => isConstantInStep(system, expression));
}

/**
 * Returns how to place a system's jumps, or undefined if they cannot be placed. That is so where the rest of a step
 * after a jump needs special treatment: for a running extreme, a bound with noise, a pole (a state at which the drift
 * is infinite), or a singular time (a time at which a coefficient is infinite or undefined).
 */
export function jumpPlacementOf(system: System): JumpPlacement | undefined {
  const { components, instance, poles } = system;
  const { states, jumps, functionals } = instance.definition;
  const jumpingStates = new Set(states.flatMap((declared, i) => (declared.jumps.size ? state(i) : [])));
  const inputs = components.map(({ itoDrift, diffusion }) => variablesIn(system, [itoDrift, ...diffusion.values()]));
  const affected = components.flatMap(({ variable, jumps: sizes }, i) =>
    jumpingStates.has(variable) || sizes?.size || intersects(inputs[i], jumpingStates) ? i : [],
  );

  const extremeArguments = functionals.filter(isExtreme).map(({ argument }) => argument);
  const affectedVariables = new Set(affected.map((i) => components[i].variable));
  const affectsExtreme = intersects(variablesIn(system, extremeArguments), affectedVariables);
  const hasNoisyBound = affected.some((i) => components[i].bounds.some(({ noiseVanishes }) => !noiseVanishes));
  if (affectsExtreme || hasNoisyBound || poles.length || findSingularities(system).length) return undefined;

  const hasConstantSizes = hasConstantJumpSizes(system);
  const rateVariables = variablesIn(
    system,
    jumps.map(({ rate }) => rate),
  );
  const isUsedByOthers = (i: number): boolean => {
    const { variable } = components[i];
    return rateVariables.has(variable) || inputs.some((variables, j) => j !== i && variables.has(variable));
  };
  // The rate of change is the derivative of a component's drift by the component itself. It is tested only for
  // components that another equation or a jump rate uses. The step after a jump integrates the linear part of a
  // component's own decay exactly, but the equations and rates that use the component see it only at the ends of that
  // step.
  const driftSlopes = affected
    .filter(isUsedByOthers)
    .map((i) => derivativeByCoordinate(components[i].itoDrift, components[i]));
  // The job divides every root interval into `refinement` steps, and this step has been halved `halvings` more times,
  // so the root interval's length is h * refinement * 2^halvings. It is the same for every step of a root interval, so
  // runs at different resolutions treat a jump alike.
  const rootLength = g.mul(stepLength, refinement, g.exp(g.mul(Math.LN2, halvings)));
  return {
    affected,
    commutes: hasConstantSizes && !inputs.some((variables) => intersects(variables, jumpingStates)),
    isTooFast: (afterJump) =>
      g.or(...driftSlopes.map((slope) => g.lt(MAX_RATE_TIMES_STEP, g.mul(g.abs(afterJump(slope)), rootLength)))),
  };
}
