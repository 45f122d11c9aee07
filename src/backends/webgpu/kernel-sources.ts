/**
 * Builds the complete WGSL source of each GPU kernel for a job. A kernel consists of hand-written templates from
 * `shaders/`, filled in with the job's sizes and options, and of the functions generated from its model and statistics.
 *
 * A lane holds one path, and a root interval is one step of the coarsest time grid. The fast stepper takes each root
 * interval as one step, and defers the lanes that cannot to the adaptive stepper, which can halve it. A large program
 * runs as loops over arrays. `shaders/bindings.wgsl` introduces the other terms that the kernels use.
 */
import adaptiveStepper from '../../../shaders/adaptive-stepper.wgsl';
import addDeferredLanes from '../../../shaders/add-deferred-lanes.wgsl';
import bindings from '../../../shaders/bindings.wgsl';
import brownianTree from '../../../shaders/brownian-tree.wgsl';
import countFinished from '../../../shaders/count-finished.wgsl';
import fastStepper from '../../../shaders/fast-stepper.wgsl';
import fourierSums from '../../../shaders/fourier-sums.wgsl';
import fourierTransform from '../../../shaders/fourier-transform.wgsl';
import groupSums from '../../../shaders/group-sums.wgsl';
import histogram from '../../../shaders/histogram.wgsl';
import laneState from '../../../shaders/lane-state.wgsl';
import levelDifferences from '../../../shaders/level-differences.wgsl';
import loopedLaneState from '../../../shaders/looped-lane-state.wgsl';
import math from '../../../shaders/math.wgsl';
import normals from '../../../shaders/normals.wgsl';
import parameterSets from '../../../shaders/parameter-sets.wgsl';
import partialSums from '../../../shaders/partial-sums.wgsl';
import philox from '../../../shaders/philox.wgsl';
import preparePass from '../../../shaders/prepare-pass.wgsl';
import readSamples from '../../../shaders/read-samples.wgsl';
import scrambleSums from '../../../shaders/scramble-sums.wgsl';
import scratchMemory from '../../../shaders/scratch-memory.wgsl';
import sobolCoordinates from '../../../shaders/sobol-coordinates.wgsl';
import sobolStorage from '../../../shaders/sobol-storage.wgsl';
import startAndObserve from '../../../shaders/start-and-observe.wgsl';
import type { Job } from '../../compile/job.js';
import { MAX_HALVINGS, STEPS_COLLAPSED, TOLERANCE_UNMET } from '../../compile/program.js';
import { MAX_TREE_DEPTH, normalsPerRoot, Purpose, stream } from '../../noise/counters.js';
import type { SobolBridge } from '../../noise/sobol-bridge.js';
import { QUANTILE_FIT, SCRAMBLES } from '../../noise/sobol-points.js';
import { BIN_OFFSET, BIN_SHIFT, BINS, BINS_PER_SIGN } from '../../statistics/bins.js';
import { WIDE_BINS_PER_SIGN, WIDE_OFFSET, WIDE_SHIFT } from '../../statistics/bins.js';
import { emitTerms, type Reduction } from '../../statistics/reduction.js';
import { GROUP } from '../../statistics/sums.js';
import { WGSL } from '../../symbolic/emit.js';
import { constantWords } from './generate-loops.js';
import { generateWgsl } from './generate-wgsl.js';
import { expandTemplate, type TemplateConstants } from './template.js';

/** The number of invocations in a workgroup. It is within the limit of 128 that llvmpipe has. */
export const WORKGROUP_SIZE = 64;
/** The number of counters that `count-finished.wgsl` has for each parameter set. */
export const FINAL_COUNT_WORDS = 7;
/**
 * The size of the uniform table, in vectors of four words. This is the 16 KiB that every adapter allows. The table is a
 * uniform buffer because llvmpipe reads those several times as fast as storage buffers.
 */
export const TABLE_VECTORS = 1024;
/**
 * The number of 32-bit words that a kernel's arrays may take. WGSL guarantees 2,048 words of private variables, and as
 * many in each function. The remainder is left for scalar variables.
 */
