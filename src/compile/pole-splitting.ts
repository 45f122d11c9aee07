/**
 * Integrates a step beside a repelling pole of the drift, by Strang splitting. The step consists of half a step of the
 * repulsion alone, solved in closed form; a whole step of everything else, mirrored at the pole; and the other half
 * step of the repulsion. For a Bessel process of any dimension above 1, the square of the state then has its exact mean
 * and variance at any step length, which a method that is implicit in the repulsion does not achieve.
 *
 * A pole is a surface on which a denominator of the drift is zero. It repels if the drift beside it points away from
 * it. The repulsion is the part of the drift that is infinite there, and grows like distance^-order.
 */
import type { StepOutcome, Vector } from '../methods/method.js';
import { addVectors } from '../methods/vector.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { derivativeByCoordinate } from '../system/calculus.js';
import type { Pole } from '../system/poles.js';
import type { System } from '../system/system.js';
import { describeExpression } from './faults.js';
import type { StepInput } from './features/feature.js';
import { makeStep, type StepFrame } from './step.js';
import { stepLength } from './variables.js';

/**
 * A path is kept just clear of a pole, where its drift would overflow. That adds this fraction of a step's repulsion.
 */
const CLEARANCE_EFFECT = 1e-4;
/** The smallest denominator, relative to the size of its terms, that f32 can tell from zero: four units of rounding. */
const RELATIVE_RESOLUTION = 2 ** -21;
/** The smallest denominator where all its terms are zero, so that there is no size to compare it with. */
const ABSOLUTE_RESOLUTION = 1e-12;
/** The clearance for rounding is at most this fraction of the step's noise, which matters in a model that needs f64. */
const MAX_CLEARANCE_IN_DEVIATIONS = 0.1;
/** Below this u, ((1 + (p + 1) u)^(1/(p + 1)) - 1)/u loses digits, so three terms of its series are used. */
const SERIES_LIMIT = 0.01;

/** A pole that drives paths away. */
type RepellingPole = Pole & { readonly repulsion: Vector };

/** Returns the poles of a system that drive paths away. */
export const repellingPoles = ({ poles }: System): RepellingPole[] =>
  poles.filter((pole): pole is RepellingPole => pole.repulsion !== undefined);

/** Maps the entries of a vector that are not zero. A pole involves few states of a large system, so this saves work. */
const mapNonZero = (vector: Vector, transform: (x: Node, i: number) => Node): Node[] =>
  vector.map((x, i) => (x === g.ZERO ? x : transform(x, i)));

/** Returns y + amount * direction. The direction may have fewer entries than y. */
const moveAlong = (y: Vector, amount: Node, direction: Vector): Node[] =>
  y.map((x, i) => ((direction[i] ?? g.ZERO) === g.ZERO ? x : g.add(x, g.mul(amount, direction[i]))));

const sumOf = (vector: Vector): Node => g.add(...vector.filter((x) => x !== g.ZERO));

/** Returns the scalar product of two vectors, of which the first is sparse. */
export const dot = (sparse: Vector, other: Vector): Node => sumOf(mapNonZero(sparse, (x, i) => g.mul(x, other[i])));

/** Returns the variance that the noise adds to a pole's denominator in a unit of time. */
export function denominatorVariance({ calculus }: System, { denominator }: Pole): Node {
  const diffusion = calculus.diffusionOf(denominator);
  return calculus.covariance(diffusion, diffusion);
}

/** Returns the reason of the fault for a path that reaches a pole. */
export function poleFaultReason({ instance }: System, { denominator }: Pole): string {
  return `it reached ${describeExpression(instance.definition, denominator)} = 0, where the drift divides by zero`;
}

/** One repelling pole, together with the side of it on which the step starts. */
class PoleSide {
  /** The sign of the denominator on this side. */
  private readonly sign: Node;
  /** The smallest magnitude that the denominator may have. */
  private readonly minClearance: Node;

