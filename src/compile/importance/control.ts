/**
 * The form of a control, which says how strongly importance sampling steers each driver (a noise, a jump rate or a
 * mark) at each time and state. It is a sum of terms. Each term is a piecewise linear function of one variable, given
 * by a table, and may be multiplied by a feature:
 *
 *     u = a(t) + Σ_i b_i(t) x_i + c(gap) + d(r) + Σ_s e_s(r) x_s.
 *
 * The features x are the gaps to the event and, in a small model, the states. The terms in t suit an event at a fixed
 * time. The term in the first gap suits an escape that may come at any time. The terms in r, the distance of the
 * states from their usual values in standard deviations, do the same where several states escape together.
 *
 * Every variable is mapped to [0, 1] over the range that the learning paths covered, and is constant beyond it.
 */
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { total, upTo } from '../../util/numbers.js';

/**
 * The number of evenly spaced values in a table of each variable. The best control of an escape switches on within a
 * fraction of the well's width, which is some thirtieth of the way to the event. It changes slowly with the time.
 */
const KNOTS = { time: 6, gap: 32, distance: 20 };
/** No control of a jump rate may exceed this, so that a rate changes by a factor of at most 10^7. */
export const MAX_LOG_RATE = 16;

/** One term of a control. Variable 0 is the time, the features follow, and the distance r comes last. */
export interface Term {
  /** The variable that the table is a function of. */
  readonly argument: number;
  /** The variable that multiplies the table, if any. It is shifted to the range [-1/2, 1/2]. */
  readonly factor?: number;
  /** The number of values in its table, and the position of the first among all the tables of one driver. */
  readonly knots: number;
  readonly start: number;
}

/**
 * The places of a control's numbers. They start with an offset and a scale for each variable but the time, and then
 * for each state in the distance r. The tables follow, by phase, then by driver, and then by term.
 */
export class ControlLayout {
  readonly terms: readonly Term[];
  readonly variables: number;
  /** The variables that are the states in the distance r. It has none if the control reads fewer than two. */
  readonly statesInDistance: readonly number[];
  /** The number of values in all the tables of one driver in one phase. */
  readonly coefficients: number;
  readonly size: number;
  private readonly tablesAt: number;

  constructor(
    gaps: number,
    states: number,
    private readonly drivers: number,
    readonly phases: number,
  ) {
    const features = upTo(gaps + states).map((i) => 1 + i);
    this.statesInDistance = states > 1 ? features.slice(gaps) : [];
    const distance = 1 + features.length;
    this.variables = distance + (states > 1 ? 1 : 0);
    const tables = [
      ...[undefined, ...features].map((factor) => ({ argument: 0, factor, knots: KNOTS.time })),
      ...features.slice(0, 1).map((argument) => ({ argument, knots: KNOTS.gap })),
      ...(states > 1 ? [undefined, ...this.statesInDistance] : []).map((factor) => ({
        argument: distance,
        factor,
        knots: KNOTS.distance,
      })),
    ];
    const knotsBefore = (term: number): number => total(tables.slice(0, term).map(({ knots }) => knots));
    this.terms = tables.map((table, term) => ({ ...table, start: knotsBefore(term) }));
    this.coefficients = knotsBefore(tables.length);
    this.tablesAt = this.whiteningAt(this.statesInDistance.length);
    this.size = this.tablesOf(phases, 0);
  }

  /** Returns the index of the offset of a variable, which its scale follows. */
  rangeAt(variable: number): number {
    return 2 * (variable - 1);
  }

  /** Returns the index of the mean of a state in the distance r, which its reciprocal standard deviation follows. */
  whiteningAt(index: number): number {
    return this.rangeAt(this.variables) + 2 * index;
  }

  /** Returns the index at which the tables of a driver start. */
  tablesOf(phase: number, driver: number): number {
    return this.tablesAt + (phase * this.drivers + driver) * this.coefficients;
  }
}

/**
 * Maps the elapsed fraction of the time span to the variable of the tables. A control changes fastest just before the
 * end, so the knots are closer together there.
 */
export const timeVariable = (elapsed: number): number => 1 - Math.sqrt(Math.max(1 - elapsed, 0));

/** The inputs of a control at the start of a step. */
export interface ControlInputs {
  /** The elapsed fraction of the time span. */
  readonly elapsed: Node;
  readonly features: readonly Node[];
  readonly phase: Node;
}

/**
 * Builds the control of each of `drivers` drivers. `numberAt` reads one of the control's numbers.
 * `estimators/importance/control-basis.ts` evaluates the same functions for the fit.
 */
export function buildControls(
  layout: ControlLayout,
  drivers: number,
  numberAt: (index: g.Operand) => Node,
  { elapsed, features, phase }: ControlInputs,
): Node[] {
  const standardised = (value: Node, at: number): Node => g.mul(g.sub(value, numberAt(at)), numberAt(at + 1));
  const deviations = layout.statesInDistance.map((variable, i) =>
    standardised(features[variable - 1], layout.whiteningAt(i)),
  );
  const distance = deviations.length ? [g.sqrt(g.add(...deviations.map((z) => g.mul(z, z))))] : [];
  const variables = [
    g.sub(1, g.sqrt(g.min(g.max(g.sub(1, elapsed), 0), 1))),
    ...[...features, ...distance].map((value, i) => g.min(g.max(standardised(value, layout.rangeAt(1 + i)), 0), 1)),
  ];
  const phaseOffset = g.mul(phase, layout.tablesOf(1, 0) - layout.tablesOf(0, 0));
  return upTo(drivers).map((driver) => {
    const terms = layout.terms.map(({ argument, factor, knots, start }) => {
      const position = g.mul(variables[argument], knots - 1);
      const knot = g.min(g.apply('floor', position), knots - 2);
      const [left, right] = [0, 1].map((side) =>
        numberAt(g.add(g.add(knot, phaseOffset), layout.tablesOf(0, driver) + start + side)),
      );
      const value = g.add(left, g.mul(g.sub(position, knot), g.sub(right, left)));
      return factor === undefined ? value : g.mul(value, g.sub(variables[factor], 0.5));
    });
    return g.add(...terms);
  });
}
