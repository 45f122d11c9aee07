/**
 * Computes finite-difference stencils. A sensitivity is estimated as a weighted sum of an observable's values at a few
 * settings of the parameters, and the stencil lists those settings with their weights. The error of a stencil is of
 * second order in the bump, except that it is of first order if `up` or `down` is the parameter's own value.
 */

/**
 * The two values to which a parameter is bumped, that is, changed for a finite difference. They lie on opposite sides
 * of its value, or both on one side of it.
 */
export interface ParameterMove {
  /** The name of the parameter. */
  readonly parameter: string;
  /** The higher value. */
  readonly up: number;
  /** The lower value. */
  readonly down: number;
}

/**
 * Describes how one sensitivity is estimated. It is stored in the files of partial and interrupted runs, so its fields
 * must keep their names.
 */
export interface Bump extends ParameterMove {
  /** The move of the second parameter, for a second derivative. If both parameters are the same, so are their moves. */
  readonly second?: ParameterMove;
  /**
   * Whether the indicators of barriers and digitals are replaced by their probabilities. Plans from release 0.1.0 lack
   * this.
   */
  readonly smoothed?: boolean;
  /** The indices of the jump processes whose first jump is stratified (see `strata.ts`). */
  readonly strata?: readonly number[];
}

/** One point of a stencil. */
export interface StencilPoint {
  /** The parameters that are set at this point, by name. It is empty for the unbumped model. */
  readonly set: Readonly<Record<string, number>>;
  readonly weight: number;
}

/** Gives the unbumped value of a parameter. */
type ValueOf = (parameter: string) => number;

/**
 * Returns the finite-difference weights for a derivative at 0 from values at the given offsets. Each weight is that
 * derivative of the offset's Lagrange basis polynomial.
 */
function finiteDifferenceWeights(offsets: readonly number[], order: 1 | 2): number[] {
  return offsets.map((offset) => {
    // These are the coefficients of 1, x and x^2 in the product of (x - other)/(offset - other) over all other offsets.
    let basis = [1, 0, 0];
    for (const other of offsets.filter((x) => x !== offset)) {
      basis = basis.map(
        (coefficient, k, previous) => ((previous[k - 1] ?? 0) - other * coefficient) / (offset - other),
      );
    }
    // The derivative is order! times the coefficient, and order! = order for these orders.
    return order * basis[order];
  });
}

/**
 * Returns the stencil for one parameter, starting with `up` and `down`. A one-sided stencil needs one point more than a
 * central one.
 */
function stencilInOneParameter(
  { up, down }: ParameterMove,
  value: number,
  order: 1 | 2,
): { at: number; weight: number }[] {
  const isCentral = up >= value && down <= value;
  const points = [up, down];
  if (order === 2 && !isCentral) points.push(up > value ? 2 * up - down : 2 * down - up);
  if (order === 2 || !isCentral) points.push(value);
  const offsets = points.map((point) => point - value);
  return finiteDifferenceWeights(offsets, order).map((weight, i) => ({ at: points[i], weight }));
}

/** Returns the stencil of a bump. Its weights add up to zero. */
export function stencilOf(bump: Bump, valueOf: ValueOf): StencilPoint[] {
  const { parameter, second } = bump;
  const value = valueOf(parameter);
  if (!second || second.parameter === parameter) {
    return stencilInOneParameter(bump, value, second ? 2 : 1).map(({ at, weight }, i) => {
      const isUnbumped = i > 1 && at === value;
      return { set: isUnbumped ? {} : { [parameter]: at }, weight };
    });
  }
  // The stencil of a mixed derivative is the product of two stencils for first derivatives.
  return stencilInOneParameter(bump, value, 1).flatMap((x) =>
    stencilInOneParameter(second, valueOf(second.parameter), 1).map((y) => ({
      set: { [parameter]: x.at, [second.parameter]: y.at },
      weight: x.weight * y.weight,
    })),
  );
}

/** Returns a copy of a bump in which every distance from the unbumped value is multiplied by `factor`. */
export function scaleBump(bump: Bump, factor: number, valueOf: ValueOf): Bump {
  const scaleMove = ({ parameter, up, down }: ParameterMove): ParameterMove => {
    const value = valueOf(parameter);
    return { parameter, up: value + (up - value) * factor, down: value + (down - value) * factor };
  };
  const scaled = { ...bump, ...scaleMove(bump) };
  return bump.second ? { ...scaled, second: scaleMove(bump.second) } : scaled;
}
