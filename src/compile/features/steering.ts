/**
 * The step feature that prepares a program for importance sampling. It only translates the expressions that the
 * controls read into the path's slots (the numbers that it carries between steps). `importance/change-measure.ts` does
 * the rest after sensitivities have added their copies of the path, so that all copies share one change of measure.
 */
import { time } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { waysOf } from '../importance/measure.js';
import { firingCount } from '../importance/requirements.js';
import type { StepFeature } from './feature.js';
import { jumps } from './jumps.js';

export const steering: StepFeature = ({ layout, measure, hooksOf }) => {
  if (!measure) return undefined;
  const { instance } = layout.system;
  const counts = layout.firingCounts.map((count, event) => [firingCount(instance.definition, event), count] as const);
  return {
    finishProgram(program) {
      const point = layout.at(layout.clamped(layout.slots()), time);
      const inSlots = (expression: Node): Node => {
        const [value] = g.substitute([point(expression)], counts);
        return g.select(g.finite(value), value, 0);
      };
      const ways = waysOf(instance, measure).map(({ features, phase, requirements }) => ({
        features: features.map(inSlots),
        phase: inSlots(phase),
        progress: requirements.flatMap(({ gap, isDecided = g.ZERO }) => [gap, isDecided].map(inSlots)),
      }));
      const { clocks, markVariates } = hooksOf(jumps);
      return { ...program, steering: { ways, clocks, markVariates } };
    },
  };
};
