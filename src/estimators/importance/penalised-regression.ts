/**
 * Solves the regression for the tables of one control, with a penalty that smooths and shrinks them. The log-likelihood
 * of the coefficients c is taken to be c·b - c·Gc/2, for a Gram matrix G and a vector b.
 *
 * Learning solves hundreds of these systems, of about 100 unknowns each. The factorisation is written out here on typed
 * arrays, because ml-matrix takes longer to load than a short run takes to learn.
 */
import type { Term } from '../../compile/importance/control.js';
import { once } from '../../util/memo.js';

/**
 * The penalties to choose from, in units of the information that one path has about a constant control. The first
 * leaves little but such a constant, and the last hardly matters.
 */
const PENALTIES = [1e3, 3, 0.1, 0.003, 1e-4];
/** The penalty on the size of a table's values, relative to that on its slope. */
const SIZE_PENALTY = 0.1;
/**
 * The same penalty for the table that depends on the time alone, whatever the others. It only keeps the fit defined.
 */
const MIN_PENALTY = 1e-5;

/** The coefficients for one penalty. */
export interface Fit {
  readonly coefficients: Float64Array;
  /** The amount by which the noise of the fit makes its likelihood exceed that on new paths. */
  readonly cost: number;
  /** The likelihood to expect on new paths, relative to that without any control. */
  readonly score: number;
}

/** Replaces the lower triangle of a positive definite matrix by its Cholesky factor L. */
function factorise(matrix: Float64Array, size: number): void {
  for (let i = 0; i < size; i++) {
    for (let k = 0; k <= i; k++) {
      let sum = matrix[i * size + k];
      for (let l = 0; l < k; l++) sum -= matrix[i * size + l] * matrix[k * size + l];
      matrix[i * size + k] = k < i ? sum / matrix[k * size + k] : Math.sqrt(sum);
    }
  }
}

/** Returns the solution x of L Lᵀ x = b. */
function solve(factor: Float64Array, b: Float64Array): Float64Array {
  const x = b.slice();
  const size = x.length;
  for (let i = 0; i < size; i++) {
    for (let k = 0; k < i; k++) x[i] -= factor[i * size + k] * x[k];
    x[i] /= factor[i * size + i];
  }
  for (let i = size - 1; i >= 0; i--) {
    x[i] /= factor[i * size + i];
    for (let k = 0; k < i; k++) x[k] -= factor[i * size + k] * x[i];
  }
  return x;
}

export class PenalisedRegression {
  private readonly size: number;

  /**
   * @param gram The Gram matrix by rows, of which only the lower triangle is filled.
   * @param pathInformation The information that one effective path has about a constant control.
   * @param pathWeight The weight of one effective path in the likelihood.
   */
  constructor(
    private readonly terms: readonly Term[],
    private readonly gram: Float64Array,
    private readonly pathInformation: number,
    private readonly pathWeight: number,
  ) {
    this.size = Math.sqrt(gram.length);
  }

  /** Returns the fit whose penalty is the best by Akaike's criterion. */
  bestFit(b: Float64Array): Fit {
    const fits = PENALTIES.map((penalty): Fit => {
      const { factor, freedom } = once(this, penalty, () => this.prepare(penalty));
      const coefficients = solve(factor, b);
      const cost = freedom * this.pathWeight;
      return { coefficients, cost, score: this.likelihood(b, coefficients) - cost };
    });
    return fits.reduce((best, fit) => (fit.score > best.score ? fit : best));
  }

  private likelihood(b: Float64Array, c: Float64Array): number {
    const { gram, size } = this;
    let sum = 0;
    for (let i = 0; i < size; i++) {
      sum += c[i] * (b[i] - 0.5 * gram[i * size + i] * c[i]);
      for (let k = 0; k < i; k++) sum -= c[i] * gram[i * size + k] * c[k];
    }
    return sum;
  }

  /** Returns the factor of G + P for a penalty P, and the trace of (G + P)⁻¹G, which counts the fitted numbers. */
  private prepare(penalty: number): { factor: Float64Array; freedom: number } {
    const { gram, size, pathInformation } = this;
    const factor = gram.slice();
    for (const { start, knots } of this.terms) {
      // These weights make the penalties the integrals of the squared slope and the squared value over [0, 1].
      const onSlope = pathInformation * penalty * (knots - 1);
      const onSize = (pathInformation * (start ? SIZE_PENALTY * penalty : MIN_PENALTY)) / knots;
      for (let i = start; i < start + knots; i++) {
        factor[i * size + i] += onSize;
        if (i === start) continue;
        factor[i * size + i] += onSlope;
        factor[(i - 1) * size + i - 1] += onSlope;
        factor[i * size + i - 1] -= onSlope;
      }
    }
    factorise(factor, size);
    const column = new Float64Array(size);
    let freedom = 0;
    for (let i = 0; i < size; i++) {
      for (let k = 0; k < size; k++) column[k] = gram[Math.max(i, k) * size + Math.min(i, k)];
      freedom += solve(factor, column)[i];
    }
    return { factor, freedom };
  }
}
