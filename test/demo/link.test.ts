/** Tests the demo's links and drafts, which must keep opening in later releases. */
import { afterEach, expect, test, vi } from 'vitest';
import { loadDraft, saveDraft } from '../../demo/page/draft.js';
import { defaultSetup, LinkError, MAX_LINK_LENGTH, readLink, writeLink } from '../../demo/page/link.js';

const models = new Map([['cir', 'name: cir\n']]);

afterEach(() => vi.unstubAllGlobals());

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
  const rest = 'set.K=110&show=V&text=name%3A+edited';
  const setup = {
    name: 'cir',
    source: 'name: edited',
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

test('drafts keep their released key and fields', () => {
  const released = '{"name":"cir","source":"name: edited","isShown":true}';
  const storage = new Map([['sdegpu.draft', released]]);
  vi.stubGlobal('localStorage', { getItem: (key) => storage.get(key), setItem: (key, text) => storage.set(key, text) });
  const draft = loadDraft();
  expect(draft).toEqual({ name: 'cir', source: 'name: edited', isShown: true });
  storage.clear();
  saveDraft(draft);
  expect([...storage]).toEqual([['sdegpu.draft', released]]);
});
