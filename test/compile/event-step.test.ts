// Tests the analysis of events, and how they fire at the start of a path, within a single step, and at its end.
import { describe, expect, test } from 'vitest';
import { StepBridge } from '../../src/compile/crossings/step-bridge.js';
import { eventConditionsOf } from '../../src/compile/events/conditions.js';
import { EventCrossing } from '../../src/compile/events/event-crossing.js';
import { EventInstant } from '../../src/compile/events/firing.js';
import { Triggers } from '../../src/compile/events/triggers.js';
import { eventsAtStepStart } from '../../src/compile/events/within-step.js';
import { Faults } from '../../src/compile/faults.js';
import { time } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import { Phi } from '../support/exact.js';
import { sde } from '../support/models.js';
import { compile, near, partsOf, reasonsOf, valueOf, valuesOf } from './one-step.js';

/** Returns a model with the given events, a Brownian motion X, and a state Y that only events change. */
const modelWith = (events, rest = {}) => sde({ X: 0, Y: 0 }, ['dX = dW', 'dY = 0*dt'], { events, ...rest });

describe('the analysis of events', () => {
  test('lets events share a threshold, and gives each its condition below it, on it and above it', () => {
    const events = { a: { when: 'X >= 1' }, dated: { every: 0.5, when: 'X > 2' }, b: { when: 'X > 1' } };
    const { thresholds } = eventConditionsOf(partsOf(modelWith(events)).system);
    expect(thresholds).toHaveLength(1);
    expect(thresholds[0].listeners.map(({ event, sides }) => [event, valuesOf(sides)])).toEqual([
      [0, [0, 1, 1]],
      [2, [0, 0, 1]],
    ]);
  });

  test('gives the speed at which a state without noise passes a moving threshold', () => {
    const { system } = partsOf(sde({ X: 0 }, 'dX = 5*dt', { events: { hit: { when: 'X > 1 + 2*t' } } }));
    expect(Math.abs(valueOf(eventConditionsOf(system).thresholds[0].speed))).toBe(3);
  });

  test('needs a second pass only if an event can trigger an earlier one', () => {
    const cause = { when: 'X > 1', set: { Y: 1 } };
    const effect = { when: 'Y > 0' };
    const triggersOf = (events) => new Triggers(partsOf(modelWith(events)).layout);
    expect(triggersOf({ cause, effect })).toMatchObject({ causes: [[], [0]], needsSecondPass: false });
    expect(triggersOf({ effect, cause })).toMatchObject({ causes: [[1], []], needsSecondPass: true });
  });

  test('finds an event pending as a step begins if a time switch has just made its condition true', () => {
    const { layout } = partsOf(modelWith({ late: { when: 't > 0.5 and X > 1' } }));
    const [pending] = eventsAtStepStart(new Triggers(layout), layout.during(layout.slots(), time)).pending;
    const isPending = (isLate: number, count: number) => valueOf(pending, { slots: [2, 0, count], signals: [isLate] });
    expect([isPending(0, 0), isPending(1, 0), isPending(1, 1)]).toEqual([0, 1, 0]);
  });
});

describe('the crossing of a watched threshold at X = 1', () => {
  function crossingOf(equation: string, end: number, rest = {}) {
    const { layout, system } = partsOf(sde({ X: 0 }, equation, { events: { hit: { when: 'X >= 1' } }, ...rest }));
    const bridge = new StepBridge(layout, [g.constant(end), g.ZERO]);
    return new EventCrossing(bridge, eventConditionsOf(system).thresholds[0], [g.ZERO, g.ZERO]);
  }

  test('has a likelihood and a reach that do not depend on the noise of the step', () => {
    for (const dW of [-1, 0.2]) {
      const crossing = crossingOf('dX = 0.25*dt + 2*dW', 0.25 + 2 * dW);
      // The drift leaves the distance 0.75 to a noise of variance 4. The reach is the drift plus four deviations,
      // with a margin against rounding.
      const values = valuesOf([crossing.likelihood, crossing.reach()], { slots: [0, 0], dW: [dW] });
      expect(values).toEqual(near([Math.exp(-(0.75 ** 2) / 8), 1.001 * (0.25 + 4 * 2)]));
    }
  });

  test('can be met but not passed on a bound, and cannot be met beyond one', () => {
    const outcomeWithBound = (bound: number) => {
      const { isMet, isPassable } = crossingOf('dX = dW', bound, { bounds: { X: [-Infinity, bound] } });
      return valuesOf([isMet, isPassable], { slots: [0, 0], area: [1] });
    };
    expect([2, 1, 0.9].map(outcomeWithBound)).toEqual([
      [1, 1],
      [1, 0],
      [0, 0],
    ]);
  });
});

