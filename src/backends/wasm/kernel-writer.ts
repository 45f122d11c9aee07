/**
 * Writes the loop body of a WebAssembly kernel. The body handles one record, which holds two paths: it evaluates one
 * stage of the program (start, step or observe), stores the results, and records a verdict for any path that did not
 * succeed. A verdict is a number that gives the reason to reject a step, or the code of a fault. `program-kernels.ts`
 * wraps the body in a loop over the records.
 */
import { failureReasons, type Fault, type Program, type Transition } from '../../compile/program.js';
import * as variables from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { ZERO } from '../../symbolic/build.js';
import { numbersOf, type DataLayout } from '../../symbolic/data.js';
import type { Routine } from '../../symbolic/loops/roll.js';
import type { Node } from '../../symbolic/node.js';
import { ACCEPT, ERROR_TOO_LARGE, Input, MUST_HALVE } from '../reference/stages.js';
import { call, f64x2, i32, i32x4, i64x2, ifElse, set, v128 } from './assembler.js';
import type { Code, Local, NewLocal } from './assembler.js';
import { GraphEmitter, type GraphInputs } from './graph-emitter.js';
import { ROUNDING_SHIFT } from './math-functions.js';
import { FIELD_BYTES, HEADER, INPUTS_ADDRESS } from './memory-layout.js';
import { VARIATE_FUNCTIONS } from './random-functions.js';
import type { RecordLayout } from './record-layout.js';
import { countedLoop, emitWasmRoutine, loadElement, storeElement } from './routine-emitter.js';
import type { ArrayLocation, ArrayName, RoutineInputs } from './routine-emitter.js';
import { SHARED_FAMILIES } from './supported-programs.js';

const { constant } = f64x2;
const { load, store, select } = v128;

/** The verdict with which the `step` kernel leaves a path to the `stepNearBound` kernel. */
const NEAR_BOUND = -4;

/**
 * Where a program's numbers are in memory. An input index counts f64 numbers from `INPUTS_ADDRESS`, and the first
 * inputs are those of the reference back end's `Input`.
 */
export interface KernelLayout {
  readonly record: RecordLayout;
  /** The input index of each value that stays fixed throughout a run. */
  readonly fixedIndices: ReadonlyMap<Node, number>;
  /** The input index of the standardisation, which has a shift and the reciprocal of a unit for each channel. */
  readonly standardisationAt: number;
  /** For a program that uses loops: the arrays that are outside the records. */
  readonly loopArrays: ReadonlyMap<ArrayName, ArrayLocation>;
  /** The layout of the program's blocks of data, such as tables, and the input index at which they start. */
  readonly data: DataLayout;
  readonly dataAt: number;
}

/** The computation of one kernel: graphs, or for a large program the routine that they were rolled into. */
type Stage = Routine | (Pick<Transition, 'next' | 'faults'> & Partial<Transition>);

/** Gives `verdict` to the paths for which the mask `condition` holds. */
interface VerdictRule {
  readonly condition: Code;
  readonly verdict: Code;
}

/** Turns the value of a stage's output number `index` into the value to store. */
type OutputTransform = (value: Code, index: Code) => Code;

/** The code for a stage. */
interface StageCode {
  /** The statements that compute everything else here. */
  readonly statements: Code;
  readonly faults: readonly VerdictRule[];
  /** The error estimate of a step, if it has one. */
  readonly error?: Code;
  /** The mask of the paths that must halve the step whatever its error, if any can. */
  readonly mustHalve?: Code;
  /** Returns statements that store the stage's outputs in the record, from the offset `field` on. */
  storeOutputs(field: number, transform?: OutputTransform): Code;
}

/** The input index of the first variable of each family (kind of variable) that all paths share. */
const INPUT_INDEX_BY_FAMILY: Record<number, number> = {
  [variables.SIGNAL]: Input.signals,
  [TIME]: Input.time,
  [variables.STEP_LENGTH]: Input.length,
  [variables.CLOSES_ROOT]: Input.closes,
  [variables.HALVINGS]: Input.halvings,
};

const inputAddress = (index: number): number => INPUTS_ADDRESS + 8 * index;
const loadInput = (index: number): Code => f64x2.loadSplat(i32.constant(0), inputAddress(index));
const unchanged: OutputTransform = (value) => value;

