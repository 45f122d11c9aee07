/** A program as loops over records. */
import { observationGraphs, startGraphs, stepGraphs, type Program } from '../../compile/program.js';
import { routinesOf } from '../../compile/routines.js';
import { AREA, FIXED } from '../../compile/variables.js';
import { data as blockOf, DataLayout } from '../../symbolic/data.js';
import type { Bank } from '../../symbolic/loops/roll.js';
import { subgraphsWithin, type Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { largest, roundUpToMultiple } from '../../util/numbers.js';
import { Input } from '../reference/stages.js';
import { func, i32, sweep, type Code, type Func } from './assembler.js';
import type { Row } from './routine-emitter.js';
import { wasmRuntime } from './runtime.js';
import { INPUTS_ADDRESS } from './memory-layout.js';
import { recordLayoutOf } from './record-layout.js';
import { supportsProgram } from './supported-programs.js';
import { Writer, type Layout } from './kernel-writer.js';

/** Engines allow 50,000 locals, and each takes 16 bytes of a stack that has about 1 MB. */
const MOST_LOCALS = 20_000;

/** Goes over the records from `from` to `to`, whose verdicts must be `ACCEPT`. Returns whether any no longer is. */
type Kernel = (from: number, to: number) => number;

interface Loops {
  readonly start: Kernel;
  /** Moves the paths that it accepts. */
  readonly step: Kernel;
  /** Where there is a step for beside a bound, `step` leaves those paths to this. */
  readonly detour?: Kernel;
  /** Puts the standardised channels into `scratch`. */
  readonly observe: Kernel;
}

export interface ProgramKernels extends Loops, Layout {
  /** Their values go into the inputs from `fixedAt` on. */
  readonly fixed: readonly Node[];
  readonly fixedAt: number;
  readonly usesAreas: boolean;
}

/** Lays out what follows the inputs, from `end` on. */
function arrange(
  program: Program,
  graphs: readonly Node[],
  fixedAt: number,
  end: number,
): Pick<Layout, 'rows' | 'data' | 'dataAt'> {
  if (!program.usesLoops) return { rows: new Map(), data: new DataLayout(graphs), dataAt: end };
  const { pool, start, step, nearBound, observe } = routinesOf(program);
  const words = largest(
    [start, step, observe, ...Object.values(nearBound ?? {})].map((routine) => routine.memoryWords),
  );
  const outputsAt = roundUpToMultiple(end, 2);
  const memoryAt = outputsAt + 2 * Math.max(program.initial.length, program.observation.channels.length);
  const [indices, dataAt] = [blockOf(pool.indices), memoryAt + 2 * words];
  const data = new DataLayout([indices, ...graphs]);
  const rows = new Map<Bank | 'indices', Row>([
    ['pool', { offset: INPUTS_ADDRESS + 8 * fixedAt }],
    ['outputs', { base: i32.of(0), offset: INPUTS_ADDRESS + 8 * outputsAt }],
    ['memory', { base: i32.of(0), offset: INPUTS_ADDRESS + 8 * memoryAt }],
    ['indices', { offset: INPUTS_ADDRESS + 8 * (dataAt + data.offsetOf(indices)) }],
  ]);
  return { rows, data, dataAt };
}

function compile(program: Program): ProgramKernels | undefined {
  const { nearBound, observation } = program;
  const graphs = [...stepGraphs(program), ...observationGraphs(observation), ...startGraphs(program)];
  if (!supportsProgram(program, graphs)) return undefined;
  const routines = program.usesLoops ? routinesOf(program) : undefined;
  const stages = routines ?? {
    start: { next: program.initial, faults: program.startFaults },
    step: program.step,
    nearBound: nearBound && { isNear: nearBound.when, step: nearBound.step },
    observe: { next: observation.channels, faults: observation.faults },
  };
  const fixed = routines ? [...routines.pool.numbers] : subgraphsWithin(graphs, FIXED);
  const fixedAt = Input.signals + program.signals.length;
  const standardsAt = fixedAt + fixed.length;
  const layout: Layout = {
    ...{ fields: recordLayoutOf(program), places: new Map(fixed.map((node, i) => [node, fixedAt + i])), standardsAt },
    ...arrange(program, graphs, fixedAt, standardsAt + 2 * observation.channels.length),
  };

  const kernel = (name: keyof Loops, write: (writer: Writer) => Code): Func =>
    func({ name, params: ['i32', 'i32'], result: 'i32' }, (local, at, to) => {
      const writer = new Writer(program, layout, local, at);
      const body = write(writer);
      return [writer.prologue, sweep(at, to, i32.of(layout.fields.stride), body), writer.anyTrouble];
    });
  const beside = stages.nearBound;
  const functions = [
    kernel('start', (writer) => writer.start(stages.start)),
    kernel('observe', (writer) => writer.observe(stages.observe)),
    kernel('step', (writer) => writer.step(stages.step, beside?.isNear)),
    ...(beside ? [kernel('detour', (writer) => writer.detour(beside.step))] : []),
  ];
  if (functions.some(({ locals }) => locals.length > MOST_LOCALS)) return undefined;
  const usesAreas = stepGraphs(program).some((node) => node.families & AREA);
  return { ...wasmRuntime().link<Loops>(functions), ...layout, fixed, fixedAt, usesAreas };
}

/** Nothing for a program that is left to the reference. */
export const kernelsOf = (program: Program): ProgramKernels | undefined =>
  once(program, 'kernels', () => compile(program));
