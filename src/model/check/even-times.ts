/** Evenly spaced times that print as a person would type them. */

type Fraction = readonly [numerator: number, denominator: number];

const isClose = (a: number, b: number): boolean => Math.abs(a - b) <= 2 * Number.EPSILON * Math.abs(b);

/** The short decimal that `value` misses only by rounding, as 3*0.1 misses 0.3; or else `value`. */
export function roundToShortDecimal(value: number): number {
  const short = Number(value.toPrecision(12));
  return isClose(short, value) ? short : value;
}

function asDecimal(value: number): Fraction | undefined {
  for (let power = 1; power <= 1e22 && Math.abs(value * power) < 1e13; power *= 10) {
    const digits = Math.round(value * power);
    if (digits / power === value) return [digits, power];
  }
  return undefined;
}

/** By continued fractions, for a value such as 1/12 or 7/365.25. */
function asRatio(value: number): Fraction | undefined {
  let [p, q, previousP, previousQ] = [1, 0, 0, 1];
  for (let rest = value; q <= 1e6; rest = 1 / (rest - Math.floor(rest))) {
    const whole = Math.floor(rest);
    [p, q, previousP, previousQ] = [whole * p + previousP, whole * q + previousQ, p, q];
    if (isClose(p / q, value)) return [p, q];
  }
  return undefined;
}

const gcd = (a: number, b: number): number => (b ? gcd(b, a % b) : a);

/** `start + k*step` for k from 1 to `steps`. Where both are fractions, each time is rounded only once. */
export function evenTimes(start: number, step: number, steps: number): number[] {
  const [from, by] = [start, step].map((value) => asDecimal(value) ?? asRatio(value));
  if (from && by) {
    const denominator = (from[1] / gcd(from[1], by[1])) * by[1];
    const [first, stride] = [from, by].map(([p, q]) => p * Math.round(denominator / q));
    if (Number.isSafeInteger(Math.abs(first) + steps * stride)) {
      return Array.from({ length: steps }, (_, k) => (first + (k + 1) * stride) / denominator);
    }
  }
  return Array.from({ length: steps }, (_, k) => start + (k + 1) * step);
}

/** Times in the span that are closer than this are one time, up to rounding. */
export function timeTolerance(start: number, end: number): number {
  return 1e-9 * (end - start) + 4 * Number.EPSILON * Math.max(Math.abs(start), Math.abs(end));
}
