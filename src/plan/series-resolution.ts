/**
 * Finds the longest step that still resolves a function of time, given a series of finely spaced samples of it. Steps
 * resolve a function if its pulses do not fall between them, and if they are short compared with its oscillations.
 */
import { largest, percentile, total } from '../util/numbers.js';

/**
 * The fraction of a series' variation that may lie outside the range between the values at the two ends of each step.
 * This gives a pulse about 8 steps.
 */
const MAX_HIDDEN_FRACTION = 0.01;
/**
 * The fraction of the variation that the midpoint rule may miss. The limit is loose, because the pilot run, which then
 * compares each step with half of it, finds the remaining error.
 */
const MAX_MIDPOINT_ERROR = 0.3;
/**
 * The steps for each rise or fall of an oscillation. Errors add up over many periods, and with 4 steps they reach 5%.
 */
const STEPS_PER_SWING = 8;
/** A variation below this fraction of the function's size counts as rounding. */
const NEGLIGIBLE_VARIATION = 1e-9;

/**
 * Sums how far the samples lie outside the range between the two ends of their step. Each step spans `width` samples,
 * and the first starts at the index `-offset`.
 */
function hiddenVariation(series: readonly number[], width: number, offset: number): number {
  let sum = 0;
  for (let start = -offset; start < series.length; start += width) {
    const first = Math.max(start, 0);
    const last = Math.min(start + width, series.length - 1);
    const low = Math.min(series[first], series[last]);
    const high = Math.max(series[first], series[last]);
    for (let i = first; i < last; i++) sum += Math.max(low - series[i], series[i] - high, 0);
  }
  return sum;
}

/**
 * Sums the absolute errors of the midpoint rule over the steps. The first step is left out, because every method
 * evaluates the model at the start, and so notices a transient there.
 */
function midpointError(series: readonly number[], width: number): number {
  let sum = 0;
  for (let start = width; start < series.length; start += width)
    sum += Math.abs(total(series.slice(start, start + width)) - width * series[start + width / 2]);
  return sum;
}

/**
 * Returns the largest number of samples that one step may span. The length of `series` is a power of two. `typicalSize`
 * is the size of the function at some other state, which sets the scale of rounding if its terms cancel along this
 * series.
 */
export function maxSamplesPerStep(series: readonly number[], typicalSize: number): number {
  const { length } = series;
  const median = percentile(series, 0.5);
  const variation = total(series.map((value) => Math.abs(value - median)));
  // A series overflows if the path along which it was sampled explodes. It then says nothing about the step.
  if (!Number.isFinite(STEPS_PER_SWING * length * variation)) return length;
  const rounding = NEGLIGIBLE_VARIATION * Math.max(Math.abs(median), typicalSize) * length;
  // A second, shifted grid is tested too, so that a pulse does not pass merely because a step happens to end on it.
  const hidesPulse = (width: number): boolean =>
    Math.max(hiddenVariation(series, width, 0), hiddenVariation(series, width, Math.round(width / 3))) >
    MAX_HIDDEN_FRACTION * variation + rounding;

  let width = 2;
  while (width < length / 4 && !hidesPulse(2 * width)) width *= 2;
  while (width > 2 && midpointError(series, width) > MAX_MIDPOINT_ERROR * variation + rounding) width /= 2;

  // The distance that the series travels, divided by its range, is the number of its rises and falls.
  const range = largest(series) + largest(series.map((value) => -value));
  const travelled = total(series.slice(1).map((value, i) => Math.abs(value - series[i])));
  return range * length > rounding ? Math.min(width, (length * range) / (STEPS_PER_SWING * travelled)) : width;
}