describe('events at one instant', () => {
  /** Fires the events at X = 2 and Y = 3, with those that have dates all due. Returns the states and the faults. */
  function fire(events, rest = {}) {
    const { layout } = partsOf(modelWith(events, rest));
    const triggers = new Triggers(layout);
    const faults = new Faults();
    const before = [g.constant(2), g.constant(3), ...layout.initial.slice(2)];
    const instant = new EventInstant(triggers, before, (slots) => layout.at(slots, time), faults);
    instant.fireAll(Object.values<object>(events).map((event) => ({ isDue: 'every' in event ? g.ONE : g.ZERO })));
    return { states: valuesOf(instant.slots.slice(0, 2)), faults: reasonsOf(faults.list()) };
  }

  test('make the assignments of one event simultaneously', () => {
    expect(fire({ swap: { every: 1, set: { X: 'Y', Y: 'X' } } }).states).toEqual([3, 2]);
  });

  test('act in the order of the file, until one stops the path', () => {
    const double = { every: 1, set: { X: '2*X' } };
    const add = { every: 1, set: { X: 'X + 1' } };
    expect(fire({ double, add }).states[0]).toBe(5);
    expect(fire({ add, double }).states[0]).toBe(6);
    expect(fire({ add, end: { every: 1, stop: true }, double }).states[0]).toBe(3);
  });

  test('include an earlier event that a later one triggers', () => {
    const events = { effect: { when: 'Y > 5', set: { X: 9 } }, cause: { every: 1, set: { Y: 6 } } };
    expect(fire(events).states).toEqual([9, 6]);
  });

  test('clamp a value at a reflecting boundary, but fail the path at any other bound', () => {
    const events = { push: { every: 1, set: { X: 'X + 5' } } };
    expect(fire(events, { reflect: { X: [-4, 4] } })).toEqual({ states: [4, 3], faults: [] });
    expect(fire(events, { bounds: { X: [-4, 4] } }).faults).toEqual(['the event push took X past its bound']);
  });
});

describe('in a compiled program, an event', () => {
  const stopAtOne = () =>
    compile(modelWith({ hit: { when: 'X >= 1', stop: true } }, { observe: ['X', 'count(hit)', 'first(hit)'] }));

  test('fires at the start if its condition holds there', () => {
    expect(compile(modelWith({ now: { when: 'X < 1', set: { Y: 7 } } })).start().observed).toEqual([0, 7]);
  });

  test('with dates fires only at the end of a step that ends at one', () => {
    const { step } = compile(modelWith({ copy: { at: [0.5], set: { Y: 'X' } } }));
    const steps = [
      { t: 0, h: 0.25 },
      { t: 0.25, h: 0.25 },
      { t: 0.5, h: 0.5 },
    ];
    expect(steps.map((inputs) => step({ ...inputs, dW: [3] }).observed[1])).toEqual([0, 3, 0]);
  });

  test('stops a path exactly on the threshold, after which steps change nothing', () => {
    const { step } = stopAtOne();
    // With the normal variate 0, the time of the crossing is that of the straight line.
    const { slots, observed, halves } = step({ dW: [4] });
    expect({ observed, halves }).toEqual({ observed: near([1, 1, 0.25]), halves: false });
    expect(step({ slots, dW: [-2] }).slots).toEqual(slots);
  });

  test('fires between two ends below the threshold with the probability of a Brownian bridge', () => {
    const { step } = stopAtOne();
    // This end gives the bridge the probability Phi(-0.7) of reaching 1, so the areas above 0.7 deviations reach it.
    const dW = [1 + Math.log(Phi(-0.7)) / 2];
    expect([0.69, 0.71].map((height) => step({ dW, area: [height / Math.sqrt(12)] }).observed[1])).toEqual([0, 1]);
  });

  test('that resets a state lets it go on with the rest of the increment', () => {
    const { step } = compile(modelWith({ reset: { when: 'X >= 1', set: { X: -20 } } }));
    expect(step({ dW: [4] })).toMatchObject({ observed: near([-20 + 3, 0]), halves: false });
  });

  test('halves a step in which it may fire twice, and fails the path if halving does not help', () => {
    const { step } = compile(modelWith({ reset: { when: 'X >= 1', set: { X: 0.9 } } }));
    expect(step({ dW: [1.01], halvings: 23 })).toMatchObject({ halves: true, faults: [] });
    expect(step({ dW: [1.01], halvings: 24 })).toMatchObject({
      halves: false,
      faults: ['the event reset fires without end'],
    });
  });

  test('halves a step that could meet either of two thresholds', () => {
    const { step } = compile(modelWith({ out: { when: 'abs(X) >= 1', stop: true } }));
    expect([1, 0.01].map((h) => step({ h }).halves)).toEqual([true, false]);
  });
});
