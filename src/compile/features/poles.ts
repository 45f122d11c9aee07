/**
 * Steps beside a pole of the drift, by Strang's splitting: half a step of the repulsion alone, solved in closed form, a
 * whole step of everything else, mirrored at the pole, and the other half. For a Bessel process of any dimension above
 * 1 the square then has its exact mean and variance at any step, which a step that is implicit in the pole lacks.
 */
import { NEAR_DEVIATIONS } from '../../methods/boundary-steps.js';
import type { Method, StepOutcome, Vector } from '../../methods/method.js';
import { addVectors } from '../../methods/vector.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { Pole } from '../../system/poles.js';
import { derivativeByCoordinate } from '../../system/calculus.js';
import type { System } from '../../system/system.js';
import { describeExpression } from '../faults.js';
import { makeStep, type Frame } from '../step.js';
import { stepLength } from '../variables.js';

/** A plain step may take a path this many times closer to a pole, and be repelled by this part of its distance. */
const REACH = 8;
/** The share of a step's repulsion that is added by keeping a path clear of the pole, where the drift would overflow. */
const CLEARING = 1e-4;

type Repelling = Pole & { readonly repulsion: Vector };

const repelling = ({ poles }: System): Repelling[] => poles.filter((pole): pole is Repelling => !!pole.repulsion);

/** A pole moves few of a large system's states, and the others need no work. */
const sparsely = (vector: Vector, change: (x: Node, i: number) => Node): Node[] =>
  vector.map((x, i) => (x === g.ZERO ? x : change(x, i)));

const shifted = (y: Vector, amount: Node, direction: Vector): Node[] =>
  y.map((x, i) => ((direction[i] ?? g.ZERO) === g.ZERO ? x : g.add(x, g.mul(amount, direction[i]))));

const sumOf = (vector: Vector): Node => g.add(...vector.filter((x) => x !== g.ZERO));

/** How fast the denominator changes along `direction`. */
const along = (gradient: Vector, direction: Vector): Node =>
  sumOf(sparsely(gradient, (x, i) => g.mul(x, direction[i])));

function varianceOf({ calculus }: System, { denominator }: Pole): Node {
  const noise = calculus.diffusionOf(denominator);
  return calculus.covariance(noise, noise);
}

function crossing({ layout }: Frame, { denominator }: Pole): string {
  const text = describeExpression(layout.system.instance.definition, denominator);
  return `it reached ${text} = 0, where the drift divides by zero`;
}

/** Of the model's variables at the start of a step, so that the choice of step does not depend on the noise to come. */
export function isNearPole(system: System): Node {
  const tests = repelling(system).flatMap((pole) => {
    const room = g.mul(pole.multiplicity, g.abs(pole.denominator));
    const speeds = [pole.repulsion, system.regularDrifts].map((drift) => g.abs(along(pole.gradient, drift)));
    return [
      g.le(g.mul(room, room), g.mul(varianceOf(system, pole), g.mul(NEAR_DEVIATIONS * NEAR_DEVIATIONS, stepLength))),
      g.le(room, g.mul(g.add(g.mul(REACH, speeds[0]), g.mul(2, speeds[1])), stepLength)),
    ];
  });
  return g.or(...tests);
}

/** Halves a plain step whose stage or end `y` has, against the odds, come close to a pole that repels. */
export function keepAway(frame: Frame, y: Vector, elapsed: g.Operand): void {
  const poles = repelling(frame.layout.system);
  if (!poles.length) return;
  const [start, end] = [frame.at(frame.layout.slots(), 0), frame.at(y, elapsed)];
  for (const { denominator, multiplicity } of poles) {
    const [from, to] = [start(denominator), end(denominator)];
    if (to !== from) frame.halve.push(g.lt(g.div(to, from), REACH ** -multiplicity));
  }
}

