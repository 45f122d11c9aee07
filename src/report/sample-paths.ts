/**
 * Recomputes the first few paths of a run on the CPU, for the HTML report. A result stores only statistics, but its
 * seed and settings determine every path, so the report can still draw sample paths and show where in time the steps
 * were taken.
 */
import { hostServices } from '../backends/host-services.js';
import { PathIntegrator, STOP } from '../backends/reference/integrator.js';
import { ACCEPT, Input } from '../backends/reference/stages.js';
import { hasValue, plannedSteps, varyJob, type Job } from '../compile/job.js';
import { stepGraphs } from '../compile/program.js';
import type { Definition } from '../model/definition.js';
import { reportedObservables } from '../model/observables.js';
import { draftPlan } from '../plan/plan.js';
import type { Result, Trajectory } from '../run/result.js';
import { noiseSourceName } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { topologicalOrder } from '../symbolic/node.js';
import { upTo } from '../util/numbers.js';
import { observedValue } from './path-values.js';

/** The report draws this many sample paths. */
const MAX_DRAWN_PATHS = 6;
/** The density of steps is averaged over at most this many paths, in this many equal bins of time. */
const MAX_PATHS = 64;
const BINS = 50;
/**
 * The work is limited to this many operations over all step attempts, which take a second or two. Counting operations
 * instead of seconds makes the report the same on every machine.
 */
const OPERATION_BUDGET = 3e8;
/**
 * An attempt costs one operation for each node of the step's expression graph, plus this rough allowance for everything
 * else.
 */
const OVERHEAD_PER_ATTEMPT = 100;

export interface SamplePaths {
  /** The paths to draw. */
  readonly trajectories: Trajectory[];
  /** The number of paths that the densities average over. It is zero if not even one path fits in the budget. */
  readonly paths: number;
  /** The edges of the bins of time. */
  readonly edges: number[];
  /** The accepted and the rejected step attempts in each bin, per path and per unit of time. */
  readonly accepted: number[];
  readonly rejected: number[];
}

/**
 * Compiles the model with the method, seed, step and tolerance of a stored result, so that it has the same paths. The
 * job never uses importance sampling, whose steered paths would misrepresent the model.
 */
function jobOf(definition: Definition, { method, seed, step, tol, options }: Result): Job {
  const request = { method, seed, paths: 1, noise: noiseSourceName(options), options: {} };
  const draft = draftPlan(hostServices, instanceOf(definition, options), request);
  return varyJob(draft.job, { step, tol });
}

/**
 * Adds one step attempt to a histogram. `start` and `length` are measured in bins. The attempt is divided among the
 * bins that it overlaps, because uniform steps would otherwise give an uneven histogram.
 */
function addAttempt(histogram: Float64Array, start: number, length: number): void {
  const end = start + length;
  for (let bin = Math.floor(start); bin < Math.min(end, BINS); bin++)
    histogram[bin] += (Math.min(end, bin + 1) - Math.max(start, bin)) / length;
}

/** Converts the values that a path had at each output time to one time series for each observable. */
function toTrajectory(job: Job, index: number, valuesByOutput: readonly number[][]): Trajectory {
  const series = reportedObservables(job.instance.definition).map(({ name }, observable) => [
    name,
    valuesByOutput.map((values, output) =>
      hasValue(job, output, observable) ? observedValue(job, observable, (channel) => values[channel]) : NaN,
    ),
  ]);
  return { index, observables: Object.fromEntries(series) };
}

/** Integrates the first paths of `result` again, for as long as a `budget` of operations lasts. */
export function recomputeSamplePaths(definition: Definition, result: Result, budget = OPERATION_BUDGET): SamplePaths {
  const job = jobOf(definition, result);
  const { times } = job;
  const binWidth = (times[times.length - 1] - times[0]) / BINS;
  const newHistograms = (): Record<'accepted' | 'rejected', Float64Array> => ({
    accepted: new Float64Array(BINS),
    rejected: new Float64Array(BINS),
  });
  const totals = newHistograms();
  let pathCounts = newHistograms();
  let attemptsLeft = budget / (OVERHEAD_PER_ATTEMPT + topologicalOrder(stepGraphs(job.program)).length);

  // The supervisor is called after every step attempt, with the verdict on it. Returning `STOP` abandons the path.
  const integrator = new PathIntegrator(job);
  integrator.supervisor = (verdict) => {
    if (attemptsLeft <= 0) return STOP;
    attemptsLeft--;
    const { inputs } = integrator;
    const histogram = verdict === ACCEPT ? pathCounts.accepted : pathCounts.rejected;
    addAttempt(histogram, (inputs[Input.time] - times[0]) / binWidth, inputs[Input.length] / binWidth);
    return verdict;
  };

  // A result does not store the rule for early exercise, so the paths of such a model cannot be drawn.
  const canDraw = job.program.exerciseRights.length === 0;
  const trajectories: Trajectory[] = [];
  let paths = 0;
  for (let index = 0; index < Math.min(MAX_PATHS, result.paths) && attemptsLeft >= plannedSteps(job); index++) {
    const isDrawn = canDraw && paths < MAX_DRAWN_PATHS;
    const valuesByOutput: number[][] = [];
    pathCounts = newHistograms();
    let isRunning = integrator.start(index);
    for (let output = 0; output < times.length && isRunning; output++) {
      isRunning = integrator.advanceAndObserve(output);
      if (isDrawn) valuesByOutput.push([...integrator.observed]);
    }
    // A path that ran out of budget is left out. So is one that failed, as it was in the ensemble.
    if (!isRunning) continue;
    paths++;
    for (let bin = 0; bin < BINS; bin++) {
      totals.accepted[bin] += pathCounts.accepted[bin];
      totals.rejected[bin] += pathCounts.rejected[bin];
    }
    if (isDrawn) trajectories.push(toTrajectory(job, index, valuesByOutput));
  }

  const density = (histogram: Float64Array): number[] =>
    Array.from(histogram, (attempts) => attempts / paths / binWidth);
  return {
    trajectories,
    paths,
    edges: upTo(BINS + 1).map((i) => times[0] + i * binWidth),
    accepted: density(totals.accepted),
    rejected: density(totals.rejected),
  };
}
