/**
 * Rewrites the operations that back ends do not implement, such as `erf` and `log1p`, in terms of those that they do.
 *
 * This happens only when code is emitted. Until then each of these smooth functions is a single node, so the branches
 * in its formula are not mistaken for discontinuities of the model.
 */
import { factorial, upTo } from '../util/numbers.js';
import * as g from './build.js';
import { fold, type Node, type Operation } from './node.js';
import { polynomial, TAIL_FIT } from './special.js';

/** The floating-point format in which emitted code computes. */
export type Precision = 'f32' | 'f64';

/**
 * The coefficients of the polynomial p in `tailProbability`, from the constant term upwards. This is the same fit as
 * `TAIL_FIT`, but accurate to 2e-16. It interpolates at 24 Chebyshev points for 0 <= z <= 40.
 */
const TAIL_FIT_F64 = [
  -1.4145790409504042, 0.6985919295826207, 0.07147343255221304, -0.04192790611022008, -0.014978965397320609,
  0.00689622219539387, 0.0033595825081884773, -0.0017796761927124987, -0.0007466866370476092, 0.0005589571052906696,
  0.0001340943658322154, -0.00017954447327186922, -5.718045448194588e-6, 5.237861864728171e-5, -9.891075569231198e-6,
  -1.2327338584336768e-5, 5.771304433502206e-6, 1.8170588035893707e-6, -1.9545279804136904e-6, 5.251553390686357e-8,
  4.197168161971292e-7, -1.0013767688309931e-7, -4.503116494361729e-8, 1.7833682242867296e-8,
];

/** Beyond this many standard deviations, the normal tail probability is less than the smallest f64. */
const MAX_TAIL_ARGUMENT = 40;

/** A term of a series below this size is dropped. It is an eighth of the unit roundoff, which is 2^-24 or 2^-53. */
const NEGLIGIBLE_TERM: Readonly<Record<Precision, number>> = { f32: 2 ** -27, f64: 2 ** -56 };

/** The number of terms considered, which is more than any series here needs in f64. */
const MAX_SERIES_TERMS = 30;

/** Builds the sum of coefficient(k) x^k, truncated where its decreasing terms are negligible for |x| <= `radius`. */
function powerSeries(x: Node, radius: number, precision: Precision, coefficient: (k: number) => number): Node {
  const significant = upTo(MAX_SERIES_TERMS)
    .map(coefficient)
    .filter((value, k) => Math.abs(value) * radius ** k > NEGLIGIBLE_TERM[precision]);
  return polynomial(x, significant);
}

/**
 * Builds P(Z > z) for a standard normal Z and z = |x|, as u exp(p(2u - 1) - z^2/2), where u = 3/(3 + z) and p is a
 * fitted polynomial.
 */
function tailProbability(x: Node, precision: Precision): Node {
  const z = g.min(g.abs(x), MAX_TAIL_ARGUMENT);
  const u = g.div(3, g.add(3, z));
  const fit = polynomial(g.sub(g.mul(2, u), 1), precision === 'f32' ? TAIL_FIT : TAIL_FIT_F64);
  return g.mul(u, g.exp(g.sub(fit, g.mul(0.5, z, z))));
}

/** Builds atan2(y, x) from the arctangent of a ratio in [0, 1], which is then reflected into the right octant. */
function atan2(y: Node, x: Node): Node {
  const absY = g.abs(y);
  const absX = g.abs(x);
  const larger = g.max(absY, absX);
  const inFirstOctant = g.apply('atan', g.div(g.min(absY, absX), g.select(g.eq(larger, 0), 1, larger)));
  const inFirstQuadrant = g.select(g.lt(absX, absY), g.sub(Math.PI / 2, inFirstOctant), inFirstOctant);
  const inUpperHalf = g.select(g.lt(x, 0), g.sub(Math.PI, inFirstQuadrant), inFirstQuadrant);
  return g.select(g.lt(y, 0), g.neg(inUpperHalf), inUpperHalf);
}

/** Builds sqrt(1 - x^2) as sqrt((1 - x)(1 + x)), which stays accurate near |x| = 1. */
export const sqrtOneMinusSquare = (x: Node): Node => g.sqrt(g.mul(g.sub(1, x), g.add(1, x)));

