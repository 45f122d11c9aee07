/** How a job is laid over a device. Nothing here depends on timing, since it decides how f32 sums are grouped. */
import { plannedSteps, type Job } from '../../compile/job.js';
import { MAX_TREE_DEPTH } from '../../noise/counters.js';
import { hasOnlyMoments, type Reduction } from '../../statistics/reduction.js';
import type { Statistics } from '../../statistics/registry.js';
import { GROUP } from '../../statistics/sums.js';
import { powerOfTwoWithin } from '../../util/numbers.js';
import { ROOTS_PER_WINDOW, type SumRequest } from '../backend.js';
import type { Device } from './device.js';
import { generateWgsl } from './generate-wgsl.js';
import { LOOP_BUDGET, MOST_BLANKS } from './generate-loops.js';
import {
  FOLD_TURNS,
  outputVectors,
  pendingHalves,
  rootsPerCall,
  rootVectors,
  strideWords,
  TABLE_VECTORS,
  MAX_VARIABLE_WORDS,
  type StrideShape,
} from './kernel-sources.js';

export interface Tuning {
  readonly maxChunkLanes: number;
  /** The lanes that one invocation of the fast stepper takes, where it sums them and where it does not. */
  readonly summingTurns: number;
  readonly turns: number;
  /** The most slots of which a lane keeps two copies, so that its steps overlap. A GPU overlaps lanes instead. */
  readonly aheadSlots: number;
  /** Roughly the operations that the device does in a tenth of a second. */
  readonly operationsPerDispatch: number;
  /** The fast stepper is a second kernel to compile, which fewer steps than this do not repay. */
  readonly minStepsForFastStepper: number;
  readonly concurrency: number;
  /** The most submits of a tenth of a second between two read-backs, where the device falls short of `operations`. */
  readonly submits: number;
  /** For a large program: the most lanes of a dispatch, and how many of them run in step and share a line of the cache. */
  readonly maxSliceLanes: number;
  readonly tile: number;
  /** Whether they compute in a buffer or in a texture. What a Sobol point fixes is kept likewise. */
  readonly memory: 'work' | 'texels';
  /** Whether to compile on a guess while the host plans. A software adapter would take the planner's own cores. */
  readonly compilesAhead: boolean;
  /** Chunks and dispatches are cut this many times shorter, for a device that was lost. No sum changes by it. */
  readonly shorteningFactor: number;
}

/** A software adapter pays dearly for each buffer access, and a few vector units run all its lanes. */
export const SOFTWARE_TUNING: Tuning = {
  maxChunkLanes: 2 ** 16,
  summingTurns: 64,
  turns: 32,
  aheadSlots: 8,
  operationsPerDispatch: 3e9,
  minStepsForFastStepper: 4e6,
  concurrency: 1,
  submits: 1,
  maxSliceLanes: 2 ** 10,
  tile: 8,
  memory: 'texels',
  compilesAhead: false,
  shorteningFactor: 1,
};
/** A GPU wants many lanes with few registers each, and a second chunk to run while the first is read back. */
export const HARDWARE_TUNING: Tuning = {
  maxChunkLanes: 2 ** 19,
  summingTurns: 8,
  turns: 1,
  aheadSlots: 0,
  operationsPerDispatch: 1e11,
  minStepsForFastStepper: 4e6,
  concurrency: 2,
  submits: 10,
  maxSliceLanes: 2 ** 19,
  tile: 32,
  memory: 'work',
  compilesAhead: true,
  shorteningFactor: 1,
};

export const tuningFor = ({ adapter: facts }: Device): Tuning => (facts.software ? SOFTWARE_TUNING : HARDWARE_TUNING);

/** Roots that the lanes cross together before their outputs are summed. */
export interface Window {
  readonly beginRoot: number;
  readonly endRoot: number;
  readonly firstOutput: number;
  readonly outputs: number;
}

export interface Schedule {
  /** Without it, the general stepper does all the work. */
  readonly fastStepper?: StrideShape;
  readonly windows: readonly Window[];
}

