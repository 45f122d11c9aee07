/**
 * The step feature that gives a method further standard normals, beside the increments and areas of its step.
 *
 * A normal's position in its stream counts the steps that the path has taken. A step that ends at a knot (a time that
 * the grid must contain, such as an output) counts the knots instead. Runs with different steps therefore use the same
 * normals just before each output, where those decide the values of fast variables, and so stay coupled.
 *
 * A slot is a number that a path carries between steps.
 */
import { Purpose, stream } from '../../noise/counters.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { closesRoot, drawNormal } from '../variables.js';
import type { StepFeature } from './feature.js';

/** The counts start again here, so that every position is an integer that f32 holds exactly. */
const COUNT_PERIOD = 2 ** 23;

const advance = (count: Node, by: Node): Node => g.select(g.lt(g.add(count, by), COUNT_PERIOD), g.add(count, by), 0);

export const extraNormals: StepFeature = ({ layout, method }) => {
  if (!method.needsExtraNormals) return undefined;
  const steps = layout.addSlot(g.ZERO);
  const knots = layout.addSlot(g.ZERO);
  const endsAtKnot = g.mul(layout.addSignal({ everyKnot: true }), closesRoot);
  const position = g.select(endsAtKnot, g.mul(2, knots), g.add(g.mul(2, steps), 1));
  const extraNormal = (index: number): Node => drawNormal(stream(Purpose.substep, index), position, g.ONE);
  return {
    integrate: ({ step }) => method.step({ ...step, extraNormal }),
    record({ next }) {
      next[steps.value] = advance(steps, g.ONE);
      next[knots.value] = advance(knots, endsAtKnot);
    },
  };
};
