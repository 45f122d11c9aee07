/**
 * Integrates a standard normal variable z out of an expression, in closed form.
 *
 * The expression is first written as a list of pieces. Each piece is an interval of z, on which the expression is a sum
 * of terms c·e^(kz) and c·z·e^(kz). The coefficients, the rates k and the ends of the intervals may be any expressions
 * without z. Calls, puts, digitals, spreads and powers of a normal or a lognormal variable all have this form.
 */
import * as g from './build.js';
import { COMPOSED } from './composed.js';
import { fold, mayContain, type Node } from './node.js';

/** The product coefficient · z^power · e^(rate·z). */
interface Term {
  readonly coefficient: Node;
  readonly power: number;
  readonly rate: Node;
}

/** An interval of z, which may be empty. An end that is absent is infinite. */
interface Interval {
  readonly low?: Node;
  readonly high?: Node;
}

/** An interval, and the terms whose sum is the expression there. No two terms have the same power and rate. */
interface Piece extends Interval {
  readonly terms: readonly Term[];
}

/** Pieces that cover the whole line without overlapping, or undefined for an expression that has no such form. */
type Pieces = readonly Piece[] | undefined;

/**
 * The limits on the size of the form. Each further kink can double the pieces, so this allows four that are nested or
 * multiplied. The terms of a sum are integrated separately, and do not count together.
 */
const LIMITS = { pieces: 16, termsPerPiece: 8 };
/** Crossings are clamped to this many standard deviations. That keeps them finite, and changes no probability. */
const FARTHEST_CROSSING = 1000;

const constantTerms = (value: Node): Term[] => collect([{ coefficient: value, power: 0, rate: g.ZERO }]);

/** Adds up the terms that have the same power and rate, and drops those that vanish. */
function collect(terms: readonly Term[]): Term[] {
  const byShape = new Map<string, Term>();
  for (const term of terms) {
    const shape = `${term.power} ${term.rate.id}`;
    byShape.set(shape, { ...term, coefficient: g.add(byShape.get(shape)?.coefficient ?? 0, term.coefficient) });
  }
  return [...byShape.values()].filter(({ coefficient }) => coefficient !== g.ZERO);
}

const mapCoefficients = (terms: readonly Term[], change: (coefficient: Node) => Node): Term[] =>
  terms.map((term) => ({ ...term, coefficient: change(term.coefficient) }));

const subtract = (a: readonly Term[], b: readonly Term[]): Term[] => collect([...a, ...mapCoefficients(b, g.neg)]);

function multiply(a: readonly Term[], b: readonly Term[]): Term[] {
  const products = a.flatMap((x) =>
    b.map((y) => ({
      coefficient: g.mul(x.coefficient, y.coefficient),
      power: x.power + y.power,
      rate: g.add(x.rate, y.rate),
    })),
  );
  return collect(products);
}

/** Returns the terms of `a` where a condition without z holds, and otherwise those of `b`. */
function selectTerms(condition: Node, a: readonly Term[], b: readonly Term[]): Term[] {
  return collect([
    ...mapCoefficients(a, (coefficient) => g.select(condition, coefficient, 0)),
    ...mapCoefficients(b, (coefficient) => g.select(condition, 0, coefficient)),
  ]);
}

/** Returns a and b if the terms are a + b·z. */
function asLinear(terms: readonly Term[]): [intercept: Node, slope: Node] | undefined {
  if (terms.some(({ rate }) => rate !== g.ZERO)) return undefined;
  const coefficientOf = (power: number): Node => terms.find((term) => term.power === power)?.coefficient ?? g.ZERO;
  return [coefficientOf(0), coefficientOf(1)];
}

/** Returns the value of terms that do not depend on z. */
function asConstant(terms: readonly Term[]): Node | undefined {
  const [intercept, slope] = asLinear(terms) ?? [];
  return slope === g.ZERO ? intercept : undefined;
}

/** Returns the only term, if there is just one and it is c·e^(kz). */
const asExponential = (terms: readonly Term[]): Term | undefined =>
  terms.length === 1 && !terms[0].power ? terms[0] : undefined;

/** The one place at which a function of z may change its sign, and numbers with its signs on either side. */
interface SignChange {
  readonly at: Node;
  readonly below: Node;
  readonly above: Node;
}

