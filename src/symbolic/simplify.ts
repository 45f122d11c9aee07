/**
 * Simplifies expressions by cancelling factors and collecting like terms. For example, sqrt(x) * 1/(2 sqrt(x)) becomes
 * 1/2, which is cheaper and is also finite at x = 0. Such products are common in the derivatives of noise coefficients.
 *
 * Each subexpression is represented as a sum of terms, and each term as a coefficient times a product of powers.
 */
import { add, constant, div, isCorrectlyRoundedDiv, lt, mul, neg, ONE, pow, rebuild, sub, ZERO } from './build.js';
import { decidingValues } from './deciding-values.js';
import { cachedSearch, fold, mayContain, topologicalOrder, type Node } from './node.js';

/** The product coefficient * base1^exponent1 * base2^exponent2 * ... */
interface Term {
  readonly coefficient: number;
  /** Maps each base to its exponent. */
  readonly factors: ReadonlyMap<Node, Node>;
}

/** A simplified expression, both as a graph and as a sum of terms. */
interface Sum {
  readonly node: Node;
  readonly terms: readonly Term[];
}

/**
 * The longest sum that is kept as separate terms. This is a heuristic: products of sums grow exponentially when they
 * are multiplied out, and a longer sum seldom has a factor to cancel.
 */
const MAX_TERMS = 32;

const powerTerm = (base: Node, exponent: Node = ONE): Term => ({
  coefficient: 1,
  factors: new Map([[base, exponent]]),
});

const scaleTerm = (term: Term, factor: number): Term => ({ ...term, coefficient: factor * term.coefficient });

const isPositiveInteger = (exponent: Node): boolean =>
  exponent.op === 'constant' && Number.isInteger(exponent.value) && exponent.value > 0;

const isNegativeConstant = (exponent: Node): boolean => exponent.op === 'constant' && exponent.value < 0;

/** Returns a * b^power, without the factors whose exponents cancel. */
function multiplyTerms(a: Term, b: Term, power = 1): Term {
  const factors = new Map(a.factors);
  for (const [base, exponent] of b.factors) {
    const totalExponent = add(factors.get(base) ?? ZERO, mul(power, exponent));
    if (totalExponent === ZERO) factors.delete(base);
    else factors.set(base, totalExponent);
  }
  return { coefficient: a.coefficient * b.coefficient ** power, factors };
}

/** Adds up the terms that have the same factors, and drops those that cancel. */
function collectLikeTerms(terms: readonly Term[]): Term[] {
  const byFactors = new Map<string, Term>();
  for (const term of terms) {
    const key = String([...term.factors].map(([base, exponent]) => `${base.id}^${exponent.id}`).sort());
    byFactors.set(key, { ...term, coefficient: term.coefficient + (byFactors.get(key)?.coefficient ?? 0) });
  }
  return [...byFactors.values()].filter((term) => term.coefficient !== 0);
}

/**
 * Builds the graph of a term. The factors that depend only on `fixedFamilies` come first, so they form one subgraph.
 */
function termToNode({ coefficient, factors }: Term, fixedFamilies: number): Node {
  type Factor = readonly [base: Node, exponent: Node];
  const multiplyBy = (start: Node, chosen: readonly Factor[]): Node => {
    const numerator = chosen.filter(([, power]) => !isNegativeConstant(power)).map(([base, power]) => pow(base, power));
    const denominator = chosen
      .filter(([, power]) => isNegativeConstant(power))
      .map(([base, power]) => pow(base, neg(power)));
    return div(mul(start, ...numerator), mul(...denominator));
  };
  const varies = ([base, power]: Factor): boolean => ((base.families | power.families) & ~fixedFamilies) !== 0;
  const fixedFactors = [...factors].filter((factor) => !varies(factor));
  return multiplyBy(multiplyBy(constant(coefficient), fixedFactors), [...factors].filter(varies));
}

/** Collects like terms and builds the graph of their sum. */
function sumOfTerms(uncollected: readonly Term[], fixedFamilies: number): Sum {
  const terms = collectLikeTerms(uncollected);
  let node = ZERO;
  for (const term of terms) {
    if (term.coefficient < 0) node = sub(node, termToNode(scaleTerm(term, -1), fixedFamilies));
    else node = add(node, termToNode(term, fixedFamilies));
  }
  return { node, terms };
}

/** Treats an expression as a single factor, without looking inside it. */
function atomicSum(node: Node): Sum {
  const term = node.op === 'constant' ? { coefficient: node.value, factors: new Map() } : powerTerm(node);
  return { node, terms: [term] };
}

function asSingleTerm(sum: Sum): Term {
  return sum.terms.length === 1 ? sum.terms[0] : atomicSum(sum.node).terms[0];
}

/**
 * Returns the terms over which a product is distributed. Multiplying out (x - 500)^3 would lose digits, so a sum is
 * split into its terms only if one of them has a root or a divisor that might cancel.
 */
function termsToDistribute(sum: Sum, fixedFamilies: number): readonly Term[] {
  const mayCancel = ({ factors }: Term): boolean =>
    [...factors].some(([base, power]) => base.families & ~fixedFamilies && !isPositiveInteger(power));
  return sum.terms.some(mayCancel) ? sum.terms : [asSingleTerm(sum)];
}

