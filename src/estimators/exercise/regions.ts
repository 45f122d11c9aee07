/**
 * Places the regions of an exercise rule at one date, from a sample of snapshots (complete states of paths). There is
 * one region for the paths that are out of the money, and there are `BANDS` bands of positive payoffs. Each region
 * standardises the rule's variables with its own centres and scales.
 */
import { SnapshotField } from '../../compile/exercise/auxiliary-programs.js';
import { BANDS, type DateRule, type Region } from '../../compile/exercise/rule.js';
import { average, clamp, standardDeviation } from '../../util/numbers.js';
import { isInTheMoney, payoffOf } from './rule-sampler.js';
import { SNAPSHOTS_PER_FUNCTION } from './snapshot-sample.js';

/** A variable whose standard deviation is below this fraction of its mean varies only by rounding, and is ignored. */
const MIN_RELATIVE_SPREAD = 1e-5;

/** Returns the index of the region that a snapshot lies in. */
export const regionOf = (edges: readonly number[], snapshot: Float64Array): number =>
  [0, ...edges].filter((edge) => edge < payoffOf(snapshot)).length;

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
export function placeRegions(nextDate: DateRule, snapshots: readonly Float64Array[]): DateRule {
  const payoffs = Float64Array.from(snapshots.filter(isInTheMoney), payoffOf).sort();
  const functionCount = nextDate.regions[0].premium.length;
  const bands = clamp(Math.floor(payoffs.length / (SNAPSHOTS_PER_FUNCTION.minPerBand * functionCount)), 1, BANDS);
  const edges = payoffs.length ? bandEdges(payoffs, bands) : nextDate.edges;

  const snapshotsByRegion = nextDate.regions.map((): Float64Array[] => []);
  for (const snapshot of snapshots) snapshotsByRegion[regionOf(edges, snapshot)].push(snapshot);
  return { edges, regions: nextDate.regions.map((region, i) => standardiseRegion(region, snapshotsByRegion[i])) };
}

/**
 * Returns a date's rule with its edges and centres shifted to follow the snapshots, when a change of parameters takes
 * them from `before` to `after`. Each region then keeps about the same paths, at the same standardised values.
 */
export function shiftRegions(
  { edges, regions }: DateRule,
  before: readonly Float64Array[],
  after: readonly Float64Array[],
): DateRule {
  const members = regions.map((): number[] => []);
  before.forEach((snapshot, i) => members[regionOf(edges, snapshot)].push(i));
  const meanShift = (indices: readonly number[], field: number): number =>
    indices.length && average(indices.map((i) => after[i][field] - before[i][field]));
  return {
    // Edge i separates the regions i + 1 and i + 2. An edge of 0 only marks an empty band.
    edges: edges.map((edge, i) => edge && edge + meanShift(members.slice(i + 1, i + 3).flat(), SnapshotField.payoff)),
    regions: regions.map((region, r) => ({
      ...region,
      centres: region.centres.map((centre, i) => centre + meanShift(members[r], SnapshotField.variables + i)),
    })),
  };
}
