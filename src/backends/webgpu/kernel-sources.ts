/** Puts the hand-written shaders and the generated functions together as kernels. */
import bin from '../../../shaders/histogram.wgsl';
import bridge from '../../../shaders/sobol-coordinates.wgsl';
import census from '../../../shaders/count-finished.wgsl';
import differences from '../../../shaders/level-differences.wgsl';
import fold from '../../../shaders/partial-sums.wgsl';
import gather from '../../../shaders/group-sums.wgsl';
import shared from '../../../shaders/bindings.wgsl';
import lane from '../../../shaders/lane-state.wgsl';
import leavers from '../../../shaders/add-deferred-lanes.wgsl';
import loopedLane from '../../../shaders/looped-lane-state.wgsl';
import math from '../../../shaders/math.wgsl';
import normals from '../../../shaders/normals.wgsl';
import philox from '../../../shaders/philox.wgsl';
import points from '../../../shaders/sobol-storage.wgsl';
import sample from '../../../shaders/read-samples.wgsl';
import scrambles from '../../../shaders/scramble-sums.wgsl';
import steer from '../../../shaders/prepare-pass.wgsl';
import stride from '../../../shaders/fast-stepper.wgsl';
import survey from '../../../shaders/start-and-observe.wgsl';
import tree from '../../../shaders/brownian-tree.wgsl';
import work from '../../../shaders/scratch-memory.wgsl';
import walk from '../../../shaders/adaptive-stepper.wgsl';
import type { Job } from '../../compile/job.js';
import { MAX_HALVINGS, STEPS_COLLAPSED, TOLERANCE_UNMET } from '../../compile/program.js';
import { SobolBridge } from '../../noise/sobol-bridge.js';
import { MAX_TREE_DEPTH, normalsPerRoot, Purpose, stream } from '../../noise/counters.js';
import { SCRAMBLES, QUANTILE_FIT } from '../../noise/sobol-points.js';
import {
  BIN_OFFSET,
  BIN_SHIFT,
  BINS,
  BINS_PER_SIGN,
  WIDE_OFFSET,
  WIDE_SHIFT,
  WIDE_BINS_PER_SIGN,
} from '../../statistics/bins.js';
import { emitTerms, type Reduction } from '../../statistics/reduction.js';
import { GROUP } from '../../statistics/sums.js';
import { WGSL } from '../../symbolic/emit.js';
import { generateWgsl } from './generate-wgsl.js';
import { poolWords } from './generate-loops.js';
import { expand, type Constants } from './template.js';

export const WORKGROUP_SIZE = 64;
export const FOLD_TURNS = 32;
/** The tables are uniforms, which llvmpipe reads several times as fast as storage. Every adapter allows 16 KiB. */
export const TABLE_VECTORS = 1024;
/** WGSL guarantees 8,192 bytes of private variables, and as many in each function. The rest is for small ones. */
export const MAX_VARIABLE_WORDS = 2048 - 128;

/** In the order of their bindings, after the uniforms. */
export const BUFFERS = [
  'table',
  'lanes',
  'queue',
  'values',
  'partials',
  'totals',
  'bins',
  'operands',
  'launch',
  'levels',
  'data',
  'work',
  'texels',
  'points',
] as const;
export type BufferName = (typeof BUFFERS)[number];
/** Those that are textures. */
export const FORMATS: Partial<Record<string, GPUTextureFormat>> = { texels: 'r32float', points: 'r32uint' };

export interface Kernel {
  readonly wgsl: string;
  /** At most four beside the table and the textures, which every adapter allows. */
  readonly buffers: readonly BufferName[];
}

/** How the fast stepper is unrolled, and what it does with the observables: nothing, store them, or sum them. */
export interface StrideShape {
  readonly turns: number;
  readonly block: number;
  /** Whether the lanes stay in private memory between blocks, instead of going back to their buffer. */
  readonly holdsLanes: boolean;
  /** Whether a step starts before the one before it is judged, on a second copy of the state. */
  readonly runsAhead: boolean;
  readonly sink: 'none' | 'values' | 'partials';
  readonly moments: Reduction;
}

const vectors = (numbers: number): number => Math.ceil(numbers / 4);

export const rootsPerCall = (noises: number): number => Math.max(1, 4 / normalsPerRoot(noises));
export const pendingHalves = (noises: number): number => (noises <= 2 ? 5 : noises <= 8 ? 3 : 2);
export const rootVectors = (job: Job): number => vectors(3 + job.program.signals.length) + (job.bridge ? 1 : 0);
/** The channels whose shifts and units are in the table. */
export const tabledChannels = ({ program, channels }: Job): number => (program.usesLoops ? 0 : channels);
export const outputVectors = (job: Job): number =>
  tabledChannels(job) + vectors(generateWgsl(job.program).timed.length);
const fixedVectors = ({ program }: Job): number => Math.max(1, vectors(generateWgsl(program).fixed.length));