/** Follows a path that has a stage or its end behind any other pole down the tree, and fails it if it gets there. */
export function refuseCrossings(frame: Frame, y: Vector, elapsed: g.Operand): void {
  const { layout } = frame;
  const poles = layout.system.poles.filter(({ repulsion }) => !repulsion);
  if (!poles.length) return;
  const [from, to] = [frame.at(layout.confined(layout.slots()), 0), frame.at(layout.confined(y), elapsed)];
  for (const pole of poles) {
    if (to(pole.denominator) === from(pole.denominator)) continue;
    const crossed = g.lt(g.mul(g.apply('sign', from(pole.denominator)), to(pole.denominator)), 0);
    frame.halve.push(crossed);
    frame.faults.addReaching(crossed, crossing(frame, pole));
  }
}

/** One pole, as seen from the start of a step. */
class Side {
  private readonly sign: Node;
  /** The least size of the denominator. */
  private readonly least: Node;

  constructor(
    private readonly frame: Frame,
    readonly pole: Repelling,
    y: Vector,
  ) {
    const start = frame.at(y, 0);
    const value = start(pole.denominator);
    this.sign = g.select(g.eq(value, 0), pole.side, g.apply('sign', value));
    const spread = g.sqrt(g.mul(start(varianceOf(frame.layout.system, pole)), stepLength));
    const size = sumOf(sparsely(pole.gradient, (slope, i) => g.abs(g.mul(start(slope), y[i]))));
    // The least that f32 can tell from the pole. It must not outweigh the noise where a model needs f64.
    const rounding = g.select(g.lt(0, size), g.mul(2 ** -21, size), 1e-12);
    const noisy = g.max(g.mul(CLEARING ** (1 / (pole.order + 1)), spread), g.min(rounding, g.mul(0.1, spread)));
    this.least = g.select(g.lt(0, spread), noisy, rounding);
  }

  /** The denominator at `y`, negative behind the pole. */
  clearance(y: Vector, elapsed: g.Operand): Node {
    return g.mul(this.sign, this.frame.at(y, elapsed)(this.pole.denominator));
  }

  /** Mirrors a `y` that is behind the pole along `direction`, and moves one that is all but on it clear. */
  mirror(y: Vector, elapsed: g.Operand, direction: Vector): Vector {
    const room = this.clearance(y, elapsed);
    const slope = g.mul(this.sign, along(sparsely(this.pole.gradient, this.frame.at(y, elapsed)), direction));
    const amount = g.select(g.lt(room, this.least), g.div(g.sub(g.max(g.neg(room), this.least), room), slope), 0);
    return shifted(y, amount, direction);
  }

  /**
   * Half a step of x' = a/x^p takes x to x (1 + (p + 1) u)^(1/(p + 1)), with u = a h/(2 x^(p + 1)). Taking u from the
   * rate at which the repulsion fades along itself makes that of second order for any other repulsion.
   */
  repel(y: Vector, elapsed: g.Operand): Vector {
    const { repulsion, order } = this.pole;
    const at = this.frame.at(y, elapsed);
    const moves = sparsely(repulsion, (drift) => g.mul(at(drift), g.mul(0.5, stepLength)));
    const size = sumOf(sparsely(moves, g.abs));
    const unit = sparsely(moves, (move) => g.div(move, size));
    const { components } = this.frame.layout.system;
    const changes = sparsely(repulsion, (drift) =>
      along(
        unit,
        sparsely(unit, (_, j) => at(derivativeByCoordinate(drift, components[j]))),
      ),
    );
    const fading = g.div(g.mul(-0.5 / order, stepLength, along(unit, changes)), along(unit, unit));
    const u = g.select(g.lt(0, size), g.max(fading, 0), 0);
    const growth = g.pow(g.add(1, g.mul(order + 1, u)), 1 / (order + 1));
    const series = g.sub(1, g.mul(u, g.sub(order / 2, g.mul((order * (2 * order + 1)) / 6, u))));
    const share =
      order === 1 ? g.div(2, g.add(1, growth)) : g.select(g.lt(u, 0.01), series, g.div(g.sub(growth, 1), u));
    return shifted(y, share, moves);
  }
}

