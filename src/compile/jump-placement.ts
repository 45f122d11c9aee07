/** Jumps that are placed within their step, at their own time, so that the step need not be halved to find it. */
import { state } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { divideOut } from '../symbolic/simplify.js';
import { derivativeByCoordinate } from '../system/calculus.js';
import type { PointEvaluator, System } from '../system/system.js';
import { findSingularities } from './features/singular-times.js';
import { isStill } from './crossings/thresholds.js';
import { halvings, refinement, stepLength } from './variables.js';
import { overlap, variablesIn } from './events/conditions.js';

/** Beyond this decay in a root interval, what a jump sets going is too quick for one step of Heun's to follow. */
const QUICKEST = 0.25;

export interface Placing {
  /** The components that jump, or whose equations feel one that does. */
  readonly changed: readonly number[];
  /** Whether the step comes to the same wherever in it a jump is. */
  readonly commutes: boolean;
  /** Whether a jump that led to this point must be found by halving after all. */
  isQuick(after: PointEvaluator): Node;
}

/** Nothing where the rest of a step after a jump takes more than a plain step: extremes, walls, poles and instants. */
export function placingOf(system: System): Placing | undefined {
  const { components, instance, poles } = system;
  const { states, jumps, marks, functionals } = instance.definition;
  const jumping = new Set(states.flatMap((own, i) => (own.jumps.size ? state(i) : [])));
  const felt = components.map(({ itoDrift, diffusion }) => variablesIn(system, [itoDrift, ...diffusion.values()]));
  const changed = components.flatMap(({ variable }, i) =>
    jumping.has(variable) || overlap(felt[i], jumping) ? i : [],
  );
  const variables = new Set(changed.map((i) => components[i].variable));
  const extremes = functionals.flatMap(({ kind, argument }) =>
    kind === 'highest' || kind === 'lowest' ? argument : [],
  );
  const isWalled = changed.some((i) => components[i].bounds.some(({ noiseVanishes: quiet }) => !quiet));
  if (overlap(variablesIn(system, extremes), variables) || isWalled || poles.length || findSingularities(system).length)
    return undefined;

  const sizes = states.flatMap((own, i) =>
    [...own.jumps.values()].map((size) => (components[i].logarithmic ? (divideOut(size, state(i)) as Node) : size)),
  );
  const isSteady = [...sizes, ...marks.flatMap(({ distribution }) => distribution.args)].every((own) =>
    isStill(system, own),
  );
  const rates = variablesIn(
    system,
    jumps.map(({ rate }) => rate),
  );
  const isFelt = (i: number): boolean =>
    rates.has(components[i].variable) || felt.some((own, j) => j !== i && own.has(components[i].variable));
  const slopes = changed.filter(isFelt).map((i) => derivativeByCoordinate(components[i].itoDrift, components[i]));
  // The same for all steps of a root at any depth, so that the levels of a run treat a jump alike.
  const rootLength = g.mul(stepLength, refinement, g.exp(g.mul(Math.LN2, halvings)));
  return {
    changed,
    commutes: isSteady && !felt.some((own) => overlap(own, jumping)),
    isQuick: (after) => g.or(...slopes.map((slope) => g.lt(QUICKEST, g.mul(g.abs(after(slope)), rootLength)))),
  };
}
