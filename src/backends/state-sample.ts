/** Reads any expression off a path that a walker has taken part of the way. */
import { Input } from './reference/compile.js';
import type { PathIntegrator } from './reference/integrator.js';
import type { Job } from '../compile/job.js';
import { Layout } from '../compile/layout.js';
import * as v from '../compile/variables.js';
import { time } from '../model/definition.js';
import { evaluator } from '../symbolic/evaluate.js';
import type { Node } from '../symbolic/node.js';

export interface StateSample {
  readonly slots: number[];
  readonly inputs: number[];
}

/** A walker's inputs go on with the numbers of every table, which are left out here. */
export const sightingOf = ({ program }: Job, { slots, inputs }: PathIntegrator): StateSample => ({
  slots: [...slots],
  inputs: [...inputs.subarray(0, Input.signals + program.signals.length)],
});

/** Evaluates graphs of a lane's slots, with the clock and the signals of a walker's `inputs`. */
export function slotEvaluator(
  job: Job,
  graphs: readonly Node[],
): (slots: ArrayLike<number>, inputs: ArrayLike<number>) => number[] {
  const run = evaluator(graphs);
  return (slots, inputs) => {
    const fixed = job.valueAt(inputs[Input.time]);
    const valueOf = (node: Node): number => {
      if (node.family === v.SLOT) return slots[node.value];
      if (node.family === v.SIGNAL) return inputs[Input.signals + node.value];
      return node === v.stepLength ? inputs[Input.length] : fixed(node);
    };
    return run(Object.assign(valueOf, { blocks: fixed.blocks }));
  };
}

/** The model's expressions as functions of a sighting. */
export function modelEvaluator(job: Job, expressions: readonly Node[]): (at: StateSample) => number[] {
  const layout = new Layout(job.system);
  const run = slotEvaluator(job, expressions.map(layout.at(layout.slots(), time)));
  return ({ slots, inputs }) => run(slots, inputs);
}
