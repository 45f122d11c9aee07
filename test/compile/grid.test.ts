// Tests the time grid: its knots (the times that it must contain), its root intervals, and the search for breakpoints.
import { describe, expect, test } from 'vitest';
import { findBreakpoints } from '../../src/compile/breakpoints.js';
import { buildGrid, mergeKnots, nodeStartTime, segmentOf } from '../../src/compile/grid.js';
import { parameter, time } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import type { Node } from '../../src/symbolic/node.js';
import { near } from './one-step.js';

describe('the knots', () => {
  test('are the outputs and the breakpoints, in order', () => {
    expect(mergeKnots([0, 1, 2], [0.25, 1, 1.5])).toEqual([0, 0.25, 1, 1.5, 2]);
  });

  test('leave out a breakpoint that differs from an output only by rounding', () => {
    expect(mergeKnots([0, 0.3, 0.8], [0.1 + 0.2, 0.1 + 0.7])).toEqual([0, 0.3, 0.8]);
  });
});

describe('a grid', () => {
  // The outputs are at 0, 1 and 2, there is a breakpoint at 0.25, and no root interval may be longer than 0.3.
  const gridWith = (signals = []) => buildGrid([0, 1, 2], [0, 0.25, 1, 2], 0.3, signals, []);

  test('divides each segment into the fewest equal root intervals that respect the step', () => {
    const { segments, roots, outputRoots } = gridWith();
    expect(segments).toMatchObject([
      { start: 0, rootLength: 0.25, firstRoot: 0, endRoot: 1, output: -1 },
      { start: 0.25, rootLength: 0.25, firstRoot: 1, endRoot: 4, output: 1 },
      { start: 1, rootLength: 0.25, firstRoot: 4, endRoot: 8, output: 2 },
    ]);
    expect([roots, outputRoots]).toEqual([8, [0, 4, 8]]);
  });

  test('accepts 0.3333333333 as a third', () => {
    expect(buildGrid([0, 1], [0, 1], 0.3333333333, [], []).roots).toBe(3);
  });

  test('rejects a step that needs more than a billion root intervals', () => {
    expect(() => buildGrid([0, 1], [0, 1], 1e-10, [], [])).toThrow('the limit is 1e9');
  });

  test('finds the segment of each root interval, and puts the end in the last segment', () => {
    expect([0, 1, 3, 4, 7, 8].map((root) => segmentOf(gridWith(), root))).toEqual([0, 1, 1, 2, 2, 2]);
  });

  test('gives the start times of the halves and the quarters of a root interval', () => {
    // Root interval 2 is [0.5, 0.75]. Node 1 is all of it, 2 and 3 are its halves, and 4 to 7 are its quarters.
    expect([1, 2, 3, 5, 7].map((node) => nodeStartTime(gridWith(), 2, node))).toEqual([
      0.5, 0.5, 0.625, 0.5625, 0.6875,
    ]);
  });

  test.each([
    ['t >= 1 between knots', { expression: g.le(1, time) }, [0, 0, 1]],
    ['t >= 1 at the closing knot', { expression: g.le(1, time), atKnot: true }, [0, 1, 1]],
    ['fixings at 0, 0.25 and 2', { fixings: [0, 0.25, 2] }, [1, 0, 1]],
    ['every knot', { everyKnot: true }, [1, 1, 1]],
  ])('gives each segment the signal for %s', (_, signal, expected) => {
    expect(gridWith([signal]).segments.map(({ signals }) => signals[0])).toEqual(expected);
  });
});

describe('the breakpoints between 0 and 7', () => {
  const breakpointsOf = (expression: Node) => findBreakpoints([{ expression }], [3], 0, 7);

  test.each([
    ['2t > p with p = 3', g.lt(parameter(0), g.mul(2, time)), [1.5]],
    ['floor(t/2)', g.apply('floor', g.div(time, 2)), [2, 4, 6]],
    ['sin(t) > 0', g.lt(0, g.apply('sin', time)), [Math.PI, 2 * Math.PI]],
    ['the narrow window abs(t - 1) < 1e-6', g.lt(g.abs(g.sub(time, 1)), 1e-6), [1 - 1e-6, 1 + 1e-6]],
  ])('are found for %s', (_, expression, expected) => {
    expect(breakpointsOf(expression)).toEqual(near(expected));
  });

  test('include the fixings, but not the start, the end or later times', () => {
    expect(findBreakpoints([{ fixings: [0, 2, 7] }, { expression: g.lt(9, time) }], [], 0, 7)).toEqual([2]);
  });
});
