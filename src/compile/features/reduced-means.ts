/**
 * The step feature for variance reduction. It gives observables a reduced value, which has the same mean and a smaller
 * variance (see `variance-reduction/reduction.ts`). The path itself, and the observables' own values, do not change.
 *
 * A slot is a number that a path carries between steps. The first slots are the components, which the method
 * integrates, and the last of those are the Gaussian parts and their variances.
 */
import { time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { read, suppliedData } from '../../symbolic/data.js';
import { gaussianMean } from '../../symbolic/gaussian-mean.js';
import type { Node } from '../../symbolic/node.js';
import { withRoundingTolerance } from '../../symbolic/rounding-tolerance.js';
import type { Observation } from '../program.js';
import { slot } from '../variables.js';
import type { Control } from '../variance-reduction/controls.js';
import { NORMAL_VARIABLE } from '../variance-reduction/gaussian-part.js';
import { Martingales } from '../variance-reduction/martingales.js';
import {
  controlKeysOf,
  distinctParts,
  slopeCount,
  SLOPES_BLOCK,
  type VarianceReduction,
} from '../variance-reduction/reduction.js';
import type { StepFeature } from './feature.js';
import { jumps } from './jumps.js';

/**
 * Builds the mean of a channel over a Gaussian part of the coordinate `y`, whose drawn value and variance are slots.
 */
function conditionalMean(channel: Node, y: Node, drawn: Node, variance: Node): Node {
  const isRandom = g.lt(0, variance);
  const redrawn = g.add(g.sub(y, drawn), g.mul(g.sqrt(g.select(isRandom, variance, 1)), NORMAL_VARIABLE));
  const mean = gaussianMean(g.substitute([channel], [[y, redrawn]])[0], NORMAL_VARIABLE);
  // Both tests depend only on the rest of the path, so falling back on the drawn value keeps the mean.
  return mean ? g.select(g.and(isRandom, g.finite(mean)), mean, channel) : channel;
}

/**
 * Returns a function that builds one column's slope at the current output. It is 0 before the first of `slopeTimes`.
 */
function slopeReader(spec: VarianceReduction): (column: number) => Node {
  const block = suppliedData(SLOPES_BLOCK, new Float64Array(slopeCount(spec)));
  const columns = slopeCount(spec) / spec.slopeTimes.length;
  const timesReached = g.add(...spec.slopeTimes.map((t) => withRoundingTolerance(g.le(t, time), time)));
  const rowStart = g.mul(columns, g.max(g.sub(timesReached, 1), 0));
  return (column) => g.select(timesReached, read(block, g.add(rowStart, column)), 0);
}

export const reducedMeans: StepFeature = ({ layout, reduction, hooksOf }) => {
  if (!reduction) return undefined;
  const { spec, means, stepsDependOnNoise } = reduction;
  const parts = distinctParts(means);
  const firstPartSlot = layout.system.components.length - 2 * parts.length;
  const firstMartingaleSlot = layout.initial.length;
  const controls = new Map(means.flatMap((mean) => mean.controls.flatMap((c) => (c ? [[c.key, c] as const] : []))));
  const jumpCounts = hooksOf(jumps).clocks.map(({ count }) => count);
  const martingales = new Martingales(layout, [...controls.values()], jumpCounts, stepsDependOnNoise);
  const addedSlots = [
    ...layout.slots().slice(firstPartSlot, layout.system.components.length),
    ...layout.slots().slice(firstMartingaleSlot),
  ];
  const valueOf = (control?: Control): Node => (control ? martingales.valueOf(control) : g.ZERO);

  function finishObservation(observation: Observation): Observation {
    const slopeOf = slopeReader(spec);
    const channels = observation.channels.map(() => g.ZERO);
    let column = 0;
    for (const mean of means) {
      const { observable, part } = mean;
      const drawn = observation.channels[observable];
      const partSlot = part ? firstPartSlot + 2 * parts.indexOf(part) : NaN;
      const value = part ? conditionalMean(drawn, slot(part.state), slot(partSlot), slot(partSlot + 1)) : drawn;
      const corrections = spec.isTrial ? [] : mean.controls.map((c) => g.mul(slopeOf(column++), valueOf(c)));
      channels[observable] = g.sub(value, g.add(...corrections));
    }
    if (spec.isTrial) {
      const { events } = layout.system.instance.definition;
      const firingCounts = layout.firingCounts.filter((_, event) => events[event].when);
      channels.push(
        ...controlKeysOf(spec.means).map((key) => valueOf(controls.get(key))),
        ...jumpCounts,
        ...firingCounts,
      );
    }
    return { ...observation, reduced: { channels, slots: addedSlots.map(({ value }) => value) } };
  }
  return { record: (draft) => martingales.record(draft), finishObservation };
};
