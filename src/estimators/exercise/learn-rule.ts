/**
 * Learns a rule from the last date to the first, by regressing what paths gain under the rule of the later dates
 * (Longstaff and Schwartz, 2001). No path is kept: for each date, fresh ones go on from a small sample of situations.
 *
 * The later date's coefficients are the guess that each regression corrects. So rounding in the sums only slows that
 * correction, and what the sample cannot determine stays as it was.
 */
import { CholeskyDecomposition, Matrix } from 'ml-matrix';
import { SnapshotField } from '../../compile/exercise/auxiliary-programs.js';
import { BANDS, flattenDateRule, type Region, type DateRule } from '../../compile/exercise/rule.js';
import { normalEquationsOf, type NormalEquations } from '../../statistics/regression.js';
import { GROUP } from '../../statistics/sums.js';
import { average, clamp, standardDeviation, roundUpToMultiple, total } from '../../util/numbers.js';
import { MAX_SNAPSHOT_NUMBERS, type RuleSampler } from './rule-sampler.js';

/** Situations in the money for each function of the basis: at a date, and the fewest that make a band. */
const SITUATIONS = { wanted: 128, fewest: 8 };
/** Those out of the money only shape the hedge, so there are fewer. */
const OUT_SHARE = 1 / 4;
/** The search for situations that are seldom in the money ends after this many times the paths, or this many steps. */
const SEARCH = { times: 64, steps: 4e6 };
/**
 * The paths of all dates, over the root of the ensemble's. What a rule loses falls with their number, and the standard
 * error with that root, so the loss stays the same small share of it. See docs/pricing.md for what was measured.
 */
const PATHS_PER_ROOT = 200;
/** Of the sums' scale. It is above the rounding of f32, and below what a sample of situations can determine. */
const RIDGE = 1e-5;
const MOST_ROUNDS = 3;

const isInTheMoney = (situation: Float64Array): boolean => situation[SnapshotField.payoff] > 0;

/** For each knot but the last, up to `wanted` situations in the money, and some others. */
async function sampleSituations(prober: RuleSampler, wanted: number): Promise<Float64Array[][]> {
  const kept = prober.rule.knots.slice(1).map(() => ({ out: [] as Float64Array[], in: [] as Float64Array[] }));
  const most = clamp(Math.ceil(SEARCH.steps / prober.steps), wanted, SEARCH.times * wanted);
  let [paths, found] = [0, 0];
  for await (const course of prober.courses(most, wanted)) {
    for (const [knot, own] of kept.entries()) {
      const situation = own.in.length < wanted && course(knot);
      if (!situation) continue;
      if (isInTheMoney(situation)) found += Math.sign(own.in.push(situation));
      else if (own.out.length < OUT_SHARE * wanted) own.out.push(situation);
    }
    if (++paths >= wanted && 2 * found >= wanted * kept.length) break;
  }
  return kept.map((own) => [...own.out, ...own.in]);
}

/** The later stage's coefficients, in bands and units that suit `situations`. */
function guess(later: DateRule, situations: readonly Float64Array[]): DateRule {
  const payoffs = Float64Array.from(situations.filter(isInTheMoney), (own) => own[SnapshotField.payoff]).sort();
  const functions = later.regions[0].premium.length;
  const bands = clamp(Math.floor(payoffs.length / (SITUATIONS.fewest * functions)), 1, BANDS);
  // Bands that are not needed are the first ones, and empty. An edge lies clear of equal payoffs, which f32 may round.
  const edges = later.edges.map((edge, i) => {
    const below = Math.floor((payoffs.length * (i + 1 - BANDS + bands)) / bands);
    const above = payoffs.find((payoff) => payoff > payoffs[below - 1]);
    return payoffs.length ? Math.fround((payoffs[below - 1] + (above ?? 2 * payoffs[below - 1])) / 2) || 0 : edge;
  });
  const members = later.regions.map((): Float64Array[] => []);
  for (const own of situations)
    members[[0, ...edges].filter((edge) => edge < own[SnapshotField.payoff]).length].push(own);
  const fitted = later.regions.map((region, r): Region => {
    if (!members[r].length) return region;
    const columns = region.centres.map((_, v) => members[r].map((own) => own[SnapshotField.variables + v]));
    const centres = columns.map((values) => Math.fround(average(values)));
    // A spread that is lost in rounding is none.
    const scales = columns.map(standardDeviation).map((size, v) => (size > 1e-5 * Math.abs(centres[v]) ? 1 / size : 0));
    return { ...region, centres, scales: scales.map(Math.fround) };
  });
  return { edges, regions: fitted };
}

