/**
 * Builds the time grid of a run. The knots are the times that the grid must contain: the outputs, and the breakpoints
 * at which the model changes. The time between two knots is divided into equal root intervals, which are numbered from
 * 0 over the whole run. A path's position in time is the number of a root interval and of a node in its Brownian tree
 * (the binary tree of its successive halves), so rounding errors in time never accumulate.
 */
import { time } from '../model/definition.js';
import { withRoundingTolerance } from '../symbolic/rounding-tolerance.js';
import { InputError } from '../util/errors.js';
import { asFunctionOfTime } from './breakpoints.js';
import type { Signal } from './program.js';

/** The most root intervals in a grid. A GPU kernel stores the number of a path's root interval in 30 bits. */
const MAX_ROOTS = 1e9;

/**
 * A root interval may exceed the step by this fraction, so that a step written with ten digits still divides its
 * segment.
 */
const STEP_TOLERANCE = 1e-9;

/**
 * Times this close, relative to the largest time, count as equal. It is about 45 units in the last place, enough for a
 * short formula.
 */
const TIME_TOLERANCE = 1e-14;

/** The time between two consecutive knots, divided into equal root intervals. */
export interface Segment {
  /** The time at which the segment starts. */
  readonly start: number;
  readonly rootLength: number;
  /** The segment has the root intervals from `firstRoot` up to but excluding `endRoot`. */
  readonly firstRoot: number;
  readonly endRoot: number;
  /** The index of the output at the end of the segment, or -1 if the segment ends at a breakpoint only. */
  readonly output: number;
  /**
   * The value of each of the program's signals in the last root interval. A signal is an input of a step that depends
   * only on its place in the grid.
   */
  readonly signals: readonly number[];
  /** The same in the other root intervals, where a flag for a knot or a fixing (a date in the model) is 0. */
  readonly innerSignals: readonly number[];
}

/** Returns the values of the signals in one root interval of a segment. */
export const signalsIn = (segment: Segment, root: number): readonly number[] =>
  root + 1 === segment.endRoot ? segment.signals : segment.innerSignals;

/** The time grid of a run. */
export interface Grid {
  readonly segments: readonly Segment[];
  /** The total number of root intervals. */
  readonly roots: number;
  /** The number of root intervals before each output. */
  readonly outputRoots: readonly number[];
}

const absoluteTolerance = (times: readonly number[]): number =>
  TIME_TOLERANCE * Math.max(Math.abs(times[0]), Math.abs(times[times.length - 1]));

/**
 * Merges the output times and the breakpoints, which must both be increasing, into the list of knots from the start to
 * the end. A breakpoint that differs from another knot only by rounding is dropped.
 */
export function mergeKnots(times: readonly number[], breakpoints: readonly number[]): number[] {
  const tolerance = absoluteTolerance(times);
  const knots = [times[0]];
  let next = 0;
  for (const output of times.slice(1)) {
    for (; next < breakpoints.length && breakpoints[next] < output - tolerance; next++) {
      if (breakpoints[next] > knots[knots.length - 1] + tolerance) knots.push(breakpoints[next]);
    }
    knots.push(output);
  }
  return knots;
}

/** Returns a function that gives a signal's value in a segment. It must be called once for each segment, in order. */
function signalReader(
  signal: Signal,
  times: readonly number[],
  parameterValues: readonly number[],
): (start: number, end: number) => number {
  if ('everyKnot' in signal) return () => 1;
  if ('expression' in signal) {
    const { expression, atKnot } = signal;
    const valueAt = asFunctionOfTime(atKnot ? withRoundingTolerance(expression, time) : expression, parameterValues);
    return (start, end) => valueAt(atKnot ? end : (start + end) / 2);
  }
  const { fixings } = signal;
  let next = fixings.filter((fixing) => fixing <= times[0]).length;
  return (_, end) => {
    // `mergeKnots` may have replaced the fixing with a knot that is earlier by a rounding error.
    const endsAtFixing = fixings[next] <= end + absoluteTolerance(times);
    if (endsAtFixing) next++;
    return endsAtFixing ? 1 : 0;
  };
}

/**
 * Builds the grid for the output `times` and the `knots` from `mergeKnots`, with root intervals no longer than `step`.
 * Throws an `InputError` if that takes too many of them.
 */
export function buildGrid(
  times: readonly number[],
  knots: readonly number[],
  step: number,
  signals: readonly Signal[],
  parameterValues: readonly number[],
): Grid {
  const readers = signals.map((signal) => signalReader(signal, times, parameterValues));
  const outputRoots = [0];
  let roots = 0;
  const segments = knots.slice(1).map((end, i): Segment => {
    const start = knots[i];
    const rootCount = Math.max(1, Math.ceil((end - start) / step / (1 + STEP_TOLERANCE)));
    const firstRoot = roots;
    roots += rootCount;
    const nextOutput = outputRoots.length;
    const endsAtOutput = end === times[nextOutput];
    if (endsAtOutput) outputRoots.push(roots);
    const values = readers.map((read) => read(start, end));
    return {
      start,
      rootLength: (end - start) / rootCount,
      firstRoot,
      endRoot: roots,
      output: endsAtOutput ? nextOutput : -1,
      signals: values,
      innerSignals: values.map((value, s) => ('expression' in signals[s] ? value : 0)),
    };
  });
  if (roots > MAX_ROOTS) {
    throw new InputError(
      `--step ${step} needs ${roots.toPrecision(2)} steps per path, but the limit is 1e9. Use a longer step.`,
    );
  }
  return { segments, roots, outputRoots };
}

/**
 * Returns the index of the segment that contains a root interval. The end of the grid counts as part of the last
 * segment.
 */
export function segmentOf({ segments }: Grid, root: number): number {
  let low = 0;
  let high = segments.length - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (root < segments[middle].endRoot) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Returns the time at which a node of a root interval's Brownian tree starts. Node 1 is the whole root interval. */
export function nodeStartTime(grid: Grid, root: number, node = 1): number {
  const { start, rootLength, firstRoot } = grid.segments[segmentOf(grid, root)];
  // The nodes at depth d have the numbers from 2^d to 2^(d + 1) - 1, so a node starts at the fraction node/2^d - 1.
  const depth = 31 - Math.clz32(node);
  return start + rootLength * (root - firstRoot + node / 2 ** depth - 1);
}
