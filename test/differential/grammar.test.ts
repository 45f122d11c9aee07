import { expect, test } from 'vitest';
import { parseModel } from '../../src/model/model.js';
import { range } from '../random-models/oracle/numerics.js';
import { PRODUCTIONS, generate, readGenerated } from './grammar/generate.js';
import { compileReference } from './reference/integrator.js';

const texts = range(100).map(generate);

test('a number always stands for the same model, and a hundred models use every production', () => {
  expect(generate(7)).toBe(texts[7]);
  const used = new Set(texts.flatMap((text) => text.match(/^# Model \d+: (.*)/)[1].split(', ')));
  expect([...used].sort()).toEqual([...PRODUCTIONS].sort());
});

test('sdegpu accepts each model, and the reference follows a path of it to finite values', () => {
  for (const text of texts) {
    expect(() => parseModel(text), text).not.toThrow();
    const { model, hints } = readGenerated(text);
    const { times, followPath } = compileReference(model, hints);
    const values = new Float64Array(times.length * Object.keys(model.observe).length).fill(NaN);
    followPath(0.4, values);
    expect(values.every(Number.isFinite), text).toBe(true);
  }
});
