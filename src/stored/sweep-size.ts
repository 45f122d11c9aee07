/** Estimates the size of a sweep's saved state, so that one that is too large can be refused before it runs. */
import type { Job } from '../compile/job.js';
import { sourceNamed } from '../noise/sources.js';
import { planRequestOf, type Settings } from '../run/settings.js';
import type { SetModels } from '../sets/survey.js';
import { termLayout } from '../statistics/reduction.js';
import { statisticsOfJob, type Statistics } from '../statistics/registry.js';
import { isTallyKey, VOTES } from '../statistics/tallies.js';
import { InputError } from '../util/errors.js';
import { average, total } from '../util/numbers.js';
import { endOf, type Range } from '../util/path-ranges.js';
import { formatCount } from '../util/text.js';
import { MAX_SEALED_BYTES } from './sealed-json.js';

/** A double takes up to 17 digits, a point and a comma, and often a sign or some leading zeros. */
const BYTES_PER_NUMBER = 20;
/** The field names, the options, the device and the other small parts of a ledger take about this much. */
const BYTES_PER_LEDGER = 1500;
/**
 * Only the bins of a histogram that are not empty are stored, and their number is limited by the paths too. For the
 * observables of a call and a put, with 10^3 and 10^5 paths, they took 6 to 7 bytes for each bin or path, whichever
 * were fewer. This adds a margin for observables that have no atom.
 */
const BYTES_PER_BIN = 9;
/** A cell has a shift and a unit, and a bias has a value, an error and a floor. */
const NUMBERS_PER_CELL = 2;
const NUMBERS_PER_BIAS = 3;

/** Returns the approximate size of a stored ledger that has `paths` paths and no couplings. */
export function estimateLedgerBytes(
  job: Pick<Job, 'times' | 'noise' | 'channels' | 'instance'>,
  statistics: Statistics,
  paths: number,
): number {
  const { times, channels, instance } = job;
  const arrays = termLayout(job, statistics).map(({ key, size, binned, isSparse }) => {
    if (isTallyKey(key)) return key === VOTES ? 0 : size * BYTES_PER_NUMBER;
    // A path fills at most three sums of weights in each cell.
    if (isSparse) return Math.min(size, 3 * paths * times.length * channels) * BYTES_PER_NUMBER;
    if (!binned) return size * BYTES_PER_NUMBER;
    // At the first output the paths have not spread yet.
    const binsPerOutput = Math.min(size / times.length, paths * instance.definition.observables.length);
    return (times.length - 1) * binsPerOutput * BYTES_PER_BIN;
  });
  const numbersOfCells = times.length * channels * (NUMBERS_PER_CELL + NUMBERS_PER_BIAS * statistics.biasRows.length);
  return BYTES_PER_LEDGER + total(arrays) + numbersOfCells * BYTES_PER_NUMBER;
}

function estimatePointBytes(models: SetModels, set: number, settings: Settings): number {
  const instance = models.instanceAt(set);
  const request = planRequestOf(settings);
  const { noise, options, reduction } = request;
  const channels = instance.definition.observables.length * (1 + settings.sensitivity.length + (reduction ? 1 : 0));
  const job = { instance, channels, times: instance.times, noise: sourceNamed(noise) };
  return estimateLedgerBytes(
    job,
    statisticsOfJob({ instance, spec: request }, options),
    settings.error ? Infinity : settings.paths,
  );
}

/**
 * Throws if the saved state of the given points of a sweep is expected to pass `MAX_SEALED_BYTES`. Points may differ in
 * their numbers of outputs, so the estimate is the mean of those for the first and the last.
 */
export function assertSweepCanBeSaved(models: SetModels, points: Range, settings: Settings): void {
  if (!points.count) return;
  const ends = [points.first, endOf(points) - 1];
  const bytesPerPoint = average(ends.map((set) => estimatePointBytes(models, set, settings)));
  const maxPoints = Math.floor(MAX_SEALED_BYTES / bytesPerPoint);
  if (points.count <= maxPoints) return;
  const megabytes = (bytes: number): string => `${formatCount(Math.ceil(bytes / 1e6))} MB`;
  const division = settings.error
    ? `run at most ${formatCount(maxPoints)} points at a time`
    : `divide the sweep with --shard I/${Math.ceil(models.table.count / maxPoints)} and give each shard a --checkpoint`;
  throw new InputError(
    `Saving the progress of ${formatCount(points.count)} points would take about ` +
      `${megabytes(points.count * bytesPerPoint)}, and the limit is ${megabytes(MAX_SEALED_BYTES)}. ` +
      `Ask for fewer outputs with --every${maxPoints ? `, or ${division}` : ''}.`,
  );
}