const hasDivision = cachedSearch(({ op }) => op === 'div');

/**
 * Returns whether the last bit of a quotient can decide a test. Such a quotient must stay as it is written. With
 * (1/49)*x in place of x/49, floor(x/49) would be 0 at x = 49, because (1/49)*49 < 1 in f64.
 */
const isDecidedByQuotient = (test: Node): boolean => decidingValues(test).some(hasDivision);

/** Simplifies a root or a power. A root is undefined below zero, so its argument is in effect compared with zero. */
function simplifyPower(node: Node, simplifiedBase: Node, exponent: Node): Sum {
  const [writtenBase] = node.args;
  const base = isDecidedByQuotient(lt(writtenBase, 0)) ? writtenBase : simplifiedBase;
  return { node: rebuild(node, node.op === 'pow' ? [base, exponent] : [base]), terms: [powerTerm(base, exponent)] };
}

/** Simplifies one node, given its simplified arguments. */
function simplifyNode(node: Node, args: readonly Sum[], fixedFamilies: number): Sum {
  const [a, b] = args;
  const rebuilt = (): Node =>
    rebuild(
      node,
      args.map((arg) => arg.node),
    );
  switch (node.op) {
    case 'neg':
      return { node: neg(a.node), terms: a.terms.map((term) => scaleTerm(term, -1)) };
    case 'add':
    case 'sub': {
      const sign = node.op === 'add' ? 1 : -1;
      const terms = [...a.terms, ...b.terms.map((term) => scaleTerm(term, sign))];
      if (terms.length > MAX_TERMS) return atomicSum(rebuilt());
      const hasLikeTerms = collectLikeTerms(terms).length < terms.length;
      return hasLikeTerms ? sumOfTerms(terms, fixedFamilies) : { node: rebuilt(), terms };
    }
    case 'mul': {
      const left = termsToDistribute(a, fixedFamilies);
      const right = termsToDistribute(b, fixedFamilies);
      if (left.length * right.length > MAX_TERMS) return atomicSum(rebuilt());
      const products = left.flatMap((x) => right.map((y) => multiplyTerms(x, y)));
      return sumOfTerms(products, fixedFamilies);
    }
    case 'div': {
      const quotients = termsToDistribute(a, fixedFamilies).map((term) => multiplyTerms(term, asSingleTerm(b), -1));
      return sumOfTerms(quotients, fixedFamilies);
    }
    case 'sqrt':
      return simplifyPower(node, a.node, constant(0.5));
    case 'pow':
      return simplifyPower(node, a.node, b.node);
    case 'patched':
      // The patch is left as it is. Multiplying out its series would give high powers, which overflow in f32.
      return atomicSum(rebuild(node, [node.args[0], node.args[1], args[2].node]));
    default:
      return atomicSum(rebuilt());
  }
}

/** Returns whether a node is left as it is written, with everything below it. */
const isAtomic = (node: Node): boolean =>
  node.op === 'table' || node.op === 'data' || isCorrectlyRoundedDiv(node) || isDecidedByQuotient(node);

/** The results so far, for each value of `fixedFamilies`. A subgraph that many graphs share is simplified only once. */
const caches = new Map<number, WeakMap<Node, Sum>>();

/**
 * Returns a simplified equivalent of `graph`. `fixedFamilies` is the bit mask of the families (kinds of variable) that
 * rarely change, such as the parameters. Their factors are grouped together, so that the product can be computed once
 * in advance.
 */
export function simplify(graph: Node, fixedFamilies = 0): Node {
  const cache = caches.get(fixedFamilies) ?? new WeakMap<Node, Sum>();
  caches.set(fixedFamilies, cache);
  const sumOf = (node: Node): Sum => cache.get(node) as Sum;
  for (const node of topologicalOrder([graph], (subgraph) => cache.has(subgraph) || isAtomic(subgraph))) {
    if (cache.has(node)) continue;
    cache.set(node, isAtomic(node) ? atomicSum(node) : simplifyNode(node, node.args.map(sumOf), fixedFamilies));
  }
  return sumOf(graph).node;
}

/**
 * Returns `graph / factor` by removing `factor` from each term, so that the result does not divide by it. Returns
 * undefined unless `factor` is a factor of every term.
 */
export function divideOut(graph: Node, factor: Node): Node | undefined {
  const lacksFactor = (node: Node): boolean => factor.op === 'variable' && !mayContain(node, factor);
  // Each of a, b and c is an argument divided by the factor, or undefined if that argument is not divisible.
  const divideNode = (node: Node, [a, b, c]: readonly (Node | undefined)[]): Node | undefined => {
    if (node === factor) return ONE;
    if (node === ZERO) return ZERO;
    const [first, second] = node.args;
    switch (node.op) {
      case 'add':
      case 'sub':
        return a && b && rebuild(node, [a, b]);
      case 'mul':
        return a ? mul(a, second) : b && mul(first, b);
      case 'div':
        return a && div(a, second);
      case 'neg':
        return a && neg(a);
      case 'select':
      case 'patched':
        return b && c && rebuild(node, [first, b, c]);
      default:
        return undefined;
    }
  };
  return fold([graph], divideNode, lacksFactor)[0];
}
