/** Tests `streamPaths`, and the Arrow and NumPy files that the command line streams paths into. */
import { tableFromIPC } from 'apache-arrow';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { simulate, simulatePaths, streamPaths } from '../../src/hosts/node/index.js';
import { folder, json, save, shell } from '../support/cli.js';
import { sde } from '../support/models.js';
import { mean, range, widestGap } from '../support/statistics.js';

const MODEL = sde({ X: 1 }, 'dX = -X*dt + dW', {
  time: { end: 1, every: 0.01 },
  observe: { X: 'X', top: 'highest(X)' },
});
/** The number of values of one path: two observables at 101 output times. */
const VALUES_PER_PATH = 2 * 101;

/** Reads a stream to its end, and returns its blocks and all their values. */
async function collect(...args) {
  const blocks = [];
  for await (const block of streamPaths(...args)) blocks.push(block);
  return { blocks, values: blocks.flatMap(({ values }) => [...values]) };
}

describe.each(['gpu', 'cpu'])('on the %s', (backend) => {
  const options = { paths: 5000, backend };

  test('the blocks are the paths of the run, in order', async () => {
    const { blocks, values } = await collect(MODEL, { first: 0, count: 5000 }, options);
    expect(blocks.length).toBeGreaterThan(1);
    blocks.forEach(({ first }, i) => expect(first).toBe(i && blocks[i - 1].first + blocks[i - 1].count));
    const { top } = (await simulate(MODEL, options)).observables;
    expect(mean(range(5000).map((path) => values[(path + 1) * VALUES_PER_PATH - 1]))).toBeCloseTo(top.mean.at(-1), 5);
  });

  test('indices and ranges keep their order', async () => {
    const { values } = await collect(MODEL, [4999, { first: 7, count: 2 }], options);
    const { trajectories } = await simulatePaths(MODEL, [4999, 7, 8], options);
    const expected = trajectories.flatMap(({ observables: { X, top } }) => X.flatMap((x, i) => [x, top[i]]));
    expect(values).toHaveLength(3 * VALUES_PER_PATH);
    expect(widestGap(values, expected)).toBeLessThan(1e-5);
  });

  test('the first block of a huge range is yielded without computing the rest', async () => {
    const blocks = streamPaths(MODEL, { first: 0, count: 1e12 }, { backend, step: 0.01 });
    expect((await blocks.next()).value.first).toBe(0);
    expect((await blocks.return()).done).toBe(true);
  });
});

test.each([[[]], [5], [{ first: -1, count: 2 }]])('the paths %j are refused', (paths) =>
  expect(collect(MODEL, paths)).rejects.toMatchObject({ name: 'InputError' }),
);

describe('files', () => {
  const COMMAND = `sdegpu paths ${save('m.yaml', MODEL.source)} --step 0.01 --every 0.5 --backend cpu --index 3:5`;
  /** Runs the command with `--out name`, and returns the bytes of that file. */
  const writeAndRead = (name) => {
    expect(shell(`${COMMAND} --out ${name}`).status).toBe(0);
    return readFileSync(join(folder, name));
  };
  /** Returns the expected rows of index, time and observables, from the JSON output. */
  const rows = () =>
    json(COMMAND).trajectories.flatMap(({ index, observables: { X, top } }) =>
      X.map((x, i) => [index, i / 2, x, top[i]]),
    );

  test('an Arrow file has the same columns as the CSV file', () => {
    const table = tableFromIPC(writeAndRead('paths.arrow'));
    expect(table.schema.fields.map(({ name }) => name).join()).toBe(
      String(writeAndRead('paths.csv')).split(/\r?\n/)[0],
    );
    expect(table.toArray().map((row) => row.toArray().map(Number))).toEqual(rows());
  });

  test('a .npy file is an array indexed by path, output and observable', () => {
    const bytes = writeAndRead('paths.npy');
    const start = 10 + bytes.readUInt16LE(8);
    expect(bytes.toString('latin1', 0, start)).toMatch(/^\x93NUMPY.*'<f8'.*False.*\(3, 3, 2\)/s);
    expect(range(18).map((i) => bytes.readDoubleLE(start + 8 * i))).toEqual(rows().flatMap((row) => row.slice(2)));
  });

  test('a failed path leaves the existing file unchanged, and no temporary file behind', () => {
    const model = save('root.yaml', '{initial: {X: 0.1}, equations: [dX = dW], time: {end: 1}, observe: [sqrt(X)]}');
    const { status } = shell(`sdegpu paths ${model} --step 0.5 --index 0:99 --out ${save('old.npy', 'old')}`);
    expect([status, readFileSync(join(folder, 'old.npy'), 'utf8')]).toEqual([1, 'old']);
    expect(readdirSync(folder).filter((name) => name.includes('old'))).toEqual(['old.npy']);
  });
});
