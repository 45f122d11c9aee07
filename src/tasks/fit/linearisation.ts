/** A fit's residuals as a linear function of its parameters: its steps, its errors, and what it leaves open. */
import { Matrix, QrDecomposition, SingularValueDecomposition } from 'ml-matrix';
import { total, upTo, largest } from '../../util/numbers.js';

/**
 * With slopes scaled to length 1, a combination of parameters that moves the residuals by less than this is taken not
 * to move them. Differences of ensembles give slopes no better.
 */
const FLAT = 1e-3;
/** A parameter has a part in such a combination if its share is above what those errors explain. */
const LEAST_SHARE = 0.03;

/** It only picks the shortest of the steps that are equally good. */
const LEAST_DAMPING = 1e-20;

export const norm = (values: readonly number[]): number => Math.sqrt(total(values.map((x) => x * x)));

export class Linearisation {
  private readonly lengths: number[];

  /** `slopes` has the derivatives of all residuals by each parameter, and `sizes` a typical size of each. */
  constructor(
    private readonly slopes: readonly (readonly number[])[],
    private readonly sizes: readonly number[],
  ) {
    this.lengths = slopes.map(norm);
  }

  /** What a step adds to the residuals. */
  predictedChange(step: readonly number[]): number[] {
    return this.slopes[0].map((_, row) => total(step.map((change, p) => change * this.slopes[p][row])));
  }

  /**
   * Levenberg's step in the `movable` parameters: least squares, where `damping` is the price of changes relative to
   * their sizes. Marquardt's scaling would let a parameter run away for the very reason that it matters little.
   */
  solve(residuals: readonly number[], movable: readonly number[], damping = 0): number[] {
    const step = this.slopes.map(() => 0);
    const modes = this.modes(movable).filter(({ size }) => size > FLAT);
    if (!modes.length) return step;
    const reach = movable.map((p) => this.lengths[p] * this.sizes[p]);
    const price = largest(reach) * Math.sqrt(Math.max(damping, LEAST_DAMPING));
    const system = new Matrix([
      ...modes.map(({ size, direction }) => direction.map((share, i) => size * share * reach[i])),
      ...Matrix.eye(movable.length).mul(price).to2DArray(),
    ]);
    const wanted = modes.map(({ response }) => -total(response.map((x, row) => x * residuals[row])));
    const found = new QrDecomposition(system).solve(Matrix.columnVector([...wanted, ...movable.map(() => 0)]));
    movable.forEach((p, i) => (step[p] = found.get(i, 0) * this.sizes[p]));
    return step;
  }

  /** The same within limits. A parameter that the step takes past one is held there, and the others solved again. */
  stepWithin(residuals: readonly number[], limits: readonly (readonly [number, number])[], damping: number): number[] {
    const held = this.slopes.map(() => 0);
    const descent = this.slopes.map((own) => -total(own.map((slope, row) => slope * residuals[row])));
    let movable = upTo(limits.length).filter((p) => limits[p][descent[p] > 0 ? 1 : 0] !== 0);
    for (;;) {
      const moved = this.predictedChange(held).map((change, row) => change + residuals[row]);
      const step = this.solve(moved, movable, damping);
      const limitOf = (p: number): number => limits[p][step[p] > 0 ? 1 : 0];
      const room = (p: number): number => (step[p] ? limitOf(p) / step[p] : Infinity);
      const [first] = movable.filter((p) => room(p) < 1).sort((a, b) => room(a) - room(b));
      if (first === undefined) return step.map((change, p) => change + held[p]);
      held[first] = limitOf(first);
      movable = movable.filter((p) => p !== first);
    }
  }

  /** For each parameter, its standard error if that of each residual is 1; infinite if the residuals leave it open. */
  unitStandardErrors(): number[] {
    const modes = this.modes(upTo(this.slopes.length));
    return this.lengths.map((length, p) => {
      if (norm(modes.map(({ size, direction }) => (size > FLAT ? 0 : direction[p]))) > LEAST_SHARE) return Infinity;
      return norm(modes.map(({ size, direction }) => (size > FLAT ? direction[p] / size : 0))) / length;
    });
  }

  /** Whether the residuals depend on a parameter at all. */
  dependsOn(parameter: number): boolean {
    return this.lengths[parameter] > 0;
  }

  /** Unit combinations of scaled parameters, each of which moves the residuals by `size` times a unit `response`. */
  private modes(movable: readonly number[]): { size: number; direction: number[]; response: number[] }[] {
    if (!movable.length) return [];
    const rows = this.slopes[0].length;
    // Rows of zeros make up for too few, so that every direction has its mode.
    const scaled = Matrix.zeros(Math.max(rows, movable.length), movable.length);
    movable.forEach((p, i) =>
      this.slopes[p].forEach((slope, row) => scaled.set(row, i, slope / (this.lengths[p] || 1))),
    );
    const { diagonal, leftSingularVectors, rightSingularVectors } = new SingularValueDecomposition(scaled);
    return diagonal.map((size, i) => ({
      size,
      direction: rightSingularVectors.getColumn(i),
      response: leftSingularVectors.getColumn(i).slice(0, rows),
    }));
  }
}