/** The words of the arrays that `main` declares in `walk.wgsl`. No other function of that kernel has more. */
export function adaptiveStepperWords(job: Job): number {
  const { initial, noises, usesLoops: looped } = job.program;
  if (looped) return 16 * rootVectors(job);
  const nodes = 2 * normalsPerRoot(noises) * (1 + pendingHalves(noises) + (job.bridge ? 1.5 : 0));
  return Math.max(initial.length + nodes + 4 * rootVectors(job), 8 * rootVectors(job));
}

/** The same for `stride.wgsl`. */
export function strideWords({ program, channels }: Job, { turns, block, holdsLanes, sink }: StrideShape): number {
  const states = (program.initial.length + 1) * ((holdsLanes ? turns : 0) + 2);
  return states + block * (4 * normalsPerRoot(program.noises) + (sink === 'partials' ? 4 * channels : 0));
}

function loopConstants({ program }: Job): Constants {
  const { looped, usesAreas } = generateWgsl(program);
  const all = { LOOPED: !!looped, UNROLLED: !looped, ALL_CALLS: vectors(normalsPerRoot(program.noises)) };
  if (!looped) return { ...all, ALL_TURNS: 0 };
  const { stateWords, noiseWords, words, iterationsPerAttempt: tryTurns, iterationBudget: allTurns } = looped;
  return {
    ...{ ...all, SKIPS_AREAS: !usesAreas, STATE_WORDS: stateWords, NOISE_WORDS: noiseWords, LANE_WORDS: words },
    ...{ POOL_WORDS: poolWords(looped), TRY_TURNS: tryTurns, ALL_TURNS: Math.max(allTurns, 0) },
  };
}

function constantsOf(job: Job): Constants {
  const { program, channels } = job;
  // A large program's nodes hold the noises of one call at a time.
  const noises = program.usesLoops ? Math.min(program.noises, 4) : program.noises;
  return {
    ...{
      GROUP,
      WORKGROUP: WORKGROUP_SIZE,
      FOLD_TURNS,
      DEEPEST: MAX_TREE_DEPTH,
      MOST_HALVINGS: MAX_HALVINGS,
      STEPS_COLLAPSED,
      TOLERANCE_UNMET,
    },
    ...{
      TABLE_VECTORS,
      BINS,
      BIN_OFFSET,
      BIN_SHIFT,
      SIDE: BINS_PER_SIGN,
      WIDE_OFFSET,
      WIDE_SHIFT,
      WIDE_SIDE: WIDE_BINS_PER_SIGN,
      SCRAMBLES,
    },
    ...loopConstants(job),
    SCRAMBLE: stream(Purpose.scramble, 0),
    PINNED: job.bridge?.noises ?? 0,
    INCREMENT: stream(Purpose.increment, 0),
    AREA: stream(Purpose.area, 0),
    SPLIT: stream(Purpose.split, 0),
    NOISES: noises,
    PENDING: pendingHalves(noises),
    PENDING_BUT_ONE: pendingHalves(noises) - 1,
    ONE_NOISE: noises === 1,
    STRIDE: normalsPerRoot(noises),
    CALLS: vectors(normalsPerRoot(noises)),
    ROOTS_PER_CALL: rootsPerCall(noises),
    SHARES_CALLS: rootsPerCall(noises) > 1,
    USES_AREAS: generateWgsl(program).usesAreas,
    SAMPLE_SIZE: job.noise.sampleSize,
    ADAPTIVE: program.adaptive,
    HAS_BOUNDS: program.nearBound !== undefined,
    REPEATS: program.repeatSlot !== undefined,
    REPEATS_AT: program.repeatSlot ?? 0,
    STOPS: program.stepCountSlot !== undefined,
    SKIPS: program.stepCountSlot !== undefined && !program.usesLoops,
    TALLY: program.stepCountSlot ?? 0,
    SLOTS: program.initial.length,
    SIGNALS: program.signals.length,
    CHANNELS: channels,
    ROOT_VECTORS: rootVectors(job),
    OUTPUT_VECTORS: outputVectors(job),
    TIMED_VECTORS: outputVectors(job) - tabledChannels(job),
    FIXED_VECTORS: fixedVectors(job),
    COPIES_JOB: 4 * fixedVectors(job) <= MAX_VARIABLE_WORDS,
  };
}

/** What `sobol.wgsl` calls: the fit of the normal quantile, and the first word and the count of a stream's variates. */
function bridgeFunctions({ variates }: SobolBridge): string {
  const fit = QUANTILE_FIT.map(WGSL.literal).reduceRight((sum, own) => `(${sum}) * x + ${own}`);
  const cases = variates.map(
    ({ stream, firstWord, count }) => `if stream == ${stream}u { return vec2u(${firstWord}, ${count}); }`,
  );
  return `fn quantile_fit(x: f32) -> f32 { return ${fit}; }
fn variates_of(stream: u32) -> vec2u { ${cases.join('\n')} return vec2u(); }`;
}

