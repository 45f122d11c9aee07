// Declares tests of models whose means are known, on both back ends.
import { test } from 'vitest';
import { onGpu } from './gpu.js';
import { onCpu, sde } from './models.js';
import { expectNear, SIGMAS } from './statistics.js';

const LIBRARIES = { cpu: onCpu, gpu: onGpu };
export const BACKENDS = Object.entries(LIBRARIES);
const ALL_METHODS = ['spark', 'shark', 'slowrk', 'sde9', 'qe', 'euler', 'milstein'];

/** `truths` has the mean of each observable at the last output. f32 rounds a value without noise by about 1e-6. */
export function expectMeans({ observables }, truths: Record<string, number>) {
  for (const [name, truth] of Object.entries(truths)) {
    const { mean, meanError } = observables[name];
    expectNear(mean.at(-1), truth, SIGMAS * meanError.at(-1) + 1e-6 * Math.abs(truth), `the mean of ${name}`);
  }
}

/** Returns a case: a model that observes the keys of `means`, whose values are the true means at the end. */
export function known(initial, equations, end, means, rest = {}) {
  const observe = Object.fromEntries(Object.keys(means).map((expression, i) => [`o${i}`, expression]));
  return { model: sde(initial, equations, { time: { end }, observe, ...rest }), means };
}

/** Runs a case and checks its means. The result gains `tries`, the mean number of step attempts in a path. */
export async function expectKnown(library, { model, means }, options = {}) {
  const result = await library.simulate(model, { paths: 4000, seed: 1, ...options });
  expectMeans(result, Object.fromEntries(Object.values<number>(means).map((truth, i) => [`o${i}`, truth])));
  return { ...result, tries: (result.steps.accepted + result.steps.rejected) / result.paths };
}

/** Declares a test for each case on each back end, with the pilot's choices. */
export function testKnown(cases, maxAttempts = Infinity) {
  const runs = Object.keys(cases).flatMap((name) => Object.keys(LIBRARIES).map((backend) => [name, backend]));
  test.each(runs)('%s (%s)', async (name, backend) => {
    const { tries } = await expectKnown(LIBRARIES[backend], cases[name]);
    expectNear(tries, 0, maxAttempts, 'the number of step attempts');
  });
}

/** Declares a test of one case with each method on each back end. */
export function testMethods(name, knownCase, options, methods = ALL_METHODS) {
  const runs = methods.flatMap((method) => Object.keys(LIBRARIES).map((backend) => [method, backend]));
  test.each(runs)(`${name}, with %s (%s)`, async (method, backend) => {
    await expectKnown(LIBRARIES[backend], knownCase, { tol: 0.01, ...options, method });
  });
}
