/** The output times of a model, and the fixing times of its functionals. */
import type { Node } from '../../symbolic/node.js';
import { InputError, type Place } from '../../util/errors.js';
import { lastIndexWhere } from '../../util/numbers.js';
import type { Dates, Definition, Functional, Instance, Overrides } from '../definition.js';
import { modelError } from '../diagnostic.js';
import { formatCount, LIMITS } from '../limits.js';
import { evenTimes, timeTolerance, roundToShortDecimal } from './even-times.js';

type Fail = (reason: string) => never;

const refuseOption: Fail = (reason) => {
  throw new InputError(reason);
};

const failAt =
  (definition: Definition, place: Place): Fail =>
  (reason) => {
    throw modelError(definition, place, reason);
  };

/** The start, the multiples of `every` after it, and the end. */
function outputsEvery(start: number, end: number, every: number, fail: Fail): number[] {
  const between = Math.ceil((end - start - timeTolerance(start, end)) / every) - 1;
  if (between >= LIMITS.outputs) {
    const asked = formatCount(Math.round((end - start) / every));
    fail(
      `An output every ${every} from ${start} to ${end} makes ${asked} outputs, and the limit is ${formatCount(LIMITS.outputs)}. Make "every" larger.`,
    );
  }
  if (every < end - start && every < 4 * timeTolerance(start, end)) {
    fail(`Outputs every ${every} cannot be told apart at times near ${end}. Make "every" larger, or start nearer 0.`);
  }
  return [start, ...evenTimes(start, every, Math.max(0, between)), end];
}

/** The output that `time` equals up to rounding, or else `time`. */
function snap(time: number, outputs: readonly number[]): number {
  const i = lastIndexWhere(outputs.length, (at) => outputs[at] <= time);
  const [below, above] = [outputs[i], outputs[i + 1] ?? Infinity];
  const nearest = time - below <= above - time ? below : above;
  return Math.abs(nearest - time) <= timeTolerance(outputs[0], outputs[outputs.length - 1]) ? nearest : time;
}

/** The file's `time` in numbers, all checked. */
interface FileTimes {
  readonly start: number;
  readonly end: number;
  readonly every?: number;
  /** After the start. */
  readonly at: readonly number[];
}

function fileTimes(definition: Definition, valueOf: (node: Node) => number): FileTimes {
  const { time } = definition;
  const fail = (part: string, reason: string): never => failAt(definition, time.places[part])(reason);
  const read = (node: Node, part: string): number => {
    const value = roundToShortDecimal(valueOf(node));
    return Number.isFinite(value) ? value : fail(part, `This time is ${value}, but it must be a finite number.`);
  };
  const start = read(time.start, 'start');
  const at = (time.at ?? []).map((node, i) => read(node, `at ${i}`));
  at.forEach((value, i) => {
    if (value < start)
      fail(`at ${i}`, `The output at ${value} lies before the start, ${start}. Remove it, or set "start".`);
    if (value <= at[i - 1]) fail(`at ${i}`, `The times in "at" must increase, but ${value} follows ${at[i - 1]}.`);
  });
  const end = time.end ? read(time.end, 'end') : at[at.length - 1];
  if (!(end > start && Number.isFinite(end - start))) {
    fail(time.end ? 'end' : 'at 0', `The end, ${end}, must come after the start, ${start}. Time runs forward.`);
  }
  const every = time.every && read(time.every, 'every');
  if (every !== undefined && every <= 0) fail('every', `"every" must be greater than 0, but it is ${every}.`);
  return { start, end, every, at: at.filter((value) => value > start) };
}

function checkOverrides({ end, every }: Overrides, start: number): void {
  if (end !== undefined && !(Number.isFinite(end) && end > start)) {
    refuseOption(`--end must be a finite number after the model's start, ${start}, but it is ${String(end)}.`);
  }
  if (every !== undefined && !(Number.isFinite(every) && every > 0)) {
    refuseOption(`--every must be a finite number greater than 0, but it is ${String(every)}.`);
  }
}

function exerciseDates(dates: number[], fail: Fail): number[] {
  if (dates.length <= LIMITS.exerciseDates) return dates;
  return fail(
    `This exercise() has ${formatCount(dates.length)} dates, and the limit is ${formatCount(LIMITS.exerciseDates)}. Use a longer interval.`,
  );
}

