/**
 * Chooses how to reduce the variance of a run's means (see `compile/variance-reduction/reduction.ts`).
 *
 * The model's structure offers each observable at most one Gaussian part to integrate out, and a few control variates.
 * A trial with long steps shows which of those help, and gives the slopes of the controls. It runs on paths that the
 * ensemble never uses, so fitting the slopes adds no bias, and the usual standard errors hold.
 */
import type { Backend } from '../backends/backend.js';
import { varyJob, type Job } from '../compile/job.js';
import { controlsFor, type Control } from '../compile/variance-reduction/controls.js';
import { gaussianPartOf, type GaussianPart } from '../compile/variance-reduction/gaussian-part.js';
import {
  controlKeysOf,
  reasonAgainstReduction,
  resolveMeans,
  SLOPES_BLOCK,
  type ReducedMean,
  type VarianceReduction,
} from '../compile/variance-reduction/reduction.js';
import { methodNamed } from '../methods/methods.js';
import { SEQUENCE_PATHS } from '../noise/sobol-points.js';
import { GROUP } from '../statistics/sums.js';
import { topologicalOrder } from '../symbolic/node.js';
import { statesAmong } from '../system/dependencies.js';
import type { System } from '../system/system.js';
import { average, upTo } from '../util/numbers.js';
import { formatNames } from '../util/text.js';
import { fitSlopes, selectControls } from './control-selection.js';
import type { PlanRequest } from './plan.js';
import { coarseTrialJob } from './variance-trial.js';

/** The trial runs one group of paths, from the last sequence of path indices, which no level and no other trial uses. */
const TRIAL_PATHS = { first: 15 * SEQUENCE_PATHS, count: GROUP };
/** The regression takes the means of this many blocks of paths. Each is then 32 consecutive points of one scramble. */
const BLOCKS = 128;
/** Slopes are learnt at every output if there are at most this many, which is the trial's number of steps. */
const MAX_SLOPE_TIMES = 32;
/**
 * The limits on what is tried, which keep the kernel small. Each Gaussian part adds two slots to a path, and each
 * control one. An observable that affects more states than this allows is mostly driven by none of them alone.
 */
const MAX_TRIED = { parts: 6, controls: 32 };
/**
 * A jump or an event must happen on this many of the trial's paths. The smallest run then meets it 64 times, and so
 * measures the variance that it causes. A rarer one needs the many paths that variance reduction would save.
 */
const MIN_OCCURRENCES = 16;
/** A control is not used above this kurtosis, at which the trial knows its variance only to a quarter. */
const MAX_KURTOSIS = 256;
/** A variance below this fraction of the observable's own is rounding noise, which no control should chase. */
const NEGLIGIBLE_VARIANCE = 1e-12;

/** A chosen variance reduction, in the form of the fields of a job's spec. */
interface ChosenReduction {
  readonly reduction: VarianceReduction;
  readonly blocks?: Readonly<Record<string, number[]>>;
}

/** What is to be reduced. */
interface ReductionGoal {
  /** The indices of the observables, each with a standard deviation per path below which it needs no more help. */
  readonly sufficientSpreads: ReadonlyMap<number, number>;
  readonly allowsControls: boolean;
  readonly signal?: AbortSignal;
}

/** All that the structure offers one observable. */
interface Offer {
  readonly observable: number;
  readonly part?: GaussianPart;
  readonly controls: readonly Control[];
}

/** Returns the Gaussian part that makes up the largest fraction of its state's noise. */
function bestGaussianPart(system: System, observable: number): GaussianPart | undefined {
  const { sampler, components, instance } = system;
  const fractionOf = ({ state, varianceRate }: GaussianPart): number =>
    average(sampler.sample(varianceRate)) / average(sampler.sample(components[state].variance)) || 0;
  return statesAmong(topologicalOrder([instance.definition.observables[observable].expression]))
    .flatMap((state) => gaussianPartOf(system, observable, state) ?? [])
    .sort((a, b) => fractionOf(b) - fractionOf(a))[0];
}

