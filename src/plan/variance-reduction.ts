/**
 * Chooses how to reduce the variance of a run's means (see `compile/variance-reduction/reduction.ts`).
 *
 * The model's structure offers each observable at most one Gaussian part to integrate out, and a few control variates.
 * One trial with long steps shows which of those help, gives the slopes of the controls, and forecasts the standard
 * errors with and without them. It runs on paths that the ensemble never uses, so fitting the slopes adds no bias.
 */
import type { Backend } from '../backends/backend.js';
import { cellCount, varyJob, type Job } from '../compile/job.js';
import type { Control } from '../compile/variance-reduction/controls.js';
import { controlKeysOf, reasonAgainstReduction, SLOPES_BLOCK } from '../compile/variance-reduction/reduction.js';
import { methodNamed } from '../methods/methods.js';
import { hasConditions } from '../model/observables.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import { GROUP } from '../statistics/sums.js';
import { upTo } from '../util/numbers.js';
import { fitSlopes, selectControls } from './control-selection.js';
import { describeValues, forecastFromValues, type MeanForecast } from './mean-forecast.js';
import type { PlanRequest } from './plan.js';
import { findOffers, reducedMeanOf, type Offer } from './reduction-offers.js';
import { coarseTrialJob, DEFAULT_TRIAL_SIZE, planningOutputs } from './variance-trial.js';

/**
 * The trial runs one group of paths, from the last sequence of path indices, which no level and no other trial uses.
 */
const TRIAL_PATHS = { first: 15 * SEQUENCE_PATHS, count: GROUP };
/** The trial is not run beyond these limits, at which it takes about a tenth of a second and holds 64 MB of values. */
const MAX_TRIAL = { attemptsPerPath: 512, cells: 2048 };
/** The regression takes the means of this many blocks of paths. Each is then 32 consecutive points of one scramble. */
const BLOCKS = 128;
/**
 * A jump or an event must happen on this many of the trial's paths. The smallest run then meets it 64 times, and so
 * measures the variance that it causes. A rarer one needs the many paths that variance reduction would save.
 */
const MIN_OCCURRENCES = 16;
/** A control is not used above this kurtosis, at which the trial knows its variance only to a quarter. */
const MAX_KURTOSIS = 256;
/** A variance below this fraction of the observable's own is rounding noise, which no control should chase. */
const NEGLIGIBLE_VARIANCE = 1e-12;

type Column = Float32Array | Float64Array;

/** The outcome of a trial. Its forecasts are indexed by planning output and then by observable. */
export interface ChosenReduction {
  /** The fields to add to a request or to a job's spec. */
  readonly fields: Pick<PlanRequest, 'reduction' | 'blocks'>;
  readonly forecasts?: MeanForecast[][];
}

/** The values of the trial's paths, and the choices that follow from them. */
class ReductionTrial {
  private readonly observables: number;
  private readonly controlKeys: readonly string[];
  private readonly lastOutput: number;

  /** `planningTimes` are the times of the forecasts, and are among the outputs of `job`. */
  constructor(
    private readonly job: Job,
    private readonly values: Column,
    private readonly offers: readonly Offer[],
    private readonly planningTimes: readonly number[],
  ) {
    this.observables = job.instance.definition.observables.length;
    this.controlKeys = controlKeysOf(offers.map(reducedMeanOf));
    this.lastOutput = job.times.length - 1;
  }

  /**
   * Returns the forecasts for a run that reduces only the given observables. `reducedValues` gives their values. It
   * returns nothing for a model with conditional or derived values, whose errors need a trial with their own sums.
   */
  forecasts(reducedValues?: (output: number, observable: number) => Column | undefined): MeanForecast[][] | undefined {
    const { definition } = this.job.instance;
    if (hasConditions(definition) || definition.derived.length) return undefined;
    return this.planningTimes.map((time) => {
      const output = this.job.times.indexOf(time);
      return upTo(this.observables).map((observable) =>
        forecastFromValues(this.job, observable, this.column(output, observable), reducedValues?.(output, observable)),
      );
    });
  }

  /**
   * Returns the reduction that the trial supports, or nothing if there is none. `sufficientSpreads` holds the
   * observables to reduce, each with a standard deviation per path below which it needs no further control.
   */
  choose(sufficientSpreads: ReadonlyMap<number, number>): ChosenReduction | undefined {
    if (this.hasRareOccurrence()) return undefined;
    const kept = this.offers.flatMap((offer) => {
      const sufficientSpread = sufficientSpreads.get(offer.observable);
      return sufficientSpread === undefined ? [] : this.keepUseful(offer, sufficientSpread);
    });
    if (!kept.length) return undefined;

    const slopeTimes = kept.some(({ controls }) => controls.length) ? (this.job.spec.reduction?.slopeTimes ?? []) : [];
    const slopesAt = (output: number, { observable, controls }: Offer): number[] => {
      if (!slopeTimes.includes(this.job.times[output])) return [];
      const columns = controls.map((control) => this.blockMeans(this.control(output, control)));
      return fitSlopes(this.blockMeans(this.conditional(output, observable)), columns).slopes;
    };
    const slopes = this.job.times.map((_, output) => kept.map((offer) => slopesAt(output, offer)));
    const reducedValues = (output: number, observable: number): Column | undefined => {
      const index = kept.findIndex((offer) => offer.observable === observable);
      if (index < 0) return undefined;
      const values = this.conditional(output, observable).slice();
      for (const [i, slope] of slopes[output][index].entries()) {
        const control = this.control(output, kept[index].controls[i]);
        for (let path = 0; path < values.length; path++) values[path] -= slope * control[path];
      }
      return values;
    };
    const reduction = { means: kept.map(reducedMeanOf), slopeTimes };
    return {
      fields: slopeTimes.length ? { reduction, blocks: { [SLOPES_BLOCK]: slopes.flat(2) } } : { reduction },
      forecasts: this.forecasts(reducedValues),
    };
  }