export function computeSchedule(
  definition: Definition,
  overrides: Overrides,
  valueOf: (node: Node) => number,
): Pick<Instance, 'times' | 'fixings' | 'eventTimes'> {
  const file = fileTimes(definition, valueOf);
  const { start } = file;
  checkOverrides(overrides, start);
  const end = overrides.end ?? file.end;

  /** What the file would give if `end` stood in it. */
  const ownOutputs = (): number[] => {
    const fail = end === file.end ? failAt(definition, definition.time.places.every) : refuseOption;
    if (file.every) return outputsEvery(start, end, file.every, fail);
    return [
      start,
      ...file.at.filter((time) => time < end && roundToShortDecimal(time) !== roundToShortDecimal(end)),
      end,
    ];
  };
  const { at, every } = overrides;
  const times = at?.length ? [start, ...at] : every ? outputsEvery(start, end, every, refuseOption) : ownOutputs();

  const schedules = new Map<string, number[]>();
  let fixingsLeft: number = LIMITS.fixings;
  const spend = (dates: number, what: string, fail: Fail): void => {
    if ((fixingsLeft -= dates) >= 0) return;
    fail(
      `This ${what} has ${formatCount(dates)} fixings, and a model may have ${formatCount(LIMITS.fixings)} in all. Use a longer interval, or integral().`,
    );
  };
  const everyInterval = (interval: number, what: string, fail: Fail): number[] => {
    if (!(interval > 0 && Number.isFinite(interval)))
      fail(`The interval of this ${what} must be a finite number greater than 0, but it is ${interval}.`);
    const steps = Math.floor((end - start + timeTolerance(start, end)) / interval);
    spend(steps, what, fail);
    if (steps > 1 && interval < 4 * timeTolerance(start, end))
      fail(`Fixings every ${interval} cannot be told apart at times near ${end}. Use a longer interval.`);
    return evenTimes(start, interval, steps);
  };
  const inList = (list: readonly number[], what: string, fail: Fail): number[] => {
    list.forEach((date, i) => {
      if (!(date >= start - timeTolerance(start, end) && Number.isFinite(date)))
        fail(`This ${what} has the date ${date}, but its dates must be finite, and not before the start, ${start}.`);
      if (date <= list[i - 1]) fail(`The dates of this ${what} must increase, but ${date} follows ${list[i - 1]}.`);
    });
    spend(list.length, what, fail);
    return list.filter((date) => date <= end + timeTolerance(start, end));
  };
  /** Those up to the end. `what` completes "this …". */
  const timesOf = (dates: Dates | undefined, what: string, fail: Fail): number[] => {
    const numberOf = (node: Node): number => roundToShortDecimal(valueOf(node));
    const given = dates && ('interval' in dates ? numberOf(dates.interval) : dates.list.map(numberOf));
    const key = Array.isArray(given) ? `[${given.join()}]` : String(given);
    const known = schedules.get(key);
    if (known) return known;
    const exact =
      given === undefined
        ? inList(ownOutputs().slice(1), what, fail)
        : Array.isArray(given)
          ? inList(given, what, fail)
          : everyInterval(given, what, fail);
    const fixings = [...new Set(exact.map((time) => Math.min(snap(time, times), end)))];
    schedules.set(key, fixings);
    return fixings;
  };

  const fixingsOf = ({ kind, fixingTime: when, dates, place }: Functional): number[] => {
    const fail = failAt(definition, place);
    const value = when && roundToShortDecimal(valueOf(when));
    if (kind === 'exercise') return exerciseDates(timesOf(dates, 'exercise()', fail), fail);
    if (dates || kind === 'average') return timesOf(dates, kind === 'average' ? kind : `${kind}()`, fail);
    if (value === undefined) return [];
    const last = Math.max(end, file.end);
    const time = snap(value, last > end ? [...times, last] : times);
    if (!(time >= start && time <= last))
      fail(`The time of at() is ${value}, but it must lie between the start, ${start}, and the end, ${last}.`);
    return time <= end ? [time] : [];
  };
  const eventTimes = definition.events.map(({ dates, place }) =>
    dates ? timesOf(dates, 'event', failAt(definition, place)) : [],
  );
  return { times, fixings: definition.functionals.map(fixingsOf), eventTimes };
}
