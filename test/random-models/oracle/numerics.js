/**
 * Numerical tools for the exact answers: quadrature, linear differential equations, special functions and bisection.
 */

export const range = (length) => Array.from({ length }, (_, i) => i);
export const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Returns the intervals into which `cuts` divide [low, high]. */
function pieces(low, high, cuts) {
  const edges = [low, ...new Set(cuts.filter((cut) => cut > low && cut < high).sort((a, b) => a - b)), high];
  return edges.slice(1).map((to, i) => [edges[i], to]);
}

/** The [node, weight] pairs of the four-point Gauss-Legendre rule on [-1, 1]. */
const GAUSS_LEGENDRE = [-1, 1].flatMap((side) => [
  [side * 0.3399810435848563, 0.6521451548625461],
  [side * 0.8611363115940526, 0.3478548451374538],
]);

/** Returns [node, weight] pairs for integrating a function over [low, high] that is smooth between the `cuts`. */
export function nodes(low, high, cuts = [], panels = 64) {
  return pieces(low, high, cuts).flatMap(([from, to]) => {
    const half = (to - from) / panels / 2;
    return range(panels).flatMap((i) => GAUSS_LEGENDRE.map(([x, w]) => [from + (2 * i + 1 + x) * half, w * half]));
  });
}

export const integrate = (f, low, high, cuts, panels) => sum(nodes(low, high, cuts, panels).map(([x, w]) => w * f(x)));

/**
 * Integrates y' = A(t) y from time `from` to time `to` by the classical Runge-Kutta method, and returns y. The sparse
 * matrix A is a list of `entries`. Each is `{ row, column, value, factor }`, and stands for `value` times
 * `factorsAt(t)[factor]`. The factors may jump at the times in `cuts`.
 */
export function evolve({ entries, factorsAt, cuts, longestStep }, start, from, to) {
  const slope = (t, y) => {
    const factors = factorsAt(t);
    const result = new Float64Array(y.length);
    for (const { row, column, value, factor } of entries) result[row] += value * factors[factor] * y[column];
    return result;
  };
  let y = Float64Array.from(start);
  for (const [low, high] of pieces(from, to, cuts)) {
    // The factors are evaluated just inside the interval, so that a jump at its edge is seen from the correct side.
    const margin = 1e-9 * longestStep + 1e-14 * Math.abs(high);
    const inside = (t) => Math.min(Math.max(t, low + margin), high - margin);
    for (let t = low; t < high - margin;) {
      // The step is shortened where a factor is large.
      const h = Math.min(longestStep / Math.max(1, ...factorsAt(inside(t)).map((f) => f / 8)), high - t);
      const stage = (fraction, k) =>
        slope(
          inside(t + fraction * h),
          y.map((value, i) => value + fraction * h * k[i]),
        );
      const k1 = stage(0, y);
      const k2 = stage(0.5, k1);
      const k3 = stage(0.5, k2);
      const k4 = stage(1, k3);
      y = y.map((value, i) => value + (h / 6) * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]));
      t += h;
    }
  }
  return y;
}

/**
 * Solves the same problem as `evolve`, however stiff it is, provided that A is constant between the `cuts`. It computes
 * the matrix exponential by scaling and squaring. Working with E = exp(A h) - I, which doubles as 2 E + E², preserves
 * the digits of the slow modes.
 */
export function evolveStiffly({ entries, factorsAt, cuts }, start, from, to) {
  const indices = range(start.length);
  const matrixProduct = (a, b) =>
    a.map((row) => indices.map((j) => row.reduce((total, x, k) => total + x * b[k][j], 0)));
  const linearCombination = (p, a, q, b) => a.map((row, i) => row.map((x, j) => p * x + q * b[i][j]));
  const halvings = 44;
  return pieces(from, to, cuts).reduce((y, [low, high]) => {
    const [factors, step] = [factorsAt((low + high) / 2), indices.map(() => indices.map(() => 0))];
    for (const { row, column, value, factor } of entries)
      step[row][column] += (value * factors[factor] * (high - low)) / 2 ** halvings;
    let change = linearCombination(1, step, 0.5, matrixProduct(step, step));
    for (let i = 0; i < halvings; i++) change = linearCombination(2, change, 1, matrixProduct(change, change));
    return y.map((value, i) => value + sum(change[i].map((x, j) => x * y[j])));
  }, start);
}

export const normalDensity = (x, variance = 1) =>
  Math.exp((-x * x) / (2 * variance)) / Math.sqrt(2 * Math.PI * variance);

/** Returns P(Z > x) for a standard normal Z. In the tail, Laplace's continued fraction keeps the relative precision. */
export function normalTail(x) {
  if (x < 0) return 1 - normalTail(-x);
  if (x > 2.5) return normalDensity(x) / range(80).reduce((rest, i) => x + (80 - i) / rest, x);
  let series = 0;
  for (let term = x, i = 3; term > 1e-18; i += 2) {
    series += term;
    term = (term * x * x) / i;
  }
  return 0.5 - series * normalDensity(x);
}

/** Returns log Γ(x) by Stirling's series, after raising a small x with the recurrence Γ(x + 1) = x Γ(x). */
export function logGamma(x) {
  if (x < 20) return logGamma(x + 1) - Math.log(x);
  const series = 1 / (12 * x) - 1 / (360 * x ** 3) + 1 / (1260 * x ** 5);
  return (x - 0.5) * Math.log(x) - x + 0.5 * Math.log(2 * Math.PI) + series;
}

/** Returns the point in [low, high] at which the increasing function `f` equals `target`, by bisection. */
export function solve(f, target, low, high) {
  for (let i = 0; i < 60; i++) {
    const middle = (low + high) / 2;
    if (f(middle) < target) low = middle;
    else high = middle;
  }
  return low;
}
