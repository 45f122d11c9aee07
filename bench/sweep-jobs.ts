/** The jobs for sweeps. Each compares many parameter sets with one run of as many paths, or with a peer's sweep. */
import { rmSync } from 'node:fs';
import { matches, matchesSweep } from './answers.js';
import { CLI, EULER, handWrittenEuler, sdegpu, sdegpuBuild } from './contenders.js';
import { cirEulerMoments, hestonCallMoments } from './heston-moments.js';
import { BUILD, type Answer, type Contender, type DeferredJobs, type Job, type ParameterSet } from './job.js';
import { untimedAnswer } from './measure.js';
import { readSweepCsv } from './sweep-csv.js';

/** The points of a sweep, in the order of its results, and the flags that ask for them. */
interface Grid {
  readonly flags: string;
  readonly points: readonly ParameterSet[];
}

/** Returns the grid of evenly spaced values of each parameter. The last parameter varies fastest. */
function grid(axes: Record<string, { from: number; step: number; count: number }>): Grid {
  const flags: string[] = [];
  let points: ParameterSet[] = [{}];
  for (const [name, { from, step, count }] of Object.entries(axes)) {
    // Twelve digits remove the rounding error of the sum, which would otherwise show in the flag.
    const values = Array.from({ length: count }, (_, i) => Number((from + i * step).toPrecision(12)));
    flags.push(`--sweep ${name}=${from}:${values.at(-1)}:${step}`);
    points = points.flatMap((point) => values.map((value) => ({ ...point, [name]: value })));
  }
  return { flags: flags.join(' '), points };
}

/** The grid of the hand-written peers, as in peers/cir.h. It has 2κθ > σ² throughout, so V does not reach zero. */
export const CIR_GRID = grid({
  kappa: { from: 0.21, step: 0.01, count: 30 },
  sigma: { from: 0.034, step: 0.004, count: 30 },
});

/** Returns sdegpu's sweep of `cir` by Euler steps with `paths` paths a point, and the same sweep by a peer. */
export function cirSweeps(language: 'C++' | 'CUDA', paths: number, flags = EULER): [Contender, Contender] {
  const check = matchesSweep(CIR_GRID.points, cirEulerMoments);
  return [
    sdegpu(`cir --paths ${paths} ${flags} --every 10 ${CIR_GRID.flags}`, check),
    handWrittenEuler(language, paths, 'sweep', check),
  ];
}

const CALL_GRID = grid({ kappa: { from: 1, step: 0.1, count: 30 }, sigma: { from: 0.21, step: 0.01, count: 30 } });
const PATHS_PER_POINT = 1024;

/** Returns the sweep of `heston-call`. Its check allows for the bias of steps of length `step`. */
function callSweep(step: number, ...flags: string[]): Contender {
  const args = [`heston-call --paths ${PATHS_PER_POINT}`, ...flags, CALL_GRID.flags].join(' ');
  return sdegpu(
    args,
    matchesSweep(CALL_GRID.points, (point) => hestonCallMoments(point, step)),
  );
}

/** Returns one run of `heston-call` with as many paths as the whole sweep. */
function singleRun(step: number, ...flags: string[]): Contender {
  const args = [`heston-call --paths ${PATHS_PER_POINT * CALL_GRID.points.length} --step ${step}`, ...flags].join(' ');
  return sdegpu(args, matches(hestonCallMoments({}, step)));
}

/** The settings that a result of sdegpu records. */
type PlannedAnswer = Answer & { readonly method: string; readonly step: number; readonly tol: number };

const sweepDefaults: DeferredJobs = {
  name: 'sweep-defaults',
  async create() {
    const plans = (await untimedAnswer(callSweep(NaN))).sweep as PlannedAnswer[];
    // If the points differ, the longest step gives the fastest single run, and so the strictest comparison.
    const { method, step, tol } = plans.reduce((longest, plan) => (plan.step > longest.step ? plan : longest));
    const job: Job = {
      name: 'sweep-defaults',
      ours: callSweep(step),
      comparisons: [{ against: singleRun(step, `--method ${method} --tol ${tol}`), measure: 'time', target: 2 }],
      note: 'the single run has the method, the step and the tolerance that the sweep chose in an untimed run',
    };
    return [job];
  },
};

/** The rows of CSV for one point of `heston-call`: the mean and the variance of three observables at five times. */
const ROWS_PER_POINT = 2 * 3 * 5;

/** Returns the job that writes a sweep of 100,000 points to a CSV file. The file is removed once it has been read. */
function sweepMemory(): Job {
  const { flags, points } = grid({
    kappa: { from: 1, step: 0.0075, count: 400 },
    sigma: { from: 0.251, step: 0.001, count: 250 },
  });
  const [paths, step] = [256, 0.125];
  const path = `${BUILD}/sweep.csv`;
  const args = `run heston-call --paths ${paths} --step ${step} ${flags}`;
  const rows = ROWS_PER_POINT * points.length;
  const ours: Contender = {
    label: `\`${args}\` to CSV`,
    command: [...CLI, ...args.split(' '), '--out', path],
    needs: [sdegpuBuild],
    readAnswer: () => readSweepCsv({ path, rows, paths, time: 1 }).finally(() => rmSync(path, { force: true })),
    check: matchesSweep(points, (point) => hestonCallMoments(point, step)),
  };
  const note = `the file must have ${points.length} points in ${rows} rows`;
  return { name: 'sweep-memory', ours, comparisons: [{ measure: 'memory', target: 1000 }], note };
}

const [eulerSweep, cppSweep] = cirSweeps('C++', 2048);

export const SWEEP_JOBS: readonly (Job | DeferredJobs)[] = [
  {
    name: 'sweep',
    ours: callSweep(0.01, '--step 0.01'),
    comparisons: [{ against: singleRun(0.01), measure: 'time', target: 1.5 }],
  },
  sweepDefaults,
  {
    name: 'sweep-euler',
    ours: eulerSweep,
    comparisons: [{ against: cppSweep, measure: 'speed' }],
    note: 'the peer draws the noise once for all 30 values of sigma',
  },
  { name: 'sweep-memory', create: async () => [sweepMemory()], onRequest: true },
];
