/**
 * A cheap check of a learnt exercise rule, which looks for a better one by a step of policy improvement.
 *
 * A few outer paths are followed through some of the dates. At each, nested paths estimate what every action is worth
 * if the rule is followed afterwards. Where another action is clearly better than the rule's, the path takes it. This
 * is a valid way to exercise, and it gains over the rule the sum of the advantages of those actions. They are measured
 * on fresh nested paths, so the noise that made an action look better adds nothing on average.
 *
 * The mean gain is therefore a lower bound on the value that the rule loses, and noise cannot make a good rule look bad
 * on average, as it does with a dual bound. The nested paths start from the whole state, so the check also finds a loss
 * that comes from the limits of the regression's basis.
 *
 * The rule's knots are the start and the exercise dates, and a snapshot is the complete state of a path at one knot.
 */
import { SnapshotField } from '../../compile/exercise/auxiliary-programs.js';
import { flattenDateRule, type DateRule, type ExerciseRule } from '../../compile/exercise/rule.js';
import type { PointEstimate } from '../../statistics/statistic.js';
import { average, clamp, standardDeviation, upTo } from '../../util/numbers.js';
import { pathsPerRegression } from './learn-rule.js';
import { payoffOf, type OuterPath, type RuleSampler } from './rule-sampler.js';

/** A loss is large if it is above this fraction of the price. It is a convention. */
const LARGE_LOSS = 0.01;
/** A loss of fewer standard errors of the ensemble than this is covered by the error that the result states. */
const COVERED_ERRORS = 2;
/** The most dates at which another action is tried. Each costs a batch of nested paths. */
const MAX_CHECKED_DATES = 8;
/** An action replaces the rule's if its advantage is above this many standard errors, as noise is once in 15 times. */
const CLEAR_ADVANTAGE = 1.5;
/**
 * Every rule gets a first look, whose nested paths are at most this share of the paths that it was learnt on. Only a
 * rule that seems to lose much gets the second look, which decides. `significance` is the number of standard errors by
 * which the gain must exceed zero. A perfect rule passes both by chance less than once in 4,000 runs. The numbers of
 * paths are heuristics that trade time against the smallest loss that is found.
 */
const FIRST_LOOK = { shareOfLearning: 1 / 8, minOuterPaths: 64, nestedPaths: 16, significance: 1 };
const SECOND_LOOK = { outerPaths: 1024, nestedPaths: 64, significance: 3 };
/** The outer paths halve their steps this much more often than those for learning, to show a dependence on the step. */
const EXTRA_HALVINGS = 1;
/** The search for outer paths that are in the money at some date draws at most this many for each that it needs. */
const MAX_DRAWS_PER_OUTER_PATH = 64;

/** What a path does from one checked date to the next: exercise now, hold throughout, or hold now and obey the rule. */
type Action = 'exercise' | 'hold' | 'obey';
type ActionValues = Record<Action, PointEstimate>;

const ruleExercises = (snapshot?: Float64Array): boolean => Boolean(snapshot?.[SnapshotField.exercises]);
const actionOfRule = (snapshot?: Float64Array): Action => (ruleExercises(snapshot) ? 'exercise' : 'obey');

/** Returns the knots at which another action is tried. They start at the first date, and leave out the last. */
function checkedKnots({ knots, startsOnDate }: ExerciseRule): number[] {
  const first = startsOnDate ? 0 : 1;
  const dates = Math.max(knots.length - 1 - first, 0);
  const count = Math.min(dates, MAX_CHECKED_DATES);
  return upTo(count).map((i) => first + Math.floor((i * dates) / count));
}

/** Returns the numbers of a rule that never exercises strictly between two knots. Its hedge is unchanged. */
function holdingBetween(dateRules: readonly DateRule[], from: number, to: number): number[] {
  return dateRules.flatMap((dateRule, knot) => {
    if (knot <= from || knot >= to) return flattenDateRule(dateRule);
    const regions = dateRule.regions.map((region) => ({ ...region, premium: region.premium.map(() => 0) }));
    return flattenDateRule({ ...dateRule, regions });
  });
}

/** Returns the action that is clearly better than the rule's, or else the rule's own. */
function chooseAction(values: ActionValues, own: Action): Action {
  const isClearlyBetter = (action: Action): boolean =>
    values[action].value - values[own].value > CLEAR_ADVANTAGE * Math.hypot(values[action].error, values[own].error);
  const better = (['exercise', 'hold'] as const).filter(isClearlyBetter);
  return better.sort((a, b) => values[b].value - values[a].value)[0] ?? own;
}

