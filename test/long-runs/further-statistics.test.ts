/** Tests that shards and checkpoints keep conditional statistics, derived values, curves and densities. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { formatResult, mergeResults, simulate, sweep } from '../../src/hosts/node/index.js';
import { EVERY_STATISTIC, MIXED_MODEL } from '../support/further-statistics.js';
import { sized } from '../support/power.js';
import { expectSameResult, interruptedAt, newFolder, withoutSeconds } from './support.js';

/** Returns a result as its JSON holds it, where an undefined value is null. */
const stored = async (result) => JSON.parse(await formatResult(result, 'json'));

/** Runs the shards of a run, and merges their JSON in reverse order. */
async function merged(count, run) {
  const texts = [];
  for (let index = count; index >= 1; index--) texts.push(await formatResult(await run({ index, count }), 'json'));
  return mergeResults(texts);
}

const SAMPLINGS = [
  ['independent paths on the GPU', { backend: 'gpu', paths: 9000 }],
  ['Sobol points', { backend: 'cpu', paths: 8192, sampling: 'sobol' }],
  ['independent paths on the CPU', { backend: 'cpu', paths: 9000 }],
  ['antithetic pairs', { backend: 'cpu', paths: 9000, antithetic: true }],
];

test.each(sized({ quick: SAMPLINGS.slice(0, 2), full: SAMPLINGS }))(
  'with %s, shards merge to the result of an undivided run',
  async (_, sampling) => {
    const run = (shard?) => simulate(MIXED_MODEL, { ...EVERY_STATISTIC, ...sampling, shard });
    const undivided = await stored(await run());
    expect(undivided.derived.excess.sensitivities.m.bias.at(-1)).toBeTypeOf('number');
    expectSameResult(await stored(await merged(2, run)), undivided);
  },
);

test.each(sized({ quick: ['gpu'], full: ['gpu', 'cpu'] }))(
  'an interrupted run resumes to the result of an unbroken one (%s)',
  async (backend) => {
    const options = { ...EVERY_STATISTIC, sensitivity: [], step: 0.25, backend, paths: 140_000 };
    const checkpoint = join(newFolder(), 'run.checkpoint');
    await expect(simulate(MIXED_MODEL, { ...options, checkpoint, ...interruptedAt(0.5) })).rejects.toThrow(/abort/i);
    const { next } = JSON.parse(readFileSync(checkpoint, 'utf8'));
    expect(next > 0 && next < options.paths, `${next} paths are saved`).toBe(true);
    const resumed = await simulate(MIXED_MODEL, { ...options, checkpoint });
    expectSameResult(await stored(resumed), await stored(await simulate(MIXED_MODEL, options)));
  },
);

test.each([{ burnIn: 0.1 }, { spectrum: ['Y'] }, { autocovariance: [] }, { density: ['X', 'Y'] }])(
  'shards that differ in %j are not merged',
  async (change) => {
    const options = { ...EVERY_STATISTIC, sensitivity: [], backend: 'cpu', paths: 8192 };
    const run = (shard) => simulate(MIXED_MODEL, { ...options, shard, ...(shard.index === 2 && change) });
    await expect(merged(2, run)).rejects.toThrow(/burn-in|spectrum|autocovariance|density/);
  },
);

test('the shards of a sweep merge to the undivided sweep', async () => {
  const options = { ...EVERY_STATISTIC, backend: 'cpu', paths: 1000 };
  const run = (shard?) => sweep(MIXED_MODEL, { m: [0, 0.5, 1] }, { ...options, shard });
  expectSameResult(withoutSeconds(await stored(await merged(2, run))), withoutSeconds(await stored(await run())));
});