/** The region with its coefficients corrected, and how much of the squared residuals that explains. */
function correct(
  region: Region,
  { gram, rightHandSides: sides }: NormalEquations<number>,
  interval: number,
): [Region, number] {
  const paths = gram[0][0];
  if (!paths) return [region, 0];
  // A noise's move has the variance `interval`, and is independent of the situation and of the other noises.
  const changes = sides.map((side, i) => {
    const matrix = new Matrix(gram.slice(0, side.length).map((row) => row.slice(0, side.length)));
    const cholesky = new CholeskyDecomposition(matrix.add(Matrix.eye(side.length).mul(RIDGE * matrix.trace())));
    return cholesky.solve(Matrix.columnVector(side.map((sum) => (i ? sum / interval : sum)))).to1DArray();
  });
  if (!changes.flat().every(Number.isFinite)) return [region, 0];
  const [premium, ...holdings] = [region.premium, ...region.holdings].map((own, i) =>
    own.map((coefficient, k) => Math.fround(coefficient + changes[i][k])),
  );
  const explained = total(changes.flatMap((own, i) => own.map((change, k) => change * sides[i][k])));
  return [{ ...region, premium, holdings }, explained];
}

/** The numbers of the rule, good enough for an ensemble of `ensemble` paths. */
export async function learnRule(prober: RuleSampler, ensemble: number): Promise<number[]> {
  const { rule } = prober;
  const { knots, basis } = rule;
  const numbers = rule.defaultNumbers();
  if (knots.length < 2) return numbers;
  const functions = basis.powers.length;
  const size = prober.situationSize * knots.length * (1 + OUT_SHARE);
  const wanted = Math.floor(clamp(MAX_SNAPSHOT_NUMBERS / size, SITUATIONS.fewest, SITUATIONS.wanted * functions));
  const room = Math.ceil(wanted * (1 + OUT_SHARE));
  const sample = await sampleSituations(prober, wanted);
  const paths = roundUpToMultiple((PATHS_PER_ROOT * Math.sqrt((ensemble * functions) / 4)) / knots.length, GROUP);

  let stage: DateRule = {
    ...rule.lastDateRule,
    regions: rule.lastDateRule.regions.map((own) => ({ ...own, premium: own.premium.map(() => 0) })),
  };
  for (let knot = knots.length - 2; knot >= 0; knot--) {
    const situations = sample.pop() as Float64Array[];
    const write = (): void => flattenDateRule(stage).forEach((x, i) => (numbers[knot * rule.numbersPerDate + i] = x));
    stage = guess(stage, situations);
    for (let round = 0, isRough = situations.length > 0; round < MOST_ROUNDS && isRough; round++) {
      write();
      const sums = await prober.regress(numbers, situations, room, paths);
      const normals = stage.regions.map((_, r) => normalEquationsOf(basis, sums, r));
      const found = stage.regions.map((own, r) => correct(own, normals[r], knots[knot + 1] - knots[knot]));
      stage = { ...stage, regions: found.map(([region]) => region) };
      // The guess's error was then most of the noise, and another round has less.
      isRough =
        2 * total(found.map(([, explained]) => explained)) >
        total(normals.map(({ squaredResiduals: squares }) => squares));
    }
    write();
  }
  return numbers;
}
