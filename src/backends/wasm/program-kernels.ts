/**
 * Compiles a program into WebAssembly kernels. A kernel is a function that starts, steps or observes every path in a
 * range of records, each of which holds two paths for SIMD. `block.ts` calls the kernels to integrate the paths.
 */
import { observationGraphs, startGraphs, stepGraphs, type Program } from '../../compile/program.js';
import { routinesOf } from '../../compile/routines.js';
import { AREA, FIXED } from '../../compile/variables.js';
import { data as dataBlock, DataLayout } from '../../symbolic/data.js';
import { subgraphsWithin, type Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { largest, roundUpToMultiple } from '../../util/numbers.js';
import { Input } from '../reference/stages.js';
import { defineFunction, i32, loopUpTo, type Code, type WasmFunction } from './assembler.js';
import { KernelWriter, type KernelLayout } from './kernel-writer.js';
import { INPUTS_ADDRESS } from './memory-layout.js';
import { recordLayoutOf } from './record-layout.js';
import type { ArrayLocation, ArrayName } from './routine-emitter.js';
import { wasmRuntime } from './runtime.js';
import { supportsProgram } from './supported-programs.js';

/** Engines allow a function 50,000 locals, but each local takes 16 bytes of a stack that has about 1 MB. */
const MAX_LOCALS = 20_000;

/**
 * Processes the records at the addresses from `from` up to `to`, whose verdicts must all be `ACCEPT` on entry. A
 * verdict is a field that says whether a path succeeded, and if not why. Returns 1 if it gave any path another verdict,
 * and 0 otherwise.
 */
type Kernel = (from: number, to: number) => number;

interface KernelFunctions {
  /** Sets each path's slots, which are the numbers that it carries between steps, to their initial values. */
  readonly start: Kernel;
  /** Attempts one step, and updates the slots of the paths that accept it. */
  readonly step: Kernel;
  /**
   * Exists if the program has a separate step for paths near a bound. `step` only marks those paths, and this kernel,
   * which must be called next and with the verdicts unchanged, attempts their step.
   */
  readonly stepNearBound?: Kernel;
  /**
   * Writes (value - shift) / unit for each path's channels (its observables and their sensitivities) to the `scratch`
   * fields of its record.
   */
  readonly observe: Kernel;
}

/** The kernels of a program, and the memory layout that they expect. */
export interface ProgramKernels extends KernelFunctions, KernelLayout {
  /** The expressions that stay fixed throughout a run. Their values belong in the inputs from index `fixedAt` on. */
  readonly fixed: readonly Node[];
  readonly fixedAt: number;
  /** Whether a step reads the space-time areas of the noise, and not only its increments. */
  readonly usesAreas: boolean;
}

/** Lays out the arrays of a program's loops, if it has any, and then its data, from the input index `firstFree` on. */
function layOutArrays(
  program: Program,
  graphs: readonly Node[],
  fixedAt: number,
  firstFree: number,
): Pick<KernelLayout, 'loopArrays' | 'data' | 'dataAt'> {
  if (!program.usesLoops) return { loopArrays: new Map(), data: new DataLayout(graphs), dataAt: firstFree };
  const { pool, start, step, nearBound, observe } = routinesOf(program);
  const routines = [start, step, observe, ...Object.values(nearBound ?? {})];
  // The outputs and the working memory of the routines have two numbers for each element, one for each path.
  const outputsAt = roundUpToMultiple(firstFree, 2);
  const memoryAt = outputsAt + 2 * Math.max(program.initial.length, program.observation.channels.length);
  const dataAt = memoryAt + 2 * largest(routines.map((routine) => routine.memoryWords));
  const indices = dataBlock(pool.indices);
  const data = new DataLayout([indices, ...graphs]);
  const loopArrays = new Map<ArrayName, ArrayLocation>([
    ['pool', { offset: INPUTS_ADDRESS + 8 * fixedAt }],
    ['outputs', { base: i32.constant(0), offset: INPUTS_ADDRESS + 8 * outputsAt }],
    ['memory', { base: i32.constant(0), offset: INPUTS_ADDRESS + 8 * memoryAt }],
    ['indices', { offset: INPUTS_ADDRESS + 8 * (dataAt + data.offsetOf(indices)) }],
  ]);
  return { loopArrays, data, dataAt };
}

function defineKernels(program: Program, layout: KernelLayout): WasmFunction[] {
  const { nearBound, observation } = program;
  const stages = program.usesLoops
    ? routinesOf(program)
    : {
        start: { next: program.initial, faults: program.startFaults },
        step: program.step,
        nearBound: nearBound && { isNear: nearBound.when, step: nearBound.step },
        observe: { next: observation.channels, faults: observation.faults },
      };
  const defineKernel = (name: keyof KernelFunctions, writeBody: (writer: KernelWriter) => Code): WasmFunction =>
    defineFunction({ name, params: ['i32', 'i32'], result: 'i32' }, (newLocal, record, to) => {
      const writer = new KernelWriter(program, layout, newLocal, record);
      const body = writeBody(writer);
      return [writer.prologue, loopUpTo(record, to, i32.constant(layout.record.stride), body), writer.anyRejected];
    });

  const functions = [
    defineKernel('start', (writer) => writer.start(stages.start)),
    defineKernel('observe', (writer) => writer.observe(stages.observe)),
    defineKernel('step', (writer) => writer.step(stages.step, stages.nearBound?.isNear)),
  ];
  const nearBoundStep = stages.nearBound?.step;
  if (nearBoundStep) functions.push(defineKernel('stepNearBound', (writer) => writer.stepNearBound(nearBoundStep)));
  return functions;
}

function compileKernels(program: Program): ProgramKernels | undefined {
  const { observation } = program;
  const graphs = [...stepGraphs(program), ...observationGraphs(observation), ...startGraphs(program)];
  if (!supportsProgram(program, graphs)) return undefined;

  const fixed = program.usesLoops ? [...routinesOf(program).pool.numbers] : subgraphsWithin(graphs, FIXED);
  const fixedAt = Input.signals + program.signals.length;
  const standardisationAt = fixedAt + fixed.length;
  const layout: KernelLayout = {
    record: recordLayoutOf(program),
    fixedIndices: new Map(fixed.map((node, i) => [node, fixedAt + i])),
    standardisationAt,
    ...layOutArrays(program, graphs, fixedAt, standardisationAt + 2 * observation.channels.length),
  };

  const functions = defineKernels(program, layout);
  if (functions.some(({ locals }) => locals.length > MAX_LOCALS)) return undefined;
  const usesAreas = stepGraphs(program).some((node) => node.families & AREA);
  return { ...wasmRuntime().link<KernelFunctions>(functions), ...layout, fixed, fixedAt, usesAreas };
}

/**
 * Returns a program's kernels, which are compiled on first use. Returns `undefined` if the program is too large or uses
 * something that the kernels do not support, in which case the reference back end must run it.
 */
export function kernelsOf(program: Program): ProgramKernels | undefined {
  return once(program, 'kernels', () => compileKernels(program));
}
