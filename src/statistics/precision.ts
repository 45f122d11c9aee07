/** The limits that rounding puts on the estimates that are made from sums. */
import type { Origin } from './sums.js';

/**
 * The relative rounding error that the sums are assumed to have. A variance below this fraction of the mean square is
 * taken to be zero. The values are heuristic margins over the rounding error of a single operation.
 */
export const SUM_PRECISION = { f32: 4e-6, f64: 1e-11 };

/**
 * Returns a lower limit for the standard error of a mean of Sobol points, where `spread` is the standard deviation of
 * the values. The scrambles can agree to more digits than f32 has, or than the approximation of the normal quantile
 * function has. Those errors are common to all scrambles, so the scatter between scrambles does not show them. The
 * factors are heuristic.
 */
export const scrambledErrorFloor = (precision: Origin['precision'], mean: number, spread: number): number =>
  precision === 'f32' ? 5e-7 * Math.min(Math.abs(mean), 100 * spread) + 1e-6 * spread : 1e-7 * spread;
