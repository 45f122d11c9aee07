// Tests how a job is built and varied, and the parts of its program that a back end relies on.
import { describe, expect, test } from 'vitest';
import {
  cellCount,
  hasValue,
  longestRootInterval,
  plannedSteps,
  refine,
  skippedSteps,
  varyJob,
} from '../../src/compile/job.js';
import { failureReasons, STEPS_COLLAPSED, TOLERANCE_UNMET } from '../../src/compile/program.js';
import { faultCode, routinesOf } from '../../src/compile/routines.js';
import { withStepCount } from '../../src/compile/step-count.js';
import { drawNormal, drawnStreams, drawUniform, refinement, scale, slot } from '../../src/compile/variables.js';
import { parameter, time } from '../../src/model/definition.js';
import * as g from '../../src/symbolic/build.js';
import { sde } from '../support/models.js';
import { compile, jobOf, valueOf } from './one-step.js';

describe('a job', () => {
  const model = sde({ X: 0 }, 'dX = a*(t > 0.2)*dt + dW', {
    parameters: { a: 3 },
    time: { end: 1, every: 0.5 },
    observe: { X: 'X', mean: 'integral(X)/t' },
  });
  const bumps = [{ parameter: 'a', up: 4, down: 2 }];

  test('has a knot at each output and breakpoint, which can make its steps shorter than requested', () => {
    const job = jobOf(model, { step: 0.4, depth: 2 });
    // The segments have the lengths 0.2, 0.3 and 0.5. Only the last needs two root intervals.
    expect(job.grid.segments.map(({ start }) => start)).toEqual([0, 0.2, 0.5]);
    expect(longestRootInterval(job)).toBeCloseTo(0.3, 12);
    expect(plannedSteps(job)).toBe(4 * 2 ** 2);
  });

  test('has a cell for each observable and sensitivity at each output, some of them undefined at the start', () => {
    const job = jobOf(model, { bumps });
    const definedAt = (output: number) => [0, 1, 2, 3].map((channel) => hasValue(job, output, channel));
    expect(cellCount(job)).toBe(3 * 4);
    expect(definedAt(0)).toEqual([true, false, true, false]);
    expect(definedAt(1)).toEqual([true, true, true, true]);
  });

  test('supplies the values that all paths share', () => {
    const valueAt = jobOf(model, { depth: 3, scales: [5, 6] }).valueAt(0.7);
    expect([time, parameter(0), scale(1), refinement].map(valueAt)).toEqual([0.7, 3, 6, 8]);
  });

  test('is refined on the same root intervals, and shrinks its bumps only on request', () => {
    const job = jobOf(model, { step: 0.4, tol: 1, bumps });
    expect(refine(job, 2).grid).toEqual(job.grid);
    expect(refine(job, 2).spec).toMatchObject({ depth: 2, tol: 0.25, bumps });
    expect(refine(job, 2, true).spec.bumps).toEqual([{ parameter: 'a', up: 3.5, down: 2.5 }]);
  });

  test('reuses its program for another step or bump size, but not for another method or summation', () => {
    const job = jobOf(model, { bumps });
    const changes = [{ step: 0.1 }, { bumps: [{ ...bumps[0], up: 5 }] }, { method: 'qe' }, { compensated: [0] }];
    expect(changes.map((change) => varyJob(job, change).program === job.program)).toEqual([true, true, false, false]);
  });
});

describe('the step counter', () => {
  const stoppedAtOne = (initial: number) =>
    compile(sde({ X: initial }, 'dX = dW', { events: { hit: { when: 'X >= 1', stop: true } } }), { step: 0.01 });

  test('holds 1 plus the number of steps, and becomes negative and constant when the path stops', () => {
    const { job, program, start, step } = stoppedAtOne(0);
    let { slots } = start();
    const counts = [0, 0, 2, 0].map((dW) => {
      ({ slots } = step({ slots, h: 0.01, dW: [dW] }));
      return slots[program.stepCountSlot];
    });
    expect(counts).toEqual([2, 3, -4, -4]);
    // The path took 3 of its 100 steps. Each halving adds a step to those that it would have taken.
    expect([0, 2].map((halvings) => skippedSteps(job, halvings, (s) => slots[s]))).toEqual([97, 99]);
  });

  test('shows that a path which stops at the start skips all steps', () => {
    const { job, start } = stoppedAtOne(1);
    expect(skippedSteps(job, 0, (s) => start().slots[s])).toBe(100);
  });

  test('is not added if no event can stop a path', () => {
    const { program } = jobOf(sde({ X: 0 }, 'dX = dW'));
    expect(withStepCount(program)).toBe(program);
  });
});

describe('the failure codes', () => {
  const model = sde({ X: 1 }, 'dX = log(X)*dt + dW', { bounds: { X: [-5, 5] }, observe: ['sqrt(X)'] });

  test('begin with the fixed ones, and list each reason of the ordinary and the fallback step once', () => {
    const reasons = failureReasons(jobOf(model, { method: 'shark' }).program);
    expect(reasons[0]).toBe('');
    expect(reasons[TOLERANCE_UNMET]).toContain('tolerance');
    expect(reasons[STEPS_COLLAPSED]).toContain('collapsed');
    expect(reasons.filter((reason) => reason.startsWith('log(X)'))).toHaveLength(1);
    expect(reasons).toContain('sqrt(X) takes the root of a negative number');
  });

  test('are combined into the lowest one that occurs, or 0', () => {
    const { program } = jobOf(model);
    const reasons = failureReasons(program);
    const code = faultCode(program, [
      { when: slot(0), reason: reasons[4] },
      { when: slot(1), reason: reasons[3] },
    ]);
    const codeFor = (...slots: number[]) => valueOf(code, { slots });
    expect([codeFor(0, 0), codeFor(1, 0), codeFor(0, 1), codeFor(1, 1)]).toEqual([0, 4, 3, 3]);
  });

  test('are the first result of a routine, to which a step adds its error and its request to halve', () => {
    const { start, step, nearBound, observe } = routinesOf(jobOf(model, { method: 'shark' }).program);
    expect([start, step, nearBound.step, observe].map(({ results }) => results.length)).toEqual([1, 3, 3, 1]);
  });
});

test('the streams that graphs draw from are listed once each, in numerical order', () => {
  const graphs = [g.add(drawUniform(1024, 0, 1), drawNormal(768, 0, 1)), drawUniform(1024, 1, 1), slot(5)];
  expect(drawnStreams(graphs)).toEqual([768, 1024]);
});
