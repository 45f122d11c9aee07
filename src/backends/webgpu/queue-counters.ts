/** The counters of `Queue` in `shaders/bindings.wgsl`, as the host sees them. */
import { floatsOf, type Span } from './workspace.js';

const first = (words: number): Span => ({ buffer: 'queue', at: 0, words });

/** Those that start anew with each submit, with each trip, and with each chunk. */
export const COUNTERS = { submit: first(1), trip: first(7), all: first(20) };

/** Three planes of pairs follow the counters. */
export const queueWords = (plane: number): number => COUNTERS.all.words + 6 * plane;

export interface Census {
  readonly finished: number;
  readonly halvings: number;
  readonly skipped?: number;
  readonly fewestHalvings: number;
  readonly mostHalvings: number;
}

export interface Counters {
  /** The mark at which the device halted, or 0. */
  readonly halted: number;
  /** The walk's tries in this trip, and the most legs that a window wanted. */
  readonly tries: { readonly all: number; readonly longest: number };
  readonly legs: number;
  readonly failed: number;
  readonly leavers: number;
  readonly census: Census;
}

export function decodeCounters(words: Uint32Array): Counters {
  const [, halted, tried, longest, , , legs, failed, leavers] = words;
  const [triedBefore, longestBefore] = floatsOf(words).subarray(4);
  const [finished, low, high, fewest, most, ...skipped] = words.subarray(13);
  return {
    ...{ halted, legs, failed, leavers },
    tries: { all: triedBefore + tried, longest: longestBefore + longest },
    census: {
      ...{ finished, halvings: low + 2 ** 16 * high, skipped: skipped[0] + 2 ** 16 * skipped[1] || undefined },
      fewestHalvings: finished ? 2 ** 31 - 1 - fewest : Infinity,
      mostHalvings: finished && most - 2 ** 31,
    },
  };
}
