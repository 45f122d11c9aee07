/**
 * Decides how a job is laid out on a GPU. Its paths run in chunks, and each path of a chunk has a lane, which is its
 * place in the device's buffers. The steps of the coarsest time grid are called root intervals, and the lanes cross
 * them in windows, after each of which the outputs are collected. Two kernels advance the lanes. The fast stepper takes
 * each root interval as one step. The adaptive stepper can halve steps, and finishes the lanes that the fast one left
 * behind, in dispatches called passes.
 *
 * This file chooses the size of a chunk, the variant of the fast stepper, and the windows. These choices determine how
 * the f32 sums are grouped, so none of them depends on timing. `pacer.ts` makes the choices that do.
 *
 * The thresholds and tunings here are heuristics, except where a device limit is named. They affect only speed, memory
 * and rounding.
 */
import { plannedSteps, type Job } from '../../compile/job.js';
import { MAX_TREE_DEPTH } from '../../noise/counters.js';
import { COUPLING_BLOCK } from '../../statistics/difference-terms.js';
import { hasOnlyMoments, type Reduction } from '../../statistics/reduction.js';
import type { Statistics } from '../../statistics/registry.js';
import { GROUP } from '../../statistics/sums.js';
import { powerOfTwoWithin } from '../../util/numbers.js';
import { splitRange, type Range } from '../../util/path-ranges.js';
import { ROOTS_PER_WINDOW, type SumRequest } from '../backend.js';
import type { Device } from './device.js';
import { MAX_CLEARED_VALUES, MAX_LOOP_ITERATIONS } from './generate-loops.js';
import { generateWgsl } from './generate-wgsl.js';
import {
  fastStepperWords,
  halvesStackSize,
  lanesPerPartialSum,
  maxLanesPerSum,
  MAX_VARIABLE_WORDS,
  outputVectors,
  rootsPerCall,
  rootVectors,
  TABLE_VECTORS,
  type FastStepperShape,
  type KernelJob,
  type ScratchMemory,
} from './kernel-sources.js';
import { FIRST_SLOT_PLANE } from './lane-layout.js';

/** The settings that adapt the back end to a kind of device. */
export interface Tuning {
  /** The largest number of lanes in a chunk. */
  readonly maxChunkLanes: number;
  /** The size to plan a buffer for, in words. `fitToDevice` lowers it to suit a device's limits. */
  readonly bufferWords: number;
  /** The number of lanes that the device is assumed to run in parallel. It is a guess, which timings replace. */
  readonly parallelLanes: number;
  /** The number of lanes for one invocation of the fast stepper, if it sums their values. */
  readonly lanesPerSummingInvocation: number;
  /** The number of lanes for one invocation of the fast stepper, if it does not sum their values. */
  readonly lanesPerInvocation: number;
  /**
   * The largest number of slots (the numbers that a path carries between steps) for which the fast stepper keeps a
   * second copy of the state, so that the processor can overlap consecutive steps. A GPU overlaps different lanes
   * instead.
   */
  readonly maxSpeculativeSlots: number;
  /** Roughly the number of operations that the device performs in a tenth of a second. */
  readonly operationsPerDispatch: number;
  /** The most operations that the shortest pass of the adaptive stepper may take, over all the lanes of a chunk. */
  readonly maxPassOperations: number;
  /** The number of steps, over all paths, below which the fast stepper does not repay its compile time. */
  readonly minStepsForFastStepper: number;
  /** The number of chunks to keep in progress at once. */
  readonly concurrency: number;
  /**
   * The largest number of submits, of a tenth of a second each, between two read-backs. More than one is used only if
   * the device is slower than `operationsPerDispatch`.
   */
  readonly maxSubmitsPerRoundTrip: number;
  /** For a large program, which runs as loops over arrays: the largest number of lanes in one dispatch. */
  readonly maxSliceLanes: number;
  /** For a large program: the number of lanes that run in lockstep, and whose words should share a cache line. */
  readonly tileLanes: number;
  /**
   * Where the arrays of a large program and the words of Sobol points are kept: `'work'` means in storage buffers, and
   * `'texels'` in textures.
   */
  readonly memory: ScratchMemory;
  /**
   * Whether to start compiling the likely kernels while the host is still planning the run. On a software adapter, that
   * would compete with the planner for the same cores.
   */
  readonly compilesAhead: boolean;
  /** The factor by which chunks and dispatches are shortened after the device has been lost. It changes no sum. */
  readonly shorteningFactor: number;
}

