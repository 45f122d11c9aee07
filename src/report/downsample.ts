import { upTo } from '../util/numbers.js';

/**
 * The indices to draw of some series of one length: all of a short one, and otherwise the ends and, of each of
 * `buckets` runs, the lowest and the highest point of each series. So no spike is lost.
 */
export function downsample(series: readonly (readonly number[])[], buckets = 120): number[] {
  const { length } = series[0];
  if (length <= 2 * buckets) return upTo(length);
  const kept = new Set([0, length - 1]);
  for (const values of series) {
    for (let bucket = 0; bucket < buckets; bucket++) {
      const [from, to] = [bucket, bucket + 1].map((edge) => Math.floor((edge * length) / buckets));
      let [low, high] = [from, from];
      for (let i = from; i < to; i++) {
        if (values[i] < values[low] || Number.isNaN(values[low])) low = i;
        if (values[i] > values[high] || Number.isNaN(values[high])) high = i;
      }
      kept.add(low).add(high);
    }
  }
  return [...kept].sort((a, b) => a - b);
}
