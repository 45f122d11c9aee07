/**
 * Computes all the times that a run must stop at: its outputs, the dates of its events, and the *fixings* of its path
 * functionals, which are the times at which a functional such as `average(S, 1/12)` samples its argument.
 */
import type { Node } from '../../symbolic/node.js';
import { lastIndexWhere } from '../../util/numbers.js';
import { formatCount } from '../../util/text.js';
import {
  functionalKind,
  type Dates,
  type Definition,
  type Functional,
  type Instance,
  type Overrides,
} from '../definition.js';
import { LIMITS } from '../limits.js';
import { evenTimes, minimumSpacing, roundToShortDecimal, timeTolerance } from './even-times.js';
import { createFail, type Fail, type ValueOf } from './numeric-context.js';
import { computeOutputTimes, type OutputTimes } from './output-times.js';

/** Returns the output that equals `time` up to rounding, or `time` itself if there is none. */
function snapToOutput(time: number, outputs: readonly number[]): number {
  const i = lastIndexWhere(outputs.length, (k) => outputs[k] <= time);
  const below = outputs[i];
  const above = outputs[i + 1] ?? Infinity;
  const nearest = time - below <= above - time ? below : above;
  return Math.abs(nearest - time) <= timeTolerance(outputs[0], outputs[outputs.length - 1]) ? nearest : time;
}

/**
 * Turns dates, which are a list or an interval written in terms of parameters, into the numeric times of one run. In
 * its methods, `owner` completes "this …" in a message, as in "this event".
 */
class DateResolver {
  /** The times of each distinct set of dates so far. Equal dates share one array, and count once towards the limit. */
  private readonly schedules = new Map<string, number[]>();
  private fixingCount = 0;

  constructor(
    private readonly run: OutputTimes,
    private readonly valueOf: ValueOf,
  ) {}

  /**
   * Returns the times of some dates, up to the end. Without `dates`, they are the model's own outputs after the start.
   */
  timesOf(dates: Dates | undefined, owner: string, fail: Fail): number[] {
    const { run } = this;
    const evaluate = (graph: Node): number => this.evaluate(graph);
    const values = dates && ('interval' in dates ? evaluate(dates.interval) : dates.list.map(evaluate));
    const key = Array.isArray(values) ? `[${values.join()}]` : String(values);
    const cached = this.schedules.get(key);
    if (cached) return cached;
    const times =
      typeof values === 'number'
        ? this.timesAtInterval(values, owner, fail)
        : this.timesInList(values ?? run.modelOutputs().slice(1), owner, fail);
    const snapped = [...new Set(times.map((time) => Math.min(snapToOutput(time, run.outputs), run.end)))];
    this.schedules.set(key, snapped);
    return snapped;
  }

  /** Returns the fixings of a functional, which are none for a kind such as `highest` that watches the whole path. */
  fixingsOf(call: Functional, fail: Fail): number[] {
    const { kind, dates, fixingTime } = call;
    if (fixingTime) return this.singleFixing(this.evaluate(fixingTime), `${kind}()`, fail);
    if (!dates && !functionalKind(call).defaultsToOutputs) return [];
    const fixings = this.timesOf(dates, `${kind}()`, fail);
    if (kind === 'exercise' && fixings.length > LIMITS.exerciseDates) {
      fail(
        `This exercise() has ${formatCount(fixings.length)} dates, and the limit is ${formatCount(LIMITS.exerciseDates)}. Use a longer interval.`,
      );
    }
    return fixings;
  }

  private evaluate(graph: Node): number {
    return roundToShortDecimal(this.valueOf(graph));
  }

  /** Returns the one fixing of a call such as `at(S, 0.5)`, or none if `--end` stops the run before it. */
  private singleFixing(requested: number, owner: string, fail: Fail): number[] {
    const { start, end, modelEnd, outputs } = this.run;
    const latest = Math.max(end, modelEnd);
    const time = snapToOutput(requested, latest > end ? [...outputs, latest] : outputs);
    if (!(time >= start && time <= latest))
      fail(
        `The time of ${owner} is ${requested}, but it must lie between the start, ${start}, and the end, ${latest}.`,
      );
    return time <= end ? [time] : [];
  }

  /** Returns `start + interval`, `start + 2*interval` and so on, up to the end. */
  private timesAtInterval(interval: number, owner: string, fail: Fail): number[] {
    const { start, end } = this.run;
    if (!(interval > 0 && Number.isFinite(interval)))
      fail(`The interval of this ${owner} must be a finite number greater than 0, but it is ${interval}.`);
    const count = Math.floor((end - start + timeTolerance(start, end)) / interval);
    this.countFixings(count, owner, fail);
    if (count > 1 && interval < minimumSpacing(start, end))
      fail(`Fixings every ${interval} cannot be told apart at times near ${end}. Use a longer interval.`);
    return evenTimes(start, interval, count);
  }

  /** Checks a list of dates, and returns those up to the end. */
  private timesInList(dates: readonly number[], owner: string, fail: Fail): number[] {
    const { start, end } = this.run;
    const tolerance = timeTolerance(start, end);
    for (const [i, date] of dates.entries()) {
      if (!(date >= start - tolerance && Number.isFinite(date)))
        fail(`This ${owner} has the date ${date}, but its dates must be finite, and not before the start, ${start}.`);
      if (date <= dates[i - 1]) fail(`The dates of this ${owner} must increase, but ${date} follows ${dates[i - 1]}.`);
    }
    this.countFixings(dates.length, owner, fail);
    return dates.filter((date) => date <= end + tolerance);
  }

  private countFixings(count: number, owner: string, fail: Fail): void {
    this.fixingCount += count;
    if (this.fixingCount <= LIMITS.fixings) return;
    fail(
      `This ${owner} has ${formatCount(count)} fixings, and a model may have ${formatCount(LIMITS.fixings)} in all. Use a longer interval, or integral().`,
    );
  }
}

/**
 * Returns the output times, the fixings of each functional and the dates of each event, and throws if any is invalid.
 */
export function computeSchedule(
  definition: Definition,
  overrides: Overrides,
  valueOf: ValueOf,
): Pick<Instance, 'times' | 'fixings' | 'eventTimes'> {
  const run = computeOutputTimes(definition, overrides, valueOf);
  const resolver = new DateResolver(run, valueOf);
  const eventTimes = definition.events.map(({ dates, place }) =>
    dates ? resolver.timesOf(dates, 'event', createFail(definition, place)) : [],
  );
  const fixings = definition.functionals.map((call) => resolver.fixingsOf(call, createFail(definition, call.place)));
  return { times: run.outputs, fixings, eventTimes };
}
