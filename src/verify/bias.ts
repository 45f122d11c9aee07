/** The discretisation bias, from a sub-ensemble that is run again one and two levels further down the same tree. */
import { hostServices } from '../backends/host-services.js';
import { coupledBatch, type Batch } from '../backends/batch.js';
import { cellCount, plannedSteps, refine, varyJob, type Job, longestRootInterval } from '../compile/job.js';
import { STATE } from '../model/definition.js';
import { relativeStepCost } from '../model/size.js';
import { measureEffort } from '../plan/cost.js';
import type { BiasEstimate } from '../plan/bias-extrapolation.js';
import { isExact } from '../plan/exactness.js';
import { stepsToResolvePulses } from '../plan/pulses.js';
import { MAX_TOL } from '../plan/tolerance.js';
import { type Entry, entriesOf } from '../statistics/difference-terms.js';
import { Differences, SIGNIFICANT_ERRORS } from '../statistics/differences.js';
import type { Statistics } from '../statistics/registry.js';
import { GROUP, pathsIn, type Sums } from '../statistics/sums.js';
import { changesWithTime } from '../system/structure.js';
import { ZERO } from '../symbolic/build.js';
import { once } from '../util/memo.js';
import { clamp, total } from '../util/numbers.js';

/** By a quantity's row, then by the cell of its first channel; null where there is no estimate. A stored one may lack the last rows. */
export interface Bias {
  readonly values: (number | null)[][];
  readonly errors: (number | null)[][];
  /** A bias below this does not matter, however small the standard error. */
  readonly floors: number[][];
}

/** What one more halving leaves of the bias, before it is measured: a half, give or take. */
const PRIOR = { ratio: 0.5, error: 0.2 };
/** Order one half leaves 0.71. A slower rate would multiply the noise of the differences more than five times. */
const SLOWEST_RATIO = 0.8;
/** The sub-ensemble grows to this share of the ensemble. At seven times the steps, in the slow stepper, that is 5%. */
const SHARE = 1 / 800;
/** To show that a promise is kept, it may grow this many times further. */
const PROMISED = 20;
/** It may always take this many tries, which is a fraction of a second; a small run, this many for each path. */
const FREE_TRIES = 4e6;
const FREE_TRIES_PER_PATH = 250;
/** With fewer paths, a standard error is itself uncertain by more than an eighth. More than the most fill a chunk. */
const LEAST_PATHS = 32;
const MOST_OPENING_PATHS = 4 * GROUP;
/** Longer steps do not yet converge at their order. */
const FEWEST_COARSE_STEPS = 16;
/** Where more of them are rejected, the tolerance sets the steps, and all levels may take the same ones. */
const MOST_REJECTED = 0.25;

/** A bias of this many of its errors may be real, and is worth this many times the paths to find out. */
const SUGGESTIVE = { errors: 2, effort: 4 };
/** A grid with this many times the steps has no period in common with the halved ones. */
const ODD = 7;
/** Paths on two grids are independent, so only a gross difference shows, and it must stand out among all outputs. */
const GROSS = 6;

/** The names of the couplings: at the run's step, at a longer one, and against a grid that is no dyadic part of it. */
export const BIAS_COUPLINGS = ['bias', 'coarse-bias', 'odd-bias'];

/** Where an entry is in a table of biases. */
export function biasTableIndex(
  { biasRows: rows }: Statistics,
  { channels }: Job,
  { quantity, output }: Omit<Entry, 'index'>,
): [row: number, cell: number] {
  return [rows.indexOf(quantity.biasRow), output * channels + quantity.influence.channels[0]];
}