/** Every part of a stepping kernel but its entry point. */
export function stepperLibrary(job: Job): string {
  const noise = [philox, normals, job.noise.wgsl, job.bridge ? bridgeFunctions(job.bridge) : '', tree];
  const parts = [shared, math, ...noise, lane, job.program.usesLoops ? loopedLane : ''];
  return `${expand(parts.join('\n'), constantsOf(job))}\n${generateWgsl(job.program).wgsl}`;
}

const plain = (job: Job, body: string, buffers: BufferName[], constants?: Constants): Kernel => ({
  wgsl: expand(`${shared}\n${body}`, { ...constantsOf(job), FIXED_VECTORS: 1, COPIES_JOB: true, ...constants }),
  buffers,
});

const stepper = (job: Job, body: string, sink: BufferName, constants?: Constants): Kernel => ({
  wgsl: `${stepperLibrary(job)}\n${expand(body, { ...constantsOf(job), ...constants })}`,
  buffers: [
    'table',
    'lanes',
    'queue',
    sink,
    ...(job.program.usesLoops ? ['work' as const] : generateWgsl(job.program).data.size ? ['data' as const] : []),
    ...(job.bridge ? ['points' as const] : []),
  ],
});

/** The width and the greatest height of a texture that every adapter allows. */
export const TEXELS = 4096;

/** A stepper with the memory of a large program and that of Sobol points, if it has them: in buffers, or in textures. */
export function withScratchMemory({ wgsl, buffers }: Kernel, memory: 'work' | 'texels'): Kernel {
  const parts = [buffers.includes('work') ? work : [], buffers.includes('points') ? points : []].flat();
  return {
    wgsl: [wgsl, ...parts.map((part) => expand(part, { IN_TEXTURE: memory === 'texels', ROW: TEXELS }))].join('\n'),
    buffers: buffers.flatMap((name) => (name === 'work' ? memory : name === 'points' && memory === 'work' ? [] : name)),
  };
}

export const KERNELS = {
  survey: (job: Job): Kernel => stepper(job, survey, 'values'),
  adaptiveStepper: (job: Job): Kernel => stepper(job, walk, 'values'),
  gather: (job: Job): Kernel => plain(job, gather, ['queue', 'partials', 'totals']),
  bridge: (job: Job): Kernel => ({
    ...stepper(job, bridge, 'values'),
    buffers: ['table', 'lanes', 'points', ...(job.program.usesLoops ? ['work' as const] : [])],
  }),
  scrambles: (job: Job): Kernel => plain(job, scrambles, ['queue', 'partials', 'totals']),
  differences: (job: Job): Kernel => plain(job, differences, ['levels', 'operands', 'totals']),
  steer: (job: Job): Kernel => plain(job, steer, ['queue', 'launch']),
  census: (job: Job): Kernel => plain(job, census, ['lanes', 'queue']),
};

function termsFunction({ noise }: Job, reduction: Reduction): string {
  const { rows, operands, binned, wideRow } = reduction;
  const { statements, number } = emitTerms(reduction, WGSL, (i) => `x[${i}]`);
  const x = `x: array<f32, ${noise.sampleSize * operands[0].length}>`;
  if (binned) {
    const counts = rows.flatMap((row, r) =>
      row.map((value) => `count${r === wideRow ? '_by_scramble' : ''}(row + ${r}u, ${number(value)}, lane);`),
    );
    return `fn count_terms(${x}, row: u32, lane: u32) {\n${statements}\n${counts.join('\n')}\n}\n`;
  }
  const vectors = rows.map((row) => `vec4f(${row.map(number).join(', ')})`);
  return `fn terms_of(${x}) -> array<vec4f, ${rows.length}> {\n${statements}\n  return array(${vectors.join(', ')});\n}\n`;
}

/** With `ofLeavers`, it adds to the sums of the fast stepper. */
export function reducerKernel(job: Job, reduction: Reduction, ofLeavers: boolean): Kernel {
  const { rows, operands, binned } = reduction;
  const body = sample + (ofLeavers ? leavers : binned ? bin : fold) + termsFunction(job, reduction);
  const buffers: BufferName[] = ['table', 'queue', 'values', 'operands', binned ? 'bins' : 'partials'];
  return plain(job, body, buffers, { ROWS: rows.length, ARITY: operands[0].length });
}

export function strideKernel(job: Job, { turns, block, holdsLanes, runsAhead, sink, moments }: StrideShape): Kernel {
  const calls = job.program.noises && (block * normalsPerRoot(job.program.noises)) / 4;
  return stepper(job, stride + termsFunction(job, moments), sink === 'partials' ? sink : 'values', {
    TURNS: turns,
    BLOCK: block,
    HOLDS_LANES: holdsLanes,
    RUNS_AHEAD: runsAhead,
    BLOCK_CALLS: calls,
    BLOCK_PAIRS: generateWgsl(job.program).usesAreas ? calls : Math.ceil(calls / 2),
    OBSERVES: sink !== 'none',
    SUMS: sink === 'partials',
  });
}
