/**
 * `npm run bench:lanes`: useful steps over steps paid for, where 32 lanes run in lockstep. It follows from each path's
 * decisions and from the schedule, so the CPU can work it out, and it is the same on any device.
 */
import { readFileSync } from 'node:fs';
import { ACCEPT, Input } from '../src/backends/reference/compile.js';
import { PathIntegrator } from '../src/backends/reference/integrator.js';
import { HARDWARE_TUNING, sumSchedule } from '../src/backends/webgpu/schedule.js';
import { STEP_LENGTH, SLOT } from '../src/compile/variables.js';
import { nodePlatform } from '../src/hosts/node/platform.js';
import { PARAMETER } from '../src/model/definition.js';
import { readDefinition } from '../src/model/parse.js';
import { ensembleOf } from '../src/plan/plan.js';
import { inspectedOutputs } from '../src/plan/presample.js';
import { resolveSettings, type SimulateOptions } from '../src/run/settings.js';
import { instanceOf, planRun } from '../src/run/simulate.js';
import { evaluator } from '../src/symbolic/evaluate.js';
import { largest, total, upTo } from '../src/util/numbers.js';

const WIDTH = 32;
const SAMPLED = 4096;

const RUNS: readonly (readonly [file: string, options: SimulateOptions])[] = [
  ['models/cir.yaml', {}],
  ['models/affine.yaml', {}],
  ['test/cases/hard-stiff-start.yaml', {}],
  ['test/cases/hard-stiff-start.yaml', { step: 10, tol: 0.01 }],
];

async function utilisation(file: string, options: SimulateOptions): Promise<string> {
  const settings = resolveSettings({ ...options, paths: 1e6 });
  const instance = instanceOf(readDefinition(readFileSync(file)), settings);
  const plan = await planRun(nodePlatform(), instance, settings);
  const { job, statistics } = ensembleOf(instance, plan);
  const request = { ...plan, statistics, keepGoing: false, traced: [], inspected: inspectedOutputs(job) };
  const { fastStepper: stride, windows } = sumSchedule(job, HARDWARE_TUNING, request);
  const walker = new PathIntegrator(job);
  const near = job.program.nearBound && evaluator([job.program.nearBound.when]);
  const isNearBound = (): boolean =>
    !!near?.((node) => {
      if (node.family === SLOT) return walker.slots[node.value];
      return node.family === STEP_LENGTH
        ? walker.inputs[Input.length]
        : node.family === PARAMETER
          ? instance.values[node.value]
          : walker.inputs[Input.time];
    })[0];
  // For each window, the tries of each lane that the general stepper takes.
  const walked: number[][] = windows.map(() => []);
  let [useful, tries, hasLeft] = [0, 0, false];
  walker.supervisor = (verdict) => {
    hasLeft ||= verdict !== ACCEPT || isNearBound();
    useful++;
    tries += Number(hasLeft);
    return verdict;
  };
  for (const path of upTo(SAMPLED)) {
    walker.start(path);
    windows.forEach(({ endRoot }, w) => {
      [tries, hasLeft] = [0, !stride];
      walker.advance(endRoot);
      if (tries) walked[w].push(tries);
    });
  }
  const lockstep = (lanes: number[]): number[] =>
    upTo(Math.ceil(lanes.length / WIDTH)).map(
      (group) => WIDTH * largest(lanes.slice(group * WIDTH, (group + 1) * WIDTH)),
    );
  const paid = (stride ? SAMPLED * job.grid.roots : 0) + total(walked.flatMap(lockstep));
  const flags = Object.entries(options).map(([name, value]) => ` --${name} ${value}`);
  return `| \`${file}${flags.join('')}\` | ${plan.spec.method} | ${(useful / SAMPLED).toFixed(0)} | ${((100 * useful) / paid).toFixed(1)}% |`;
}

console.log('| Run, of 10^6 paths | Method | Tries a path | Lane utilisation |\n| --- | --- | --- | --- |');
for (const [file, options] of RUNS) console.log(await utilisation(file, options));
