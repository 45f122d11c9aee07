/** Tests how the CPU handles models with many states, and when it is chosen for them in place of the GPU. */
import { expect, test } from 'vitest';
import { Input } from '../../src/backends/reference/stages.js';
import { PathIntegrator } from '../../src/backends/reference/integrator.js';
import { pathValues } from '../../src/backends/wasm/run-task.js';
import { fastIntegrator } from '../../src/backends/wasm/fast-integrator.js';
import { compileCostLimitation } from '../../src/backends/webgpu/compile-cost.js';
import { stepNodeCount } from '../../src/backends/cpu-work.js';
import { varyJob } from '../../src/compile/job.js';
import { bundled, jobFor, libraryFor, sde } from '../support/models.js';
import { range, widestGap } from '../support/statistics.js';

/** Returns a model of coupled states on a ring. `jumpTerm` is added to the first state's equation. */
function ring(states, sections = {}, jumpTerm = '') {
  const X = (i) => `X${(i + states) % states}`;
  return sde(
    Object.fromEntries(range(states).map((i) => [X(i), 1 + (i % 3)])),
    range(states).map((i) => `d${X(i)} = (${X(i + 1)} + ${X(i - 1)} - ${X(i)}^3)*dt + 0.3*dW${i}${i ? '' : jumpTerm}`),
    { time: { end: 1, every: 0.5 }, ...sections },
  );
}

test.each(['independent', 'mirrored', 'sobol'])(
  'the fast integrator makes the same step attempts as the reference on %s noise, even if other jobs run in between',
  (noise) => {
    const model = ring(40, { jumps: { N: { rate: 2, marks: { J: 'normal(0, 0.5)' } } } }, ' + J*dN');
    const job = jobFor(model, { method: 'shark', step: 0.25, tol: 0.01, noise });
    expect(stepNodeCount(job.program)).toBeGreaterThan(1000);
    const otherJob = varyJob(job, { seed: 2, tol: 1 });
    const [actual, expected] = [fastIntegrator(job), new PathIntegrator(job)].map((integrator) => {
      const history: number[] = [];
      integrator.supervisor = (verdict) => {
        history.push(verdict, integrator.inputs[Input.error]);
        return verdict;
      };
      for (const path of [0, 1, 2]) {
        integrator.start(path);
        for (const output of range(3)) {
          expect(integrator.advanceAndObserve(output)).toBe(true);
          history.push(...integrator.observed, integrator.halvings);
          // This overwrites the inputs in the WebAssembly memory.
          pathValues(otherJob, { first: 0, count: 2 });
        }
      }
      return history;
    });
    expect(actual).toHaveLength(expected.length);
    expect(widestGap(actual, expected)).toBeLessThan(1e-12);
  },
);

test('--backend auto runs a few paths of a large model on the CPU, and says why', async () => {
  const { simulate } = libraryFor('auto', 'This test has no adapter.');
  const { backend, warnings } = await simulate(ring(40), { paths: 100, step: 0.05 });
  expect(backend).toBe('cpu');
  expect(warnings[0]).toMatch(/Running on the CPU in f64, because so few paths .* --backend gpu/);
});

test('a GPU kernel is compiled for many paths of a large model, and for any number of paths of a small one', () => {
  const job = jobFor(ring(40), { method: 'shark', step: 0.01 });
  expect(compileCostLimitation(job, 1000)).toBeDefined();
  expect(compileCostLimitation(job, 1e6)).toBeUndefined();
  const bumps = ['S0', 'V0', 'theta', 'kappa'].map((parameter) => ({ parameter, up: 0.11, down: 0.1 }));
  expect(compileCostLimitation(jobFor(bundled('heston-call'), { method: 'qe', bumps }), 2)).toBeUndefined();
});
