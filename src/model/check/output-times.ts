/**
 * Computes and checks the output times of a run, from the model's `time` section and the overrides `--end` and
 * `--every`.
 */
import type { Node } from '../../symbolic/node.js';
import { InputError } from '../../util/errors.js';
import { formatCount } from '../../util/text.js';
import type { Definition, Overrides } from '../definition.js';
import { LIMITS } from '../limits.js';
import { evenTimes, minimumSpacing, roundToShortDecimal, timeTolerance } from './even-times.js';
import { createFail, type Fail, type ValueOf } from './numeric-context.js';

/** The times of one run. */
export interface OutputTimes {
  readonly start: number;
  /** The end of the run, which `--end` may have changed. */
  readonly end: number;
  /** The end that the model itself gives. */
  readonly modelEnd: number;
  /** The run's outputs, in increasing order from the start. */
  readonly outputs: number[];
  /** Returns the outputs that the model itself would give if it ended at `end`. They ignore `--every`. */
  modelOutputs(): number[];
}

/** The model's `time` section as checked numbers. */
interface ModelTimes {
  readonly start: number;
  readonly end: number;
  readonly every?: number;
  /** The times in the list `at` that come after the start. */
  readonly at: readonly number[];
}

/** Reports a mistake in an override, which has no place in the model's text. */
const failInOption: Fail = (reason) => {
  throw new InputError(reason);
};

/**
 * Returns `start`, `start + every`, `start + 2*every` and so on, and finally `end`, so the last interval may be
 * shorter.
 */
function regularOutputs(start: number, end: number, every: number, fail: Fail): number[] {
  // A multiple that is within the tolerance of the end is the end, and is not counted here.
  const interiorCount = Math.ceil((end - start - timeTolerance(start, end)) / every) - 1;
  if (interiorCount >= LIMITS.outputs) {
    const requested = formatCount(Math.round((end - start) / every));
    fail(
      `An output every ${every} from ${start} to ${end} makes ${requested} outputs, and the limit is ${formatCount(LIMITS.outputs)}. Make "every" larger.`,
    );
  }
  if (every < end - start && every < minimumSpacing(start, end)) {
    fail(`Outputs every ${every} cannot be told apart at times near ${end}. Make "every" larger, or start nearer 0.`);
  }
  return [start, ...evenTimes(start, every, Math.max(0, interiorCount)), end];
}

function evaluateModelTimes(definition: Definition, valueOf: ValueOf): ModelTimes {
  const { time } = definition;
  const fail = (key: string, reason: string): never => createFail(definition, time.places[key])(reason);
  const evaluate = (graph: Node, key: string): number => {
    const value = roundToShortDecimal(valueOf(graph));
    return Number.isFinite(value) ? value : fail(key, `This time is ${value}, but it must be a finite number.`);
  };
  const start = evaluate(time.start, 'start');
  const at = (time.at ?? []).map((graph, i) => evaluate(graph, `at ${i}`));
  for (const [i, value] of at.entries()) {
    if (value < start)
      fail(`at ${i}`, `The output at ${value} lies before the start, ${start}. Remove it, or set "start".`);
    if (value <= at[i - 1]) fail(`at ${i}`, `The times in "at" must increase, but ${value} follows ${at[i - 1]}.`);
  }
  const end = time.end ? evaluate(time.end, 'end') : at[at.length - 1];
  if (!(end > start && Number.isFinite(end - start))) {
    fail(
      time.end ? 'end' : 'at 0',
      `The end, ${end}, must come after the start, ${start}. A model runs forward in time.`,
    );
  }
  const every = time.every && evaluate(time.every, 'every');
  if (every !== undefined && every <= 0) fail('every', `"every" must be greater than 0, but it is ${every}.`);
  return { start, end, every, at: at.filter((value) => value > start) };
}

function checkOverrides({ end, every }: Overrides, start: number): void {
  if (end !== undefined && !(Number.isFinite(end) && end > start)) {
    failInOption(`--end must be a finite number after the model's start, ${start}, but it is ${String(end)}.`);
  }
  if (every !== undefined && !(Number.isFinite(every) && every > 0)) {
    failInOption(`--every must be a finite number greater than 0, but it is ${String(every)}.`);
  }
}

/** Returns the times of a run. The outputs come from `overrides.at`, or else `overrides.every`, or else the model. */
export function computeOutputTimes(definition: Definition, overrides: Overrides, valueOf: ValueOf): OutputTimes {
  const model = evaluateModelTimes(definition, valueOf);
  const { start } = model;
  checkOverrides(overrides, start);
  const end = overrides.end ?? model.end;

  function modelOutputs(): number[] {
    if (model.every) {
      const fail = end === model.end ? createFail(definition, definition.time.places.every) : failInOption;
      return regularOutputs(start, end, model.every, fail);
    }
    const isBeforeEnd = (time: number): boolean => time < end && roundToShortDecimal(time) !== roundToShortDecimal(end);
    return [start, ...model.at.filter(isBeforeEnd), end];
  }

  let outputs: number[];
  if (overrides.at?.length) outputs = [start, ...overrides.at];
  else if (overrides.every) outputs = regularOutputs(start, end, overrides.every, failInOption);
  else outputs = modelOutputs();
  return { start, end, modelEnd: model.end, outputs, modelOutputs };
}
