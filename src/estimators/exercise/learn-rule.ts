/**
 * Learns an exercise rule by least-squares Monte Carlo (Longstaff and Schwartz, 2001). It works backwards from the last
 * date. At each date it regresses the gain from waiting, under the rule of the later dates, on the basis functions.
 *
 * A back end only simulates the paths, once for all dates. The regressions run on the host in f64, so none of them
 * waits for a GPU. The paths come in batches of a bounded size (see `sample-histories.ts`). Each batch is taken through
 * all the dates, where its normal equations are added to those of the earlier batches. Those batches followed a less
 * accurate rule at the later dates, but the value that a rule loses is of second order in its error.
 *
 * The first regression at a date starts from the coefficients of the following date, and each fits a correction.
 * `rule-draft.ts` makes the corrections.
 *
 * The rule's knots are the start and the exercise dates. At each knot, the paths are divided into regions by their
 * payoff: one region for those out of the money, and `BANDS` bands of positive payoffs. Each region has a polynomial
 * for the premium, which is the value of waiting minus the payoff. It also has polynomials for the holdings of a hedge
 * in the noises, which serves only to reduce the variance of the regression.
 */
import { HistoryField } from '../../compile/exercise/auxiliary-programs.js';
import { BANDS, flattenDateRule, type DateRule, type ExerciseRule } from '../../compile/exercise/rule.js';
import { GROUP } from '../../statistics/sums.js';
import { forEachYielding } from '../../util/clock.js';
import { roundUpToMultiple, upTo } from '../../util/numbers.js';
import type { HistoryBatch } from './history-batch.js';
import { placeRegions, POINTS_PER_FUNCTION, regionOf, shiftRegions } from './regions.js';
import { RuleDraft } from './rule-draft.js';
import type { RuleSampler } from './rule-sampler.js';
import { sampleHistories } from './sample-histories.js';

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

/** Calls `visit` for each batch of the samplers' histories, at each knot from the last but one back to the start. */
async function inductBackwards(
  samplers: readonly RuleSampler[],
  ensembleSize: number,
  visit: (batches: readonly HistoryBatch[], knot: number) => void,
): Promise<void> {
  const [{ rule, signal }] = samplers;
  const knots = upTo(rule.knots.length - 1).reverse();
  await sampleHistories(samplers, pathsPerRegression(rule, ensembleSize), (batches) =>
    forEachYielding(knots, (knot) => visit(batches, knot), signal),
  );
}

/**
 * Returns the points that place the regions at a knot, for each batch. A point is one path's history at the knot, and
 * those in the same position belong to the same path.
 */
function samplePoints({ basis }: ExerciseRule, batches: readonly HistoryBatch[], knot: number): Float64Array[][] {
  const inMoney = POINTS_PER_FUNCTION.used * basis.powers.length;
  const pointsByPath = batches[0]
    .pathsAt(knot, inMoney, inMoney / BANDS)
    .map((path) => batches.map((batch) => batch.pointAt(knot, path)))
    .filter((points) => points.every((point) => point !== undefined));
  return batches.map((_, i) => pointsByPath.map((points) => points[i]));
}

/** Returns true if there are points at the start and they are all the same, which means that it is not random. */
const isSinglePoint = (starts: readonly Float64Array[]): boolean =>
  starts.length > 0 && starts.every((point) => point.every((x, i) => x === starts[0][i]));

/**
 * Learns the sampler's rule, accurately enough for an ensemble of `ensembleSize` independent paths. Returns the rule at
 * each of its knots.
 */
export async function learnRule(sampler: RuleSampler, ensembleSize: number): Promise<DateRule[]> {
  const { rule } = sampler;
  const { knots, lastDateRule } = rule;
  const draft = new RuleDraft(rule);
  const { dateRules } = draft;
  if (knots.length < 2) return dateRules;

  // The first guess, for the last date but one, is that waiting is worth as much as exercising.
  const indifferent: DateRule = {
    ...lastDateRule,
    regions: lastDateRule.regions.map((region) => ({ ...region, premium: region.premium.map(() => 0) })),
  };
  let starts: Float64Array[] = [];
  await inductBackwards([sampler], ensembleSize, (batches, knot) => {
    const firstGuess = (): DateRule => {
      const [points] = samplePoints(rule, batches, knot);
      // The points are copied, because the next batch takes their place.
      if (knot === 0) starts = points.map((point) => point.slice());
      return placeRegions(knot === knots.length - 2 ? indifferent : dateRules[knot + 1], points);
    };
    draft.regress(batches[0], knot, firstGuess, MAX_ITERATIONS);
  });

  // A start that is not random has one decision. A bump may move its payoff into another region, which must agree.
  if (isSinglePoint(starts)) {
    const { edges, regions } = dateRules[0];
    const fitted = regions[regionOf(edges, starts[0][HistoryField.payoff])];
    dateRules[0] = { edges, regions: regions.map(() => fitted) };
  }
  return dateRules;
}

/**
 * Learns a rule again for other values of the parameters, and returns the numbers for the data block of each of
 * `others`. `dateRules` is the rule that was learnt with `original`.
 *
 * All the new rules come from the same noise, the same guess and the same number of regressions, so their sampling
 * errors nearly cancel in a difference.
 */
export async function relearnRule(
  dateRules: readonly DateRule[],
  original: RuleSampler,
  others: readonly RuleSampler[],
  ensembleSize: number,
): Promise<number[][]> {
  const { rule } = original;
  const drafts = others.map((sampler) => new RuleDraft(sampler.rule));
  let keepsStart: boolean | undefined;
  await inductBackwards([original, ...others], ensembleSize, (batches, knot) => {
    // The decision at a start that is not random stays as it is. A derivative belongs to one side of the value at which
    // that decision changes, since the price has a kink there.
    if (knot === 0) {
      keepsStart ??= !rule.startsOnDate || isSinglePoint(samplePoints(rule, [batches[0]], 0)[0]);
      if (keepsStart) return;
    }
    drafts.forEach((draft, i) => {
      const firstGuess = (): DateRule => {
        const [before, ...after] = samplePoints(rule, batches, knot);
        return shiftRegions(dateRules[knot], before, after[i]);
      };
      draft.regress(batches[i + 1], knot, firstGuess, 1);
    });
  });
  return drafts.map((draft) => draft.dateRules.flatMap(flattenDateRule));
}