/** Buffers grow by powers of two, so this is half of the 128 MiB that every adapter allows for a binding. */
export const PORTABLE_BUFFER_WORDS = 2 ** 24;

/**
 * For an adapter that emulates a GPU on the CPU. Buffer accesses are expensive, and a few vector units run all lanes.
 */
export const SOFTWARE_TUNING: Tuning = {
  maxChunkLanes: 2 ** 16,
  bufferWords: PORTABLE_BUFFER_WORDS,
  parallelLanes: 2 ** 10,
  lanesPerSummingInvocation: 64,
  lanesPerInvocation: 32,
  maxSpeculativeSlots: 8,
  operationsPerDispatch: 3e9,
  maxPassOperations: 3e9,
  minStepsForFastStepper: 4e6,
  concurrency: 1,
  maxSubmitsPerRoundTrip: 1,
  maxSliceLanes: 2 ** 10,
  tileLanes: 8,
  memory: 'texels',
  compilesAhead: false,
  shorteningFactor: 1,
};

/** For a real GPU. It needs many invocations with few registers each, and a second chunk to run during a read-back. */
export const HARDWARE_TUNING: Tuning = {
  // With 8 lanes each, these are 262,144 invocations, and the largest cards hold about as many. Twice the lanes would
  // exceed the 65,535 workgroups of a dispatch.
  maxChunkLanes: 2 ** 21,
  bufferWords: 2 ** 27,
  parallelLanes: 2 ** 13,
  lanesPerSummingInvocation: 8,
  lanesPerInvocation: 1,
  maxSpeculativeSlots: 0,
  operationsPerDispatch: 1e11,
  // A small integrated GPU, at 0.3 TFLOPS, still does this within the 2 s after which Windows resets a device.
  maxPassOperations: 4e11,
  minStepsForFastStepper: 4e6,
  concurrency: 2,
  maxSubmitsPerRoundTrip: 10,
  maxSliceLanes: 2 ** 19,
  tileLanes: 32,
  memory: 'work',
  compilesAhead: true,
  shorteningFactor: 1,
};

/** Returns the default tuning for a device. */
export function tuningFor({ adapter }: Device): Tuning {
  return adapter.software ? SOFTWARE_TUNING : HARDWARE_TUNING;
}

/**
 * Returns the tuning with the buffer size that a device allows. WebGPU does not tell how much memory a device has, and
 * a chunk has several large buffers, so each is planned for a quarter of the limit on one. If the device still runs out
 * of memory, `recovery.ts` repeats the work in smaller pieces.
 */
export function fitToDevice(tuning: Tuning, { gpu: { limits } }: Device): Tuning {
  const limitWords = Math.min(limits.maxStorageBufferBindingSize, limits.maxBufferSize) / 4;
  // A limit is often just below a power of two, such as 2^31 - 4 bytes.
  const bufferWords = powerOfTwoWithin((1.01 * limitWords) / 4, PORTABLE_BUFFER_WORDS, tuning.bufferWords);
  return { ...tuning, bufferWords };
}

/** A range of root intervals that all lanes cross before the outputs within it are collected. */
export interface Window {
  readonly beginRoot: number;
  readonly endRoot: number;
  /** The index of the first output in the window, and the number of outputs, which may be 0. */
  readonly firstOutput: number;
  readonly outputs: number;
}

/** The steppers and the windows with which a chunk crosses the time grid. */
export interface Schedule {
  /** The variant of the fast stepper to use. Without one, the adaptive stepper does all the work. */
  readonly fastStepper?: FastStepperShape;
  readonly windows: readonly Window[];
}

