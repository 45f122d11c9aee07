/** A small, coarse ensemble on the CPU, to learn how the errors of the means will fall with the paths. */
import type { Backend } from '../backends/backend.js';
import { runPipelined } from '../backends/batch.js';
import { varyJob, type Job } from '../compile/job.js';
import { relativeStepCost } from '../model/size.js';
import { estimatesOf } from '../statistics/estimates.js';
import { momentsOf } from '../statistics/moments.js';
import { extrapolateVarianceGain } from '../statistics/scrambles.js';
import { meanEstimates } from '../statistics/statistic.js';
import { statisticsOf, type StatisticOptions } from '../statistics/registry.js';
import { addOrigins, addSums, emptySums, GROUP } from '../statistics/sums.js';
import { powerOfTwoWithin, evenlySpacedIntegers, upTo } from '../util/numbers.js';
import { splitRange } from '../util/path-ranges.js';
import { presample } from './presample.js';
import { timeSpan } from './scales.js';
import { toleranceForStep } from './tolerance.js';

/** A variance is right to a factor of two with these steps, and the tries take some tens of milliseconds. */
export const DEFAULT_TRIAL_SIZE = { steps: 32, attempts: 2e5 };
const LEAST_PATHS = 64;

/** The options that say which outputs matter. */
export interface OutputFocus {
  readonly error?: number;
  readonly allOutputs?: boolean;
}

/** The outputs that plans rest on: the one that is promised, or else early ones, which few steps lead to, and even ones. */
export function planningOutputs({ times }: Job, { error, allOutputs }: OutputFocus = {}): number[] {
  const last = times.length - 1;
  if (error && !allOutputs) return [0, last];
  const early = upTo(5).map((i) => 4 ** i);
  return [0, ...early.filter((output) => output < last / 8), ...evenlySpacedIntegers(last, 8)];
}

export const withPlanningOutputs = (job: Job, focus?: OutputFocus): Job =>
  varyJob(job, { times: planningOutputs(job, focus).map((output) => job.times[output]) });

/** What was seen of an observable's mean at one output. */
export class MeanForecast {
  constructor(
    readonly mean: number,
    readonly spread: number,
    private readonly paths: number,
    /** In variance, over independent paths: of the noise, and then of the controls. */
    private readonly noiseGain: number,
    private readonly controlGain: number,
  ) {}

  gainWith(paths: number): number {
    return extrapolateVarianceGain(paths, this.noiseGain, this.paths) * this.controlGain;
  }

  errorWith(paths: number): number {
    return this.spread / Math.sqrt(paths * this.gainWith(paths));
  }

  pathsFor(error: number): number {
    const plain = (this.spread / error) ** 2 || 0;
    // The gain grows with the paths, more slowly than they do, so this settles.
    return upTo(12).reduce((paths) => Math.sqrt((paths * plain) / this.gainWith(Math.max(paths, GROUP))), plain);
  }
}

/** By thinned output, and then by observable. */
export async function runVarianceTrial(
  cpu: Backend,
  model: Job,
  { control, ...focus }: StatisticOptions & OutputFocus,
  signal?: AbortSignal,
  size = DEFAULT_TRIAL_SIZE,
): Promise<MeanForecast[][]> {
  const rough = varyJob(withPlanningOutputs(model, focus), { step: timeSpan(model) / size.steps, bumps: [] });
  const { tol, attemptsPerPath: tries } = toleranceForStep(cpu, rough);
  const job = varyJob(rough, { tol });
  const paths = powerOfTwoWithin(
    size.attempts / relativeStepCost(job.instance.definition) / tries,
    LEAST_PATHS,
    size === DEFAULT_TRIAL_SIZE ? GROUP : 4 * GROUP,
  );
  const statistics = statisticsOf(job.instance, job.spec.noise, { control });
  const { standardisation, halvedShare } = presample(cpu, job, false);
  const request = { statistics, standardisation, paths, halvedShare, keepGoing: true, traced: [], inspected: [] };
  const sums = emptySums(job, statistics.reductions);
  addOrigins(sums, [cpu.origin]);
  await runPipelined(
    splitRange({ first: 0, count: paths }, cpu.chunkPaths(job)),
    cpu.concurrency,
    async (chunk, stop) => (await cpu.sum(job, chunk, { ...request, signal: stop })).sums,
    (_, part) => void addSums(sums, part),
    signal,
  );
  const moments = momentsOf(job, sums, standardisation);
  const exactMean = (channel: number, output: number): number => moments[output * job.channels + channel].mean;
  const means = meanEstimates(estimatesOf(statistics, { job, sums, standardisation, moments, exactMean, warn() {} }));
  return job.times.map((_, output) =>
    means.map(({ error }, channel) => {
      const { mean, meanError, variance } = moments[output * job.channels + channel];
      const gain = variance / sums.paths / meanError ** 2 || 1;
      // Mirrored paths gain the same with any number, and a symmetry can make it endless.
      const [noise, steady] = job.noise.scrambles ? [gain, 1] : [1, Math.min(gain, 1e6)];
      return new MeanForecast(
        mean || 0,
        Math.sqrt(variance) || 0,
        paths,
        noise,
        steady * ((meanError / error[output]) ** 2 || 1),
      );
    }),
  );
}
