/** Time as an integer: the root intervals, numbered from 0. */
import { time } from '../model/definition.js';
import { withRoundingTolerance } from '../symbolic/rounding-tolerance.js';
import { InputError } from '../util/errors.js';
import { asFunctionOfTime } from './breakpoints.js';
import type { Signal } from './program.js';

/** A lane holds its root in 30 bits. */
const MOST_ROOTS = 1e9;

/** The time between two neighbouring knots, which are the outputs and the breakpoints, split into equal roots. */
export interface Segment {
  readonly start: number;
  readonly rootLength: number;
  readonly firstRoot: number;
  readonly endRoot: number;
  /** The output at its end, or -1. */
  readonly output: number;
  /** The value of each signal. That of a flag holds for the last root alone. */
  readonly signals: readonly number[];
}

export interface Grid {
  readonly segments: readonly Segment[];
  readonly roots: number;
  /** For each output, the number of roots before it. */
  readonly outputRoots: readonly number[];
}

/** Some 45 units in the last place, as a breakpoint is the result of a few operations. */
const roundingOf = (times: readonly number[]): number =>
  1e-14 * Math.max(Math.abs(times[0]), Math.abs(times[times.length - 1]));

/** The knots after the start. A breakpoint that differs from a knot only by rounding is that knot. */
export function mergeKnots(times: readonly number[], breaks: readonly number[]): number[] {
  const rounding = roundingOf(times);
  const knots = [times[0]];
  let next = 0;
  for (const output of times.slice(1)) {
    for (; next < breaks.length && breaks[next] < output - rounding; next++) {
      if (breaks[next] > knots[knots.length - 1] + rounding) knots.push(breaks[next]);
    }
    knots.push(output);
  }
  return knots;
}

export function buildGrid(
  times: readonly number[],
  knots: readonly number[],
  step: number,
  signals: readonly Signal[],
  values: readonly number[],
): Grid {
  const readers = signals.map((spec): ((start: number, end: number) => number) => {
    if ('everyKnot' in spec) return () => 1;
    if ('expression' in spec) {
      const at = asFunctionOfTime(spec.atKnot ? withRoundingTolerance(spec.expression, time) : spec.expression, values);
      return (start, end) => at(spec.atKnot ? end : (start + end) / 2);
    }
    // `mergeKnots` may have put a knot that is earlier by rounding in the place of the fixing.
    let next = spec.fixings.filter((fixing) => fixing <= times[0]).length;
    return (_, end) => (spec.fixings[next] <= end + roundingOf(times) ? Math.sign(++next) : 0);
  });
  const outputRoots = [0];
  let roots = 0;
  const segments = knots.slice(1).map((end, i): Segment => {
    const start = knots[i];
    // A step that was printed with ten digits still splits its interval evenly.
    const count = Math.max(1, Math.ceil((end - start) / step / (1 + 1e-9)));
    const firstRoot = roots;
    roots += count;
    const output = end === times[outputRoots.length] ? outputRoots.push(roots) - 1 : -1;
    const rootLength = (end - start) / count;
    return { start, rootLength, firstRoot, endRoot: roots, output, signals: readers.map((read) => read(start, end)) };
  });
  if (roots > MOST_ROOTS) {
    throw new InputError(
      `--step ${step} makes ${roots.toPrecision(2)} steps a path; the limit is 1e9. Use a longer one.`,
    );
  }
  return { segments, roots, outputRoots };
}

/** The index of the segment that holds a root; the last one for the end of the grid. */
export function segmentOf({ segments }: Grid, root: number): number {
  let [low, high] = [0, segments.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (root < segments[middle].endRoot) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The time at which a node of a root's tree starts. */
export function nodeStartTime(grid: Grid, root: number, node = 1): number {
  const { start, rootLength, firstRoot } = grid.segments[segmentOf(grid, root)];
  return start + rootLength * (root - firstRoot + node / 2 ** (31 - Math.clz32(node)) - 1);
}
