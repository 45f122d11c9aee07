/**
 * Learns an exercise rule by least-squares Monte Carlo (Longstaff and Schwartz, 2001). It works backwards from the last
 * date. At each date it regresses the gain from waiting, under the rule of the later dates, on the basis functions.
 *
 * No array of paths is stored. For each date there is only a small sample of snapshots (complete states of paths at
 * that date), and many fresh paths continue from those.
 *
 * Each regression starts from the coefficients of the following date, and fits a correction to them. Rounding in the
 * sums therefore only slows the correction, and a coefficient that the sample cannot determine keeps its value.
 *
 * The rule's knots are the start and the exercise dates. At each knot, the paths are divided into regions by their
 * payoff: one region for those out of the money, and `BANDS` bands of positive payoffs. Each region has a polynomial
 * for the premium, which is the value of waiting minus the payoff. It also has polynomials for the holdings of a hedge
 * in the noises, which serves only to reduce the variance of the regression.
 */
import { CholeskyDecomposition, Matrix } from 'ml-matrix';
import { SnapshotField } from '../../compile/exercise/auxiliary-programs.js';
import { BANDS, flattenDateRule, type Region, type DateRule } from '../../compile/exercise/rule.js';
import { normalEquationsOf, type NormalEquations } from '../../statistics/regression.js';
import { GROUP } from '../../statistics/sums.js';
import { average, clamp, standardDeviation, roundUpToMultiple, total } from '../../util/numbers.js';
import { isInTheMoney, MAX_SNAPSHOT_NUMBERS, type RuleSampler } from './rule-sampler.js';

/**
 * The number of in-the-money snapshots for each basis function: the target for one date, and the minimum that justifies
 * a separate band of payoffs. Both are heuristics that trade memory against the quality of the fit.
 */
const SNAPSHOTS_PER_FUNCTION = { target: 128, minPerBand: 8 };
/** Snapshots that are out of the money only serve to fit the hedge, so their target is this fraction of the others'. */
const OUT_OF_MONEY_FRACTION = 1 / 4;
/**
 * If paths are rarely in the money, the search for snapshots ends at this multiple of the target, or this many steps.
 */
const SEARCH_LIMIT = { pathsPerSnapshot: 64, steps: 4e6 };
/**
 * The regressions of all dates together use this many paths times sqrt(ensemble size), for a basis of four functions.
 * The value that a rule loses falls as 1 / (regression paths), and the standard error as 1 / sqrt(ensemble size), so
 * the loss stays the same small fraction of the standard error. The factor is a heuristic,
 * which trades the time spent learning against that loss.
 */
const PATHS_PER_SQRT_ENSEMBLE = 200;
/**
 * The ridge penalty, as a fraction of the trace of the Gram matrix. It is above the rounding error of f32 sums, and
 * below anything that a sample of snapshots can determine.
 */
const RIDGE = 1e-5;
/** A variable whose standard deviation is below this fraction of its mean varies only by rounding, and is ignored. */
const MIN_RELATIVE_SPREAD = 1e-5;
/** The limit on the number of regressions at one date. */
const MAX_ITERATIONS = 3;

/** For each knot but the last, returns up to `target` snapshots that are in the money, and fewer that are not. */
async function sampleSnapshots(sampler: RuleSampler, target: number): Promise<Float64Array[][]> {
  const samples = sampler.rule.knots
    .slice(1)
    .map(() => ({ outOfMoney: [] as Float64Array[], inMoney: [] as Float64Array[] }));
  const affordablePaths = Math.ceil(SEARCH_LIMIT.steps / sampler.stepsPerPath);
  const maxPaths = clamp(affordablePaths, target, SEARCH_LIMIT.pathsPerSnapshot * target);
  let paths = 0;
  let inMoneyCount = 0;
  for await (const snapshotAt of sampler.samplePaths(maxPaths, target)) {
    for (const [knot, { inMoney, outOfMoney }] of samples.entries()) {
      if (inMoney.length >= target) continue;
      const snapshot = snapshotAt(knot);
      if (!snapshot) continue;
      if (isInTheMoney(snapshot)) {
        inMoney.push(snapshot);
        inMoneyCount++;
      } else if (outOfMoney.length < OUT_OF_MONEY_FRACTION * target) {
        outOfMoney.push(snapshot);
      }
    }
    paths++;
    // The search may end once the knots have half of their target on average.
    if (paths >= target && 2 * inMoneyCount >= target * samples.length) break;
  }
  return samples.map(({ inMoney, outOfMoney }) => [...outOfMoney, ...inMoney]);
}