/**
 * The part of a request that determines its schedule. `paths` is the size of the whole ensemble. `halvedShare` is the
 * expected fraction of windows (of `ROOTS_PER_WINDOW` root intervals), not of steps, in which a path halves a step.
 * `inspected` lists the outputs that must end a window, so that lanes can be read back there. `keepsValues` asks for
 * the paths' values instead of their sums.
 */
export type Workload = Pick<SumRequest, 'paths' | 'halvedShare' | 'statistics' | 'inspected'> & { keepsValues?: true };

/**
 * The step attempts of a lane in the shortest pass of the adaptive stepper. The CPU check (`verify/`) replays passes of
 * this length in f64. It needs one bit for each attempt, accepted or halved, and those bits must fit in one 32-bit
 * word.
 */
export const MIN_PASS_ATTEMPTS = 24;
/**
 * The longest pass for a program in which paths stop, or have different numbers of jumps. Finished lanes idle until the
 * pass ends and the others are packed together again.
 */
const MAX_ATTEMPTS_BETWEEN_PACKINGS = 128;
/** A chunk is small enough for a window to hold the values of this many outputs. */
const MIN_WINDOW_OUTPUTS = 4;
/** This limit keeps the dispatch of a reduction within 65,535 workgroups in each dimension. */
const MAX_WINDOW_OUTPUTS = 128;
/**
 * The fast stepper reads the rows of the uniform table, which describes a window, in whole blocks of at most this many
 * root intervals.
 */
export const MAX_BLOCK_ROOTS = 4;
/**
 * From this many root intervals for each output, observing inside the stepping loop costs more than stopping for it.
 */
const SPARSE_ROOTS_PER_OUTPUT = 12;
/**
 * A coupled run integrates the same paths at several levels (time resolutions). There the fast stepper must stop at
 * each output, and with more outputs than this, that costs more than the fast stepper saves.
 */
const MAX_LEVEL_OUTPUTS = 16;
/**
 * The words of private memory in which the fast stepper may hold its lanes. llvmpipe takes 3 to 10 ms to compile each
 * word of such an array. A kernel that sums its lanes gains from holding many, and a run of more than `LONG_RUN_STEPS`
 * repays twice as many. Any other kernel was measured to be as fast with the few of `MIN_HELD_LANE_WORDS`.
 */
const HELD_LANE_WORDS = 100;
const MIN_HELD_LANE_WORDS = 16;
const LONG_RUN_STEPS = 5e8;
/**
 * A lane that halves a step leaves the fast stepper until the end of the window. If a path does so in more than this
 * fraction of its windows, the fast stepper is not used.
 */
const MAX_HALVED_FRACTION = 0.5;
/**
 * Above this fraction, windows are kept short, since returning lanes to the fast stepper repays the extra dispatches.
 */
const SHORT_WINDOW_HALVED_FRACTION = 0.005;
/** llvmpipe takes 3 ms to allocate each megabyte of a texture, and runs no faster with more Sobol words than this. */
const MAX_SOBOL_TEXTURE_WORDS = 2 ** 21;
/** Rough operation counts for the random numbers of one noise, and for the rest of an attempt's overhead. */
const OPERATIONS_PER_NOISE = 200;
const OPERATIONS_PER_ATTEMPT = 100;

/** Returns roughly the number of operations in one step attempt, including its random numbers. */
export function attemptCost({ program }: Job): number {
  return generateWgsl(program).size + OPERATIONS_PER_NOISE * program.noises + OPERATIONS_PER_ATTEMPT;
}

/**
 * Returns the number of lanes in a full chunk. It is the largest power of two for which the lanes fit in the buffers
 * and the shortest pass is short enough, but at least `GROUP` and at most the tuning's limit.
 */
export function chunkLanes(job: Job, tuning: Tuning): number {
  const stateWords = job.program.initial.length + FIRST_SLOT_PLANE + (job.bridge?.words ?? 0);
  const byMemory = tuning.bufferWords / Math.max(stateWords, MIN_WINDOW_OUTPUTS * job.channels);
  const byTime = tuning.maxPassOperations / (MIN_PASS_ATTEMPTS * attemptCost(job));
  const byTexture = tuning.memory === 'texels' ? MAX_SOBOL_TEXTURE_WORDS / (job.bridge?.words ?? 0) : Infinity;
  return powerOfTwoWithin(Math.min(byMemory, byTime, byTexture), GROUP, tuning.maxChunkLanes);
}

