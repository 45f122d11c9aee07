/** The generated part of a large program's kernel: loops over the work buffer, as `shaders/looped-lane-state.wgsl` lays it out. */
import { observationGraphs, stepGraphs, type Program } from '../../compile/program.js';
import { faultCode, rollRoutine, routinesOf } from '../../compile/routines.js';
import * as v from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { normalsPerRoot, MAX_TREE_DEPTH } from '../../noise/counters.js';
import { substitute, variable } from '../../symbolic/build.js';
import type { DataLayout } from '../../symbolic/data.js';
import { instructionCost, WGSL, type Dialect } from '../../symbolic/emit.js';
import { emitRoutine, routineCost, type LoopDialect } from '../../symbolic/loops/emit-routine.js';
import type { Bank, Routine } from '../../symbolic/loops/roll.js';
import { subgraphsWithin, type Node } from '../../symbolic/node.js';
import { largest, roundUpToMultiple, total } from '../../util/numbers.js';

/** llvmpipe silently ends all loops of an invocation after 65,535 turns in all. */
export const LOOP_BUDGET = 60_000;
/** The most copies of a loop's body in one of its turns, which is how a long step keeps within that budget. */
const MOST_COPIES = 16;
/** The most values that a walk may have to blank, besides those of one output. */
export const MOST_BLANKS = 1024;
/** The parts of the observables that depend on time alone, which the host computes. */
const TIMED = 1 << 30;

export interface LoopLayout {
  /** What the work buffer starts with: these as the host computes them, the indices, and the blocks. */
  readonly numbers: readonly Node[];
  readonly indices: readonly number[];
  readonly data: DataLayout;
  /** A lane's words there: two states, each with room for the channels; each kind of noise; and all. */
  readonly stateWords: number;
  readonly noiseWords: number;
  readonly words: number;
  /** The turns of all loops: those of a try at a root, and those that the tries of one dispatch may have. */
  readonly iterationsPerAttempt: number;
  readonly iterationBudget: number;
}

/** The tiles start on a line of the cache. */
export const poolWords = ({ numbers, indices, data }: LoopLayout): number =>
  roundUpToMultiple(numbers.length + indices.length + data.size, 64);

const F32_MOST = 2 ** 127;
/** An infinity is the identity of an extreme, and WGSL has none. */
const FINITE: Dialect = {
  ...WGSL,
  literal: (value) => WGSL.literal(Number.isFinite(value) ? value : Math.sign(value) * F32_MOST),
};

function dialectFor({ numbers, indices, data, stateWords, noiseWords }: LoopLayout, copies: number): LoopDialect {
  const banks = new Map<Bank, string | number>([
    [v.SLOT, 'y.at'],
    ['outputs', 'out'],
    [v.INCREMENT, 2 * stateWords],
    [v.AREA, 2 * stateWords + noiseWords],
    ['memory', 2 * stateWords + 3 * noiseWords],
  ]);
  const others = new Map<Bank, (index: string) => string>([
    ['pool', (index) => `fetch(${index})`],
    [v.SIGNAL, (index) => `signals[${index}]`],
    [TIMED, (index) => `timed(row, ${index})`],
    [TIME, () => 'clock.time'],
    [v.STEP_LENGTH, () => 'clock.length'],
    [v.CLOSES_ROOT, () => 'clock.closes'],
    [v.HALVINGS, () => 'clock.halvings'],
  ]);
  const word = (bank: Bank, index: string): string => `word_of(${banks.get(bank)} + ${index})`;
  const load = (bank: Bank, index: string): string => others.get(bank)?.(index) ?? `fetch(${word(bank, index)})`;
  return {
    declare: (register) => `var ${register} = 0f;`,
    load,
    store: (bank, index, value) => `put(${word(bank, index)}, ${value});`,
    lookUp: (index) => `i32(fetch(${numbers.length} + ${index}))`,
    read: (block, position) => `fetch(${numbers.length + indices.length + data.offsetOf(block)} + i32(${position}))`,
    toInteger: (test) => `i32(${test})`,
    quotient: (above, below) => `i32(u32${above} / ${below}u)`,
    loop(turns, body) {
      // A driver would unroll a short loop whose length it knows.
      const isOver = `k == ${turns} + i32(job.zero)`;
      const turn = `${body}\nk++;\nif ${isOver} { break; }\n`.repeat(Math.min(copies, turns) - 1) + body;
      return `{ var k = 0; loop {\n${turn}\ncontinuing { k++; break if ${isOver}; } } }`;
    },
    external: ({ family }, [stream, ...args]) =>
      `draw_${family === v.UNIFORM ? 'uniform' : 'normal'}(path, u32(${stream}), ${args.join(', ')})`,
  };
}