/** Returns the ways in which a kernel finds its variables, reads data and draws variates for the given record. */
function inputsOf(layout: KernelLayout, record: Local): GraphInputs & RoutineInputs {
  const { fixedIndices, data, dataAt, loopArrays } = layout;
  const fieldByFamily = {
    [variables.SLOT]: layout.record.slots,
    [variables.INCREMENT]: layout.record.increments,
    [variables.AREA]: layout.record.areas,
  };
  return {
    invariantFamilies: SHARED_FAMILIES,
    known(node) {
      const { family, value } = node;
      if (family in fieldByFamily) return load(record, fieldByFamily[family] + FIELD_BYTES * value);
      const fixedIndex = fixedIndices.get(node);
      if (fixedIndex !== undefined) return loadInput(fixedIndex);
      return family in INPUT_INDEX_BY_FAMILY ? loadInput(INPUT_INDEX_BY_FAMILY[family] + value) : undefined;
    },
    read(block, position, result) {
      // The position is clamped so that the load stays inside the block, even if the position is out of range or NaN.
      const clamped = f64x2.pmin(f64x2.pmax(constant(0), position), constant(numbersOf(block).length - 1));
      const offsets = [0, 2].map((word) => i32.shl(i32x4.extractLane(result, word), i32.constant(3)));
      return [
        // Adding `ROUNDING_SHIFT` puts the position, as an integer, in the low word of each lane, where `offsets` reads
        // it.
        set(result, f64x2.add(clamped, constant(ROUNDING_SHIFT))),
        set(result, f64x2.gather(inputAddress(dataAt + data.offsetOf(block)), offsets)),
      ];
    },
    external({ family, value }, args, result) {
      const [position, needed] = args.slice(-2);
      // A stream that differs between paths is an extra first argument.
      const stream = args.length > 2 ? args[0] : constant(value);
      const draw = family === variables.UNIFORM ? VARIATE_FUNCTIONS.uniform : VARIATE_FUNCTIONS.normal;
      const isNeeded = f64x2.ne(needed, constant(0));
      const placeholder = constant(0.5);
      const variate = select(isNeeded, call(draw, record, stream, position), placeholder);
      return ifElse(v128.anyTrue(isNeeded), set(result, variate), set(result, placeholder));
    },
    locate(array) {
      const location = loopArrays.get(array);
      if (location) return location;
      const family = array as number;
      if (family in fieldByFamily) return { base: record, offset: fieldByFamily[family] };
      return { offset: inputAddress(INPUT_INDEX_BY_FAMILY[family]) };
    },
  };
}

/** Writes the loop body of one kernel. Each kernel needs a writer of its own. */
export class KernelWriter {
  /** The kernel's result, which becomes 1 once any path has a verdict other than `ACCEPT`. */
  readonly anyRejected: Local;
  private readonly inputs: GraphInputs & RoutineInputs;
  private readonly emitter: GraphEmitter;

  /** `record` holds the address of the current record. */
  constructor(
    private readonly program: Program,
    private readonly layout: KernelLayout,
    private readonly newLocal: NewLocal,
    private readonly record: Local,
  ) {
    this.anyRejected = newLocal('i32');
    this.inputs = inputsOf(layout, record);
    this.emitter = new GraphEmitter(newLocal, this.inputs);
  }

  /** The statements that must run once, before the loop over the records. */
  get prologue(): Code {
    return this.emitter.prologue;
  }

  /**
   * Returns a body that sets the slots, which are the numbers that a path carries between steps, to their initial
   * values.
   */
  start(stage: Stage): Code {
    const { statements, faults, storeOutputs } = this.emitStage(stage, this.program.initial.length);
    return [statements, storeOutputs(this.layout.record.slots), this.applyRules(faults)];
  }

  /** Returns a body that stores (value - shift) / unit for each channel in the record's scratch fields. */
  observe(stage: Stage): Code {
    const { record, standardisationAt } = this.layout;
    const { statements, faults, storeOutputs } = this.emitStage(stage, this.program.observation.channels.length);
    const standardise: OutputTransform = (value, channel) => {
      const pairIndex = i32.add(channel, channel);
      const shift = loadElement({ offset: inputAddress(standardisationAt) }, pairIndex);
      const inverseUnit = loadElement({ offset: inputAddress(standardisationAt + 1) }, pairIndex);
      return f64x2.mul(f64x2.sub(value, shift), inverseUnit);
    };
    return [statements, storeOutputs(record.scratch, standardise), this.applyRules(faults)];
  }

  /** Returns a body that attempts a step. Paths for which `isNearBound` holds only get the verdict `NEAR_BOUND`. */
  step(stage: Stage, isNearBound?: Routine | Node): Code {
    if (!isNearBound) return this.attemptStep(stage);
    const nearBound = { condition: this.newLocal(), verdict: constant(NEAR_BOUND) };
    return [this.setMask(nearBound.condition, isNearBound), this.attemptStep(stage, nearBound)];
  }

  /**
   * Returns a body that attempts a step for the paths with the verdict `NEAR_BOUND`. The others keep their verdicts.
   */
  stepNearBound(stage: Stage): Code {
    const [isFarFromBound, earlierVerdict] = [this.newLocal(), this.newLocal()];
    return [
      set(earlierVerdict, load(this.record, HEADER.verdict)),
      store(this.record, HEADER.verdict, constant(ACCEPT)),
      set(isFarFromBound, f64x2.ne(earlierVerdict, constant(NEAR_BOUND))),
      this.attemptStep(stage, { condition: isFarFromBound, verdict: earlierVerdict }),
    ];
  }

