/**
 * The sums for the least-squares regression that learns an exercise rule (see `estimators/exercise/learn-rule.ts`).
 * The back end sums the normal equations directly, so no array of paths is needed. Each region of the rule (a band of
 * payoffs) has its own normal equations.
 *
 * The paths come from the `regression` program of `compile/exercise/auxiliary-programs.ts`. Its channels, which are the
 * values that it observes on each path, are an indicator for each region, the residual, the standardised variables, and
 * the first increment of each hedged noise.
 *
 * A hedged noise is one whose increment also enters the regression, to reduce its variance. There are `BANDS` + 1
 * regions, since the paths that are out of the money have one too.
 */
import { monomial, type Basis } from '../compile/exercise/basis.js';
import { BANDS } from '../compile/exercise/rule.js';
import { mul, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { upTo } from '../util/numbers.js';
import { sampleValues, sumsPerOperand, TERMS_PER_ROW, type Reduction } from './reduction.js';
import type { Sums } from './sums.js';

const KEY = 'regression';

/**
 * The normal equations of one region, either as graphs of one path's terms or as their sums. Below, f is the vector of
 * basis functions, and r is the residual: a path's gain minus the gain that the current rule predicts.
 */
export interface NormalEquations<T> {
  /** The Gram matrix f f^T. The first basis function is 1, so the first element counts the paths. */
  readonly gram: T[][];
  /** First f r. Then, for each hedged noise, f r dW, where dW is the noise's increment up to the next date. */
  readonly rightHandSides: T[][];
  /** The term r^2. */
  readonly squaredResiduals: T;
}

interface RegressionTerms {
  readonly equations: NormalEquations<Node>;
  /** The position of each distinct term among the sums of one region. */
  readonly positions: ReadonlyMap<Node, number>;
  readonly reduction: Reduction;
}

function buildTerms({ powers, noises, hedged }: Basis): RegressionTerms {
  const variableCount = powers[0].length;
  const [[inRegion, residual, ...inputs]] = sampleValues(1, 2 + variableCount + noises.length);
  const increments = inputs.slice(variableCount);
  const monomialTimes = (exponents: readonly number[], factor: Node): Node => mul(monomial(exponents, inputs), factor);
  const addExponents = (a: readonly number[], b: readonly number[]): number[] => a.map((power, i) => power + b[i]);
  const regionResidual = mul(inRegion, residual);
  const equations = {
    gram: powers.map((a) => powers.map((b) => monomialTimes(addExponents(a, b), inRegion))),
    rightHandSides: [
      powers.map((exponents) => monomialTimes(exponents, regionResidual)),
      ...increments.map((dW) =>
        powers.slice(0, hedged).map((exponents) => monomialTimes(exponents, mul(regionResidual, dW))),
      ),
    ],
    squaredResiduals: mul(regionResidual, residual),
  };

  // Many elements of the Gram matrix are the same monomial, and so the same node. Each is summed only once.
  const terms = [
    ...new Set([...equations.gram.flat(), ...equations.rightHandSides.flat(), equations.squaredResiduals]),
  ];
  const rows = upTo(Math.ceil(terms.length / TERMS_PER_ROW)).map((row) =>
    upTo(TERMS_PER_ROW).map((k) => terms[TERMS_PER_ROW * row + k] ?? ZERO),
  );
  // A region's operand is its own indicator, followed by the channels that all regions share.
  const sharedChannels = upTo(1 + inputs.length).map((i) => BANDS + 1 + i);
  const operands = upTo(BANDS + 1).map((region) => [region, ...sharedChannels]);
  return {
    equations,
    positions: new Map(terms.map((term, i) => [term, i])),
    reduction: { key: KEY, operands, rows, auditedTerms: 0 },
  };
}

const termsOf = (basis: Basis): RegressionTerms => once(basis, KEY, () => buildTerms(basis));

/** Returns the reduction that sums the normal equations. A regression job has this one and no other. */
export const regressionReduction = (basis: Basis): Reduction => termsOf(basis).reduction;

/** Reads the normal equations of one region from the sums at the last output time. */
export function normalEquationsOf(basis: Basis, sums: Sums, region: number): NormalEquations<number> {
  const { equations, positions, reduction } = termsOf(basis);
  // The start is negative, so it counts back from the end of the array, where the last output's regions are.
  const regionSums = sums.terms[KEY].subarray((region - BANDS - 1) * sumsPerOperand(reduction));
  const sumOf = (term: Node): number => regionSums[positions.get(term) as number];
  return {
    gram: equations.gram.map((row) => row.map(sumOf)),
    rightHandSides: equations.rightHandSides.map((row) => row.map(sumOf)),
    squaredResiduals: sumOf(equations.squaredResiduals),
  };
}
