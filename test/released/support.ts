// Compares the results of this version with those that a release stored.
import { copyFileSync, mkdtempSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'vitest';
import { inProject, scratch } from '../support/built.js';
import { freshName } from './writing.js';

/** Returns the readers of the files that one release wrote. */
export function filesOf(version) {
  const storedFile = (name) => inProject(`test/released/${version}/${name}`);
  const storedText = (name) => readFileSync(storedFile(name), 'utf8');
  const stored = (name) => JSON.parse(storedText(`${name}.json`));
  return { storedFile, storedText, stored, fresh: (name) => stored(freshName(name)) };
}

/** Returns a copy of a stored file, since resuming a checkpoint overwrites it. */
export function scratchCopy(file) {
  const copy = join(mkdtempSync(join(scratch, 'run-')), basename(file));
  copyFileSync(file, copy);
  return copy;
}

/**
 * The rounding error that is allowed, relative to the size of a value. The GPU's is 256 roundings of f32, since a path
 * has tens of steps with many operations each.
 */
export const ROUNDING = { cpu: 1e-11, gpu: 2 ** -16 };

export const pick = (object, keys) => Object.fromEntries(keys.map((key) => [key, object[key]]));

/**
 * Expects every leaf of `released` in `actual`, which may have further fields. `allowedGap` maps a released number to
 * the largest acceptable difference from it.
 */
export function expectWithin(actual, released, allowedGap, label = 'result') {
  if (typeof released === 'number') {
    expect(actual, label).toBeTypeOf('number');
    const gap = Math.abs(actual - released);
    return expect(gap, `${label} is ${actual}, and was ${released}`).toBeLessThanOrEqual(allowedGap(released));
  }
  if (released === null || typeof released !== 'object') return expect(actual, label).toBe(released);
  expect(actual, label).toBeInstanceOf(Object);
  if (Array.isArray(released)) expect(actual, label).toHaveLength(released.length);
  for (const [key, part] of Object.entries(released))
    if (part !== undefined) expectWithin(actual[key], part, allowedGap, `${label}.${key}`);
}

const HEAD = ['format', 'model', 'source', 'parameters', 'noises', 'options', 'paths', 'seed', 'method', 'tol', 'step'];

/** Expects the fields that describe the run to be identical. */
export function expectHead(actual, released) {
  expectWithin(actual, pick(released, [...HEAD, 'times', 'failed']), () => 0);
}

/** A value near zero is rounded like the values around it, so the whole series has one tolerance. */
export function expectSeries(actual, released, rounding, label, minSize = 0) {
  const size = Math.max(minSize, ...released.map(Math.abs));
  expectWithin(actual, released, () => rounding * size, label);
}

const largestDeviation = ({ variance }) => Math.sqrt(Math.max(...variance));

export function expectMoments(actual, released, rounding) {
  for (const [name, was] of Object.entries(released.observables)) {
    const now = actual.observables[name];
    expectSeries(now.mean, was.mean, rounding, `the mean of ${name}`, largestDeviation(was));
    expectSeries(now.variance, was.variance, rounding, `the variance of ${name}`);
    // With Sobol points an error is the scatter of 32 nearly equal estimates, so it has the rounding of an estimate.
    const minSize = released.options.sampling === 'sobol' ? largestDeviation(was) : 0;
    expectSeries(now.meanError, was.meanError, rounding, `the meanError of ${name}`, minSize);
    expectSeries(now.varianceError, was.varianceError, rounding, `the varianceError of ${name}`, minSize ** 2);
    for (const [other, { value }] of Object.entries(was.covariances ?? {})) {
      const size = largestDeviation(was) * largestDeviation(released.observables[other]);
      expectSeries(now.covariances[other].value, value, rounding, `the covariance of ${name} and ${other}`, size);
    }
  }
}

/**
 * Returns the rounding error that is allowed in a statistic. With adaptive steps, f32 occasionally reverses a close
 * decision to accept a step, and that path then moves by the error of one step. All such paths together may move a
 * statistic as far as one path that moved by a standard deviation.
 */
export const ensembleRounding = ({ steps, paths }, backend) =>
  ROUNDING[backend] + (backend === 'gpu' && steps.rejected ? 1 / paths : 0);

/** Those paths also change the count of steps, by at most the steps of the most expensive path. */
export function expectSteps({ steps }, released, backend) {
  const { accepted, rejected, most } = released.steps;
  if (backend === 'cpu' || !rejected) expect(steps).toMatchObject(released.steps);
  else expectWithin(steps, { accepted, rejected }, () => most, 'steps');
}

/** A resumed or merged run keeps the stored bumps and bins, so every estimate must be the released one. */
export function expectEstimates(actual, released, backend) {
  const rounding = ensembleRounding(released, backend);
  expectHead(actual, released);
  expectMoments(actual, released, rounding);
  expectSteps(actual, released, backend);
  for (const [name, was] of Object.entries(released.observables)) {
    const now = actual.observables[name];
    for (const [parameter, { value, error }] of Object.entries(was.sensitivities ?? {})) {
      const label = `the sensitivity of ${name} to ${parameter}`;
      // This is the typical size of one path's difference quotient.
      const size = Math.max(...error) * Math.sqrt(released.paths);
      expectSeries(now.sensitivities[parameter].value, value, rounding, label, size);
      expectSeries(now.sensitivities[parameter].error, error, rounding, `the error of ${label}`, size);
    }
    for (const [p, quantile] of Object.entries(was.quantiles ?? {})) {
      // A standard error spans more than 30 paths here, and f32 may put one or two of them in the next bin.
      const allowed = rounding * largestDeviation(was) + (backend === 'gpu' ? quantile.error.at(-1) / 16 : 0);
      const series = pick(quantile, ['value', 'error', 'shortfall', 'shortfallError']);
      expectWithin(now.quantiles[p], series, () => allowed, `the quantile ${p} of ${name}`);
    }
  }
}

/** Expects that a stored bias was read, and not estimated again. */
function expectBiases(actual, released) {
  const biasesOf = (estimates) =>
    Object.fromEntries(Object.entries(estimates).map(([key, series]) => [key, pick(series, ['bias', 'biasError'])]));
  for (const [name, was] of Object.entries(released.observables)) {
    const biases = {
      ...pick(was, ['meanBias', 'meanBiasError', 'varianceBias', 'varianceBiasError']),
      quantiles: was.quantiles && biasesOf(was.quantiles),
      sensitivities: was.sensitivities && biasesOf(was.sensitivities),
      covariances: was.covariances && biasesOf(was.covariances),
    };
    expect(was.meanBias.at(-1)).toBeTypeOf('number');
    expectWithin(actual.observables[name], biases, (value) => ROUNDING.cpu * Math.abs(value), name);
  }
}

export function expectRun(actual, released, backend) {
  expectEstimates(actual, released, backend);
  expectBiases(actual, released);
}