  /** Returns statements that evaluate a condition into `target`. */
  private setMask(target: Local, condition: Routine | Node): Code {
    if ('op' in condition) {
      const { statements, mask } = this.emitter.emit([condition]);
      return [statements, set(target, mask(condition))];
    }
    const { statements, results } = emitWasmRoutine(condition, this.newLocal, this.inputs);
    return [statements, set(target, f64x2.ne(results[0], constant(0)))];
  }

  /** Attempts a step, and updates the slots of the paths that accept it. Paths that match `skipRule` do not move. */
  private attemptStep(stage: Stage, skipRule?: VerdictRule): Code {
    const { slots } = this.layout.record;
    const { statements, faults, error, mustHalve, storeOutputs } = this.emitStage(stage, this.program.initial.length);
    const rules: VerdictRule[] = skipRule ? [skipRule] : [];
    if (mustHalve) {
      const canHalve = f64x2.eq(loadInput(Input.deepest), constant(0));
      rules.push({ condition: v128.and(mustHalve, canHalve), verdict: constant(MUST_HALVE) });
    }
    for (const fault of faults) rules.push(fault);
    // The test is negated so that an error of NaN also rejects the step.
    if (error) {
      rules.push({ condition: v128.not(f64x2.le(error, loadInput(Input.tol))), verdict: constant(ERROR_TOO_LARGE) });
    }

    const oldSlots = { base: this.record, offset: slots };
    const updateSlots = (isRejected?: Local): Code => {
      if (!isRejected) return storeOutputs(slots);
      return storeOutputs(slots, (value, slot) => select(isRejected, loadElement(oldSlots, slot), value));
    };
    const storeError = error ? store(this.record, HEADER.error, error) : [];
    const attempt = [statements, storeError, this.applyRules(rules, updateSlots)];
    if (!skipRule) return attempt;
    return ifElse(i64x2.allTrue(skipRule.condition), this.storeVerdict(skipRule.verdict), attempt);
  }

  private emitStage(stage: Stage, outputCount: number): StageCode {
    if ('instructions' in stage) return this.emitRoutineStage(stage, outputCount);
    const { next, faults, error = ZERO, halve = ZERO } = stage;
    const { statements, number, mask } = this.emitter.emit([...next, error, halve, ...faults.map(({ when }) => when)]);
    const reasons = failureReasons(this.program);
    const ruleOf = (fault: Fault): VerdictRule => ({
      condition: mask(fault.when),
      verdict: constant(reasons.indexOf(fault.reason)),
    });
    return {
      statements,
      faults: faults.map(ruleOf),
      error: error === ZERO ? undefined : number(error),
      mustHalve: halve === ZERO ? undefined : mask(halve),
      storeOutputs: (field, transform = unchanged) =>
        next.map((graph, i) => store(this.record, field + FIELD_BYTES * i, transform(number(graph), i32.constant(i)))),
    };
  }

  private emitRoutineStage(routine: Routine, outputCount: number): StageCode {
    const { statements, results } = emitWasmRoutine(routine, this.newLocal, this.inputs);
    // Only the routine of a step has all three results.
    const [faultCode, error, halve]: readonly (Local | undefined)[] = results;
    const k = this.newLocal('i32');
    const output = loadElement(this.inputs.locate('outputs'), k);
    return {
      statements,
      faults: faultCode ? [{ condition: f64x2.ne(faultCode, constant(0)), verdict: faultCode }] : [],
      error,
      mustHalve: halve && f64x2.ne(halve, constant(0)),
      storeOutputs: (offset, transform = unchanged) =>
        countedLoop(k, outputCount, storeElement({ base: this.record, offset }, k, transform(output, k))),
    };
  }

  /**
   * Gives each path the verdict of the first rule that it matches, and then runs `finish` with the mask of the paths
   * that matched any. Usually neither path does. In that case no verdict is written, and `finish` gets no mask.
   */
  private applyRules(rules: readonly VerdictRule[], finish: (isRejected?: Local) => Code = () => []): Code {
    const [isRejected, verdicts] = [this.newLocal(), this.newLocal()];
    // Each `or` takes its first operand from the stack, where the code before it left the result so far.
    const anyCondition = [
      rules[0]?.condition ?? constant(0),
      rules.slice(1).map(({ condition }) => v128.or(condition)),
    ];
    const chooseVerdicts = [
      set(verdicts, constant(ACCEPT)),
      rules.map(({ condition, verdict }) => set(verdicts, select(condition, verdict, verdicts))).reverse(),
    ];
    return [
      set(isRejected, anyCondition),
      ifElse(v128.anyTrue(isRejected), [chooseVerdicts, this.storeVerdict(verdicts), finish(isRejected)], finish()),
    ];
  }

  private storeVerdict(verdict: Code): Code {
    return [
      store(this.record, HEADER.verdict, verdict),
      // `ACCEPT` is 0, so any bit that is set marks a rejection.
      set(this.anyRejected, i32.or(this.anyRejected, v128.anyTrue(load(this.record, HEADER.verdict)))),
    ];
  }
}
