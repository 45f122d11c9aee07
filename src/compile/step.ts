/** What a method is given to build a step from. */
import { distanceInside } from '../methods/boundary-steps.js';
import type { Stage, Step, Vector } from '../methods/method.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { weightedNoiseSum } from '../system/calculus.js';
import type { PointEvaluator, System } from '../system/system.js';
import { domainFaults, type Faults } from './faults.js';
import type { Layout } from './layout.js';
import { area, increment, plannedLength, stepLength } from './variables.js';

/** What all parts of one transition share. */
export interface Frame {
  readonly layout: Layout;
  readonly faults: Faults;
  /** Conditions on which the step is halved, whatever the method and its error. */
  readonly halve: Node[];
  readonly timeAt: (elapsed: g.Operand) => Node;
  /** The model's expressions at components `y`, a share `elapsed` into the step. */
  at(y: Vector, elapsed: g.Operand): PointEvaluator;
}

export function makeFrame(layout: Layout, faults: Faults, timeAt: (elapsed: g.Operand) => Node): Frame {
  const slots = layout.slots();
  const count = layout.system.components.length;
  return {
    layout,
    faults,
    halve: [],
    timeAt,
    at: (y, elapsed) => layout.during([...y.slice(0, count), ...slots.slice(count)], timeAt(elapsed)),
  };
}

/**
 * A step of `system` from `y`. That system may have components beyond the layout's, or other drifts. `domain` holds
 * the expressions that must be defined at a stage, and `place` may move each stage before it is evaluated.
 */
export function makeStep(
  frame: Frame,
  system: System,
  y: Vector,
  domain: readonly Node[],
  place: (y: Vector, elapsed: g.Operand) => Vector,
): Step {
  const { layout, faults } = frame;
  const { components, calculus, instance } = system;
  const undefinedAt = domainFaults(instance.definition, domain);
  const stage = (at: PointEvaluator, isChecked = true): Stage => {
    if (isChecked) faults.addAt(at, undefinedAt);
    return {
      at,
      itoDrift: () => components.map(({ itoDrift }) => at(itoDrift)),
      stratonovichDrift: () => components.map(({ stratonovichDrift }) => at(stratonovichDrift)),
      noise: (by) =>
        components.map(({ diffusion }) => weightedNoiseSum(new Map([...diffusion].map(([k, x]) => [k, at(x)])), by)),
    };
  };
  return {
    system,
    y,
    h: stepLength,
    plannedLength,
    increments: calculus.correlate(increment),
    areas: calculus.correlate(area),
    independent: { increments: instance.definition.noises.map((_, k) => increment(k)), h: stepLength },
    stage(values, elapsed) {
      components.forEach(({ bounds, name }, i) => {
        for (const bound of bounds) faults.add(g.lt(distanceInside(bound, values[i]), 0), `${name} left its bounds`);
      });
      return stage(frame.at(place(values, elapsed), elapsed));
    },
    clampedStage: (values, elapsed, isChecked) =>
      stage(frame.at(layout.confined(place(values, elapsed)), elapsed), isChecked),
    fail: (when, reason) => faults.addReaching(when, reason),
  };
}