/** The ratio of the second difference to the first, pooled over the outputs of one quantity. */
function convergence(differences: Differences, series: readonly Entry[]): { ratio: number; error: number } {
  const measured = series.flatMap((entry) => {
    const first = differences.difference(entry);
    if (!(Math.abs(first) > SIGNIFICANT_ERRORS * differences.error(entry) + 0.1 * differences.negligibleBias(entry)))
      return [];
    const ratio = differences.difference(entry, 1) / first;
    return { ratio, weight: 1 / ((differences.error(entry, 1, -ratio) / first) ** 2 + 0.02 ** 2) };
  });
  if (!measured.length) return PRIOR;
  // Outputs share their paths, so together they are worth no more than one of them.
  const weight = total(measured.map((m) => m.weight)) / measured.length;
  const pooled = total(measured.map((m) => m.ratio * m.weight)) / measured.length;
  const precision = weight + PRIOR.error ** -2;
  const ratio = (pooled + PRIOR.ratio * PRIOR.error ** -2) / precision;
  return { ratio: clamp(ratio, 0, SLOWEST_RATIO), error: precision ** -0.5 };
}

/** The bias of each entry at the first level, or at one that is `further` halvings finer; NaN where there is none. */
function extrapolate(differences: Differences, further = 0): BiasEstimate[] {
  const { entries, quantities, jobs } = differences;
  const rates = quantities.map((_, q) =>
    convergence(
      differences,
      jobs[0].times.map((_, output) => entries[output * quantities.length + q]),
    ),
  );
  return entries.map((entry) => {
    const { ratio, error } = rates[entry.index % quantities.length];
    const rest = 1 / (1 - ratio);
    const second = differences.difference(entry, 1);
    const value = differences.difference(entry) + rest * second;
    const uncertainty = Math.hypot(differences.error(entry, rest), second * rest * rest * error);
    const [likely, atMost] = [ratio, ratio + error].map((left) => clamp(left, 0.25, 1) ** further);
    return {
      value: value * likely + 0,
      error: Math.hypot(uncertainty * Math.sqrt(likely * atMost), (value * (atMost - likely)) / 2),
    };
  });
}

/** What Richardson's extrapolation from the first two levels leaves. It falls twice as fast as what was taken off. */
export function residualBias(differences: Differences, entry: Entry, weight: number): BiasEstimate {
  const ratio = 1 - 1 / weight;
  const factor = weight / (1 - ratio / 2);
  return {
    value: factor * (differences.difference(entry, 1) - ratio * differences.difference(entry)),
    error: factor * differences.error(entry, 1, -ratio),
  };
}

/** Whose bias is wanted. `pathCost` is what a path of the ensemble costs beside one of `job`. */
export interface BiasRequest {
  readonly job: Job;
  readonly statistics: Statistics;
  readonly paths: number;
  readonly pathCost: number;
  /** Of Richardson's extrapolation from `job`, if it is that whose bias is wanted. */
  readonly weight?: number;
  /** Where a bias must be shown to be small: how small, and what the pilot found. */
  readonly promised?: (entry: Entry) => { readonly bound: number; readonly expected?: BiasEstimate } | undefined;
}

export const biasBound = ({ value, error }: BiasEstimate): number => Math.abs(value) + 2 * error;

/** `other` where it is the sharper of the two, and `seen` does not speak against it. */
function sharper(seen: BiasEstimate, other?: BiasEstimate): BiasEstimate {
  const agrees = other && Math.abs(other.value - seen.value) <= SIGNIFICANT_ERRORS * seen.error;
  return agrees && other.error <= seen.error ? other : seen;
}

const biasesIn = (differences: Differences, weight?: number, further = 0): BiasEstimate[] =>
  (weight
    ? differences.entries.map((entry) => residualBias(differences, entry, weight))
    : extrapolate(differences, further)
  ).map((own, i) => (differences.isPayoffUnseen(differences.entries[i]) ? { value: 0, error: Infinity } : own));

