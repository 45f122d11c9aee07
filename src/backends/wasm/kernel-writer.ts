/** The body of a kernel: what it computes for one record, and what it then does with the two paths there. */
import { failureReasons, type Fault, type Program, type Transition } from '../../compile/program.js';
import * as v from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { ZERO } from '../../symbolic/build.js';
import { numbersOf, type DataLayout } from '../../symbolic/data.js';
import type { Bank, Routine } from '../../symbolic/loops/roll.js';
import type { Node } from '../../symbolic/node.js';
import { ACCEPT, MUST_HALVE, Input, ERROR_TOO_LARGE } from '../reference/stages.js';
import { call, f64x2, i32, i32x4, i64x2, set, v128, when, type Code, type Declare, type Local } from './assembler.js';
import { GraphEmitter, type Inputs } from './graph-emitter.js';
import { fetchFrom, putInto, repeat, routineCode, type Row, type Surroundings } from './routine-emitter.js';
import { ROUNDER } from './math-functions.js';
import { FIELD_BYTES, INPUTS_ADDRESS, HEADER } from './memory-layout.js';
import { VARIATES } from './random-functions.js';
import type { RecordLayout } from './record-layout.js';
import { STEADY } from './supported-programs.js';

const { of } = f64x2;
const { load, store, select } = v128;

/** The verdict on a path that takes the step for beside a bound. */
const NEAR_BOUND = -4;

/** Where a program's numbers are. Places count numbers from `FREE` on, and start as the reference's inputs do. */
export interface Layout {
  readonly fields: RecordLayout;
  /** Of the values that stay fixed through a run. */
  readonly places: ReadonlyMap<Node, number>;
  /** For each channel, its shift and the inverse of its unit. */
  readonly standardsAt: number;
  /** For a large program: where its numbers, its indices, its outputs and its loops' own memory are. */
  readonly rows: ReadonlyMap<Bank | 'indices', Row>;
  readonly data: DataLayout;
  readonly dataAt: number;
}

/** What a kernel computes: graphs, or for a large program the routine that they were rolled into. */
type Stage = Routine | (Pick<Transition, 'next' | 'faults'> & Partial<Transition>);

interface Test {
  readonly holds: Code;
  readonly verdict: Code;
}

/** Turns an output, and its place among them, into what is stored. */
type Finish = (value: Code, place: Code) => Code;

interface Outcome {
  readonly statements: Code;
  readonly faults: readonly Test[];
  readonly error?: Code;
  readonly halve?: Code;
  /** Stores the outputs from `field` on. */
  write(field: number, finish?: Finish): Code;
}

const input = (index: number): Code => f64x2.at(INPUTS_ADDRESS + 8 * index);
const asItIs: Finish = (value) => value;

export class Writer {
  /** What the kernel returns. */
  readonly anyTrouble: Local;
  private readonly emitter: GraphEmitter;
  private readonly surroundings: Surroundings;

  /** `at` is the address of the record. */
  constructor(
    private readonly program: Program,
    private readonly layout: Layout,
    private readonly local: Declare,
    private readonly at: Local,
  ) {
    const { fields, places, data, dataAt, rows } = layout;
    const runs = { [v.SLOT]: fields.slots, [v.INCREMENT]: fields.increments, [v.AREA]: fields.areas };
    const inputs: Record<number, number> = {
      [v.SIGNAL]: Input.signals,
      [TIME]: Input.time,
      [v.STEP_LENGTH]: Input.length,
      [v.CLOSES_ROOT]: Input.closes,
      [v.HALVINGS]: Input.halvings,
    };
    this.anyTrouble = local('i32');
    const given: Inputs = {
      steady: STEADY,
      known(node) {
        const { family, value } = node;
        if (family in runs) return load(at, runs[family] + FIELD_BYTES * value);
        const place = places.get(node) ?? (family in inputs ? inputs[family] + value : undefined);
        return place === undefined ? undefined : input(place);
      },
      read(block, position, result) {
        // The address must be in the block, even for a position that is not.
        const within = f64x2.pmin(f64x2.pmax(of(0), position), of(numbersOf(block).length - 1));
        const offsets = [0, 2].map((lane) => i32.shl(i32x4.lane(result, lane), i32.of(3)));
        const first = INPUTS_ADDRESS + 8 * (dataAt + data.offsetOf(block));
        return [set(result, f64x2.add(within, of(ROUNDER))), set(result, f64x2.gather(first, offsets))];
      },
      external({ family, value }, args, result) {
        const [position, needed] = args.slice(-2);
        const stream = args.length > 2 ? args[0] : of(value);
        const variate = family === v.UNIFORM ? VARIATES.uniform : VARIATES.normal;
        const drawn = call(variate, at, stream, position);
        const mask = f64x2.ne(needed, of(0));
        return when(v128.anyTrue(mask), set(result, select(mask, drawn, of(0.5))), set(result, of(0.5)));
      },
    };
    this.emitter = new GraphEmitter(local, given);
    const rowOf = (bank: Bank | 'indices'): Row =>
      rows.get(bank) ??
      (bank in runs ? { base: at, offset: runs[+bank] } : { offset: INPUTS_ADDRESS + 8 * inputs[+bank] });
    this.surroundings = { ...given, rowOf };
  }

  /** What must run before the loop over the records. */
  get prologue(): Code {
    return this.emitter.prologue;
  }

