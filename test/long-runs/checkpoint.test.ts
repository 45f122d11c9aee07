/** Tests `--checkpoint`: resuming after any interruption, locking, extending a run, and rejecting unsuitable files. */
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { parseModel, simulate } from '../../src/hosts/node/index.js';
import {
  decayModel,
  MULTILEVEL_OPTIONS,
  expectSameResult,
  toFlags,
  newFolder,
  MODEL_FILE,
  model,
  OPTIONS,
  jsonOutputOf,
  sdegpu,
  startProcess,
  waitUntil,
} from './support.js';
import { sized } from '../support/power.js';
import { isWindows, posixTest } from '../support/system.js';

const SMALL_RUN = { paths: 9000, method: 'euler', step: 0.25, backend: 'cpu' };
const newCheckpointPath = () => join(newFolder(), 'run.checkpoint');
const readCheckpoint = (file) => JSON.parse(readFileSync(file, 'utf8'));

/** A program that runs a model, and kills itself with SIGKILL once more than `killAfter` paths are done. */
const SELF_KILLING_SCRIPT = `
  import { readFileSync } from 'node:fs';
  import { parseModel, simulate } from './dist/node.js';
  const [file, options, killAfter] = JSON.parse(process.argv[1]);
  const onProgress = ({ paths }) => paths > killAfter && process.kill(process.pid, 'SIGKILL');
  await simulate(parseModel(readFileSync(file), { file }), { ...options, onProgress });`;

test('a run killed with SIGKILL at several points resumes to the same result as an uninterrupted run', async () => {
  const options = { ...OPTIONS, paths: 270_000 };
  const checkpoint = newCheckpointPath();
  const savedPathCounts = [];
  for (const killAfter of [0, 66_000, 140_000, 263_000]) {
    const input = JSON.stringify([MODEL_FILE, { ...options, checkpoint }, killAfter]);
    const child = startProcess(process.execPath, ['--input-type=module', '-e', SELF_KILLING_SCRIPT, input], {
      SDEGPU_TUNING: 'software',
    });
    expect(await child.ended).toMatchObject(isWindows ? { status: 1 } : { signal: 'SIGKILL' });
    savedPathCounts.push(existsSync(checkpoint) ? readCheckpoint(checkpoint).next : 0);
  }
  expect(new Set(savedPathCounts).size).toBe(4);
  const resumed = sdegpu(['run', MODEL_FILE, ...toFlags({ ...options, checkpoint, format: 'json' })], {
    SDEGPU_TUNING: 'software',
  });
  const ordinary = sdegpu(['run', MODEL_FILE, ...toFlags({ ...options, format: 'json' })], {
    SDEGPU_TUNING: 'software',
  });
  expectSameResult(await jsonOutputOf(resumed), await jsonOutputOf(ordinary));
  expect(resumed.err).toMatch(/Resuming from .*run\.checkpoint: [\d,]+ of 270,000 paths/);
});

posixTest('SIGINT, SIGTERM and SIGHUP save the run', async () => {
  const checkpoint = newCheckpointPath();
  // The second of two shards starts at about this path.
  let previousNext = 5e9;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    const running = sdegpu(['run', MODEL_FILE, ...toFlags({ ...SMALL_RUN, paths: 1e10, shard: '2/2', checkpoint })]);
    await waitUntil(() => existsSync(checkpoint) && readCheckpoint(checkpoint).next > previousNext);
    const ended = await running.stop(signal);
    expect(ended).toMatchObject({ signal, out: '' });
    const { first, next } = readCheckpoint(checkpoint);
    expect(ended.err.replaceAll(',', '')).toContain(`Saved ${next - first} of`);
    previousNext = next;
  }
});

