/** Tests `--checkpoint` with a sweep. */
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { assemble } from '../../src/compile/assemble.js';
import { mergeResults, parseModel, simulate, sweep } from '../../src/hosts/node/index.js';
import { runSetsBatch } from '../../src/run/run-batch.js';
import { seal } from '../../src/stored/sealed-json.js';
import { storeProgress } from '../../src/stored/stored-ledger.js';
import { posixTest } from '../support/system.js';
import {
  expectSameResult,
  interruptedAt,
  model,
  MODEL_FILE,
  newFolder,
  sdegpu,
  strikes,
  SWEEP_OPTIONS,
  SWEEPS,
  toFlags,
  waitUntil,
  withoutSeconds,
} from './support.js';

// These modules keep their behaviour, and only have their calls recorded.
vi.mock('../../src/compile/assemble.js', { spy: true });
vi.mock('../../src/run/run-batch.js', { spy: true });
vi.mock('../../src/stored/stored-ledger.js', { spy: true });

const newCheckpoint = () => join(newFolder(), 'sweep.checkpoint');
const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));

/** Returns the number of paths, over all parameter sets, that the back end has been asked for since the last call. */
function takePathsRun() {
  const paths = runSetsBatch.mock.calls.reduce((sum, [, members, , { count }]) => sum + members.length * count, 0);
  runSetsBatch.mockClear();
  return paths;
}

test.each(SWEEPS)('an interrupted sweep with %s resumes to the same result', async (_, swept, points, options) => {
  const checkpoint = newCheckpoint();
  takePathsRun();
  const expected = await sweep(swept, points, options);
  const allPaths = takePathsRun();
  const notices = [];
  const saving = { ...options, checkpoint, onNotice: (text) => notices.push(text) };

  await expect(sweep(swept, points, { ...saving, ...interruptedAt(0.2) })).rejects.toThrow(/abort/);
  const [, progress] = /^Saved ([1-9].* paths) to .*Repeat the command/.exec(notices[0]);
  takePathsRun();
  const resumed = await sweep(swept, points, saving);
  expect(notices[1]).toBe(`Resuming from ${checkpoint}: ${progress} are done.`);
  expectSameResult(resumed, expected);
  expect(takePathsRun()).toBeLessThanOrEqual(allPaths - parseInt(progress.replaceAll(',', '')));

  const repeated = await sweep(swept, points, saving);
  expect(takePathsRun()).toBe(0);
  expect(JSON.stringify(withoutSeconds(repeated))).toBe(JSON.stringify(withoutSeconds(resumed)));
  expect(readdirSync(dirname(checkpoint))).toEqual(['sweep.checkpoint']);
});

test('the model is stored once, a ledger is serialised once, and resuming compiles no more than starting', async () => {
  const options = { ...SWEEP_OPTIONS, checkpoint: newCheckpoint() };
  vi.clearAllMocks();
  await sweep(model, strikes(200), options);
  const compilations = assemble.mock.calls.length;
  expect(compilations).toBeGreaterThan(0);
  expect(compilations).toBeLessThan(30);
  const plainKeys = Object.keys(readJson(options.checkpoint).runs).filter((key) => /^\d+$/.test(key));
  expect(plainKeys.length).toBeGreaterThan(190);
  // Only the measured points have several batches, between which a save may fall.
  expect(storeProgress.mock.calls.length).toBeLessThan(210);
  expect(readFileSync(options.checkpoint, 'utf8').split('European call and put')).toHaveLength(2);

  vi.clearAllMocks();
  await sweep(model, strikes(200), options);
  expect(assemble.mock.calls.length).toBeLessThanOrEqual(compilations);
  expect(storeProgress).not.toHaveBeenCalled();
});

test('shards with checkpoints merge to the whole sweep, even if one has no points', async () => {
  const shards = [];
  for (const shard of ['1/3', '2/3', '3/3']) {
    const options = { ...SWEEP_OPTIONS, shard, checkpoint: newCheckpoint() };
    await sweep(model, strikes(2), options);
    shards.push(await sweep(model, strikes(2), options));
  }
  expectSameResult(await mergeResults(shards), await sweep(model, strikes(2), SWEEP_OPTIONS));
});

