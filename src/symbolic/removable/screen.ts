/**
 * Rules out most candidates for a zero by one evaluation in numbers, which is far cheaper than algebra. A candidate
 * that passes is only suspected, and must still be proved.
 */
import { OPERATIONS, type Node, type Operation } from '../node.js';
import { isRoundedZero } from './divided-difference.js';
import type { DeclaredValue } from './factorisation.js';
import type { Point } from './zeros.js';

/** A result this small next to its operand counts as zero. It is generous, because a mistake only costs time. */
const SCREENING_TOLERANCE = 1e-8;

/** Multiples of this number, the reciprocal of the golden ratio, have distinct fractional parts. */
const SPACING = 0.6180339887;

/** Evaluates expressions with the parameters at their declared values, and other leaves at arbitrary ones. */
export class ZeroScreen {
  private readonly leafValues = new Map<Node, number>();
  /** The values of expressions in which no pivot has been replaced. */
  private readonly usualValues = new Map<Node, number>();

  constructor(
    private readonly isLeaf: (node: Node) => boolean,
    private readonly declaredValue: DeclaredValue,
  ) {}

  /** Returns false if an expression is certainly not zero at a point. */
  mayVanish(expression: Node, { pivot, root }: Point): boolean {
    const rootValue = this.evaluate(root, this.usualValues);
    // Nothing can be concluded if the arbitrary values are outside the expression's domain.
    if (!Number.isFinite(rootValue + this.evaluate(expression, this.usualValues))) return true;
    return this.evaluate(expression, new Map([[pivot, rootValue]])) === 0;
  }

  private evaluate(node: Node, known: Map<Node, number>): number {
    if (known.has(node)) return known.get(node) as number;
    if (this.isLeaf(node)) return this.valueOfLeaf(node);
    const [a, b, c] = node.args.map((arg) => this.evaluate(arg, known));
    const value = OPERATIONS[node.op as Operation](a, b, c);
    known.set(node, isRoundedZero(node.op, value, a, SCREENING_TOLERANCE) ? 0 : value);
    return known.get(node) as number;
  }

  private valueOfLeaf(leaf: Node): number {
    if (leaf.op === 'constant') return leaf.value;
    if (!this.leafValues.has(leaf)) {
      const declared = this.declaredValue(leaf);
      this.leafValues.set(leaf, Number.isNaN(declared) ? 1 + ((SPACING * (this.leafValues.size + 1)) % 1) : declared);
    }
    return this.leafValues.get(leaf) as number;
  }
}
