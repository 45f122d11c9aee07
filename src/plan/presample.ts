/**
 * Probes (runs on the CPU) a few paths at the run's own resolution, to learn the sizes of its values before the
 * ensemble starts. The sizes decide how values are shifted and scaled for summing in f32, and whether f32 is precise
 * enough at all.
 *
 * A slot is a number that a path carries between steps. A channel is an observable or one of its sensitivities, and a
 * cell is a channel at one output time.
 *
 * The probe also measures how often steps are halved, from which the GPU chooses between its two kernels. The fast
 * stepper takes only whole root intervals, which are the steps of the coarsest time grid. A path that must halve one
 * moves to the adaptive stepper until the end of the current window, which is a run of `ROOTS_PER_WINDOW` root
 * intervals.
 */
import { ROOTS_PER_WINDOW, type HostServices } from '../backends/backend.js';
import type { ProbedPath } from '../backends/probe-types.js';
import { cellCount, plannedSteps, skippedSteps, type Failure, type Job } from '../compile/job.js';
import { relativeStepCost } from '../model/size.js';
import type { Standardisation } from '../statistics/sums.js';
import { weightedMean, weightedQuantiles, weightsOf } from '../statistics/weights.js';
import { evenlySpacedIntegers, largest, percentile, standardDeviation, total, upTo } from '../util/numbers.js';
import { channelsWithRoundingErrors, roundingNoiseFrom } from './rounding-noise.js';
import { earlyPeaks } from './scales.js';

/**
 * The size of the probe. `minPaths` give a standard deviation within a factor of two, and more paths are added while
 * they take only milliseconds. Paths of more than `longPathSteps` steps are so expensive that half as many are used.
 * A run with variance reduction is often so short that it can spare only `attemptsIfReduced`.
 */
const PROBE_SIZE = { minPaths: 16, maxPaths: 256, attempts: 2e4, attemptsIfReduced: 2e3, longPathSteps: 1e5 };
/** With weights, only some paths count. This many all miss an event of probability 1/16 once in 4,000 times. */
const MIN_WEIGHTED_PATHS = 128;
/**
 * Only the GPU's adaptive stepper skips the steps of a path that an event has stopped. If more than this fraction of
 * all steps can be skipped, that makes it faster than the fast stepper.
 */
const MOSTLY_STOPPED = 0.6;
/**
 * The inspected outputs are those at which the CPU checks some of the paths of a GPU. There are few, because at each
 * one the GPU must end a window and read paths back.
 */
const MAX_INSPECTIONS = 8;
/**
 * The largest rounding noise of a cell, in the unit by which the cell's values are divided for summing. The sum of its
 * fourth powers then stays far within the range of f32, even on a device that rounds less accurately.
 */
const MAX_NOISE_IN_UNITS = 2 ** 12;

/**
 * The smallest unit of a cell, as a fraction of its channel's early peak. A value that has come to rest at zero can
 * differ between paths by hundreds of decades. With this unit, f32 holds the fourth power of anything up to 1e-5 of the
 * peak, and the square of anything down to 1e-33 of it.
 */
const MIN_UNIT_OF_PEAK = 1e-14;

/** The location and the spread of one number over the probed paths. */
export interface SampleSummary {
  /** The median. */
  readonly centre: number;
  /** The standard deviation. */
  readonly spread: number;
}

/** The findings from the probed paths. */
export interface Presample {
  readonly standardisation: Standardisation;
  /** The fraction of windows of root intervals in which a path halves a step, or 1 if most steps can be skipped. */
  readonly halvedShare: number;
  readonly cells: readonly SampleSummary[];
  /** The summaries by inspected output and then by slot. */
  readonly slots: readonly (readonly SampleSummary[])[];
  /** The first failure among the probed paths. */
  readonly failure?: Failure;
}

/** Returns the outputs at which the CPU check compares the GPU's paths with their replays in f64. */
export const inspectedOutputs = ({ times }: Job): number[] => evenlySpacedIntegers(times.length - 1, MAX_INSPECTIONS);

/** Returns the median and the standard deviation of some values. */
const summariseValues = (values: readonly number[]): SampleSummary => ({
  centre: percentile(values, 0.5) || 0,
  spread: standardDeviation(values),
});

function summariseCell(job: Job, paths: readonly ProbedPath[], cell: number): SampleSummary {
  const output = Math.floor(cell / job.channels);
  const values: number[] = [];
  for (const path of paths) if (output < path.outputsReached) values.push(path.channels[cell]);
  const factors = weightsOf(job).of(cell % job.channels);
  if (!factors.length) return summariseValues(values);

  const weights = paths
    .filter(({ outputsReached }) => output < outputsReached)
    .map(({ channels }) => factors.reduce((weight, factor) => weight * channels[output * job.channels + factor], 1));
  const [centre = 0] = weightedQuantiles(values, weights, 1);
  // Deviations from the median keep their digits where nearly all the weight is on one value.
  const deviations = values.map((value) => value - centre);
  const variance =
    weightedMean(
      deviations.map((d) => d * d),
      weights,
    ) -
    weightedMean(deviations, weights) ** 2;
  return { centre, spread: Math.sqrt(Math.max(variance, 0)) };
}