export const MAX_VARIABLE_WORDS = 2048 - 128;
/** `fourier-sums.wgsl` sums lanes by their index modulo this, which keeps the 32 batches of antithetic pairs apart. */
export const LANE_CLASSES = 2 * SCRAMBLES;
/** The width of a texture that holds words, and its greatest height. Every adapter allows this size. */
export const TEXTURE_SIDE = 4096;

/**
 * The buffers and textures, in the order of their bindings from 1 on. Binding 0 holds the uniforms. The last three are
 * the scratch memory as a buffer, the scratch memory as a texture, and the texture of Sobol words. `bindings.wgsl`
 * describes the others.
 */
export const BUFFERS = [
  'table',
  'lanes',
  'queue',
  'values',
  'partials',
  'totals',
  'bins',
  'operands',
  'dispatchSize',
  'levels',
  'data',
  'work',
  'texels',
  'sobolWords',
] as const;
/** The name of a buffer or a texture. */
export type BufferName = (typeof BUFFERS)[number];
/** The format of each of `BUFFERS` that is a texture. */
export const TEXTURE_FORMATS: Partial<Record<string, GPUTextureFormat>> = { texels: 'r32float', sobolWords: 'r32uint' };

/** Where a large program keeps its arrays: in the buffer `work`, or in the texture `texels`. */
export type ScratchMemory = 'work' | 'texels';

/** The source of a kernel, and the buffers that it binds. */
export interface Kernel {
  readonly wgsl: string;
  /** Apart from the table and the textures, these are at most four, which every adapter allows. */
  readonly buffers: readonly BufferName[];
}

/** The options from which a variant of the fast stepper is built. */
export interface FastStepperShape {
  /** The number of lanes that one invocation steps, one after the other. */
  readonly lanesPerInvocation: number;
  /** The number of root intervals in one unrolled block. */
  readonly blockRoots: number;
  /** Whether the lanes stay in private memory between blocks, instead of going back to their buffer. */
  readonly holdsLanes: boolean;
  /** Whether a step starts, from a second copy of the state, before it is known that the previous one was accepted. */
  readonly speculates: boolean;
  /** Whether Sobol points give all the noise that a step reads, so that no Philox number is drawn for it. */
  readonly skipsPhilox: boolean;
  /** What the stepper does at an output time: nothing, store the values, or add them to partial sums. */
  readonly sink: 'none' | 'values' | 'partials';
  /** The reduction whose terms go into the partial sums. */
  readonly moments: Reduction;
}

/**
 * A job whose kernels are to be built. With `setGroupLanes` they run several parameter sets at once, and sum that many
 * lanes together in f32.
 */
export type KernelJob = Job & { readonly setGroupLanes?: number };

/**
 * Returns the largest number of lanes that one invocation may sum. Its lanes are evenly spaced within their group, and
 * with Sobol points they must all belong to the same scramble.
 */
export const maxLanesPerSum = ({ setGroupLanes = GROUP }: KernelJob): number => setGroupLanes / SCRAMBLES;

/** One invocation of `partial-sums.wgsl` or `count-finished.wgsl` handles this many lanes, if its group allows. */
const LANES_PER_PARTIAL_SUM = 32;

/** Returns the number of lanes that one invocation of those two kernels handles for a job. */
export const lanesPerPartialSum = (job: KernelJob): number => Math.min(LANES_PER_PARTIAL_SUM, maxLanesPerSum(job));

const vectorsFor = (wordCount: number): number => Math.ceil(wordCount / 4);

/** Returns the number of consecutive root intervals that share the four normals of one Philox call. */
export function rootsPerCall(noises: number): number {
  return Math.max(1, 4 / normalsPerRoot(noises));
}

/**
 * Returns the number of right halves of steps that the adaptive stepper keeps on its stack. This is a heuristic: a
 * larger stack saves descents from the root, but each entry takes two registers for each noise.
 */
export function halvesStackSize(noises: number): number {
  if (noises <= 2) return 5;
  return noises <= 8 ? 3 : 2;
}

/**
 * Returns the length, in vectors of four words, of a root interval's row in the table. The row holds its start, length
 * and output, the signals (functions of time that are constant within it), and for Sobol points a vector of weights.
 */
export function rootVectors(job: Job): number {
  return vectorsFor(3 + job.program.signals.length) + (job.bridge ? 1 : 0);
}