/** Returns the offers for the observables of a goal, within `MAX_TRIED`. */
function findOffers(system: System, { sufficientSpreads, allowsControls }: ReductionGoal): Offer[] {
  const parts = new Set<GaussianPart>();
  const keys = new Set<string>();
  const admit = <T>(tried: Set<T>, limit: number, item: T): boolean =>
    tried.has(item) || (tried.size < limit && !!tried.add(item));
  return [...sufficientSpreads.keys()].flatMap((observable) => {
    const best = bestGaussianPart(system, observable);
    const part = best && admit(parts, MAX_TRIED.parts, best) ? best : undefined;
    const offered = allowsControls ? controlsFor(system, observable, part) : [];
    const controls = offered.filter(({ key }) => admit(keys, MAX_TRIED.controls, key));
    return part || controls.length ? { observable, part, controls } : [];
  });
}

const reducedMeanOf = ({ observable, part, controls }: Offer): ReducedMean => ({
  observable,
  ...(part && { state: part.state }),
  controls: controls.map(({ key }) => key),
});

/** The values of the trial's paths. */
class TrialValues {
  private readonly observables: number;
  private readonly controlKeys: readonly string[];

  constructor(
    private readonly job: Job,
    private readonly values: Float32Array | Float64Array,
  ) {
    this.observables = job.instance.definition.observables.length;
    this.controlKeys = controlKeysOf(job.spec.reduction as VarianceReduction);
  }

  /** Returns the block means of an observable, as it was drawn or with its Gaussian part integrated out. */
  observable(output: number, observable: number, kind: 'drawn' | 'conditional'): number[] {
    return this.blockMeans(this.column(output, observable + (kind === 'drawn' ? 0 : this.observables)));
  }

  /** Returns the block means of a control. */
  control(output: number, { key }: Control): number[] {
    return this.blockMeans(this.column(output, 2 * this.observables + this.controlKeys.indexOf(key)));
  }

  /** Returns whether a control's tails are light enough at the last output for a run to measure its variance. */
  hasLightTails({ key }: Control): boolean {
    const values = this.column(this.job.times.length - 1, 2 * this.observables + this.controlKeys.indexOf(key));
    let [squares, fourthPowers] = [0, 0];
    for (const value of values) {
      squares += value ** 2;
      fourthPowers += value ** 4;
    }
    return values.length * fourthPowers < MAX_KURTOSIS * squares ** 2;
  }

  /** Returns whether some jump or conditional event happened on fewer than `MIN_OCCURRENCES` paths. */
  hasRareOccurrence(): boolean {
    const firstCount = 2 * this.observables + this.controlKeys.length;
    return upTo(this.job.channels - firstCount).some(
      (i) => this.column(this.job.times.length - 1, firstCount + i).filter(Boolean).length < MIN_OCCURRENCES,
    );
  }

  private column(output: number, channel: number): Float32Array | Float64Array {
    const start = (output * this.job.channels + channel) * TRIAL_PATHS.count;
    return this.values.subarray(start, start + TRIAL_PATHS.count);
  }

  /** Paths take the scrambles of Sobol points in rotation. A block has consecutive paths of one scramble. */
  private blockMeans(column: Float32Array | Float64Array): number[] {
    const { scrambles = 1 } = this.job.noise;
    const blockSize = column.length / BLOCKS;
    const means = new Array<number>(BLOCKS).fill(0);
    for (let path = 0; path < column.length; path++)
      means[Math.floor(path / (blockSize * scrambles)) * scrambles + (path % scrambles)] += column[path] / blockSize;
    return means;
  }
}

/** Returns an offer with only the controls that repay their cost, or nothing if it does not reduce the variance. */
function keepUseful(trial: TrialValues, last: number, offer: Offer, sufficientSpread: number): Offer[] {
  const drawnSquares = fitSlopes(trial.observable(last, offer.observable, 'drawn'), []).squares;
  // If no path has hit a payoff, the trial cannot tell whether its reduced value has tails that would mislead a run.
  if (!drawnSquares) return [];
  const candidates = offer.controls.filter((control) => trial.hasLightTails(control));
  const sufficientSquares = (BLOCKS * sufficientSpread ** 2) / (TRIAL_PATHS.count / BLOCKS);
  const chosen = selectControls(
    trial.observable(last, offer.observable, 'conditional'),
    candidates.map((control) => trial.control(last, control)),
    Math.max(sufficientSquares, NEGLIGIBLE_VARIANCE * drawnSquares),
  );
  return offer.part || chosen.length ? [{ ...offer, controls: chosen.map((i) => candidates[i]) }] : [];
}

