/** Computes the standard normal distribution function and erf in f64, with a small relative error even in the tails. */

const density = (x: number): number => Math.exp(-0.5 * x * x) / Math.sqrt(2 * Math.PI);

/**
 * The series is used for |x| below this, and the continued fraction above it. Below it, finding a tail by subtraction
 * loses less than one digit. Above it, the continued fraction converges quickly.
 */
const SERIES_LIMIT = 1.25;

/**
 * Returns P(0 < Z < x) = density(x) (x + x^3/3 + x^5/(3*5) + ...), with 21 terms of that series (Abramowitz and Stegun,
 * 26.2.11).
 */
function centralProbability(x: number): number {
  let sum = 1;
  for (let divisor = 41; divisor > 1; divisor -= 2) sum = 1 + (sum * x * x) / divisor;
  return density(x) * x * sum;
}

/** Returns P(Z > z) = density(z) / (z + 1/(z + 2/(z + 3/(z + ...)))), which is Laplace's continued fraction. */
function tailProbability(z: number): number {
  // The error after n terms is about exp(-2 z sqrt(n)), so n = 400/z^2 gives exp(-40), which is below f64's precision.
  const termCount = Math.ceil(400 / (z * z)) + 12;
  let fraction = z;
  for (let k = termCount; k > 0; k--) fraction = z + k / fraction;
  return density(z) / fraction;
}

/** Returns P(Z <= x) for a standard normal Z. */
export function normcdf(x: number): number {
  if (Math.abs(x) < SERIES_LIMIT) return 0.5 + centralProbability(x);
  return x < 0 ? tailProbability(-x) : 1 - tailProbability(x);
}

/** Returns the error function, erf(x) = 2 normcdf(sqrt(2) x) - 1. */
export function erf(x: number): number {
  const z = Math.SQRT2 * x;
  if (Math.abs(z) < SERIES_LIMIT) return 2 * centralProbability(z);
  return Math.sign(z) * (1 - 2 * tailProbability(Math.abs(z)));
}
