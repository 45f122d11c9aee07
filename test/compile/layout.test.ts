// Tests how a model's expressions become expressions of slots, and the stages, faults and observations built on those.
import { describe, expect, test } from 'vitest';
import { domainFaults, Faults, overflows } from '../../src/compile/faults.js';
import { drawVariate, isTimeSwitch } from '../../src/compile/layout.js';
import { buildObservation } from '../../src/compile/observe.js';
import { makeFrame, makeStep, unconstrainedEnds } from '../../src/compile/step.js';
import { signal, slot } from '../../src/compile/variables.js';
import { parameter, state, time } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import { sde } from '../support/models.js';
import { near, partsOf, reasonsOf, valueOf, valuesOf } from './one-step.js';

const observing = (observe: string[], rest = {}) => partsOf(sde({ X: 0 }, 'dX = dW', { observe, ...rest }));

test.each([
  ['uniform', [1, 5], 1 + 4 * 0.25],
  ['exponential', [3], 3 * Math.log(4)],
  ['normal', [1, 2], 1 + 2 * 1.5],
  ['lognormal', [1, 2], Math.exp(1 + 2 * 1.5)],
] as const)('the %s variate with the arguments %j is a transform of a standard variate', (kind, args, expected) => {
  const variate = drawVariate({ kind, args: args.map(g.constant) }, 0, g.ZERO, g.ONE);
  expect(valueOf(variate, { uniform: 0.25, normal: 1.5 })).toBeCloseTo(expected, 10);
});

describe('a price that is integrated as a logarithm', () => {
  const price = (rest = {}) => partsOf(sde({ S: 100 }, 'dS = 0.2*S*dW', rest)).layout;

  test('starts at the coordinate 0, and equals its initial value times the exponential of the coordinate', () => {
    const layout = price();
    expect(valuesOf(layout.initial)).toEqual([0]);
    expect(valueOf(layout.at(layout.slots(), time)(state(0)), { slots: [Math.log(1.5)] })).toBeCloseTo(150, 10);
  });

  test('keeps its logarithm and its sign where the price itself underflows', () => {
    const layout = price();
    const graphs = [g.log(state(0)), g.le(state(0), 0)].map(layout.at(layout.slots(), time));
    expect(valuesOf(graphs, { slots: [-1000] })).toEqual(near([Math.log(100) - 1000, 0]));
  });

  test('can be assigned a negative value, and is left alone where the condition is false', () => {
    const layout = price({ events: { flip: { every: 0.5, set: { S: '-S' } } } });
    const slots = layout.slots();
    layout.assign(slots, 0, g.constant(-7), signal(0));
    const priceAfter = layout.at(slots, time)(state(0));
    const results = [1, 0].map((when) => valueOf(priceAfter, { slots: [Math.log(2), 100], signals: [when] }));
    expect(results).toEqual(near([-7, 200]));
  });
});

describe('a time switch', () => {
  test('is a discontinuity that depends on the time and on nothing but parameters', () => {
    const nodes = [g.lt(parameter(0), time), g.lt(state(0), time), g.lt(parameter(0), 1), g.abs(time)];
    expect(nodes.map(isTimeSwitch)).toEqual([true, false, false, false]);
  });

  test('is read from one signal throughout a step, and from another at a knot', () => {
    const { layout } = observing(['X']);
    const isLate = g.le(0.5, time);
    const points = [layout.during([], time), layout.during([], g.add(time, 1)), layout.atKnot([])];
    expect(points.map((point) => valueOf(point(isLate), { signals: [10, 20] }))).toEqual([10, 10, 20]);
    expect(layout.signals.map((spec) => 'atKnot' in spec && spec.atKnot)).toEqual([false, true]);
  });

  test('allows for rounding at an output', () => {
    const hasReached = observing(['X']).layout.at([], time)(g.le(0.8, time));
    expect([0.1 + 0.7, 0.799].map((t) => valueOf(hasReached, { t }))).toEqual([1, 0]);
  });
});