/** The differences, once they are sharp or more would cost too much; until then, the next batch. */
function compareLevels(request: BiasRequest, name: string, sums?: Sums): Differences | Batch {
  const { job, statistics, paths, pathCost, promised } = request;
  const refined = [0, 1, 2].map((times) => refine(job, times, true));
  // Where any step is exact, finer ones would only add noise to the bias of the bumps.
  const isAllBumps = job.spec.bumps.length > 0 && isExact(job);
  const jobs = isAllBumps ? refined.map(({ spec: { bumps } }) => varyJob(job, { bumps })) : refined;
  const share = paths * pathCost * SHARE;
  const free = Math.min(FREE_TRIES, FREE_TRIES_PER_PATH * paths) / relativeStepCost(job.instance.definition);
  if (!sums) {
    // A first batch that is too small could miss all rare differences, and take itself for exact.
    const affordable = Math.min(free / 4 / (7 * plannedSteps(job)), GROUP, paths);
    return coupledBatch(name, jobs, 0, Math.max(LEAST_PATHS, affordable, Math.min(share / 4, MOST_OPENING_PATHS)));
  }
  const differences = new Differences(jobs, statistics.quantities, sums);
  const isLast = (entry: Entry): boolean => entry.output === job.times.length - 1;
  const isSharp = (entry: Entry): boolean =>
    !(isLast(entry) && differences.isPayoffUnseen(entry)) &&
    differences.error(entry, 2) <=
      Math.max(
        differences.errorWith(entry, paths) / 3,
        differences.negligibleBias(entry),
        Math.abs(differences.difference(entry)) / 5,
      );
  const done = pathsIn(sums);
  const found = biasesIn(differences, request.weight);
  const isSuggestive = (entry: Entry): boolean => {
    const [{ value, error }, own] = [found[entry.index], differences.errorWith(entry, paths)];
    return isLast(entry) && Math.abs(value) > SUGGESTIVE.errors * Math.max(error, own) && !isSharp(entry);
  };
  const isInDoubt = (entry: Entry): boolean => {
    const [{ bound = Infinity, expected } = {}, own] = [promised?.(entry), found[entry.index]];
    const best = sharper(own, expected);
    return biasBound(best) > bound && own.error > bound / 8 && (isLast(entry) || best.error < Infinity);
  };
  const effort = differences.entries.some(isSuggestive) ? SUGGESTIVE.effort : 1;
  const usual = differences.entries.every(isSharp) ? 0 : effort * Math.max(share, (free * done) / differences.attempts);
  const most = Math.min(
    paths,
    Math.max(usual, differences.entries.some(isInDoubt) ? PROMISED * Math.max(share, usual) : 0),
  );
  if (done >= 0.8 * most || differences.samples < 2) return differences;
  return coupledBatch(name, jobs, done, Math.min(3 * done, most - done));
}

const coarsened = (job: Job, times: number): Job => {
  const [{ step, tol }, factor] = [job.spec, 2 ** times];
  return varyJob(job, { step: step * factor, tol: Math.max(tol, Math.min(tol * factor, MAX_TOL)) });
};

/** How often the step can be doubled, with every interval following, before a path has too few steps, or steps over a pulse. */
function roomToCoarsen(job: Job): number {
  const fewest = Math.max(
    FEWEST_COARSE_STEPS,
    once(job.system, 'steps to see time', () => stepsToResolvePulses(hostServices, job)),
  );
  const fits = (times: number): boolean => {
    const longer = coarsened(job, times);
    const { roots } = longer.grid;
    if (roots < fewest || roots * 2 ** times >= 1.3 * job.grid.roots) return false;
    return (
      !job.program.adaptive || measureEffort(hostServices, longer, job.grid.roots).rejections <= MOST_REJECTED * roots
    );
  };
  return once(job, 'room to coarsen', () => [6, 5, 4, 3, 2].find(fits) ?? 0);
}

/** Whether a coefficient may have a period, and so look the same at every halving of the step. */
function mayAlias({ system: { components, instance } }: Job): boolean {
  const coefficients = components.flatMap(({ itoDrift, diffusion }) => [itoDrift, ...diffusion.values()]);
  const all = [...coefficients, ...instance.definition.jumps.map(({ rate }) => rate)];
  const hasClock = components.some(
    ({ diffusion, itoDrift, variable }) => !diffusion.size && itoDrift !== ZERO && variable.family === STATE,
  );
  return hasClock || all.some(changesWithTime);
}

