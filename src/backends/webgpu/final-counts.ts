/** Decodes the counts that `shaders/count-finished.wgsl` makes for each parameter set at the end of a chunk. */
import { upTo } from '../../util/numbers.js';
import { FINAL_COUNT_WORDS } from './kernel-sources.js';
import type { Span } from './workspace.js';

/** The counts over the paths of one parameter set that reached the end of the time grid. */
export interface FinalCounts {
  /** The number of those paths. */
  readonly finished: number;
  /** The total number of steps that they halved or repeated. */
  readonly halvings: number;
  /** The total number of steps that they did not take because an event stopped them, or `undefined` for none. */
  readonly skipped?: number;
  /** The smallest and the largest value on one path of its halvings minus its skipped steps. */
  readonly fewestHalvings: number;
  readonly mostHalvings: number;
}

/** Returns the part of a buffer that holds the counters of `sets` parameter sets. */
export const finalCountSpan = (sets: number): Span => ({ buffer: 'bins', at: 0, words: FINAL_COUNT_WORDS * sets });

/** Decodes the words of `finalCountSpan`. */
export function decodeFinalCounts(words: Uint32Array): FinalCounts[] {
  return upTo(words.length / FINAL_COUNT_WORDS).map((set) => {
    const [finished, halvingsLow, halvingsHigh, skippedLow, skippedHigh, invertedMin, max] = words.subarray(
      FINAL_COUNT_WORDS * set,
    );
    return {
      finished,
      halvings: halvingsLow + 2 ** 16 * halvingsHigh,
      skipped: skippedLow + 2 ** 16 * skippedHigh || undefined,
      // The device adds 2^31 to both extremes, and inverts the bits of the minimum m, which gives 2^31 - 1 - m.
      fewestHalvings: finished ? 2 ** 31 - 1 - invertedMin : Infinity,
      mostHalvings: finished ? max - 2 ** 31 : 0,
    };
  });
}
