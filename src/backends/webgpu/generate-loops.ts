/**
 * Generates the WGSL functions of a large program, such as a model with hundreds of indexed states. Straight-line code
 * would take too long to compile, so these functions are loops over arrays in the scratch memory.
 * `shaders/looped-lane-state.wgsl` lays that memory out. A routine is one part of the program, such as its step, after
 * its repeated expressions have been rolled into loops. A lane holds one path, whose slots are the numbers that it
 * carries between steps, and whose channels are its observables and their sensitivities.
 */
import { observationGraphs, stepGraphs, type Program } from '../../compile/program.js';
import { faultCode, rollRoutine, routinesOf, type Routines } from '../../compile/routines.js';
import * as variables from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { MAX_TREE_DEPTH, normalsPerRoot } from '../../noise/counters.js';
import { substitute, variable } from '../../symbolic/build.js';
import type { DataLayout } from '../../symbolic/data.js';
import { instructionCost, WGSL, type Dialect } from '../../symbolic/emit.js';
import { emitRoutine, routineCost, type LoopDialect } from '../../symbolic/loops/emit-routine.js';
import type { Bank, Routine } from '../../symbolic/loops/roll.js';
import { subgraphsWithin, type Node } from '../../symbolic/node.js';
import { largest, roundUpToMultiple, total } from '../../util/numbers.js';

/**
 * The number of loop iterations that one invocation may plan for. The llvmpipe driver silently ends all loops once an
 * invocation has made 65,535 iterations in total.
 */
export const MAX_LOOP_ITERATIONS = 60_000;
/** The largest factor by which a loop is unrolled. Unrolling keeps a long step within `MAX_LOOP_ITERATIONS`. */
const MAX_UNROLL_FACTOR = 16;
/**
 * The largest number of values that the adaptive stepper clears for a lane at the start of a window, unless a single
 * output has more. Each takes one loop iteration.
 */
export const MAX_CLEARED_VALUES = 1024;
/**
 * A family is a bit that identifies a kind of variable. This one stands for the parts of the observables that depend
 * only on time.
 */
const TIME_TERM = 1 << 30;

/** How a large program uses the scratch memory, and how many loop iterations it needs. */
export interface LoopLayout {
  /** The scratch memory starts with the values of `numbers`, which the host computes, then `indices`, then `data`. */
  readonly numbers: readonly Node[];
  readonly indices: readonly number[];
  readonly data: DataLayout;
  /** The size of each of a lane's two states. A state also has room for the observed channels. */
  readonly stateWords: number;
  /** The size of each of a lane's three arrays of noise. */
  readonly noiseWords: number;
  /** The size of all of a lane's arrays together. */
  readonly laneWords: number;
  /** The loop iterations of one step attempt over a whole root interval, which is one step of the coarsest grid. */
  readonly iterationsPerAttempt: number;
  /** The loop iterations that all of a lane's attempts in one dispatch may use. */
  readonly iterationBudget: number;
}

/**
 * Returns the size of the constants at the start of the scratch memory, padded so that the lanes start on a cache line.
 */
export function constantWords({ numbers, indices, data }: LoopLayout): number {
  return roundUpToMultiple(numbers.length + indices.length + data.size, 64);
}

/** A loop that finds a minimum or maximum starts from an infinity. WGSL has no such literal, so this stands for it. */
const F32_INFINITY_SUBSTITUTE = 2 ** 127;
const FINITE_WGSL: Dialect = {
  ...WGSL,
  literal: (value) => WGSL.literal(Number.isFinite(value) ? value : Math.sign(value) * F32_INFINITY_SUBSTITUTE),
};

/** The expressions that read the arrays which are the same for all lanes. */
const SHARED_ARRAYS = new Map<Bank, (index: string) => string>([
  ['pool', (index) => `load_constant(${index})`],
  [variables.SIGNAL, (index) => `signals[${index}]`],
  [TIME_TERM, (index) => `time_term(row, ${index})`],
  [TIME, () => 'clock.time'],
  [variables.STEP_LENGTH, () => 'clock.length'],
  [variables.CLOSES_ROOT, () => 'clock.closes_root'],
  [variables.HALVINGS, () => 'clock.halvings'],
]);

