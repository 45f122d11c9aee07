/**
 * Exact transition laws of Brownian motions and square-root processes. A law is a list of [value, probability] pairs at
 * quadrature nodes. `cuts` are the values at which a payoff has a jump or a kink, where the quadrature is split.
 *
 * A `motion` is a Brownian motion `{ from, drift, variance }`. It starts at `from`, has accumulated `variance` by the
 * time in question, and moves by `drift` for each unit of variance.
 */
import { logGamma, nodes, normalDensity, normalTail, range, sum } from './numerics.js';

/**
 * Laws are truncated at this many standard deviations, where even the fourth moment of an exponential payoff has
 * negligible weight.
 */
const TRUNCATION = 12;

const lawOf = (density, low, high, cuts) => nodes(low, high, cuts).map(([x, w]) => [x, w * density(x)]);

/** Returns the total probability of a law, which is below 1 for the law of surviving paths. */
export const massOf = (law) => sum(law.map(([, p]) => p));

/** Returns the normal law. */
export function normal(mean, variance, cuts) {
  if (!variance) return [[mean, 1]];
  const reach = TRUNCATION * Math.sqrt(variance);
  return lawOf((x) => normalDensity(x - mean, variance), mean - reach, mean + reach, cuts);
}

/** Returns the distance from its start beyond which a motion has negligible probability. */
const reachOf = ({ drift, variance }) => TRUNCATION * Math.sqrt(variance) + Math.abs(drift) * variance;

/**
 * Returns the law of the paths that have stayed between `low` and `high`, by the method of images with Girsanov's
 * weight for the drift.
 */
export function survivors(motion, low, high, cuts) {
  const { from, drift, variance } = motion;
  if (!variance) return [[from, 1]];
  const reach = reachOf(motion);
  const [a, b] = [Math.max(low, from - reach), Math.min(high, from + reach)];
  const imageCount = Math.ceil(reach / (b - a));
  const shifts = range(2 * imageCount + 1).map((i) => 2 * (i - imageCount) * (b - a));
  const images = (x) =>
    sum(shifts.map((s) => normalDensity(x - from + s, variance) - normalDensity(x + from - 2 * a + s, variance)));
  return lawOf((x) => images(x) * Math.exp(drift * (x - from) - (drift * drift * variance) / 2), a, b, cuts);
}

/**
 * Returns the law of a motion that stops on reaching `low` or `high`, either of which may be infinite. The scale
 * function of the motion is a martingale, which determines how the stopped paths divide between the two ends.
 */
export function absorbed(motion, low, high, cuts) {
  const alive = survivors(motion, low, high, cuts);
  const stopped = 1 - massOf(alive);
  const barriers = [low, high].filter(Number.isFinite);
  if (barriers.length === 1) return [...alive, [barriers[0], stopped]];
  const scale = (x) => (motion.drift ? Math.expm1(-2 * motion.drift * (x - low)) : x - low);
  const atHigh = (scale(motion.from) - sum(alive.map(([x, p]) => p * scale(x)))) / scale(high);
  return [...alive, [low, stopped - atHigh], [high, atHigh]];
}

/**
 * Returns the law of a motion that is reflected at zero. For a start at zero, it is also the law of the unreflected
 * motion's maximum.
 */
export function reflected(motion, cuts) {
  const { from, drift, variance } = motion;
  if (!variance) return [[from, 1]];
  const centre = from + drift * variance;
  const mirrored = (x) =>
    normalDensity(x + centre, variance) - 2 * drift * normalTail((x + centre) / Math.sqrt(variance));
  const density = (x) => normalDensity(x - centre, variance) + Math.exp(2 * drift * x) * mirrored(x);
  return lawOf(density, Math.max(from - reachOf(motion), 0), from + reachOf(motion), cuts);
}

/**
 * Returns E[G^q] for a mixture over n = 0, 1, ... of gamma variables G with shape `shape` + n. The weights are e^-λ
 * λ^(n + offset) / Γ(n + offset + 1).
 */
function gammaMixture(lambda, offset, shape, q) {
  const moment = (n) => logGamma(shape + n + q) - logGamma(shape + n);
  const weight = (n) => (n + offset ? (n + offset) * Math.log(lambda) : 0) - lambda - logGamma(n + offset + 1);
  return sum(
    range(Math.ceil(lambda + TRUNCATION * Math.sqrt(lambda) + 60)).map((n) => Math.exp(weight(n) + moment(n))),
  );
}

/**
 * Returns E[X^q] for dX = (inflow - kappa X) dt + sigma sqrt(X) dW, whose law is a scaled non-central chi-square. If
 * `stops` is true, the process is absorbed when it reaches zero.
 */
export function squareRootMoment({ from, inflow, kappa, sigma, stops }, time, q) {
  const unit = (sigma ** 2 / 2) * (kappa ? -Math.expm1(-kappa * time) / kappa : time);
  const [centre, shape] = [(from * Math.exp(-kappa * time)) / unit, (2 * inflow) / sigma ** 2];
  return unit ** q * (stops && shape < 1 ? gammaMixture(centre, 1 - shape, 1, q) : gammaMixture(centre, 0, shape, q));
}

/**
 * Returns E[S^q; S > 0] for the constant-elasticity process dS = sigma S^beta dW. S is a power of a squared Bessel
 * process that is absorbed at zero.
 */
export function elasticMoment({ from, sigma, beta }, time, q) {
  const nu = 1 / (2 * (1 - beta));
  const unit = 2 * time * (sigma * (1 - beta)) ** 2;
  return unit ** (nu * q) * gammaMixture(from ** (1 / nu) / unit, nu, 1, nu * q);
}
