/** Tests the stage that gives a model numbers: parameter values, correlation checks, output times and fixings. */
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { InputError } from '../../src/util/errors.js';
import { instantiate, parameterValues } from '../../src/model/instance.js';
import { model } from './support.js';

const timesOf = (time, overrides) => instantiate(model({ time }), overrides).times;
const fixingsOf = (time, call, overrides) => instantiate(model({ time, observe: `[${call}]` }), overrides).fixings[0];

describe('parameters', () => {
  const definition = model({ parameters: '{gamma: 2*beta, beta: alpha + 1, alpha: 1}' });

  it('recomputes a derived parameter from overrides, unless it is overridden itself', () => {
    expect(parameterValues(definition, {})).toEqual([4, 2, 1]);
    expect(parameterValues(definition, { alpha: 4 })).toEqual([10, 5, 4]);
    expect(parameterValues(definition, { alpha: 4, beta: 0 })).toEqual([0, 0, 4]);
  });

  it.each([
    [{ alhpa: 1 }, /Did you mean "alpha"/],
    [{ constructor: 1 }, /no parameter "constructor"/],
    [{ alpha: NaN }, /finite/],
    [{ alpha: '1' }, /finite/],
    [{ alpha: 1e308 }, /"gamma" evaluates to Infinity/],
  ])('rejects the override %j', (set, message) => {
    expect(() => parameterValues(definition, set)).toThrow(InputError);
    expect(() => parameterValues(definition, set)).toThrow(message);
  });
});

describe('correlations', () => {
  it('checks the matrix again after overrides, and accepts a singular one', () => {
    const definition = model({
      parameters: '{r: 0, s: r}',
      equations: '[dX = dW1 + dW2 + dW3]',
      correlation: '[[W1, W2, r], [W1, W3, r], [W2, W3, s]]',
    });
    for (const r of [-0.5, 1]) expect(instantiate(definition, { set: { r } }).values).toEqual([r, r]);
    for (const set of [{ r: -0.500001 }, { r: 1, s: 0.999 }]) {
      expect(() => instantiate(definition, { set })).toThrow(/semi-definite/);
    }
    expect(() => instantiate(definition, { set: { r: 1.01 } })).toThrow(/between -1 and 1/);
  });

  it('accepts every matrix of rank two', () => {
    // The matrix cos(a - b) holds the correlations of unit vectors in a plane at these angles.
    const angleLists = fc.array(fc.double({ min: 0, max: 6, noNaN: true }), { minLength: 3, maxLength: 8 });
    const property = fc.property(angleLists, (angles) => {
      const noises = `[${angles.map((_, i) => `W${i}`).join(', ')}]`;
      const rows = angles.map((a) => `[${angles.map((b) => Math.cos(a - b)).join(', ')}]`);
      const correlation = `{noises: ${noises}, matrix: [${rows.join(', ')}]}`;
      expect(model({ noises, equations: '[dX = dW0]', correlation }).noises).toHaveLength(angles.length);
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });
});

describe('outputs', () => {
  it.each([
    ['{end: 0.3, every: 0.1}', {}, [0, 0.1, 0.2, 0.3]],
    ['{end: 3*0.1, every: 0.1}', {}, [0, 0.1, 0.2, 0.3]],
    ['{end: 1, every: 0.3}', {}, [0, 0.3, 0.6, 0.9, 1]],
    ['{end: 1, every: 5}', {}, [0, 1]],
    ['{end: 1, every: 0.3333333333}', {}, [0, 0.3333333333, 0.6666666666, 1]],
    ['{start: -0.3, end: 0.1, every: 0.1}', {}, [-0.3, -0.2, -0.1, 0, 0.1]],
    ['{start: 2026.5, end: 2026.9, every: 0.1}', {}, [2026.5, 2026.6, 2026.7, 2026.8, 2026.9]],
    ['{end: 4e-30, every: 2e-30}', {}, [0, 2e-30, 4e-30]],
    ['{end: pi, every: pi/2}', {}, [0, Math.PI / 2, Math.PI]],
    ['{at: [0, 0.5, 2]}', {}, [0, 0.5, 2]],
    ['{at: [0.5, 2]}', { end: 1 }, [0, 0.5, 1]],
    ['{at: [0.3, 2]}', { end: 3 * 0.1 }, [0, 3 * 0.1]],
    ['{at: [0.5, 2]}', { end: 3 }, [0, 0.5, 2, 3]],
    ['{at: [0.5, 2]}', { every: 1 }, [0, 1, 2]],
    ['{end: 1, every: 0.5}', { end: 0.6, every: 0.2 }, [0, 0.2, 0.4, 0.6]],
  ])('are correct for %s with the overrides %j', (time, overrides, expected) =>
    expect(timesOf(time, overrides)).toEqual(expected),
  );

  it.each([12, 252, 365, 1000])('are the correctly rounded multiples of 1/%i', (n) => {
    expect(timesOf(`{end: 3, every: 1/${n}}`)).toEqual(Array.from({ length: 3 * n + 1 }, (_, k) => k / n));
    expect(timesOf(`{start: 2026.5, end: 2028, every: 1/${n}}`)[n]).toBe(2027.5);
  });

  it('follow overridden parameters', () => {
    const definition = model({ parameters: '{T: 1}', time: '{end: T, every: T/2}' });
    expect(instantiate(definition, { set: { T: 3 } }).times).toEqual([0, 1.5, 3]);
  });

  it('may number 100,000 after the start, and no more', () => {
    expect(timesOf('{end: 1, every: 1e-5}')).toHaveLength(100_001);
    expect(() => timesOf('{end: 1.00001, every: 1e-5}')).toThrow(/100,001 outputs/);
  });

  it.each([{ end: 0 }, { end: NaN }, { end: 1e9 }, { every: 0 }, { every: Infinity }, { every: 5e-324 }])(
    'cannot be overridden with %o',
    (overrides) => expect(() => timesOf('{end: 1, every: 0.5}', overrides)).toThrow(InputError),
  );
});

describe('fixings', () => {
  it.each([
    ['average(X)', {}, [0.5, 1]],
    ['average(X)', { every: 0.1 }, [0.5, 1]],
    ['average(X)', { end: 2, every: 2 }, [0.5, 1, 1.5, 2]],
    ['average(X, 0.3)', {}, [0.3, 0.6, 0.9]],
    ['average(X, 0.3333333333)', {}, [0.3333333333, 0.6666666666, 1]],
    ['average(X, 0.2500000001)', {}, [0.2500000001, 0.5, 0.7500000003, 1]],
    ['at(X, 0)', {}, [0]],
    ['at(X, 3*0.1)', {}, [0.3]],
    ['at(X, 0.3333333333)', { every: 1 / 3 }, [1 / 3]],
    ['at(X, 1)', { end: 0.5 }, []],
    ['lowest(X)', {}, []],
  ])('are correct for %s with the overrides %j', (call, overrides, expected) => {
    expect(fixingsOf('{end: 1, every: 0.5}', call, overrides)).toEqual(expected);
  });
});
