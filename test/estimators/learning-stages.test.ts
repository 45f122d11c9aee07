/** Tests the mechanism of learning stages directly, with stub stages and a stub estimator. No path is simulated. */
import { expect, test, vi } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { exerciseStage } from '../../src/estimators/exercise/exercise-stage.js';
import { withLearningBackend } from '../../src/estimators/learning-stage.js';
import { planWithStages, stageResultFields } from '../../src/estimators/learning-stages.js';
import { instanceOf, sde } from '../support/models.js';

const BROWNIAN = instanceOf(sde({ X: 0 }, 'dX = dW'));
const BERMUDAN = instanceOf(sde({ X: 0 }, 'dX = dW', { observe: { right: 'exercise(max(X, 0), 0.5)' } }));

/** Returns a context whose platform has no GPU, and records whether one was asked for. */
const contextWith = (settings = {}) => ({
  platform: { cpu: cpuBackend('CPU'), device: vi.fn(async () => 'These tests have no adapter.') },
  instance: BROWNIAN,
  request: { method: 'euler', seed: 1, noise: 'independent', paths: 100, options: {} },
  settings: { backend: 'auto', ...settings },
});

/** Returns an estimator whose plan records the blocks that it was given. */
const stubEstimator = () => ({
  plan: vi.fn(async (_cpu, _instance, { blocks }) => ({ spec: { blocks }, warnings: [] })),
});

/** Returns a stage that learns one block, and that appends its name to the finished plan's warnings. */
const stubStage = (name, learnNumbers, applies = true) => ({
  appliesTo: () => applies,
  learn: vi.fn(async ({ request }) => ({
    blocks: { [name]: learnNumbers(request.blocks) },
    finishPlan: async (plan) => ({ ...plan, warnings: [...plan.warnings, name] }),
  })),
});

test('stages learn in order, each sees the earlier numbers, and the estimator plans once with all of them', async () => {
  const estimator = stubEstimator();
  const stages = [stubStage('first', () => [3]), stubStage('second', ({ first }) => [2 * first[0]])];
  const plan = await planWithStages(estimator, contextWith(), stages);
  expect(plan).toEqual({ spec: { blocks: { first: [3], second: [6] } }, warnings: ['first', 'second'] });
  expect(estimator.plan).toHaveBeenCalledOnce();
});

test('a stage that does not apply is not run, and the estimator gets the request unchanged', async () => {
  const [estimator, context, stage] = [stubEstimator(), contextWith(), stubStage('unused', () => [1], false)];
  await planWithStages(estimator, context, [stage]);
  expect(stage.learn).not.toHaveBeenCalled();
  expect(estimator.plan.mock.calls[0][2]).toBe(context.request);
});

test("the fields of all stages are added to an observable's result", () => {
  const stages = [{ resultFields: (_, name) => ({ name }) }, {}, { resultFields: ({ paths }) => ({ paths }) }];
  expect(stageResultFields({ paths: 7 }, 'X', stages)).toEqual({ name: 'X', paths: 7 });
});

test.each([
  ['a shard learns on the CPU, so that all shards agree', { shard: { index: 2 } }, false],
  ['any other run asks for the GPU', {}, true],
])('%s', async (_, settings, asksForGpu) => {
  const context = contextWith(settings);
  const origin = await withLearningBackend(context, { f32: {} }, async (backend) => backend.origin);
  expect(origin.backend).toBe('cpu');
  expect(context.platform.device.mock.calls.length > 0).toBe(asksForGpu);
});

test('the exercise stage applies to a model with exercise(), and to any run with --upper-bound', () => {
  expect(exerciseStage.appliesTo(BERMUDAN, {})).toBe(true);
  expect(exerciseStage.appliesTo(BROWNIAN, {})).toBe(false);
  expect(exerciseStage.appliesTo(BROWNIAN, { upperBound: true })).toBe(true);
});

test('an upper bound in the plan appears in the result of its own observable only', () => {
  const plan = { upper: [{ observable: 'right', value: 2, error: 0.1 }] };
  expect(stageResultFields(plan, 'right')).toEqual({ upper: { value: 2, error: 0.1 } });
  expect(stageResultFields(plan, 'X')).toEqual({});
});
