/**
 * Finds the size below which a bias does not matter, however small the standard error is; see "The floor" in
 * docs/accuracy.md. Without it, the pilot would refine the step without end when the standard error is zero or tiny.
 *
 * An entry is one quantity, such as a mean or a variance, at one output time. A channel is an observable or one of its
 * sensitivities.
 */
import type { Entry } from '../statistics/influence-values.js';
import type { Differences } from '../statistics/differences.js';
import { sizeOfCancellingTerms } from '../system/conserved.js';
import { once } from '../util/memo.js';
import { clamp, largest, total } from '../util/numbers.js';

/**
 * With size = |mean| + ofLargestSize × (largest size over time), the floor of a noisy mean is
 *
 *   clamp(ofDeviation × standard deviation, minOfValue × size, ofValue × size),
 *
 * and without noise it is ofValue × size.
 */
const NEGLIGIBLE = {
  /** The usual floor, as a fraction of the value. It is about 100 times the precision of f32. */
  ofValue: 1e-5,
  /** A noisy quantity far from zero has this fraction of its standard deviation as the floor, if that is smaller. */
  ofDeviation: 1e-3,
  /** No floor is below this fraction of the value, which is about the precision of f32. */
  minOfValue: 1e-7,
  /** This fraction of the channel's largest size is added to the value, so that a mean of zero has a positive floor. */
  ofLargestSize: 0.01,
};
/** A quantity without noise may get a standard deviation, from the steps alone, of this many times its mean's floor. */
const SPURIOUS_DEVIATION = 10;

/** Returns |mean| at an output, plus a small part of the channel's largest |mean| + standard deviation over time. */
function sizeOf(coupled: Differences, channel: number, output: number): number {
  const largestSizes = once(coupled, 'largest sizes', (): number[] => []);
  largestSizes[channel] ??= largest(
    coupled.jobs[0].times.map((_, other) => {
      const mean = coupled.meanEntry(channel, other);
      return Math.abs(coupled.value(mean)) + coupled.spread(mean);
    }),
  );
  return Math.abs(coupled.value(coupled.meanEntry(channel, output))) + NEGLIGIBLE.ofLargestSize * largestSizes[channel];
}

/**
 * For an entry that is not a moment or a quantile, returns a size that follows from those of other entries: by the
 * chain rule for a function of moments, and from the last variance for an autocovariance or a spectrum.
 */
function sizeFromOthers(coupled: Differences, entry: Entry, sizeOfOther: (other: Entry) => number): number | undefined {
  const { function: momentFunction, curve, channels } = entry.quantity.influence;
  if (momentFunction)
    return total(coupled.inputsOf(entry).map((input) => Math.abs(input.slope) * sizeOfOther(input.entry)));
  return curve && sizeOfOther(coupled.varianceEntry(channels[0], coupled.jobs[0].times.length - 1) as Entry);
}

/** Returns the size of a difference between levels that rounding alone could cause in an entry. */
export function roundingLevel(coupled: Differences, entry: Entry): number {
  const { quantity, output } = entry;
  const fromOthers = sizeFromOthers(coupled, entry, (other) => roundingLevel(coupled, other));
  if (fromOthers !== undefined) return fromOthers;
  const { system } = coupled.jobs[0];
  return coupled
    .drawnChannels(quantity)
    .reduce(
      (product, channel) =>
        product *
        NEGLIGIBLE.minOfValue *
        Math.max(sizeOf(coupled, channel, output), sizeOfCancellingTerms(system, channel)),
      1,
    );
}

/**
 * Returns the floor of an entry in an ensemble of `paths` paths. `peaks` holds the size that each channel reaches in an
 * early transient, which the outputs may not show if it has come to rest before the first of them.
 */
export function negligibleBias(coupled: Differences, entry: Entry, paths: number, peaks: readonly number[]): number {
  const { quantity, output } = entry;
  const floorPoint = quantity.influence.curve?.floorPoint;
  if (floorPoint !== undefined)
    return 0.5 * coupled.value(coupled.entries[entry.index + (floorPoint - output) * coupled.quantities.length]);
  const fromOthers = sizeFromOthers(coupled, entry, (other) => negligibleBias(coupled, other, paths, peaks));
  if (fromOthers !== undefined) return fromOthers;
  const channels = coupled.drawnChannels(quantity);
  // The floor of a variance or a covariance is the product of one factor for each of its two channels.
  const factors = channels.map((channel) => {
    const termSize = sizeOfCancellingTerms(coupled.jobs[0].system, channel);
    const size = Math.max(sizeOf(coupled, channel, output), termSize, NEGLIGIBLE.ofLargestSize * (peaks[channel] ?? 0));
    const variance = coupled.varianceEntry(channel, output);
    // A variance that halves with the step is a discretisation error and not noise.
    if (variance && Math.abs(coupled.difference(variance)) < 0.5 * coupled.value(variance)) {
      const ofDeviation = channels.length > 1 ? 0 : NEGLIGIBLE.ofDeviation * Math.sqrt(coupled.value(variance));
      return clamp(ofDeviation, NEGLIGIBLE.minOfValue * size, NEGLIGIBLE.ofValue * size);
    }
    // A conserved quantity may scatter by about the standard error of a mean that is as large and as noisy as its
    // terms. Its own mean is held to half the standard error that so much scatter would give it.
    const scatter = termSize / Math.sqrt(paths);
    const floor = NEGLIGIBLE.ofValue * size;
    if (channels.length > 1) return Math.max(SPURIOUS_DEVIATION * floor, scatter);
    return Math.max(floor, (0.5 * scatter) / Math.sqrt(paths));
  });
  return factors.reduce((a, b) => a * b);
}
