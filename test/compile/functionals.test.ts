// Runs the update rule of each path functional on given samples, and tests how the model language reads the list of
// kinds.
import { describe, expect, test } from 'vitest';
import { describeExpression } from '../../src/compile/faults.js';
import { FUNCTIONAL_KINDS, kindNamed, type FunctionalName } from '../../src/functionals/kinds.js';
import { FUNCTIONS } from '../../src/model/check/builtins.js';
import { dependsOnEndTime, isExtreme, isIntegral } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import type { Node } from '../../src/symbolic/node.js';
import { instanceOf, sde } from '../support/models.js';

/**
 * Returns the recorded value of a functional at the start and after each step, where its argument takes the values
 * `samples`. `fixings` are the indices of the samples that are fixings. `round` imitates the precision of a back end.
 */
function track(name: FunctionalName, samples: number[], fixings: number[] = [], round = (x: number) => x): number[] {
  const kind = kindNamed(name);
  let slots: number[] = [];
  const addSlot = () => g.variable(1, slots.push(0) - 1);
  const record = kind.createRecord(addSlot);
  const tracker = kind.createTracker(record, { fixingCount: fixings.length, addRemainder: addSlot });
  const valueOf = (node: Node): number =>
    node.args.length
      ? round(g.rebuild(node, node.args.map(valueOf).map(g.constant)).value)
      : evaluate(node, ({ value }) => slots[value]);

  return samples.map((value, i) => {
    const next = slots.map((_, s) => g.variable(1, s));
    const set = (slot: Node, node: Node) => {
      next[slot.value] = node;
    };
    const get = (slot: Node) => next[slot.value];
    const argument = () => g.constant(value);
    const isFixing = fixings.includes(i);
    if (i === 0) {
      tracker.start({ get, set, isFixing, argument });
    } else {
      const endsAtFixing = isFixing ? g.ONE : g.ZERO;
      const extremeCandidates = () => [argument()];
      tracker.step({ get, set, setLast: set, endsAtFixing, argumentAtFixing: argument, extremeCandidates });
    }
    slots = next.map(valueOf);
    return slots[record.value.value];
  });
}

describe('the update rule', () => {
  const SAMPLES = [3, 1, 4, 0, 7];

  test.each<[FunctionalName, number[], number[]]>([
    ['highest', [], [3, 3, 4, 4, 7]],
    ['lowest', [], [3, 1, 1, 0, 0]],
    ['at', [0], [3, 3, 3, 3, 3]],
    ['at', [2], [0, 0, 4, 4, 4]],
    ['average', [0, 1, 4], [3, 2, 2, 2, 11 / 3]],
    ['average', [1, 2], [0, 1, 2.5, 2.5, 2.5]],
    ['total', [0, 2], [3, 3, 7, 7, 7]],
    ['total', [1, 4], [0, 1, 1, 1, 8]],
    ['previous', [1, 2], [3, 3, 1, 4, 4]],
  ])('of %s with the fixings %j gives %j', (name, fixings, expected) => {
    expect(track(name, SAMPLES, fixings)).toEqual(expected.map((value) => expect.closeTo(value, 12)));
  });

  test('of a long total keeps the digits that plain summation in f32 loses', () => {
    const samples = new Array<number>(1000).fill(0.1);
    const plainSum = samples.reduce((sum, term) => Math.fround(sum + term), 0);
    expect(Math.abs(plainSum - 100)).toBeGreaterThan(5e-4);
    expect(track('total', samples, [...samples.keys()], Math.fround).at(-1)).toBeCloseTo(100, 4);
  });

  test('of at(x, event) keeps the value from the first firing', () => {
    const kind = kindNamed('atEvent');
    const record = kind.createRecord(() => g.variable(1, 0), g.variable(1, 1));
    let stored = g.ZERO;
    const history = [g.ZERO, g.ONE, g.ZERO].map((isFirst, i) => {
      const set = (_slot: Node, value: Node) => {
        stored = value;
      };
      kind.onEvent(record, { isFirst, argument: () => g.constant(10 + i), get: () => stored, set });
      return stored.value;
    });
    expect(history).toEqual([0, 11, 11]);
  });
});

test('every call in the list of kinds is a function of the model language', () => {
  for (const { calls } of FUNCTIONAL_KINDS) {
    for (const { name } of calls) expect(FUNCTIONS.get(name)?.role, name).toMatch(/^(functional|event)$/);
  }
});

test.each([
  ['integral(X)', 'integral', [isIntegral]],
  ['lowest(X)', 'lowest', [isExtreme]],
  ['highest(X)', 'highest', [isExtreme]],
  ['at(X, 0.5)', 'at', []],
  ['average(X)', 'average', [dependsOnEndTime]],
  ['average(X, [0.5, 1])', 'average', []],
  ['total(X, 0.5)', 'total', []],
  ['previous(X, 0.5)', 'previous', []],
  ['count(hit)', 'count', []],
  ['first(hit)', 'atEvent', []],
  ['at(X, hit)', 'atEvent', []],
  ['exercise(X, 0.5)', 'exercise', [dependsOnEndTime]],
])('%s is of the kind %s, has its traits, and is printed as it was written', (text, kind, traits) => {
  const { definition } = instanceOf(sde({ X: 0 }, 'dX = dW', { events: { hit: { when: 'X > 1' } }, observe: [text] }));
  const [call] = definition.functionals;
  expect(call.kind).toBe(kind);
  expect([isIntegral, isExtreme, dependsOnEndTime].filter((hasTrait) => hasTrait(call))).toEqual(traits);
  expect(describeExpression(definition, definition.observables[0].expression)).toBe(text);
});