  start(stage: Stage): Code {
    const { statements, faults, write } = this.compute(stage, this.program.initial.length);
    return [statements, write(this.layout.fields.slots), this.judge(faults)];
  }

  observe(stage: Stage): Code {
    const { fields, standardsAt } = this.layout;
    const { statements, faults, write } = this.compute(stage, this.program.observation.channels.length);
    const standardise: Finish = (value, channel) => {
      const [shift, perUnit] = [0, 1].map((i) =>
        fetchFrom({ offset: INPUTS_ADDRESS + 8 * (standardsAt + i) }, i32.add(channel, channel)),
      );
      return f64x2.mul(f64x2.sub(value, shift), perUnit);
    };
    return [statements, write(fields.scratch, standardise), this.judge(faults)];
  }

  /** Leaves to `detour` the paths for which `isNear` holds. */
  step(stage: Stage, isNear?: Routine | Node): Code {
    if (!isNear) return this.attempt(stage);
    const mask = this.local();
    if ('op' in isNear) {
      const { statements, test } = this.emitter.values([isNear]);
      return [statements, set(mask, test(isNear)), this.attempt(stage, { holds: mask, verdict: of(NEAR_BOUND) })];
    }
    const { statements, results } = routineCode(isNear, this.local, this.surroundings);
    const near = set(mask, f64x2.ne(results[0], of(0)));
    return [statements, near, this.attempt(stage, { holds: mask, verdict: of(NEAR_BOUND) })];
  }

  detour(stage: Stage): Code {
    const [holds, verdict] = [this.local(), this.local()];
    return [
      [set(verdict, load(this.at, HEADER.verdict)), store(this.at, HEADER.verdict, of(ACCEPT))],
      [set(holds, f64x2.ne(verdict, of(NEAR_BOUND))), this.attempt(stage, { holds, verdict })],
    ];
  }

  /** Tries a step. The paths that are `leftOut` stay as they are. */
  private attempt(stage: Stage, leftOut?: Test): Code {
    const { slots } = this.layout.fields;
    const { statements, faults, error, halve, write } = this.compute(stage, this.program.initial.length);
    const mayHalve = f64x2.eq(input(Input.deepest), of(0));
    const tests: Test[] = [
      ...(leftOut ? [leftOut] : []),
      ...(halve ? [{ holds: v128.and(halve, mayHalve), verdict: of(MUST_HALVE) }] : []),
      ...faults,
      ...(error ? [{ holds: v128.not(f64x2.le(error, input(Input.tol))), verdict: of(ERROR_TOO_LARGE) }] : []),
    ];
    const before = (slot: Code): Code => fetchFrom({ base: this.at, offset: slots }, slot);
    const move = (stays?: Local): Code => write(slots, stays && ((value, slot) => select(stays, before(slot), value)));
    const trying = [statements, error ? store(this.at, HEADER.error, error) : [], this.judge(tests, move)];
    return leftOut ? when(i64x2.allTrue(leftOut.holds), this.record(leftOut.verdict), trying) : trying;
  }

  private compute(stage: Stage, outputs: number): Outcome {
    if ('instructions' in stage) return this.computeLoops(stage, outputs);
    const { next, faults, error = ZERO, halve = ZERO } = stage;
    const values = this.emitter.values([...next, error, halve, ...faults.map((fault) => fault.when)]);
    const reasons = failureReasons(this.program);
    const testOf = (fault: Fault): Test => ({
      holds: values.test(fault.when),
      verdict: of(reasons.indexOf(fault.reason)),
    });
    return {
      statements: values.statements,
      faults: faults.map(testOf),
      error: error === ZERO ? undefined : values.number(error),
      halve: halve === ZERO ? undefined : values.test(halve),
      write: (field, finish = asItIs) =>
        next.map((graph, i) => store(this.at, field + FIELD_BYTES * i, finish(values.number(graph), i32.of(i)))),
    };
  }

  private computeLoops(routine: Routine, outputs: number): Outcome {
    const { statements, results } = routineCode(routine, this.local, this.surroundings);
    const [fault, error, halve]: readonly (Local | undefined)[] = results;
    const k = this.local('i32');
    const output = fetchFrom(this.surroundings.rowOf('outputs'), k);
    return {
      ...{ statements, error, halve: halve && f64x2.ne(halve, of(0)) },
      faults: fault ? [{ holds: f64x2.ne(fault, of(0)), verdict: fault }] : [],
      write: (offset, finish = asItIs) => repeat(k, outputs, putInto({ base: this.at, offset }, k, finish(output, k))),
    };
  }

  /** The first test that holds gives the verdict. Mostly none does, and then the verdicts are not even written. */
  private judge(tests: readonly Test[], then: (troubled?: Local) => Code = () => []): Code {
    const [troubled, own] = [this.local(), this.local()];
    const verdicts = tests.map(({ holds, verdict }) => set(own, select(holds, verdict, own))).reverse();
    return [
      set(troubled, [tests[0]?.holds ?? of(0), tests.slice(1).map(({ holds }) => v128.or(holds))]),
      when(v128.anyTrue(troubled), [set(own, of(ACCEPT)), verdicts, this.record(own), then(troubled)], then()),
    ];
  }

  private record(verdict: Code): Code {
    return [
      store(this.at, HEADER.verdict, verdict),
      set(this.anyTrouble, i32.or(this.anyTrouble, v128.anyTrue(load(this.at, HEADER.verdict)))),
    ];
  }
}
