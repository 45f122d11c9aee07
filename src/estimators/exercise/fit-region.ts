/**
 * Fits the polynomials of one region of an exercise rule (one band of payoffs at one date) to the sums of a regression.
 *
 * The rule's variables are often nearly collinear within a band, since the payoff is a function of the states, and an
 * integral follows its integrand. Least squares then gives large coefficients that cancel on the sample and nowhere
 * else. Such a rule fails on paths that differ slightly from the sample, as those with another step or a bumped
 * parameter do. So the fit is a Bayesian ridge regression: the coefficients of each degree have a normal prior around
 * zero, whose variance is estimated from the same sums. A coefficient is then no larger than the data can support.
 */
import { CholeskyDecomposition, Matrix } from 'ml-matrix';
import type { Basis } from '../../compile/exercise/basis.js';
import type { Region } from '../../compile/exercise/rule.js';
import { dot, total } from '../../util/numbers.js';
import type { NormalEquations } from './normal-equations.js';

/**
 * A penalty on the correction to the coefficients, as a fraction of the trace of the Gram matrix. It keeps the matrix
 * positive definite where variables are collinear, or differ only by the rounding errors of f32 paths.
 */
const ROUNDING_RIDGE = 1e-5;
/** The number of times that the priors are estimated again. The fit depends only on their orders of magnitude. */
const PRIOR_UPDATES = 4;
/**
 * A penalty of this many times the trace of the Gram matrix holds a coefficient at zero, so none needs to be larger.
 */
const MAX_PENALTY = 1e3;

/** A linear regression of the residuals that some first guess of the coefficients leaves. */
interface Regression {
  readonly gram: readonly number[][];
  /** For each basis function, the sum of its products with the residuals. */
  readonly rightHandSide: readonly number[];
  readonly guess: readonly number[];
  /** The degree of each basis function. */
  readonly degrees: readonly number[];
  /** The variance of one path's residual. */
  readonly noiseVariance: number;
}

/**
 * Returns the coefficients c that minimise the squared residuals plus the sum of λ c². Each degree above 0 has its own
 * penalty λ.
 *
 * The λ maximise the marginal likelihood. Setting its derivative to zero gives λ = γ σ² / |c|², which is iterated. Here
 * σ² is the noise variance, and |c|² sums over one degree. γ is the sum over that degree of 1 - λ (G + Λ)⁻¹ on the
 * diagonal, which counts the coefficients that the data determine.
 */
function fitWithShrinkage({ gram, rightHandSide, guess, degrees, noiseVariance }: Regression): number[] {
  const trace = total(guess.map((_, i) => gram[i][i]));
  const ridge = ROUNDING_RIDGE * trace;
  // The first prior is weak: it lets each coefficient be as large as the noise of a single path.
  let penalties: number[] = degrees.map((degree) => (degree ? 1 : 0));
  for (let update = 0; ; update++) {
    const matrix = guess.map((_, i) => guess.map((_, k) => gram[i][k] + (i === k ? ridge + penalties[i] : 0)));
    const inverse = new CholeskyDecomposition(matrix).solve(Matrix.eye(guess.length)).to2DArray();
    const gradient = guess.map((coefficient, i) => rightHandSide[i] - penalties[i] * coefficient);
    const coefficients = guess.map((coefficient, i) => coefficient + dot(inverse[i], gradient));
    if (update === PRIOR_UPDATES) return coefficients;

    const determined = penalties.map((penalty, i) => Math.max(1 - (ridge + penalty) * inverse[i][i], 0));
    const squares = coefficients.map((coefficient) => coefficient ** 2);
    penalties = degrees.map((degree) => {
      if (!degree) return 0;
      const sumOverDegree = (terms: number[]): number => total(terms.filter((_, i) => degrees[i] === degree));
      const penalty = (noiseVariance * sumOverDegree(determined)) / sumOverDegree(squares);
      // The quotient is 0/0 if the data say nothing about this degree.
      return penalty < MAX_PENALTY * trace ? penalty : MAX_PENALTY * trace;
    });
  }
}

/** Returns a region with the coefficients that its normal equations give. `interval` is the time to the next date. */
export function fitRegion(
  { powers }: Basis,
  region: Region,
  { gram, rightHandSides, squaredResiduals }: NormalEquations,
  interval: number,
): Region {
  const paths = gram[0][0];
  if (!paths || ![gram, rightHandSides, squaredResiduals].flat(2).every(Number.isFinite)) return region;

  const guesses = [region.premium, ...region.holdings];
  const fits = guesses.map((guess, i) => {
    const divisor = i === 0 ? 1 : interval;
    return fitWithShrinkage({
      gram,
      rightHandSide: rightHandSides[i].map((sum) => sum / divisor),
      guess,
      degrees: guess.map((_, k) => total(powers[k])),
      noiseVariance: squaredResiduals / paths / divisor,
    });
  });
  if (!fits.flat().every(Number.isFinite)) return region;

  const [premium, ...holdings] = fits;
  return { ...region, premium, holdings };
}
