/** Lists every kind of statistic, and prepares the statistics that one run's options ask for. */
import type { JobSpec } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import { reportedObservables } from '../model/observables.js';
import { sourceNamed } from '../noise/sources.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { total } from '../util/numbers.js';
import type { Collector } from './collector.js';
import { controlVariates } from './control-variates.js';
import { covariances } from './covariances.js';
import { density } from './density.js';
import { derivedValues } from './derived.js';
import { effectiveSizes } from './effective-sizes.js';
import { JointLayout } from './joint-sums.js';
import { moments } from './moments.js';
import { quantiles, shortfalls } from './quantiles.js';
import { type Reduction, sumsPerOperand } from './reduction.js';
import { sensitivities } from './sensitivities.js';
import { stationary } from './stationary.js';
import type { Quantity, Statistic, StatisticKind, StatisticContext } from './statistic.js';
import { Weights } from './weights.js';

/** Every kind of statistic. Stored tables of biases have their rows in this order, so a new kind must go last. */
export const STATISTIC_KINDS = [
  moments,
  sensitivities,
  quantiles,
  covariances,
  controlVariates,
  shortfalls,
  derivedValues,
  stationary,
  density,
  effectiveSizes,
] as const;

/** The options that the kinds read: the intersection of their option types. */
type OptionsOfKinds = (typeof STATISTIC_KINDS)[number] extends {
  prepare: (context: StatisticContext, options: infer Options) => unknown;
}
  ? Options
  : never;

/** The options of a run that the statistics read, and two facts about its job, which users do not give. */
export type StatisticOptions = OptionsOfKinds & {
  /** The observables that have a reduced value, in a further block of channels. */
  readonly reducedMeans?: readonly number[];
  /** Whether the last channel is the likelihood ratio of importance sampling. */
  readonly hasLikelihoodRatio?: boolean;
};

/**
 * The limit on the number of cells (outputs times channels, where a channel is an observable or one of its
 * sensitivities), so that the series of a result fit in memory.
 */
export const MAX_CELLS = 1_000_000;

/**
 * The limit on the number of sums with Sobol points. One f64 copy for each of the 32 scrambles (independent
 * randomisations of the points) then takes 64 MB.
 */
const MAX_SCRAMBLED_SUMS = 250_000;

/** The statistics of one run. */
export interface Statistics {
  /** The options that chose the statistics. With the model and the noise source, they determine the other fields. */
  readonly options: StatisticOptions;
  readonly all: readonly Statistic[];
  /** The reductions of all the statistics, which tell a back end what to sum. */
  readonly reductions: readonly Reduction[];
  /** The sums that reductions cannot describe. */
  readonly collectors: readonly Collector[];
  /** The layout of the sums for weighted moments and functions of moments, if there are any. */
  readonly joint?: JointLayout;
  /** The quantities of all the statistics. */
  readonly quantities: readonly Quantity[];
  /** The names of the rows of a table of biases, in order. */
  readonly biasRows: readonly string[];
}

/** Throws if `cells` exceeds a limit. Later statistics are checked first, since they name the flag that is at fault. */
function assertCellsWithinLimits(statistics: readonly Statistic[], cells: number): void {
  for (const { cellLimit } of [...statistics].reverse()) {
    const [limit, flag] = cellLimit ?? [MAX_CELLS];
    if (cells <= limit) continue;
    throw new InputError(
      `The number of outputs times the number of observables (and their sensitivities) is ${cells}; ` +
        `the limit${flag ? ` with ${flag}` : ''} is ${limit}. Use a larger --every, or fewer observables.`,
    );
  }
}

/** Throws if there are too many sums to keep a copy of each for every scramble. Histograms are not copied. */
function assertScrambledSumsFit(reductions: readonly Reduction[], outputs: number, scrambles: number): void {
  const copied = reductions.filter(({ binned }) => !binned);
  const sums = outputs * total(copied.map((reduction) => reduction.operands.length * sumsPerOperand(reduction)));
  if (sums <= MAX_SCRAMBLED_SUMS) return;
  throw new InputError(
    `This run needs ${sums} sums. With Sobol points each sum is kept ${scrambles} times, so the limit is ` +
      `${MAX_SCRAMBLED_SUMS}. Use a larger --every, or --sampling random.`,
  );
}

