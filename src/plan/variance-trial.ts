/**
 * Runs a small ensemble with coarse steps on the CPU, to forecast how the standard error of each mean will fall with
 * the number of paths. That includes the gain from Sobol points, antithetic paths and control variates.
 *
 * This file also selects the planning outputs, which are the few output times at which trials and the pilot (the run
 * that chooses the step) look.
 */
import type { Backend } from '../backends/backend.js';
import { runPipelined, sumChunkOf } from '../backends/batch.js';
import { meanChannelOf, varyJob, type Job } from '../compile/job.js';
import { observablesBehind, reportedObservables } from '../model/observables.js';
import { relativeStepCost } from '../model/size.js';
import { estimatesOf, readMoments } from '../statistics/estimates.js';
import { statisticsOfJob, type StatisticOptions, type Statistics } from '../statistics/registry.js';
import { estimandEstimates, type EstimationInput } from '../statistics/statistic.js';
import { addOrigins, addSums, emptySums, GROUP, type Standardisation, type Sums } from '../statistics/sums.js';
import { weightsOf } from '../statistics/weights.js';
import { evenlySpacedIntegers, powerOfTwoWithin, smallest, upTo } from '../util/numbers.js';
import { splitRange } from '../util/path-ranges.js';
import { isRarelyHit, MeanForecast, samplingGains, type TrialFindings } from './mean-forecast.js';
import { presample } from './presample.js';
import { timeSpan } from './scales.js';
import { toleranceForStep } from './tolerance.js';

/**
 * The steps of each path, and the step attempts of all paths together. That many steps give a variance within a factor
 * of two, and that many attempts take some tens of milliseconds.
 */
export const DEFAULT_TRIAL_SIZE = { steps: 32, attempts: 2e5 };
/** The limits on the paths of a trial. A trial whose size the caller has chosen may be larger than the default one. */
const TRIAL_PATHS = { min: 64, maxByDefault: GROUP, max: 4 * GROUP };
/** The planning outputs are up to five early ones (1, 4, 16, 64 and 256), and eight that are evenly spaced. */
const EARLY_OUTPUTS = 5;
const EVEN_OUTPUTS = 8;

/** The options that determine which outputs matter to a run. */
export interface OutputFocus {
  readonly error?: number;
  readonly allOutputs?: boolean;
}

/**
 * Returns the indices of the outputs on which a plan is based, starting with 0. If `--error` applies only to the last
 * output, that is the only other one. Otherwise they are evenly spaced outputs, and early ones, which follow few steps.
 */
export function planningOutputs({ times }: Job, { error, allOutputs }: OutputFocus = {}): number[] {
  const last = times.length - 1;
  if (error && !allOutputs) return [0, last];
  const early = upTo(EARLY_OUTPUTS)
    .map((i) => 4 ** i)
    .filter((output) => output < last / EVEN_OUTPUTS);
  return [0, ...early, ...evenlySpacedIntegers(last, EVEN_OUTPUTS)];
}

/** Returns the job with only its planning outputs. */
export const withPlanningOutputs = (job: Job, focus?: OutputFocus): Job =>
  varyJob(job, { times: planningOutputs(job, focus).map((output) => job.times[output]) });

/** Runs the first `paths` paths of a job, leaving out any that fail, and returns their sums. */
async function sumTrialPaths(
  cpu: Backend,
  job: Job,
  statistics: Statistics,
  paths: number,
  signal?: AbortSignal,
): Promise<{ sums: Sums; standardisation: Standardisation }> {
  const { standardisation, halvedShare } = presample(cpu, job, false);
  const request = { statistics, standardisation, paths, halvedShare, keepGoing: true, traced: [], inspected: [] };
  const sums = emptySums(job, statistics);
  addOrigins(sums, [cpu.origin]);
  await runPipelined(
    splitRange({ first: 0, count: paths }, cpu.chunkPaths(job)),
    cpu.concurrency,
    async (chunk, chunkSignal) => (await sumChunkOf(cpu, job, chunk, { ...request, signal: chunkSignal })).sums,
    (_, chunkSums) => {
      addSums(sums, chunkSums);
    },
    signal,
  );
  return { sums, standardisation };
}

/** Returns a job with the given number of steps, or more if its outputs need them. */
export const withTrialStep = (job: Job, steps = DEFAULT_TRIAL_SIZE.steps): Job =>
  varyJob(job, { step: timeSpan(job) / steps });

/**
 * Returns a job with `steps` long steps, a tolerance to suit and no sensitivities, and the attempts that a path takes.
 */
export function coarseTrialJob(
  cpu: Backend,
  job: Job,
  steps = DEFAULT_TRIAL_SIZE.steps,
): { job: Job; attemptsPerPath: number } {
  const coarse = varyJob(withTrialStep(job, steps), { bumps: [] });
  const { tol, attemptsPerPath } = toleranceForStep(cpu, coarse);
  return { job: varyJob(coarse, { tol }), attemptsPerPath };
}

