/**
 * Richardson extrapolation, which cancels the leading term c·h^α of the bias. It adds the difference between a step and
 * half of it, times the weight 1 / (1 − 2^−α), to the result at that step.
 */
import { fitOrder, isConverging, type BiasEstimate } from './fit.js';
import { errorOfSum, type Comparison } from './level-table.js';

/** The weak orders that the extrapolation can be used with. */
const KNOWN_ORDERS = [0.5, 1, 2];
/** The fitted order must be this close to a known one. It is half of the smallest gap between them. */
const ORDER_TOLERANCE = 0.25;

/**
 * Returns the weight for a comparison of three levels. Returns undefined unless both of its differences are
 * significant, and fall at nearly one of the known orders.
 */
export function richardsonWeight(comparison: Comparison): number | undefined {
  const table = [comparison];
  if (!comparison.differences.every(({ isSignificant }) => isSignificant) || !isConverging(table)) return undefined;
  const fitted = fitOrder([table]).value;
  const order = KNOWN_ORDERS.find((known) => Math.abs(fitted - known) <= ORDER_TOLERANCE);
  return order === undefined ? undefined : 1 / (1 - 2 ** -order);
}

/**
 * Returns the bias that the extrapolation from the first two of three levels leaves. Each halving multiplies the
 * cancelled term by r = 2^−α. The remaining term is taken to be of one order higher, so its ratio is r / 2.
 */
export function residualBias(comparison: Comparison, weight: number): BiasEstimate {
  const [first, second] = comparison.differences;
  const ratio = 1 - 1 / weight;
  const factor = weight / (1 - ratio / 2);
  return { value: factor * (second.value - ratio * first.value), error: factor * errorOfSum(comparison, -ratio, 1) };
}
