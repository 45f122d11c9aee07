/**
 * Learns an exercise rule by least-squares Monte Carlo (Longstaff and Schwartz, 2001). It works backwards from the last
 * date. At each date it regresses the gain from waiting, under the rule of the later dates, on the basis functions.
 *
 * No array of paths is stored. For each date there is only a small sample of snapshots (complete states of paths at
 * that date), and many fresh paths continue from those.
 *
 * Each regression starts from the coefficients of the following date, and fits a correction to them. Rounding in the
 * sums therefore only slows the correction. `fit-region.ts` solves the regression.
 *
 * The rule's knots are the start and the exercise dates. At each knot, the paths are divided into regions by their
 * payoff: one region for those out of the money, and `BANDS` bands of positive payoffs. Each region has a polynomial
 * for the premium, which is the value of waiting minus the payoff. It also has polynomials for the holdings of a hedge
 * in the noises, which serves only to reduce the variance of the regression.
 */
import { SnapshotField } from '../../compile/exercise/auxiliary-programs.js';
import { flattenDateRule, type DateRule, type ExerciseRule } from '../../compile/exercise/rule.js';
import { normalEquationsOf } from '../../statistics/regression.js';
import { GROUP } from '../../statistics/sums.js';
import { roundUpToMultiple, total } from '../../util/numbers.js';
import { fitRegion } from './fit-region.js';
import { placeRegions, regionOf, shiftRegions } from './regions.js';
import type { RuleSampler } from './rule-sampler.js';
import { sampleSnapshots } from './snapshot-sample.js';

/**
 * The regressions of all dates together use this many paths times sqrt(ensemble size), for a basis of four functions.
 * The value that a rule loses falls as 1 / (regression paths), and the standard error as 1 / sqrt(ensemble size), so
 * the loss stays the same small fraction of the standard error. The factor is a heuristic,
 * which trades the time spent learning against that loss.
 */
const PATHS_PER_SQRT_ENSEMBLE = 200;
/** The limit on the number of regressions at one date. */
const MAX_ITERATIONS = 3;

/** Returns the number of paths in one regression, for an ensemble of `ensembleSize` independent paths. */
export function pathsPerRegression({ knots, basis }: ExerciseRule, ensembleSize: number): number {
  const totalPaths = PATHS_PER_SQRT_ENSEMBLE * Math.sqrt((ensembleSize * basis.powers.length) / 4);
  return roundUpToMultiple(totalPaths / knots.length, GROUP);
}

/** A rule that is being learnt, from the last date backwards. */
class RuleDraft {
  /** The numbers for the rule's data block. */
  readonly numbers: number[];

  /** `capacity` is an upper limit for the number of snapshots at one knot. */
  constructor(
    private readonly sampler: RuleSampler,
    private readonly capacity: number,
    private readonly ensembleSize: number,
  ) {
    this.numbers = sampler.rule.defaultNumbers();
  }

  store(knot: number, dateRule: DateRule): void {
    const start = knot * this.sampler.rule.numbersPerDate;
    for (const [i, x] of flattenDateRule(dateRule).entries()) this.numbers[start + i] = x;
  }

  /**
   * Corrects a guess of the rule at one knot by a regression on paths from `snapshots`, and stores the result.
   *
   * If the correction explains most of the residuals, the guess was poor, and its error was the main source of noise.
   * Another regression, from the corrected coefficients, is then more accurate.
   */
  async regress(
    knot: number,
    guess: DateRule,
    snapshots: readonly Float64Array[],
  ): Promise<{ dateRule: DateRule; wasGuessPoor: boolean }> {
    const { rule } = this.sampler;
    this.store(knot, guess);
    if (!snapshots.length) return { dateRule: guess, wasGuessPoor: false };

    const paths = pathsPerRegression(rule, this.ensembleSize);
    const sums = await this.sampler.regressionSums(this.numbers, snapshots, this.capacity, paths);
    const interval = rule.knots[knot + 1] - rule.knots[knot];
    const equations = guess.regions.map((_, i) => normalEquationsOf(rule.basis, sums, i));
    const fits = guess.regions.map((region, i) => fitRegion(rule.basis, region, equations[i], interval));
    const dateRule = { ...guess, regions: fits.map(({ region }) => region) };
    this.store(knot, dateRule);
    const explained = total(fits.map((fit) => fit.explained));
    return { dateRule, wasGuessPoor: 2 * explained > total(equations.map(({ squaredResiduals }) => squaredResiduals)) };
  }
}