/** Finds where a + b·z or a·e^(jz) + b·e^(kz) changes its sign. Any other sum may do so more than once. */
function findSignChange(terms: readonly Term[]): SignChange | undefined {
  const linear = asLinear(terms);
  if (linear) {
    const [intercept, slope] = linear;
    const isFlat = g.eq(slope, 0);
    return {
      at: g.neg(g.div(intercept, g.select(isFlat, 1, slope))),
      below: g.select(isFlat, intercept, g.neg(slope)),
      above: g.select(isFlat, intercept, slope),
    };
  }
  if (terms.length > 2 || terms.some(({ power }) => power)) return undefined;
  const [{ coefficient: a, rate: j }, { coefficient: b, rate: k } = { coefficient: g.ZERO, rate: g.ZERO }] = terms;
  const gap = g.sub(k, j);
  const crosses = g.and(g.lt(g.mul(g.apply('sign', a), g.apply('sign', b)), 0), gap);
  const logRatio = g.log(g.select(crosses, g.neg(g.div(a, g.select(crosses, b, 1))), 1));
  // Far above the crossing, the term with the greater rate dominates.
  return {
    at: g.div(logRatio, g.select(crosses, gap, 1)),
    below: g.select(crosses, g.select(g.lt(0, gap), a, b), g.add(a, b)),
    above: g.select(crosses, g.select(g.lt(0, gap), b, a), g.add(a, b)),
  };
}

/**
 * Splits an interval where the sum of `terms` changes its sign. `termsFor` returns the terms of each part, given a
 * number with the sign that the sum has there.
 */
function splitBySign({ low, high }: Interval, terms: readonly Term[], termsFor: (sign: Node) => Term[]): Pieces {
  const constant = asConstant(terms);
  if (constant) return [{ low, high, terms: termsFor(constant) }];
  const change = findSignChange(terms);
  if (!change) return undefined;
  const at = g.min(g.max(change.at, low ?? -FARTHEST_CROSSING), high ?? FARTHEST_CROSSING);
  return [
    { low, high: at, terms: termsFor(change.below) },
    { low: at, high, terms: termsFor(change.above) },
  ];
}

/** Applies a smooth operation, or one without z in its tests, to the terms of its arguments. */
function applyToTerms(node: Node, args: readonly (readonly Term[])[]): Term[] | undefined {
  const [a, b, c] = args;
  const constants = args.map(asConstant);
  if (constants.every((constant) => constant !== undefined)) return constantTerms(g.rebuild(node, constants));
  const raise = (base: readonly Term[], exponent?: Node): Term[] | undefined => {
    const term = asExponential(base);
    if (!term || !exponent) return undefined;
    return [{ coefficient: g.pow(term.coefficient, exponent), power: 0, rate: g.mul(exponent, term.rate) }];
  };
  switch (node.op) {
    case 'add':
      return collect([...a, ...b]);
    case 'sub':
      return subtract(a, b);
    case 'neg':
      return subtract([], a);
    case 'mul':
      return multiply(a, b);
    case 'div': {
      const reciprocal = raise(b, g.constant(-1));
      return reciprocal && multiply(a, reciprocal);
    }
    case 'sqrt':
      return raise(a, g.constant(0.5));
    case 'pow':
      return raise(a, constants[1]);
    case 'exp': {
      const linear = asLinear(a);
      return linear && [{ coefficient: g.exp(linear[0]), power: 0, rate: linear[1] }];
    }
    case 'log': {
      const term = asExponential(a);
      return term && [...constantTerms(g.log(term.coefficient)), { coefficient: term.rate, power: 1, rate: g.ZERO }];
    }
    case 'select':
      return constants[0] && selectTerms(constants[0], b, c);
    default:
      return undefined;
  }
}

/** Applies an operation on an interval in which each of its arguments is one sum of terms. */
function applyOnInterval(node: Node, interval: Interval, args: readonly (readonly Term[])[]): Pieces {
  const { op } = node;
  const [a, b] = args;
  switch (op) {
    case 'lt':
    case 'le':
    case 'eq':
    case 'ne':
      return splitBySign(interval, subtract(a, b), (sign) => constantTerms(g.apply(op, sign, 0)));
    case 'max':
      return splitBySign(interval, subtract(a, b), (sign) => selectTerms(g.lt(sign, 0), b, a));
    case 'min':
      return splitBySign(interval, subtract(a, b), (sign) => selectTerms(g.lt(sign, 0), a, b));
    case 'abs':
      return splitBySign(interval, a, (sign) => multiply(a, constantTerms(g.apply('sign', sign))));
    case 'sign':
      return splitBySign(interval, a, (sign) => constantTerms(g.apply('sign', sign)));
    default: {
      const terms = applyToTerms(node, args);
      return terms && [{ ...interval, terms }];
    }
  }
}

/** Returns the overlap of two intervals, or nothing if their ends alone show that there is none. */
function overlap(a: Interval, b: Interval): Interval | undefined {
  if ((a.high && a.high === b.low) || (b.high && b.high === a.low)) return undefined;
  const low = a.low && b.low ? g.max(a.low, b.low) : (a.low ?? b.low);
  const high = a.high && b.high ? g.min(a.high, b.high) : (a.high ?? b.high);
  const isKnownInterval = [a, b].some((interval) => interval.low === low && interval.high === high);
  return { low, high: low && high && !isKnownInterval ? g.max(low, high) : high };
}