/** Returns what each outer path gains over the rule by taking the better actions. */
async function improvementGains(
  sampler: RuleSampler,
  dateRules: readonly DateRule[],
  outer: readonly OuterPath[],
  nestedPaths: number,
): Promise<number[]> {
  const gains = outer.map(() => 0);
  let holders = upTo(outer.length);
  const checked = checkedKnots(sampler.rule);
  for (const [position, knot] of checked.entries()) {
    const nextKnot = checked[position + 1] ?? dateRules.length - 1;
    const valueActions = async (paths: readonly number[]): Promise<ActionValues[]> => {
      if (!paths.length) return [];
      const starts = paths.map((path) => outer[path][knot] as Float64Array);
      const meanGains = (coefficients?: number[]): Promise<PointEstimate[]> =>
        sampler.meanGains(starts, SECOND_LOOK.outerPaths, nestedPaths * starts.length, coefficients);
      const obey = await meanGains();
      const hold = nextKnot > knot + 1 ? await meanGains(holdingBetween(dateRules, knot, nextKnot)) : obey;
      return starts.map((start, i) => ({
        exercise: { value: payoffOf(start), error: 0 },
        hold: hold[i],
        obey: obey[i],
      }));
    };
    const ownAction = (path: number): Action => actionOfRule(outer[path][knot]);

    const inTheMoney = holders.filter((path) => outer[path][knot]);
    const trial = await valueActions(inTheMoney);
    const chosen = new Map(inTheMoney.map((path, i) => [path, chooseAction(trial[i], ownAction(path))]));
    const actionOf = (path: number): Action => chosen.get(path) ?? 'obey';
    const deviating = inTheMoney.filter((path) => actionOf(path) !== ownAction(path));
    (await valueActions(deviating)).forEach((values, i) => {
      const path = deviating[i];
      // A value is NaN if all its nested paths failed.
      gains[path] += values[actionOf(path)].value - values[ownAction(path)].value || 0;
    });
    holders = holders.filter((path) =>
      actionOf(path) === 'obey' ? !outer[path].slice(knot, nextKnot).some(ruleExercises) : actionOf(path) === 'hold',
    );
  }
  return gains;
}

/** Returns the gain of the improved rule as a fraction of that rule's price, if it is large and significant. */
async function findLargeLoss(
  sampler: RuleSampler,
  dateRules: readonly DateRule[],
  ensembleSize: number,
  { outerPaths, nestedPaths, significance }: typeof SECOND_LOOK,
): Promise<PointEstimate | undefined> {
  const halvings = sampler.spreadingHalvings + EXTRA_HALVINGS;
  const maxSteps = MAX_DRAWS_PER_OUTER_PATH * outerPaths * sampler.stepsPerPath;
  const { outer, drawn } = await sampler.sampleOuterPaths(outerPaths, maxSteps, halvings);
  // A path that is never in the money takes nothing and gains nothing.
  const overAllPaths = (values: readonly number[]): number[] => upTo(drawn).map((path) => values[path] ?? 0);
  const gains = overAllPaths(await improvementGains(sampler, dateRules, outer, nestedPaths));
  const payoffs = overAllPaths(outer.map((path) => path.find(ruleExercises)?.[SnapshotField.payoff] ?? 0));

  const loss = average(gains);
  const error = standardDeviation(gains) / Math.sqrt(drawn);
  const price = average(payoffs) + loss;
  const ensembleError = standardDeviation(payoffs) / Math.sqrt(ensembleSize);
  const isLarge = loss > Math.max(LARGE_LOSS * price, COVERED_ERRORS * ensembleError, significance * error);
  return isLarge ? { value: loss / price, error: error / price } : undefined;
}

/**
 * Returns a warning if the sampler's rule, which is `dateRules`, loses much against a better one. `ensembleSize` is the
 * number of independent paths that the run's accuracy corresponds to.
 */
export async function checkRule(
  sampler: RuleSampler,
  dateRules: readonly DateRule[],
  ensembleSize: number,
): Promise<string[]> {
  const { rule } = sampler;
  const dates = checkedKnots(rule).length;
  if (!dates) return [];
  const budget = FIRST_LOOK.shareOfLearning * pathsPerRegression(rule, ensembleSize) * (rule.knots.length - 1);
  const affordable = Math.floor(budget / (dates * FIRST_LOOK.nestedPaths));
  const outerPaths = clamp(affordable, FIRST_LOOK.minOuterPaths, SECOND_LOOK.outerPaths);
  const isSuspect = await findLargeLoss(sampler, dateRules, ensembleSize, { ...FIRST_LOOK, outerPaths });
  const loss = isSuspect && (await findLargeLoss(sampler, dateRules, ensembleSize, SECOND_LOOK));
  if (!loss) return [];
  const percent = (fraction: number): string => `${(100 * fraction).toFixed(1)}%`;
  return [
    `The rule that was learnt for ${rule.description} is poor, so its price is too low by at least ` +
      `${percent(loss.value)} ± ${percent(loss.error)}, which the stated errors do not include. ` +
      'The value of waiting is probably far from a cubic polynomial in the states. ' +
      'Add --upper-bound to see how high the price can be.',
  ];
}
