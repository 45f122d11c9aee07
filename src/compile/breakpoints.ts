/**
 * Finds the breakpoints of a program: the times at which a switch such as `t > 1` changes its value, and the fixings,
 * which are the dates on which a functional samples the path or an event is due. The time grid contains them all, so no
 * step straddles a discontinuity in time.
 *
 * A switch whose argument is linear in time is solved exactly. Any other, such as sin(t) > 0, is found by sampling and
 * bisection.
 */
import { PARAMETER, TIME, time } from '../model/definition.js';
import { sub } from '../symbolic/build.js';
import { numbersOf } from '../symbolic/data.js';
import { derivative } from '../symbolic/derivative.js';
import { evaluator } from '../symbolic/evaluate.js';
import { subgraphsWithin, topologicalOrder, type Node } from '../symbolic/node.js';
import { isDiscontinuous } from '../system/structure.js';
import { InputError } from '../util/errors.js';
import type { Signal } from './program.js';

/**
 * The most breakpoints in a run. Each adds a segment to the grid, which the CPU stores and rebuilds for every
 * resolution.
 */
const MAX_BREAKPOINTS = 100_000;

/** The number of times at which a nonlinear switch is sampled over the whole run. That takes a few milliseconds. */
const SEARCH_SAMPLES = 16_384;

/** Every interval between known times gets this many additional samples, so that even a very short one is searched. */
const EXTRA_SAMPLES_PER_INTERVAL = 3;

/**
 * The search stays this fraction of an interval away from its ends, so that it does not find a known breakpoint again.
 */
const SEARCH_MARGIN = 1e-9;

type FunctionOfTime = (t: number) => number;

/** Turns an expression of parameters and time into a function of time, for the given values of the parameters. */
export function asFunctionOfTime(expression: Node, parameterValues: readonly number[]): (t: number) => number {
  const evaluate = evaluator([expression]);
  return (t) => evaluate(({ family, value }) => (family === TIME ? t : parameterValues[value]))[0];
}

function checkBreakpointCount(count: number): void {
  if (count > MAX_BREAKPOINTS) {
    throw new InputError(
      `The model switches at more than ${MAX_BREAKPOINTS} times, which is the limit. Shorten its time span.`,
    );
  }
}

/**
 * Returns the times at which a piecewise operation changes branch, or undefined unless its argument is linear in time.
 * Some of the times may lie outside the run, or may not be finite.
 */
function solveLinearSwitch(
  node: Node,
  parameterValues: readonly number[],
  start: number,
  end: number,
): number[] | undefined {
  // A table in time has the form floor(locate(knots, argument)). Its knots are the arguments at which it has entries.
  // An operation on two values switches where they are equal.
  const [first, second] = node.args;
  const isTable = node.op === 'floor' && first.op === 'locate';
  let argument = first;
  if (isTable) argument = first.args[1];
  else if (node.args.length === 2) argument = sub(first, second);

  const isArithmetic = (subgraph: Node): boolean =>
    !(subgraph.families & TIME) || /^(variable|add|sub|mul|div|quotient|neg)$/.test(subgraph.op);
  const rate = derivative(argument, time);
  if (rate.families & TIME || !topologicalOrder([argument]).every(isArithmetic)) return undefined;

  const offset = asFunctionOfTime(argument, parameterValues)(0);
  const slope = asFunctionOfTime(rate, parameterValues)(0);
  if (isTable) return Array.from(numbersOf(first.args[0]), (knot) => (knot - offset) / slope);
  if (node.op !== 'floor') return [-offset / slope];
  // A floor switches wherever its argument passes an integer.
  const [lowest, highest] = [offset + slope * start, offset + slope * end].sort((a, b) => a - b).map(Math.floor);
  checkBreakpointCount(highest - lowest);
  return Array.from({ length: highest - lowest }, (_, i) => (lowest + i + 1 - offset) / slope);
}

/** Compares two values so that NaN equals NaN, and -0 equals 0. Adding 0 turns -0 into 0. */
const isSameValue = (a: number, b: number): boolean => Object.is(a + 0, b + 0);

/** Finds by bisection a time in (from, to] at which `valueAt` has just stopped having its value at `from`. */
function bisectSwitch(valueAt: FunctionOfTime, from: number, to: number): number {
  const initialValue = valueAt(from);
  let low = from;
  let high = to;
  for (let middle = (low + high) / 2; middle > low && middle < high; middle = (low + high) / 2) {
    if (isSameValue(valueAt(middle), initialValue)) low = middle;
    else high = middle;
  }
  return high;
}

/** Finds the times at which a piecewise constant function changes, by sampling it between each pair of `knownTimes`. */
function searchForSwitches(valueAt: FunctionOfTime, knownTimes: readonly number[]): number[] {
  const switches: number[] = [];
  const span = knownTimes[knownTimes.length - 1] - knownTimes[0];
  knownTimes.slice(1).forEach((end, i) => {
    const start = knownTimes[i];
    const margin = SEARCH_MARGIN * (end - start);
    const samples = Math.ceil((SEARCH_SAMPLES * (end - start)) / span) + EXTRA_SAMPLES_PER_INTERVAL;
    let from = start + margin;
    for (let sample = 1; sample <= samples; sample++) {
      const to = start + ((end - start - margin) * sample) / samples;
      // There may be several switches between two samples.
      while (!isSameValue(valueAt(from), valueAt(to))) {
        from = bisectSwitch(valueAt, from, to);
        switches.push(from);
        checkBreakpointCount(switches.length);
      }
      from = to;
    }
  });
  return switches;
}

const sortedUnique = (times: readonly number[]): number[] => [...new Set(times)].sort((a, b) => a - b);

/**
 * Returns the times strictly between `start` and `end` at which any of the signals changes, in increasing order. A
 * signal is an input of a step that depends only on time: an expression, or a flag for a list of fixings.
 */
export function findBreakpoints(
  signals: readonly Signal[],
  parameterValues: readonly number[],
  start: number,
  end: number,
): number[] {
  const isInsideRun = (t: number): boolean => t > start && t < end;
  let breakpoints: number[] = [];
  const addBreakpoints = (times: readonly number[]): void => {
    breakpoints = sortedUnique([...breakpoints, ...times.filter(isInsideRun)]);
  };

  const expressions = signals.flatMap((signal) => ('expression' in signal ? signal.expression : []));
  const nodesOfTime = topologicalOrder(subgraphsWithin(expressions, PARAMETER | TIME)).filter(
    ({ families }) => families & TIME,
  );
  // A window such as abs(t - 1) < 1e-6 could fall between two samples, so the search also samples next to every kink.
  const kinks = nodesOfTime
    .filter(({ op }) => /^(abs|min|max)$/.test(op))
    .flatMap((node) => solveLinearSwitch(node, parameterValues, start, end) ?? [])
    .filter(isInsideRun);

  // Inner switches come first, so the search for an outer one already knows their times.
  for (const node of nodesOfTime) {
    if (!isDiscontinuous(node) || /^(and|or|not)$/.test(node.op)) continue;
    addBreakpoints(
      solveLinearSwitch(node, parameterValues, start, end) ??
        searchForSwitches(
          asFunctionOfTime(node, parameterValues),
          sortedUnique([start, ...breakpoints, ...kinks, end]),
        ),
    );
    checkBreakpointCount(breakpoints.length);
  }
  for (const signal of signals) {
    if ('fixings' in signal) addBreakpoints(signal.fixings);
  }
  return breakpoints;
}
