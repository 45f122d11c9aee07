/**
 * The objects from which one step is built. A numerical method receives a `Step`. The step features, which add
 * everything else, such as jumps and events, share a `StepFrame`. Both evaluate the model's expressions at a stage (one
 * point within the step), and collect the conditions on which the step fails.
 *
 * A component is a state, or an integral along the path, that the method integrates. The components are the first of
 * the slots, which are the numbers that a path carries between steps.
 */
import { distanceInside } from '../methods/boundary-steps.js';
import type { Stage, Step, Vector } from '../methods/method.js';
import { time } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { weightedNoiseSum } from '../system/calculus.js';
import type { PointEvaluator, System } from '../system/system.js';
import { domainFaults, Faults } from './faults.js';
import { coefficientsAt, type Layout } from './layout.js';
import { area, halvings, increment, plannedLength, stepLength } from './variables.js';

/** Halving this often finds the time of a jump or an event to 1/128 of a step, which is well within the step's bias. */
const LOCATING_HALVINGS = 7;

/** Whether a step may still be halved to find the time of something that happens in it. */
export const CAN_LOCATE: Node = g.lt(halvings, LOCATING_HALVINGS);

/** The state that all parts of one step share while it is built. */
export interface StepFrame {
  readonly layout: Layout;
  readonly faults: Faults;
  /** The conditions on which the step is halved, whatever the method and its error. Features append to this list. */
  readonly halve: Node[];
  /** Returns the time of a stage at the fraction `elapsed` of the step. */
  readonly timeAt: (elapsed: g.Operand) => Node;
  /** Returns an evaluator of the model's expressions for the components `y`, at the fraction `elapsed` of the step. */
  readonly at: (y: Vector, elapsed: g.Operand) => PointEvaluator;
}

/** Returns an empty frame. `stageFraction` may move a stage to another fraction of the step. */
export function makeFrame(layout: Layout, stageFraction: (elapsed: Node) => Node): StepFrame {
  const componentCount = layout.system.components.length;
  const otherSlots = layout.slots().slice(componentCount);
  const timeAt = (elapsed: g.Operand): Node => {
    const fraction = stageFraction(typeof elapsed === 'number' ? g.constant(elapsed) : elapsed);
    return g.add(time, g.mul(fraction, stepLength));
  };
  return {
    layout,
    faults: new Faults(),
    halve: [],
    timeAt,
    at: (y, elapsed) => layout.during([...y.slice(0, componentCount), ...otherSlots], timeAt(elapsed)),
  };
}

/**
 * Returns the input from which a method builds a step of `system` that starts at `y`.
 *
 * @param system The layout's system, possibly with further components or other drifts.
 * @param domain The expressions that must be defined at each stage.
 * @param adjustStage Returns the components at which a stage is really evaluated.
 */
export function makeStep(
  frame: StepFrame,
  system: System,
  y: Vector,
  domain: readonly Node[],
  adjustStage: (y: Vector, elapsed: g.Operand) => Vector,
): Step {
  const { layout, faults } = frame;
  const { components, calculus, instance } = system;
  const stageFaults = domainFaults(instance.definition, domain);
  const stageAt = (at: PointEvaluator, isChecked = true): Stage => {
    if (isChecked) faults.addAt(at, stageFaults);
    return {
      at,
      itoDrift: () => components.map(({ itoDrift }) => at(itoDrift)),
      stratonovichDrift: () => components.map(({ stratonovichDrift }) => at(stratonovichDrift)),
      noise: (weights) => components.map(({ diffusion }) => weightedNoiseSum(coefficientsAt(at, diffusion), weights)),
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
      return stageAt(frame.at(adjustStage(values, elapsed), elapsed));
    },
    clampedStage: (values, elapsed, isChecked) =>
      stageAt(frame.at(layout.clamped(adjustStage(values, elapsed)), elapsed), isChecked),
    fail: (when, reason) => faults.addBoundaryFault(when, reason),
  };
}

/** Returns the components at the end of a step, as they would be if no bound had absorbed or reflected them in it. */
export function unconstrainedEnds({ layout, at }: StepFrame, changes: Vector, next: readonly Node[]): Node[] {
  const { components, calculus } = layout.system;
  const slots = layout.slots();
  const start = at(layout.clamped(slots), 0);
  return components.map(({ bounds }, i) => {
    if (bounds.every(({ noiseVanishes }) => noiseVanishes)) return next[i];
    const wasAbsorbed = start(calculus.absorbed.get(i) ?? g.ZERO);
    return g.select(wasAbsorbed, next[i], g.add(slots[i], changes[i]));
  });
}
