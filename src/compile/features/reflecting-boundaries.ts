/** What the rest of a step needs to know of walls. The methods reflect at them: see `methods/boundary-steps.ts`. */
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { Component } from '../../system/system.js';
import type { Frame } from '../step.js';
import { refinement, stepLength } from '../variables.js';

/** A step is reflected at one wall at a time. Its range exceeds this many standard deviations twice in a million. */
const WIDEST_RANGE = 5;

export const isReflectedBetweenTwoBounds = ({ bounds }: Component): boolean =>
  bounds.length > 1 && bounds.some(({ reflects }) => reflects);

/** Halves a step that could get from one wall to the other; in a finer run, as often. */
export function keepWallsApart(frame: Frame): void {
  const { layout } = frame;
  const start = frame.at(layout.confined(layout.slots()), 0);
  for (const { bounds, variance } of layout.system.components.filter(isReflectedBetweenTwoBounds)) {
    const width = g.sub(bounds[1].location, bounds[0].location);
    frame.halve.push(
      g.lt(g.mul(width, width), g.mul(start(variance), g.mul(WIDEST_RANGE ** 2, refinement, stepLength))),
    );
  }
}

/** The components of `next`, had no bound or wall stopped their noise in this step. */
export function freeEnds({ layout, at }: Frame, changes: readonly Node[], next: readonly Node[]): Node[] {
  const { components, calculus } = layout.system;
  const slots = layout.slots();
  const start = at(layout.confined(slots), 0);
  return components.map(({ bounds }, i) =>
    bounds.some(({ noiseVanishes: quiet }) => !quiet)
      ? g.select(start(calculus.absorbed.get(i) ?? g.ZERO), next[i], g.add(slots[i], changes[i]))
      : next[i],
  );
}