/** Returns the WGSL syntax for a routine's loops and memory accesses. */
function loopDialect(layout: LoopLayout, unrollFactor: number): LoopDialect {
  const { numbers, indices, data, stateWords, noiseWords } = layout;
  // The offset of each of a lane's arrays among its words.
  const laneOffsets = new Map<Bank, string | number>([
    [variables.SLOT, 'y.at'],
    ['outputs', 'outputs_at'],
    [variables.INCREMENT, 2 * stateWords],
    [variables.AREA, 2 * stateWords + noiseWords],
    ['memory', 2 * stateWords + 3 * noiseWords],
  ]);
  const addressOf = (bank: Bank, index: string): string => `address_of(${laneOffsets.get(bank)} + ${index})`;
  return {
    declare: (register) => `var ${register} = 0f;`,
    load: (bank, index) => SHARED_ARRAYS.get(bank)?.(index) ?? `load_scratch(${addressOf(bank, index)})`,
    store: (bank, index, value) => `store_scratch(${addressOf(bank, index)}, ${value});`,
    lookUp: (index) => `i32(load_constant(${numbers.length} + ${index}))`,
    read: (block, position) =>
      `load_constant(${numbers.length + indices.length + data.offsetOf(block)} + i32(${position}))`,
    toInteger: (condition) => `i32(${condition})`,
    quotient: (dividend, divisor) => `i32(u32${dividend} / ${divisor}u)`,
    loop(iterations, body) {
      // Adding `job.zero` hides the length, because a driver would unroll a short loop whose length it knows.
      const isDone = `k == ${iterations} + i32(job.zero)`;
      const earlierCopies = `${body}\nk++;\nif ${isDone} { break; }\n`.repeat(Math.min(unrollFactor, iterations) - 1);
      return `{ var k = 0; loop {\n${earlierCopies}${body}\ncontinuing { k++; break if ${isDone}; } } }`;
    },
    external({ family }, [stream, ...args]) {
      const draw = family === variables.UNIFORM ? 'draw_uniform' : 'draw_normal';
      return `${draw}(path, u32(${stream}), ${args.join(', ')})`;
    },
  };
}

/** Returns a program's routines, with an `observe` that reads `timeTerms` from the table instead of computing them. */
function routinesWithTimeTerms(program: Program, timeTerms: readonly Node[]): Routines {
  const routines = routinesOf(program);
  if (!timeTerms.length) return routines;
  const { channels, faults } = program.observation;
  const replacements = timeTerms.map((node, i) => [node, variable(TIME_TERM, i)] as const);
  const [fault, ...outputs] = substitute([faultCode(program, faults), ...channels], replacements);
  return { ...routines, observe: rollRoutine(routines.pool, outputs, [fault]) };
}

/** Returns the routines that one step attempt may run. */
function attemptRoutines({ step, nearBound, observe }: Routines): Routine[] {
  return nearBound ? [step, nearBound.isNear, nearBound.step, observe] : [step, observe];
}

/** Returns the number of iterations that the loops of some routines make when they are unrolled by a factor. */
function countIterations(routines: readonly Routine[], unrollFactor: number): number {
  const instructions = routines.flatMap((routine) => routine.instructions);
  return total(instructions.map((item) => (item.op === 'loop' ? Math.ceil(item.iterations / unrollFactor) : 0)));
}

/**
 * Lays out the scratch memory, and finds the smallest unroll factor with which one attempt fits the iteration budget.
 */
function planLoops(program: Program, routines: Routines): { layout: LoopLayout; unrollFactor: number } {
  const { pool, data, start, observe } = routines;
  const inAttempt = attemptRoutines(routines);
  const slots = program.initial.length;
  const channels = program.observation.channels.length;
  const noiseWords = normalsPerRoot(program.noises);
  const philoxCalls = Math.ceil(noiseWords / 4);

  // A lane's first attempt may descend the whole Brownian tree. It must also load and store its state, and clear
  // values.
  const iterationBudget =
    MAX_LOOP_ITERATIONS - (MAX_TREE_DEPTH + 1) * philoxCalls - 2 * slots - Math.max(channels, MAX_CLEARED_VALUES);
  // Besides its routines, an attempt has loops that store the channels and draw the noise.
  const attemptIterations = (factor: number): number =>
    countIterations(inAttempt, factor) + channels + 3 * philoxCalls + 4;
  const exceedsBudget = (factor: number): boolean =>
    attemptIterations(factor) + countIterations([start], factor) > iterationBudget;
  let unrollFactor = 1;
  while (unrollFactor < MAX_UNROLL_FACTOR && exceedsBudget(unrollFactor)) unrollFactor *= 2;

  const stateWords = Math.max(slots, channels);
  const workingWords = largest([start, ...inAttempt].map((routine) => routine.memoryWords));
  const layout: LoopLayout = {
    numbers: [...pool.numbers],
    indices: [...pool.indices],
    data,
    stateWords,
    noiseWords,
    laneWords: 2 * stateWords + 3 * noiseWords + workingWords,
    iterationsPerAttempt: Math.max(attemptIterations(unrollFactor), countIterations([start, observe], unrollFactor)),
    iterationBudget,
  };
  return { layout, unrollFactor };
}

