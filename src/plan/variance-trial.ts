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
import { relativeStepCost } from '../model/size.js';
import { estimatesOf } from '../statistics/estimates.js';
import { momentsOf } from '../statistics/moments.js';
import { statisticsOfJob, type StatisticOptions, type Statistics } from '../statistics/registry.js';
import { extrapolateVarianceGain, SCRAMBLED_VARIANCE_ERROR } from '../statistics/scrambles.js';
import { meanEstimates } from '../statistics/statistic.js';
import { addOrigins, addSums, emptySums, GROUP, type Standardisation, type Sums } from '../statistics/sums.js';
import { evenlySpacedIntegers, powerOfTwoWithin, upTo } from '../util/numbers.js';
import { splitRange } from '../util/path-ranges.js';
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
/** A symmetry can make the gain of antithetic paths infinite, so it is capped. */
const MAX_ANTITHETIC_GAIN = 1e6;
/** The planning outputs are up to five early ones (1, 4, 16, 64 and 256), and eight that are evenly spaced. */
const EARLY_OUTPUTS = 5;
const EVEN_OUTPUTS = 8;
/** The iterations with which `pathsFor` solves for the number of paths. */
const FIXED_POINT_ITERATIONS = 12;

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

/** The findings of a trial about one observable at one output. */
interface TrialFindings {
  readonly mean: number;
  /** The standard deviation of the observable. */
  readonly spread: number;
  /** The standard deviation of the value from which the mean is estimated. Variance reduction makes it smaller. */
  readonly reducedSpread: number;
  /** With variance reduction, the standard error is at least this divided by the number of paths. Otherwise it is 0. */
  readonly tailSize: number;
  readonly trialPaths: number;
  /** The gain from Sobol points in the trial, which grows with the number of paths. */
  readonly sobolGain: number;
  /** The gain from antithetic paths and the user's control variates, which does not depend on the number of paths. */
  readonly constantGain: number;
}

/**
 * Forecasts the standard error of one mean from a trial. A gain is the factor by which the variance of the mean is
 * smaller than with the same number of independent paths.
 */
export class MeanForecast {
  readonly mean: number;
  readonly spread: number;

  constructor(private readonly findings: TrialFindings) {
    this.mean = findings.mean;
    this.spread = findings.spread;
  }

  /** Returns the total gain to expect with `paths` paths. */
  gainWith(paths: number): number {
    const { sobolGain, trialPaths, constantGain } = this.findings;
    return extrapolateVarianceGain(paths, sobolGain, trialPaths) * constantGain;
  }

  /** Returns the forecast if the gain from Sobol points is a standard error below the trial's, and does not grow. */
  withLowSobolGain(): MeanForecast {
    const { sobolGain, trialPaths, constantGain } = this.findings;
    // At the trial's own size this is the measured gain, or 1 if the trial was too small to measure one.
    const measuredGain = extrapolateVarianceGain(trialPaths, sobolGain, trialPaths);
    const lowGain = Math.max(measuredGain / (1 + SCRAMBLED_VARIANCE_ERROR), 1);
    return new MeanForecast({ ...this.findings, sobolGain: 1, constantGain: lowGain * constantGain });
  }

  /** Returns the standard error to expect with `paths` paths. */
  errorWith(paths: number): number {
    const { reducedSpread, tailSize } = this.findings;
    return Math.max(reducedSpread / Math.sqrt(paths * this.gainWith(paths)), tailSize / paths);
  }

  /** Returns the number of independent paths that gives a standard error of `error`. */
  independentPathsFor(error: number): number {
    const { reducedSpread, tailSize } = this.findings;
    return Math.max((reducedSpread / error) ** 2 || 0, tailSize / error || 0);
  }

  /** Returns the number of paths n that gives a standard error of `error`. It solves n · gain(n) = variance / error². */
  pathsFor(error: number): number {
    const { reducedSpread, tailSize } = this.findings;
    const independentPaths = (reducedSpread / error) ** 2 || 0;
    // The iteration converges because the gain grows more slowly than the number of paths.
    let paths = independentPaths;
    for (let i = 0; i < FIXED_POINT_ITERATIONS; i++)
      paths = Math.sqrt((paths * independentPaths) / this.gainWith(Math.max(paths, GROUP)));
    return Math.max(paths, tailSize / error || 0);
  }
}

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
  const sums = emptySums(job, statistics.reductions);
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

/** Returns a job with `steps` long steps, a tolerance to suit and no sensitivities, and the attempts that a path takes. */
export function coarseTrialJob(
  cpu: Backend,
  job: Job,
  steps = DEFAULT_TRIAL_SIZE.steps,
): { job: Job; attemptsPerPath: number } {
  const coarse = varyJob(job, { step: timeSpan(job) / steps, bumps: [] });
  const { tol, attemptsPerPath } = toleranceForStep(cpu, coarse);
  return { job: varyJob(coarse, { tol }), attemptsPerPath };
}

/** Runs a trial of `fullJob`, and returns its forecasts by planning output and then by observable. */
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

  const moments = momentsOf(job, sums, standardisation);
  // Only the errors matter here, so the trial's own means can stand in for the exact means of the controls.
  const exactMean = (channel: number, output: number): number => moments[output * job.channels + channel].mean;
  const means = meanEstimates(estimatesOf(statistics, { job, sums, standardisation, moments, exactMean, warn() {} }));
  return job.times.map((_, output) =>
    means.map(({ error: errorWithControls }, channel) => {
      const drawn = moments[output * job.channels + channel];
      const estimator = moments[output * job.channels + meanChannelOf(job, channel)];
      const { mean, meanError, scatterError = meanError, variance } = estimator;
      // Here and below, `||` supplies a neutral value where the result is NaN, as the ratios are for a constant
      // observable.
      const samplingGain = variance / sums.paths / scatterError ** 2 || 1;
      const sobolGain = job.noise.scrambles ? samplingGain : 1;
      const antitheticGain = job.noise.scrambles ? 1 : Math.min(samplingGain, MAX_ANTITHETIC_GAIN);
      const controlGain = (meanError / errorWithControls[output]) ** 2 || 1;
      return new MeanForecast({
        mean: mean || 0,
        spread: Math.sqrt(drawn.variance) || 0,
        reducedSpread: Math.sqrt(variance) || 0,
        tailSize: estimator === drawn ? 0 : drawn.tailSize,
        trialPaths: paths,
        sobolGain,
        constantGain: antitheticGain * controlGain,
      });
    }),
  );
}
