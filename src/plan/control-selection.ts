/**
 * Chooses control variates by forward stepwise regression, and fits their slopes. The data are the means of blocks of
 * trial paths. Sobol points already cancel much of the variance that a regression on single paths would explain, and
 * the means of blocks show the part that they leave.
 */
import { average, dot } from '../util/numbers.js';

/**
 * A control must leave at most this fraction of the variance, to repay its place in every step. With 128 blocks, one
 * that is unrelated to the observable does so about once in 3,000 times.
 */
const MAX_REMAINING_FRACTION = 0.9;
/** A column is a combination of earlier ones if less than this fraction of its sum of squares remains. */
const MIN_INDEPENDENT_FRACTION = 1e-9;

type Column = readonly number[];

function centred(column: Column): number[] {
  const mean = average(column);
  return column.map((value) => value - mean);
}

const minusMultiple = (a: Column, factor: number, b: Column): number[] => a.map((value, i) => value - factor * b[i]);

/** Returns the least-squares slopes of `target` on `controls` and a constant, and the sum of the squared residuals. */
export function fitSlopes(target: Column, controls: readonly Column[]): { slopes: number[]; squares: number } {
  // This is the Gram-Schmidt process. Each column keeps its weights as a combination of the original controls.
  const columns = [...controls, target].map((column, i) => ({
    values: centred(column),
    weights: controls.map((_, j) => Number(i === j)),
  }));
  const originalSquares = columns.map(({ values }) => dot(values, values));
  for (const i of controls.keys()) {
    const pivot = columns[i];
    const squares = dot(pivot.values, pivot.values);
    if (!(squares > MIN_INDEPENDENT_FRACTION * originalSquares[i])) continue;
    for (const later of columns.slice(i + 1)) {
      const factor = dot(later.values, pivot.values) / squares;
      later.values = minusMultiple(later.values, factor, pivot.values);
      later.weights = minusMultiple(later.weights, factor, pivot.weights);
    }
  }
  const { values, weights } = columns[controls.length];
  return { slopes: weights.map((weight) => 0 - weight), squares: dot(values, values) };
}

/**
 * Returns the indices of the candidates that are worth using for `target`, the most useful first. It stops once the sum
 * of the squared residuals is below `enough`.
 */
export function selectControls(target: Column, candidates: readonly Column[], enough: number): number[] {
  const chosen: number[] = [];
  const squaresWith = (indices: readonly number[]): number =>
    fitSlopes(
      target,
      indices.map((i) => candidates[i]),
    ).squares;
  for (let squares = squaresWith([]); squares > enough;) {
    const trials = candidates.map((_, i) => (chosen.includes(i) ? Infinity : squaresWith([...chosen, i])));
    const least = Math.min(...trials);
    if (!(least <= MAX_REMAINING_FRACTION * squares)) break;
    chosen.push(trials.indexOf(least));
    squares = least;
  }
  return chosen;
}
