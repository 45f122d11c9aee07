/** Converts and describes the joint histogram of `--density`, for the terminal, the HTML report and the demo. */
import type { Result } from '../run/result.js';
import type { Density } from '../statistics/density.js';
import { total } from '../util/numbers.js';
import { formatNumber } from './number-format.js';
import { observableNamed } from './series.js';

/** Returns the probability per unit area in each cell, with a row for each bin of y and a column for each bin of x. */
export function densityRows({ xEdges, yEdges, shares }: Density): number[][] {
  return yEdges
    .slice(1)
    .map((top, j) => shares.map((column, i) => column[j] / (xEdges[i + 1] - xEdges[i]) / (top - yEdges[j])));
}

/** Returns whether any path lies in a histogram. None does if no path meets the conditions of its observables. */
export const hasPaths = ({ shares }: Density): boolean => shares.some((column) => column.some(Boolean));

/** Returns words such as "joint density of x and v at t = 10". */
export function describeDensity(result: Result, { x, y }: Density): string {
  const kind = [x, y].some((name) => observableNamed(result, name)?.share) ? 'conditional joint' : 'joint';
  return `${kind} density of ${x} and ${y} at t = ${formatNumber(result.times[result.times.length - 1], 10)}`;
}

/** Returns a sentence that gives the size of a histogram, and the fraction of the paths that it holds. */
export function describeCoverage(density: Density): string {
  if (!hasPaths(density)) return 'No path counts towards this density.';
  const { shares } = density;
  const percentage = formatNumber(100 * total(shares.flat()), 3);
  return `The ${shares.length} by ${shares[0].length} bins hold ${percentage}% of the probability.`;
}