describe('a step', () => {
  /** Returns a frame and a step for a model with the single state X. */
  function stepOf(equation: string, rest = {}) {
    const { layout, system } = partsOf(sde({ X: 1 }, equation, rest));
    const frame = makeFrame(layout, (elapsed) => elapsed);
    return { frame, step: makeStep(frame, system, layout.slots(), [], (y) => y) };
  }

  test('evaluates a stage at its own time and state, with the Itô and the Stratonovich drift', () => {
    const stage = stepOf('dX = t*dt + (1 + X^2)*dW').step.stage([g.constant(2)], 0.5);
    // At t = 1.25 and X = 2 the diffusion is 5 and its derivative is 4, so the drifts differ by 5 * 4/2.
    const graphs = [stage.itoDrift(), stage.stratonovichDrift(), stage.noise([g.constant(3)])].flat();
    expect(valuesOf(graphs, { t: 1, h: 0.5 })).toEqual(near([1.25, 1.25 - 10, 15]));
  });

  test('fails at a stage outside the bounds, unless that stage is clamped', () => {
    const { frame, step } = stepOf('dX = X*dt + dW', { bounds: { X: [0, 2] } });
    expect(valuesOf(step.clampedStage([slot(0)], 0).itoDrift(), { slots: [3] })).toEqual([2]);
    expect(reasonsOf(frame.faults.list(), { slots: [3] })).toEqual([]);
    step.stage([slot(0)], 0);
    expect(reasonsOf(frame.faults.list(), { slots: [3] })).toEqual(['X left its bounds']);
  });

  test('knows where it would have ended without a bound, unless the path was already absorbed', () => {
    const { frame } = stepOf('dX = dW', { bounds: { X: [0, Infinity] } });
    const [end] = unconstrainedEnds(frame, [g.constant(-3)], [g.ZERO]);
    expect([1, 0].map((x) => valueOf(end, { slots: [x] }))).toEqual([-2, 0]);
  });
});

describe('faults', () => {
  test.each([
    ['sqrt(X)', 0, -1, 'the root of a negative number'],
    ['log(X)', 1, 0, 'the logarithm of a number that is not positive'],
    ['asin(X)', 1, 1.1, 'the inverse sine of a number outside [-1, 1]'],
    ['X^0.3', 0, -1, 'a fractional power of a negative number'],
  ])('accept %s at %d, and quote it at %d', (text, valid, invalid, operation) => {
    const { definition, observables } = observing([text]);
    const faults = domainFaults(definition, observables);
    expect(reasonsOf(faults, { states: [valid] })).toEqual([]);
    expect(reasonsOf(faults, { states: [invalid] })).toEqual([`${text} takes ${operation}`]);
  });

  test('include an overflow of any one value', () => {
    const overflowsWith = (...slots: number[]) => valueOf(overflows([slot(0), slot(1)]), { slots });
    expect([overflowsWith(1, -1e30), overflowsWith(1, -Infinity), overflowsWith(NaN, 1)]).toEqual([0, 1, 1]);
  });

  test('with the same reason are merged, and one that cannot occur is dropped', () => {
    const faults = new Faults();
    faults.add(slot(0), 'twice');
    faults.add(g.ZERO, 'never');
    faults.add(slot(1), 'twice');
    expect(faults.list().map(({ reason }) => reason)).toEqual(['twice']);
    const occursFor = (...slots: number[]) => valueOf(faults.list()[0].when, { slots });
    expect([occursFor(0, 0), occursFor(1, 0), occursFor(0, 1)]).toEqual([0, 1, 1]);
  });

  test('can be waived only if they concern a boundary', () => {
    const faults = new Faults();
    faults.addBoundaryFault(g.ONE, 'boundary');
    faults.add(g.ONE, 'other');
    faults.waiveBoundaryFaults(slot(0));
    expect(reasonsOf(faults.list(), { slots: [0] })).toEqual(['boundary', 'other']);
    expect(reasonsOf(faults.list(), { slots: [1] })).toEqual(['other']);
  });
});

describe('an observation', () => {
  test('reports 0 without a fault for an observable that is undefined at the start, but fails later', () => {
    const { channels, faults, startsUndefined } = buildObservation(observing(['X + 1', 'log(X)']).layout, false, []);
    expect(startsUndefined).toEqual([false, true]);
    expect(valuesOf(channels, { slots: [0], t: 0 })).toEqual([1, 0]);
    expect(valuesOf(channels, { slots: [Math.E], t: 1 })).toEqual(near([Math.E + 1, 1]));
    expect(reasonsOf(faults, { slots: [0], t: 0 })).toEqual([]);
    expect(reasonsOf(faults, { slots: [0], t: 1 })[0]).toContain('log(X) takes the logarithm');
  });

  test('clamps a state to its bounds only on request', () => {
    const { layout } = observing(['X'], { bounds: { X: [-1, 1] } });
    const channels = [true, false].map((clamps) => buildObservation(layout, clamps, []).channels[0]);
    expect(valuesOf(channels, { slots: [3] })).toEqual([1, 3]);
  });
});
