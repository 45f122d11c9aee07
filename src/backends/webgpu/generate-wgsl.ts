/** The generated part of a kernel: the arithmetic of the model and the method. */
import * as programs from '../../compile/program.js';
import type { Fault, Program, Transition } from '../../compile/program.js';
import * as v from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { ZERO } from '../../symbolic/build.js';
import { DataLayout } from '../../symbolic/data.js';
import { emit, instructionCost, WGSL, type EmittedCode } from '../../symbolic/emit.js';
import { topologicalOrder, subgraphsWithin, type Node } from '../../symbolic/node.js';
import { total } from '../../util/numbers.js';
import { generateLoops, type LoopLayout } from './generate-loops.js';

export interface GeneratedWgsl {
  readonly wgsl: string;
  /** What the host computes in f64: once for a run, and once for each output. */
  readonly fixed: readonly Node[];
  readonly timed: readonly Node[];
  readonly data: DataLayout;
  readonly usesAreas: boolean;
  /** The number of operations in a step and an observation. */
  readonly size: number;
  /** The same once a driver has inlined every function, which is what its compile time grows with. */
  readonly inlinedSize: number;
  /** Of a large program. It keeps its numbers in the work buffer, and none in `fixed` or `data`. */
  readonly looped?: LoopLayout;
}

const SAME_FOR_ALL_LANES = v.FIXED | TIME | v.STEP_LENGTH | v.SIGNAL | v.CLOSES_ROOT | v.HALVINGS;

type Names = ReadonlyMap<Node, string>;

function named(nodes: readonly Node[], name: (index: number) => string): Names {
  return new Map(nodes.map((node, i) => [node, name(i)]));
}

const VARIABLES = new Map<number, (index: number) => string>([
  [v.SLOT, (i) => `y[${i}]`],
  [v.INCREMENT, (i) => `noise.increments[${i}]`],
  [v.AREA, (i) => `noise.areas[${i}]`],
  [v.SIGNAL, (i) => `clock.signals[${i}]`],
  [TIME, () => 'clock.time'],
  [v.STEP_LENGTH, () => 'clock.length'],
  [v.CLOSES_ROOT, () => 'clock.closes'],
  [v.HALVINGS, () => 'clock.halvings'],
]);

/**
 * Statements that declare `faulty`, and `fault` as the code of the first test that holds. Compilers limit the depth of
 * an expression, and some put single statements together again, so neighbours are merged in pairs.
 */
function firstFault(faults: readonly (readonly [test: string, code: string])[]): string[] {
  const lines: string[] = [];
  const merge = (from: number, to: number): readonly [string, string] => {
    if (to - from < 2) return faults[from] ?? ['false', '0u'];
    const middle = (from + to) >> 1;
    const [[early, earlyCode], [late, lateCode]] = [merge(from, middle), merge(middle, to)];
    const n = lines.length;
    lines.push(`  let any${n} = ${early} | ${late}; let first${n} = select(${lateCode}, ${earlyCode}, ${early});`);
    return [`any${n}`, `first${n}`];
  };
  const [any, first] = merge(0, faults.length);
  return [...lines, `  let faulty = ${any}; let fault = select(0u, ${first}, faulty);`];
}

