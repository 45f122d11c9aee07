/** What a result does not store: a few of its paths and where their steps went, integrated again on the CPU. */
import { hostServices } from '../backends/host-services.js';
import { ACCEPT, Input } from '../backends/reference/compile.js';
import { STOP, PathIntegrator } from '../backends/reference/integrator.js';
import { plannedSteps, varyJob, hasValue } from '../compile/job.js';
import { stepGraphs } from '../compile/program.js';
import type { Definition } from '../model/definition.js';
import { draftPlan } from '../plan/plan.js';
import type { Result, Trajectory } from '../run/result.js';
import { noiseSourceName } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { topologicalOrder } from '../symbolic/node.js';
import { upTo } from '../util/numbers.js';

const MOST_DRAWN = 6;
const MOST_PATHS = 64;
const BINS = 50;
/** Operations of the step's graph, over all tries: a second or two. Counting them keeps the page the same everywhere. */
const BUDGET = 3e8;
const OVERHEAD = 100;

export interface SamplePaths {
  readonly trajectories: Trajectory[];
  /** How many paths the densities are the mean of; none, if one path is already past the budget. */
  readonly paths: number;
  /** Tries per unit of time, between each two edges. */
  readonly edges: number[];
  readonly accepted: number[];
  readonly rejected: number[];
}

export function recomputeSamplePaths(definition: Definition, result: Result, budget = BUDGET): SamplePaths {
  const { method, seed, step, tol, options } = result;
  const instance = instanceOf(definition, options);
  const drafted = draftPlan(hostServices, instance, {
    method,
    seed,
    paths: 1,
    noise: noiseSourceName(options),
    options: {},
  });
  const job = varyJob(drafted.job, { step, tol });
  const { times } = job;
  const width = (times[times.length - 1] - times[0]) / BINS;
  const walker = new PathIntegrator(job);
  let spare = budget / (OVERHEAD + topologicalOrder(stepGraphs(job.program)).length);
  const counts = new Float64Array(2 * BINS);
  walker.supervisor = (verdict) => {
    if (spare-- <= 0) return STOP;
    // A step is shared among the bins that it covers, or even steps would look uneven.
    const from = (walker.inputs[Input.time] - times[0]) / width;
    const length = walker.inputs[Input.length] / width;
    for (let bin = Math.floor(from); bin < Math.min(from + length, BINS); bin++)
      counts[(verdict === ACCEPT ? 0 : BINS) + bin] +=
        (Math.min(from + length, bin + 1) - Math.max(from, bin)) / length;
    return verdict;
  };

  const trajectories: Trajectory[] = [];
  const totals = new Float64Array(2 * BINS);
  let paths = 0;
  for (let index = 0; index < Math.min(MOST_PATHS, result.paths) && spare >= plannedSteps(job); index++) {
    const rows: number[][] = [];
    // A result does not hold the rule of an exercise.
    const isDrawn = paths < MOST_DRAWN && !job.program.exerciseRights.length;
    counts.fill(0);
    let isWhole = walker.start(index);
    for (let output = 0; output < times.length && isWhole; output++) {
      isWhole = walker.advanceAndObserve(output);
      if (isDrawn) rows.push([...walker.observed]);
    }
    // A path that fails is not in the ensemble either.
    if (!isWhole) continue;
    paths++;
    counts.forEach((tries, bin) => (totals[bin] += tries));
    const courses = definition.observables.map(({ name }, channel) => [
      name,
      rows.map((row, output) => (hasValue(job, output, channel) ? row[channel] : NaN)),
    ]);
    if (isDrawn) trajectories.push({ index, observables: Object.fromEntries(courses) });
  }
  const density = (offset: number): number[] => upTo(BINS).map((bin) => totals[offset + bin] / paths / width);
  return {
    trajectories,
    paths,
    edges: upTo(BINS + 1).map((i) => times[0] + i * width),
    accepted: density(0),
    rejected: density(BINS),
  };
}
