/** Tests `--shard` with a sweep, and the merging of such shards. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { formatResult, mergeResults, simulate, sweep } from '../../src/hosts/node/index.js';
import {
  jsonOutputOf,
  model,
  MODEL_FILE,
  newFolder,
  sdegpu,
  strikes,
  SWEEP_OPTIONS,
  toFlags,
  withoutSeconds,
} from './support.js';

const POINTS = strikes(10);
const OPTIONS = { ...SWEEP_OPTIONS, quantiles: [0.9], sensitivity: ['sigma'] };

const shardOf = (shard, options = {}, points = POINTS) => sweep(model, points, { ...OPTIONS, ...options, shard });

let whole, shards;
beforeAll(async () => {
  whole = withoutSeconds(await sweep(model, POINTS, OPTIONS));
  shards = [await shardOf('1/3'), await shardOf('2/3'), await shardOf('3/3')];
});

test('merged shards equal the whole sweep exactly, as objects and as JSON text, in any order', async () => {
  expect(shards.map((shard) => shard.sweep.length)).toEqual([4, 3, 3]);
  expect(whole.sweep.some(({ carriedOver }) => carriedOver)).toBe(true);
  expect(withoutSeconds(await mergeResults(shards.toReversed()))).toEqual(whole);
  const texts = await Promise.all(shards.map((shard) => formatResult(shard, 'json')));
  // JSON has no negative zero.
  expect(JSON.stringify(withoutSeconds(await mergeResults(texts)))).toBe(JSON.stringify(whole));
});

test('the command line merges more shards than there are points', async () => {
  const folder = newFolder();
  const run = ['run', MODEL_FILE, '--sweep', 'K=90,110', ...toFlags(SWEEP_OPTIONS)];
  const files = [1, 2, 3].map((index) => join(folder, `${index}.json`));
  const outcomes = await Promise.all(
    files.map((file, i) => sdegpu([...run, '--shard', `${i + 1}/3`, '--out', file]).ended),
  );
  expect(outcomes).toMatchObject(files.map(() => ({ status: 0 })));
  expect(files.map((file) => JSON.parse(readFileSync(file, 'utf8')).sweep.length)).toEqual([1, 1, 0]);
  const merged = await jsonOutputOf(sdegpu(['merge', ...files, '--format', 'json']));
  const expected = await sweep(model, { K: [90, 110] }, SWEEP_OPTIONS);
  expect(JSON.stringify(withoutSeconds(merged))).toBe(JSON.stringify(withoutSeconds(expected)));
});

test.each([
  ['table', /no points/],
  ['html', /no points/],
  ['csv', /^time,observable,[\w,]+\n?$/],
])('a shard without points can be written as %s', async (format, expected) => {
  expect(await formatResult(await shardOf('3/3', {}, { K: [90, 110] }), format)).toMatch(expected);
});

test('missing, repeated and edited shards are named', async () => {
  const [first, second, third] = shards;
  await expect(mergeResults([first, third])).rejects.toThrow('Shard 2 of 3 is missing.');
  await expect(mergeResults([...shards, second])).rejects.toThrow('Shard 2 of 3 is repeated: shards[1], shards[3].');
  const edited = structuredClone(third);
  edited.sweep[0].observables.call.mean[1] += 1e-9;
  await expect(mergeResults([first, second, edited])).rejects.toThrow(/shards\[2\]: its checksum does not match/);
  await expect(mergeResults([first, second, whole])).rejects.toThrow(/shards\[2\]: it is not the JSON result of a/);
});

test.each([
  ['--seed is 5, not', () => shardOf('3/3', { seed: 5 })],
  ['--paths is 2000, not 1000', () => shardOf('3/3', { paths: 2000 })],
  ['the number of shards is 4, not 3', () => shardOf('3/4')],
  ['the swept values differ', () => shardOf('3/3', {}, { K: POINTS.K.toReversed() })],
  ['only one of them is from a sweep', () => simulate(model, { ...OPTIONS, shard: '3/3' })],
])('a foreign shard is refused, because %s', async (reason, runForeign) => {
  const merging = mergeResults([shards[0], shards[1], await runForeign()]);
  await expect(merging).rejects.toThrow(`shards[2] is from another run than shards[0]: ${reason}`);
});

test('shards whose axes are in another order are refused, because so are their points', async () => {
  const [K, r] = [
    [90, 110],
    [0.01, 0.05],
  ];
  const parts = [await shardOf('1/2', {}, { K, r }), await shardOf('2/2', {}, { r, K })];
  await expect(mergeResults(parts)).rejects.toThrow('the swept values differ');
});