  /** Returns an offer with only the controls that repay their cost, or nothing if it does not reduce the variance. */
  private keepUseful(offer: Offer, sufficientSpread: number): Offer[] {
    const { lastOutput } = this;
    const { spread } = describeValues(this.column(lastOutput, offer.observable));
    // If no path has hit a payoff, the trial cannot tell whether its reduced value has tails that would mislead a run.
    if (!spread) return [];
    const candidates = offer.controls.filter((control) => {
      const values = describeValues(this.control(lastOutput, control));
      return values.tailSize ** 2 < MAX_KURTOSIS * values.spread ** 2;
    });
    const sufficientVariance = Math.max(sufficientSpread ** 2, NEGLIGIBLE_VARIANCE * spread ** 2);
    const chosen = selectControls(
      this.blockMeans(this.conditional(lastOutput, offer.observable)),
      candidates.map((control) => this.blockMeans(this.control(lastOutput, control))),
      (BLOCKS * sufficientVariance) / (TRIAL_PATHS.count / BLOCKS),
    );
    return offer.part || chosen.length ? [{ ...offer, controls: chosen.map((i) => candidates[i]) }] : [];
  }

  /** Returns whether some jump or conditional event happened on fewer than `MIN_OCCURRENCES` paths. */
  private hasRareOccurrence(): boolean {
    const firstCount = 2 * this.observables + this.controlKeys.length;
    return upTo(this.job.channels - firstCount).some(
      (i) => this.column(this.lastOutput, firstCount + i).filter(Boolean).length < MIN_OCCURRENCES,
    );
  }

  /** Returns the values of an observable with its Gaussian part, if it has one, integrated out. */
  private conditional(output: number, observable: number): Column {
    return this.column(output, this.observables + observable);
  }

  private control(output: number, { key }: Control): Column {
    return this.column(output, 2 * this.observables + this.controlKeys.indexOf(key));
  }

  private column(output: number, channel: number): Column {
    const start = (output * this.job.channels + channel) * TRIAL_PATHS.count;
    return this.values.subarray(start, start + TRIAL_PATHS.count);
  }

  /** Paths take the scrambles of Sobol points in rotation. A block has consecutive paths of one scramble. */
  private blockMeans(column: Column): number[] {
    const { scrambles = 1 } = this.job.noise;
    const blockSize = column.length / BLOCKS;
    const means = new Array<number>(BLOCKS).fill(0);
    for (let path = 0; path < column.length; path++)
      means[Math.floor(path / (blockSize * scrambles)) * scrambles + (path % scrambles)] += column[path] / blockSize;
    return means;
  }
}

/** Runs the trial for a job without variance reduction. Returns nothing if the request or the model allows none. */
export async function runReductionTrial(
  cpu: Backend,
  job: Job,
  { options, sharedReduction, signal }: PlanRequest,
): Promise<ReductionTrial | undefined> {
  const { system, spec, times } = job;
  const isExcluded = options.varianceReduction === 'off' || options.control || options.keepGoing || spec.measure;
  if (isExcluded || sharedReduction === 'chosen' || reasonAgainstReduction(system, methodNamed(spec.method)))
    return undefined;

  // Slopes are learnt at every output if that adds no steps to the trial, and otherwise only at the last.
  const coversAllOutputs = times.length - 1 <= DEFAULT_TRIAL_SIZE.steps;
  // The best slopes differ between parameter sets, and those of another set could increase the variance.
  const offers = findOffers(system, !sharedReduction && (coversAllOutputs || !options.allOutputs));
  if (!offers.length) return undefined;

  const planningTimes = planningOutputs(job, options).map((output) => times[output]);
  const slopeTimes = times.slice(coversAllOutputs ? 1 : -1);
  const coarse = coarseTrialJob(cpu, varyJob(job, { times: coversAllOutputs ? times : planningTimes }));
  const trialJob = varyJob(coarse.job, { reduction: { means: offers.map(reducedMeanOf), slopeTimes, isTrial: true } });
  if (coarse.attemptsPerPath > MAX_TRIAL.attemptsPerPath || cellCount(trialJob) > MAX_TRIAL.cells) return undefined;
  const { values, failures } = await cpu.values(trialJob, TRIAL_PATHS, signal);
  return failures.length ? undefined : new ReductionTrial(trialJob, values, offers, planningTimes);
}