export interface LoopedCode {
  readonly wgsl: string;
  readonly timed: readonly Node[];
  readonly size: number;
  readonly inlinedSize: number;
  readonly looped: LoopLayout;
}

export function generateLoops(program: Program): LoopedCode {
  const { pool, data, start, step, nearBound, ...untimed } = routinesOf(program);
  const { channels, faults } = program.observation;
  const timed = subgraphsWithin(observationGraphs(program.observation), v.FIXED | TIME).filter(
    ({ families }) => families & TIME,
  );
  const rollTimed = (): Routine => {
    const given = timed.map((node, i) => [node, variable(TIMED, i)] as const);
    const [fault, ...outputs] = substitute([faultCode(program, faults), ...channels], given);
    return rollRoutine(pool, outputs, [fault]);
  };
  const observe = timed.length ? rollTimed() : untimed.observe;
  const inTry = [step, ...(nearBound ? [nearBound.isNear, nearBound.step] : []), observe];

  const slots = program.initial.length;
  const noiseWords = normalsPerRoot(program.noises);
  const calls = Math.ceil(noiseWords / 4);
  const turnsOf = (routines: readonly Routine[], copies: number): number =>
    total(
      routines.flatMap((own) =>
        own.instructions.map((part) => (part.op === 'loop' ? Math.ceil(part.turns / copies) : 0)),
      ),
    );
  // Its first try may descend the whole tree, and it has its state to fetch and to store.
  const allTurns = LOOP_BUDGET - (MAX_TREE_DEPTH + 1) * calls - 2 * slots - Math.max(channels.length, MOST_BLANKS);
  const tryTurns = (copies: number): number => turnsOf(inTry, copies) + channels.length + 3 * calls + 4;
  let copies = 1;
  while (copies < MOST_COPIES && tryTurns(copies) + turnsOf([start], copies) > allTurns) copies *= 2;
  const stateWords = Math.max(slots, channels.length);
  const looped: LoopLayout = {
    ...{
      numbers: [...pool.numbers],
      indices: [...pool.indices],
      data,
      stateWords,
      noiseWords,
      iterationBudget: allTurns,
    },
    words: 2 * stateWords + 3 * noiseWords + largest([start, ...inTry].map(({ memoryWords: words }) => words)),
    iterationsPerAttempt: Math.max(tryTurns(copies), turnsOf([start, observe], copies)),
  };

  const dialect = dialectFor(looped, copies);
  const define = (
    head: string,
    opening: string,
    routine: Routine,
    result: (results: readonly string[]) => string,
  ): string => {
    const { statements, results } = emitRoutine(routine, FINITE, dialect);
    return `fn ${head} {\n${opening}\n${statements}\nreturn ${result(results)};\n}\n`;
  };
  const verdict = (fault: string): string => `${fault} != 0.0, u32(${fault})`;
  const trial = ([fault, error = '0.0', halve = '0.0']: readonly string[]): string =>
    `Trial(State(out), ${error}, ${halve} != 0.0, ${verdict(fault)})`;
  const hasSignals = stepGraphs(program).some(({ families }) => families & v.SIGNAL);
  const signals = hasSignals ? 'var signals = clock.signals;' : '';
  const stepper = (name: string, routine: Routine): string =>
    define(
      `${name}(y: State, noise: Node, clock: Clock, path: Path) -> Trial`,
      `let out = other(y); ${signals}`,
      routine,
      trial,
    );
  const functions = [
    define('start(path: Path) -> Trial', 'let out = 0;', start, trial),
    stepper('take_step', step),
    define(
      'observe(y: State, row: Output) -> Observed',
      'let out = other(y);',
      observe,
      ([fault]) => `Observed(out, ${verdict(fault)})`,
    ),
  ];
  if (nearBound) {
    functions.push(
      define('is_near_bound(y: State, clock: Clock) -> bool', signals, nearBound.isNear, ([is]) => `${is} != 0.0`),
      stepper('step_near_bound', nearBound.step),
    );
  }
  const all = inTry.flatMap((routine) => routine.instructions);
  return {
    wgsl: functions.join('\n'),
    timed,
    size: routineCost(
      all,
      () => 1,
      (turns) => turns,
    ),
    inlinedSize: routineCost(all, instructionCost, (turns) => Math.min(turns, copies)),
    looped,
  };
}