/**
 * Returns the number of channels (observables and their sensitivities) whose shifts and units, which standardise their
 * values, are in the table. A large program keeps them elsewhere.
 */
export function channelsInTable({ program, channels }: Job): number {
  return program.usesLoops ? 0 : channels;
}

/**
 * Returns the length of an output's row in the table: a vector for each channel, and then the time terms. Those are the
 * parts of the observables that depend only on time, which the host evaluates for each output.
 */
export function outputVectors(job: Job): number {
  return channelsInTable(job) + vectorsFor(generateWgsl(job.program).timeTerms.length);
}

/** Estimates the words of array variables in whichever function of the adaptive stepper has the most. */
export function adaptiveStepperWords(job: Job): number {
  const { initial, noises, usesLoops } = job.program;
  // A `Clock`, which describes a step, has an array of 4 * rootVectors words for the signals. A large program keeps its
  // state and noise in scratch memory, so only such arrays count, and this allows for four of them.
  if (usesLoops) return 16 * rootVectors(job);
  // A pair of arrays, the Brownian increments W and the space-time areas H, is held for the current step and for each
  // entry of the stack. Sobol points add a `BridgedRoot` of 1.5 pairs: the root interval's W and H, and the Brownian
  // increments that remain until the next time at which the point fixes the path.
  const noiseWords = 2 * normalsPerRoot(noises) * (1 + halvesStackSize(noises) + (job.bridge ? 1.5 : 0));
  // `main` holds the state, the noise and a clock. `root_clock` holds a row of the table and a clock.
  return Math.max(initial.length + noiseWords + 4 * rootVectors(job), 8 * rootVectors(job));
}

/** Estimates the words of array variables in `main` of `fast-stepper.wgsl`. */
export function fastStepperWords({ program, channels, bridge }: Job, shape: FastStepperShape): number {
  // The two further copies are `y` and `speculative_state`, for the lane that is being stepped.
  const stateCopies = (shape.holdsLanes ? shape.lanesPerInvocation : 0) + 2;
  // Each root interval has its increments and areas three times: in the block's arrays of normals, in `normals` and in
  // `noise`. It may also have a vector of sums for each channel.
  const wordsPerRoot = 6 * normalsPerRoot(program.noises) + (shape.sink === 'partials' ? 4 * channels : 0);
  // The two arrays of normals each have a spare vector, and up to four unrolled copies of `words` have two vectors
  // each.
  // With Sobol points, the remaining increments are held twice, and loaded once more for each root interval.
  const fixedWords = 4 * (2 + 4 * 2) + (2 + shape.blockRoots) * (bridge ? bridge.noises + 1 : 0);
  // Each copy of the state goes with one more word, the index of the root interval that the lane has reached.
  return (program.initial.length + 1) * stateCopies + shape.blockRoots * wordsPerRoot + fixedWords;
}

/** The template constants that are the same for every job. */
const GENERAL_CONSTANTS: TemplateConstants = {
  WORKGROUP_SIZE,
  FINAL_COUNT_WORDS,
  TABLE_VECTORS,
  MAX_TREE_DEPTH,
  MAX_HALVINGS,
  STEPS_COLLAPSED,
  TOLERANCE_UNMET,
  BINS,
  BIN_OFFSET,
  BIN_SHIFT,
  BINS_PER_SIGN,
  WIDE_OFFSET,
  WIDE_SHIFT,
  WIDE_BINS_PER_SIGN,
  SCRAMBLES,
  SCRAMBLE_STREAM: stream(Purpose.scramble, 0),
  INCREMENT_STREAM: stream(Purpose.increment, 0),
  AREA_STREAM: stream(Purpose.area, 0),
  SPLIT_STREAM: stream(Purpose.split, 0),
};

