/**
 * Compiles a program to JavaScript functions that compute in f64. They share no arithmetic with the WebAssembly and GPU
 * back ends, and so serve as the reference for both.
 *
 * In the generated code, `y` holds the slots (the numbers that a path carries between steps), `out` the results, `e`
 * the inputs, and `w` and `a` the increments and the space-time areas of the noises.
 */
import {
  failureReasons,
  observationGraphs,
  startGraphs,
  stepGraphs,
  transitionGraphs,
  type Fault,
  type Program,
  type Transition,
} from '../../compile/program.js';
import * as v from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { DataLayout } from '../../symbolic/data.js';
import { emit, JAVASCRIPT, type EmittedCode } from '../../symbolic/emit.js';
import { subgraphsWithin, type Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { compileLoops } from './loops.js';
import { ACCEPT, ERROR_TOO_LARGE, Input, MUST_HALVE, type CompiledProgram, type Stage } from './stages.js';

/** The families (kinds) of variables that have an array of their own in the generated code. */
const ARRAY_NAMES = new Map([
  [v.SLOT, 'y'],
  [v.INCREMENT, 'w'],
  [v.AREA, 'a'],
]);
/** The families that consist of one variable, and the position of each in the inputs. */
const INPUT_POSITIONS = new Map<number, number>([
  [TIME, Input.time],
  [v.STEP_LENGTH, Input.length],
  [v.CLOSES_ROOT, Input.closes],
  [v.HALVINGS, Input.halvings],
]);

/** Returns the statements that compute `values`, and that store each of them in the place that `target` names. */
function assignments(code: EmittedCode, values: readonly Node[], target = (i: number) => `out[${i}]`): string {
  return [code.statements, ...values.map((value, i) => `${target(i)} = ${code.number(value)};`)].join('\n');
}

/**
 * Turns the body of a stage (start, step or observe) into a function, which returns a verdict from `stages.ts`. The
 * body may call `nearBoundStep`.
 */
function makeStage(body: string, nearBoundStep?: Stage): Stage {
  const source = `return (y, out, e, noise) => { const w = noise.increments, a = noise.areas;\n${body}\n}`;
  return new Function('nearBoundStep', source)(nearBoundStep);
}

/**
 * Writes a program as straight-line code. Subexpressions that change rarely are hoisted out of the step into the
 * inputs, which then hold, in order: the entries of `Input`, the signals, the fixed values, the prepared values and the
 * table data.
 */
class StraightLineCompiler {
  /** The subexpressions that are constant for a whole job. */
  private readonly fixed: readonly Node[];
  /** The subexpressions that change only with the step's length or the signals. */
  private readonly prepared: readonly Node[];
  private readonly data: DataLayout;
  private readonly fixedAt: number;
  private readonly inputCount: number;
  /** The position in the inputs of each fixed and each prepared subexpression. */
  private readonly positions: ReadonlyMap<Node, number>;
  private readonly reasons: readonly string[];

  constructor(private readonly program: Program) {
    const ofStep = stepGraphs(program);
    const graphs = [...ofStep, ...observationGraphs(program.observation), ...startGraphs(program)];
    this.fixed = subgraphsWithin(graphs, v.FIXED);
    this.data = new DataLayout(graphs);
    this.prepared = subgraphsWithin(ofStep, v.FIXED | v.STEP_LENGTH | v.SIGNAL).filter(
      (node) => node.op !== 'variable' && node.families & ~v.FIXED,
    );
    this.fixedAt = Input.signals + program.signals.length;
    this.positions = new Map([...this.fixed, ...this.prepared].map((node, i) => [node, this.fixedAt + i]));
    this.inputCount = this.fixedAt + this.positions.size;
    this.reasons = failureReasons(program);
  }

  compile(): Omit<CompiledProgram, 'usesAreas'> {
    const { program, fixed, fixedAt, data, inputCount } = this;
    return {
      fixed,
      fixedAt,
      data,
      inputCount,
      prepare: this.prepareFunction(),
      start: makeStage(this.evaluationBody(program.initial, program.startFaults)),
      step: this.stepStage(),
      observe: makeStage(this.evaluationBody(program.observation.channels, program.observation.faults)),
    };
  }

  /** Emits code for the graphs. It reads the inputs before `availableInputs`, and computes everything else. */
  private emit(graphs: readonly Node[], availableInputs = this.inputCount): EmittedCode {
    return emit(graphs, JAVASCRIPT, {
      known: (node) => {
        const array = ARRAY_NAMES.get(node.family);
        if (array) return `${array}[${node.value}]`;
        const position = this.positionOf(node);
        return position !== undefined && position < availableInputs ? `e[${position}]` : undefined;
      },
      read: (block, position) => `e[${this.inputCount + this.data.offsetOf(block)} + (${position} | 0)]`,
      // An external is a random variate. It is drawn only if it is needed, and otherwise has a harmless value.
      external: ({ family, value }, args) => {
        const [stream, position, isNeeded] = [args.at(-3) ?? value, args.at(-2), args.at(-1)];
        return `${isNeeded} !== 0 ? noise.${family === v.UNIFORM ? 'uniform' : 'normal'}(${stream}, ${position}) : 0.5`;
      },
    });
  }

  private positionOf(node: Node): number | undefined {
    if (this.positions.has(node)) return this.positions.get(node);
    return node.family === v.SIGNAL ? Input.signals + node.value : INPUT_POSITIONS.get(node.family);
  }

  private prepareFunction(): CompiledProgram['prepare'] {
    const preparedAt = this.fixedAt + this.fixed.length;
    const body = assignments(this.emit(this.prepared, preparedAt), this.prepared, (i) => `e[${preparedAt + i}]`);
    return new Function('e', body) as CompiledProgram['prepare'];
  }

  /** Returns statements that leave the stage with the code of the first fault whose condition holds. */
  private faultChecks(code: EmittedCode, faults: readonly Fault[]): string {
    return faults
      .map(({ when, reason }) => `if (${code.test(when)}) return ${this.reasons.indexOf(reason)};`)
      .join('\n');
  }

  /** Returns the body of a stage that only computes values and checks for faults. */
  private evaluationBody(values: readonly Node[], faults: readonly Fault[]): string {
    const code = this.emit([...values, ...faults.map(({ when }) => when)]);
    return `${assignments(code, values)}\n${this.faultChecks(code, faults)}\nreturn ${ACCEPT};`;
  }

  /** Returns the body of a step attempt. A need to halve comes before a fault, and a fault before the error test. */
  private transitionBody(transition: Transition): string {
    const code = this.emit(transitionGraphs(transition));
    return `${assignments(code, transition.next)}
      e[${Input.error}] = ${code.number(transition.error)};
      if (${code.test(transition.halve)} && e[${Input.deepest}] === 0) return ${MUST_HALVE};
      ${this.faultChecks(code, transition.faults)}
      return ${code.number(transition.error)} <= e[${Input.tol}] ? ${ACCEPT} : ${ERROR_TOO_LARGE};`;
  }

  /** Returns the step stage. If the program has a special step for use near a bound, the stage first tests for that. */
  private stepStage(): Stage {
    const { step, nearBound } = this.program;
    if (!nearBound) return makeStage(this.transitionBody(step));
    const test = this.emit([nearBound.when]);
    const dispatch = `{ ${test.statements}\nif (${test.test(nearBound.when)}) return nearBoundStep(y, out, e, noise); }`;
    return makeStage(dispatch + this.transitionBody(step), makeStage(this.transitionBody(nearBound.step)));
  }
}

/** Returns the program as JavaScript functions. Each program is compiled only once. */
export function compileToJavaScript(program: Program): CompiledProgram {
  return once(program, 'JavaScript', () => {
    const usesAreas = stepGraphs(program).some((node) => node.families & v.AREA);
    const compiled = program.usesLoops ? compileLoops(program) : new StraightLineCompiler(program).compile();
    return { ...compiled, usesAreas };
  });
}
