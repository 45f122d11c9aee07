// Builds rows of a table of levels by hand.
import { SIGNIFICANT_ERRORS } from '../../src/statistics/differences.js';

/** Returns a comparison whose successive halvings from `step` give independent differences with one standard error. */
export const comparison = (step, values, error = 0) => ({
  covariance: 0,
  differences: values.map((value, i) => ({
    step: step / 2 ** i,
    finerStep: step / 2 ** (i + 1),
    value,
    error,
    isSignificant: Math.abs(value) > SIGNIFICANT_ERRORS * error,
  })),
});
