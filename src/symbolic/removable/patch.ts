/**
 * Removes the removable singularities of expressions: the points at which a formula is 0/0, or the difference of two
 * infinities, although it has a limit. Examples are x/(1 - exp(-x)) and 1/tanh(x) - 1/x at x = 0. Such a formula also
 * loses its digits near the point, and its derivatives lose them faster.
 *
 * Each product, quotient and sum in which a denominator might cancel is examined, from the innermost outwards:
 *
 * 1. `zeros.ts` proposes points at which the denominator may vanish, and `screen.ts` discards most of them.
 * 2. `factorisation.ts` finds the order of the expression at such a point. A negative order is a pole, which is left.
 * 3. Otherwise the factorised form becomes a *patch*, which replaces the formula near the point. The two are joined in
 *    a `patched` node, which the analysis of a model sees as one smooth function. Its derivative is patched too.
 *
 * A patch that needs no series, as for (x^2 - 1)/(x - 1), holds everywhere and simply replaces the formula.
 */
import * as g from '../build.js';
import { cachedSearch, topologicalOrder, type Node } from '../node.js';
import { PointValues } from './divided-difference.js';
import { Factorisation, type DeclaredValue } from './factorisation.js';
import { NormalForms } from './normal-form.js';
import { ZeroScreen } from './screen.js';
import { candidateZeros, type Point } from './zeros.js';

// These four limits are heuristics. They keep the work in proportion to the size of the model, and are several times
// what a textbook's rate function needs. An expression beyond the first two is a leaf: it counts as one variable.

/** The most operations in an expression that is examined. */
const MAX_SIZE = 400;
/** The most terms in a sum that is examined. */
const MAX_SUM_LENGTH = 16;
/** The most denominators of one expression that are examined. The latest are kept. */
const MAX_DENOMINATORS = 8;
/** The most singularities that are removed from one expression. (1 - exp(-a t))/(a t) has two. */
const MAX_PATCHES = 4;

const isSum = ({ op }: Node): boolean => op === 'add' || op === 'sub';

/** What is known of a node that has been examined. */
interface Visited {
  readonly patched: Node;
  /** The number of nodes in the expression as it was written, in which a leaf counts as 1. */
  readonly size: number;
  /** The number of terms in the sum that the node ends, or 1 if it is not a sum. */
  readonly sumLength: number;
}

/** One factor of a product, or one divisor. */
interface Factor {
  readonly node: Node;
  readonly isDivisor: boolean;
}

function productOf(factors: readonly Factor[]): Node {
  const nodesWhere = (isDivisor: boolean): Node[] =>
    factors.filter((factor) => factor.isDivisor === isDivisor).map(({ node }) => node);
  return g.div(g.mul(...nodesWhere(false)), g.mul(...nodesWhere(true)));
}

/** Patches the expressions of one model. A subexpression that they share is examined once. */
export class SingularityPatcher {
  private readonly results = new Map<Node, Visited>();
  private readonly largeNodes = new Set<Node>();
  private readonly denominators = new Map<Node, readonly Node[]>();
  private readonly isLeaf = (node: Node): boolean =>
    !node.args.length || node.op === 'table' || this.largeNodes.has(node);
  private readonly normalForms = new NormalForms(this.isLeaf);
  private readonly screen: ZeroScreen;
  private readonly canVary: (node: Node) => boolean;

  /** A variable for which `isSize` is true, such as the number of sites, is never at a singularity. */
  constructor(
    private readonly declaredValue: DeclaredValue,
    isSize: (variable: Node) => boolean,
  ) {
    this.canVary = cachedSearch((node) => node.op === 'variable' && !isSize(node));
    this.screen = new ZeroScreen(this.isLeaf, declaredValue);
  }

  /** Returns an expression that equals `graph` wherever that is defined, and equals its limit where it is 0/0. */
  patch(graph: Node): Node {
    const { results } = this;
    // The arguments of a table are patched before the table is looked up.
    const isFinished = ({ op, args }: Node): boolean => !args.length || op === 'table' || op === 'patched';
    const resultOf = (node: Node): Visited => results.get(node) ?? { patched: node, size: 1, sumLength: 1 };
    for (const node of topologicalOrder([graph], (part) => isFinished(part) || results.has(part))) {
      if (isFinished(node) || results.has(node)) continue;
      const args = node.args.map(resultOf);
      const size = args.reduce((sum, arg) => sum + arg.size, 1);
      const sumLength = isSum(node) ? args[0].sumLength + 1 : 1;
      const patchedArguments = args.map(({ patched }) => patched);
      const rebuilt = g.rebuild(node, patchedArguments);
      const isLarge = size > MAX_SIZE || sumLength > MAX_SUM_LENGTH;
      if (isLarge) this.largeNodes.add(rebuilt);
      results.set(node, { patched: this.patchOperation(rebuilt), size: isLarge ? 1 : size, sumLength });
    }
    return resultOf(graph).patched;
  }

