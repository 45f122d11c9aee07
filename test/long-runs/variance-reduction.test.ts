/** Tests that a plan's variance reduction survives being stored: in shards, in a checkpoint and on the queue. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mergeResults, simulate } from '../../src/hosts/node/index.js';
import { seal } from '../../src/stored/sealed-json.js';
import { bundled } from '../support/models.js';
import { expectSameResult, interruptedAt, newFolder, sdegpu, startRedis } from './support.js';

const BATES = bundled('bates');
const OPTIONS = { paths: 40_000, step: 1 / 16, backend: 'gpu', varianceReduction: 'on' };
const BOTH = /conditional Monte Carlo.*control variates/;

const asStored = (result) => JSON.parse(JSON.stringify(result));

test('shards merge to the result of an undivided run', async () => {
  const shards = [];
  for (const index of [2, 1]) shards.push(asStored(await simulate(BATES, { ...OPTIONS, shard: { index, count: 2 } })));
  const merged = await mergeResults(shards);
  expect(merged.strategy).toMatch(BOTH);
  expectSameResult(merged, await simulate(BATES, OPTIONS));
});

test('a shard that has lost a slope is refused', async () => {
  const shard = asStored(await simulate(BATES, { ...OPTIONS, paths: 4096, shard: { index: 1, count: 1 } }));
  shard.shard.ensemble.plan.spec.blocks['control-slopes'].pop();
  delete shard.checksum;
  await expect(mergeResults([await seal(shard)])).rejects.toThrow(/variance reduction does not fit/);
});

test.each(['gpu', 'auto'])('an interrupted run to a given error resumes to the same result (%s)', async (backend) => {
  const checkpoint = join(newFolder(), 'run.checkpoint');
  const options = { error: 0.003, backend };
  await expect(simulate(BATES, { ...options, checkpoint, ...interruptedAt(0.2) })).rejects.toThrow(/abort/);
  expect(readFileSync(checkpoint, 'utf8')).toContain('control-slopes');
  const resumed = await simulate(BATES, { ...options, checkpoint });
  expect(resumed.strategy).toMatch(BOTH);
  expectSameResult(resumed, await simulate(BATES, options));
});

test('a worker on the queue gives the result of a local run', async () => {
  const redis = await startRedis();
  sdegpu(['worker', '--queue', redis.url]);
  expectSameResult(await simulate(BATES, { ...OPTIONS, queue: redis.url }), await simulate(BATES, OPTIONS));
});
