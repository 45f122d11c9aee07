// Tests what a fit's standard errors rest on: independent residuals, and replicates with seeds of their own.
import { expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { readDefinition } from '../../src/model/parse.js';
import { replicateSeeds } from '../../src/tasks/fit/assessment.js';
import type { CheckedRow } from '../../src/tasks/fit/data.js';
import { runFit } from '../../src/tasks/fit/fit.js';
import { Linearisation } from '../../src/tasks/fit/linearisation.js';
import { serialCorrelation } from '../../src/tasks/fit/serial-correlation.js';
import { dot } from '../../src/util/numbers.js';
import { onCpu, sde } from '../support/models.js';
import { expectNear, mean, range, SIGMAS } from '../support/statistics.js';

const RELAXING = sde({ X: 3 }, 'dX = kappa*(level - X)*dt + 0.4*dW', {
  parameters: { kappa: 1, level: 1 },
  time: { end: 6, every: 0.1 },
});
const TIMES = range(60).map((i) => (i + 1) / 10);
const exactMean = (time) => 1 + 2 * Math.exp(-time);

/** Returns `count` lists of independent standard normal numbers, one for each of `TIMES`. */
async function normals(count) {
  const brownian = sde({ X: 0 }, 'dX = dW', { time: { end: TIMES.length, every: 1 } });
  const { trajectories } = await onCpu.simulatePaths(brownian, range(count), { method: 'euler', step: 1 });
  return trajectories.map(({ observables: { X } }) => X.slice(1).map((x, i) => x - X[i]));
}

const rowsOf = (values, rest = {}): CheckedRow[] =>
  values.map((value, i) => ({ time: TIMES[i], observable: 'X', statistic: 'mean', set: {}, value, ...rest }));

async function warningsOf(data) {
  const platform = { cpu: cpuBackend('CPU'), device: async () => 'This test has no adapter.' };
  const options = { data, free: 'kappa,level', backend: 'cpu', paths: 512, step: 0.1, tol: 0.1 } as const;
  return (await runFit(platform, readDefinition(RELAXING.source), options)).warnings;
}

const { trajectories } = await onCpu.simulatePaths(RELAXING, [0, 1], { method: 'euler', step: 0.01 });
const [onePath, otherPath] = trajectories.map(({ observables }) => observables.X.slice(1));
const [noise] = await normals(1);

test.each([
  ['one path', rowsOf(onePath)],
  ['one path with stated errors', rowsOf(onePath, { error: 0.28 })],
  [
    'one path in any order',
    rowsOf(onePath).sort((a, b) => noise[TIMES.indexOf(a.time)] - noise[TIMES.indexOf(b.time)]),
  ],
  ['two paths at the same times', [...rowsOf(onePath), ...rowsOf(otherPath)]],
])('a fit to %s warns of correlated residuals', async (_, data) => {
  expect(await warningsOf(data)).toEqual([expect.stringMatching(/correlated.*Durbin-Watson.*too small by a factor/)]);
});

test.each([
  ['exact means', rowsOf(TIMES.map(exactMean))],
  ['exact means with stated errors', rowsOf(TIMES.map(exactMean), { error: 0.01 })],
  ['means with independent errors', rowsOf(TIMES.map((time, i) => exactMean(time) + 0.1 * noise[i]))],
])('a fit to %s does not', async (_, data) => expect(await warningsOf(data)).toEqual([]));

test.each([
  ['of one size', () => 1, true],
  ['that decay', (time) => Math.exp(-time / 2), false],
])('the probability is not too small for independent errors %s', async (_, sizeAt, isExact) => {
  const columns = [TIMES.map(() => 1), TIMES.map((time) => Math.exp(-time)), TIMES.map((time) => Math.sin(time))];
  const responses = new Linearisation(columns, [1, 1, 1]).responses();
  const outcomes = (await normals(2000)).map((numbers) => {
    const errors = numbers.map((z, i) => z * sizeAt(TIMES[i]));
    const fitted = responses.map((response) => dot(response, errors));
    const residuals = errors.map(
      (error, i) =>
        error -
        dot(
          fitted,
          responses.map((response) => response[i]),
        ),
    );
    return serialCorrelation(rowsOf(errors), residuals, responses);
  });
  const alarms = mean(outcomes.map(({ probability }) => Number(probability < 0.01)));
  expect(alarms).toBeLessThan(0.01 + SIGMAS * Math.sqrt(0.01 / outcomes.length));
  if (!isExact) return;
  // The standard deviation of the statistic is about 2 / sqrt(rows).
  const allowed = (SIGMAS * 2) / Math.sqrt(TIMES.length * outcomes.length);
  expectNear(mean(outcomes.map(({ statistic }) => statistic)), outcomes[0].expected, allowed);
});

test("the replicates have distinct, valid seeds, none of which is the fit's own", () => {
  for (const seed of [...range(30), Number.MAX_SAFE_INTEGER]) {
    const seeds = replicateSeeds(seed);
    expect(new Set([seed, ...seeds]).size).toBe(13);
    expect(seeds.every((other) => Number.isSafeInteger(other) && other >= 0)).toBe(true);
  }
});