describe('a checkpoint that does not fit', () => {
  const POINTS = strikes(3);
  let checkpoint, text;
  beforeAll(async () => {
    checkpoint = newCheckpoint();
    await sweep(model, POINTS, { ...SWEEP_OPTIONS, checkpoint });
    text = readFileSync(checkpoint, 'utf8');
  });
  const resume = (options, points = POINTS, swept = model) =>
    sweep(swept, points, { ...SWEEP_OPTIONS, checkpoint, ...options });

  test.each([
    ['its --paths is 1000, not 2000', () => resume({ paths: 2000 })],
    ['its --quantiles is unset, not 0.5', () => resume({ quantiles: [0.5] })],
    ['its --error is unset, not 0.1', () => resume({ paths: undefined, error: 0.1 })],
    ['its --shard is unset, not 1/2', () => resume({ shard: '1/2' })],
    ['its --backend is cpu, not gpu', () => resume({ backend: 'gpu' })],
    ['its number of points is 3, not 4', () => resume({}, strikes(4))],
    ['its swept values differ', () => resume({}, { K: [1, 2, 3] })],
    ['it is from another model', () => resume({}, POINTS, parseModel(`${readFileSync(MODEL_FILE)}# Changed.`))],
    ['it is from a sweep, and this is a single run', () => simulate(model, { ...SWEEP_OPTIONS, checkpoint })],
  ])('is refused and left unchanged, because %s', async (reason, run) => {
    await expect(run()).rejects.toThrow(reason);
    expect(readFileSync(checkpoint, 'utf8')).toBe(text);
    expect(existsSync(`${checkpoint}.lock`)).toBe(false);
  });

  test('is refused if it is from a single run', async () => {
    const single = newCheckpoint();
    await simulate(model, { ...SWEEP_OPTIONS, checkpoint: single });
    const before = readFileSync(single, 'utf8');
    await expect(resume({ checkpoint: single })).rejects.toThrow('it is from a single run, and this is a sweep');
    expect(readFileSync(single, 'utf8')).toBe(before);
  });

  test.each([
    ['its checksum does not match', (stored) => stored, (runs) => runs['1 measured'].work.paths++],
    ['its plan does not fit the model', seal, (runs) => runs['1 measured'].plan.gauge.units.pop()],
    ['has the wrong parameters', seal, (runs) => (runs['1 measured'] = runs['2 measured'])],
  ])('is refused and left unchanged if it is damaged: %s', async (reason, reseal, damage) => {
    const stored = JSON.parse(text);
    damage(stored.runs);
    const [damaged, damagedText] = [newCheckpoint(), JSON.stringify(await reseal(stored), null, 1)];
    writeFileSync(damaged, damagedText);
    await expect(resume({ checkpoint: damaged })).rejects.toThrow(new RegExp(`^Cannot resume from .*${reason}`));
    expect(readFileSync(damaged, 'utf8')).toBe(damagedText);
  });

  test('is not overwritten by --out', async () => {
    const outcome = await sdegpu(['run', MODEL_FILE, '--format', 'json', '--out', checkpoint]).ended;
    expect(outcome).toMatchObject({ status: 2, err: expect.stringContaining('is a checkpoint') });
  });
});

test('a sweep whose checkpoint would be too large is refused before it runs, with advice', async () => {
  const checkpoint = newCheckpoint();
  takePathsRun();
  await expect(sweep(model, strikes(5000), { ...SWEEP_OPTIONS, every: 0.001, checkpoint })).rejects.toThrow(
    /5,000 points would take about [\d,]+ MB, and the limit is 500 MB\. .*--every.*--shard I\/\d+/,
  );
  expect(takePathsRun()).toBe(0);
  expect(readdirSync(dirname(checkpoint))).toEqual([]);
});

posixTest('a sweep that streams CSV saves on a signal, and the repeated command writes the same rows', async () => {
  const checkpoint = newCheckpoint();
  // The short step divides the sweep into many chunks, so most of the work remains after the first save.
  const flags = toFlags({ ...SWEEP_OPTIONS, step: 1 / 1024, format: 'csv' });
  const run = ['run', MODEL_FILE, '--sweep', 'K=90:110:0.1', ...flags];
  const interrupted = sdegpu([...run, '--checkpoint', checkpoint]);
  await waitUntil(() => existsSync(checkpoint));
  expect(await interrupted.stop('SIGINT')).toMatchObject({ signal: 'SIGINT', err: expect.stringMatching(/Saved/) });
  const [resumed, expected] = await Promise.all([
    sdegpu([...run, '--checkpoint', checkpoint]).ended,
    sdegpu(run).ended,
  ]);
  expect(resumed).toMatchObject({ status: 0, err: expect.stringMatching(/Resuming from .* of 201,000 paths/) });
  expect(resumed.out === expected.out).toBe(true);
});