/**
 * Returns the pieces in which to run a range. It stays whole unless the device has been lost, which calls for shorter
 * dispatches. A piece never splits the lanes that are summed together in f32, so the results stay the same.
 */
export function splitIntoPieces(job: Job, range: Range, tuning: Tuning): Iterable<Range> {
  if (tuning.shorteningFactor <= 1) return [range];
  return splitRange(range, Math.max(GROUP, COUPLING_BLOCK, chunkLanes(job, tuning) / tuning.shorteningFactor));
}

/**
 * Returns the loop iterations that one iteration of a stepper's main loop costs: 1 for itself, 1 for each call of the
 * Philox generator, which serves four noises, and 2 for each noise that Sobol points fix. Those last two loops are
 * unrolled, and so free, for up to four noises.
 */
function iterationsPerStep({ program, bridge }: Job): number {
  const bridgeIterations = bridge && bridge.noises > 4 ? 2 * bridge.noises : 0;
  return 1 + Math.ceil(program.noises / 4) + bridgeIterations;
}

/**
 * Returns the most attempts that a lane may make in one pass of the adaptive stepper, within `MAX_LOOP_ITERATIONS`.
 * That limit exists because the software driver llvmpipe silently ends an invocation's loops once they have run too
 * often.
 */
export function maxAttemptsPerPass(job: Job): number {
  const { loopLayout } = generateWgsl(job.program);
  if (loopLayout) {
    const iterationsPerAttempt = loopLayout.iterationsPerAttempt + job.spec.depth * iterationsPerStep(job);
    return Math.max(1, Math.floor(loopLayout.iterationBudget / iterationsPerAttempt));
  }
  const { noises, stepCountSlot, repeatSlot } = job.program;
  // The main loop makes one iteration for each attempt, or for each depth that it descends in the tree of a root
  // interval's halves. An attempt is budgeted two iterations, plus a descent from the root to the greatest depth once
  // in 2^s attempts, where s is the size of the stack that saves such descents.
  const iterationsPerAttempt = 2 + MAX_TREE_DEPTH / 2 ** halvesStackSize(noises);
  // The iterations left for the main loop, after setting aside those that clear old values and two full descents.
  const availableIterations = (MAX_LOOP_ITERATIONS - MAX_CLEARED_VALUES) / iterationsPerStep(job) - 2 * MAX_TREE_DEPTH;
  const attempts = Math.floor(availableIterations / iterationsPerAttempt);
  const lanesFinishUnevenly = stepCountSlot !== undefined || repeatSlot !== undefined;
  return lanesFinishUnevenly ? Math.min(attempts, MAX_ATTEMPTS_BETWEEN_PACKINGS) : attempts;
}

/** Returns the most root intervals that one dispatch of the fast stepper may cross, within `MAX_LOOP_ITERATIONS`. */
export function maxFastStepperRoots(job: Job, { lanesPerInvocation, blockRoots }: FastStepperShape): number {
  // Three further loops over the lanes load them, store them and defer them.
  const blocks = Math.floor(MAX_LOOP_ITERATIONS / iterationsPerStep(job) / (lanesPerInvocation + 1)) - 3;
  return Math.max(1, blocks) * blockRoots;
}

function canUseFastStepper(job: Job, tuning: Tuning, { paths, halvedShare }: Workload): boolean {
  const { program, spec } = job;
  // The fast stepper cannot run a large program, repeat a step that ended at a jump, or start with halved intervals.
  if (program.usesLoops || program.repeatSlot !== undefined || spec.depth > 0) return false;
  if (paths * plannedSteps(job) < tuning.minStepsForFastStepper) return false;
  // For any fraction from 0 to 1, which is all that a plan gives, this is `halvedShare <= MAX_HALVED_FRACTION`.
  return !(halvedShare > MAX_HALVED_FRACTION);
}

