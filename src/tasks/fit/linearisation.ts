/**
 * The linear algebra of a fit. Near a point, the weighted residuals are approximated as r + J s, where J is their
 * Jacobian and s is a change in the parameters. This model gives the steps of the search and the parameters' standard
 * errors, and shows which combinations of parameters the data do not determine.
 */
import { Matrix, QrDecomposition, SingularValueDecomposition } from 'ml-matrix';
import { dot, largest, total, upTo } from '../../util/numbers.js';

/**
 * With the Jacobian's columns scaled to length 1, a singular value below this is treated as zero. Finite differences of
 * ensembles do not give the derivatives more accurately than that.
 */
const MIN_SINGULAR_VALUE = 1e-3;
/**
 * A parameter is undetermined if its component in the directions with such singular values is above this. The value is
 * a heuristic. A smaller component may be due to the errors in the derivatives alone.
 */
const MAX_NULL_COMPONENT = 0.03;
/**
 * The damping is never below this. It is too small to shorten a step, and only selects the shortest of equally good
 * ones.
 */
const MIN_DAMPING = 1e-20;

/** Returns the Euclidean norm. */
export const norm = (values: readonly number[]): number => Math.sqrt(total(values.map((x) => x * x)));

/** The most that one step may change a parameter downwards (zero or negative) and upwards (zero or positive). */
export type StepLimits = readonly [down: number, up: number];

/** One term of the singular value decomposition of the Jacobian, after its columns have been scaled to length 1. */
interface SingularTriplet {
  readonly singularValue: number;
  /** The right singular vector, which is a unit combination of the scaled parameters. */
  readonly direction: number[];
  /** The left singular vector. A move along `direction` changes the residuals by `singularValue` times this. */
  readonly response: number[];
}

/** The linear model of the residuals at one point. The index `p` always refers to a free parameter. */
export class Linearisation {
  private readonly columnNorms: number[];

  /**
   * `columns[p][row]` is the derivative of a row's weighted residual with respect to parameter `p`, and `scales[p]` is
   * a typical magnitude of that parameter.
   */
  constructor(
    private readonly columns: readonly (readonly number[])[],
    private readonly scales: readonly number[],
  ) {
    this.columnNorms = columns.map(norm);
  }

  /** Returns J s, the change in each residual that the model predicts for the step s. */
  predictedChange(step: readonly number[]): number[] {
    return this.columns[0].map((_, row) => total(step.map((change, p) => change * this.columns[p][row])));
  }

  /**
   * Returns Levenberg's step, in which only the parameters listed in `movable` change. The step s minimises
   * |r + J s|² + damping · c² · Σ (s[p] / scales[p])², where c is the largest of the column norms times their scales.
   *
   * The penalty uses the parameters' scales. Marquardt's variant uses the column norms, which would let a parameter
   * take a huge step precisely because it has little effect.
   */
  solve(residuals: readonly number[], movable: readonly number[], damping = 0): number[] {
    const step = this.columns.map(() => 0);
    const triplets = this.decompose(movable).filter(({ singularValue }) => singularValue > MIN_SINGULAR_VALUE);
    if (!triplets.length) return step;
    // The unknowns are s[p] / scales[p]. There is one equation for each singular triplet, and one penalty for each
    // unknown.
    const scaledNorms = movable.map((p) => this.columnNorms[p] * this.scales[p]);
    const penalty = largest(scaledNorms) * Math.sqrt(Math.max(damping, MIN_DAMPING));
    const matrix = new Matrix([
      ...triplets.map(({ singularValue, direction }) =>
        direction.map((component, i) => singularValue * component * scaledNorms[i]),
      ),
      ...Matrix.eye(movable.length).mul(penalty).to2DArray(),
    ]);
    const rightHandSide = [...triplets.map(({ response }) => -dot(response, residuals)), ...movable.map(() => 0)];
    const relativeStep = new QrDecomposition(matrix).solve(Matrix.columnVector(rightHandSide));
    for (const [i, p] of movable.entries()) step[p] = relativeStep.get(i, 0) * this.scales[p];
    return step;
  }

  /**
   * Returns Levenberg's step within `limits`, by an active-set method. The parameter that would reach its limit first
   * is held at that limit and the others are solved for again, until no limit is exceeded.
   */
  stepWithin(residuals: readonly number[], limits: readonly StepLimits[], damping: number): number[] {
    const limitTowards = (p: number, direction: number): number => limits[p][direction > 0 ? 1 : 0];
    // A parameter cannot move if it is already at the end of its range in the direction of steepest descent.
    const steepestDescent = this.columns.map((column) => -dot(column, residuals));
    let movable = upTo(limits.length).filter((p) => limitTowards(p, steepestDescent[p]) !== 0);
    const heldChanges = this.columns.map(() => 0);
    for (;;) {
      const remainingResiduals = this.predictedChange(heldChanges).map((change, row) => change + residuals[row]);
      const step = this.solve(remainingResiduals, movable, damping);
      const allowedFraction = (p: number): number => (step[p] ? limitTowards(p, step[p]) / step[p] : Infinity);
      const overLimit = movable.filter((p) => allowedFraction(p) < 1);
      if (!overLimit.length) return step.map((change, p) => change + heldChanges[p]);
      const [firstToHit] = overLimit.sort((a, b) => allowedFraction(a) - allowedFraction(b));
      heldChanges[firstToHit] = limitTowards(firstToHit, step[firstToHit]);
      movable = movable.filter((p) => p !== firstToHit);
    }
  }

  /**
   * Returns each parameter's standard error if every residual has a standard error of 1, which is the square root of
   * the diagonal of (JᵀJ)⁻¹. It is infinite for a parameter that the residuals do not determine.
   */
  unitStandardErrors(): number[] {
    const triplets = this.decompose(upTo(this.columns.length));
    const resolved = triplets.filter(({ singularValue }) => singularValue > MIN_SINGULAR_VALUE);
    const unresolved = triplets.filter((triplet) => !resolved.includes(triplet));
    return this.columnNorms.map((columnNorm, p) => {
      if (norm(unresolved.map(({ direction }) => direction[p])) > MAX_NULL_COMPONENT) return Infinity;
      return norm(resolved.map(({ singularValue, direction }) => direction[p] / singularValue)) / columnNorm;
    });
  }

  /** Returns an orthonormal basis of the changes that the parameters can make to the residuals. */
  responses(): number[][] {
    return this.decompose(upTo(this.columns.length))
      .filter(({ singularValue }) => singularValue > MIN_SINGULAR_VALUE)
      .map(({ response }) => response);
  }

  /** Returns whether any residual depends on parameter `p`. */
  dependsOn(p: number): boolean {
    return this.columnNorms[p] > 0;
  }

  /** Returns the singular value decomposition of the Jacobian's columns for `parameters`, each scaled to length 1. */
  private decompose(parameters: readonly number[]): SingularTriplet[] {
    if (!parameters.length) return [];
    const rowCount = this.columns[0].length;
    // With fewer rows than parameters, rows of zeros are added, so that there is a triplet for every direction.
    const normalised = Matrix.zeros(Math.max(rowCount, parameters.length), parameters.length);
    for (const [i, p] of parameters.entries()) {
      for (const [row, derivative] of this.columns[p].entries())
        normalised.set(row, i, derivative / (this.columnNorms[p] || 1));
    }
    const { diagonal, leftSingularVectors, rightSingularVectors } = new SingularValueDecomposition(normalised);
    return diagonal.map((singularValue, i) => ({
      singularValue,
      direction: rightSingularVectors.getColumn(i),
      response: leftSingularVectors.getColumn(i).slice(0, rowCount),
    }));
  }
}
