/**
 * Makes the integrator with which the CPU check continues from a GPU lane's numbers. A test such as `t - last >= 0.3`
 * allows for rounding (see `system/rounding.ts`). The lane's numbers have the rounding errors of f32, so this integrator
 * computes in f64 but makes the allowance that the lane makes.
 */
import { compileToJavaScript } from '../backends/reference/compile.js';
import { PathIntegrator } from '../backends/reference/integrator.js';
import type { Job } from '../compile/job.js';
import { observationGraphs, stepGraphs, type Fault, type Program, type Transition } from '../compile/program.js';
import { apply, rebuild } from '../symbolic/build.js';
import { fold, topologicalOrder, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';

/** Returns the program with the tolerances of f32 in its steps and its observation. */
function withF32Tolerances(program: Program): Program {
  const { step, nearBound, observation } = program;
  const graphs = [...stepGraphs(program), ...observationGraphs(observation)];
  if (!topologicalOrder(graphs).some(({ op }) => op === 'snap')) return program;
  const results = fold<Node>(graphs, (node, args) =>
    node.op === 'snap' ? apply('snap', args[0], args[2], args[2]) : rebuild(node, args),
  );
  const resultByGraph = new Map(graphs.map((graph, i) => [graph, results[i]]));
  const widen = (graph: Node): Node => resultByGraph.get(graph) as Node;
  const widenFaults = (faults: readonly Fault[]): Fault[] =>
    faults.map((fault) => ({ ...fault, when: widen(fault.when) }));
  const widenStep = ({ next, error, halve, faults }: Transition): Transition => ({
    next: next.map(widen),
    error: widen(error),
    halve: widen(halve),
    faults: widenFaults(faults),
  });
  return {
    ...program,
    step: widenStep(step),
    nearBound: nearBound && { when: widen(nearBound.when), step: widenStep(nearBound.step) },
    observation: { ...observation, channels: observation.channels.map(widen), faults: widenFaults(observation.faults) },
  };
}

/** Returns an integrator for numbers that come from a lane. */
export function laneIntegrator(job: Job): PathIntegrator {
  const program = once(job.program, 'f32 tolerances', () => withF32Tolerances(job.program));
  return new PathIntegrator(job, compileToJavaScript(program));
}
