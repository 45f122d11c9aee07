// Tests how the command line handles a model whose table is in a separate CSV file.
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, json, save, shell } from '../support/cli.js';

test('a table file is read from the folder of the model, protected from --out, and embedded in shards', () => {
  const csv = 't;rate\n0;1,5\n0,25;3,5\n';
  mkdirSync(join(folder, 'desk'));
  save('desk/rate.csv', csv);
  save(
    'desk/m.yaml',
    'tables: {rate: {file: rate.csv, interpolate: step}}\ninitial: {X: 0}\nequations: [dX = rate(t)*dt]\ntime: {end: 1}',
  );
  const run = 'sdegpu run desk/m.yaml --backend cpu --paths 16';
  expect(shell(`${run} --out desk/rate.csv`)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('the file of the table rate'),
  });
  expect(readFileSync(join(folder, 'desk/rate.csv'), 'utf8')).toBe(csv);
  expect(shell(`${run} --shard 1/1 --out shard.json`).status).toBe(0);
  // Without the file, the shard can still be merged, but the model can no longer be run.
  rmSync(join(folder, 'desk/rate.csv'));
  expect(json('sdegpu merge shard.json').observables.X.mean[1]).toBeCloseTo(3, 12);
  expect(shell(run).stderr).toMatch(/m\.yaml:1:\d+: There is no file "rate.csv" beside the model/);
});
