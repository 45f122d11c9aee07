/**
 * Describes how a quantity moves if it has no noise of its own, so that its path has a derivative. Noise may still
 * drive it through other states, as a noisy velocity drives a position.
 *
 * A component is a state, or an integral along the path, that the method integrates.
 */
import { FUNCTIONAL, STATE, time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative, derivativesAlong } from '../../symbolic/derivative.js';
import type { Node } from '../../symbolic/node.js';
import type { System } from '../../system/system.js';
import { once } from '../../util/memo.js';

/** Returns the rate at which the drifts and the passing of time change an expression. */
export function timeDerivative(system: System, expression: Node): Node {
  const alongDrifts = once(system, 'derivatives along the drifts', () =>
    [STATE, FUNCTIONAL].map((family) => {
      const rates = system.components
        .filter(({ variable }) => variable.family === family)
        .map(({ variable, itoDrift, logarithmic }) => [variable, g.mul(itoDrift, logarithmic ? variable : 1)] as const);
      return derivativesAlong(new Map(rates));
    }),
  );
  return g.add(derivative(expression, time), ...alongDrifts.map((along) => along(expression)));
}

/** A value and its change over a whole step at its current speed. */
type Tangent = readonly [value: Node, change: Node];

/** Returns the cubic Hermite interpolant of the two ends of a step, at a fraction of the step. */
export function hermite([from, firstChange]: Tangent, [to, lastChange]: Tangent, fraction: Node): Node {
  const rest = g.sub(1, fraction);
  const chord = g.sub(to, from);
  const bend = g.add(g.mul(rest, g.sub(firstChange, chord)), g.mul(fraction, g.sub(chord, lastChange)));
  return g.add(from, g.mul(fraction, g.add(chord, g.mul(rest, bend))));
}
