/**
 * Learns how an exercise rule moves with the parameters of second derivatives. The rule is learnt again on either side
 * of each parameter's value, and the difference gives a slope for each of its numbers.
 * `compile/exercise/moved-rule.ts` explains why, and applies the slopes.
 */
import type { HostServices } from '../../backends/backend.js';
import { movedNumbers, needsMovedRule, slopeBlockName } from '../../compile/exercise/moved-rule.js';
import { exerciseRulesOf, type DateRule, type ExerciseRule } from '../../compile/exercise/rule.js';
import { makeJob, type Job } from '../../compile/job.js';
import { instantiate, parameterIndex, parametersOfSensitivity } from '../../model/instance.js';
import { chooseBumps } from '../../plan/bump-sizes.js';
import { GROUP } from '../../statistics/sums.js';
import { relearnRule } from './learn-rule.js';
import type { RuleSampler, SamplerFactory } from './rule-sampler.js';

/** A rule that has just been learnt. */
interface LearntRule {
  /** The job that it was learnt on. Its blocks hold this rule, and the earlier rules with their slopes. */
  readonly job: Job;
  readonly rule: ExerciseRule;
  readonly dateRules: readonly DateRule[];
  /** The number of independent paths that the rule must be accurate enough for. */
  readonly ensembleSize: number;
}

/** Returns a sampler for the rule in the model with some parameters changed. The earlier rules move with them. */
function movedSampler(samplerFor: SamplerFactory, { job, rule }: LearntRule, set: Record<string, number>): RuleSampler {
  const { instance, spec } = job;
  const { definition, overrides } = instance;
  const blocks = { ...spec.blocks };
  for (const other of exerciseRulesOf(instance)) {
    const numbers = movedNumbers(instance, other, blocks, set);
    if (numbers) blocks[other.name] = numbers;
  }
  const moved = instantiate(definition, { ...overrides, set: { ...overrides.set, ...set } });
  const movedRule = exerciseRulesOf(moved)[exerciseRulesOf(instance).indexOf(rule)];
  return samplerFor(makeJob(moved, { ...spec, blocks }), movedRule);
}

/** Returns the data blocks with the rule's slopes in the parameters of those `sensitivities` that need them. */
export async function learnRuleSlopes(
  host: HostServices,
  samplerFor: SamplerFactory,
  learnt: LearntRule,
  sensitivities: readonly string[] = [],
): Promise<Record<string, number[]>> {
  const { job, rule, dateRules, ensembleSize } = learnt;
  const { definition } = job.instance;
  const blocks: Record<string, number[]> = {};
  if (rule.knots.length < 2) return blocks;
  const indexOf = (parameter: string): number => parameterIndex(definition, parameter);
  const pairs = sensitivities
    .map((text) => parametersOfSensitivity(definition, text))
    .filter((parameters) => parameters.length === 2 && needsMovedRule(definition, parameters.map(indexOf)));
  for (const parameter of new Set(pairs.flat())) {
    // A second derivative in a small ensemble has the widest bump, so the run's own bumps stay within about this range.
    const [{ up, down }] = chooseBumps(host, job, [[parameter, parameter]], GROUP);
    const samplers = [up, down].map((value) => movedSampler(samplerFor, learnt, { [parameter]: value }));
    const [above, below] = await relearnRule(dateRules, samplerFor(job, rule), samplers, ensembleSize);
    blocks[slopeBlockName(rule, indexOf(parameter))] = above.map((number, i) => (number - below[i]) / (up - down));
  }
  return blocks;
}
