/** Tests the expansion of indexed models: ranges, elements, sums, list parameters and their errors. */
import { describe, expect, it } from 'vitest';
import { instantiate } from '../../src/model/instance.js';
import { parseModel } from '../../src/model/model.js';
import { readDefinition } from '../../src/model/parse.js';
import { lines, model, modelText, refusal, valueAt } from './support.js';

/** Four states on a ring. The definitions of X[0] and X[n+1] make the boundary periodic. */
const RING = {
  parameters: '{n: 4, w: [0.1, 0.2, 0.3, 0.4], A: [[1, 2], [3, 4]]}',
  indices: '{i: 1..n, j: 1..n}',
  initial: '{X[i]: 10*i}',
  define: '{X[0]: X[n], X[n+1]: X[1]}',
  equations: '["dX[i] = (X[i+1] - X[i-1])*dt + dW[i]"]',
};
const ring = (sections = {}) => model({ ...RING, ...sections });
const names = (items) => items.map(({ name }) => name);
const states = [1, 2, 4, 8];
/** Returns the value of an expression in the ring model at `states`. */
const observed = (text) => {
  const definition = ring({ observe: `{y: ${text}}` });
  return valueAt(definition, definition.observables[0].expression, { states });
};

describe('indexed models', () => {
  it('expand to one equation for each value of an index', () => {
    const definition = ring();
    expect(names(definition.states)).toEqual(['X[1]', 'X[2]', 'X[3]', 'X[4]']);
    expect(definition.noises).toEqual(['W[1]', 'W[2]', 'W[3]', 'W[4]']);
    expect(definition.states.map(({ initial }) => valueAt(definition, initial))).toEqual([10, 20, 30, 40]);
    expect(definition.states.map(({ drift }) => valueAt(definition, drift, { states }))).toEqual([-6, 3, 6, -3]);
  });

  it('have lists and matrices as parameters, with or without indices', () => {
    const { parameters } = parseModel(modelText({ parameters: '{w: [1, 2*a], a: 3, A: [[1, 2], [w[2], 4]]}' }));
    expect(parameters).toEqual({ 'w[1]': 1, 'w[2]': 6, a: 3, 'A[1,1]': 1, 'A[1,2]': 2, 'A[2,1]': 6, 'A[2,2]': 4 });
  });

  it.each([
    ['sum(w[j]*X[j], j)', 4.9],
    ['sum((j <= i)*X[j], i, j)', 26],
    ['sum(X[i]*sum(X[i], i), i)', 225],
    ['sum(sum(i*X[j], j), i)/n', 37.5],
    ['A[2, 1]*X[A[1, 2] + 1]', 12],
    ['X[floor(n/3)] + X[n+1]', 2],
    ['-sum(-i, i)^2', -100],
  ])('compute %s', (text, value) => expect(observed(text)).toBeCloseTo(value, 12));

  it('can sum over noises', () => {
    const definition = ring({ equations: lines('dX[i] = sum(w[j]*i*dW[j], j)') });
    const row = [...definition.states[1].diffusion.values()].map((node) => valueAt(definition, node));
    expect(row).toEqual([0.2, 0.4, 0.6, 0.8]);
  });

  it('take free indices in jumps, correlations, bounds, observables and exact moments', () => {
    const definition = ring({
      jumps: '{N[i]: {rate: w[i], marks: {J[i]: normal(i, 1)}}}',
      equations: lines('dX[i] = J[i]*dN[i] + dW[i]'),
      correlation: '[[W[i], W[j], 0.5^abs(i - j)]]',
      bounds: '{X[i]: [-i, .inf]}',
      observe: '{Y[i]: X[i]^2, "E[X^2]": X[1]}',
      exact: '{Y[i]: {mean: i}}',
    });
    expect(names(definition.jumps)[2]).toBe('N[3]');
    expect(definition.marks.map(({ process }) => process)).toEqual([0, 1, 2, 3]);
    expect(definition.correlations.map(({ value }) => value.value)).toEqual([0.5, 0.25, 0.125, 0.5, 0.25, 0.5]);
    expect(definition.states[2].bounds[0].value).toBe(-3);
    expect(names(definition.observables)).toEqual(['Y[1]', 'Y[2]', 'Y[3]', 'Y[4]', 'E[X^2]']);
    expect(definition.exact.get('Y[3]').mean.expression.value).toBe(3);
    expect(names(ring({ observe: '[X[n], X[i]^2]' }).observables).slice(0, 2)).toEqual(['X[4]', 'X[1]^2']);
  });

  it('are resized by an override of their size, or of a parameter that it depends on', () => {
    const definition = ring({ parameters: '{m: 2, n: 2*m, k: 1, v[i]: k*i}' });
    const resized = instantiate(definition, { set: { m: 3, 'v[6]': -1 } });
    expect(resized.definition.states).toHaveLength(6);
    expect(resized.values).toEqual([3, 6, 1, 1, 2, 3, 4, 5, -1]);
    expect(instantiate(resized.definition).definition.states).toHaveLength(4);
    expect(instantiate(definition, { set: { k: 2 } }).definition).toBe(definition);
    expect(() => instantiate(definition, { set: { n: 2.5 } })).toThrow(/must be a whole number/);
  });

  it('do not expand a label with brackets or a parameter called sum', () => {
    const definition = readDefinition(modelText({ parameters: '{sum: 2}', observe: '{"E[sum, X]": sum*X}' }));
    expect(names(definition.observables)).toEqual(['E[sum, X]']);
  });

  it.each([
    [{ define: '{X[0]: 0}' }, 'X[i+1]', /"X\[5\]".*outside the range.*X\[0\] to X\[4\]/],
    [{ define: '{X[0]: 0, X[5]: 0, X[7]: 0}', observe: '{y: X[6]}' }, 'X[6]', /"X\[6\]".*in a gap.*X\[0\] to X\[7\]/],
    [{ observe: '{y: X}' }, 'X', /Name one element/],
    [{ observe: '{y: A[1]}' }, 'A[1]', /as in A\[1,1\]/],
    [{ observe: '{y: X[j]}' }, 'j', /"j" has no value here/],
    [{ observe: '{y: X[n/3]}' }, 'n/3', /whole number/],
    [{ observe: '{y: X[X[1]]}' }, 'X[1]', /not a parameter/],
    [{ observe: '{y: A[1][2]}' }, '[', /one pair of brackets/],
    [{ observe: '{y: "X[1"}' }, '[', /never closed/],
    [{ observe: '{y: sum(X[1], n)}' }, 'n', /Expected an index/],
    [{ initial: '{X[i]: 0, X[1]: 1}' }, 'X[1]', /given twice/],
    [{ initial: '{X[i]: sum(X[j], j)}' }, 'sum(X[j], j)', /depends on a state/],
    [{ parameters: '{n: 4, A: [[1, 2], [3]]}' }, '[3]', /row of 2/],
    [{ parameters: '{n: sum(1, i)}' }, '1..n', /depends on itself/],
    [{ parameters: '{n: 1e9}', define: '{}' }, 'dX[i] = (X[i+1] - X[i-1])*dt + dW[i]', /1,000,000,000 states/],
    [{ indices: '{i: 1..n, j: 1..1e12}', observe: '{y: sum(j, j)}' }, 'sum(j, j)', /Make the ranges smaller/],
    [{ indices: '{i: n}' }, 'n', /Expected a range/],
    [{ indices: '{i: n..1}' }, 'n..1', /upwards/],
    [{ indices: '{i: 1..n, j: 1..i}' }, 'i', /cannot depend on an index/],
    [{ indices: '{i: 1..n, w: 1..n}' }, 'w', /cannot name an index/],
    [
      { parameters: '{n: 300}', indices: '{i: 1..n, j: 2..n}', correlation: '[[W[1], W[j], 0.01]]' },
      '[[W[1], W[j], 0.01]]',
      /256 noises/,
    ],
    ...[257, 2000].map((n) => [
      { parameters: '{n: 4}', indices: `{i: 1..n, j: 1..${n}, k: 1..${n}}`, correlation: '[[W[j], W[k], 0.01]]' },
      '[W[j], W[k], 0.01]',
      /256 noises/,
    ]),
    [
      { parameters: '{n: 257}', indices: '{i: 1..n, j: 2..n}', correlation: '[[W[1], W[j], 0.01]]' },
      '[[W[1], W[j], 0.01]]',
      /256 noises/,
    ],
    [{ jumps: '{N[i]: {rate: 1, marks: {J: normal(0, 1)}}}' }, 'J', /Write J\[i\]/],
    [{ events: '{hit[i]: {when: X[i] > 50}}', observe: '{y: count(hit[5])}' }, 'hit[5]', /hit\[1\] to hit\[4\]/],
    [{ correlation: '[[W[i], W[j], 0.1*w[i]]]' }, '0.1*w[i]', /symmetric/],
  ])('report the mistake in %o at its position', (sections, marked, reason) => {
    const error = refusal(modelText({ ...RING, ...sections }));
    expect(error.reason).toMatch(reason);
    expect(error.marked).toBe(marked);
  });
});