/** Returns the best variant of the fast stepper. With `stopsAtOutputs`, it leaves all observing to another kernel. */
function preferredShape(job: KernelJob, tuning: Tuning, workload: Workload, stopsAtOutputs: boolean): FastStepperShape {
  const { paths, statistics, keepsValues } = workload;
  const { grid, times, program } = job;
  const slots = program.initial.length;
  // The kernel makes two calls of the Philox generator at once. The second normally gives the space-time areas of the
  // noise. If the method needs only the increments, that call can serve further root intervals.
  const hasSpareCall = !generateWgsl(program).usesAreas && program.noises > 1 && program.noises <= 4;
  const blockRoots = rootsPerCall(program.noises) * (hasSpareCall ? 2 : 1);
  const isLongRun = paths * grid.roots > LONG_RUN_STEPS;
  const maxLanes = maxLanesPerSum(job);
  const holdableLanes = (wanted: number, words: number): number =>
    powerOfTwoWithin((isLongRun ? 2 * HELD_LANE_WORDS : words) / (slots + 1), 1, Math.min(wanted, maxLanes));
  const shape = {
    lanesPerInvocation: paths < GROUP ? 1 : holdableLanes(tuning.lanesPerInvocation, MIN_HELD_LANE_WORDS),
    blockRoots,
    holdsLanes: true,
    speculates: blockRoots > 1 && slots <= tuning.maxSpeculativeSlots,
    // The levels of a coupled run differ in this, and are too short to repay a kernel each.
    skipsPhilox: !stopsAtOutputs && !!job.bridge?.fixesAllIncrements && !generateWgsl(program).usesAreas,
    moments: statistics.reductions[0],
  };

  const hasSparseOutputs = grid.roots >= SPARSE_ROOTS_PER_OUTPUT * (times.length - 1) || times.length === 2;
  if (stopsAtOutputs || hasSparseOutputs) return { ...shape, sink: 'none' };
  const wantedLanes = Math.min(tuning.lanesPerSummingInvocation, maxLanes);
  // A partial sum has four words, so the sums of fewer lanes than that would be larger than their values.
  const canSum = hasOnlyMoments(statistics) && paths >= GROUP && wantedLanes >= 4;
  if (keepsValues || !canSum) return { ...shape, sink: 'values' };
  const lanesPerInvocation = holdableLanes(wantedLanes, HELD_LANE_WORDS);
  // Keep the lanes in private memory if at least a quarter of the wanted number fit there.
  if (4 * lanesPerInvocation >= wantedLanes && lanesPerInvocation > 1)
    return { ...shape, lanesPerInvocation, sink: 'partials' };
  // With so few lanes held, writing their partial sums would cost more than reloading the lanes at every second step.
  return {
    ...shape,
    lanesPerInvocation: wantedLanes,
    blockRoots: Math.max(blockRoots, 2),
    holdsLanes: false,
    sink: 'partials',
  };
}

/** Returns the variant of the fast stepper to use, or `undefined` if it is unsuitable or its variables do not fit. */
function chooseFastStepper(
  job: Job,
  tuning: Tuning,
  workload: Workload,
  stopsAtOutputs: boolean,
): FastStepperShape | undefined {
  if (!canUseFastStepper(job, tuning, workload)) return undefined;
  const shape = preferredShape(job, tuning, workload, stopsAtOutputs);
  return fastStepperWords(job, shape) <= MAX_VARIABLE_WORDS ? shape : undefined;
}

/** Returns the number of root intervals for which the uniform table has room, next to this many outputs. */
export function maxTableRoots(job: Job, outputs: number): number {
  const freeVectors = TABLE_VECTORS - (outputs + 1) * outputVectors(job);
  // The rows of the root intervals are padded to whole blocks at both ends.
  return Math.floor(freeVectors / rootVectors(job)) - 2 * MAX_BLOCK_ROOTS;
}

