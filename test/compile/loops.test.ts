/** Tests that large indexed models are rolled into loops that give the same results as straight-line code. */
import { describe, expect, it } from 'vitest';
import { samplePaths } from '../../src/backends/reference/tasks.js';
import { kernelsFor, pathValues } from '../../src/backends/wasm/run-task.js';
import { generateWgsl } from '../../src/backends/webgpu/generate-wgsl.js';
import { makeJob } from '../../src/compile/job.js';
import { BASE_SPEC } from '../../src/plan/scales.js';
import { upTo } from '../../src/util/numbers.js';
import { indexedModel, STRUCTURE_NAMES } from '../support/indexed.js';
import { instanceOf } from '../support/models.js';

const jobOf = (name, n, spec = {}) =>
  makeJob(instanceOf(indexedModel(name, n)), {
    ...BASE_SPEC,
    method: 'spark',
    scales: upTo(n + 1).map((i) => 1 + i / n),
    step: 0.25,
    tol: 0.02,
    ...spec,
  });

describe.each(STRUCTURE_NAMES)('the loops for the structure "%s"', (name) => {
  const job = jobOf(name, 23);

  it('give the same steps and values as straight-line code', () => {
    expect(job.program.usesLoops).toBe(true);
    const [looped, straight] = [job, { ...job, program: { ...job.program, usesLoops: false } }].map((variant) =>
      samplePaths(variant, { first: 0, count: 2 }),
    );
    expect(kernelsFor(job)).toBeDefined();
    for (const result of [looped, pathValues(job, { first: 0, count: 2 })]) {
      expect(result.failures).toEqual([]);
      expect(result.halvings).toBe(straight.halvings);
      straight.values.forEach((value, i) => expect(result.values[i]).toBeCloseTo(value, 9));
    }
  });

  it('need about the same amount of code for twice as many states', () => {
    const [small, large] = [job, jobOf(name, 46)].map(({ program }) => generateWgsl(program));
    expect(large.size).toBeGreaterThan(1.8 * small.size);
    // An irregular network needs one or two more loops at some sizes. Code that grew with the model would be twice as
    // long.
    expect(large.inlinedSize).toBeLessThan(1.25 * small.inlinedSize);
  });
});
