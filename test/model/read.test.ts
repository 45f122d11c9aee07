/** Tests that valid models are compiled to the right definition, from files, text and objects. */
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { InputError } from '../../src/util/errors.js';
import { functional, state } from '../../src/model/definition.js';
import { parameterValues } from '../../src/model/instance.js';
import { readDefinition } from '../../src/model/parse.js';
import { lines, meaning, model, modelText, valueAt } from './support.js';

const projectUrl = (path) => new URL(`../../${path}`, import.meta.url);
const files = ['models', 'test/cases'].flatMap((folder) =>
  readdirSync(projectUrl(folder))
    .filter((name) => name.endsWith('.yaml') && !/^(refuse-|typed-ambiguous)/.test(name))
    .map((name) => `${folder}/${name}`),
);

/** Returns the coefficients of one state's equation at a point, keyed by differential, as in `{ dt: -3, dW: 2 }`. */
function coefficients(definition, index, point) {
  const { drift, diffusion, jumps } = definition.states[index];
  const named = (map, names) => [...map].map(([i, node]) => [`d${names[i]}`, valueAt(definition, node, point)]);
  const processes = definition.jumps.map((jump) => jump.name);
  const terms = [...named(diffusion, definition.noises), ...named(jumps, processes)];
  return Object.fromEntries([['dt', valueAt(definition, drift, point)], ...terms]);
}

describe('model files', () => {
  it.each(files)('%s means the same as bytes, as an object, as JSON and from its own source', (file) => {
    const definition = readDefinition(readFileSync(projectUrl(file)), file);
    const object = parse(definition.source);
    const json = JSON.stringify(object, (_, value) => (Math.abs(value) === Infinity ? null : value), '\t');
    for (const input of [object, json, definition.source]) {
      expect(meaning(readDefinition(input, file))).toBe(meaning(definition));
    }
  });

  it('give their name to a model that has no "name" key', () => {
    expect(readDefinition(modelText(), 'C:\\my.models\\ou.v2.yaml').name).toBe('ou.v2');
    expect(readDefinition(modelText()).name).toBe('model');
    expect(readDefinition(modelText({ name: '2024' }), 'a.yaml').name).toBe('2024');
  });
});

describe('equations', () => {
  it.each([
    ['dX = -X*dt + 2*dW', { dt: -3, dW: 2 }],
    ['dX = (dt + 2*dW)*X', { dt: 3, dW: 6 }],
    ['dX = (dWb - dt - dWa)/4 + dWb', { dt: -0.25, dWb: 1.25, dWa: -0.25 }],
    ['dX = -(-dt)', { dt: 1 }],
    ['dX = if(X > 0, 2*dW, 5*dW + dt)', { dt: 0, dW: 2 }],
    ['dX = if(X < 0, 2*dW, 0)', { dt: 0, dW: 0 }],
    ['dX = X*(1 + 2*dt) - X', { dt: 6 }],
    ['dX = dt + 0*dW1 + dW2 - dW2', { dt: 1 }],
    ['dX = 0', { dt: 0 }],
  ])('splits %s into its coefficients', (equation, expected) => {
    expect(coefficients(model({ equations: lines(equation) }), 0, { states: [3] })).toEqual(expected);
  });

  it('expands definitions in any order, differentials included', () => {
    const definition = model({
      define: '{dB: a*dW1 + dW2, a: 2*b, b: X, unused: dW9}',
      equations: '[dX = t*dB]',
    });
    expect(definition.noises).toEqual(['W1', 'W2']);
    expect(coefficients(definition, 0, { states: [3], t: 2 })).toEqual({ dt: 0, dW1: 12, dW2: 2 });
  });

  it("reads d before a state as that state's differential", () => {
    const definition = model({ initial: '{Y: 0, W: 0}', equations: lines('dY = 2*dW + dt', 'dW = 3*dt + dW1') });
    expect(definition.noises).toEqual(['W1']);
    expect(coefficients(definition, 0)).toEqual({ dt: 7, dW1: 2 });
  });

  it('numbers noises in the order of the "noises" list', () => {
    const definition = model({ noises: '[B, Z]', equations: '[dX = dZ]' });
    expect([definition.noises, [...definition.states[0].diffusion.keys()]]).toEqual([['B', 'Z'], [1]]);
  });

  it('gives each jump its marks', () => {
    const definition = model({
      jumps: '{N: {rate: 2*X, marks: {J: normal(X, 1)}}, M: {rate: t, marks: {U: uniform(0, 1)}}}',
      define: '{size: X*J}',
      equations: '[dX = size*dN - U*dM + dt]',
    });
    expect(definition.marks.map(({ name, process, distribution }) => [name, process, distribution.kind])).toEqual([
      ['J', 0, 'normal'],
      ['U', 1, 'uniform'],
    ]);
    expect(valueAt(definition, definition.jumps[0].rate, { states: [3] })).toBe(6);
    expect(coefficients(definition, 0, { states: [3], marks: [5, 7] })).toEqual({ dt: 1, dN: 15, dM: -7 });
  });

  it('reads a sum of 10,000 terms and a chain of 5,000 names', () => {
    const chain = Array.from({ length: 5000 }, (_, i) => `\n  p${i}: p${i + 1} + 1`).join('');
    const equations = lines(`dX = ${Array(10_000).fill('X*dt').join(' + ')}`);
    const definition = model({ parameters: `${chain}\n  p5000: 0`, equations });
    expect(coefficients(definition, 0, { states: [3] })).toEqual({ dt: 30_000 });
    expect(parameterValues(definition)[0]).toBe(5000);
  });
});

