/**
 * Screens a parameter set: it runs a few of the set's paths on the CPU in f64, at the step of the run and at half of
 * it. That takes about a hundredth of the time of a full plan, so it can be done for every set of a sweep. It shows the
 * sizes of the set's values, which its sums need, and how hard the set is to solve compared with the others.
 *
 * A component is a state or an integral along the path. A channel is an observable or one of its sensitivities, and a
 * cell is a channel at one output time.
 */
import type { HostServices } from '../backends/backend.js';
import { cellCount, plannedSteps, refine, varyJob, type Job, type JobSpec, type PathValues } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import { draftJob, givenResolution, type PlanRequest } from '../plan/plan.js';
import { inspectedOutputs, type SampleSummary } from '../plan/presample.js';
import { standardDeviation, upTo } from '../util/numbers.js';

/** These paths nearly always give a standard deviation within a factor of four, which is all that the sums need. */
const PATHS = 8;
/**
 * The paths that also run at half the step, where each costs five times as much. So few give only a rough gap, but
 * every set runs on the same noise, so the ratio of two sets' gaps is far more precise.
 */
const COMPARED_PATHS = 4;
/**
 * A value that has no noise is measured against this fraction of its size, as if that were its spread.
 * The fraction is a heuristic. It cancels in the ratio of two such sets' difficulties.
 */
const MIN_RELATIVE_SPREAD = 1e-3;
/** A smaller gap is mere rounding, so the sets of a model with exact steps all get this difficulty. */
const MIN_DIFFICULTY = 1e-6;
/** A gap this large means that the two paths have parted. A larger one, or a failed path, tells no more. */
const MAX_DIFFICULTY = 1e3;
/** f32 rounding starts to matter where a value is about 10^5 times its spread. Ratios below this count as equal. */
const HARMLESS_SIZE_PER_SPREAD = 1e4;

/** The findings about one set. The four features rank the sets; see `unlikeSets` in `space.ts`. */
export interface Screening {
  /** The spec of the job that was screened, with the set's own scales and bumps. */
  readonly spec: JobSpec;
  /** The median and then the standard deviation of each cell. */
  readonly cells: Float64Array;
  /**
   * How much halving the step moves a typical path, as a fraction of the spread between paths. It is the largest such
   * fraction among the components and the observables.
   */
  readonly difficulty: number;
  /** The steps that a path takes, divided by those that were planned. */
  readonly effort: number;
  /** The largest ratio of a cell's size to its spread, but at least `HARMLESS_SIZE_PER_SPREAD`. */
  readonly sizePerSpread: number;
  /** The product of the inverse widths of the bumps. A narrow bump magnifies f32 rounding. */
  readonly bumpNarrowness: number;
}

/** The features of a screened set that may set it apart from the others. */
export const SCREENED_FEATURES = ['difficulty', 'effort', 'sizePerSpread', 'bumpNarrowness'] as const;

/**
 * Returns the upper median of a few numbers, or 0 if there are none. Every set needs dozens of these, and counting the
 * smaller values is quicker than the sort in `percentile`.
 */
function medianOfFew(values: readonly number[]): number {
  let median = -Infinity;
  for (const candidate of values) {
    let below = 0;
    for (const value of values) if (value < candidate) below++;
    if (2 * below <= values.length && candidate > median) median = candidate;
  }
  return values.length ? median : 0;
}

/** Returns the summary of one row of values, without the paths that have failed. */
function summariseRow(values: ArrayLike<number>, row: number): SampleSummary {
  const finite: number[] = [];
  for (let at = row * PATHS; at < (row + 1) * PATHS; at++) if (!Number.isNaN(values[at])) finite.push(values[at]);
  return { centre: medianOfFew(finite), spread: standardDeviation(finite) };
}

/** Returns the median gap between the two steps in one row, relative to the spread of the row. */
function relativeGap(coarse: ArrayLike<number>, fine: ArrayLike<number>, row: number, summary: SampleSummary): number {
  const gaps: number[] = [];
  for (let path = 0; path < COMPARED_PATHS; path++) {
    const gap = Math.abs(coarse[row * PATHS + path] - fine[row * COMPARED_PATHS + path]);
    gaps.push(Number.isNaN(gap) ? Infinity : gap);
  }
  // The median ignores the odd path whose payoff flips, which would otherwise make a set look hard by chance.
  return medianOfFew(gaps) / (summary.spread + MIN_RELATIVE_SPREAD * Math.abs(summary.centre)) || 0;
}

function difficultyOf(job: Job, coarse: PathValues, fine: PathValues, cells: readonly SampleSummary[]): number {
  const [coarseComponents = [], fineComponents = []] = [coarse.components, fine.components];
  const componentCount = job.system.components.length;
  let difficulty = MIN_DIFFICULTY;
  for (const output of inspectedOutputs(job)) {
    for (let row = output * componentCount; row < (output + 1) * componentCount; row++) {
      const summary = summariseRow(coarseComponents, row);
      difficulty = Math.max(difficulty, relativeGap(coarseComponents, fineComponents, row, summary));
    }
    for (let i = 0; i < job.instance.definition.observables.length; i++) {
      const cell = output * job.channels + i;
      difficulty = Math.max(difficulty, relativeGap(coarse.values, fine.values, cell, cells[cell]));
    }
  }
  return Math.min(difficulty, MAX_DIFFICULTY);
}

/** Screens a parameter set. `request` must name the method, and give the step or the tolerance. */
export function screenSet(host: HostServices, instance: Instance, request: PlanRequest): Screening {
  const draft = draftJob(host, instance, request);
  const job = varyJob(draft, givenResolution(draft, request));
  const coarse = host.valuesSync(job, { first: 0, count: PATHS }, true);
  const fine = host.valuesSync(refine(job, 1), { first: 0, count: COMPARED_PATHS }, true);
  const summaries = upTo(cellCount(job)).map((cell) => summariseRow(coarse.values, cell));
  const cells = new Float64Array(2 * summaries.length);
  let sizePerSpread = HARMLESS_SIZE_PER_SPREAD;
  for (const [cell, { centre, spread }] of summaries.entries()) {
    cells[2 * cell] = centre;
    cells[2 * cell + 1] = spread;
    if (spread) sizePerSpread = Math.max(sizePerSpread, Math.abs(centre) / spread);
  }
  return {
    spec: job.spec,
    cells,
    difficulty: difficultyOf(job, coarse, fine, summaries),
    effort: 1 + coarse.halvings / (PATHS * plannedSteps(job)),
    sizePerSpread,
    bumpNarrowness: job.spec.bumps.reduce((product, { up, down }) => product / (up - down), 1),
  };
}

/** Returns the summary of each cell of a screened set. */
export const cellSummaries = ({ cells }: Screening): SampleSummary[] =>
  upTo(cells.length / 2).map((cell) => ({ centre: cells[2 * cell], spread: cells[2 * cell + 1] }));
