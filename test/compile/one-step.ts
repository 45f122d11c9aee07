// Evaluates the compiler's expression graphs at chosen inputs, so that a test can check a single step by hand. No back
// end and no random number generator is involved. A slot is a number that a path carries between steps, and the first
// slots are the model's states.
import { expect } from 'vitest';
import { makeJob, type JobSpec } from '../../src/compile/job.js';
import { Layout } from '../../src/compile/layout.js';
import type { Fault } from '../../src/compile/program.js';
import * as v from '../../src/compile/variables.js';
import { PARAMETER, STATE, TIME } from '../../src/model/definition.js';
import { evaluator, type SuppliedData, type Valuation } from '../../src/symbolic/evaluate.js';
import type { Node } from '../../src/symbolic/node.js';
import { buildSystem } from '../../src/system/system.js';
import { instanceOf } from '../support/models.js';

/** The values of a graph's variables. By default a step goes from t = 0 to t = 1, and its noise is zero. */
export interface Inputs {
  slots?: readonly number[];
  /** The values of the states, for a graph that is still in the model's own variables. */
  states?: readonly number[];
  parameters?: readonly number[];
  t?: number;
  h?: number;
  /** The increment and the space-time area of each Wiener process. */
  dW?: readonly number[];
  area?: readonly number[];
  signals?: readonly number[];
  closesRoot?: number;
  halvings?: number;
  refinement?: number;
  /** The result of every uniform draw (by default 1/2) and of every normal draw (by default 0). */
  uniform?: number;
  normal?: number;
  blocks?: SuppliedData;
}

/** Returns the valuation for `inputs`. `otherwise` supplies any variable that they do not cover. */
function valuationOf(inputs: Inputs, otherwise: Valuation = () => NaN): Valuation {
  const valueOf = (node: Node): number | undefined => {
    if (node === v.refinement) return inputs.refinement ?? 1;
    const index = node.value;
    const valueByFamily = {
      [v.SLOT]: inputs.slots?.[index],
      [STATE]: inputs.states?.[index],
      [PARAMETER]: inputs.parameters?.[index],
      [TIME]: inputs.t ?? 0,
      [v.STEP_LENGTH]: inputs.h ?? 1,
      [v.INCREMENT]: inputs.dW?.[index] ?? 0,
      [v.AREA]: inputs.area?.[index] ?? 0,
      [v.SIGNAL]: inputs.signals?.[index],
      [v.CLOSES_ROOT]: inputs.closesRoot ?? 1,
      [v.HALVINGS]: inputs.halvings ?? 0,
      [v.UNIFORM]: inputs.uniform ?? 0.5,
      [v.NORMAL]: inputs.normal ?? 0,
    };
    return valueByFamily[node.family];
  };
  return Object.assign((node: Node) => valueOf(node) ?? otherwise(node), { blocks: inputs.blocks });
}

export const valuesOf = (graphs: readonly Node[], inputs: Inputs = {}): number[] =>
  evaluator(graphs)(valuationOf(inputs));

export const valueOf = (graph: Node, inputs: Inputs = {}): number => valuesOf([graph], inputs)[0];

/** Returns the reasons of the faults that occur. */
export const reasonsOf = (faults: readonly Fault[], inputs: Inputs = {}): string[] =>
  faults.filter(({ when }) => valueOf(when, inputs)).map(({ reason }) => reason);

/** The decimal places to expect of a result that uses the kernels' normal tail, whose relative error is 1e-7. */
export const NORMAL_TAIL_DIGITS = 6;

/** Matches a list of numbers to the given number of decimal places. */
export const near = (values: readonly number[], digits = 10) => values.map((value) => expect.closeTo(value, digits));

/** Returns a model's system, in which a price is integrated as a logarithm, its layout, and its observables. */
export function partsOf(model) {
  const instance = instanceOf(model);
  const system = buildSystem(instance, true);
  const { definition } = instance;
  const observables = definition.observables.map(({ expression }) => expression);
  return { instance, definition, system, layout: new Layout(system), observables };
}

/** Returns a job with one Euler step from each knot of the grid to the next, unless `spec` says otherwise. */
export function jobOf(model, spec: Partial<JobSpec> = {}) {
  const plain = { method: 'euler', seed: 1, noise: 'independent', bumps: [], compensated: [], depth: 0 };
  return makeJob(instanceOf(model), { ...plain, scales: new Array(50).fill(1), step: Infinity, tol: 1, ...spec });
}

/**
 * Compiles a model, and returns functions that evaluate its program as a back end would. `inputs.slots` may list only
 * the first slots. The others then have their initial values.
 */
export function compile(model, spec: Partial<JobSpec> = {}) {
  const job = jobOf(model, spec);
  const { program, grid } = job;
  const evaluateAll = (graphs: readonly Node[], inputs: Inputs): number[] =>
    evaluator(graphs)(valuationOf({ blocks: spec.blocks, ...inputs }, job.valueAt(inputs.t ?? 0)));
  const occurring = (faults: readonly Fault[], inputs: Inputs): string[] =>
    faults.filter(({ when }) => evaluateAll([when], inputs)[0]).map(({ reason }) => reason);

  const observe = (inputs: Inputs) => ({
    observed: evaluateAll(program.observation.channels, inputs),
    faults: occurring(program.observation.faults, inputs),
  });

  function start(inputs: Inputs = {}) {
    const slots = evaluateAll(program.initial, inputs);
    return { slots, faults: occurring(program.startFaults, inputs), observed: observe({ slots }).observed };
  }

  /** Attempts one step. `observed` holds the observables at its end, and `halves` says if it asks to be halved. */
  function step(given: Inputs = {}) {
    const { t = 0, h = 1 } = given;
    const segment = grid.segments.findLast(({ start }) => start <= t) ?? grid.segments[0];
    const inputs = {
      signals: segment.signals,
      closesRoot: Number(t + h === segment.start + segment.rootLength),
      ...given,
      slots: start(given).slots.map((initial, i) => given.slots?.[i] ?? initial),
    };
    const { nearBound } = program;
    const fallback = nearBound && evaluateAll([nearBound.when], inputs)[0] ? nearBound.step : undefined;
    const transition = fallback ?? program.step;
    const [halve, error, ...slots] = evaluateAll([transition.halve, transition.error, ...transition.next], inputs);
    return {
      slots,
      error,
      halves: halve !== 0,
      usesFallback: fallback !== undefined,
      faults: occurring(transition.faults, inputs),
      observed: observe({ slots, t: t + h }).observed,
    };
  }

  return { job, program, start, step, observe };
}
