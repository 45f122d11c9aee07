/**
 * A snapshot of a path as a probe (a close look at a few paths before a run) records it, and the evaluation of
 * expressions at such a snapshot.
 */
import type { Job } from '../compile/job.js';
import { Layout } from '../compile/layout.js';
import * as v from '../compile/variables.js';
import { time } from '../model/definition.js';
import { evaluator } from '../symbolic/evaluate.js';
import type { Node } from '../symbolic/node.js';

/** The state of one path between two steps. */
export interface StateSample {
  /** The numbers that the path carries from step to step. The first of them are the system's components. */
  readonly slots: readonly number[];
  /** The time at which the latest step attempt started, or the output's time if the path was observed there. */
  readonly time: number;
  /** The length of the latest step attempt. */
  readonly stepLength: number;
  /** The values of the program's signals, which are piecewise constant functions of time, during that attempt. */
  readonly signals: readonly number[];
}

/** Returns the value of each of some expressions at a sample. */
export type SampleEvaluator = (sample: StateSample) => number[];

/** Returns an evaluator for expressions of the compiled program, which refer to slots and signals. */
export function slotEvaluator(job: Job, expressions: readonly Node[]): SampleEvaluator {
  const evaluate = evaluator(expressions);
  return (sample) => {
    const parameterOrTime = job.valueAt(sample.time);
    const valueOf = (variable: Node): number => {
      if (variable.family === v.SLOT) return sample.slots[variable.value];
      if (variable.family === v.SIGNAL) return sample.signals[variable.value];
      return variable === v.stepLength ? sample.stepLength : parameterOrTime(variable);
    };
    return evaluate(Object.assign(valueOf, { blocks: parameterOrTime.blocks }));
  };
}

/** Returns an evaluator for expressions of the model, which refer to states. */
export function modelEvaluator(job: Job, expressions: readonly Node[]): SampleEvaluator {
  const layout = new Layout(job.system);
  return slotEvaluator(job, expressions.map(layout.at(layout.slots(), time)));
}
