/** Tests `--shard` and merging: the parts must add up to an undivided run, and unsuitable parts must be rejected. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import * as browser from '../../src/hosts/browser/index.js';
import { formatResult, InputError, mergeResults, parseModel, prepare, simulate } from '../../src/hosts/node/index.js';
import { seal } from '../../src/stored/sealed-json.js';
import { expectSameResult, toFlags, newFolder, MODEL_FILE, model, OPTIONS, jsonOutputOf, sdegpu } from './support.js';

/** Runs an ensemble as `count` shards, and returns their results. */
async function runShards(count, options, runModel = model) {
  const results = [];
  for (let index = 1; index <= count; index++)
    results.push(await simulate(runModel, { ...options, shard: { index, count } }));
  return results;
}

const SMALL_RUN = { paths: 9000, method: 'euler', step: 0.25, backend: 'cpu' };
let smallShards;
beforeAll(async () => {
  smallShards = await runShards(3, SMALL_RUN);
});

test('three shards from the command line merge, in any order, to the result of an undivided run', async () => {
  const files = [3, 1, 2].map((index) => join(newFolder(), `${index}.json`));
  for (const [i, shard] of ['3/3', '1/3', '2/3'].entries())
    expect((await sdegpu(['run', MODEL_FILE, ...toFlags({ ...OPTIONS, shard, out: files[i] })]).ended).status).toBe(0);
  const undivided = await simulate(model, OPTIONS);
  expect(undivided.check.paths).toBe(64);
  expect(undivided.observables.call.meanBias[1]).toBeTypeOf('number');
  expectSameResult(await jsonOutputOf(sdegpu(['merge', ...files, '--format', 'json'])), undivided);
  expect(await sdegpu(['merge', files[0], files[1]]).ended).toMatchObject({ status: 2, out: '' });
});

test('merging handles antithetic pairs, failed paths and empty shards', async () => {
  const failing = parseModel('initial: {X: 1}\nequations: [dX = 0.4*dW]\ntime: {end: 1}\nobserve: {L: log(X)}');
  const options = { paths: 9000, step: 0.25, backend: 'gpu', antithetic: true, keepGoing: true, quantiles: [0.5] };
  const shards = await runShards(5, options, failing);
  expect(shards.map(({ paths }) => paths)).toEqual([4096, 4096, 0, 808, 0]);
  expect(await formatResult(shards[2], 'table')).toContain('0 paths');
  const undivided = await simulate(failing, options);
  expect(undivided.failed).toBeGreaterThan(0);
  expectSameResult(
    await mergeResults(await Promise.all(shards.map((shard) => formatResult(shard, 'json')))),
    undivided,
  );
});

test('shards on different kinds of device choose the same step and tolerance', async () => {
  const onGpu = await simulate(model, { paths: 8192, shard: '1/2', backend: 'gpu' });
  const onCpu = await simulate(model, { paths: 8192, shard: '2/2', backend: 'cpu' });
  const merged = await mergeResults([onCpu, onGpu]);
  expect(merged).toMatchObject({ paths: 8192, step: onCpu.step, tol: onCpu.tol, backend: 'gpu' });
  expect(merged.device.name).toContain(' + ');
  const mean = ({ observables }) => observables.call.mean[4];
  expect(mean(merged)).toBeCloseTo((mean(onGpu) + mean(onCpu)) / 2, 10);
});

test('one error lists the shards that are missing, repeated or from another run', async () => {
  const foreign = await simulate(model, { ...SMALL_RUN, seed: 2, shard: '2/3' });
  const error = await mergeResults([smallShards[0], foreign, smallShards[2], smallShards[0]]).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toContain('Shard 2 of 3 is missing');
  expect(error.message).toContain('Shard 1 of 3 is repeated: shards[0], shards[3]');
  expect(error.message).toContain('shards[1] is from another run than shards[0]: --seed is 2, not 1');
});

test('merging rejects damaged shards, later formats, and results that are not shards', async () => {
  const mergeWithFirst = (first) => mergeResults([first, smallShards[1], smallShards[2]]);
  const changed = structuredClone(smallShards[0]);
  changed.shard.work.sums[20] += 1;
  await expect(mergeWithFirst(changed)).rejects.toThrow(/shards\[0\].*checksum/);
  changed.shard.work.sums.pop();
  await expect(mergeWithFirst(await seal(changed))).rejects.toThrow(/sums do not fit/);
  await expect(mergeWithFirst(JSON.stringify(smallShards[0]).slice(0, -9))).rejects.toThrow(/cut short/);
  await expect(mergeWithFirst({ ...smallShards[0], format: 2 })).rejects.toThrow(/later release/);
  await expect(mergeWithFirst(await simulate(model, SMALL_RUN))).rejects.toThrow(
    /not the JSON result of a run with --shard/,
  );
  await expect(mergeResults([])).rejects.toThrow(/no shards/);
});

test('merging accepts shards that were reformatted and saved as UTF-16', async () => {
  const files = smallShards.map((shard, i) => {
    const file = join(newFolder(), `${i}.json`);
    const text = JSON.stringify(Object.fromEntries(Object.entries(shard).reverse()), null, 1);
    writeFileSync(file, `\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
    return file;
  });
  expectSameResult(
    await jsonOutputOf(sdegpu(['merge', ...files, '--format', 'json'])),
    await mergeResults(smallShards),
  );
});

test('invalid shards, conflicting options, and Node-only options in a browser are rejected', async () => {
  const queue = 'redis://127.0.0.1';
  for (const shard of ['0/3', '4/3', '2', { index: 1.5, count: 2 }])
    await expect(simulate(model, { shard })).rejects.toThrow(/--shard must be I\/N/);
  await expect(simulate(model, { error: 0.1, shard: '1/2' })).rejects.toThrow(
    /--shard cannot be combined with --error: .*a shard sees only its own/,
  );
  await expect(prepare(model, { shard: '1/2' })).rejects.toThrow(/cannot be combined with prepare/);
  await expect(browser.simulate(model, { queue, shard: '1/2' })).rejects.toThrow(/cannot be combined with --shard/);
  await expect(browser.simulate(model, { queue, checkpoint: 'a' })).rejects.toThrow(/combined with --checkpoint/);
  await expect(browser.simulate(model, { queue })).rejects.toThrow(/Node only/);
  await expect(browser.simulate(model, { checkpoint: 'a' })).rejects.toThrow(/Node only/);
});
