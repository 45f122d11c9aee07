/**
 * Estimates the work that the CPU needs for a path, in operations. Work is counted and never timed, so that every
 * machine makes the same decisions from it.
 */
import { plannedSteps, type Job } from '../compile/job.js';
import { stepGraphs, type Program } from '../compile/program.js';
import { topologicalOrder } from '../symbolic/node.js';
import { once } from '../util/memo.js';

/** The cost in WebAssembly of drawing one noise's increment and area, relative to one operation of a step. */
const OPERATIONS_PER_NOISE = 50;

/** Returns the number of nodes in the graph of one step. A block of table data counts as one node. */
export const stepNodeCount = (program: Program): number =>
  once(program, 'step node count', () => topologicalOrder(stepGraphs(program), ({ op }) => op === 'data').length);

/** Returns the operations of a path that never halves a step. */
export const pathWork = (job: Job): number =>
  plannedSteps(job) * (stepNodeCount(job.program) + OPERATIONS_PER_NOISE * job.program.noises);