/**
 * Returns the edges that divide the sorted positive `payoffs` into `bands` bands of about equal counts. If there are
 * fewer bands than `BANDS`, the first edges are 0, which leaves the first bands empty.
 */
function bandEdges(payoffs: Float64Array, bands: number): number[] {
  const edges: number[] = [];
  for (let edge = 1; edge < BANDS; edge++) {
    const countBelow = Math.floor((payoffs.length * (edge - BANDS + bands)) / bands);
    if (countBelow <= 0) {
      edges.push(0);
      continue;
    }
    // An edge lies halfway between two different payoffs, so that rounding to f32 cannot move either across it.
    const below = payoffs[countBelow - 1];
    const above = payoffs.find((payoff) => payoff > below) ?? 2 * below;
    edges.push(Math.fround((below + above) / 2));
  }
  return edges;
}

/** Returns the region with centres and scales that standardise its variables over `snapshots`. */
function standardiseRegion(region: Region, snapshots: readonly Float64Array[]): Region {
  if (!snapshots.length) return region;
  const columns = region.centres.map((_, i) => snapshots.map((snapshot) => snapshot[SnapshotField.variables + i]));
  const centres = columns.map((values) => Math.fround(average(values)));
  const scales = columns.map((values, i) => {
    const spread = standardDeviation(values);
    return spread > MIN_RELATIVE_SPREAD * Math.abs(centres[i]) ? Math.fround(1 / spread) : 0;
  });
  return { ...region, centres, scales };
}

/** Returns the first guess at a date: the next date's coefficients, with bands and scales that suit `snapshots`. */
function initialGuess(nextDate: DateRule, snapshots: readonly Float64Array[]): DateRule {
  const payoffOf = (snapshot: Float64Array): number => snapshot[SnapshotField.payoff];
  const payoffs = Float64Array.from(snapshots.filter(isInTheMoney), payoffOf).sort();
  const functionCount = nextDate.regions[0].premium.length;
  const bands = clamp(Math.floor(payoffs.length / (SNAPSHOTS_PER_FUNCTION.minPerBand * functionCount)), 1, BANDS);
  const edges = payoffs.length ? bandEdges(payoffs, bands) : nextDate.edges;

  const snapshotsByRegion = nextDate.regions.map((): Float64Array[] => []);
  for (const snapshot of snapshots) {
    const region = [0, ...edges].filter((edge) => edge < payoffOf(snapshot)).length;
    snapshotsByRegion[region].push(snapshot);
  }
  return { edges, regions: nextDate.regions.map((region, i) => standardiseRegion(region, snapshotsByRegion[i])) };
}

/** Solves (G + ridge) x = `rightHandSide`, where G is the leading block of `gram` that has the matching size. */
function solveWithRidge(gram: readonly number[][], rightHandSide: number[]): number[] {
  const size = rightHandSide.length;
  const matrix = new Matrix(gram.slice(0, size).map((row) => row.slice(0, size)));
  const cholesky = new CholeskyDecomposition(matrix.add(Matrix.eye(size).mul(RIDGE * matrix.trace())));
  return cholesky.solve(Matrix.columnVector(rightHandSide)).to1DArray();
}

/**
 * Corrects a region's coefficients by solving its normal equations. `interval` is the time to the next date. Also
 * returns the part of the sum of squared residuals that the correction explains.
 */
