// Single paths of models that have a pathwise solution, compared with that solution on the same Brownian motion.
import { describe, expect, test } from 'vitest';
import { hostServices } from '../../src/backends/host-services.js';
import { varyJob } from '../../src/compile/job.js';
import { loadModel } from '../../src/hosts/node/files.js';
import { instantiate } from '../../src/model/instance.js';
import { draftPlan } from '../../src/plan/plan.js';
import { planRequestOf, resolveSettings } from '../../src/run/settings.js';
import { integrateWithSolution, PATHWISE_SOLUTIONS } from '../../src/tasks/study/pathwise.js';
import { average, largest } from '../../src/util/numbers.js';

/**
 * Returns a bundled model's pathwise solution, and a function that makes jobs with one root interval for each output.
 */
function setUp(model, overrides) {
  const instance = instantiate(loadModel(model), overrides);
  const parameters = Object.fromEntries(
    instance.definition.parameters.map(({ name }, i) => [name, instance.values[i]]),
  );
  const job = (method, spec) =>
    varyJob(draftPlan(hostServices, instance, planRequestOf(resolveSettings({ method }))).job, {
      step: instance.times[1],
      ...spec,
    });
  return { job, solution: PATHWISE_SOLUTIONS[model](parameters) };
}

const gaps = (a, b) => a.map((value, i) => Math.abs(value - b[i]));

describe.each([
  ['vasicek', 5001],
  ['cev', 2001],
])('%s', (model, outputs) => {
  test('sde9 at a tolerance of 1e-12 matches the solution for the noise that its own steps sampled', () => {
    const { job, solution } = setUp(model);
    for (const path of [0, 1, 2, 3]) {
      const { computed, solved } = integrateWithSolution(job('sde9', { tol: 1e-12 }), path, solution);
      expect(computed).toHaveLength(outputs);
      expect(largest(gaps(computed, solved))).toBeLessThan(1e-12);
    }
  });

  test('slowrk converges to the solution for the finely sampled noise, but sde9 stays far from it', () => {
    const { job, solution } = setUp(model, { end: 240 });
    const truth = (depth) => integrateWithSolution(job('euler', { depth }), 0, solution, true).solved;
    const finest = truth(11);
    const error = (method, spec) =>
      average(gaps(integrateWithSolution(job(method, spec), 0, solution).computed, finest));
    expect(average(gaps(truth(8), finest))).toBeLessThan(2e-8);
    expect(error('slowrk', { tol: 1, depth: 8 })).toBeLessThan(1e-7);
    expect(error('sde9', { tol: 1e-12 })).toBeGreaterThan(1e-4);
  });
});