  /** Returns the expressions by which a node divides, outside the arguments of functions. */
  private denominatorsOf(node: Node): readonly Node[] {
    if (this.isLeaf(node) || !/^(neg|add|sub|mul|div|patched)$/.test(node.op)) return [];
    if (!this.denominators.has(node)) {
      const [a, b] = node.args;
      let found: readonly Node[];
      if (node.op === 'patched') found = this.denominatorsOf(b);
      else if (node.op === 'div') found = this.canVary(b) ? [...this.denominatorsOf(a), b] : this.denominatorsOf(a);
      else found = node.args.flatMap((arg) => this.denominatorsOf(arg));
      this.denominators.set(node, [...new Set(found)].slice(-MAX_DENOMINATORS));
    }
    return this.denominators.get(node) as readonly Node[];
  }

  /** Removes the singularities that cancel between the two operands of a node. */
  private patchOperation(node: Node): Node {
    let current = node;
    for (let count = 0; count < MAX_PATCHES; count++) {
      const patched = this.patchOneSingularity(current);
      if (!patched) break;
      current = patched;
    }
    return current;
  }

  private patchOneSingularity(node: Node): Node | undefined {
    const points = this.suspectedPoints(node).map((point) => new PointValues(point, this.normalForms, this.isLeaf));
    // A patch that holds for all values of the parameters is preferred.
    for (const declaredValue of [undefined, this.declaredValue]) {
      for (const values of points) {
        const factorisation = new Factorisation(values, declaredValue);
        const isSingular = this.denominatorsOf(node).some((denominator) => factorisation.of(denominator).order > 0);
        if (isSingular && factorisation.of(node).order >= 0) return this.applyPatch(node, values, factorisation);
      }
    }
    return undefined;
  }

  /** Returns the points at which a denominator of one operand may vanish, and the other operand may cancel that. */
  private suspectedPoints(node: Node): Point[] {
    const denominators = this.denominatorsOf(node);
    if (!denominators.length || node.args.length !== 2) return [];
    if (isSum(node) && node.args.some((term) => !this.denominatorsOf(term).length)) return [];

    // A zero can cancel only in something that both operands contain.
    const [inFirst, inSecond] = node.args.map((arg) => new Set(topologicalOrder([arg], this.isLeaf)));
    const isShared = (part: Node): boolean => inFirst.has(part) && inSecond.has(part) && this.canVary(part);
    const containsShared = new Set<Node>();
    for (const part of [...inFirst, ...inSecond]) {
      if (isShared(part) || (!this.isLeaf(part) && part.args.some((arg) => containsShared.has(arg))))
        containsShared.add(part);
    }
    if (!denominators.some((denominator) => containsShared.has(denominator))) return [];

    const mayHavePole = (part: Node, point: Point): boolean =>
      this.denominatorsOf(part).some((divisor) => containsShared.has(divisor) && this.screen.mayVanish(divisor, point));
    // In a sum, only another pole can cancel a pole, so the zeros of one term's denominators are enough.
    const partsWithPole = isSum(node) ? node.args : [node];
    const mayBeZero = isSum(node) ? this.denominatorsOf(node.args[1]) : [...denominators, ...node.args];
    return candidateZeros(mayBeZero, (part) => containsShared.has(part)).filter(
      (point) => isShared(point.pivot) && partsWithPole.every((part) => mayHavePole(part, point)),
    );
  }

  /**
   * Builds the patched node. Factors that take no part in the singularity stay outside it, so that the analysis of the
   * model still finds them, as it must find the sqrt(X) of a square-root process.
   */
  private applyPatch(node: Node, values: PointValues, factorisation: Factorisation): Node {
    const factors = this.factorsOf(node, values, false);
    const isUnrelated = (factor: Factor): boolean => factor.node.families !== 0 && !values.dependsOnPivot(factor.node);
    const unrelated = factors.filter(isUnrelated);
    const written = unrelated.length ? productOf(factors.filter((factor) => !isUnrelated(factor))) : node;
    const factored = factorisation.of(written);
    const squaredDistance = g.add(...new Set(factored.squaredDistances));
    const patched = g.apply('patched', squaredDistance, factorisation.multiplyOut(factored), written);
    return productOf([...unrelated, { node: patched, isDivisor: false }]);
  }

  private factorsOf(node: Node, values: PointValues, isDivisor: boolean): Factor[] {
    const [a, b] = node.args;
    const isWhole = node === values.point.pivot || !values.dependsOnPivot(node) || !/^(neg|mul|div)$/.test(node.op);
    if (isWhole) return [{ node, isDivisor }];
    const first = this.factorsOf(a, values, isDivisor);
    if (node.op === 'neg') return [{ node: g.constant(-1), isDivisor: false }, ...first];
    return [...first, ...this.factorsOf(b, values, node.op === 'div' ? !isDivisor : isDivisor)];
  }
}