test('a checkpoint in use is refused, even through a link, but the lock of a killed run is taken over at once', async () => {
  const [checkpoint, link] = [newCheckpointPath(), newCheckpointPath()];
  symlinkSync(checkpoint, link);
  const endless = { ...SMALL_RUN, paths: 1e10, shard: '2/2' };
  const first = sdegpu(['run', MODEL_FILE, ...toFlags({ ...endless, checkpoint })]);
  await waitUntil(() => existsSync(checkpoint));
  await expect(simulate(model, { ...endless, checkpoint: link })).rejects.toThrow(
    `another run (process ${first.child.pid} on`,
  );
  await first.stop('SIGKILL');
  expect(existsSync(`${checkpoint}.lock`)).toBe(true);
  const again = sdegpu(['run', MODEL_FILE, ...toFlags({ ...endless, checkpoint })]);
  await again.waitForOutput(/Resuming from/);
  expect(again.err).not.toContain('is locked');
});

test('a run whose lock was taken over stops, without overwriting the checkpoint', async () => {
  const checkpoint = newCheckpointPath();
  const onProgress = () => {
    writeFileSync(`${checkpoint}.lock`, 'elsewhere\n1\nabc\n');
    writeFileSync(checkpoint, "the other run's");
  };
  await expect(simulate(model, { ...SMALL_RUN, checkpoint, onProgress })).rejects.toThrow(/Another run took over/);
  expect(readFileSync(checkpoint, 'utf8')).toBe("the other run's");
  expect(existsSync(`${checkpoint}.lock`)).toBe(true);
});

test('a lock from another machine without a heartbeat is taken over, but an unrelated file in its place is not', async () => {
  const [checkpoint, notices] = [newCheckpointPath(), []];
  writeFileSync(`${checkpoint}.lock`, 'my notes');
  await expect(simulate(model, { ...SMALL_RUN, checkpoint })).rejects.toThrow(/is not a lock of sdegpu/);
  writeFileSync(`${checkpoint}.lock`, 'elsewhere\n1\nabc\n');
  await simulate(model, { ...SMALL_RUN, checkpoint, onNotice: (text) => notices.push(text) });
  expect(notices).toEqual([expect.stringContaining('is locked; waiting')]);
  expect(readdirSync(dirname(checkpoint))).toEqual(['run.checkpoint']);
});

test('a finished run repeats its result, and a larger --paths extends it', async () => {
  const checkpoint = newCheckpointPath();
  const options = { paths: 9000, method: 'euler', step: 0.25, backend: 'gpu', quantiles: [0.5], check: 0 };
  const ordinary = await simulate(model, options);
  expectSameResult(await simulate(model, { ...options, checkpoint }), ordinary);
  expectSameResult(await simulate(model, { ...options, checkpoint }), ordinary);
  const progress = [];
  const larger = { ...options, paths: 30_000 };
  const extended = await simulate(model, { ...larger, checkpoint, onProgress: ({ paths }) => progress.push(paths) });
  expect(progress[0]).toBeGreaterThanOrEqual(8192);
  expectSameResult(extended, await simulate(model, larger));
});

test('an extended run warns if its step is too long for the larger number of paths', async () => {
  const decay = parseModel('initial: {X: 1}\nequations: [dX = -X*dt + dW]\ntime: {end: 1}');
  const options = { method: 'euler', backend: 'cpu', checkpoint: newCheckpointPath() };
  const first = await simulate(decay, { ...options, paths: 200 });
  const extended = await simulate(decay, { ...options, paths: 200_000 });
  expect(extended.step).toBe(first.step);
  expect(extended.warnings.join()).toMatch(/extended at its step/);
  expect(extended.warnings.join()).toMatch(/has a bias of about/);
});

