/**
 * Generates the WGSL functions that hold the arithmetic of a model and its method: `start`, `take_step`, `observe` and
 * their helpers. The hand-written steppers in `shaders/` call them. This file writes straight-line code, and passes a
 * large program on to `generate-loops.ts`.
 */
import { failureReasons, observationGraphs, startGraphs, stepGraphs, transitionGraphs } from '../../compile/program.js';
import type { Fault, Program, Transition } from '../../compile/program.js';
import * as variables from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { ZERO } from '../../symbolic/build.js';
import { DataLayout } from '../../symbolic/data.js';
import { emit, instructionCost, WGSL, type EmittedCode } from '../../symbolic/emit.js';
import { subgraphsWithin, topologicalOrder, type Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { total } from '../../util/numbers.js';
import { generateLoops, type LoopLayout } from './generate-loops.js';

/** The generated functions of a program, and what the host must know in order to run them. */
export interface GeneratedWgsl {
  readonly wgsl: string;
  /** The expressions that the host evaluates in f64 once for a run, and passes as `job.fixed`. */
  readonly fixed: readonly Node[];
  /** The parts of the observables that depend only on time, which the host evaluates in f64 for each output. */
  readonly timeTerms: readonly Node[];
  /** The layout of the `data` buffer, which holds blocks of numbers such as a model's tables. */
  readonly data: DataLayout;
  /** Whether a step reads the space-time areas of the noise, and not only its increments. */
  readonly usesAreas: boolean;
  /** The number of operations in one step and one observation. */
  readonly size: number;
  /** The number of instructions once a driver has inlined every function. Compile time grows with it. */
  readonly inlinedSize: number;
  /** Present for a large program. That keeps its numbers in the scratch memory, so `fixed` and `data` are empty. */
  readonly loopLayout?: LoopLayout;
}

/**
 * A bit mask of the families (kinds of variable) that have the same value for all lanes (paths) that take the same
 * step. They are the values fixed for the run, the time, the step's length, the signals (functions of time that are
 * constant within a step), a flag for a step that ends an interval of the coarsest grid, and the number of halvings.
 */
const SHARED_FAMILIES =
  variables.FIXED | TIME | variables.STEP_LENGTH | variables.SIGNAL | variables.CLOSES_ROOT | variables.HALVINGS;

/** The WGSL expression for a variable of each family, given its index. */
const VARIABLE_NAMES = new Map<number, (index: number) => string>([
  [variables.SLOT, (i) => `y[${i}]`],
  [variables.INCREMENT, (i) => `noise.increments[${i}]`],
  [variables.AREA, (i) => `noise.areas[${i}]`],
  [variables.SIGNAL, (i) => `clock.signals[${i}]`],
  [TIME, () => 'clock.time'],
  [variables.STEP_LENGTH, () => 'clock.length'],
  [variables.CLOSES_ROOT, () => 'clock.closes_root'],
  [variables.HALVINGS, () => 'clock.halvings'],
]);

/** The WGSL expressions for nodes whose values have been computed elsewhere. */
type NodeNames = ReadonlyMap<Node, string>;

function nameNodes(nodes: readonly Node[], nameOf: (index: number) => string): NodeNames {
  return new Map(nodes.map((node, i) => [node, nameOf(i)]));
}

/** Returns the expression for element `i` of an array of `vec4f`. */
const packedElement = (array: string, i: number): string => `${array}[${i >> 2}][${i & 3}]`;

/** WGSL expressions for whether a fault occurs, and for its code. */
interface FaultTest {
  readonly condition: string;
  readonly code: string;
}

/**
 * Returns statements that declare `has_fault`, and `fault` as the code of the first fault that occurs, or 0. The tests
 * are merged as a balanced tree. Compilers limit the depth of an expression, and some rebuild a deep expression even
 * from a chain of separate statements.
 */
function firstFaultStatements(tests: readonly FaultTest[]): string[] {
  const statements: string[] = [];
  const merge = (from: number, to: number): FaultTest => {
    if (to - from < 2) return tests[from] ?? { condition: 'false', code: '0u' };
    const middle = (from + to) >> 1;
    const earlier = merge(from, middle);
    const later = merge(middle, to);
    const merged = { condition: `any${statements.length}`, code: `first${statements.length}` };
    statements.push(
      `  let ${merged.condition} = ${earlier.condition} | ${later.condition};` +
        ` let ${merged.code} = select(${later.code}, ${earlier.code}, ${earlier.condition});`,
    );
    return merged;
  };
  const { condition, code } = merge(0, tests.length);
  return [...statements, `  let has_fault = ${condition}; let fault = select(0u, ${code}, has_fault);`];
}

/** The parts of a program's graphs that are not computed separately for each lane. */
interface PrecomputedParts extends Pick<GeneratedWgsl, 'fixed' | 'timeTerms' | 'data'> {
  /** The parts of a step that vary with time but not between lanes. The function `shared_terms_of` computes them. */
  readonly sharedTerms: readonly Node[];
  readonly fixedNames: NodeNames;
}

function findPrecomputedParts(program: Program): PrecomputedParts {
  const stepping = stepGraphs(program);
  const observing = observationGraphs(program.observation);
  const allGraphs = [...stepping, ...observing, ...startGraphs(program)];
  const variesInRun = (node: Node): boolean => (node.families & ~variables.FIXED) !== 0;
  const sharedTerms = subgraphsWithin(stepping, SHARED_FAMILIES).filter(variesInRun);
  const timeTerms = subgraphsWithin(observing, variables.FIXED | TIME).filter(variesInRun);
  // WGSL has no literal for infinity or NaN, so such constants are passed as fixed values.
  const lacksLiteral = ({ op, value }: Node): boolean => op === 'constant' && !Number.isFinite(Math.fround(value));
  const fixed = [...subgraphsWithin(allGraphs, variables.FIXED), ...topologicalOrder(allGraphs).filter(lacksLiteral)];
  const fixedNames = nameNodes(fixed, (i) => packedElement('job.fixed', i));
  const data = new DataLayout(allGraphs, (node) => fixedNames.has(node));
  return { sharedTerms, timeTerms, fixed, fixedNames, data };
}

/** Returns the WGSL functions of a program as straight-line code. */
function writeFunctions(program: Program, { sharedTerms, timeTerms, fixedNames, data }: PrecomputedParts): string {
  const { observation, nearBound } = program;
  const sharedNames = nameNodes(sharedTerms, (i) => `shared_terms[${i}]`);
  const timeTermNames = nameNodes(timeTerms, (i) => packedElement('row.time_terms', i));
  const faultCodes = new Map(failureReasons(program).map((reason, i) => [reason, i]));

  const emitGraphs = (graphs: readonly Node[], names?: NodeNames): EmittedCode =>
    emit(graphs, WGSL, {
      known: (node) => fixedNames.get(node) ?? names?.get(node) ?? VARIABLE_NAMES.get(node.family)?.(node.value),
      read: (block, position) => `data[data_at + ${data.offsetOf(block)}u + u32(${position})]`,
      external({ family, value }, args) {
        const draw = family === variables.UNIFORM ? 'draw_uniform' : 'draw_normal';
        // An external node is a random variate from a stream, which is one of a path's sequences of random numbers. The
        // last two arguments are the variate's index in that stream, and whether it is needed. The stream's identifier
        // is the argument before them if there is one, and otherwise the node's value.
        const stream = args.at(-3) ?? value;
        return `${draw}(path, u32(${stream}), ${args.slice(-2).join(', ')})`;
      },
    });
  const listOf = (code: EmittedCode, graphs: readonly Node[]): string => graphs.map(code.number).join(', ');
  const writeFunction = (signature: string, code: EmittedCode, result: string, faults?: readonly Fault[]): string => {
    const tests = faults?.map(({ when, reason }) => ({
      condition: code.test(when),
      code: `${faultCodes.get(reason)}u`,
    }));
    const faultStatements = tests ? firstFaultStatements(tests) : [];
    return [`fn ${signature} {`, code.statements, ...faultStatements, `  return ${result};\n}\n`].join('\n');
  };
  const writeTransition = (nameAndParameters: string, transition: Transition): string => {
    const { next, error, halve, faults } = transition;
    const code = emitGraphs(transitionGraphs(transition), sharedNames);
    const result = `Attempt(State(${listOf(code, next)}), ${code.number(error)}, ${code.test(halve)}, has_fault, fault)`;
    return writeFunction(`${nameAndParameters} -> Attempt`, code, result, faults);
  };

  // A WGSL array cannot be empty, so the shared terms always end with a 0.
  const sharedGraphs = [...sharedTerms, ZERO];
  const sharedCode = emitGraphs(sharedGraphs);
  const observeCode = emitGraphs(observationGraphs(observation), timeTermNames);
  const stepParameters = '(y: State, noise: NodeNoise, shared_terms: SharedTerms, path: Path)';
  const functions = [
    `alias SharedTerms = array<f32, ${sharedGraphs.length}>;\n`,
    writeFunction(
      'shared_terms_of(clock: Clock) -> SharedTerms',
      sharedCode,
      `SharedTerms(${listOf(sharedCode, sharedGraphs)})`,
    ),
    writeTransition('start(path: Path)', {
      next: program.initial,
      error: ZERO,
      halve: ZERO,
      faults: program.startFaults,
    }),
    writeTransition(`take_step${stepParameters}`, program.step),
    writeFunction(
      'observe(y: State, row: OutputRow) -> Observation',
      observeCode,
      `Observation(array(${listOf(observeCode, observation.channels)}), has_fault, fault)`,
      observation.faults,
    ),
  ];
  if (nearBound) {
    const code = emitGraphs([nearBound.when], sharedNames);
    functions.push(
      writeFunction('is_near_bound(y: State, shared_terms: SharedTerms) -> bool', code, code.test(nearBound.when)),
      writeTransition(`step_near_bound${stepParameters}`, nearBound.step),
    );
  }
  return functions.join('\n');
}

const readsAreas = (graphs: readonly Node[]): boolean => graphs.some((node) => node.families & variables.AREA);

function generateUnrolled(program: Program): GeneratedWgsl {
  const parts = findPrecomputedParts(program);
  const { fixed, fixedNames, timeTerms, data } = parts;
  const wgsl = writeFunctions(program, parts);
  const operations = topologicalOrder(
    [...stepGraphs(program), ...observationGraphs(program.observation)],
    (node) => node.op === 'data' || fixedNames.has(node),
  );
  return {
    wgsl,
    fixed,
    timeTerms,
    data,
    // Of the kernels for straight-line code, only the fast stepper, which never halves a step, depends on this field.
    // It never takes the special step for states near a bound, so that step is left out.
    usesAreas: readsAreas(transitionGraphs(program.step)),
    size: operations.length,
    inlinedSize: total(operations.map((node) => (fixedNames.has(node) ? 1 : instructionCost(node)))),
  };
}

/** Returns the generated WGSL of a program. It is cached for as long as the program lives. */
export function generateWgsl(program: Program): GeneratedWgsl {
  return once(program, 'wgsl', () => {
    if (!program.usesLoops) return generateUnrolled(program);
    // A large program has no fast stepper, and its one stepper takes every kind of step, so all of them count here.
    const usesAreas = readsAreas(stepGraphs(program));
    return { ...generateLoops(program), fixed: [], data: new DataLayout([]), usesAreas };
  });
}
