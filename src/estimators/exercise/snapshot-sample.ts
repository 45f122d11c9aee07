/**
 * Draws the sample of snapshots on which an exercise rule is learnt. A snapshot is the complete state of a path at one
 * of the rule's knots, which are the start and the exercise dates.
 */
import { clamp } from '../../util/numbers.js';
import { isInTheMoney, MAX_SNAPSHOT_NUMBERS, type PathSnapshots, type RuleSampler } from './rule-sampler.js';

/**
 * The number of in-the-money snapshots for each basis function: the target for one date, and the minimum that justifies
 * a separate band of payoffs. Both are heuristics that trade memory against the quality of the fit.
 */
export const SNAPSHOTS_PER_FUNCTION = { target: 128, minPerBand: 8 };
/** Snapshots that are out of the money only serve to fit the hedge, so their target is this fraction of the others'. */
const OUT_OF_MONEY_FRACTION = 1 / 4;
/**
 * If paths are rarely in the money, the search for snapshots ends at this multiple of the target, or this many steps.
 */
const SEARCH_LIMIT = { pathsPerSnapshot: 64, steps: 4e6 };
/**
 * The sample's paths take at least this many steps to the first date. After n steps a path has only n increments of
 * each noise, so its variables may fill less space than those of the ensemble, where the rule must also hold. With the
 * trapezoidal rule, the integral of a Wiener process has the fraction 1 - 1/n² of its variance given the end point. That
 * is none for one step, and 98% for eight.
 */
const MIN_STEPS_TO_FIRST_DATE = 8;

/** The snapshots that regressions start from. */
export interface SnapshotSample {
  /** For each knot but the last, the snapshots of each sampler. Those in the same position share their noise. */
  readonly byKnot: readonly (readonly Float64Array[])[][];
  /** An upper limit for the number of snapshots of one sampler at one knot. */
  readonly capacity: number;
}

/** Returns how often the sampler's steps are halved for the paths that give the snapshots. */
export function snapshotHalvings(sampler: RuleSampler): number {
  return Math.max(Math.ceil(Math.log2(MIN_STEPS_TO_FIRST_DATE / sampler.stepsToFirstDate)), 0);
}

/** Yields the same paths from each of several samplers. */
async function* pathsInStep(
  samplers: readonly RuleSampler[],
  maxPaths: number,
  maxChunkPaths: number,
): AsyncGenerator<PathSnapshots[]> {
  const halvings = snapshotHalvings(samplers[0]);
  const sources = samplers.map((sampler) => sampler.samplePaths(maxPaths, maxChunkPaths, halvings));
  while (true) {
    const paths: PathSnapshots[] = [];
    for (const source of sources) {
      const next = await source.next();
      if (next.done) return;
      paths.push(next.value);
    }
    yield paths;
  }
}

/**
 * Samples snapshots at each knot, of which most are in the money. The first sampler decides which paths to keep. Any
 * others are of the same model with other parameters, and give their snapshots of those same paths.
 */
export async function sampleSnapshots(samplers: readonly RuleSampler[]): Promise<SnapshotSample> {
  const [{ rule, snapshotSize, stepsPerPath }] = samplers;
  const affordable = MAX_SNAPSHOT_NUMBERS / (snapshotSize * rule.knots.length * (1 + OUT_OF_MONEY_FRACTION));
  const wanted = SNAPSHOTS_PER_FUNCTION.target * rule.basis.powers.length;
  const target = Math.floor(clamp(affordable, SNAPSHOTS_PER_FUNCTION.minPerBand, wanted));
  const affordablePaths = Math.ceil(SEARCH_LIMIT.steps / (stepsPerPath * 2 ** snapshotHalvings(samplers[0])));
  const maxPaths = clamp(affordablePaths, target, SEARCH_LIMIT.pathsPerSnapshot * target);

  const kept = rule.knots.slice(1).map(() => ({ outOfMoney: [] as Float64Array[][], inMoney: [] as Float64Array[][] }));
  let pathCount = 0;
  let inMoneyCount = 0;
  for await (const paths of pathsInStep(samplers, maxPaths, target)) {
    for (const [knot, { inMoney, outOfMoney }] of kept.entries()) {
      if (inMoney.length >= target) continue;
      const snapshots = paths.map((snapshotAt) => snapshotAt(knot));
      if (!snapshots.every((snapshot) => snapshot !== undefined)) continue;
      if (isInTheMoney(snapshots[0])) {
        inMoney.push(snapshots);
        inMoneyCount++;
      } else if (outOfMoney.length < OUT_OF_MONEY_FRACTION * target) {
        outOfMoney.push(snapshots);
      }
    }
    pathCount++;
    // The search may end once the knots have half of their target on average.
    if (pathCount >= target && 2 * inMoneyCount >= target * kept.length) break;
  }
  return {
    byKnot: kept.map(({ inMoney, outOfMoney }) =>
      samplers.map((_, i) => [...outOfMoney, ...inMoney].map((snapshots) => snapshots[i])),
    ),
    capacity: Math.ceil(target * (1 + OUT_OF_MONEY_FRACTION)),
  };
}