test('a damaged checkpoint, or one from another run, is refused with the reason and is not modified', async () => {
  const checkpoint = newCheckpointPath();
  await simulate(model, { ...SMALL_RUN, checkpoint });
  const good = readFileSync(checkpoint, 'utf8');
  const expectRefusal = async (text, runModel, changes, reason) => {
    writeFileSync(checkpoint, text);
    const { name, message } = await simulate(runModel, { ...SMALL_RUN, checkpoint, ...changes }).catch(
      (error) => error,
    );
    expect([name, readFileSync(checkpoint, 'utf8')]).toEqual(['InputError', text]);
    expect(message).toContain(checkpoint);
    expect(message).toContain(reason);
  };
  await expectRefusal(good, parseModel(model.source.replace('0.05', '0.06')), {}, 'another model');
  await expectRefusal(good, model, { seed: 2 }, '--seed is 1, not 2');
  await expectRefusal(good, model, { step: 0.1 }, '--step is 0.25, not 0.1');
  await expectRefusal(good, model, { set: { K: 90 } }, '--set is unset, not K=90');
  await expectRefusal(good, model, { paths: 100 }, '--paths is 9000, not 100');
  await expectRefusal(good, model, { backend: 'gpu' }, '--backend is cpu, not gpu');
  await expectRefusal(good, model, { shard: '1/2' }, '--shard is unset, not 1/2');
  await expectRefusal(good.replace('"sums":[0', '"sums":[1'), model, {}, 'checksum');
  await expectRefusal(good.slice(0, 500), model, {}, 'cut short');
  await expectRefusal('{"thesis": 1}', model, {}, 'not a checkpoint');
});

posixTest(
  'if saving fails for lack of space, the last good checkpoint is kept and the run still gives its result',
  async () => {
    const checkpoint = newCheckpointPath();
    await simulate(model, { ...SMALL_RUN, checkpoint });
    const good = readFileSync(checkpoint, 'utf8');
    const command = [
      process.execPath,
      'dist/cli.js',
      'run',
      MODEL_FILE,
      ...toFlags({ ...SMALL_RUN, paths: 20_000, checkpoint }),
    ];
    const result = await jsonOutputOf(
      startProcess('sh', ['-c', 'ulimit -f 1 && exec "$@"', 'sh', ...command, '--format', 'json']),
    );
    expect(result.paths).toBe(20_000);
    expect(result.warnings.join()).toContain('The last good checkpoint');
    expect(readFileSync(checkpoint, 'utf8')).toBe(good);
    expect(readdirSync(dirname(checkpoint))).toEqual(['run.checkpoint']);
  },
);

test('a shard gives the same result with and without a checkpoint', async () => {
  for (const shard of ['1/5', '3/5', '4/5']) {
    const {
      shard: stored,
      checksum,
      ...result
    } = await simulate(model, { ...SMALL_RUN, shard, checkpoint: newCheckpointPath() });
    const ordinary = await simulate(model, { ...SMALL_RUN, shard });
    expectSameResult({ ...result, shard: stored, checksum }, { ...ordinary, checksum });
  }
});

test.each([
  [
    'on one level',
    {
      ...OPTIONS,
      paths: undefined,
      error: sized({ quick: 0.04, full: 0.02 }),
      sampling: 'random',
      estimator: 'single',
    },
    model,
  ],
  ['on several levels', MULTILEVEL_OPTIONS, decayModel],
])('a run to a target error %s gives the same result if it is interrupted repeatedly', async (_, options, runModel) => {
  const checkpoint = newCheckpointPath();
  const stages = new Set();
  for (;;) {
    // Each session is stopped as soon as it has saved some work.
    const stop = new AbortController();
    const textBefore = existsSync(checkpoint) ? readFileSync(checkpoint, 'utf8') : '';
    const timer = setInterval(() => {
      if (existsSync(checkpoint) && readFileSync(checkpoint, 'utf8') !== textBefore) stop.abort();
    }, 1);
    const outcome = await simulate(runModel, { ...options, checkpoint, signal: stop.signal }).catch((error) => error);
    clearInterval(timer);
    if (outcome !== stop.signal.reason) break;
    const { next, open } = readCheckpoint(checkpoint);
    stages.add(`${next} ${open[0]?.coupling.name}`);
  }
  expect(stages.size).toBeGreaterThan(options === MULTILEVEL_OPTIONS ? 3 : 1);
  expectSameResult(await simulate(runModel, { ...options, checkpoint }), await simulate(runModel, options));
  await expect(simulate(runModel, { ...options, error: 0.5, checkpoint })).rejects.toThrow(
    /its --error is 0.0\d+, not 0.5/,
  );
});
