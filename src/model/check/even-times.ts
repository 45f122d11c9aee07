/**
 * Computes evenly spaced times without visible rounding errors, so that outputs every 0.1 include 0.3 and not
 * 0.30000000000000004. It also defines when two times count as the same.
 */

type Fraction = readonly [numerator: number, denominator: number];

/**
 * A decimal counts as short if it has at most this many significant digits, a few less than the 15 that f64 always
 * keeps.
 */
const SHORT_DECIMAL_DIGITS = 12;
/** The largest power of ten that f64 represents exactly. */
const MAX_EXACT_POWER_OF_TEN = 1e22;
/** The bounds on the fractions that are searched for. Both are heuristics that cover the steps that people write. */
const MAX_DECIMAL_NUMERATOR = 1e13;
const MAX_RATIO_DENOMINATOR = 1e6;
/** Two times are the same if they differ by this fraction of the whole span. The manual states this number. */
const RELATIVE_TIME_TOLERANCE = 1e-9;

/** Returns whether `a` is within a few units in the last place of `b`. */
const isClose = (a: number, b: number): boolean => Math.abs(a - b) <= 2 * Number.EPSILON * Math.abs(b);

const gcd = (a: number, b: number): number => (b ? gcd(b, a % b) : a);

/**
 * Returns the short decimal that differs from `value` only by rounding, such as 0.3 for 3*0.1, or else `value` itself.
 */
export function roundToShortDecimal(value: number): number {
  const short = Number(value.toPrecision(SHORT_DECIMAL_DIGITS));
  return isClose(short, value) ? short : value;
}

/** Writes a value as an integer over a power of ten, such as 25/100 for 0.25, if that gives exactly the same number. */
function asDecimalFraction(value: number): Fraction | undefined {
  for (let power = 1; power <= MAX_EXACT_POWER_OF_TEN && Math.abs(value * power) < MAX_DECIMAL_NUMERATOR; power *= 10) {
    const numerator = Math.round(value * power);
    if (numerator / power === value) return [numerator, power];
  }
  return undefined;
}

/**
 * Recovers a ratio such as 1/12 or 7/365.25 from its rounded value, by trying the convergents of its continued
 * fraction: p(n) = a(n) p(n-1) + p(n-2), and likewise for q.
 */
function asRatio(value: number): Fraction | undefined {
  let [p, q] = [1, 0];
  let [previousP, previousQ] = [0, 1];
  let remainder = value;
  while (q <= MAX_RATIO_DENOMINATOR) {
    const a = Math.floor(remainder);
    [p, previousP] = [a * p + previousP, p];
    [q, previousQ] = [a * q + previousQ, q];
    if (isClose(p / q, value)) return [p, q];
    remainder = 1 / (remainder - a);
  }
  return undefined;
}

/**
 * Returns `start + k*step` for k from 1 to `count`. If both numbers are simple fractions, each time is computed in
 * exact integers over their common denominator, so that it is rounded only once.
 */
export function evenTimes(start: number, step: number, count: number): number[] {
  const startFraction = asDecimalFraction(start) ?? asRatio(start);
  const stepFraction = asDecimalFraction(step) ?? asRatio(step);
  if (startFraction && stepFraction) {
    const denominator = (startFraction[1] / gcd(startFraction[1], stepFraction[1])) * stepFraction[1];
    const [startUnits, stepUnits] = [startFraction, stepFraction].map(([p, q]) => p * Math.round(denominator / q));
    if (Number.isSafeInteger(Math.abs(startUnits) + count * stepUnits)) {
      return Array.from({ length: count }, (_, k) => (startUnits + (k + 1) * stepUnits) / denominator);
    }
  }
  return Array.from({ length: count }, (_, k) => start + (k + 1) * step);
}

/**
 * Returns the distance within which two times between `start` and `end` count as the same. The first term lets a typed
 * 0.3333333333 match 1/3, and the second allows for a few rounding errors in times far from 0.
 */
export function timeTolerance(start: number, end: number): number {
  return RELATIVE_TIME_TOLERANCE * (end - start) + 4 * Number.EPSILON * Math.max(Math.abs(start), Math.abs(end));
}

/**
 * Returns the least spacing of evenly spaced times. Each time matches a range of width 2 × tolerance, and this spacing
 * is twice that width, so the ranges of neighbours do not overlap.
 */
export const minimumSpacing = (start: number, end: number): number => 4 * timeTolerance(start, end);
