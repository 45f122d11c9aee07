// The bundled models that no case covers, against the references in their files.
import { expect, test } from 'vitest';
import { warningsOf } from '../../src/report/result-warnings.js';
import { compareWithClosedForms } from '../../src/report/closed-form-comparison.js';
import { onGpu } from '../support/gpu.js';
import { expectMeans } from '../support/known.js';
import { bundled } from '../support/models.js';
import { sized } from '../support/power.js';
import { expectNear, range, SIGMAS } from '../support/statistics.js';

const run = (name) => onGpu.simulate(bundled(name), { paths: sized({ quick: 4096, full: 65_536 }) });

test.each(
  Object.entries({
    decision: { correct: 0.8807971, wait: 0.7615942 },
    neuron: { spikes: 3.824922 },
    'local-volatility': { call: 9.672086, knockOut: 8.63031 },
    autocallable: { note: 94.87178 },
  }),
)('%s matches the reference values in its file', async (name, means) => {
  for (const value of Object.values(means)) expect(bundled(name).source).toContain(String(value));
  const result = await run(name);
  expectMeans(result, means);
  expect(warningsOf(result)).toEqual([]);
});

test.each([
  ['dosing', 2],
  ['gene-expression', 4],
  ['heat', 4],
  ['oscillator', 4],
])('%s follows its closed forms', async (name, curves) => {
  expect(compareWithClosedForms(await run(name)).map(({ verdict }) => verdict?.passed)).toEqual(new Array(curves).fill(true));
});

test.each([
  ['kramers', { escaped: 4.183529e-6, escapeTime: 7.493114 }, {}],
  ['credit-tail', { loss: 0.003725799, large: 1.129724e-6, shortfall: 0.2220598 }, { multiple: 59.60059 }],
])('%s matches the reference values of its rare event', async (name, means, derived) => {
  const model = bundled(name);
  const numbersInFile = model.source.match(/\d[\d.]*\d(e-\d+)?/g).map(Number);
  expect(numbersInFile).toEqual(expect.arrayContaining(Object.values({ ...means, ...derived })));
  const result = await onGpu.simulate(model, { error: sized({ quick: '5%', full: '1%' }), seed: 1 });
  expectMeans(result, means);
  for (const [key, truth] of Object.entries(derived)) {
    const { value, error } = result.derived[key];
    expectNear(value.at(-1), truth, SIGMAS * error.at(-1), key);
  }
  expect(warningsOf(result)).toEqual([]);
});

test('oscillator has the autocovariance and the spectrum in its file', async () => {
  const result = await onGpu.simulate(bundled('oscillator'), {
    paths: sized({ quick: 1024, full: 4096 }),
    seed: 1,
    burnIn: 15,
    autocovariance: ['x'],
    spectrum: ['x'],
  });
  const { omega0, gamma, kT } = result.parameters;
  const omega1 = Math.sqrt(omega0 ** 2 - gamma ** 2 / 4);
  const { autocovariance, spectrum } = result.observables.x;
  autocovariance.lag.forEach((lag, i) => {
    const oscillation = Math.cos(omega1 * lag) + (gamma / (2 * omega1)) * Math.sin(omega1 * lag);
    const truth = (kT / omega0 ** 2) * Math.exp((-gamma * lag) / 2) * oscillation;
    expectNear(autocovariance.value[i], truth, SIGMAS * autocovariance.error[i], `the autocovariance at ${lag}`);
  });
  // Sampling folds the power at every frequency omega + k * period onto omega.
  const period = (2 * Math.PI) / autocovariance.lag[1];
  const density = (omega) => (2 * gamma * kT) / ((omega0 ** 2 - omega ** 2) ** 2 + (gamma * omega) ** 2);
  spectrum.omega.forEach((omega, i) => {
    const truth = range(21).reduce((sum, k) => sum + density(omega + (k - 10) * period), 0);
    expectNear(spectrum.value[i], truth, SIGMAS * spectrum.error[i], `the spectrum at ${omega}`);
  });
  expect(warningsOf(result)).toEqual([]);
});
