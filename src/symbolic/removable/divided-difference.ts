/**
 * Builds the divided difference f[x, x0] = (f(x) - f(x0))/(x - x0) of an expression without that subtraction or that
 * division, so that it is accurate near x0 and at x0 itself. As for a derivative, there is one rule for each operation:
 *
 *     (a b)[x, x0] = a[x, x0] b(x) + a(x0) b[x, x0]
 *     exp(a)[x, x0] = exp(a(x0)) (e^d - 1)/d a[x, x0],  where d = a(x) - a(x0)
 *
 * The rules are identities. Only factors such as (e^d - 1)/d are approximated, by series that hold for small d.
 */
import * as g from '../build.js';
import type { Node } from '../node.js';
import { CANCELLATION_TOLERANCE, type NormalForms } from './normal-form.js';
import { hasSeries, slopeFromZero, type SeriesName } from './series.js';
import type { Point } from './zeros.js';

/**
 * Returns whether the `value` of an operation on constants is only a rounding error, as that of sin(pi) or of
 * 0.1*3 - 0.3 is. `argument` is its first argument.
 */
export function isRoundedZero(
  op: Node['op'],
  value: number,
  argument: number,
  tolerance = CANCELLATION_TOLERANCE,
): boolean {
  if (op === 'log' || op === 'log10') return Math.abs(value) < tolerance;
  return /^(add|sub|sin|cos|tan)$/.test(op) && Math.abs(value) < tolerance * Math.abs(argument);
}

/** The values of expressions at one point, x = x0. In these comments x is the point's pivot, and x0 is its root. */
export class PointValues {
  private readonly dependence = new Map<Node, boolean>();
  private readonly values = new Map<Node, Node>();

  /** A node for which `isLeaf` is true counts as a variable of its own, which does not depend on x. */
  constructor(
    readonly point: Point,
    private readonly normalForms: NormalForms,
    private readonly isLeaf: (node: Node) => boolean,
  ) {}

  /** Returns whether an expression contains x. */
  dependsOnPivot(node: Node): boolean {
    if (node === this.point.pivot) return true;
    if (this.isLeaf(node)) return false;
    if (!this.dependence.has(node)) {
      const depends = node.args.some((arg) => this.dependsOnPivot(arg));
      this.dependence.set(node, depends);
    }
    return this.dependence.get(node) as boolean;
  }

  /** Returns an expression at x = x0. The result is the node `ZERO` if it is proved to vanish there. */
  at(node: Node): Node {
    if (!this.dependsOnPivot(node)) return node;
    if (!this.values.has(node)) {
      const value = node === this.point.pivot ? this.point.root : this.substitute(node);
      const constant = this.normalForms.constantValue(value);
      this.values.set(node, constant === undefined ? value : g.constant(constant));
    }
    return this.values.get(node) as Node;
  }

  /** Returns whether the patch of a `patched` node is centred on x0, so that the patch is what applies there. */
  isCentreOf({ args: [squaredDistance] }: Node): boolean {
    return this.at(squaredDistance) === g.ZERO;
  }

  private substitute(node: Node): Node {
    if (node.op === 'patched') return this.at(node.args[this.isCentreOf(node) ? 1 : 2]);
    const args = node.args.map((arg) => this.at(arg));
    if (node.op === 'pow' && args[0] === g.ONE) return g.ONE;
    const value = g.rebuild(node, args);
    const isFolded = args.every(({ op }) => op === 'constant');
    return isFolded && isRoundedZero(node.op, value.value, args[0].value) ? g.ZERO : value;
  }
}

const mayBePositive = ({ op, value }: Node): boolean => op !== 'constant' || value > 0;

/** Builds divided differences at one point, and collects the conditions under which their series are accurate. */
export class DividedDifferences {
  /** The results are accurate where the sum of these expressions is below 1. Each of them is 0 at x0. */
  readonly squaredDistances = new Set<Node>();
  private readonly results = new Map<Node, Node | undefined>();

  constructor(private readonly values: PointValues) {}

  /** Returns node[x, x0], or undefined if the expression has a kink or a singularity at x0, or may have one. */
  of(node: Node): Node | undefined {
    if (node === this.values.point.pivot) return g.ONE;
    if (!this.values.dependsOnPivot(node)) return g.ZERO;
    if (!this.results.has(node)) this.results.set(node, this.applyRule(node));
    return this.results.get(node);
  }