function contextOf({ definition, times }: Instance, noise: string, options: StatisticOptions): StatisticContext {
  const { sensitivity = [], reducedMeans, hasLikelihoodRatio } = options;
  const observables = reportedObservables(definition).map(({ name }) => name);
  const firstReduced = definition.observables.length * (1 + sensitivity.length);
  const ratio = firstReduced + (reducedMeans ? definition.observables.length : 0);
  const { sampleSize, scrambles } = sourceNamed(noise);
  return {
    definition,
    times,
    observables,
    withExactMean: observables.filter((name) => definition.exact.get(name)?.mean),
    channels: hasLikelihoodRatio ? ratio + 1 : ratio,
    weights: new Weights(definition, hasLikelihoodRatio ? ratio : undefined),
    meanChannelOf: (observable) => observable + (reducedMeans?.includes(observable) ? firstReduced : 0),
    sampleSize,
    scrambles,
  };
}

function prepareStatistics(instance: Instance, noise: string, options: StatisticOptions): Statistics {
  const context = contextOf(instance, noise, options);
  const { times, channels, scrambles } = context;
  const all = STATISTIC_KINDS.flatMap((kind) => kind.prepare(context, options) ?? []);
  const quantities = all.flatMap((statistic) => statistic.quantities);
  assertCellsWithinLimits(all, times.length * (channels + instance.definition.derived.length));
  const jointMoments = all.flatMap((statistic) => statistic.jointMoments ?? []).filter(({ length }) => length);
  const joint = jointMoments.length ? new JointLayout(context, jointMoments) : undefined;
  const reductions = [...all, joint].flatMap((statistic) => statistic?.reduction ?? []);
  if (scrambles) assertScrambledSumsFit(reductions, times.length, scrambles);
  const collectors = all.flatMap((statistic) => statistic.collectors ?? []);
  const biasRows = [...new Set(quantities.map(({ biasRow }) => biasRow))];
  return { options, all, reductions, collectors, joint, quantities, biasRows };
}

/**
 * Returns the statistics that `options` ask for, with the noise source named `noise`. The result is cached. Throws an
 * `InputError` if the options are invalid for the model, or if the sums would be too large.
 */
export function statisticsOf(instance: Instance, noise: string, options: StatisticOptions): Statistics {
  // The statistics do not depend on the parameters, so instances that share their programs share them too.
  const key = ['statistics', noise, { ...options, set: undefined }];
  return once(instance.template ?? instance, key, () => prepareStatistics(instance, noise, options));
}

/** Returns the statistics that `options` ask for, with the noise source and the further channels of a job. */
export function statisticsOfJob(
  { instance, spec }: { instance: Instance; spec: Pick<JobSpec, 'noise' | 'reduction' | 'measure'> },
  options: StatisticOptions,
): Statistics {
  const reducedMeans = spec.reduction?.means.map(({ observable }) => observable);
  const ofJob = { ...(reducedMeans && { reducedMeans }), ...(spec.measure && { hasLikelihoodRatio: true }) };
  return statisticsOf(instance, spec.noise, { ...options, ...ofJob });
}

/** Returns how results and reports present the named statistic, or undefined if it has no field of keyed estimates. */
export const listingOf = (statistic: string): StatisticKind<never>['listing'] =>
  STATISTIC_KINDS.find(({ name }) => name === statistic)?.listing;

/** Returns the words that name a quantity in a message, such as "mean of X". `of` is the quantity's key. */
export const describeQuantity = (statistic: string, observable: string, of = ''): string =>
  listingOf(statistic)?.phrase(observable, of) ?? `${statistic} of ${observable}${of && ` at ${of}`}`;
