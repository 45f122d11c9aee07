/** Tests that runs with importance sampling can be divided, resumed, stored and swept. */
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { formatResult, mergeResults, parseModel, simulate, sweep } from '../../src/hosts/node/index.js';
import { Phi } from '../support/exact.js';
import { expectMean } from '../support/statistics.js';
import { expectSameResult, interruptedAt, newFolder } from './support.js';

const model = parseModel({
  parameters: { K: 5 },
  initial: { X: 0 },
  equations: ['dX = dW'],
  time: { end: 1 },
  observe: { p: 'X > K' },
});
const STEERED = { importance: 'on', paths: 140_000, backend: 'gpu' };

test('shards learn the same change of measure, and merge to the result of an undivided run', async () => {
  const shards = [];
  for (const index of [1, 2])
    shards.push(await formatResult(await simulate(model, { ...STEERED, shard: { index, count: 2 } }), 'json'));
  const undivided = await simulate(model, STEERED);
  expectMean(undivided.observables.p, Phi(-5));
  expectSameResult(await mergeResults(shards), undivided);
});

test('an interrupted run resumes to the result of an uninterrupted one', async () => {
  const checkpoint = join(newFolder(), 'run.checkpoint');
  const options = { ...STEERED, paths: 600_000 };
  await expect(simulate(model, { ...options, checkpoint, ...interruptedAt(0.1) })).rejects.toThrow();
  const resumed = await simulate(model, { ...options, checkpoint });
  expectMean(resumed.observables.p, Phi(-5));
  expectSameResult(resumed, await simulate(model, options));
});

test.each([{ error: '3%' }, { importance: 'on', paths: 16_384 }])(
  'each point of a sweep with %j has a change of measure of its own',
  async (options) => {
    const levels = [1, 4.5, 6];
    const points = (await sweep(model, { K: levels }, options)).sweep;
    for (const [i, level] of levels.entries()) {
      expect(points[i].observables.p.meanError.at(-1)).toBeLessThan(0.05 * Phi(-level));
      expectMean(points[i].observables.p, Phi(-level));
    }
  },
);