function noiseConstants({ program, bridge, noise }: Job): TemplateConstants {
  // A large program handles the four noises of one Philox call at a time.
  const noises = program.usesLoops ? Math.min(program.noises, 4) : program.noises;
  return {
    NOISES: noises,
    HAS_ONE_NOISE: noises === 1,
    BRIDGED_NOISES: bridge?.noises ?? 0,
    NORMALS_PER_ROOT: normalsPerRoot(noises),
    // The Philox calls that give a normal to each of the noises handled at once, and to each of the program's noises.
    PHILOX_CALLS: vectorsFor(normalsPerRoot(noises)),
    ALL_PHILOX_CALLS: vectorsFor(normalsPerRoot(program.noises)),
    ROOTS_PER_CALL: rootsPerCall(noises),
    ROOTS_SHARE_CALLS: rootsPerCall(noises) > 1,
    STACK_SIZE: halvesStackSize(noises),
    STACK_SIZE_MINUS_ONE: halvesStackSize(noises) - 1,
    USES_AREAS: generateWgsl(program).usesAreas,
    SAMPLE_SIZE: noise.sampleSize,
  };
}

function loopConstants({ program }: Job): TemplateConstants {
  const { loopLayout, usesAreas } = generateWgsl(program);
  if (!loopLayout) return { USES_LOOPS: false, IS_UNROLLED: true, ITERATION_BUDGET: 0 };
  return {
    USES_LOOPS: true,
    IS_UNROLLED: false,
    IGNORES_AREAS: !usesAreas,
    STATE_WORDS: loopLayout.stateWords,
    NOISE_WORDS: loopLayout.noiseWords,
    LANE_WORDS: loopLayout.laneWords,
    CONSTANT_WORDS: constantWords(loopLayout),
    ITERATIONS_PER_ATTEMPT: loopLayout.iterationsPerAttempt,
    ITERATION_BUDGET: Math.max(loopLayout.iterationBudget, 0),
  };
}

/** Returns the number of vectors for the fixed values, which are constant in a run and are computed by the host. */
export const fixedVectors = ({ program }: Job): number => Math.max(1, vectorsFor(generateWgsl(program).fixed.length));

/**
 * Returns whether a kernel copies its uniforms to a private variable, as it does whenever they fit. llvmpipe would
 * fetch one at every use, and with several parameter sets each invocation replaces the fixed values by those of its
 * set.
 */
export const copiesUniforms = (job: Job): boolean => 4 * fixedVectors(job) <= MAX_VARIABLE_WORDS;

/**
 * Returns whether the kernels that sum read the shifts and units from the `operands` buffer, and not from the table.
 */
export const standardisesFromOperands = ({ program, setGroupLanes }: KernelJob): boolean =>
  program.usesLoops || setGroupLanes !== undefined;

function jobConstants(job: KernelJob): TemplateConstants {
  const { program, channels, setGroupLanes } = job;
  return {
    ...GENERAL_CONSTANTS,
    ...noiseConstants(job),
    ...loopConstants(job),
    IS_ADAPTIVE: program.adaptive,
    HAS_BOUNDS: program.nearBound !== undefined,
    REPEATS_STEPS: program.repeatSlot !== undefined,
    REPEAT_SLOT: program.repeatSlot ?? 0,
    CAN_STOP: program.stepCountSlot !== undefined,
    SKIPS_STOPPED_PATHS: program.stepCountSlot !== undefined && !program.usesLoops,
    STEP_COUNT_SLOT: program.stepCountSlot ?? 0,
    SLOTS: program.initial.length,
    SIGNALS: program.signals.length,
    CHANNELS: channels,
    ROOT_VECTORS: rootVectors(job),
    OUTPUT_VECTORS: outputVectors(job),
    TIME_TERM_VECTORS: outputVectors(job) - channelsInTable(job),
    FIXED_VECTORS: fixedVectors(job),
    COPIES_UNIFORMS: copiesUniforms(job),
    HAS_SETS: setGroupLanes !== undefined,
    GROUP_LANES: setGroupLanes ?? GROUP,
    LANES_PER_PARTIAL_SUM: lanesPerPartialSum(job),
    STANDARDISES_FROM_OPERANDS: standardisesFromOperands(job),
  };
}

/**
 * Returns the two generated functions that `sobol.wgsl` calls. One is the polynomial in the normal quantile. The other
 * gives the first Sobol word of a stream's variates, and the number of them that a point fixes.
 */
