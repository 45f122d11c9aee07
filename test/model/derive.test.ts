// Tests how `given` and `derive` are read, and where their mistakes are reported.
import { expect, test } from 'vitest';
import { describeExpression } from '../../src/compile/faults.js';
import { reportedObservables } from '../../src/model/observables.js';
import { model, modelText, refusal, valueAt } from './support.js';

const OBSERVED = { parameters: '{m: 1}', observe: '{a: X, b: X given X > 0}' };
const INDEXED = {
  indices: '{i: 1..3}',
  initial: '{"X[i]": i}',
  equations: '["dX[i] = dW[i]"]',
  observe: '{"a[i]": "X[i]", "b[i]": "X[i] given X[i] > i"}',
};
const MISPLACED_GIVEN = /"given" can only split a whole observable/;

function expectRefusal(sections, marked, reason) {
  expect(refusal(modelText(sections))).toMatchObject({ marked, reason: expect.stringMatching(reason) });
}

const derivedTexts = (definition) =>
  definition.derived.map(({ name, expression }) => `${name}: ${describeExpression(definition, expression)}`);

test('"given" binds more loosely than any operator, and any number but 0 meets it', () => {
  const definition = model({ observe: '{a: X + 1 given X > 2 or X < -2, b: 5 given X}' });
  const [a, b] = reportedObservables(definition);
  const at = (node, x) => valueAt(definition, node, { states: [x] });
  expect([-3, 0, 3].map((x) => at(a.condition, x))).toEqual([1, 0, 1]);
  expect([-3, 0, 3].map((x) => at(b.condition, x))).toEqual([1, 0, 1]);
  expect(at(a.expression, 3)).toBe(4);
});

test('a model may declare "given" and "mean" as names of its own', () => {
  const definition = model({ parameters: '{given: 2, mean: 3}', observe: '{a: given*mean*X}' });
  expect(valueAt(definition, definition.observables[0].expression, { states: [5] })).toBe(30);
});

test('a derived value is printed with the statistics that it reads', () => {
  const derive = '{d: "variance(a)/mean(b)", e: "covariance(a, c)"}';
  const definition = model({ observe: '{a: X, b: X given X > 0, c: X^2}', derive });
  expect(derivedTexts(definition)).toEqual(['d: variance(a)/mean(b)', 'e: covariance(a, c)']);
});

test('conditions and derived values take indices', () => {
  const definition = model({ ...INDEXED, derive: '{"d[i]": "mean(b[i])"}' });
  expect(derivedTexts(definition)).toEqual([1, 2, 3].map((i) => `d[${i}]: mean(b[${i}])`));
  const { condition } = definition.observables.find(({ name }) => name === 'b[2]');
  expect([1.5, 2.5].map((x) => valueAt(definition, condition, { states: [0, x, 0] }))).toEqual([0, 1]);
});

test.each([
  ['X given', 'given', /something must follow "given"/],
  ['X given X > 0 given X < 1', 'given', MISPLACED_GIVEN],
  ['(X given X > 0) + 1', 'given', MISPLACED_GIVEN],
  ['max(X given X > 0, 1)', 'given', MISPLACED_GIVEN],
  ['X given Y > 0', 'Y', /Unknown name "Y"/],
  ['X given dW', 'dW', /differential dW cannot be used in an observable/],
  ['X given X = 1', '=', /Write "==" to compare/],
  ['X given mean(X) > 0', 'mean', /Under "derive", write mean\(a\)/],
])('the observable %s is refused', (a, marked, reason) => expectRefusal({ observe: `{a: "${a}"}` }, marked, reason));

test.each([{ equations: '[dX = dW given X > 0]' }, { parameters: '{m: 1 given 1}' }])(
  '"given" is refused in %j',
  (sections) => expectRefusal(sections, 'given', MISPLACED_GIVEN),
);

test.each([
  ['mean(c)', 'c', /not an observable\. The observables are a, b\./],
  ['mean(X)', 'X', /not an observable/],
  ['mean(a + 1)', 'a + 1', /takes the name of an observable/],
  ['mean(mean(a))', 'mean(a)', /takes the name of an observable/],
  ['mean(a, b)', 'mean(a, b)', /takes 1 argument, not 2/],
  ['covariance(a)', 'covariance(a)', /takes 2 arguments, not 1/],
  ['covariance(a, b)', 'covariance(a, b)', /taken over different paths/],
  ['2*a', 'a', /is an observable.*argument of mean\(\)/],
  ['std(a)', 'a', /is an observable.*variance\(\)/],
  ['X', 'X', /is a state, which cannot be used in a derived value/],
  ['highest(X)', 'highest(X)', /is a path functional/],
  ['mean(a) given m > 0', 'given', MISPLACED_GIVEN],
  ['d + 1', 'd', /depends on itself/],
])('the derived value %s is refused', (d, marked, reason) =>
  expectRefusal({ ...OBSERVED, derive: `{d: "${d}"}` }, marked, reason),
);

test.each([
  ['{a: mean(b)}', 'a', /already the name of an observable/],
  ['[mean(a)]', '[mean(a)]', /Expected derived values by name/],
])('the section "derive: %s" is refused', (derive, marked, reason) =>
  expectRefusal({ ...OBSERVED, derive }, marked, reason),
);

test.each([
  ['mean(a[4])', 'a[4]', /"a\[4\]" is not an observable/],
  ['mean(a[i])', 'i', /The index "i" has no value here/],
  ['mean(a)', 'a', /The observables are a\[1\], a\[2\]/],
  ['a[2]', 'a[2]', /is an observable/],
  ['covariance(b[1], b[2])', 'covariance(b[1], b[2])', /taken over different paths/],
])('with indices, the derived value %s is refused', (d, marked, reason) =>
  expectRefusal({ ...INDEXED, derive: `{d: "${d}"}` }, marked, reason),
);