  constructor(
    private readonly frame: StepFrame,
    readonly pole: RepellingPole,
    y: Vector,
  ) {
    const start = frame.at(y, 0);
    const denominator = start(pole.denominator);
    this.sign = g.select(g.eq(denominator, 0), pole.side, g.apply('sign', denominator));
    const deviation = g.sqrt(g.mul(start(denominatorVariance(frame.layout.system, pole)), stepLength));
    const termSize = sumOf(mapNonZero(pole.gradient, (slope, i) => g.abs(g.mul(start(slope), y[i]))));
    const resolution = g.select(g.lt(0, termSize), g.mul(RELATIVE_RESOLUTION, termSize), ABSOLUTE_RESOLUTION);
    const clearanceWithNoise = g.max(
      g.mul(CLEARANCE_EFFECT ** (1 / (pole.order + 1)), deviation),
      g.min(resolution, g.mul(MAX_CLEARANCE_IN_DEVIATIONS, deviation)),
    );
    this.minClearance = g.select(g.lt(0, deviation), clearanceWithNoise, resolution);
  }

  /** Returns the denominator at `y`, with the sign that makes it negative behind the pole. */
  clearance(y: Vector, elapsed: g.Operand): Node {
    return g.mul(this.sign, this.frame.at(y, elapsed)(this.pole.denominator));
  }

  /**
   * Moves `y` along `direction`: to its mirror image if it is behind the pole, and at least to the minimum clearance.
   */
  mirror(y: Vector, elapsed: g.Operand, direction: Vector): Vector {
    const { minClearance } = this;
    const clearance = this.clearance(y, elapsed);
    const slope = g.mul(this.sign, dot(mapNonZero(this.pole.gradient, this.frame.at(y, elapsed)), direction));
    const isTooClose = g.lt(clearance, minClearance);
    const wanted = g.max(g.neg(clearance), minClearance);
    return moveAlong(y, g.select(isTooClose, g.div(g.sub(wanted, clearance), slope), 0), direction);
  }

  /**
   * Returns `y` after half a step of the repulsion alone. Half a step of x' = a/x^p takes x to
   * x (1 + (p + 1) u)^(1/(p + 1)), where u = a h/(2 x^(p + 1)). Here u is computed from the rate at which the repulsion
   * weakens along its own direction, which makes the formula accurate to second order for any other repulsion too.
   */
  repel(y: Vector, elapsed: g.Operand): Vector {
    const { repulsion, order } = this.pole;
    const { components } = this.frame.layout.system;
    const at = this.frame.at(y, elapsed);
    const eulerMove = mapNonZero(repulsion, (drift) => g.mul(at(drift), g.mul(0.5, stepLength)));
    const moveSize = sumOf(mapNonZero(eulerMove, g.abs));
    const direction = mapNonZero(eulerMove, (move) => g.div(move, moveSize));
    // This is the Jacobian of the repulsion times the direction.
    const derivative = mapNonZero(repulsion, (drift) => {
      const gradient = mapNonZero(direction, (_, j) => at(derivativeByCoordinate(drift, components[j])));
      return dot(direction, gradient);
    });
    const weakening = g.div(g.mul(-0.5 / order, stepLength, dot(direction, derivative)), dot(direction, direction));
    const u = g.select(g.lt(0, moveSize), g.max(weakening, 0), 0);
    const growth = g.pow(g.add(1, g.mul(order + 1, u)), 1 / (order + 1));
    // The exact move is (growth - 1)/u times Euler's. For p = 1 that equals 2/(1 + growth), which needs no series.
    if (order === 1) return moveAlong(y, g.div(2, g.add(1, growth)), eulerMove);
    const series = g.sub(1, g.mul(u, g.sub(order / 2, g.mul((order * (2 * order + 1)) / 6, u))));
    return moveAlong(y, g.select(g.lt(u, SERIES_LIMIT), series, g.div(g.sub(growth, 1), u)), eulerMove);
  }
}

/** Returns the system without the repulsions, and without the bounds on the poles, which the mirroring replaces. */
function withoutRepulsion(system: System): System {
  const poles = repellingPoles(system);
  return {
    ...system,
    components: system.components.map((component, i) => ({
      ...component,
      itoDrift: system.regularDrifts[i] ?? component.itoDrift,
      bounds: component.bounds.filter(
        (bound) => bound.noiseVanishes || !poles.some(({ bounds }) => bounds.includes(bound)),
      ),
    })),
  };
}

/**
 * Returns the direction in which a path is mirrored at a pole. It is that of the repulsion, except where the repulsion
 * passes through zero, as `tan` does. There it is the normal of the pole.
 */