/** Returns the pieces of a node from those of its arguments. */
function piecesOf(node: Node, args: readonly Pieces[]): Pieces {
  let cells: { interval: Interval; args: (readonly Term[])[] }[] = [{ interval: {}, args: [] }];
  for (const pieces of args) {
    if (!pieces) return undefined;
    cells = cells.flatMap((cell) =>
      pieces.flatMap((piece) => {
        const interval = overlap(cell.interval, piece);
        return interval ? { interval, args: [...cell.args, piece.terms] } : [];
      }),
    );
    if (cells.length > LIMITS.pieces) return undefined;
  }
  const pieces = cells.flatMap((cell) => applyOnInterval(node, cell.interval, cell.args));
  const isSupported = (piece?: Piece): piece is Piece =>
    !!piece && piece.terms.length <= LIMITS.termsPerPiece && piece.terms.every(({ power }) => power <= 1);
  return pieces.length <= LIMITS.pieces && pieces.every(isSupported) ? pieces : undefined;
}

/**
 * Builds P(low < Z < high) for a standard normal Z. It uses the tail in which the interval lies, to keep its digits.
 */
function probabilityOf({ low, high }: Interval): Node {
  const tail = (x: Node): Node => g.apply('normcdf', g.neg(g.abs(x)));
  const below = (x: Node): Node => g.select(g.lt(x, 0), tail(x), g.sub(1, tail(x)));
  const above = (x: Node): Node => g.select(g.lt(x, 0), g.sub(1, tail(x)), tail(x));
  if (low && high) return g.select(g.lt(0, low), g.sub(above(low), above(high)), g.sub(below(high), below(low)));
  if (low) return above(low);
  return high ? below(high) : g.ONE;
}

/**
 * Builds the mean of a term over an interval. Multiplying the normal density by e^(kz) shifts it by k and scales it by
 * e^(k²/2). With a and b the shifted ends and P the probability between them, the mean of z is then kP + φ(a) − φ(b).
 */
function termMean({ coefficient, power, rate }: Term, { low, high }: Interval): Node {
  const shifted = { low: low && g.sub(low, rate), high: high && g.sub(high, rate) };
  const probability = probabilityOf(shifted);
  const density = (x?: Node): Node => (x ? COMPOSED.normpdf(x) : g.ZERO);
  const integral = power
    ? g.add(g.mul(rate, probability), g.sub(density(shifted.low), density(shifted.high)))
    : probability;
  return g.mul(coefficient, g.exp(g.mul(0.5, rate, rate)), integral);
}

/** All that is known about one node. */
interface Analysis {
  readonly dependsOnZ: boolean;
  readonly pieces: Pieces;
  /** The node's mean, if that follows from the means of its arguments. */
  readonly mean?: Node;
}

function meanOf({ pieces, mean }: Analysis): Node | undefined {
  return mean ?? (pieces && g.add(...pieces.flatMap((piece) => piece.terms.map((term) => termMean(term, piece)))));
}

/** Returns whether a node is a linear function of those of its arguments that depend on z. */
function isLinear({ op }: Node, [a, b]: readonly Analysis[]): boolean {
  if (op === 'mul') return !a.dependsOnZ || !b.dependsOnZ;
  if (op === 'div') return !b.dependsOnZ;
  return op === 'select' ? !a.dependsOnZ : op === 'add' || op === 'sub' || op === 'neg';
}

function analyseInZ(expression: Node, z: Node): Analysis {
  const analyse = (node: Node, args: Analysis[]): Analysis => {
    if (node === z) return { dependsOnZ: true, pieces: [{ terms: [{ coefficient: g.ONE, power: 1, rate: g.ZERO }] }] };
    if (!args.some(({ dependsOnZ }) => dependsOnZ))
      return { dependsOnZ: false, pieces: [{ terms: constantTerms(node) }], mean: node };
    const means = isLinear(node, args) ? args.map(meanOf) : [undefined];
    return {
      dependsOnZ: true,
      pieces: piecesOf(
        node,
        args.map(({ pieces }) => pieces),
      ),
      mean: means.every((mean) => mean !== undefined) ? g.rebuild(node, means) : undefined,
    };
  };
  return fold([expression], analyse, (node) => !mayContain(node, z))[0];
}

/**
 * Returns the mean of `expression` over the standard normal variable `z`, with all other variables held fixed. Returns
 * undefined if the expression does not have the form that the head of this file describes.
 */
export const gaussianMean = (expression: Node, z: Node): Node | undefined => meanOf(analyseInZ(expression, z));

/** Returns b if the expression is a + b·z on the whole line, where neither a nor b depends on z. */
export function affineSlope(expression: Node, z: Node): Node | undefined {
  const { pieces } = analyseInZ(expression, z);
  return pieces?.length === 1 ? asLinear(pieces[0].terms)?.[1] : undefined;
}
