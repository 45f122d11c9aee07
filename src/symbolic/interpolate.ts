/**
 * Interpolates a model's tables, which have one or two arguments. The knots of a table are the argument values at which
 * it is given. Between two knots it is a polynomial in the distance from the left one, and the coefficients of all
 * these polynomials are stored in a data block, an array that a graph can read at a computed position. A table with two
 * arguments is the tensor product of two such interpolations.
 */
import { add, apply, max, mul, sub, type Operand } from './build.js';
import { data, locate, read, tabulated } from './data.js';
import type { Node } from './node.js';

/**
 * The kinds of interpolation that a model can choose: piecewise linear, piecewise constant, or a natural cubic spline.
 */
export const INTERPOLATIONS = ['linear', 'step', 'cubic'] as const;
export type Interpolation = (typeof INTERPOLATIONS)[number];

/** The number of coefficients in the polynomial for one interval. */
const TERM_COUNTS: Readonly<Record<Interpolation, number>> = { step: 1, linear: 2, cubic: 4 };

/** Returns p*a + q*b. Plain numbers are combined directly, because that is far faster than building nodes for them. */
function weightedSum(p: number, a: Operand, q: number, b: Operand): Operand {
  return typeof a === 'number' && typeof b === 'number' ? p * a + q * b : add(mul(p, a), mul(q, b));
}

/**
 * Returns the second derivatives m of the natural cubic spline at its knots. With the interval widths h and the secant
 * slopes s, they solve h[i-1] m[i-1] + 2 (h[i-1] + h[i]) m[i] + h[i] m[i+1] = 6 (s[i] - s[i-1]), with m = 0 at both
 * ends. The system is tridiagonal, and is solved by the Thomas algorithm.
 */
function splineSecondDerivatives(widths: readonly number[], slopes: readonly Operand[]): Operand[] {
  const superdiagonal = [0];
  const m: Operand[] = [0];
  for (let i = 1; i < widths.length; i++) {
    const pivot = 2 * (widths[i - 1] + widths[i]) - widths[i - 1] * superdiagonal[i - 1];
    superdiagonal.push(widths[i] / pivot);
    const slopeChange = weightedSum(1, slopes[i], -1, slopes[i - 1]);
    m.push(weightedSum(6 / pivot, slopeChange, -widths[i - 1] / pivot, m[i - 1]));
  }
  m.push(0);
  for (let i = widths.length - 1; i > 0; i--) m[i] = weightedSum(1, m[i], -superdiagonal[i], m[i + 1]);
  return m;
}

/**
 * Lists `termCount` coefficients for each knot, from the constant term upwards. The polynomial for the last knot is a
 * constant, so the table is flat beyond it.
 */
function curveCoefficients(knots: readonly number[], values: readonly Operand[], termCount: number): Operand[] {
  const widths = knots.slice(1).map((knot, i) => knot - knots[i]);
  const secantSlope = (width: number, i: number): Operand =>
    weightedSum(1 / width, weightedSum(1, values[i + 1], -1, values[i]), 0, 0);
  const slopes = termCount === TERM_COUNTS.step ? [] : widths.map(secantSlope);
  const m = termCount === TERM_COUNTS.cubic ? splineSecondDerivatives(widths, slopes) : [];
  const coefficients: Operand[] = [];
  widths.forEach((width, i) => {
    coefficients.push(values[i]);
    if (termCount === TERM_COUNTS.linear) coefficients.push(slopes[i]);
    if (termCount === TERM_COUNTS.cubic) {
      const linear = weightedSum(1, slopes[i], -width / 6, weightedSum(2, m[i], 1, m[i + 1]));
      const quadratic = weightedSum(0.5, m[i], 0, 0);
      const cubic = weightedSum(1 / (6 * width), m[i + 1], -1 / (6 * width), m[i]);
      coefficients.push(linear, quadratic, cubic);
    }
  });
  return coefficients.concat(values[widths.length], Array<number>(termCount - 1).fill(0));
}

/** Interpolates each row in the second argument, and then interpolates each resulting coefficient in the first. */
function surfaceCoefficients(
  [xKnots, yKnots]: readonly (readonly number[])[],
  values: readonly Operand[],
  termCount: number,
): Operand[] {
  const rows = xKnots.map((_, i) =>
    curveCoefficients(yKnots, values.slice(i * yKnots.length, (i + 1) * yKnots.length), termCount),
  );
  const rowLength = yKnots.length * termCount;
  const coefficients = Array<Operand>(xKnots.length * termCount * rowLength).fill(0);
  for (let k = 0; k < rowLength; k++) {
    const column = rows.map((row) => row[k]);
    curveCoefficients(xKnots, column, termCount).forEach((coefficient, i) => {
      coefficients[i * rowLength + k] = coefficient;
    });
  }
  return coefficients;
}

/**
 * An interpolated table, which is constant beyond its ends. The graph of a look-up has the same size however many knots
 * there are.
 */
export class Interpolant {
  /** The data block of polynomial coefficients, which include the table's values. */
  readonly block: Node;
  /** A data block with the knots of each argument. */
  private readonly knotBlocks: readonly Node[];
  private readonly termCount: number;

  /**
   * @param knots The increasing knots of each argument.
   * @param values The table's values. With two arguments they run row by row, with a row for each knot of the first.
   * @param label The number of the table, which identifies its look-ups in a graph.
   */
  constructor(
    private readonly knots: readonly (readonly number[])[],
    values: readonly Operand[],
    interpolation: Interpolation,
    private readonly label: number,
  ) {
    this.termCount = TERM_COUNTS[interpolation];
    this.knotBlocks = knots.map((axis) => data(axis));
    this.block = data(
      knots.length > 1
        ? surfaceCoefficients(knots, values, this.termCount)
        : curveCoefficients(knots[0], values, this.termCount),
    );
  }

  /**
   * Builds the value of the table at `args`.
   *
   * In a step table, and for any argument for which `needsBreakpoints` is true, the located interval is wrapped in a
   * `floor`. That does not change its value, but it makes the analysis of the model treat each knot as a discontinuity.
   * Where the argument is the time, a step then ends on each knot.
   */
  at(args: readonly Node[], needsBreakpoints: (arg: Node) => boolean): Node {
    const { termCount, knotBlocks, knots } = this;
    const intervals = args.map((x, axis) => {
      const interval = locate(knotBlocks[axis], x);
      return termCount === TERM_COUNTS.step || needsBreakpoints(x) ? apply('floor', interval) : interval;
    });
    const distances = args.map((x, axis) => max(sub(x, read(knotBlocks[axis], intervals[axis])), 0));
    // A stride is the distance in the block between the coefficients of consecutive powers of one argument.
    const strides = args.map((_, axis) => (axis + 1 < args.length ? knots[1].length * termCount : 1));
    const firstCoefficient = add(...intervals.map((interval, axis) => mul(strides[axis] * termCount, interval)));
    const horner = (axis: number, offset: number): Node => {
      if (axis === args.length) return read(this.block, add(firstCoefficient, offset));
      let sum = horner(axis + 1, offset + (termCount - 1) * strides[axis]);
      for (let power = termCount - 2; power >= 0; power--) {
        sum = add(horner(axis + 1, offset + power * strides[axis]), mul(distances[axis], sum));
      }
      return sum;
    };
    return tabulated(this.label, horner(0, 0), intervals);
  }
}