/** Returns whether the controls of a job can be used at all of its outputs, and not only at the last. */
const hasSlopesAtAllOutputs = ({ times }: Job): boolean => times.length - 1 <= MAX_SLOPE_TIMES;

/** Runs the trial, and returns the reduction that it supports, or nothing if there is none. `job` must have none yet. */
async function learnReduction(cpu: Backend, job: Job, goal: ReductionGoal): Promise<ChosenReduction | undefined> {
  const { system, times, spec } = job;
  const offers = reasonAgainstReduction(system, methodNamed(spec.method)) ? [] : findOffers(system, goal);
  if (!offers.length) return undefined;

  const slopeTimes = times.slice(hasSlopesAtAllOutputs(job) ? 1 : -1);
  const { job: coarse } = coarseTrialJob(cpu, varyJob(job, { times: [times[0], ...slopeTimes] }));
  const trialJob = varyJob(coarse, { reduction: { means: offers.map(reducedMeanOf), slopeTimes, isTrial: true } });
  const { values, failures } = await cpu.values(trialJob, TRIAL_PATHS, goal.signal);
  const trial = new TrialValues(trialJob, values);
  if (failures.length || trial.hasRareOccurrence()) return undefined;

  const kept = offers.flatMap((offer) =>
    keepUseful(trial, slopeTimes.length, offer, goal.sufficientSpreads.get(offer.observable) ?? 0),
  );
  if (!kept.length) return undefined;
  const slopes = slopeTimes.flatMap((_, i) =>
    kept.flatMap(({ observable, controls }) => {
      const columns = controls.map((control) => trial.control(i + 1, control));
      return fitSlopes(trial.observable(i + 1, observable, 'conditional'), columns).slopes;
    }),
  );
  const means = kept.map(reducedMeanOf);
  if (!slopes.length) return { reduction: { means, slopeTimes: [] } };
  return { reduction: { means, slopeTimes }, blocks: { [SLOPES_BLOCK]: slopes } };
}

/**
 * Returns the request with a variance reduction for the observables in `sufficientSpreads`, if one is allowed and a
 * trial of `job` supports it. Otherwise it returns the same request.
 */
export async function withLearntReduction(
  cpu: Backend,
  job: Job,
  request: PlanRequest,
  sufficientSpreads: ReductionGoal['sufficientSpreads'],
): Promise<PlanRequest> {
  const { options, sharedReduction, signal } = request;
  const isExcluded = options.varianceReduction === 'off' || options.control || options.keepGoing;
  if (isExcluded || sharedReduction === 'chosen') return request;
  // The best slopes differ between parameter sets, and those of another set could increase the variance.
  const allowsControls = !sharedReduction && (!options.allOutputs || hasSlopesAtAllOutputs(job));
  const chosen = await learnReduction(cpu, job, { sufficientSpreads, allowsControls, signal });
  return chosen ? { ...request, ...chosen } : request;
}

/** Describes the variance reduction of a job in words. The text is empty if the job reduces nothing. */
export function describeReduction({ system, spec }: Job): string {
  const means = spec.reduction ? resolveMeans(system, methodNamed(spec.method), spec.reduction) : [];
  const states = new Set(means.flatMap(({ part }) => (part ? system.components[part.state].name : [])));
  const controlled = new Set(means.flatMap(({ controls }) => controls.flatMap((control) => control?.name ?? [])));
  const clauses = [
    states.size && `conditional Monte Carlo over the noise of ${formatNames([...states])}`,
    controlled.size && `control variates from ${formatNames([...controlled])}`,
  ];
  return clauses.filter(Boolean).join(', and ');
}
