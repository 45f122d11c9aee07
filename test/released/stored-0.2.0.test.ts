// Results, shards and checkpoints that release 0.2.0 wrote. Every later release must open them as they are.
import { describe, expect, test } from 'vitest';
import { command, sdegpu } from '../support/built.js';
import { expectNear, SIGMAS } from '../support/statistics.js';
import { COUNTED, storedRun, TO_ERROR } from './runs-0.2.0.js';
import { expectEstimates, expectRun, expectWithin, filesOf, pick, scratchCopy } from './support.js';
import { readModel } from './writing.js';

const { stored, storedFile, storedText } = filesOf('0.2.0');

/** The dual bound of an exercise right is part of the stored plan, so it must come back unchanged. */
function expectUpperBounds(actual, { plan }) {
  for (const { observable, value, error } of plan.upper ?? [])
    expect(actual.observables[observable].upper).toEqual({ value, error });
}

/** Resumes a stored half-done checkpoint, and checks that its paths are not run again. */
async function resumeStored(name, backend) {
  const file = `${name}-${backend}-half.checkpoint`;
  const { next: pathsDone, ensemble } = JSON.parse(storedText(file));
  const [modelName, options] = storedRun(name, backend);
  const notices = [];
  const progress = [];
  const result = await sdegpu.simulate(readModel(sdegpu, modelName), {
    ...options,
    checkpoint: scratchCopy(storedFile(file)),
    onNotice: (text) => notices.push(text),
    onProgress: ({ paths }) => progress.push(paths),
  });
  expect(result.backend).toBe(backend);
  expect(pathsDone).toBeGreaterThan(0);
  expect(notices.join('\n')).toContain(pathsDone.toLocaleString('en-US'));
  expect(Math.min(...progress)).toBeGreaterThanOrEqual(pathsDone);
  expectUpperBounds(result, ensemble);
  return result;
}

async function expectReportOpens(name) {
  const { stdout, stderr } = await command(['report', storedFile(`${name}.json`), '--format', 'csv']);
  expect(stdout, stderr).toBe(storedText(`${name}.csv`));
  expect(await sdegpu.formatResult(stored(name), 'table')).toContain(stored(name).model);
  expect(await sdegpu.formatResult(stored(name), 'html')).toMatch(/<(svg|td)/);
}

test('`report` opens the result of a fit', () => expectReportOpens('fit'));

describe.each(['cpu', 'gpu'])('written on the %s', (backend) => {
  test.each([...Object.keys(COUNTED), ...Object.keys(TO_ERROR)])('`report` opens the %s result', (name) =>
    expectReportOpens(`${name}-${backend}`),
  );

  test.each(Object.keys(COUNTED))('the shards of the %s run merge to the whole run', async (name) => {
    const merged = await sdegpu.mergeResults([2, 1].map((i) => storedText(`${name}-${backend}-shard-${i}.json`)));
    const released = stored(`${name}-${backend}`);
    // Merging runs no path, so it is exact whichever device wrote the shards.
    expectRun(merged, released, 'cpu');
    expectUpperBounds(merged, stored(`${name}-${backend}-shard-1`).shard.ensemble);
    expectWithin(merged, pick(released, ['backend', 'device']), () => 0);
  });

  // These checkpoints were saved before their bias estimates were finished, and a later release may improve those.
  test.each(Object.keys(COUNTED))('a half-done checkpoint of the %s run resumes to the whole run', async (name) => {
    const result = await resumeStored(name, backend);
    const released = stored(`${name}-${backend}`);
    expectEstimates(result, released, backend);
    for (const { meanBias } of Object.values(result.observables)) expect(meanBias.at(-1)).toBeTypeOf('number');
  });

  // A later release may decide on another number of paths, so the result is held to the error that was asked for.
  test.each(Object.keys(TO_ERROR))('a half-done checkpoint of the %s run reaches its error', async (name) => {
    const result = await resumeStored(name, backend);
    const released = stored(`${name}-${backend}`);
    expect(result).toMatchObject(pick(released, ['options', 'seed', 'method', 'times', 'failed']));
    const { error, relative } = released.options;
    for (const [observable, was] of Object.entries(released.observables)) {
      const { mean, meanError } = result.observables[observable];
      expect(meanError.at(-1)).toBeLessThanOrEqual(relative ? error * Math.abs(mean.at(-1)) : error);
      expectNear(mean.at(-1), was.mean.at(-1), SIGMAS * Math.hypot(meanError.at(-1), was.meanError.at(-1)));
    }
  });
});