/** The formula for each operation that is lowered. Near zero, series replace the formulas that would cancel. */
const FORMULAS = {
  log10: ([x]) => g.mul(Math.LOG10E, g.log(x)),
  log1p: ([x], precision) => {
    // log(1 + x) = 2 atanh(s) with s = x/(2 + x). For |x| < 0.4, |s| <= 1/4.
    const s = g.div(x, g.add(2, x));
    const series = powerSeries(g.mul(s, s), 1 / 16, precision, (k) => 2 / (2 * k + 1));
    return g.select(g.lt(g.abs(x), 0.4), g.mul(s, series), g.log(g.add(1, x)));
  },
  expm1: ([x], precision) => {
    const series = powerSeries(x, 1, precision, (k) => 1 / factorial(k + 1));
    return g.select(g.lt(g.abs(x), 1), g.mul(x, series), g.sub(g.exp(x), 1));
  },
  // This is the half-angle identity tan(a/2) = sin(a)/(1 + cos(a)).
  asin: ([x]) => g.mul(2, g.apply('atan', g.div(x, g.add(1, sqrtOneMinusSquare(x))))),
  acos: ([x]) => atan2(sqrtOneMinusSquare(x), x),
  atan2: ([y, x]) => atan2(y, x),
  normcdf: ([x], precision) =>
    g.select(g.lt(x, 0), tailProbability(x, precision), g.sub(1, tailProbability(x, precision))),
  erf: ([x], precision) => {
    // For |x| < 1 this is the Maclaurin series. Elsewhere, erf(x) = sign(x) (1 - 2 P(Z > sqrt(2) |x|)).
    const coefficient = (k: number): number => (2 * (-1) ** k) / (Math.sqrt(Math.PI) * factorial(k) * (2 * k + 1));
    const fromTail = g.mul(g.apply('sign', x), g.sub(1, g.mul(2, tailProbability(g.mul(Math.SQRT2, x), precision))));
    return g.select(g.lt(g.abs(x), 1), g.mul(x, powerSeries(g.mul(x, x), 1, precision, coefficient)), fromTail);
  },
  snap: ([x, inF64, inF32], precision) => g.select(g.le(g.abs(x), precision === 'f64' ? inF64 : inF32), 0, x),
  patched: ([squaredDistance, patch, written]) => g.select(g.lt(squaredDistance, 1), patch, written),
  // A `table` node only labels a look-up in a model's table. Its first argument already computes the interpolated
  // value, so lowering drops the label.
  table: ([value]) => value,
  // Unlike `div`, a `quotient` must be exact when a/b is an integer, because `mod` takes its floor. In f64, division is
  // correctly rounded and needs no help.
  quotient: ([a, b], precision) => {
    if (precision === 'f64') return g.div(a, b);
    // Multiplying back also recognises an a that is a multiple of b only after rounding to f32, such as 3*0.1.
    const quotient = g.correctlyRoundedDiv(a, b);
    const nearestInteger = g.apply('floor', g.add(quotient, 0.5));
    return g.select(g.eq(g.mul(nearestInteger, b), a), nearestInteger, quotient);
  },
} satisfies Partial<Record<Operation, (args: readonly Node[], precision: Precision) => Node>>;

/** Returns whether `lowerOperations` rewrites this operation. */
export const needsLowering = (op: Node['op']): op is keyof typeof FORMULAS => op in FORMULAS;

/**
 * Returns graphs that use only the operations that every back end implements, and that equal `graphs` to the given
 * precision. Subgraphs for which `isLeaf` is true are left unchanged.
 */
export function lowerOperations(
  graphs: readonly Node[],
  precision: Precision,
  isLeaf: (node: Node) => boolean,
): Node[] {
  const lowerNode = (node: Node, args: Node[]): Node => {
    if (isLeaf(node)) return node;
    return needsLowering(node.op) ? FORMULAS[node.op](args, precision) : g.rebuild(node, args);
  };
  return fold(graphs, lowerNode, isLeaf);
}
