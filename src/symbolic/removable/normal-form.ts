/**
 * Proves that an expression is constant, and in particular that it is zero, by multiplying it out. The expression is
 * written as a polynomial in *atoms*, which are its variables and the calls of functions in it. Powers may be negative.
 *
 * No expression is sampled at any point, so a term that is merely small somewhere is never mistaken for zero. The proof
 * may fail for an expression that is zero, such as sin(x)^2 + cos(x)^2 - 1.
 */
import type { Node } from '../node.js';

/**
 * Two coefficients cancel if their sum is below this fraction of their sizes. It is 64 spacings of f64, which covers
 * the rounding of decimal constants in a few operations, as in 0.1*(-55) + 5.5.
 */
export const CANCELLATION_TOLERANCE = 64 * Number.EPSILON;

/** An expression with more terms than this counts as one atom. It is a heuristic limit on the work. */
const MAX_TERMS = 64;

/** The digits on which coefficients must agree for two calls to be the same atom. The rest is rounding. */
const COMPARED_DIGITS = 14;

/** The product of a coefficient and powers of atoms, which are identified by number. */
interface Monomial {
  readonly coefficient: number;
  readonly powers: ReadonlyMap<number, number>;
}

/** A sum of monomials, keyed by their powers. The key of the constant term is empty. */
type Polynomial = ReadonlyMap<string, Monomial>;

function sumOf(monomials: readonly Monomial[]): Polynomial {
  const sum = new Map<string, Monomial>();
  for (const { coefficient, powers } of monomials) {
    const key = [...powers].sort(([a], [b]) => a - b).join(' ');
    const earlier = sum.get(key)?.coefficient ?? 0;
    const total = earlier + coefficient;
    const cancels = total === 0 || Math.abs(total) < CANCELLATION_TOLERANCE * Math.abs(earlier);
    if (cancels) sum.delete(key);
    else sum.set(key, { coefficient: total, powers });
  }
  return sum;
}

function multiply(a: Monomial, b: Monomial): Monomial {
  const powers = new Map(a.powers);
  for (const [atom, power] of b.powers) {
    const total = (powers.get(atom) ?? 0) + power;
    if (total === 0) powers.delete(atom);
    else powers.set(atom, total);
  }
  return { coefficient: a.coefficient * b.coefficient, powers };
}

const negate = ({ coefficient, powers }: Monomial): Monomial => ({ coefficient: -coefficient, powers });

const invert = ({ coefficient, powers }: Monomial): Monomial => ({
  coefficient: 1 / coefficient,
  powers: new Map([...powers].map(([atom, power]) => [atom, -power])),
});

/** Returns a text that is the same for polynomials that are equal up to rounding. */
const keyOf = (polynomial: Polynomial): string =>
  [...polynomial]
    .map(([powers, { coefficient }]) => `${coefficient.toPrecision(COMPARED_DIGITS)} ${powers}`)
    .sort()
    .join('+');

/** Multiplies out the expressions of one model, and remembers the results. */
export class NormalForms {
  private readonly polynomials = new Map<Node, Polynomial>();
  private readonly atomsByKey = new Map<string, number>();
  /** The argument of each atom that is a logarithm, by the key of that atom as a polynomial. */
  private readonly logarithms = new Map<string, Polynomial>();

  /** A node for which `isLeaf` is true is an atom, and is not looked into. */
  constructor(private readonly isLeaf: (node: Node) => boolean) {}

  /** Returns the value of an expression if all its other terms cancel, and otherwise undefined. */
  constantValue(node: Node): number | undefined {
    const polynomial = this.polynomialOf(node);
    if (polynomial.size === 0) return 0;
    return polynomial.size === 1 ? polynomial.get('')?.coefficient : undefined;
  }

  private polynomialOf(node: Node): Polynomial {
    let polynomial = this.polynomials.get(node);
    if (!polynomial) {
      polynomial = this.multiplyOut(node);
      if (polynomial.size > MAX_TERMS) polynomial = sumOf([this.atom(`node ${node.id}`)]);
      this.polynomials.set(node, polynomial);
    }
    return polynomial;
  }

  private atom(key: string): Monomial {
    if (!this.atomsByKey.has(key)) this.atomsByKey.set(key, this.atomsByKey.size);
    return { coefficient: 1, powers: new Map([[this.atomsByKey.get(key) as number, 1]]) };
  }

  private multiplyOut(node: Node): Polynomial {
    if (node.op === 'constant') return sumOf([{ coefficient: node.value, powers: new Map() }]);
    if (this.isLeaf(node)) return sumOf([this.atom(`node ${node.id}`)]);
    const args = node.args.map((arg) => this.polynomialOf(arg));
    const [a, b] = args.map((arg) => [...arg.values()]);
    switch (node.op) {
      case 'neg':
        return sumOf(a.map(negate));
      case 'add':
        return sumOf([...a, ...b]);
      case 'sub':
        return sumOf([...a, ...b.map(negate)]);
      case 'mul':
        return sumOf(a.flatMap((x) => b.map((y) => multiply(x, y))));
      case 'div': {
        const reciprocal = invert(b.length === 1 ? b[0] : this.atom(`sum ${keyOf(args[1])}`));
        return sumOf(a.map((x) => multiply(x, reciprocal)));
      }
      default:
        return this.call(node.op, args);
    }
  }

  /** Returns the atom for a call of a function. The only identity that is used is exp(log(x)) = x. */
  private call(op: Node['op'], args: readonly Polynomial[]): Polynomial {
    const argumentsKey = args.map(keyOf).join('; ');
    const argumentOfLogarithm = op === 'exp' ? this.logarithms.get(argumentsKey) : undefined;
    if (argumentOfLogarithm) return argumentOfLogarithm;
    const polynomial = sumOf([this.atom(`${op} ${argumentsKey}`)]);
    if (op === 'log') this.logarithms.set(keyOf(polynomial), args[0]);
    return polynomial;
  }
}
