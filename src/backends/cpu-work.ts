/** The CPU's work, in operations. They are counted and never timed, so that every machine decides alike. */
import { plannedSteps, type Job } from '../compile/job.js';
import { stepGraphs, type Program } from '../compile/program.js';
import { topologicalOrder } from '../symbolic/node.js';
import { once } from '../util/memo.js';

/** What a noise's increment and area take in WebAssembly, beside one operation of a step. */
const PER_NOISE = 50;

/** The nodes of a step's graph. */
export const stepNodeCount = (program: Program): number =>
  once(program, 'size', () => topologicalOrder(stepGraphs(program), ({ op }) => op === 'data').length);

/** Of a path that never halves a step. */
export const pathWork = (job: Job): number =>
  plannedSteps(job) * (stepNodeCount(job.program) + PER_NOISE * job.program.noises);
