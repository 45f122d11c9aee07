// Results, shards and checkpoints that release 0.1.0 wrote. Every later release must open them as they are.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { command, sdegpu } from '../support/built.js';
import { SIGMAS } from '../support/statistics.js';
import { MORE_PATHS, storedOptions } from './runs-0.1.0.js';
import {
  expectEstimates,
  expectHead,
  expectRun,
  expectWithin,
  filesOf,
  pick,
  ROUNDING,
  scratchCopy,
} from './support.js';
import { readModel } from './writing.js';

const { formatResult, mergeResults, simulate } = sdegpu;
const { stored, storedFile, storedText } = filesOf('0.1.0');

async function resume(name, backend, checkpoint, overrides = {}) {
  const [notices, progress] = [[], []];
  const result = await simulate(readModel(sdegpu, name), {
    ...storedOptions(name, backend),
    ...overrides,
    checkpoint,
    onNotice: (text) => notices.push(text),
    onProgress: ({ paths }) => progress.push(paths),
  });
  expect(result.backend).toBe(backend);
  return { result, notice: notices.join('\n'), progress };
}

/** Resumes a stored checkpoint, and checks that its paths are not run again. */
async function resumeStored(name, backend, kind, overrides = {}) {
  const file = `${name}-${backend}-${kind}.checkpoint`;
  const { first, next, end, tail } = JSON.parse(storedText(file));
  const checkpoint = scratchCopy(storedFile(file));
  const { result, notice, progress } = await resume(name, backend, checkpoint, overrides);
  expect(notice).toContain(((tail ? end : next) - first).toLocaleString('en-US'));
  expect(Math.min(...progress)).toBeGreaterThanOrEqual(next - first);
  return { result, checkpoint };
}

describe.each(['cpu', 'gpu'])('written on the %s', (backend) => {
  const shardsOf = (name) => [2, 1].map((index) => `${name}-${backend}-shard-${index}.json`);

  test.each(['jumps', 'call', 'hawkes', 'sweep', 'paths', 'multilevel'])('the %s result prints', async (name) => {
    const result = stored(`${name}-${backend}`);
    const { model } = result.sweep?.[0] ?? result;
    expect(await formatResult(result, 'csv')).toBe(storedText(`${name}-${backend}.csv`));
    expect(JSON.parse(await formatResult(result, 'json'))).toMatchObject(result);
    expect(await formatResult(result, 'table')).toContain(model);
    expect(await formatResult(result, 'html')).toMatch(/<(svg|td)/);
  });

  // The command checks a file before it prints it, which `formatResult` does not.
  test.each(['jumps', 'sweep', 'paths', 'multilevel'])('`report` opens the %s result', async (name) => {
    const { stdout, stderr } = await command(['report', storedFile(`${name}-${backend}.json`), '--format', 'csv']);
    expect(stdout, stderr).toBe(storedText(`${name}-${backend}.csv`));
  });

  test.each(['jumps', 'call', 'hawkes'])('the shards of %s merge to the whole run', async (name) => {
    const merged = await mergeResults(shardsOf(name).map((file) => readFileSync(storedFile(file))));
    const released = stored(`${name}-${backend}`);
    // Merging runs no path, so it is exact whichever device wrote the shards.
    expectRun(merged, released, 'cpu');
    expectWithin(merged, pick(released, ['backend', 'device', 'methodReason']), () => 0);
    if (backend === 'gpu') expectWithin(merged.check, released.check, () => 0);
    for (const [key, { distribution }] of Object.entries(released.observables))
      if (distribution) expectWithin(merged.observables[key].distribution, distribution, () => ROUNDING.cpu, key);
  });

  test('`merge` opens shards', async () => {
    const { status, stdout, stderr } = await command([
      'merge',
      ...shardsOf('call').map(storedFile),
      '--format',
      'json',
    ]);
    expect(status, stderr).toBe(0);
    expectRun(JSON.parse(stdout), stored(`call-${backend}`), 'cpu');
  });

  test.each(['jumps', 'call'])('a half-done checkpoint of %s resumes to the whole run', async (name) => {
    const { result, checkpoint } = await resumeStored(name, backend, 'half');
    expectRun(result, stored(`${name}-${backend}`), backend);
    // The checkpoint that this version saved over it holds the same run.
    expectRun((await resume(name, backend, checkpoint)).result, result, 'cpu');
  });

  test('a finished checkpoint repeats its result', async () => {
    expectRun((await resumeStored('jumps', backend, 'finished')).result, stored(`jumps-${backend}`), 'cpu');
  });

  test('a finished checkpoint extends, and counts its partial last group once', async () => {
    const paths = storedOptions('jumps', backend).paths + MORE_PATHS;
    const { result } = await resumeStored('jumps', backend, 'finished', { paths });
    expectEstimates(result, stored(`jumps-${backend}-extended`), backend);
    expect(result.observables.X.meanBias.at(-1)).toBeTypeOf('number');
  });

  test('the checkpoint of a shard resumes, and merges with the other shard', async () => {
    const [second, first] = shardsOf('jumps').map(storedText);
    const { result } = await resumeStored('jumps', backend, 'shard-2', { shard: '2/2' });
    expect(result.shard).toMatchObject(pick(JSON.parse(second).shard, ['index', 'count', 'first', 'end']));
    expectEstimates(result, JSON.parse(second), backend);
    expectRun(await mergeResults([first, result]), stored(`jumps-${backend}`), backend);
  });

  // A later release may integrate a state-dependent jump rate better, so the remaining paths need not be the release's.
  test('a checkpoint with a self-exciting rate and an integral resumes to the true means', async () => {
    const { result } = await resumeStored('hawkes', backend, 'half');
    const released = stored(`hawkes-${backend}`);
    expectHead(result, released);
    const exact = 2.5 - (1.5 / 0.8) * (1 - Math.exp(-0.8));
    for (const [name, { meanError }] of Object.entries(released.observables)) {
      expectWithin(result.observables[name].mean[1], exact, () => SIGMAS * meanError[1], `the mean of ${name}`);
      const { variance, varianceError } = released.observables[name];
      expectWithin(result.observables[name].variance[1], variance[1], () => SIGMAS * varianceError[1], name);
    }
  });
});
