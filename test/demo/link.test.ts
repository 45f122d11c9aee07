import { expect, test } from 'vitest';
import { defaultSetup, LinkError, MAX_LINK_LENGTH, readLink, writeLink } from '../../demo/page/link.js';

const models = new Map([['cir', 'name: cir\n']]);

test('a link gives back its setup', () => {
  const setup = { ...defaultSetup(models), source: 'σ: "a+b&c=#%"\n', set: { σ: -1e-7 }, seed: 0, tol: 0.001 };
  expect(readLink(writeLink(setup, 'σ'), models)).toEqual({ setup, observable: 'σ' });
});

test.each(['paths=1e15', 'outputs=1e9', 'seed=-1', 'seed=', 'set.a=Infinity', 'method=x', 'model=constructor'])(
  'refuses %s',
  (fragment) => expect(() => readLink(fragment, models)).toThrow(LinkError),
);

test('refuses a link that is too long', () => {
  expect(() => readLink(`text=${'a'.repeat(MAX_LINK_LENGTH)}`, models)).toThrow(LinkError);
});
