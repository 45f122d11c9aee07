import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import * as browser from '../../src/hosts/browser/index.js';
import { formatResult, InputError, mergeResults, parseModel, simulate, sweep } from '../../src/hosts/node/index.js';
import { seal } from '../../src/stored/sealed-json.js';
import { expectSame, flags, folder, MODEL, model, OPTIONS, resultOf, sdegpu } from './support.js';

async function shardsOf(count, options, of = model) {
  const all = [];
  for (let index = 1; index <= count; index++) all.push(await simulate(of, { ...options, shard: { index, count } }));
  return all;
}

const SMALL = { paths: 9000, method: 'euler', step: 0.25, backend: 'cpu' };
let small;
beforeAll(async () => void (small = await shardsOf(3, SMALL)));

test('three shards from the command line merge, in any order, to one plain run', async () => {
  const files = [3, 1, 2].map((index) => join(folder(), `${index}.json`));
  for (const [i, shard] of ['3/3', '1/3', '2/3'].entries())
    expect((await sdegpu(['run', MODEL, ...flags({ ...OPTIONS, shard, out: files[i] })]).ended).status).toBe(0);
  const plain = await simulate(model, OPTIONS);
  expect(plain.check.paths).toBe(64);
  expect(plain.observables.call.meanBias[1]).toBeTypeOf('number');
  expectSame(await resultOf(sdegpu(['merge', ...files, '--format', 'json'])), plain);
  expect(await sdegpu(['merge', files[0], files[1]]).ended).toMatchObject({ status: 2, out: '' });
});

test('antithetic pairs, failed paths and empty shards merge', async () => {
  const failing = parseModel('initial: {X: 1}\nequations: [dX = 0.4*dW]\ntime: {end: 1}\nobserve: {L: log(X)}');
  const options = { paths: 9000, step: 0.25, backend: 'gpu', antithetic: true, keepGoing: true, quantiles: [0.5] };
  const shards = await shardsOf(5, options, failing);
  expect(shards.map(({ paths }) => paths)).toEqual([4096, 4096, 0, 808, 0]);
  expect(await formatResult(shards[2], 'table')).toContain('0 paths');
  const plain = await simulate(failing, options);
  expect(plain.failed).toBeGreaterThan(0);
  expectSame(await mergeResults(await Promise.all(shards.map((shard) => formatResult(shard, 'json')))), plain);
});

test('shards on different kinds of device agree on what the pilot chooses', async () => {
  const onGpu = await simulate(model, { paths: 8192, shard: '1/2', backend: 'gpu' });
  const onCpu = await simulate(model, { paths: 8192, shard: '2/2', backend: 'cpu' });
  const merged = await mergeResults([onCpu, onGpu]);
  expect(merged).toMatchObject({ paths: 8192, step: onCpu.step, tol: onCpu.tol, backend: 'gpu' });
  expect(merged.device.name).toContain(' + ');
  const mean = ({ observables }) => observables.call.mean[4];
  expect(mean(merged)).toBeCloseTo((mean(onGpu) + mean(onCpu)) / 2, 10);
});

test('names missing, repeated and foreign shards at once', async () => {
  const foreign = await simulate(model, { ...SMALL, seed: 2, shard: '2/3' });
  const error = await mergeResults([small[0], foreign, small[2], small[0]]).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toContain('Shard 2 of 3 is missing');
  expect(error.message).toContain('Shard 1 of 3 is repeated: shards[0], shards[3]');
  expect(error.message).toContain('shards[1] is from another run than shards[0]: --seed is 2, not 1');
});

test('refuses what is damaged, too new, or no shard', async () => {
  const withFirst = (first) => mergeResults([first, small[1], small[2]]);
  const changed = structuredClone(small[0]);
  changed.shard.work.sums[20] += 1;
  await expect(withFirst(changed)).rejects.toThrow(/shards\[0\].*checksum/);
  changed.shard.work.sums.pop();
  await expect(withFirst(await seal(changed))).rejects.toThrow(/sums do not fit/);
  await expect(withFirst(JSON.stringify(small[0]).slice(0, -9))).rejects.toThrow(/cut short/);
  await expect(withFirst({ ...small[0], format: 2 })).rejects.toThrow(/later release/);
  await expect(withFirst(await simulate(model, SMALL))).rejects.toThrow(/not the JSON result of a run with --shard/);
  await expect(mergeResults([])).rejects.toThrow(/no shards/);
});

test('reads a shard that a shell saved as UTF-16, laid out anew', async () => {
  const files = small.map((shard, i) => {
    const file = join(folder(), `${i}.json`);
    const text = JSON.stringify(Object.fromEntries(Object.entries(shard).reverse()), null, 1);
    writeFileSync(file, `\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
    return file;
  });
  expectSame(await resultOf(sdegpu(['merge', ...files, '--format', 'json'])), await mergeResults(small));
});

test('refuses what does not combine, and what a browser lacks', async () => {
  const queue = 'redis://127.0.0.1';
  for (const shard of ['0/3', '4/3', '2', { index: 1.5, count: 2 }])
    await expect(simulate(model, { shard })).rejects.toThrow(/--shard must be I\/N/);
  await expect(simulate(model, { error: 0.1, shard: '1/2' })).rejects.toThrow(
    /--shard cannot be combined with --error: .*a shard sees only its own/,
  );
  await expect(sweep(model, { K: [1] }, { shard: '1/2' })).rejects.toThrow(/cannot be combined with a sweep/);
  await expect(browser.simulate(model, { queue, shard: '1/2' })).rejects.toThrow(/cannot be combined with --shard/);
  await expect(browser.simulate(model, { queue, checkpoint: 'a' })).rejects.toThrow(/combined with --checkpoint/);
  await expect(browser.simulate(model, { queue })).rejects.toThrow(/Node only/);
  await expect(browser.simulate(model, { checkpoint: 'a' })).rejects.toThrow(/Node only/);
});
