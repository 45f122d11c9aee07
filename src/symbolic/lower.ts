/**
 * Writes the operations that no back end has in terms of those that all have. That happens only as code is emitted:
 * until then a smooth function is one node, and the seams of its formula are not taken for jumps of the model.
 */
import { upTo } from '../util/numbers.js';
import * as g from './build.js';
import { fold, type Node, type Operation } from './node.js';
import { polynomial, TAIL_FIT } from './special.js';

export type Precision = 'f32' | 'f64';

/** As `TAIL_FIT`, to 2e-16: it interpolates at 24 Chebyshev points for 0 <= z <= 40. */
const FINE_TAIL_FIT = [
  -1.4145790409504042, 0.6985919295826207, 0.07147343255221304, -0.04192790611022008, -0.014978965397320609,
  0.00689622219539387, 0.0033595825081884773, -0.0017796761927124987, -0.0007466866370476092, 0.0005589571052906696,
  0.0001340943658322154, -0.00017954447327186922, -5.718045448194588e-6, 5.237861864728171e-5, -9.891075569231198e-6,
  -1.2327338584336768e-5, 5.771304433502206e-6, 1.8170588035893707e-6, -1.9545279804136904e-6, 5.251553390686357e-8,
  4.197168161971292e-7, -1.0013767688309931e-7, -4.503116494361729e-8, 1.7833682242867296e-8,
];
/** Beyond this the normal tail is below the least f64. */
const FARTHEST = 40;

const factorial = (n: number): number => (n < 2 ? 1 : n * factorial(n - 1));

/** A power series, as far as its terms count in this precision for |x| <= `radius`. */
function series(x: Node, radius: number, precision: Precision, coefficient: (k: number) => number): Node {
  const negligible = precision === 'f32' ? 2 ** -27 : 2 ** -56;
  const all = upTo(30).map(coefficient);
  const counting = all.filter((value, k) => Math.abs(value) * radius ** k > negligible);
  return polynomial(x, counting);
}

/** P(Z > |x|). */
function tail(x: Node, precision: Precision): Node {
  const z = g.min(g.abs(x), FARTHEST);
  const u = g.div(3, g.add(3, z));
  const fit = polynomial(g.sub(g.mul(2, u), 1), precision === 'f32' ? TAIL_FIT : FINE_TAIL_FIT);
  return g.mul(u, g.exp(g.sub(fit, g.mul(0.5, z, z))));
}

function angle(y: Node, x: Node): Node {
  const [up, across] = [g.abs(y), g.abs(x)];
  const longer = g.max(up, across);
  const small = g.apply('atan', g.div(g.min(up, across), g.select(g.eq(longer, 0), 1, longer)));
  const acute = g.select(g.lt(across, up), g.sub(Math.PI / 2, small), small);
  const size = g.select(g.lt(x, 0), g.sub(Math.PI, acute), acute);
  return g.select(g.lt(y, 0), g.neg(size), size);
}

/** sqrt(1 - x^2), which keeps its digits beside 1. */
export const sqrtOneMinusSquare = (x: Node): Node => g.sqrt(g.mul(g.sub(1, x), g.add(1, x)));

const EXPANSIONS = {
  log10: ([x]) => g.mul(Math.LOG10E, g.log(x)),
  log1p: ([x], precision) => {
    // log(1 + x) = 2 atanh(s), and |s| <= 1/4.
    const s = g.div(x, g.add(2, x));
    const ratio = series(g.mul(s, s), 1 / 16, precision, (k) => 2 / (2 * k + 1));
    return g.select(g.lt(g.abs(x), 0.4), g.mul(s, ratio), g.log(g.add(1, x)));
  },
  expm1: ([x], precision) => {
    const ratio = series(x, 1, precision, (k) => 1 / factorial(k + 1));
    return g.select(g.lt(g.abs(x), 1), g.mul(x, ratio), g.sub(g.exp(x), 1));
  },
  asin: ([x]) => g.mul(2, g.apply('atan', g.div(x, g.add(1, sqrtOneMinusSquare(x))))),
  acos: ([x]) => angle(sqrtOneMinusSquare(x), x),
  atan2: ([y, x]) => angle(y, x),
  normcdf: ([x], precision) => g.select(g.lt(x, 0), tail(x, precision), g.sub(1, tail(x, precision))),
  erf: ([x], precision) => {
    const coefficient = (k: number): number => (2 * (-1) ** k) / (Math.sqrt(Math.PI) * factorial(k) * (2 * k + 1));
    const far = g.mul(g.apply('sign', x), g.sub(1, g.mul(2, tail(g.mul(Math.SQRT2, x), precision))));
    return g.select(g.lt(g.abs(x), 1), g.mul(x, series(g.mul(x, x), 1, precision, coefficient)), far);
  },
  table: ([value]) => value,
  quotient: ([a, b], precision) => {
    if (precision === 'f64') return g.div(a, b);
    // WGSL lets a division be off by 2.5 spacings, so 21/7 may fall short of 3. Products are rounded correctly.
    const whole = g.apply('floor', g.add(g.div(a, b), 0.5));
    return g.select(g.eq(g.mul(whole, b), a), whole, g.div(a, b));
  },
} satisfies Partial<Record<Operation, (args: readonly Node[], precision: Precision) => Node>>;

export const needsLowering = (op: Node['op']): op is keyof typeof EXPANSIONS => op in EXPANSIONS;

/** The same functions in that precision. Nodes for which `isLeaf` holds stay as they are. */
export function lowerOperations(
  graphs: readonly Node[],
  precision: Precision,
  isLeaf: (node: Node) => boolean,
): Node[] {
  const visit = (node: Node, args: Node[]): Node =>
    isLeaf(node) ? node : needsLowering(node.op) ? EXPANSIONS[node.op](args, precision) : g.rebuild(node, args);
  return fold(graphs, visit, isLeaf);
}
