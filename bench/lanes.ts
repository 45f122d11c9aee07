/**
 * `npm run bench:lanes` prints the lane utilisation of a few runs. A GPU runs 32 paths in lockstep, each in its own
 * lane, so all of them wait for the one that takes the most step attempts. Utilisation is the number of attempts that
 * the paths need, divided by the number that the lanes execute or wait through. It depends only on each path's step
 * decisions and on the schedule, so it is computed on the CPU and is the same for any device.
 */
import { readFileSync } from 'node:fs';
import { ACCEPT, Input } from '../src/backends/reference/stages.js';
import { PathIntegrator } from '../src/backends/reference/integrator.js';
import { HARDWARE_TUNING, sumSchedule } from '../src/backends/webgpu/schedule.js';
import type { Job } from '../src/compile/job.js';
import { STEP_LENGTH, SLOT } from '../src/compile/variables.js';
import { nodePlatform } from '../src/hosts/node/platform.js';
import { PARAMETER } from '../src/model/definition.js';
import { readDefinition } from '../src/model/parse.js';
import { ensembleOf } from '../src/plan/plan.js';
import { inspectedOutputs } from '../src/plan/presample.js';
import { resolveSettings, type SimulateOptions } from '../src/run/settings.js';
import { instanceOf, planRun } from '../src/run/simulate.js';
import { evaluator } from '../src/symbolic/evaluate.js';
import type { Node } from '../src/symbolic/node.js';
import { largest, total, upTo } from '../src/util/numbers.js';

/** The number of lanes that run in lockstep. */
const LOCKSTEP_LANES = 32;
const SAMPLED_PATHS = 4096;

const RUNS: readonly (readonly [file: string, options: SimulateOptions])[] = [
  ['models/cir.yaml', {}],
  ['models/affine.yaml', {}],
  ['test/cases/hard-stiff-start.yaml', {}],
  ['test/cases/hard-stiff-start.yaml', { step: 10, tol: 0.01 }],
];

/** Returns a test of whether the current path is near a bound, where the fast stepper hands it to the adaptive one. */
function nearBoundTest(job: Job, integrator: PathIntegrator): () => boolean {
  const { nearBound } = job.program;
  if (!nearBound) return () => false;
  const evaluate = evaluator([nearBound.when]);
  const valueOf = (variable: Node): number => {
    if (variable.family === SLOT) return integrator.slots[variable.value];
    if (variable.family === STEP_LENGTH) return integrator.inputs[Input.length];
    if (variable.family === PARAMETER) return job.instance.values[variable.value];
    return integrator.inputs[Input.time];
  };
  return () => Boolean(evaluate(valueOf)[0]);
}

/** Returns the attempts that the lanes pay for, when each group of them runs as long as its slowest path. */
function lockstepCost(attemptsByPath: number[]): number {
  const groups = upTo(Math.ceil(attemptsByPath.length / LOCKSTEP_LANES));
  return total(
    groups.map(
      (group) => LOCKSTEP_LANES * largest(attemptsByPath.slice(group * LOCKSTEP_LANES, (group + 1) * LOCKSTEP_LANES)),
    ),
  );
}

/** Plans a run of 10^6 paths, integrates a sample of them, and returns the run's row of the table. */
async function utilisationRow(file: string, options: SimulateOptions): Promise<string> {
  const settings = resolveSettings({ ...options, paths: 1e6 });
  const instance = instanceOf(readDefinition(readFileSync(file)), settings);
  const plan = await planRun(nodePlatform(), instance, settings);
  const { job, statistics } = ensembleOf(instance, plan);
  const request = { ...plan, statistics, keepGoing: false, traced: [], inspected: inspectedOutputs(job) };
  const { fastStepper, windows } = sumSchedule(job, HARDWARE_TUNING, request);
  const integrator = new PathIntegrator(job);
  const isNearBound = nearBoundTest(job, integrator);

  // A path starts each window in the fast stepper, if there is one. After a rejected step or near a bound, it moves to
  // the adaptive stepper for the rest of the window.
  let isAdaptive = false;
  let adaptiveAttempts = 0;
  let usefulAttempts = 0;
  integrator.supervisor = (verdict) => {
    isAdaptive ||= verdict !== ACCEPT || isNearBound();
    usefulAttempts++;
    if (isAdaptive) adaptiveAttempts++;
    return verdict;
  };
  const adaptiveAttemptsByWindow: number[][] = windows.map(() => []);
  for (const path of upTo(SAMPLED_PATHS)) {
    integrator.start(path);
    for (const [window, { endRoot }] of windows.entries()) {
      adaptiveAttempts = 0;
      isAdaptive = !fastStepper;
      integrator.advance(endRoot);
      if (adaptiveAttempts) adaptiveAttemptsByWindow[window].push(adaptiveAttempts);
    }
  }

  const fastCost = fastStepper ? SAMPLED_PATHS * job.grid.roots : 0;
  const paidAttempts = fastCost + total(adaptiveAttemptsByWindow.map(lockstepCost));
  const flags = Object.entries(options).map(([name, value]) => ` --${name} ${value}`);
  const attemptsPerPath = (usefulAttempts / SAMPLED_PATHS).toFixed(0);
  const percentage = ((100 * usefulAttempts) / paidAttempts).toFixed(1);
  return `| \`${file}${flags.join('')}\` | ${plan.spec.method} | ${attemptsPerPath} | ${percentage}% |`;
}

console.log('| Run, of 10^6 paths | Method | Step attempts per path | Lane utilisation |\n| --- | --- | --- | --- |');
for (const [file, options] of RUNS) console.log(await utilisationRow(file, options));