function tableOf(
  { job, statistics }: BiasRequest,
  entries: readonly Entry[],
  own: (entry: Entry) => [BiasEstimate, floor: number],
): Bias {
  const table = <T>(fill: T): T[][] => statistics.biasRows.map(() => new Array<T>(cellCount(job)).fill(fill));
  const bias: Bias = { values: table<number | null>(null), errors: table<number | null>(null), floors: table(0) };
  for (const entry of entries) {
    const [[{ value, error }, floor], [row, cell]] = [own(entry), biasTableIndex(statistics, job, entry)];
    if (Number.isFinite(value + error))
      [bias.values[row][cell], bias.errors[row][cell], bias.floors[row][cell]] = [value, error, floor];
  }
  return bias;
}

const NONE = { value: 0, error: 0 };

/** The bias from the sums of its couplings, or the next batch that they need. */
export function estimateBias(request: BiasRequest, couplings: Readonly<Record<string, Sums>>): Bias | Batch {
  const { job, statistics, paths, pathCost, weight, promised } = request;
  const [own, coarser, odd] = BIAS_COUPLINGS;
  const isObservable = ({ quantity }: Entry): boolean =>
    quantity.influence.channels[0] < job.instance.definition.observables.length;
  const isUnbiased = isExact(job);
  // A sensitivity has the bias of its bump, whatever the steps.
  if (isUnbiased && !job.spec.bumps.length)
    return tableOf(request, entriesOf(job, statistics.quantities), () => [NONE, 0]);
  const direct = compareLevels(request, own, couplings[own]);
  if ('first' in direct) return direct;
  const found = biasesIn(direct, weight).map((seen, i) =>
    isUnbiased && isObservable(direct.entries[i]) ? NONE : sharper(seen, promised?.(direct.entries[i])?.expected),
  );

  const hidden = direct.entries.filter((entry) => {
    const { value, error } = found[entry.index];
    if (error === Infinity && entry.output < job.times.length - 1) return false;
    const aim = Math.max(direct.errorWith(entry, paths), direct.negligibleBias(entry));
    if (promised)
      return (
        biasBound(found[entry.index]) > (promised(entry)?.bound ?? Infinity) &&
        Math.abs(value) < SIGNIFICANT_ERRORS * error
      );
    return isObservable(entry) && error > aim && Math.abs(value) < SIGNIFICANT_ERRORS * error;
  });
  const further = hidden.length && !weight && !job.spec.depth && !direct.sums.failed ? roomToCoarsen(job) : 0;
  if (further) {
    // Where coarse and fine paths differ much, a small bias drowns. At longer steps it is larger, and paths are cheaper.
    const coarse = compareLevels(
      { job: coarsened(job, further), statistics, paths, pathCost: pathCost * 2 ** further },
      coarser,
      couplings[coarser],
    );
    if ('first' in coarse) return coarse;
    const others = biasesIn(coarse, undefined, further);
    for (const { index } of coarse.sums.failed ? [] : hidden) found[index] = sharper(found[index], others[index]);
  }

  if (!weight && mayAlias(job) && job.grid.roots < 1e8) {
    const jobs = [job, varyJob(job, { step: longestRootInterval(job) / ODD })];
    const count = Math.max(LEAST_PATHS, Math.min(pathsIn(direct.sums) / 4, GROUP));
    if (!couplings[odd]) return coupledBatch(odd, jobs, 0, count);
    const apart = new Differences(jobs, statistics.quantities, couplings[odd]);
    for (const entry of apart.sums.failed ? [] : apart.entries) {
      const [value, error, seen] = [apart.difference(entry), apart.error(entry), found[entry.index]];
      if (
        entry.quantity.statistic === 'mean' &&
        Math.abs(value) > 2 * biasBound(seen) + GROSS * error + direct.negligibleBias(entry)
      )
        found[entry.index] = { value, error: Math.hypot(error, value / ODD) };
    }
  }
  return tableOf(request, direct.entries, (entry) => [found[entry.index], direct.negligibleBias(entry)]);
}