function summariseSlots(job: Job, paths: readonly ProbedPath[], output: number): SampleSummary[] {
  const samples = paths.flatMap((path) => path.samples.get(output) ?? []);
  return job.program.initial.map((_, slot) => summariseValues(samples.map(({ slots }) => slots[slot])));
}

/**
 * Returns the amount to subtract from a cell's values before they are summed. A cell near zero is not shifted, so that
 * an atom at zero stays exact and small values keep their digits.
 */
function chooseShift({ centre, spread }: SampleSummary): number {
  return Math.abs(centre) > 2 * spread && Number.isFinite(Math.fround(centre)) ? Math.fround(centre) : 0;
}

/**
 * Returns the size of a cell's values about their shift, given the largest spread of its channel at any output. The
 * factors are heuristics. They need only keep the fourth powers of the scaled values within the range of f32.
 */
function typicalDeviation({ centre, spread }: SampleSummary, channelSpread: number, hasJumps: boolean): number {
  if (!spread) return Math.abs(centre) / 64 || channelSpread || 1;
  // A value may have decayed on these few paths, and yet be large on a path that has a rare jump.
  const mayBeRevived = hasJumps && spread > 4 * Math.abs(centre);
  const afterRareJump = mayBeRevived ? Math.min(2 ** -20 * channelSpread, 2 ** 24 * spread) : 0;
  return Math.max(spread, 1e-6 * Math.abs(centre), afterRareJump);
}

/** Chooses a shift, and a unit that is a power of two, for each cell. `minUnit` gives a lower limit for the unit. */
export function standardise(
  job: Job,
  cells: readonly SampleSummary[],
  minUnit: (cell: number) => number,
): Standardisation {
  const hasJumps = job.instance.definition.jumps.length > 0;
  const channelSpreads = upTo(job.channels).map((c) =>
    largest(job.times.map((_, output) => cells[output * job.channels + c].spread)),
  );
  const chooseUnit = (summary: SampleSummary, cell: number): number => {
    const deviation = typicalDeviation(summary, channelSpreads[cell % job.channels], hasJumps);
    return 2 ** Math.round(Math.log2(Math.max(deviation, minUnit(cell))));
  };
  const isWeight = (cell: number): boolean => weightsOf(job).isFactor(cell % job.channels);
  return {
    shifts: cells.map((summary, cell) => (isWeight(cell) ? 0 : chooseShift(summary))),
    units: cells.map((summary, cell) => (isWeight(cell) ? 1 : chooseUnit(summary, cell))),
  };
}

/** Returns the `halvedShare` of a {@link Presample}. Windows are counted as if the paths followed one another. */
function halvedFraction(job: Job, paths: readonly ProbedPath[]): number {
  const skipped = total(paths.map((path) => skippedSteps(job, path.halvings, (slot) => path.finalSlots[slot])));
  if (skipped > MOSTLY_STOPPED * (paths.length * plannedSteps(job))) return 1;

  const rootsPerWindow = Math.min(ROOTS_PER_WINDOW, job.grid.roots);
  const halvedWindows = new Set<number>();
  let roots = 0;
  for (const path of paths) {
    for (const { index } of path.rootRejections) halvedWindows.add(Math.floor((roots + index) / rootsPerWindow));
    roots += path.rootAttempts;
  }
  return Math.min((halvedWindows.size * rootsPerWindow) / (roots || 1), 1);
}

/** Probes a few paths of the job and summarises them. With `stopAtFailure`, no path is run after one has failed. */
export function presample(host: HostServices, job: Job, stopAtFailure: boolean): Presample {
  const inspected = inspectedOutputs(job);
  const usualPaths = weightsOf(job).exist ? MIN_WEIGHTED_PATHS : PROBE_SIZE.minPaths;
  const minPaths = plannedSteps(job) > PROBE_SIZE.longPathSteps ? PROBE_SIZE.minPaths / 2 : usualPaths;
  const attempts = job.spec.reduction ? PROBE_SIZE.attemptsIfReduced : PROBE_SIZE.attempts;
  const { paths, atOutputs } = host.probe(job, {
    paths: PROBE_SIZE.maxPaths,
    stopAfter: [{ paths: minPaths, attempts: attempts / relativeStepCost(job.instance.definition) }],
    stopAtFailure,
    observe: true,
    sampleOutputs: inspected,
    atOutputs: channelsWithRoundingErrors(job),
  });
  const cells = upTo(cellCount(job)).map((cell) => summariseCell(job, paths, cell));
  const roundingNoise = atOutputs.flatMap((values) => (values ? roundingNoiseFrom(values) : []));
  const peaks = earlyPeaks(host, job).channels;
  const minUnit = (cell: number): number =>
    Math.max(roundingNoise[cell] / MAX_NOISE_IN_UNITS || 0, MIN_UNIT_OF_PEAK * (peaks[cell % job.channels] ?? 0));
  return {
    standardisation: standardise(job, cells, minUnit),
    halvedShare: halvedFraction(job, paths),
    cells,
    slots: inspected.map((output) => summariseSlots(job, paths, output)),
    failure: paths.find(({ failure }) => failure)?.failure,
  };
}
