// With its method, step, tolerance and seed given, a run has the numbers that the release gave in f64, on any device.
import { describe, expect, test } from 'vitest';
import * as inBrowser from '../../dist/browser.js';
import { sdegpu } from '../support/built.js';
import * as runs010 from './runs-0.1.0.js';
import * as runs020 from './runs-0.2.0.js';
import {
  ensembleRounding,
  expectHead,
  expectMoments,
  expectSeries,
  expectSteps,
  expectWithin,
  filesOf,
  ROUNDING,
} from './support.js';
import { INDICES, readModel } from './writing.js';

const RUNS = Object.entries({ '0.1.0': runs010.FRESH, '0.2.0': runs020.FRESH }).flatMap(([version, runs]) =>
  Object.entries(runs).map(([name, [file, options]]) => [name, version, file, options]),
);

/** A later release may place the bins differently, which moves a quantile by less than its error. */
function expectQuantiles(actual, released) {
  for (const [p, was] of Object.entries(released)) {
    const now = actual[p];
    for (const [value, error] of [
      ['value', 'error'],
      ['shortfall', 'shortfallError'],
    ]) {
      const label = `the ${value} at ${p}`;
      expectWithin(now[value].at(-1), was[value].at(-1), () => was[error].at(-1), label);
      // The error depends on the density near the quantile, which other bins estimate from other paths.
      expectWithin(now[error].at(-1), was[error].at(-1), (size) => size / 2, `the error of ${label}`);
    }
  }
}

/**
 * The observable is linear in the parameter, so any bump gives the same value. A bump of 1e-3 magnifies rounding 1,000
 * times.
 */
function expectSensitivities(actual, released, rounding) {
  for (const [name, { value }] of Object.entries(released))
    expectSeries(actual[name].value, value, rounding / 1e-3, `the sensitivity to ${name}`);
}

describe.each(['cpu', 'gpu'])('on the %s', (backend) => {
  const rounding = ROUNDING[backend];

  test.each(RUNS)('%s gives the numbers of release %s', async (name, version, file, given) => {
    const model = readModel(sdegpu, file);
    const options = { ...given, backend };
    const released = filesOf(version).fresh(name);
    const result = await sdegpu.simulate(model, options);
    expect(result.backend).toBe(backend);
    expectHead(result, released.result);
    expectMoments(result, released.result, ensembleRounding(released.result, backend));
    expectSteps(result, released.result, backend);
    for (const [key, { quantiles = {}, sensitivities = {} }] of Object.entries(released.result.observables)) {
      expectQuantiles(result.observables[key].quantiles, quantiles);
      expectSensitivities(result.observables[key].sensitivities, sensitivities, rounding);
    }

    const paths = await sdegpu.simulatePaths(model, INDICES, options);
    expectHead(paths, released.paths);
    expect(paths.trajectories.map(({ index }) => index)).toEqual(INDICES);
    for (const [i, { index, observables }] of released.paths.trajectories.entries()) {
      for (const [key, was] of Object.entries(observables)) {
        const size = Math.max(...released.result.observables[key].mean.map(Math.abs));
        expectSeries(paths.trajectories[i].observables[key], was, rounding, `${key} on path ${index}`, size);
      }
    }
  });
});

test('the entry for browsers gives the released numbers too', async () => {
  const [file, options] = runs010.FRESH.qe;
  const result = await inBrowser.simulate(readModel(inBrowser, file), { ...options, backend: 'cpu' });
  expectMoments(result, filesOf('0.1.0').fresh('qe').result, ROUNDING.cpu);
});
