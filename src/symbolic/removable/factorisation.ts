/**
 * Writes an expression near a point x0 as (x - x0)^order times a regular factor, which is finite and not zero there.
 * Orders add in a product and subtract in a quotient, so the zeros of a numerator and a denominator cancel exactly. An
 * expression f that vanishes at x0 is (x - x0) f[x, x0], with the divided difference of `divided-difference.ts`.
 */
import * as g from '../build.js';
import type { Node } from '../node.js';
import { DividedDifferences, type PointValues } from './divided-difference.js';
import { CANCELLATION_TOLERANCE } from './normal-form.js';

/** The expression (x - x0)^order * regular. The order is positive at a zero, and negative at a pole. */
export interface Factored {
  readonly order: number;
  readonly regular: Node;
  /** The factorisation holds where the sum of these expressions is below 1. */
  readonly squaredDistances: readonly Node[];
}

/** Returns the value of an expression at the parameters' declared values, or NaN if it uses any other variable. */
export type DeclaredValue = (expression: Node) => number;

/**
 * The highest order of a zero that is found in one sum or call. Each order multiplies the size of the graph. The
 * variance of an integrated Ornstein-Uhlenbeck process needs three.
 */
const MAX_ORDER = 4;

/** Factorises expressions at one point. */
export class Factorisation {
  private readonly results = new Map<Node, Factored>();

  /**
   * With `declaredValue`, a sum also counts as vanishing if it does so only for the declared values of the parameters,
   * as V - a does at V = b if a = b. For other values, one of the `squaredDistances` is then 1.
   */
  constructor(
    private readonly values: PointValues,
    private readonly declaredValue?: DeclaredValue,
  ) {}

  of(node: Node): Factored {
    if (!this.values.dependsOnPivot(node)) return { order: 0, regular: node, squaredDistances: [] };
    if (!this.results.has(node)) this.results.set(node, this.factorise(node));
    return this.results.get(node) as Factored;
  }

  /** Builds (x - x0)^order * regular. */
  multiplyOut({ order, regular }: Pick<Factored, 'order' | 'regular'>): Node {
    const { pivot, root } = this.values.point;
    return g.mul(g.pow(g.sub(pivot, root), order), regular);
  }

  private factorise(node: Node): Factored {
    const { op, args } = node;
    if (node === this.values.point.pivot) return this.divideOutZeros(node);
    if (op === 'patched' && this.values.isCentreOf(node)) {
      const patch = this.of(args[1]);
      if (patch.order !== 0) return { ...patch, squaredDistances: [args[0], ...patch.squaredDistances] };
    }
    if (!/^(neg|mul|div|add|sub)$/.test(op)) return this.divideOutZeros(node);

    const parts = args.map((arg) => this.of(arg));
    const [a, b] = parts;
    const squaredDistances = parts.flatMap((part) => part.squaredDistances);
    if (op !== 'add' && op !== 'sub') {
      const order = op === 'neg' ? a.order : a.order + (op === 'mul' ? b.order : -b.order);
      const factors = parts.map(({ regular }) => regular);
      return { order, regular: g.rebuild(node, factors), squaredDistances };
    }
    const lowest = Math.min(a.order, b.order);
    if (lowest >= 0) return this.divideOutZeros(node);
    // The terms are put over a common denominator. Their poles cancel if the numerator then vanishes.
    const terms = parts.map(({ order, regular }) => this.multiplyOut({ order: order - lowest, regular }));
    const numerator = this.divideOutZeros(g.rebuild(node, terms));
    return {
      order: lowest + numerator.order,
      regular: numerator.regular,
      squaredDistances: [...squaredDistances, ...numerator.squaredDistances],
    };
  }

  /** Divides an expression by x - x0 for as long as it vanishes at x0. */
  private divideOutZeros(node: Node): Factored {
    let result: Factored = { order: 0, regular: node, squaredDistances: [] };
    while (result.order < MAX_ORDER && this.values.dependsOnPivot(result.regular)) {
      const differsFromZero = this.differsFromZero(result.regular);
      if (differsFromZero === g.ONE) break;
      const differences = new DividedDifferences(this.values);
      const regular = differences.of(result.regular);
      if (!regular) break;
      const squaredDistances = [...result.squaredDistances, ...differences.squaredDistances, differsFromZero];
      result = { order: result.order + 1, regular, squaredDistances };
    }
    return result;
  }

  /** Returns the condition on the parameters under which an expression does not count as vanishing at x0. */
  private differsFromZero(node: Node): Node {
    const { values, declaredValue } = this;
    const value = values.at(node);
    if (value === g.ZERO) return g.ZERO;
    if (!declaredValue || (node.op !== 'add' && node.op !== 'sub')) return g.ONE;
    const tolerance = CANCELLATION_TOLERANCE * Math.abs(declaredValue(values.at(node.args[0])));
    return Math.abs(declaredValue(value)) <= tolerance ? g.lt(tolerance, g.abs(value)) : g.ONE;
  }
}