function mirrorDirection(repulsion: Vector, normal: Vector): Vector {
  const speed = dot(normal, repulsion);
  return repulsion.map((x, i) => {
    if (x === g.ZERO && normal[i] === g.ZERO) return g.ZERO;
    return g.select(g.eq(speed, 0), normal[i], g.div(x, speed));
  });
}

/** Returns the outcome of a split step. The input's method must be in Itô's form. */
export function integrateBySplitting(input: StepInput): StepOutcome {
  const { layout, faults, halve, at, method, domain } = input;
  const { system } = input.step;
  const y = layout.clamped(input.step.y);
  const sides = repellingPoles(system).map((pole) => new PoleSide(input, pole, y));
  const mirrorAlong = (directions: readonly Vector[], values: Vector, elapsed: g.Operand): Vector =>
    sides.reduce((moved, side, k) => side.mirror(moved, elapsed, directions[k]), values);

  // A path that starts on a pole is first moved clear of it. Three states on one spot need two rounds of that.
  const normals = sides.map(({ pole }) =>
    pole.gradient.map((slope, i) => (pole.repulsion[i] === g.ZERO ? g.ZERO : at(y, 0)(slope))),
  );
  let cleared = mirrorAlong(normals, y, 0);
  if (sides.length > 1) cleared = mirrorAlong(normals, cleared, 0);
  const repulsions = sides.map(({ pole }) => mapNonZero(pole.repulsion, at(cleared, 0)));
  const directions = repulsions.map((repulsion, k) => mirrorDirection(repulsion, normals[k]));
  const mirror = (values: Vector, elapsed: g.Operand): Vector => mirrorAlong(directions, values, elapsed);
  const repelInOrder = (order: readonly number[], values: Vector, elapsed: g.Operand): Vector => {
    let moved = values;
    for (const k of order) {
      // The previous pole may have pushed the path onto this one, or through it.
      if (k !== order[0]) moved = sides[k].mirror(moved, elapsed, directions[k]);
      moved = sides[k].repel(moved, elapsed);
    }
    return layout.clamped(mirror(moved, elapsed));
  };

  const forwards = [...sides.keys()];
  const afterFirstHalf = repelInOrder(forwards, cleared, 0);
  const step = makeStep(input, withoutRepulsion(system), afterFirstHalf, domain, (values, elapsed) =>
    values === afterFirstHalf ? values : mirror(values, elapsed),
  );
  const inner = method.step(step);
  const afterMethod = addVectors(afterFirstHalf, inner.changes).map((x, i) => inner.exactValues?.get(i) ?? x);
  const end = repelInOrder(forwards.toReversed(), mirror(afterMethod, 1), 1);

  // Mirroring is only right while the pole repels. A path that is drawn through it, or still ends behind it, fails.
  sides.forEach((side, k) => {
    const attracts = g.lt(g.mul(dot(normals[k], repulsions[k]), at(cleared, 0)(side.pole.denominator)), 0);
    const endsBehind = g.le(side.clearance(end, 1), 0);
    const hasCrossed = g.or(endsBehind, g.and(attracts, g.lt(side.clearance(afterMethod, 1), 0)));
    halve.push(hasCrossed);
    faults.add(hasCrossed, poleFaultReason(system, side.pole));
  });

  const exactValues = new Map(inner.exactValues);
  end.forEach((x, i) => {
    if (sides.some(({ pole }) => (pole.repulsion[i] ?? g.ZERO) !== g.ZERO)) exactValues.set(i, x);
  });
  // Between the parts of the splitting a path is too often close to the pole, so the integrals use the trapezoidal rule
  // on the true ends of the step. A start on the pole itself is replaced by the state after the first half step.
  const start = y.map((x, i) => g.select(g.eq(x, cleared[i]), x, afterFirstHalf[i]));
  const stateCount = system.regularDrifts.length;
  const changes = system.components.map(({ itoDrift }, i) => {
    if (i < stateCount) return inner.changes[i];
    return g.mul(g.mul(0.5, stepLength), g.add(at(start, 0)(itoDrift), at(end, 1)(itoDrift)));
  });
  return { changes, exactValues, errors: inner.errors };
}