/** The tries of a lane in the shortest dispatch. Its decisions must fit the bits of a word. */
export const LEG = 24;
/** Where lanes stop, or each has its own number of jumps, those that have finished idle for at most so many tries. */
const BETWEEN_PACKINGS = 128;
/** Half of the 128 MiB that every adapter allows a binding, since buffers grow by powers of two. */
const BUFFER_BYTES = 2 ** 26;
/** Of a window. The most keeps a reduction's dispatch within 65,535 workgroups a dimension. */
const LEAST_OUTPUTS = 4;
const MOST_OUTPUTS = 128;
/** The fast stepper reads the table's rows in whole blocks of at most this many roots. */
export const LARGEST_BLOCK = 4;
/** With this many roots for each output, observing in the stepping loop costs more than stopping to observe. */
const SPARSE = 12;
/** llvmpipe takes 3 ms to compile each word of a private array, so only a run of this many steps gets twice as many. */
const PRIVATE_WORDS = 100;
const LONG_RUN = 5e8;

/** The operations in one try, its random numbers included. */
export function tryCost({ program }: Job): number {
  return generateWgsl(program).size + 200 * program.noises + 100;
}

export function chunkLanes(job: Job, tuning: Tuning): number {
  const byMemory =
    BUFFER_BYTES /
    4 /
    Math.max(job.program.initial.length + 4 + (job.bridge?.words ?? 0), LEAST_OUTPUTS * job.channels);
  return powerOfTwoWithin(
    Math.min(byMemory, tuning.operationsPerDispatch / (LEG * tryCost(job))),
    GROUP,
    tuning.maxChunkLanes,
  );
}

function innerLoops({ program, bridge }: Job): number {
  return 1 + Math.ceil(program.noises / 4) + (bridge && bridge.noises > 4 ? 2 * bridge.noises : 0);
}

/** A try takes two turns of the walk's loop on average, and its share of the descents from the root. */
export function mostTries(job: Job): number {
  const { looped } = generateWgsl(job.program);
  if (looped)
    return Math.max(
      1,
      Math.floor(looped.iterationBudget / (looped.iterationsPerAttempt + job.spec.depth * innerLoops(job))),
    );
  const turns = 2 + MAX_TREE_DEPTH / 2 ** pendingHalves(job.program.noises);
  const { stepCountSlot: tally, repeatSlot: repeats } = job.program;
  const most = (tally ?? repeats) === undefined ? Infinity : BETWEEN_PACKINGS;
  return Math.min(Math.floor(((LOOP_BUDGET - MOST_BLANKS) / innerLoops(job) - 2 * MAX_TREE_DEPTH) / turns), most);
}

export function mostStrideRoots(job: Job, { turns, block }: StrideShape): number {
  return Math.max(1, Math.floor(LOOP_BUDGET / innerLoops(job) / (turns + 1)) - 3) * block;
}

/** The part of a request that decides the schedule. */
export type Workload = Pick<SumRequest, 'paths' | 'halvedShare' | 'statistics' | 'inspected'> & { keepsValues?: true };

function strideShape(job: Job, tuning: Tuning, request: Workload, stops = false): StrideShape | undefined {
  const { paths: ensemble, halvedShare, statistics } = request;
  const { grid, times, spec, program } = job;
  if (
    program.usesLoops ||
    program.repeatSlot !== undefined ||
    spec.depth > 0 ||
    ensemble * plannedSteps(job) < tuning.minStepsForFastStepper
  )
    return undefined;
  // A lane that leaves the fast stepper does not return before the end of the window.
  if (halvedShare > 0.5) return undefined;
  // Philox runs two calls at once, and without areas the second one serves further roots.
  const doubles = !generateWgsl(program).usesAreas && program.noises > 1 && program.noises <= 4;
  const block = rootsPerCall(program.noises) * (doubles ? 2 : 1);
  const words = ensemble * grid.roots > LONG_RUN ? 2 * PRIVATE_WORDS : PRIVATE_WORDS;
  const fitting = (most: number): number => powerOfTwoWithin(words / (program.initial.length + 1), 1, most);
  const held = {
    turns: ensemble < GROUP ? 1 : fitting(tuning.turns),
    block,
    holdsLanes: true,
    runsAhead: block > 1 && program.initial.length <= tuning.aheadSlots,
    moments: statistics.reductions[0],
  };
  if (stops || grid.roots >= SPARSE * (times.length - 1) || times.length === 2) return { ...held, sink: 'none' };
  if (request.keepsValues || !hasOnlyMoments(statistics.reductions) || ensemble < GROUP)
    return { ...held, sink: 'values' };
  const turns = fitting(tuning.summingTurns);
  if (4 * turns >= tuning.summingTurns) return { ...held, turns, sink: 'partials' };
  // With so few turns, writing the sums would cost more than fetching the lanes for every second root does.
  return { ...held, turns: tuning.summingTurns, block: Math.max(block, 2), holdsLanes: false, sink: 'partials' };
}