/** Returns true if there are snapshots and the rule cannot tell them apart, as at a start that is not random. */
function isSinglePoint({ variables }: ExerciseRule, [first, ...others]: readonly Float64Array[]): boolean {
  const inputsOf = (snapshot: Float64Array): Float64Array =>
    snapshot.subarray(SnapshotField.payoff, SnapshotField.variables + variables.length);
  if (!first) return false;
  const inputs = inputsOf(first);
  return others.every((snapshot) => inputsOf(snapshot).every((x, i) => x === inputs[i]));
}

/**
 * Learns the sampler's rule, accurately enough for an ensemble of `ensembleSize` independent paths. Returns the rule at
 * each of its knots.
 */
export async function learnRule(sampler: RuleSampler, ensembleSize: number): Promise<DateRule[]> {
  const { knots, lastDateRule } = sampler.rule;
  const dateRules = knots.map(() => lastDateRule);
  if (knots.length < 2) return dateRules;
  const { byKnot, capacity } = await sampleSnapshots([sampler]);
  const draft = new RuleDraft(sampler, capacity, ensembleSize);

  // The first guess, for the last date but one, is that waiting is worth as much as exercising.
  let dateRule: DateRule = {
    ...lastDateRule,
    regions: lastDateRule.regions.map((region) => ({ ...region, premium: region.premium.map(() => 0) })),
  };
  for (let knot = knots.length - 2; knot >= 0; knot--) {
    const [snapshots] = byKnot[knot];
    dateRule = placeRegions(dateRule, snapshots);
    let wasGuessPoor = true;
    for (let iteration = 0; iteration < MAX_ITERATIONS && wasGuessPoor; iteration++)
      ({ dateRule, wasGuessPoor } = await draft.regress(knot, dateRule, snapshots));
    dateRules[knot] = dateRule;
  }

  // A start that is not random has one decision. A bump may move its payoff into another region, which must agree.
  const [starts] = byKnot[0];
  if (isSinglePoint(sampler.rule, starts)) {
    const fitted = dateRule.regions[regionOf(dateRule.edges, starts[0])];
    dateRules[0] = { ...dateRule, regions: dateRule.regions.map(() => fitted) };
  }
  return dateRules;
}

/**
 * Learns a rule again for other values of the parameters, and returns the numbers for the data block of each of
 * `others`. `dateRules` is the rule that was learnt with `original`.
 *
 * The samplers must start at the same path index. All the new rules then come from the same noise, the same guess and
 * the same number of regressions, so their sampling errors nearly cancel in a difference.
 */
export async function relearnRule(
  dateRules: readonly DateRule[],
  original: RuleSampler,
  others: readonly RuleSampler[],
  ensembleSize: number,
): Promise<number[][]> {
  const { byKnot, capacity } = await sampleSnapshots([original, ...others]);
  const drafts = others.map((sampler) => new RuleDraft(sampler, capacity, ensembleSize));
  for (let knot = byKnot.length - 1; knot >= 0; knot--) {
    const [before, ...after] = byKnot[knot];
    // The decision at a start that is not random stays as it is. A derivative belongs to one side of the value at which
    // that decision changes, since the price has a kink there.
    if (knot === 0 && (!original.rule.startsOnDate || isSinglePoint(original.rule, before))) break;
    for (const [i, draft] of drafts.entries())
      await draft.regress(knot, shiftRegions(dateRules[knot], before, after[i]), after[i]);
  }
  return drafts.map(({ numbers }) => numbers);
}