/** Cuts the time grid into windows that are as long as the limits allow. Each of `endingOutputs` ends a window. */
function cutWindows(job: Job, maxOutputs: number, endingOutputs: readonly number[], maxRoots = Infinity): Window[] {
  const { roots, outputRoots } = job.grid;
  const windowRoots = Math.min(maxTableRoots(job, maxOutputs), maxRoots);
  const windows: Window[] = [];
  let beginRoot = 0;
  // Output 0 is the initial time, which comes before the first window.
  let firstOutput = 1;
  while (beginRoot < roots) {
    let outputs = 0;
    let endRoot = Math.min(roots, beginRoot + windowRoots);
    while (outputRoots[firstOutput + outputs] <= endRoot) {
      const output = firstOutput + outputs;
      outputs++;
      if (outputs === maxOutputs || endingOutputs.includes(output)) endRoot = outputRoots[output];
    }
    windows.push({ beginRoot, endRoot, firstOutput, outputs });
    beginRoot = endRoot;
    firstOutput += outputs;
  }
  return windows;
}

/** Returns the words that each output takes for each lane, in whichever buffer needs the most. */
export function wordsPerOutput(job: KernelJob, reductions: readonly Reduction[] = []): number {
  const partialSumWords = reductions.map(
    ({ operands, rows }) => (4 * operands.length * rows.length) / lanesPerPartialSum(job),
  );
  return Math.max(job.channels, ...partialSumWords);
}

/** Returns the number of outputs that one window of a chunk of `lanes` can hold. */
function maxWindowOutputs(job: Job, tuning: Tuning, lanes: number, reductions?: readonly Reduction[]): number {
  const byBuffers = tuning.bufferWords / lanes / wordsPerOutput(job, reductions);
  // The table must also have room for two root intervals with each output.
  const byTable =
    (TABLE_VECTORS - 2 * MAX_BLOCK_ROOTS * rootVectors(job)) / (outputVectors(job) + 2 * rootVectors(job)) - 1;
  const byClearing = MAX_CLEARED_VALUES / job.channels;
  return Math.max(1, Math.floor(Math.min(MAX_WINDOW_OUTPUTS, byBuffers, byTable, byClearing)));
}

/** Returns the schedule for the paths of an ensemble. */
export function sumSchedule(job: Job, tuning: Tuning, workload: Workload): Schedule {
  const { halvedShare, statistics, inspected } = workload;
  const fastStepper = chooseFastStepper(job, tuning, workload, false);
  const maxRoots = fastStepper && halvedShare > SHORT_WINDOW_HALVED_FRACTION ? ROOTS_PER_WINDOW : Infinity;
  const maxOutputs =
    fastStepper?.sink === 'none' ? 1 : maxWindowOutputs(job, tuning, chunkLanes(job, tuning), statistics.reductions);
  return { fastStepper, windows: cutWindows(job, maxOutputs, inspected, maxRoots) };
}

/**
 * Returns the schedule for computing the values of `lanes` paths with the adaptive stepper alone. Values do not depend
 * on the windows, so a small chunk gets long ones. They are sized as if it had 16 times its lanes, up to a full chunk.
 */
export function valueSchedule(job: Job, tuning: Tuning, lanes: number): Schedule {
  const maxOutputs = maxWindowOutputs(job, tuning, Math.min(chunkLanes(job, tuning), 16 * lanes));
  return { windows: cutWindows(job, maxOutputs, []) };
}

/**
 * Returns the schedule for computing the values at one level of a coupled run. A level can use the fast stepper if its
 * steps are whole root intervals and it has few outputs.
 */
export function levelSchedule(job: Job, tuning: Tuning, lanes: number, statistics: Statistics): Schedule {
  // The total number of paths is not known here, so the compile time is weighed against eight chunks.
  const workload = { paths: 8 * lanes, halvedShare: 0, statistics, inspected: [] };
  const fastStepper = job.times.length <= MAX_LEVEL_OUTPUTS && chooseFastStepper(job, tuning, workload, true);
  if (!fastStepper) return valueSchedule(job, tuning, lanes);
  return { fastStepper, windows: cutWindows(job, 1, [], ROOTS_PER_WINDOW) };
}