function sobolFunctions({ variates }: SobolBridge): string {
  const polynomial = QUANTILE_FIT.map(WGSL.literal).reduceRight((sum, coefficient) => `(${sum}) * x + ${coefficient}`);
  const cases = variates.map(
    ({ stream, firstWord, count }) => `if stream == ${stream}u { return vec2u(${firstWord}, ${count}); }`,
  );
  return `fn quantile_fit(x: f32) -> f32 { return ${polynomial}; }
fn sobol_variates_of(stream: u32) -> vec2u { ${cases.join('\n')} return vec2u(); }`;
}

/** Returns all the WGSL of a kernel that evaluates the model, except for its entry point. */
export function stepperLibrary(job: Job): string {
  const templates = [
    bindings,
    parameterSets,
    math,
    philox,
    normals,
    job.noise.wgsl,
    job.bridge ? sobolFunctions(job.bridge) : '',
    brownianTree,
    laneState,
    job.program.usesLoops ? loopedLaneState : '',
  ];
  return `${expandTemplate(templates.join('\n'), jobConstants(job))}\n${generateWgsl(job.program).wgsl}`;
}

/** Builds a kernel that does not evaluate the model, and so needs none of its fixed values. */
function helperKernel(job: Job, template: string, buffers: BufferName[], extraConstants?: TemplateConstants): Kernel {
  const constants = { ...jobConstants(job), FIXED_VECTORS: 1, COPIES_UNIFORMS: true, ...extraConstants };
  return { wgsl: expandTemplate(`${bindings}\n${template}`, constants), buffers };
}

/** Builds a kernel that evaluates the model, and writes its results to the buffer `sink`. */
function modelKernel(job: KernelJob, template: string, sink: BufferName, extraConstants?: TemplateConstants): Kernel {
  const buffers: BufferName[] = ['table', 'lanes', 'queue', sink];
  // A large program's data is in its scratch memory.
  if (job.program.usesLoops) buffers.push('work');
  else if (generateWgsl(job.program).data.size || job.setGroupLanes) buffers.push('data');
  if (job.bridge) buffers.push('sobolWords');
  const entryPoint = expandTemplate(template, { ...jobConstants(job), ...extraConstants });
  return { wgsl: `${stepperLibrary(job)}\n${entryPoint}`, buffers };
}

/**
 * Builds the kernel that computes each path's Sobol point. It needs the same WGSL library as a stepper, but binds other
 * buffers. So only the source is taken from `modelKernel`, and the argument 'values' is a placeholder.
 */
function sobolCoordinatesKernel(job: Job): Kernel {
  const buffers: BufferName[] = ['table', 'lanes', 'sobolWords'];
  if (job.program.usesLoops) buffers.push('work');
  return { wgsl: modelKernel(job, sobolCoordinates, 'values').wgsl, buffers };
}

/**
 * Completes a kernel by adding the functions that access the scratch memory and the Sobol words, if it uses them.
 * `memory` decides whether both are kept in buffers or in textures.
 */
export function withScratchMemory({ wgsl, buffers }: Kernel, memory: ScratchMemory): Kernel {
  const constants = { IN_TEXTURE: memory === 'texels', TEXTURE_SIDE };
  const parts = [wgsl];
  if (buffers.includes('work')) parts.push(expandTemplate(scratchMemory, constants));
  if (buffers.includes('sobolWords')) parts.push(expandTemplate(sobolStorage, constants));
  // Without textures, the Sobol words are part of the `lanes` buffer and need no binding.
  const bound = buffers.filter((name) => name !== 'sobolWords' || memory === 'texels');
  return { wgsl: parts.join('\n'), buffers: bound.map((name) => (name === 'work' ? memory : name)) };
}