/** Turns the variables that hold a routine's results into the value that its WGSL function returns. */
type ResultWriter = (results: readonly string[]) => string;

const faultFields = (fault: string): string => `${fault} != 0.0, u32(${fault})`;
const attemptResult: ResultWriter = ([fault, error = '0.0', halve = '0.0']) =>
  `Attempt(State(outputs_at), ${error}, ${halve} != 0.0, ${faultFields(fault)})`;
const observationResult: ResultWriter = ([fault]) => `Observation(outputs_at, ${faultFields(fault)})`;
const conditionResult: ResultWriter = ([condition]) => `${condition} != 0.0`;

function writeFunctions(program: Program, routines: Routines, dialect: LoopDialect): string {
  const { start, step, nearBound, observe } = routines;
  const writeFunction = (signature: string, preamble: string, routine: Routine, writeResult: ResultWriter): string => {
    const { statements, results } = emitRoutine(routine, FINITE_WGSL, dialect);
    return `fn ${signature} {\n${preamble}\n${statements}\nreturn ${writeResult(results)};\n}\n`;
  };
  const readsSignals = stepGraphs(program).some(({ families }) => families & variables.SIGNAL);
  const copySignals = readsSignals ? 'var signals = clock.signals;' : '';
  const useOtherState = 'let outputs_at = other_state(y);';
  const writeStep = (name: string, routine: Routine): string => {
    const signature = `${name}(y: State, noise: NodeNoise, clock: Clock, path: Path) -> Attempt`;
    return writeFunction(signature, `${useOtherState} ${copySignals}`, routine, attemptResult);
  };

  const functions = [
    writeFunction('start(path: Path) -> Attempt', 'let outputs_at = 0;', start, attemptResult),
    writeStep('take_step', step),
    writeFunction('observe(y: State, row: OutputRow) -> Observation', useOtherState, observe, observationResult),
  ];
  if (nearBound) {
    functions.push(
      writeFunction('is_near_bound(y: State, clock: Clock) -> bool', copySignals, nearBound.isNear, conditionResult),
      writeStep('step_near_bound', nearBound.step),
    );
  }
  return functions.join('\n');
}

/** The generated functions of a large program. The fields mean the same as in `GeneratedWgsl`. */
interface GeneratedLoops {
  readonly wgsl: string;
  readonly timeTerms: readonly Node[];
  readonly size: number;
  readonly inlinedSize: number;
  readonly loopLayout: LoopLayout;
}

/** Generates the WGSL functions of a program that uses loops. */
export function generateLoops(program: Program): GeneratedLoops {
  const independentOfState = subgraphsWithin(observationGraphs(program.observation), variables.FIXED | TIME);
  const timeTerms = independentOfState.filter(({ families }) => families & TIME);
  const routines = routinesWithTimeTerms(program, timeTerms);
  const { layout, unrollFactor } = planLoops(program, routines);
  const instructions = attemptRoutines(routines).flatMap((routine) => routine.instructions);
  // `size` counts a loop's body once for each iteration, and `inlinedSize` once for each unrolled copy.
  const timesRun = (iterations: number): number => iterations;
  const timesWritten = (iterations: number): number => Math.min(iterations, unrollFactor);
  return {
    wgsl: writeFunctions(program, routines, loopDialect(layout, unrollFactor)),
    timeTerms,
    size: routineCost(instructions, () => 1, timesRun),
    inlinedSize: routineCost(instructions, instructionCost, timesWritten),
    loopLayout: layout,
  };
}
