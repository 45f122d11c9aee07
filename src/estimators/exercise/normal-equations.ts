/**
 * The normal equations of one region of an exercise rule (one band of payoffs at one date), and how a correction to the
 * region's coefficients changes them. A correction has the shape of a region, with changes in place of coefficients.
 *
 * Each noise's increment up to the next date has the variance `interval`, and is independent of the path so far and of
 * the other noises. The regression therefore splits into one for the premium and one for each holding, which share the
 * Gram matrix up to that factor.
 */
import type { Region } from '../../compile/exercise/rule.js';
import { dot, total } from '../../util/numbers.js';

/**
 * Sums over the paths of a region. Below, f is the vector of basis functions, and r is the residual: a path's gain
 * minus the gain that the region's current coefficients predict.
 */
export interface NormalEquations {
  /** The Gram matrix f f^T. The first basis function is 1, so the first element counts the paths. */
  readonly gram: readonly number[][];
  /** First f r. Then, for each hedged noise, f r dW, where dW is the noise's increment up to the next date. */
  readonly rightHandSides: readonly number[][];
  /** The term r². */
  readonly squaredResiduals: number;
}

type Rows = readonly (readonly number[])[];

const addRows = (a: Rows, b: Rows, factor = 1): number[][] =>
  a.map((row, i) => row.map((x, k) => x + factor * b[i][k]));
const dotRows = (a: Rows, b: Rows): number => total(a.map((row, i) => dot(row, b[i])));
const coefficientsOf = ({ premium, holdings }: Region): Rows => [premium, ...holdings];

/** Returns `region` with `factor` times the coefficients of `other` added to its own. */
export function addCoefficients(region: Region, other: Region, factor: number): Region {
  const [premium, ...holdings] = addRows(coefficientsOf(region), coefficientsOf(other), factor);
  return { ...region, premium, holdings };
}

/** Returns the equations of two sets of paths together. Their residuals must be those of the same coefficients. */
export const addEquations = (a: NormalEquations, b: NormalEquations): NormalEquations => ({
  gram: addRows(a.gram, b.gram),
  rightHandSides: addRows(a.rightHandSides, b.rightHandSides),
  squaredResiduals: a.squaredResiduals + b.squaredResiduals,
});

/** Returns G d, which is how much the correction d lowers the right-hand sides. */
const gramTimes = ({ gram }: NormalEquations, correction: Region, interval: number): number[][] =>
  coefficientsOf(correction).map((d, i) => d.map((_, k) => (i === 0 ? 1 : interval) * dot(d, gram[k])));

/** Returns d·G d, which is the expected sum of the squared changes that the correction d makes to the predictions. */
export const expectedSquaredChanges = (equations: NormalEquations, correction: Region, interval: number): number =>
  dotRows(coefficientsOf(correction), gramTimes(equations, correction, interval));

/** Returns the equations of the residuals that remain after a correction d. Their squares fall by 2 d·b - d·G d. */
export function afterCorrection(equations: NormalEquations, correction: Region, interval: number): NormalEquations {
  const { gram, rightHandSides, squaredResiduals } = equations;
  const remaining = addRows(rightHandSides, gramTimes(equations, correction, interval), -1);
  const explained = dotRows(coefficientsOf(correction), addRows(rightHandSides, remaining));
  return { gram, rightHandSides: remaining, squaredResiduals: Math.max(squaredResiduals - explained, 0) };
}