function correctRegion(
  region: Region,
  { gram, rightHandSides }: NormalEquations<number>,
  interval: number,
): { region: Region; explained: number } {
  const paths = gram[0][0];
  if (!paths) return { region, explained: 0 };
  // Each noise's increment has the variance `interval`, and is independent of the snapshot and of the other noises. The
  // regression therefore splits into one for the premium and one for each holding, which share the Gram matrix.
  const corrections = rightHandSides.map((sums, i) =>
    solveWithRidge(gram, i === 0 ? sums : sums.map((sum) => sum / interval)),
  );
  if (!corrections.flat().every(Number.isFinite)) return { region, explained: 0 };

  const [premium, ...holdings] = [region.premium, ...region.holdings].map((coefficients, i) =>
    coefficients.map((coefficient, k) => Math.fround(coefficient + corrections[i][k])),
  );
  const explained = total(corrections.flatMap((correction, i) => correction.map((x, k) => x * rightHandSides[i][k])));
  return { region: { ...region, premium, holdings }, explained };
}

/**
 * Learns the sampler's rule, accurately enough for an ensemble of `ensembleSize` independent paths. Returns the numbers
 * for the rule's data block.
 */
export async function learnRule(sampler: RuleSampler, ensembleSize: number): Promise<number[]> {
  const { rule } = sampler;
  const { knots, basis } = rule;
  const numbers = rule.defaultNumbers();
  if (knots.length < 2) return numbers;
  const storeDateRule = (knot: number, dateRule: DateRule): void => {
    for (const [i, x] of flattenDateRule(dateRule).entries()) numbers[knot * rule.numbersPerDate + i] = x;
  };

  const functionCount = basis.powers.length;
  const affordable = MAX_SNAPSHOT_NUMBERS / (sampler.snapshotSize * knots.length * (1 + OUT_OF_MONEY_FRACTION));
  const { minPerBand, target } = SNAPSHOTS_PER_FUNCTION;
  const snapshotTarget = Math.floor(clamp(affordable, minPerBand, target * functionCount));
  const capacity = Math.ceil(snapshotTarget * (1 + OUT_OF_MONEY_FRACTION));
  const remainingSamples = await sampleSnapshots(sampler, snapshotTarget);
  const totalPaths = PATHS_PER_SQRT_ENSEMBLE * Math.sqrt((ensembleSize * functionCount) / 4);
  const pathsPerRegression = roundUpToMultiple(totalPaths / knots.length, GROUP);

  // The first guess, for the last date but one, is that waiting is worth as much as exercising.
  let dateRule: DateRule = {
    ...rule.lastDateRule,
    regions: rule.lastDateRule.regions.map((region) => ({ ...region, premium: region.premium.map(() => 0) })),
  };
  for (let knot = knots.length - 2; knot >= 0; knot--) {
    const snapshots = remainingSamples.pop() as Float64Array[];
    const interval = knots[knot + 1] - knots[knot];
    dateRule = initialGuess(dateRule, snapshots);
    storeDateRule(knot, dateRule);
    if (!snapshots.length) continue;
    for (let iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
      const sums = await sampler.regressionSums(numbers, snapshots, capacity, pathsPerRegression);
      const equations = dateRule.regions.map((_, i) => normalEquationsOf(basis, sums, i));
      const corrected = dateRule.regions.map((region, i) => correctRegion(region, equations[i], interval));
      dateRule = { ...dateRule, regions: corrected.map(({ region }) => region) };
      storeDateRule(knot, dateRule);
      // If the correction explains most of the residuals, the error of the guess was the main source of noise. Another
      // regression, from the corrected coefficients, is then more accurate.
      const explained = total(corrected.map((result) => result.explained));
      const wasGuessPoor = 2 * explained > total(equations.map(({ squaredResiduals }) => squaredResiduals));
      if (!wasGuessPoor) break;
    }
  }
  return numbers;
}
