/**
 * Places the regions of an exercise rule at one date, from a sample of points. A point is one path's history at that
 * date, which starts with the payoff and the rule's variables. There is one region for the paths that are out of the
 * money, and there are `BANDS` bands of positive payoffs. Each region standardises the rule's variables with its own
 * centres and scales.
 */
import { HistoryField } from '../../compile/exercise/auxiliary-programs.js';
import { BANDS, type DateRule, type Region } from '../../compile/exercise/rule.js';
import { average, clamp, standardDeviation } from '../../util/numbers.js';

/**
 * The number of points in the money for each basis function: as many as are used to place the regions, and the fewest
 * that justify a separate band of payoffs. Both are heuristics.
 */
export const POINTS_PER_FUNCTION = { used: 128, minPerBand: 8 };
/** A variable whose standard deviation is below this fraction of its mean varies only by rounding, and is ignored. */
const MIN_RELATIVE_SPREAD = 1e-5;

const payoffOf = (point: Float64Array): number => point[HistoryField.payoff];

/** Returns the index of the region that a payoff lies in. */
export function regionOf(edges: readonly number[], payoff: number): number {
  let region = Number(payoff > 0);
  for (let i = 0; i < edges.length; i++) region += Number(payoff > edges[i]);
  return region;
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

/** Returns the region with centres and scales that standardise its variables over `points`. */
function standardiseRegion(region: Region, points: readonly Float64Array[]): Region {
  if (!points.length) return region;
  const columns = region.centres.map((_, i) => points.map((point) => point[HistoryField.variables + i]));
  const centres = columns.map((values) => Math.fround(average(values)));
  const scales = columns.map((values, i) => {
    const spread = standardDeviation(values);
    return spread > MIN_RELATIVE_SPREAD * Math.abs(centres[i]) ? Math.fround(1 / spread) : 0;
  });
  return { ...region, centres, scales };
}

/** Returns the first guess at a date: the next date's coefficients, with bands and scales that suit `points`. */
export function placeRegions(nextDate: DateRule, points: readonly Float64Array[]): DateRule {
  const payoffs = Float64Array.from(points.map(payoffOf).filter((payoff) => payoff > 0)).sort();
  const functionCount = nextDate.regions[0].premium.length;
  const bands = clamp(Math.floor(payoffs.length / (POINTS_PER_FUNCTION.minPerBand * functionCount)), 1, BANDS);
  const edges = payoffs.length ? bandEdges(payoffs, bands) : nextDate.edges;

  const pointsByRegion = nextDate.regions.map((): Float64Array[] => []);
  for (const point of points) pointsByRegion[regionOf(edges, payoffOf(point))].push(point);
  return { edges, regions: nextDate.regions.map((region, i) => standardiseRegion(region, pointsByRegion[i])) };
}

/**
 * Returns a date's rule with its edges and centres shifted to follow the points, when a change of parameters takes
 * them from `before` to `after`. Each region then keeps about the same paths, at the same standardised values.
 */
export function shiftRegions(
  { edges, regions }: DateRule,
  before: readonly Float64Array[],
  after: readonly Float64Array[],
): DateRule {
  const members = regions.map((): number[] => []);
  before.forEach((point, i) => members[regionOf(edges, payoffOf(point))].push(i));
  const meanShift = (indices: readonly number[], field: number): number =>
    indices.length && average(indices.map((i) => after[i][field] - before[i][field]));
  return {
    // Edge i separates the regions i + 1 and i + 2. An edge of 0 only marks an empty band.
    edges: edges.map((edge, i) => edge && edge + meanShift(members.slice(i + 1, i + 3).flat(), HistoryField.payoff)),
    regions: regions.map((region, r) => ({
      ...region,
      centres: region.centres.map((centre, i) => centre + meanShift(members[r], HistoryField.variables + i)),
    })),
  };
}
