/** Tests the demo's links, which must keep opening in later releases. */
import { expect, test } from 'vitest';
import { defaultSetup, LinkError, MAX_LINK_LENGTH, readLink, writeLink } from '../../demo/page/link.js';

const models = new Map([['cir', 'name: cir\n']]);

test('reading a link gives the setup that it was written from', () => {
  const setup = { ...defaultSetup(models), source: 'σ: "a+b&c=#%"\n', set: { σ: -1e-7 }, seed: 0, tol: 0.001 };
  expect(readLink(writeLink(setup, 'σ'), models)).toEqual({ setup, observable: 'σ' });
});

test.each(['paths=1e15', 'outputs=1e9', 'seed=-1', 'seed=', 'set.a=Infinity', 'method=x', 'model=constructor'])(
  'the link %s is rejected',
  (fragment) => expect(() => readLink(fragment, models)).toThrow(LinkError),
);

test('a link that is too long is rejected', () => {
  expect(() => readLink(`text=${'a'.repeat(MAX_LINK_LENGTH)}`, models)).toThrow(LinkError);
});

test('links keep their released fields, and one from release 0.1.0 uses independent paths', () => {
  const withoutSampling = 'model=cir&paths=10000&seed=7&outputs=10&method=qe&tol=0.01&backend=cpu';
  const rest = 'set.K=110&show=V&text=name%3A+cir+%23+edited';
  const setup = {
    name: 'cir',
    source: 'name: cir # edited',
    set: { K: 110 },
    paths: 1e4,
    seed: 7,
    outputs: 10,
    method: 'qe',
    tol: 0.01,
    backend: 'cpu',
    sampling: 'sobol',
  };
  expect(writeLink(setup, 'V')).toBe(`${withoutSampling}&sampling=sobol&${rest}`);
  expect(readLink(`${withoutSampling}&sampling=sobol&${rest}`, models)).toEqual({ setup, observable: 'V' });
  expect(readLink(`${withoutSampling}&${rest}`, models).setup).toEqual({ ...setup, sampling: 'random' });
});

test.each([
  ['model=my+pendulum&text=name%3A+cir', 'my pendulum'],
  ['model=cir&text=name%3A+"pendulum"', 'pendulum'],
  ['model=cir&text=x', 'cir'],
  ['text=x', 'untitled'],
  [`model=%1B%0A${'a'.repeat(99)}&text=x`, 'a'.repeat(60)],
])('the model in the link %s is called %s', (fragment, name) => {
  expect(readLink(fragment, models).setup.name).toBe(name);
});