/** The roots for which the table has room beside this many outputs. */
export function maxTableRoots(job: Job, outputs: number): number {
  return Math.floor((TABLE_VECTORS - (outputs + 1) * outputVectors(job)) / rootVectors(job)) - 2 * LARGEST_BLOCK;
}

/** Every output in `stops` ends a window. */
function windows(job: Job, mostOutputs: number, stops: readonly number[], longest = Infinity): Window[] {
  const { roots, outputRoots } = job.grid;
  const mostRoots = Math.min(maxTableRoots(job, mostOutputs), longest);
  const all: Window[] = [];
  for (let beginRoot = 0, firstOutput = 1; beginRoot < roots;) {
    let outputs = 0;
    let endRoot = Math.min(roots, beginRoot + mostRoots);
    while (outputRoots[firstOutput + outputs] <= endRoot) {
      const output = firstOutput + outputs++;
      if (outputs === mostOutputs || stops.includes(output)) endRoot = outputRoots[output];
    }
    all.push({ beginRoot, endRoot, firstOutput, outputs });
    [beginRoot, firstOutput] = [endRoot, firstOutput + outputs];
  }
  return all;
}

function windowOutputs(job: Job, lanes: number, reductions: readonly Reduction[] = []): number {
  const partials = reductions.map(({ operands, rows }) => (4 * operands.length * rows.length) / FOLD_TURNS);
  const byValues = BUFFER_BYTES / 4 / lanes / Math.max(job.channels, ...partials);
  const byTable =
    (TABLE_VECTORS - 2 * LARGEST_BLOCK * rootVectors(job)) / (outputVectors(job) + 2 * rootVectors(job)) - 1;
  return Math.max(1, Math.floor(Math.min(MOST_OUTPUTS, byValues, byTable, MOST_BLANKS / job.channels)));
}

export function sumSchedule(job: Job, tuning: Tuning, request: Workload): Schedule {
  const shape = strideShape(job, tuning, request);
  const stride = shape && strideWords(job, shape) <= MAX_VARIABLE_WORDS ? shape : undefined;
  // Short windows bring lanes back to the fast stepper, which is worth their dispatches once some leave in each.
  const longest = stride && request.halvedShare > 0.005 ? ROOTS_PER_WINDOW : Infinity;
  const outputs =
    stride?.sink === 'none' ? 1 : windowOutputs(job, chunkLanes(job, tuning), request.statistics.reductions);
  return { fastStepper: stride, windows: windows(job, outputs, request.inspected, longest) };
}

/** Values are the same in any windows, so a few lanes get long ones: up to a sixteenth of a buffer. */
export function valueSchedule(job: Job, tuning: Tuning, lanes: number): Schedule {
  return { windows: windows(job, windowOutputs(job, Math.min(chunkLanes(job, tuning), 16 * lanes)), []) };
}

/** With more outputs, stopping at each costs more than the fast stepper saves. */
const MOST_STOPS = 16;

/** For the values of one level of a coupling. One that starts at its roots, and has few outputs, can take them whole. */
export function levelSchedule(job: Job, tuning: Tuning, lanes: number, statistics: Statistics): Schedule {
  const workload = { paths: 8 * lanes, halvedShare: 0, statistics, inspected: [] };
  const shape = job.times.length <= MOST_STOPS ? strideShape(job, tuning, workload, true) : undefined;
  const fits = shape && strideWords(job, shape) <= MAX_VARIABLE_WORDS;
  return fits
    ? { fastStepper: shape, windows: windows(job, 1, [], ROOTS_PER_WINDOW) }
    : valueSchedule(job, tuning, lanes);
}