/** `method` must be of Itô's form. `domain` holds what must be defined at a stage. */
export function splitStep(
  frame: Frame,
  system: System,
  from: Vector,
  method: Method,
  domain: readonly Node[],
): StepOutcome {
  const { layout, faults, halve } = frame;
  const y = layout.confined(from);
  const sides = repelling(system).map((pole) => new Side(frame, pole, y));
  const mirrorAll = (values: Vector, elapsed: g.Operand, directions: readonly Vector[]): Vector =>
    sides.reduce((moved, side, k) => side.mirror(moved, elapsed, directions[k]), values);
  const normals = sides.map(({ pole }) =>
    pole.gradient.map((slope, i) => (pole.repulsion[i] === g.ZERO ? g.ZERO : frame.at(y, 0)(slope))),
  );
  // Three states that start on one spot part only if the pairs take turns.
  const cleared = mirrorAll(sides.length > 1 ? mirrorAll(y, 0, normals) : y, 0, normals);
  const pushes = sides.map(({ pole }) => sparsely(pole.repulsion, frame.at(cleared, 0)));
  // Where the repulsion passes through zero, as tan does, it has no direction.
  const directions = pushes.map((push, k) => {
    const speed = along(normals[k], push);
    return push.map((x, i) =>
      x === g.ZERO && normals[k][i] === x ? x : g.select(g.eq(speed, 0), normals[k][i], g.div(x, speed)),
    );
  });
  const mirror = (values: Vector, elapsed: g.Operand): Vector => mirrorAll(values, elapsed, directions);
  // One pole may push a path onto or through the next.
  const repelAll = (values: Vector, elapsed: g.Operand, turns: readonly Side[]): Vector => {
    const repelled = turns.reduce((moved, side, turn) => {
      const clear = turn ? side.mirror(moved, elapsed, directions[sides.indexOf(side)]) : moved;
      return side.repel(clear, elapsed);
    }, values);
    return layout.confined(mirror(repelled, elapsed));
  };

  const regular: System = {
    ...system,
    components: system.components.map((component, i) => ({
      ...component,
      itoDrift: system.regularDrifts[i] ?? component.itoDrift,
      bounds: component.bounds.filter(
        (bound) => bound.noiseVanishes || !sides.some(({ pole }) => pole.bounds.includes(bound)),
      ),
    })),
  };
  const first = repelAll(cleared, 0, sides);
  const step = makeStep(frame, regular, first, domain, (values, elapsed) =>
    values === first ? first : mirror(values, elapsed),
  );
  const { changes, exactValues: landings, errors } = method.step(step);
  const moved = addVectors(first, changes).map((x, i) => landings?.get(i) ?? x);
  const last = repelAll(mirror(moved, 1), 1, [...sides].reverse());

  sides.forEach((side, k) => {
    const attracts = g.lt(g.mul(along(normals[k], pushes[k]), frame.at(cleared, 0)(side.pole.denominator)), 0);
    const lost = g.or(g.le(side.clearance(last, 1), 0), g.and(attracts, g.lt(side.clearance(moved, 1), 0)));
    halve.push(lost);
    faults.add(lost, crossing(frame, side.pole));
  });
  const all = new Map(landings);
  last.forEach((x, i) => sides.some(({ pole }) => (pole.repulsion[i] ?? g.ZERO) !== g.ZERO) && all.set(i, x));
  // Halfway through the splitting a path is too often close to the pole, so integrals see only its true ends.
  const begin = y.map((x, i) => g.select(g.eq(x, cleared[i]), x, first[i]));
  const integrated = system.components.map(({ itoDrift }, i) =>
    i < system.regularDrifts.length
      ? changes[i]
      : g.mul(g.mul(0.5, stepLength), g.add(frame.at(begin, 0)(itoDrift), frame.at(last, 1)(itoDrift))),
  );
  return { changes: integrated, exactValues: all, errors };
}
