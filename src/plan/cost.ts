/**
 * Estimates the cost of a job, in arithmetic operations on a device. Costs are counted and never timed, so that every
 * machine arrives at the same figure and makes the same plan.
 *
 * A GPU has two steppers. The fast stepper takes whole root intervals, which are the steps of the coarsest time grid. A
 * path that has to halve a step moves to the adaptive stepper, which descends the Brownian tree, and stays there until
 * the end of a window of `ROOTS_PER_WINDOW` root intervals. An attempt is one try at a step, which is accepted or
 * rejected.
 */
import { ROOTS_PER_WINDOW, type HostServices } from '../backends/backend.js';
import type { ProbedPath } from '../backends/probe-types.js';
import type { Job } from '../compile/job.js';
import { observationGraphs, transitionGraphs } from '../compile/program.js';
import * as v from '../compile/variables.js';
import { TIME } from '../model/definition.js';
import { relativeStepCost } from '../model/size.js';
import { instructionCost } from '../symbolic/emit.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { total } from '../util/numbers.js';

/**
 * The cost of one normal variate: a quarter of a Philox call, which has ten rounds of 24 operations in WGSL, and half
 * of the 44 operations of the Box-Muller transform.
 */
const NORMAL_COST = 82;
/** The cost of loading, selecting and storing one slot, which is a number that a path carries between steps. */
const SLOT_COST = 3;
/**
 * The cost of adding the first four powers of one channel (an observable or one of its sensitivities) to their sums.
 */
const SUMMATION_COST = 10;
/**
 * The operations whose cost differs from their instruction count. A vector unit divides at a quarter of the rate at
 * which it multiplies, and a processor evaluates `exp` as a polynomial.
 */
const OPERATION_COSTS: Partial<Record<Node['op'], number>> = { div: 4, sqrt: 4, exp: 16, variable: 0, constant: 0 };
/**
 * This bit mask selects kinds of variable, such as parameters, time and the length of the step. An expression that
 * depends only on those is computed once for many paths, and counts as free.
 */
const SHARED_FAMILIES = v.FIXED | TIME | v.STEP_LENGTH | v.SIGNAL | v.CLOSES_ROOT | v.HALVINGS;

/** The approximate cost of a step below the root of the Brownian tree, relative to a step of the fast stepper. */
export const TREE_STEP_COST = 5;
/** The approximate cost of an attempt in the adaptive stepper, relative to one in the fast stepper. */
const ADAPTIVE_STEPPER_COST = 3;
/**
 * The size of the probe, which runs a few paths on the CPU to count their attempts. It takes milliseconds, and detects
 * paths that leave the fast stepper in one window of ten.
 */
const PROBE_SIZE = { paths: 32, attempts: 4000 };

function countOperations(graphs: readonly Node[]): number {
  const isShared = ({ families }: Node): boolean => !(families & ~SHARED_FAMILIES);
  const costOf = (node: Node): number => (isShared(node) ? 0 : (OPERATION_COSTS[node.op] ?? instructionCost(node)));
  return total(topologicalOrder(graphs, isShared).map(costOf));
}

/** Returns the cost of one attempt at a whole root interval, away from any bound, including its random numbers. */
export function attemptCost({ program }: Job): number {
  return once(program, 'attempt cost', () => {
    const graphs = [...transitionGraphs(program.step), ...(program.nearBound ? [program.nearBound.when] : [])];
    const usesAreas = graphs.some(({ families }) => families & v.AREA);
    // Each noise needs one normal variate for its increment, and a second if the step uses its Lévy area.
    const normals = program.noises * (usesAreas ? 2 : 1);
    return countOperations(graphs) + NORMAL_COST * normals + SLOT_COST * program.initial.length;
  });
}

/** Returns the cost of observing a path at one output and adding its channels to the sums. */
export function outputCost({ program, channels }: Job): number {
  return once(
    program,
    'output cost',
    () => countOperations(observationGraphs(program.observation)) + SUMMATION_COST * channels,
  );
}

/** The work that an average path of a job takes. */
export interface Effort {
  /** The operations per path. */
  readonly cost: number;
  /** The attempts per path that are rejected for their error or for a fault. */
  readonly rejections: number;
  /** The attempts per path that are rejected for any reason, such as an event that must be located. */
  readonly halvings: number;
  /** Whether any of the probed paths failed. */
  readonly hasFailed: boolean;
  /** The fraction of root intervals that start near a bound or a pole, where a special step is taken. */
  readonly nearBoundFraction: number;
}

/** Returns the indices of the root attempts that started near a bound, among those at which the probe tested that. */
function nearBoundAttempts({ atRootAttempts }: ProbedPath): number[] {
  return atRootAttempts.flatMap(([isNearBound], index) => (isNearBound !== 0 ? index : []));
}

/** Returns how many of a path's attempts a GPU would make in the adaptive stepper. */
function countAdaptiveAttempts(path: ProbedPath): number {
  const exits = [...path.rootRejections.map(({ index }) => index), ...nearBoundAttempts(path)].sort((a, b) => a - b);
  // Every attempt at a part of a root interval counts, and so does every root attempt from an exit to its window's end.
  let count = path.attempts - path.rootAttempts;
  let windowEnd = 0;
  for (const index of exits) {
    if (index < windowEnd) continue;
    windowEnd = (Math.floor(index / ROOTS_PER_WINDOW) + 1) * ROOTS_PER_WINDOW;
    count += Math.min(windowEnd, path.rootAttempts) - index;
  }
  return count;
}

/** Measures the work per path by probing a few paths, each for at most `maxAttemptsPerPath` attempts. */
export function measureEffort(host: HostServices, job: Job, maxAttemptsPerPath = Infinity): Effort {
  const { nearBound } = job.program;
  const budget = PROBE_SIZE.attempts / relativeStepCost(job.instance.definition);
  const { paths } = host.probe(job, {
    paths: PROBE_SIZE.paths,
    stopAfter: [{ paths: 1, attempts: budget }],
    maxAttemptsPerPath,
    atRootAttempts: nearBound && { expressions: [nearBound.when], limit: budget },
  });
  const sum = (count: (path: ProbedPath) => number): number => total(paths.map(count));
  const weightedAttempts = sum(({ attempts }) => attempts) + (ADAPTIVE_STEPPER_COST - 1) * sum(countAdaptiveAttempts);
  const steppingCost = Math.max(weightedAttempts / paths.length, job.grid.roots) * attemptCost(job);
  const testedRoots = Math.min(
    sum(({ rootAttempts }) => rootAttempts),
    budget,
  );
  return {
    cost: steppingCost + job.times.length * outputCost(job),
    rejections: sum(({ errorRejections }) => errorRejections) / paths.length,
    // Each halving adds two attempts, one for each half.
    halvings: sum(({ attempts, rootAttempts }) => attempts - rootAttempts) / 2 / paths.length,
    hasFailed: paths.some(({ failure }) => failure),
    nearBoundFraction: sum((path) => nearBoundAttempts(path).length) / (testedRoots || 1),
  };
}
