/** Builds (f(d) - f(0))/d for elementary functions f from their Maclaurin series, which do not cancel for small d. */
import { once } from '../../util/memo.js';
import { factorial, upTo } from '../../util/numbers.js';
import * as g from '../build.js';
import type { Node } from '../node.js';
import { polynomial } from '../special.js';

/** The Maclaurin series of a function. */
interface Series {
  /** Returns the coefficient of d^n, for n >= 1. */
  readonly coefficient: (n: number) => number;
  /** The series is used for |d| below this. */
  readonly radius: number;
}

/** The series of an entire function is used up to |d| = 1. Beyond that, f(d) - f(0) loses at most two bits. */
const entire = (coefficient: Series['coefficient']): Series => ({ coefficient, radius: 1 });

/** A series that diverges beyond |d| = 1 is used up to 1/4, where it needs 27 terms and f(d) - f(0) loses two bits. */
const convergentWithinOne = (coefficient: Series['coefficient']): Series => ({ coefficient, radius: 1 / 4 });

/** These return the coefficients of a series with only odd or only even powers, from those of d^(2k + 1) or d^(2k). */
const odd = (coefficient: (k: number, n: number) => number) => (n: number) => (n % 2 ? coefficient(n >> 1, n) : 0);
const even = (coefficient: (k: number, n: number) => number) => (n: number) => (n % 2 ? 0 : coefficient(n >> 1, n));

const SERIES = {
  exp: entire((n) => 1 / factorial(n)),
  sin: entire(odd((k, n) => (-1) ** k / factorial(n))),
  cos: entire(even((k, n) => (-1) ** k / factorial(n))),
  sinh: entire(odd((_, n) => 1 / factorial(n))),
  cosh: entire(even((_, n) => 1 / factorial(n))),
  erf: entire(odd((k, n) => (2 * (-1) ** k) / (Math.sqrt(Math.PI) * factorial(k) * n))),
  normcdf: entire(odd((k, n) => (-1 / 2) ** k / (Math.sqrt(2 * Math.PI) * factorial(k) * n))),
  log1p: convergentWithinOne((n) => (-1) ** (n + 1) / n),
  atan: convergentWithinOne(odd((k, n) => (-1) ** k / n)),
  asin: convergentWithinOne(odd((k, n) => factorial(2 * k) / (4 ** k * factorial(k) ** 2 * n))),
} satisfies Record<string, Series>;

/** The name of a function whose series is known. */
export type SeriesName = keyof typeof SERIES;

/** Returns whether the series of an operation is known. */
export const hasSeries = (op: string): op is SeriesName => Object.hasOwn(SERIES, op);

/** A term below this size is dropped. It is an eighth of the unit roundoff of f64. */
const NEGLIGIBLE_TERM = 2 ** -56;

/** The number of terms considered, which is more than any series here needs. */
const MAX_TERMS = 40;

/** Returns the coefficients of (f(d) - f(0))/d, from the constant term to the last that is not negligible. */
function coefficientsOfSlope({ coefficient, radius }: Series): number[] {
  const all = upTo(MAX_TERMS).map((k) => coefficient(k + 1));
  return all.slice(0, all.findLastIndex((value, k) => Math.abs(value) * radius ** k > NEGLIGIBLE_TERM) + 1);
}

/** Builds (f(d) - f(0))/d. It is accurate to f64 where `squaredDistance`, which is (d/radius)^2, is below 1. */
export function slopeFromZero(name: SeriesName, d: Node): { slope: Node; squaredDistance: Node } {
  const series = SERIES[name];
  const coefficients = once(series, 'coefficients', () => coefficientsOfSlope(series));
  const everySecond = (first: number): number[] => coefficients.filter((_, k) => k % 2 === first);
  // The even and the odd powers are summed separately, so that a series with only one kind takes half the work.
  const square = g.mul(d, d);
  const slope = g.add(polynomial(square, everySecond(0)), g.mul(d, polynomial(square, everySecond(1))));
  return { slope, squaredDistance: g.mul(1 / series.radius ** 2, square) };
}
