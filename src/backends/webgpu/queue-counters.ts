/**
 * Decodes the counters at the start of the GPU's `queue` buffer, which the struct `Queue` in `bindings.wgsl` defines.
 * They report progress after each round trip, which is the commands that the host sends before it waits for the device.
 * A lane holds one path, a window is a stretch of the time grid, and a pass is one dispatch of the adaptive stepper.
 */
import type { Work } from './pacer.js';
import { asFloats, type Span } from './workspace.js';

/** The index of each counter that the host reads. The other words are used only by the kernels. */
const WORD = {
  halted: 1,
  passAttempts: 2,
  passLongest: 3,
  earlierAttempts: 4,
  earlierLongest: 5,
  passesNeeded: 6,
  failed: 7,
  deferred: 8,
};

const firstWords = (words: number): Span => ({ buffer: 'queue', at: 0, words });

/** The counters that are reset for each submit, those that are reset for each round trip, and all of them. */
export const COUNTER_SPANS = { perSubmit: firstWords(1), perRoundTrip: firstWords(7), all: firstWords(14) };

/** Returns the size of the `queue` buffer. After the counters, it has three arrays with two words for each lane. */
export function queueWords(planeLength: number): number {
  return COUNTER_SPANS.all.words + 6 * planeLength;
}

/** The state of the counters at the end of a round trip. */
export interface Counters {
  /** The marker of the point at which the device halted, or 0 if it did not. */
  readonly halted: number;
  /** The step attempts of the adaptive stepper in this round trip. */
  readonly attempts: Work;
  /** The largest number of passes of the adaptive stepper that a window needed in this round trip. */
  readonly passesNeeded: number;
  /** The number of lanes that have failed. */
  readonly failed: number;
  /** The number of lanes that were deferred to the adaptive stepper in the latest window. */
  readonly deferred: number;
}

/** Decodes the words of `COUNTER_SPANS.all`. */
export function decodeCounters(words: Uint32Array): Counters {
  const floats = asFloats(words);
  return {
    halted: words[WORD.halted],
    attempts: {
      total: floats[WORD.earlierAttempts] + words[WORD.passAttempts],
      longest: floats[WORD.earlierLongest] + words[WORD.passLongest],
    },
    passesNeeded: words[WORD.passesNeeded],
    failed: words[WORD.failed],
    deferred: words[WORD.deferred],
  };
}
