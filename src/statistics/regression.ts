/** The sums of a regression on paths that went on from given situations, for each region of a rule of exercise. */
import { monomial, type Basis } from '../compile/exercise/basis.js';
import { BANDS } from '../compile/exercise/rule.js';
import { mul, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { upTo } from '../util/numbers.js';
import { sampleValues, sumsPerOperand, type Reduction } from './reduction.js';
import type { Sums } from './sums.js';

const KEY = 'regression';

/** With f the functions of the basis, r what a path gained beyond the rule's guess, and W a noise's first move. */
export interface NormalEquations<T> {
  /** f times f, so that the first counts the paths. */
  readonly gram: T[][];
  /** f times r; then for each noise, f times r times W. */
  readonly rightHandSides: T[][];
  readonly squaredResiduals: T;
}

function termsOf({ powers, noises, hedged }: Basis): {
  normal: NormalEquations<Node>;
  terms: Node[];
  reduction: Reduction;
} {
  const variables = powers[0].length;
  const [[inRegion, residual, ...rest]] = sampleValues(1, 2 + variables + noises.length);
  const term = (own: readonly number[], factor: Node): Node => mul(monomial(own, rest), factor);
  const product = (a: readonly number[], b: readonly number[]): number[] => a.map((power, i) => power + b[i]);
  const weighed = mul(inRegion, residual);
  const normal = {
    gram: powers.map((a) => powers.map((b) => term(product(a, b), inRegion))),
    rightHandSides: [
      powers.map((own) => term(own, weighed)),
      ...rest.slice(variables).map((move) => powers.slice(0, hedged).map((own) => term(own, mul(weighed, move)))),
    ],
    squaredResiduals: mul(weighed, residual),
  };
  // Most products of two monomials are also that of two others.
  const terms = [...new Set([...normal.gram.flat(), ...normal.rightHandSides.flat(), normal.squaredResiduals])];
  const rows = upTo(Math.ceil(terms.length / 4)).map((row) => upTo(4).map((k) => terms[4 * row + k] ?? ZERO));
  const shared = upTo(1 + rest.length).map((i) => BANDS + 1 + i);
  const operands = upTo(BANDS + 1).map((region) => [region, ...shared]);
  return { normal, terms, reduction: { key: KEY, operands, rows, auditedTerms: 0 } };
}

/** In place of all others, for a job with a probe of this kind. */
export const regressionReduction = (basis: Basis): Reduction => once(basis, KEY, () => termsOf(basis)).reduction;

/** Of one region, at the last output. */
export function normalEquationsOf(basis: Basis, sums: Sums, region: number): NormalEquations<number> {
  const { normal, terms, reduction } = once(basis, KEY, () => termsOf(basis));
  const own = sums.terms[KEY].subarray((region - BANDS - 1) * sumsPerOperand(reduction));
  const places = once(terms, 'places', () => new Map(terms.map((term, i) => [term, i])));
  const sumOf = (term: Node): number => own[places.get(term) as number];
  const [gram, sides] = [normal.gram, normal.rightHandSides].map((rows) => rows.map((row) => row.map(sumOf)));
  return { gram, rightHandSides: sides, squaredResiduals: sumOf(normal.squaredResiduals) };
}
