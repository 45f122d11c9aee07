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
    ...{ ...BASE_SPEC, method: 'spark', scales: upTo(n + 1).map((i) => 1 + i / n), step: 0.25, tol: 0.02 },
    ...spec,
  });

describe.each(STRUCTURE_NAMES)('the loops of a %s', (name) => {
  const job = jobOf(name, 23);

  it('take the steps that its straight-line code takes', () => {
    expect(job.program.usesLoops).toBe(true);
    const [looped, straight] = [job, { ...job, program: { ...job.program, usesLoops: false } }].map((own) =>
      samplePaths(own, { first: 0, count: 2 }),
    );
    expect(kernelsFor(job)).toBeDefined();
    for (const found of [looped, pathValues(job, { first: 0, count: 2 })]) {
      expect(found.failures).toEqual([]);
      expect(found.halvings).toBe(straight.halvings);
      straight.values.forEach((value, i) => expect(found.values[i]).toBeCloseTo(value, 9));
    }
  });

  it('have as much code for twice the states', () => {
    const [small, large] = [job, jobOf(name, 46)].map(({ program }) => generateWgsl(program));
    expect(large.size).toBeGreaterThan(1.8 * small.size);
    // An irregular network has a loop or two more at some sizes. Code that grew would be twice as long.
    expect(large.inlinedSize).toBeLessThan(1.25 * small.inlinedSize);
  });
});