function generateAnew(program: Program): GeneratedWgsl {
  const { observation, nearBound } = program;
  const usesAreas = programs.transitionGraphs(program.step).some((node) => node.families & v.AREA);
  if (program.usesLoops) {
    const anyAreas = programs.stepGraphs(program).some((node) => node.families & v.AREA);
    return { ...generateLoops(program), fixed: [], data: new DataLayout([]), usesAreas: anyAreas };
  }
  const stepGraphs = programs.stepGraphs(program);
  const observedGraphs = programs.observationGraphs(observation);
  const varies = (node: Node): boolean => (node.families & ~v.FIXED) !== 0;
  const prepared = subgraphsWithin(stepGraphs, SAME_FOR_ALL_LANES).filter(varies);
  const timed = subgraphsWithin(observedGraphs, v.FIXED | TIME).filter(varies);
  const all = [...stepGraphs, ...observedGraphs, ...programs.startGraphs(program)];
  const hasNoLiteral = ({ op, value }: Node): boolean => op === 'constant' && !Number.isFinite(Math.fround(value));
  const fixed = [...subgraphsWithin(all, v.FIXED), ...topologicalOrder(all).filter(hasNoLiteral)];
  const fixedNames = named(fixed, (i) => `job.fixed[${i >> 2}][${i & 3}]`);
  const data = new DataLayout(all, (node) => fixedNames.has(node));
  const preparedNames = named(prepared, (i) => `prepared[${i}]`);
  const codes = new Map(programs.failureReasons(program).map((reason, i) => [reason, i]));

  const code = (graphs: readonly Node[], names?: Names): EmittedCode =>
    emit(graphs, WGSL, {
      known: (node) => fixedNames.get(node) ?? names?.get(node) ?? VARIABLES.get(node.family)?.(node.value),
      read: (block, position) => `data[${data.offsetOf(block)}u + u32(${position})]`,
      external: ({ family, value }, args) =>
        `draw_${family === v.UNIFORM ? 'uniform' : 'normal'}(path, u32(${args.at(-3) ?? value}), ${args.slice(-2).join(', ')})`,
    });
  const numbers = (from: EmittedCode, values: readonly Node[]): string => values.map(from.number).join(', ');
  const define = (head: string, from: EmittedCode, result: string, faults?: readonly Fault[]): string => {
    const verdict = faults
      ? firstFault(faults.map(({ when, reason }) => [from.test(when), `${codes.get(reason)}u`]))
      : [];
    return [`fn ${head} {`, from.statements, ...verdict, `  return ${result};\n}\n`].join('\n');
  };
  const trial = (head: string, transition: Transition): string => {
    const { next, error, halve, faults } = transition;
    const from = code(programs.transitionGraphs(transition), preparedNames);
    const fields = [`State(${numbers(from, next)})`, from.number(error), from.test(halve)];
    return define(`${head} -> Trial`, from, `Trial(${fields.join(', ')}, faulty, fault)`, faults);
  };

  const stepArguments = '(y: State, noise: Node, prepared: Prepared, path: Path)';
  const preparing = code([...prepared, ZERO]);
  const observing = code(
    observedGraphs,
    named(timed, (i) => `row.timed[${i >> 2}][${i & 3}]`),
  );
  const functions = [
    `alias Prepared = array<f32, ${prepared.length + 1}>;\n`,
    define('prepare(clock: Clock) -> Prepared', preparing, `Prepared(${numbers(preparing, [...prepared, ZERO])})`),
    trial('start(path: Path)', { next: program.initial, error: ZERO, halve: ZERO, faults: program.startFaults }),
    trial(`take_step${stepArguments}`, program.step),
    define(
      'observe(y: State, row: Output) -> Observed',
      observing,
      `Observed(array(${numbers(observing, observation.channels)}), faulty, fault)`,
      observation.faults,
    ),
  ];
  if (nearBound) {
    const near = code([nearBound.when], preparedNames);
    functions.push(
      define('is_near_bound(y: State, prepared: Prepared) -> bool', near, near.test(nearBound.when)),
      trial(`step_near_bound${stepArguments}`, nearBound.step),
    );
  }
  const operations = topologicalOrder(
    [...stepGraphs, ...observedGraphs],
    (node) => node.op === 'data' || fixedNames.has(node),
  );
  return {
    wgsl: functions.join('\n'),
    fixed,
    timed,
    data,
    usesAreas,
    size: operations.length,
    inlinedSize: total(operations.map((node) => (fixedNames.has(node) ? 1 : instructionCost(node)))),
  };
}

const generated = new WeakMap<Program, GeneratedWgsl>();

export function generateWgsl(program: Program): GeneratedWgsl {
  if (!generated.has(program)) generated.set(program, generateAnew(program));
  return generated.get(program) as GeneratedWgsl;
}
