/**
 * Moves an exercise rule with the parameters, for the bumped copies of a path that give a second derivative.
 *
 * The price is V(θ) = J(θ, R(θ)), where J is the value of the rule R, and R(θ) is the best rule for the parameters θ.
 * Since ∂J/∂R = 0 at the best rule, a fixed rule gives the right first derivative, and does so with less noise. The
 * second derivative has the further term -(∂²J/∂R²)(dR/dθ)², which can be the larger part of it. It is enough to move
 * the rule linearly, because the value that a rule loses is of second order in its error.
 *
 * So the plan holds the slope of each of a rule's numbers in each such parameter (see
 * `estimators/exercise/rule-slopes.ts`), and each bumped copy reads the numbers for its own parameters. Where a plan
 * has no slope, the rule stays fixed.
 */
import type { Definition, Instance } from '../../model/definition.js';
import { parametersAffectingPaths } from '../../model/variants.js';
import { ZERO } from '../../symbolic/build.js';
import { numbersOf, suppliedData } from '../../symbolic/data.js';
import type { SuppliedData } from '../../symbolic/evaluate.js';
import type { Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { exerciseRulesOf, type ExerciseRule } from './rule.js';

/** Returns the name of the data block with the slopes of a rule's numbers in the parameter with the given index. */
export const slopeBlockName = ({ name }: ExerciseRule, parameter: number): string => `${name}-slope-${parameter}`;

const movedBlockName = ({ name }: ExerciseRule, parameterSet: number): string => `${name}-set-${parameterSet}`;

/** Returns the data block from which the copies with the given set of parameters read a rule's numbers. */
export const movedRuleBlock = (rule: ExerciseRule, parameterSet: number): Node =>
  once(rule, ['moved block', parameterSet], () =>
    suppliedData(movedBlockName(rule, parameterSet), numbersOf(rule.block)),
  );

/**
 * Returns true if the paths spread in every direction of the state. The rule is then learnt for all states near them,
 * and is still the best one after a change of initial values. That is not so if a state has no noise of its own, or if
 * a functional such as `at(S, 0)` remembers the start.
 */
export const spreadsInAllDirections = ({ states, noises, functionals }: Definition): boolean =>
  states.length <= noises.length &&
  states.every(({ diffusion }) => diffusion.size > 0) &&
  functionals.every(({ kind }) => kind === 'exercise');

/**
 * Returns true if the second derivative by the parameters with these indices needs a rule that moves. Its further term
 * is a product of the rule's slopes in the two parameters, so it vanishes unless both can move the best rule.
 */
export function needsMovedRule(definition: Definition, parameters: readonly number[]): boolean {
  const movingRules = once(definition, 'parameters moving rules', () => {
    if (!spreadsInAllDirections(definition)) return parametersAffectingPaths(definition, {});
    const states = definition.states.map((state) => ({ ...state, initial: ZERO }));
    return parametersAffectingPaths({ ...definition, states }, {});
  });
  return parameters.length > 0 && parameters.every((i) => movingRules.has(definition.parameters[i].name));
}

/**
 * Returns the numbers of a rule after the parameters in `set` have moved there from their values in `instance`. Returns
 * nothing if `blocks` has no such rule.
 */
export function movedNumbers(
  { definition, values }: Instance,
  rule: ExerciseRule,
  blocks: SuppliedData,
  set: Readonly<Record<string, number>>,
): ArrayLike<number> | undefined {
  let numbers: ArrayLike<number> | undefined = blocks[rule.name];
  definition.parameters.forEach(({ name }, parameter) => {
    const slopes = blocks[slopeBlockName(rule, parameter)];
    if (!numbers || !slopes || !Object.hasOwn(set, name)) return;
    const change = set[name] - values[parameter];
    numbers = Float64Array.from(numbers).map((number, i) => number + change * slopes[i]);
  });
  return numbers;
}

/**
 * Returns `blocks` together with the rules of the bumped copies. `points` has the parameters that are set at each point
 * of each finite difference. Their sets are numbered from 1, since set 0 is the unbumped model.
 */
export function withMovedRules(
  instance: Instance,
  blocks: SuppliedData | undefined,
  points: readonly { readonly set: Readonly<Record<string, number>> }[],
): SuppliedData | undefined {
  if (!blocks || !points.length) return blocks;
  const extended = { ...blocks };
  for (const rule of exerciseRulesOf(instance)) {
    points.forEach(({ set }, i) => {
      const numbers = movedNumbers(instance, rule, blocks, set);
      if (numbers) extended[movedBlockName(rule, i + 1)] = numbers;
    });
  }
  return extended;
}
