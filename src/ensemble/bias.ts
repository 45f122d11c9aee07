/** The discretisation bias, from a sub-ensemble that is run again one and two levels further down the same tree. */
import type { Backend } from '../backend/backend.js';
import { cellCount, plannedSteps, varyJob, type Job } from '../backend/job.js';
import { Coupling, FIRST_QUANTILE, type Statistic } from './coupling.js';
import { count, total } from './numbers.js';

/** By kind of statistic, then by cell; null where there is no estimate. */
export interface Bias {
  readonly values: (number | null)[][];
  readonly errors: (number | null)[][];
  /** A bias below this does not matter, however small the standard error. */
  readonly floors: number[][];
}

/** Of a difference, in its standard errors, for it to be taken as real among thousands. */
export const SIGNIFICANT = 4;
/** What one more halving leaves of the bias, before it is measured: a half, give or take. */
const PRIOR = { ratio: 0.5, error: 0.2 };
const SLOWEST_RATIO = 0.8;
/** The sub-ensemble grows to this share of the ensemble, or to this many tries, unless its errors are small sooner. */
const SHARE = 1 / 800;
const FREE_TRIES = 4e6;
const FREE_TRIES_PER_PATH = 250;
const LEAST_PATHS = 32;
const MOST_OPENING_PATHS = 16_384;

/** Halves the step and the tolerance `times` times. With `bumpsToo`, the sensitivities' differences shrink likewise. */
export function refine(job: Job, times: number, bumpsToo = false): Job {
  const { spec, instance } = job;
  const bumps = spec.bumps.map(({ parameter, up, down }) => {
    const value = instance.values[instance.definition.parameters.findIndex(({ name }) => name === parameter)];
    const closer = (moved: number): number => (bumpsToo && times ? value + (moved - value) / 2 ** (times / 2) : moved);
    return { parameter, up: closer(up), down: closer(down) };
  });
  return varyJob(job, { depth: spec.depth + times, tol: spec.tol / 2 ** times, bumps });
}

/** The ratio of the second difference to the first, pooled over the outputs of one channel and kind. */
function convergence(coupling: Coupling, series: readonly Statistic[]): { ratio: number; error: number } {
  const measured = series.flatMap((statistic) => {
    const first = coupling.difference(statistic);
    if (!(Math.abs(first) > SIGNIFICANT * coupling.error(statistic) + 0.1 * coupling.floor(statistic))) return [];
    const ratio = coupling.difference(statistic, 1) / first;
    return { ratio, weight: 1 / ((coupling.error(statistic, 1, -ratio) / first) ** 2 + 0.02 ** 2) };
  });
  if (!measured.length) return PRIOR;
  // Outputs share their paths, so together they are worth no more than one of them.
  const weight = total(measured.map((m) => m.weight)) / measured.length;
  const pooled = total(measured.map((m) => m.ratio * m.weight)) / measured.length;
  const precision = weight + PRIOR.error ** -2;
  const ratio = (pooled + PRIOR.ratio * PRIOR.error ** -2) / precision;
  return { ratio: Math.min(Math.max(ratio, 0), SLOWEST_RATIO), error: precision ** -0.5 };
}

function extrapolate(coupling: Coupling, quantiles: number): Bias {
  const [job] = coupling.jobs;
  const table = <T>(fill: T): T[][] =>
    count(FIRST_QUANTILE + quantiles).map(() => new Array<T>(cellCount(job)).fill(fill));
  const bias: Bias = { values: table<number | null>(null), errors: table<number | null>(null), floors: table(0) };
  if (coupling.samples < 2) return bias;
  const allSeries = new Map<number, Statistic[]>();
  for (const statistic of coupling.statistics) {
    const key = statistic.kind * job.channels + (statistic.cell % job.channels);
    (allSeries.get(key) ?? (allSeries.set(key, []).get(key) as Statistic[])).push(statistic);
  }
  for (const series of allSeries.values()) {
    const { ratio, error } = convergence(coupling, series);
    const rest = 1 / (1 - ratio);
    for (const statistic of series) {
      const { kind, cell } = statistic;
      const second = coupling.difference(statistic, 1);
      const value = coupling.difference(statistic) + rest * second;
      const uncertainty = Math.hypot(coupling.error(statistic, rest), second * rest * rest * error);
      if (!Number.isFinite(value + uncertainty)) continue;
      bias.values[kind][cell] = value + 0;
      bias.errors[kind][cell] = uncertainty;
      bias.floors[kind][cell] = coupling.floor(statistic);
    }
  }
  return bias;
}

/** `pathCost` is what a path of the ensemble costs beside one of `job`. */
export async function estimateBias(
  backend: Backend,
  job: Job,
  paths: number,
  quantiles: readonly number[],
  signal?: AbortSignal,
  pathCost = 1,
): Promise<Bias> {
  const coupling = new Coupling(
    [0, 1, 2].map((times) => refine(job, times, true)),
    quantiles,
  );
  const even = (n: number): number => 2 * Math.ceil(n / 2);
  const isResolved = (statistic: Statistic): boolean =>
    coupling.error(statistic, 2) <=
    Math.max(
      coupling.spread(statistic) / Math.sqrt(paths) / 3,
      coupling.floor(statistic),
      Math.abs(coupling.difference(statistic)) / 5,
    );
  // A first batch that is too small could miss all rare differences, and take itself for exact.
  const share = paths * pathCost * SHARE;
  const free = Math.min(FREE_TRIES, FREE_TRIES_PER_PATH * paths);
  const affordable = Math.min(free / 4 / (7 * plannedSteps(job)), 4096, paths);
  await coupling.grow(
    backend,
    even(Math.max(LEAST_PATHS, affordable, Math.min(share / 4, MOST_OPENING_PATHS))),
    signal,
  );
  const most = Math.min(paths, Math.max(share, (free * coupling.paths) / coupling.tries));
  while (coupling.paths < 0.8 * most && coupling.samples > 1 && !coupling.statistics.every(isResolved)) {
    await coupling.grow(backend, even(Math.min(3 * coupling.paths, most - coupling.paths)), signal);
  }
  return extrapolate(coupling, quantiles.length);
}