describe('names', () => {
  const names = 'exp pi if normal and or not y N null true constructor __proto__ toString σ 速度 हिन्दी V₀'.split(' ');

  it.each(names)('%s can name a parameter, a state and an observable', (name) => {
    const withParameter = model({ parameters: `{${name}: 4}`, equations: `[dX = ${name}*dt + dW*${name}]` });
    expect(coefficients(withParameter, 0)).toEqual({ dt: 4, dW: 4 });
    expect(parameterValues(withParameter, { [name]: 5 })).toEqual([5]);
    const withState = model({ initial: `{${name}: 1}`, equations: `[d${name} = dt]`, observe: `{${name}: ${name}}` });
    expect(withState.observables).toMatchObject([{ name, expression: state(0) }]);
  });

  it('lets a parameter called inf hide the spelling of an open bound', () => {
    const definition = model({ parameters: '{inf: 7}', bounds: '{X: [null, inf]}' });
    expect(definition.states[0].bounds.map((node) => valueAt(definition, node))).toEqual([-Infinity, 7]);
  });
});

describe('observables', () => {
  it('shares equal functionals, puts inner ones first and drops unused ones', () => {
    const definition = model({
      define: '{unused: lowest(X), peak: highest(X)}',
      observe: '{drawdown: highest(highest(X) - X), peak: peak}',
    });
    expect(definition.functionals.map(({ kind }) => kind)).toEqual(['highest', 'highest']);
    expect(valueAt(definition, definition.functionals[1].argument, { states: [3], functionals: [10] })).toBe(7);
    expect(definition.observables.map(({ expression }) => expression)).toEqual([functional(1), functional(0)]);
  });

  it('names a list of expressions by their text', () => {
    const { observables } = model({ observe: '[X, max(X, min(1, t))]' });
    expect(observables.map(({ name }) => name)).toEqual(['X', 'max(X, min(1, t))']);
  });

  it('gives each closed form its own integrals', () => {
    const definition = model({
      define: '{m: integral(2*t)}',
      observe: '{X: integral(X)}',
      exact: '{X: {mean: exp(t), variance: 3*integral(t*m)}}',
    });
    const { mean, variance } = definition.exact.get('X');
    const point = { t: 2, functionals: [5, 7] };
    expect([definition.functionals.length, mean.integrands]).toEqual([1, []]);
    expect(variance.integrands.map((node) => valueAt(definition, node, point))).toEqual([4, 10]);
    expect(valueAt(definition, variance.expression, point)).toBe(21);
  });
});

describe('correlation', () => {
  it('reads the rows of a matrix in the order of its "noises" key', () => {
    const sections = { parameters: '{r: 0.5}', equations: '[dX = dW1 + dW2 + dW3]' };
    const matrix = '{noises: [W3, W1, W2], matrix: [[1, r, 0], [r, 1, -0.25], [0, -0.25, 1]]}';
    expect(meaning(model({ ...sections, correlation: matrix }))).toBe(
      meaning(model({ ...sections, correlation: '[[W3, W1, r], [W1, W2, -0.25]]' })),
    );
  });
});

describe('a model given as an object', () => {
  const base = { initial: { X: 1 }, equations: ['dX = dW'], time: { end: 1 } };

  it('keeps infinity and skips undefined', () => {
    const definition = readDefinition({ ...base, name: undefined, bounds: { X: [-Infinity, Infinity] } });
    expect(readDefinition(definition.source).states[0].bounds.map((node) => node.value)).toEqual([-Infinity, Infinity]);
  });

  it('is rejected if it cannot be written as YAML', () => {
    const cycle = { ...base };
    cycle.define = cycle;
    let hugeWhenExpanded = [1];
    for (let i = 0; i < 12; i++) hugeWhenExpanded = Array(10).fill(hugeWhenExpanded);
    for (const [input, message] of [
      [cycle, /"define" contains itself/],
      [{ ...base, observe: { a: () => 1 } }, /"observe.a" is a function/],
      [{ ...base, observe: hugeWhenExpanded }, /limit of 1 MB/],
      [Promise.resolve(), /is a Promise/],
      [undefined, /is undefined/],
      [{ ...base, parameters: { a: NaN } }, /finite number/],
    ]) {
      expect(() => readDefinition(input)).toThrow(InputError);
      expect(() => readDefinition(input)).toThrow(message);
    }
  });
});
