// The first random models. `npm test` runs one model of each family, alternating between the back ends, and
// `npm run test:full` runs one of each family on each back end. `npm run test:models` runs as many as you like.
import { expect, test } from 'vitest';
import { sized } from '../support/power.js';
import { FAMILIES, draw, familyOf } from './draw.js';
import { isFault, judgeTogether } from './judge.js';
import { range } from './oracle/numerics.js';
import { BACKENDS, trial } from './trial.js';

const verdicts = [];

const runs = sized({
  quick: range(FAMILIES.length).map((number) => [number, BACKENDS[number % BACKENDS.length]]),
  full: BACKENDS.flatMap((backend, round) => range(FAMILIES.length).map((i) => [round * FAMILIES.length + i, backend])),
}).map(([number, backend]) => [number, familyOf(number), backend]);

test.each(runs)('model %i (%s) is right on the %s, or warns', async (number, _, backend) => {
  const verdict = await trial(draw(number), backend);
  verdicts.push(verdict);
  for (const { kind, text } of verdict.findings) if (kind === 'costly') console.warn(`Model ${number}: ${text}.`);
  const replay = `npm run test:models -- --backend ${backend} --show ${number}`;
  expect(verdict.findings.filter(isFault), replay).toEqual([]);
  expect(verdict.result.backend).toBe(backend);
});

// These models are hard for the pilot, and guard against a wrong number or no result.
test.each([
  [43, 'a pulse of noise beside a bound'],
  [258, 'a rare jump that revives what has died away'],
])('model %i, with %s, is right or warns', async (number) => {
  const drawn = draw(number);
  const { findings } = await trial({ ...drawn, options: { ...drawn.options, paths: 32_768 } }, 'gpu', 60);
  expect(findings.filter(isFault)).toEqual([]);
});

test('the standard errors match the true gaps, and few runs warn', () => {
  expect(judgeTogether(verdicts).faults).toEqual([]);
});