  private applyRule(node: Node): Node | undefined {
    const { values } = this;
    const [a, b, c] = node.args;
    switch (node.op) {
      case 'neg':
      case 'add':
      case 'sub':
        return this.combine(node.args, (...differences) => g.rebuild(node, differences));
      case 'mul':
        if (values.at(a) === g.ZERO) return this.combine([a], (da) => g.mul(da, b));
        if (values.at(b) === g.ZERO) return this.combine([b], (db) => g.mul(a, db));
        return this.combine([a, b], (da, db) => g.add(g.mul(da, b), g.mul(values.at(a), db)));
      case 'div':
        if (values.at(b) === g.ZERO) return undefined;
        return this.combine([a, b], (da, db) => g.div(g.sub(da, g.mul(values.at(node), db)), b));
      case 'pow': {
        if (!mayBePositive(values.at(a))) return undefined;
        const exponent = g.mul(b, g.log(a));
        const change = g.sub(exponent, values.at(exponent));
        return this.combine([exponent], (de) => g.mul(values.at(node), this.series('exp', change), de));
      }
      case 'select':
        return values.dependsOnPivot(a) ? undefined : this.combine([b, c], (db, dc) => g.select(a, db, dc));
      case 'patched':
        if (!values.isCentreOf(node)) return this.of(c);
        this.squaredDistances.add(a);
        return this.of(b);
      default: {
        const slope = node.args.length === 1 ? this.slopeOfFunction(node) : undefined;
        return slope && this.combine([a], (da) => g.mul(slope, da));
      }
    }
  }

  /** Applies `rule` to the divided differences of `args`, if all of them exist. */
  private combine(args: readonly Node[], rule: (...differences: Node[]) => Node): Node | undefined {
    const differences = args.map((arg) => this.of(arg));
    return differences.includes(undefined) ? undefined : rule(...(differences as Node[]));
  }

  /** Builds (f(d) - f(0))/d from its series. */
  private series(name: SeriesName, d: Node): Node {
    const { slope, squaredDistance } = slopeFromZero(name, d);
    this.squaredDistances.add(squaredDistance);
    return slope;
  }

  /** For a call f(a), builds (f(a) - f(a0))/(a - a0), where a0 is the value of a at x0, by the addition formulas. */
  private slopeOfFunction(node: Node): Node | undefined {
    const [a] = node.args;
    const a0 = this.values.at(a);
    const d = g.sub(a, a0);
    const atRoot = (op: 'sin' | 'cos' | 'sinh' | 'cosh'): Node => this.values.at(g.apply(op, a));
    const term = (weight: Node, name: SeriesName): Node => g.mul(weight, this.series(name, d));
    const slopeOfLogarithm = (base: Node): Node | undefined =>
      mayBePositive(base) ? g.div(this.series('log1p', g.div(d, base)), base) : undefined;
    switch (node.op) {
      case 'exp':
      case 'expm1':
        return term(g.exp(a0), 'exp');
      case 'sin':
        return g.add(term(atRoot('cos'), 'sin'), term(atRoot('sin'), 'cos'));
      case 'cos':
        return g.sub(term(atRoot('cos'), 'cos'), term(atRoot('sin'), 'sin'));
      case 'sinh':
        return g.add(term(atRoot('cosh'), 'sinh'), term(atRoot('sinh'), 'cosh'));
      case 'cosh':
        return g.add(term(atRoot('cosh'), 'cosh'), term(atRoot('sinh'), 'sinh'));
      case 'tan':
        if (atRoot('cos') === g.ZERO) return undefined;
        return g.div(this.series('sin', d), g.mul(g.apply('cos', a), atRoot('cos')));
      case 'tanh':
        return g.div(this.series('sinh', d), g.mul(g.apply('cosh', a), atRoot('cosh')));
      case 'log':
        return slopeOfLogarithm(a0);
      case 'log1p':
        return slopeOfLogarithm(g.add(1, a0));
      case 'log10': {
        const slope = slopeOfLogarithm(a0);
        return slope && g.mul(Math.LOG10E, slope);
      }
      case 'sqrt':
        return mayBePositive(a0) ? g.div(1, g.add(node, g.sqrt(a0))) : undefined;
      default:
        return a0 === g.ZERO && hasSeries(node.op) ? this.series(node.op, a) : undefined;
    }
  }
}
