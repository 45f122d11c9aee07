/**
 * The Durbin-Watson test of whether a fit's residuals at neighbouring times are correlated. Its statistic is
 * d = Σ (e[t] − e[t − 1])² / Σ e[t]², which is near 2 for independent residuals and near 0 for those of one smooth path.
 * The data may hold several time series, and only neighbours within a series count.
 *
 * The distribution of d is approximated by a normal one with the same mean and variance. Write d = eᵀAe / eᵀe, and let
 * M project onto the ν directions that the parameters cannot change. For independent normal errors, d has the mean
 * tr(MA) / ν and the variance 2 (tr((MA)²) − tr(MA)² / ν) / (ν (ν + 2)).
 */
import { normcdf } from '../../util/normal.js';
import { average, dot, total, upTo } from '../../util/numbers.js';
import type { CheckedRow } from './data.js';

/** The indices of two rows that follow each other in a time series. */
type Neighbours = readonly [earlier: number, later: number];

/** The outcome of the test. */
export interface SerialCorrelation {
  /** The statistic d. */
  readonly statistic: number;
  /** The mean of d for independent errors. */
  readonly expected: number;
  /** The probability that independent errors give a d as small as this. */
  readonly probability: number;
  /** The correlation between neighbours that d implies. */
  readonly correlation: number;
}

/**
 * Returns the neighbours of each series in turn, in the order of time. A series has one observable, one statistic and
 * one set of parameters. If its times are repeated, as with several subjects, the nth rows of each time form a series.
 */
function findNeighbours(rows: readonly CheckedRow[]): Neighbours[] {
  const repeats = new Map<string, number>();
  const series = new Map<string, number[]>();
  for (const index of upTo(rows.length).sort((a, b) => rows[a].time - rows[b].time)) {
    const { observable, statistic, set, time } = rows[index];
    const quantity = JSON.stringify([observable, statistic, Object.entries(set).sort()]);
    const repeat = repeats.get(`${quantity} ${time}`) ?? 0;
    repeats.set(`${quantity} ${time}`, repeat + 1);
    const members = series.get(`${quantity} ${repeat}`) ?? [];
    members.push(index);
    series.set(`${quantity} ${repeat}`, members);
  }
  return [...series.values()].flatMap((members) => members.slice(1).map((later, i): Neighbours => [members[i], later]));
}

/** Returns the product A x. */
function applyDifferences(pairs: readonly Neighbours[], x: readonly number[]): number[] {
  const product = x.map(() => 0);
  for (const [earlier, later] of pairs) {
    product[earlier] += x[earlier] - x[later];
    product[later] += x[later] - x[earlier];
  }
  return product;
}

/** Returns the mean and the variance of d for independent errors. M is I − Σ qqᵀ, over the vectors q of `responses`. */
function nullMoments(
  pairs: readonly Neighbours[],
  rowCount: number,
  responses: readonly number[][],
): { mean: number; variance: number } {
  // The diagonal of A holds each row's number of neighbours, and each pair adds two entries of −1.
  const diagonal = upTo(rowCount).map(() => 0);
  for (const row of pairs.flat()) diagonal[row]++;
  const images = responses.map((q) => applyDifferences(pairs, q));
  const trace = total(diagonal) - total(images.map((image, i) => dot(image, responses[i])));
  const traceOfSquare =
    dot(diagonal, diagonal) +
    2 * pairs.length -
    2 * total(images.map((image) => dot(image, image))) +
    total(images.flatMap((image) => responses.map((q) => dot(image, q) ** 2)));
  const freedom = rowCount - responses.length;
  return { mean: trace / freedom, variance: (2 * (traceOfSquare - trace ** 2 / freedom)) / (freedom * (freedom + 2)) };
}

/**
 * Returns the factor by which the variance of d grows if the size σ of the errors changes along the data, as with
 * proportional errors in a decay. It is mean(σ⁴) / mean(σ²)². The fourth power is estimated from the product of two
 * squared differences that are near each other but share no row.
 */
function unevenScatterFactor(squaredDifferences: readonly number[]): number {
  const products = squaredDifferences.slice(2).map((square, i) => square * squaredDifferences[i]);
  return Math.max(average(products) / average(squaredDifferences) ** 2 || 1, 1);
}

/**
 * Tests weighted residuals for a positive correlation. `responses` is an orthonormal basis of the changes that the
 * parameters can make to them. Returns nothing if the data have too few neighbours for a test.
 */
export function serialCorrelation(
  rows: readonly CheckedRow[],
  residuals: readonly number[],
  responses: readonly number[][],
): SerialCorrelation | undefined {
  const pairs = findNeighbours(rows);
  if (pairs.length <= responses.length + 1) return undefined;
  const squaredDifferences = pairs.map(([earlier, later]) => (residuals[later] - residuals[earlier]) ** 2);
  const statistic = total(squaredDifferences) / dot(residuals, residuals);
  const { mean, variance } = nullMoments(pairs, rows.length, responses);
  const deviation = Math.sqrt(variance * unevenScatterFactor(squaredDifferences));
  return {
    statistic,
    expected: mean,
    probability: normcdf((statistic - mean) / deviation),
    correlation: 1 - statistic / mean,
  };
}