/** Builds each of the kernels that depend on the job alone. Each is named after its file in `shaders/`. */
export const KERNELS = {
  startAndObserve: (job: Job): Kernel => modelKernel(job, startAndObserve, 'values'),
  adaptiveStepper: (job: Job): Kernel => modelKernel(job, adaptiveStepper, 'values'),
  groupSums: (job: Job): Kernel => helperKernel(job, groupSums, ['queue', 'partials', 'totals']),
  sobolCoordinates: sobolCoordinatesKernel,
  scrambleSums: (job: Job): Kernel => helperKernel(job, scrambleSums, ['queue', 'partials', 'totals']),
  levelDifferences: (job: Job): Kernel => helperKernel(job, levelDifferences, ['levels', 'operands', 'totals']),
  firstFourierStage: (job: Job): Kernel =>
    helperKernel(job, fourierTransform, ['queue', 'partials', 'operands', 'levels'], { READS_HISTORY: true }),
  fourierStage: (job: Job): Kernel =>
    helperKernel(job, fourierTransform, ['queue', 'partials', 'operands'], { READS_HISTORY: false }),
  fourierSums: (job: Job): Kernel =>
    helperKernel(job, fourierSums, ['queue', 'partials', 'totals', 'levels'], { LANE_CLASSES }),
  preparePass: (job: Job): Kernel => helperKernel(job, preparePass, ['queue', 'dispatchSize']),
  countFinished: (job: Job): Kernel => helperKernel(job, countFinished, ['lanes', 'queue', 'bins']),
};

/**
 * Returns the WGSL function that applies a reduction to one sample `x`. It is `terms_of`, which returns the terms to
 * sum, or for a histogram `count_terms`, which counts them.
 */
function termsFunction({ noise }: Job, reduction: Reduction): string {
  const { rows, operands, binned, wideRow } = reduction;
  const { statements, number } = emitTerms(reduction, WGSL, (i) => `x[${i}]`);
  const sample = `x: array<f32, ${noise.sampleSize * operands[0].length}>`;
  if (binned) {
    const calls = rows.flatMap((row, r) => {
      const counter = r === wideRow ? 'count_by_scramble' : 'count';
      return row.map((value) => `${counter}(row + ${r}u, ${number(value)}, lane);`);
    });
    return `fn count_terms(${sample}, row: u32, lane: u32) {\n${statements}\n${calls.join('\n')}\n}\n`;
  }
  const vectors = rows.map((row) => `vec4f(${row.map(number).join(', ')})`).join(', ');
  return `fn terms_of(${sample}) -> array<vec4f, ${rows.length}> {\n${statements}\n  return array(${vectors});\n}\n`;
}

/**
 * Builds the kernel that reads the stored values for a reduction, and forms their partial sums or histograms. With
 * `deferredOnly`, it adds just the deferred lanes to the partial sums that the fast stepper has formed.
 */
export function reductionKernel(job: Job, reduction: Reduction, deferredOnly: boolean): Kernel {
  const { rows, operands, binned } = reduction;
  let entryPoint = binned ? histogram : partialSums;
  if (deferredOnly) entryPoint = addDeferredLanes;
  const template = readSamples + entryPoint + termsFunction(job, reduction);
  const buffers: BufferName[] = ['table', 'queue', 'values', 'operands', binned ? 'bins' : 'partials'];
  return helperKernel(job, template, buffers, { TERM_ROWS: rows.length, OPERAND_CHANNELS: operands[0].length });
}

/** Builds a variant of the fast stepper. */
export function fastStepperKernel(job: Job, shape: FastStepperShape): Kernel {
  const { lanesPerInvocation, blockRoots, holdsLanes, speculates, skipsPhilox, sink, moments } = shape;
  const { noises } = job.program;
  // The Philox calls for a block's increments. The kernel interleaves two calls, so that one proceeds while the other
  // waits for its multiplications. Each is paired with its call for the areas, or without areas with the next call.
  const calls = noises ? (blockRoots * normalsPerRoot(noises)) / 4 : 0;
  const callPairs = generateWgsl(job.program).usesAreas ? calls : Math.ceil(calls / 2);
  return modelKernel(job, fastStepper + termsFunction(job, moments), sink === 'partials' ? 'partials' : 'values', {
    LANES_PER_INVOCATION: lanesPerInvocation,
    BLOCK_ROOTS: blockRoots,
    HOLDS_LANES: holdsLanes,
    SPECULATES: speculates,
    BLOCK_CALLS: calls,
    BLOCK_CALL_PAIRS: skipsPhilox ? 0 : callPairs,
    BRIDGES_WITH_PHILOX: !!job.bridge?.noises && !skipsPhilox,
    OBSERVES: sink !== 'none',
    SUMS_VALUES: sink === 'partials',
  });
}
