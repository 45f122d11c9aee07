/** A sensitivity as a weighted sum of a path's values at a few points in the space of parameters. */

/** Two values of a parameter: on either side of its own, or both on one side. */
export interface ParameterMove {
  readonly parameter: string;
  readonly up: number;
  readonly down: number;
}

/** Plain data: how one sensitivity is taken. */
export interface Bump extends ParameterMove {
  /** For a second derivative. If it is of the same parameter, it is the same move. */
  readonly second?: ParameterMove;
  /** Whether barriers and digitals count by their chances. The plans of the first release do without. */
  readonly smoothed?: boolean;
  /** The jump processes whose first jump is stratified. */
  readonly strata?: readonly number[];
}

export interface StencilPoint {
  readonly set: Readonly<Record<string, number>>;
  readonly weight: number;
}

type ValueOf = (parameter: string) => number;

/** Of each node's value in the derivative at 0 of the polynomial through all. */
function weightsOf(nodes: readonly number[], order: 1 | 2): number[] {
  return nodes.map((node) => {
    let basis = [1, 0, 0];
    for (const other of nodes.filter((x) => x !== node))
      basis = basis.map((term, k, all) => ((all[k - 1] ?? 0) - other * term) / (node - other));
    return order * basis[order];
  });
}

/** On one side, it takes one point more for an error of second order. */
function along({ up, down }: ParameterMove, value: number, order: 1 | 2): (readonly [at: number, weight: number])[] {
  const isCentral = up >= value && down <= value;
  const beyond = up > value ? 2 * up - down : 2 * down - up;
  const further = order === 1 ? (isCentral ? [] : [value]) : isCentral ? [value] : [beyond, value];
  const points = [up, down, ...further];
  const offsets = points.map((point) => point - value);
  return weightsOf(offsets, order).map((weight, i) => [points[i], weight]);
}

/** The weights add up to zero. A point that sets nothing is the path itself. */
export function stencilOf(bump: Bump, valueOf: ValueOf): StencilPoint[] {
  const { parameter, second } = bump;
  const value = valueOf(parameter);
  if (!second || second.parameter === parameter) {
    return along(bump, value, second ? 2 : 1).map(([at, weight], i) => ({
      set: i > 1 && at === value ? {} : { [parameter]: at },
      weight,
    }));
  }
  return along(bump, value, 1).flatMap(([x, a]) =>
    along(second, valueOf(second.parameter), 1).map(([y, b]) => ({
      set: { [parameter]: x, [second.parameter]: y },
      weight: a * b,
    })),
  );
}

/** The same bump, `factor` times as wide. */
export function scaleBump(bump: Bump, factor: number, valueOf: ValueOf): Bump {
  const move = ({ parameter, up, down }: ParameterMove): ParameterMove => {
    const value = valueOf(parameter);
    return { parameter, up: value + (up - value) * factor, down: value + (down - value) * factor };
  };
  return { ...bump, ...move(bump), ...(bump.second && { second: move(bump.second) }) };
}
