/** The functions that the reference integrator's generated code calls: random numbers and exponential weights. */
import { normalTail, range, solve, sum } from '../../random-models/oracle/numerics.js';

/**
 * The variates of a step are looked up in tables of 2^12 equally likely quantiles, which is several times faster than
 * computing them. The weak error of a step depends only on the first few moments. The tables are scaled to the exact
 * variance or mean, and the normal's fourth moment is then 0.3% too small, in an error term that is itself O(h).
 */
const TABLE_BITS = 12;

function quantileTable(quantile, sizeOf) {
  const values = range(2 ** TABLE_BITS).map((i) => quantile((i + 0.5) / 2 ** TABLE_BITS));
  const size = sizeOf(values);
  return Float64Array.from(values, (value) => value / size);
}

const mean = (values) => sum(values) / values.length;
const NORMALS = quantileTable(
  (p) => solve((z) => normalTail(-z), p, -5, 5),
  (values) => Math.sqrt(mean(values.map((value) => value * value))),
);
const EXPONENTIALS = quantileTable((p) => -Math.log(p), mean);

const generator = new Int32Array(1);

/** Returns 32 random bits, by passing a Weyl sequence through MurmurHash3's finaliser. */
function bits() {
  let x = (generator[0] += 0x9e3779b9 | 0) | 0;
  x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return x ^ (x >>> 16);
}

export function setSeed(seed) {
  generator[0] = seed;
  generator[0] = bits();
}

export const tabulatedNormal = () => NORMALS[bits() >>> (32 - TABLE_BITS)];
export const tabulatedExponential = () => EXPONENTIALS[bits() >>> (32 - TABLE_BITS)];

// These four are the distributions of the model language, for initial values, marks and waiting times.
export const uniform = (low, high) => low + ((high - low) * ((bits() >>> 0) + 0.5)) / 2 ** 32;
export const exponential = (mean) => -mean * Math.log(uniform(0, 1));
export const normal = (mean, sd) => mean + sd * Math.sqrt(exponential(2)) * Math.cos(uniform(0, 2 * Math.PI));
export const lognormal = (mu, sigma) => Math.exp(normal(mu, sigma));

export const choose = (condition, a, b) => (condition ? a : b);

/**
 * Returns the maximum of a Brownian bridge from a to b, whose free increment has the given variance. It inverts
 * P(maximum > m) = exp(-2 (m - a) (m - b) / variance) at a standard exponential variate.
 */
export const bridgeMaximum = (a, b, variance, variate) =>
  (a + b + Math.sqrt((a - b) * (a - b) + 2 * variance * variate)) / 2;

/**
 * The weights of the exponential Runge-Kutta method of order four for y' = -rate y + N(y), which integrates the linear
 * part exactly. As the rate tends to zero it becomes the classical Runge-Kutta method.
 */
export class ExponentialWeights {
  constructor(rate) {
    this.rate = rate;
    this.setStep(1);
  }

  setStep(h) {
    if (h === this.step) return;
    const z = -this.rate * h;
    // phi_k(z) is the sum of z^n / (n + k)! over n. The closed form cancels near zero, so the series is used there.
    const phi3 = z > -0.01 ? 1 / 6 + z / 24 + (z * z) / 120 : (Math.expm1(z) - z - (z * z) / 2) / (z * z * z);
    const phi2 = z > -0.01 ? 1 / 2 + z * phi3 : (Math.expm1(z) - z) / (z * z);
    const phi1 = z > -0.01 ? 1 + z * phi2 : Math.expm1(z) / z;
    this.step = h;
    this.halfDecay = Math.exp(z / 2);
    this.decay = this.halfDecay * this.halfDecay;
    this.stage = (h * phi1) / (1 + this.halfDecay);
    this.first = h * (phi1 - 3 * phi2 + 4 * phi3);
    this.middle = h * (2 * phi2 - 4 * phi3);
    this.last = h * (4 * phi3 - phi2);
    // This is the standard deviation that a unit noise leaves after the step.
    this.noise = Math.sqrt((h * phi1 * (1 + this.decay)) / 2);
  }
}

/** Returns the fraction of a straight line from `start` to `end` that lies above zero. */
export function fractionAboveZero(start, end) {
  if (start > 0 === end > 0) return Number(start > 0);
  return Math.max(start, end) / Math.abs(end - start);
}
