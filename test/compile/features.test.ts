// Tests the list of step features, and the way in which `assemble` calls their hooks.
import { readdirSync, readFileSync } from 'node:fs';
import { afterEach, expect, test } from 'vitest';
import { assemble } from '../../src/compile/assemble.js';
import { events } from '../../src/compile/features/events.js';
import type { StepFeature } from '../../src/compile/features/feature.js';
import { STEP_FEATURES } from '../../src/compile/features/list.js';
import { failureReasons } from '../../src/compile/program.js';
import { slot } from '../../src/compile/variables.js';
import { methodNamed } from '../../src/methods/methods.js';
import * as g from '../../src/symbolic/build.js';
import { buildSystem } from '../../src/system/system.js';
import { instanceOf, projectFile, sde } from '../support/models.js';

const mutableList = STEP_FEATURES as StepFeature[];
const ORIGINAL_LIST = [...STEP_FEATURES];
afterEach(() => {
  mutableList.splice(0, Infinity, ...ORIGINAL_LIST);
});

function programOf(model = sde({ X: 0 }, 'dX = dW'), methodName = 'euler', compensated: number[] = []) {
  const method = methodNamed(methodName);
  return assemble(buildSystem(instanceOf(model), method.usesLogarithms), method, compensated);
}

/** Returns a feature that appends `label` and the name of the hook to `log` whenever one of its hooks is called. */
function loggingFeature(label: string, log: string[], hookNames: string[]): StepFeature {
  const hooks = hookNames.map((name) => [
    name,
    () => {
      log.push(`${label} ${name}`);
    },
  ]);
  return () => Object.fromEntries(hooks);
}

test('every file in the folder defines exactly one feature of the list', async () => {
  const files = readdirSync(projectFile('src/compile/features')).filter((file) => !/^(feature|list)\.ts$/.test(file));
  for (const file of files) {
    const exported = Object.values(await import(`../../src/compile/features/${file.replace(/\.ts$/, '')}.ts`));
    expect(STEP_FEATURES.filter((feature) => exported.includes(feature)).length, file).toBe(1);
  }
  expect(STEP_FEATURES.length).toBe(files.length);
});

test('assemble imports no individual feature', () => {
  const source = readFileSync(projectFile('src/compile/assemble.ts'), 'utf8');
  expect(source.match(/(?<=from '\.\/features\/)[\w-]+/g)).toEqual(['feature', 'list']);
});

test('each hook is called once for all features, in the documented order and direction', () => {
  const forwards = (...names: string[]) => names.flatMap((name) => [`A ${name}`, `B ${name}`]);
  const backwards = (name: string) => [`B ${name}`, `A ${name}`];
  const expected = [
    ...forwards('start', 'changeStart', 'finishStart'),
    ...backwards('needsFallback'),
    ...forwards('integrate', 'adjustOutcome', 'afterIntegration', 'withinStep', 'applyJumps', 'endOfStep', 'record'),
    ...backwards('finishTransition'),
    ...forwards('finishObservation'),
    ...backwards('finishProgram'),
  ];
  const hookNames = [...new Set(expected.map((entry) => entry.slice(2)))];
  const log: string[] = [];
  mutableList.push(loggingFeature('A', log, hookNames), loggingFeature('B', log, hookNames));
  programOf();
  expect(log).toEqual(expected);
});

test('a feature that is added to the list gets its slot, its fault and its halving into the program', () => {
  mutableList.push(({ layout }) => {
    const steps = layout.addSlot(g.constant(7));
    return {
      record({ next, faults, halve }) {
        next[steps.value] = g.add(steps, 1);
        faults.add(g.lt(1000, steps), 'it took too many steps');
        halve.push(g.eq(steps, 8));
      },
    };
  });
  const program = programOf();
  expect(program.initial[1]).toBe(g.constant(7));
  expect(program.step.next[1]).toBe(g.add(slot(1), 1));
  expect(program.step.halve).toBe(g.eq(slot(1), 8));
  expect(failureReasons(program)).toContain('it took too many steps');
});

test('a feature that needs the fallback step is called for both steps', () => {
  const isFallbackByCall: boolean[] = [];
  mutableList.push(() => ({
    needsFallback: () => g.lt(slot(0), 0),
    record({ isFallback }) {
      isFallbackByCall.push(isFallback);
    },
  }));
  expect(programOf().nearBound?.when).toBe(g.lt(slot(0), 0));
  expect(isFallbackByCall).toEqual([false, true]);
});

test('a feature cannot use one that comes later in the list', () => {
  mutableList.unshift((setup) => setup.hooksOf(events));
  expect(() => programOf()).toThrow('comes later in STEP_FEATURES');
});

test('a model without features has only its states as slots, and never halves a step', () => {
  const { initial, signals, step, nearBound, stopped, repeatSlot } = programOf();
  expect([initial.length, signals, nearBound, stopped, repeatSlot]).toEqual([1, [], undefined, undefined, undefined]);
  expect(step.halve).toBe(g.ZERO);
});

test('the slots of the features follow the order of the list', () => {
  const model = sde({ X: 0 }, 'dX = dN', { jumps: { N: { rate: 1 } }, observe: ['total(X, 0.001)'] });
  const { initial, remainderOf, repeatSlot } = programOf(model, 'gillespie', [0]);
  // The slots are X, the total, two for the clock, the total's remainder, two for reactions, and the remainder of X.
  expect([initial.length, repeatSlot]).toEqual([8, 5]);
  expect([...remainderOf]).toEqual([
    [7, 0],
    [4, 1],
  ]);
});
