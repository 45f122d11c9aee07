/** Reduces long time series to a few hundred points before they are drawn, which keeps the HTML reports small. */
import { upTo } from '../util/numbers.js';

/**
 * Returns the indices of the points to draw, in increasing order, for one or more series of the same length.
 *
 * Short series keep all their points. Longer ones are cut into `bucketCount` consecutive buckets, and keep both ends
 * and the minimum and the maximum of each series in each bucket. A spike therefore always survives.
 *
 * With `isLogarithmic`, the buckets grow geometrically, which suits evenly spaced points on a logarithmic axis.
 */
export function downsample(series: readonly (readonly number[])[], bucketCount = 120, isLogarithmic = false): number[] {
  const { length } = series[0];
  if (length <= 2 * bucketCount) return upTo(length);
  const startOf = (bucket: number): number =>
    isLogarithmic
      ? Math.round((length + 1) ** (bucket / bucketCount)) - 1
      : Math.floor((bucket * length) / bucketCount);
  const kept = new Set([0, length - 1]);
  for (const values of series) {
    for (let bucket = 0; bucket < bucketCount; bucket++) {
      const start = startOf(bucket);
      const end = startOf(bucket + 1);
      let minIndex = start;
      let maxIndex = start;
      for (let i = start; i < end; i++) {
        if (values[i] < values[minIndex] || Number.isNaN(values[minIndex])) minIndex = i;
        if (values[i] > values[maxIndex] || Number.isNaN(values[maxIndex])) maxIndex = i;
      }
      kept.add(minIndex).add(maxIndex);
    }
  }
  return [...kept].sort((a, b) => a - b);
}
