/** A few paths at the run's resolution, in f64, to learn the sizes of things before the ensemble starts. */
import { ROOTS_PER_WINDOW } from '../backends/backend.js';
import { ACCEPT, Input } from '../backends/reference/compile.js';
import { fastIntegrator } from '../backends/wasm/fast-integrator.js';
import { cellCount, plannedSteps, skippedSteps, type Failure, type Job } from '../compile/job.js';
import { relativeStepCost } from '../model/size.js';
import type { Standardisation } from '../statistics/sums.js';
import { standardDeviation, largest, percentile, evenlySpacedIntegers, upTo } from '../util/numbers.js';
import { roundingNoiseEstimator } from './rounding-noise.js';

/** Enough paths for a spread to be within a factor of two, and more while they take only milliseconds. */
const FEWEST_PATHS = 16;
const MOST_PATHS = 256;
const TRIES = 2e4;
/** Only the general stepper skips stopped lanes. With this share of the steps to skip, it is the faster for that. */
const MOSTLY_STOPPED = 0.6;
/** Each inspection ends a window and reads lanes back, so there are few. */
const INSPECTIONS = 8;

/** In a cell's units. Its fourth power, summed, is then far within f32, also on a device that rounds more roughly. */
const MOST_DUST = 2 ** 12;

/** The median and the standard deviation of one number over those paths. */
export interface SampleSummary {
  readonly centre: number;
  readonly spread: number;
}

export interface Presample {
  readonly standardisation: Standardisation;
  readonly halvedShare: number;
  readonly cells: readonly SampleSummary[];
  /** For each inspected output, for each slot. */
  readonly slots: readonly (readonly SampleSummary[])[];
  readonly failure?: Failure;
}

/** The outputs at which lanes are compared with their f64 twins. */
export const inspectedOutputs = ({ times }: Job): number[] => evenlySpacedIntegers(times.length - 1, INSPECTIONS);

const extentOf = (values: readonly number[]): SampleSummary => ({
  centre: percentile(values, 0.5) || 0,
  spread: standardDeviation(values),
});

function standardise(job: Job, cells: readonly SampleSummary[], dust: readonly number[]): Standardisation {
  const widest = upTo(job.channels).map((c) =>
    largest(job.times.map((_, output) => cells[output * job.channels + c].spread)),
  );
  // What has died away on the few paths seen, a rare jump may revive, and its fourth power must still fit f32.
  const revived = ({ centre, spread }: SampleSummary, cell: number): number =>
    job.instance.definition.jumps.length && spread > 4 * Math.abs(centre)
      ? Math.min(2 ** -20 * widest[cell % job.channels], 2 ** 24 * spread)
      : 0;
  return {
    // Without a shift, an atom at zero stays exact and values near zero keep their digits.
    shifts: cells.map(({ centre, spread }) =>
      Math.abs(centre) > 2 * spread && Number.isFinite(Math.fround(centre)) ? Math.fround(centre) : 0,
    ),
    units: cells.map(({ centre, spread }, cell) => {
      const unit = spread
        ? Math.max(spread, 1e-6 * Math.abs(centre), revived({ centre, spread }, cell))
        : Math.abs(centre) / 64 || widest[cell % job.channels] || 1;
      return 2 ** Math.round(Math.log2(Math.max(unit, dust[cell] / MOST_DUST || 0)));
    }),
  };
}

export function presample(job: Job, stopsAtFailure: boolean): Presample {
  const walker = fastIntegrator(job);
  const inspected = inspectedOutputs(job);
  const cells: number[][] = upTo(cellCount(job)).map(() => []);
  const slots: number[][][] = inspected.map(() => job.program.initial.map(() => []));
  let [tries, roots, halvedStretches, latestHalved] = [0, 0, 0, -1];
  const stretchRoots = Math.min(ROOTS_PER_WINDOW, job.grid.roots);
  const [dustAt, dust] = [roundingNoiseEstimator(job), [] as number[]];
  let [planned, skipped] = [0, 0];
  let failure: Failure | undefined;
  walker.supervisor = (verdict) => {
    tries++;
    if (walker.inputs[Input.halvings] > 0) return verdict;
    const stretch = Math.floor(roots++ / stretchRoots);
    if (verdict !== ACCEPT && stretch > latestHalved) [halvedStretches, latestHalved] = [halvedStretches + 1, stretch];
    return verdict;
  };
  const mostTries = TRIES / relativeStepCost(job.instance.definition);
  const fewest = plannedSteps(job) > 1e5 ? FEWEST_PATHS / 2 : FEWEST_PATHS;
  for (
    let path = 0;
    path < MOST_PATHS && (path < fewest || tries < mostTries) && !(failure && stopsAtFailure);
    path++
  ) {
    for (
      let output = 0, started = walker.start(path);
      started && output < job.times.length && walker.advanceAndObserve(output);
      output++
    ) {
      walker.observed.forEach((value, channel) => cells[output * job.channels + channel].push(value));
      if (dust.length === output * job.channels) dust.push(...dustAt(walker.slots, output));
      slots[inspected.indexOf(output)]?.forEach((values, s) => values.push(walker.slots[s]));
    }
    failure ??= walker.failure;
    planned += plannedSteps(job);
    skipped += skippedSteps(job, walker.halvings, (s) => walker.slots[s]);
  }
  const extents = cells.map(extentOf);
  return {
    standardisation: standardise(job, extents, dust),
    halvedShare: skipped > MOSTLY_STOPPED * planned ? 1 : Math.min((halvedStretches * stretchRoots) / (roots || 1), 1),
    cells: extents,
    slots: slots.map((row) => row.map(extentOf)),
    failure,
  };
}