/** Returns the observables behind an estimand that were rarely or never hit. For `x given c`, that can only be c. */
function rareObservablesOf({ job, drawnMoments }: EstimationInput, output: number, estimand: number): number[] {
  const { definition } = job.instance;
  return observablesBehind(definition, estimand).filter((observable) => {
    const { variance, tailSize } = drawnMoments[output * job.channels + observable];
    return (
      !definition.observables[observable].condition &&
      isRarelyHit(definition, observable, Math.sqrt(variance), tailSize)
    );
  });
}

/** Returns the findings about the mean of an observable. `error` is its standard error, with any control variates. */
function findingsOfMean(input: EstimationInput, output: number, channel: number, error: number): TrialFindings {
  const { job, sums, moments, jointAt } = input;
  const drawn = moments[output * job.channels + channel];
  const estimator = moments[output * job.channels + meanChannelOf(job, channel)];
  const { mean, meanError, scatterError = meanError } = estimator;
  // With weights, the variance that matters is that of a path's contribution, and not that of the observable.
  const isWeighted = weightsOf(job).of(channel).length > 0;
  const variance = isWeighted ? sums.paths * jointAt(output).errorOf([[channel]], [1], true) ** 2 : estimator.variance;
  const { sobolGain, constantGain } = samplingGains(job.noise, variance / sums.paths, scatterError);
  // Here and below, `||` supplies a neutral value for NaN, which a constant observable gives.
  const controlGain = (meanError / error) ** 2 || 1;
  return {
    mean: mean || 0,
    spread: Math.sqrt(isWeighted ? variance : drawn.variance) || 0,
    reducedSpread: Math.sqrt(variance) || 0,
    tailSize: estimator === drawn ? 0 : drawn.tailSize,
    rareObservables: rareObservablesOf(input, output, channel),
    trialPaths: sums.paths + sums.failed,
    sobolGain,
    constantGain: constantGain * controlGain,
  };
}

/**
 * Returns the findings about a derived value. It is assumed to gain as little from Sobol points as any of its inputs.
 */
function findingsOfDerived(
  input: EstimationInput,
  output: number,
  estimand: number,
  value: number,
  error: number,
): TrialFindings {
  const { job, sums } = input;
  const gains = observablesBehind(job.instance.definition, estimand).map(
    (channel) => findingsOfMean(input, output, channel, NaN).sobolGain,
  );
  const sobolGain = gains.length ? Math.max(smallest(gains), 1) : 1;
  const spread = error * Math.sqrt(sums.paths * sobolGain) || 0;
  const trialPaths = sums.paths + sums.failed;
  return {
    mean: value || 0,
    spread,
    reducedSpread: spread,
    tailSize: 0,
    rareObservables: rareObservablesOf(input, output, estimand),
    trialPaths,
    sobolGain,
    constantGain: 1,
  };
}

/** Runs a trial of `fullJob`, and returns its forecasts by planning output and then in the order of `estimandNames`. */
export async function runVarianceTrial(
  cpu: Backend,
  fullJob: Job,
  { control, ...focus }: StatisticOptions & OutputFocus,
  signal?: AbortSignal,
  size = DEFAULT_TRIAL_SIZE,
): Promise<MeanForecast[][]> {
  const { job, attemptsPerPath } = coarseTrialJob(cpu, withPlanningOutputs(fullJob, focus), size.steps);
  const affordablePaths = size.attempts / relativeStepCost(job.instance.definition) / attemptsPerPath;
  const maxPaths = size === DEFAULT_TRIAL_SIZE ? TRIAL_PATHS.maxByDefault : TRIAL_PATHS.max;
  const paths = powerOfTwoWithin(affordablePaths, TRIAL_PATHS.min, maxPaths);
  const statistics = statisticsOfJob(job, { control });
  const { sums, standardisation } = await sumTrialPaths(cpu, job, statistics, paths, signal);

  const reading = { job, sums, standardisation };
  const { moments, ...otherMoments } = readMoments(statistics, reading);
  // Only the errors matter here, so the trial's own means can stand in for the exact means of the controls.
  const exactMean = (channel: number, output: number): number => moments[output * job.channels + channel].mean;
  const input: EstimationInput = { ...reading, moments, ...otherMoments, exactMean, warn() {} };
  const estimates = estimandEstimates(estimatesOf(statistics, input));
  const observableCount = reportedObservables(job.instance.definition).length;
  return job.times.map((_, output) =>
    estimates.map(
      ({ value, error }, estimand) =>
        new MeanForecast(
          estimand < observableCount
            ? findingsOfMean(input, output, estimand, error[output])
            : findingsOfDerived(input, output, estimand, value[output], error[output]),
        ),
    ),
  );
}
