/** Lanes as the host sees them, in the layout of `shaders/bindings.wgsl`. */
import { upTo } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import type { LaneState } from '../backend.js';
import { floatsOf, type Span } from './workspace.js';

export const FIRST_SLOT_PLANE = 4;
const FAILED = 0x80000000;

export interface Lane extends LaneState {
  readonly failed: boolean;
  /** Its latest decisions, a bit each after a leading 1; or the code of its failure. */
  readonly note: number;
}

/** `ranges` count lanes, not paths. A lane's slots are in planes, or else lie `together` after the other planes. */
export const laneSpans = (plane: number, slots: number, ranges: readonly Range[], together = false): Span[] =>
  ranges.flatMap(({ first, count }) => {
    const span = (at: number, words: number): Span => ({ buffer: 'lanes', at, words });
    const planes = upTo(FIRST_SLOT_PLANE + (together ? 0 : slots)).map((p) => span(p * plane + first, count));
    return together ? [...planes, span(FIRST_SLOT_PLANE * plane + first * slots, count * slots)] : planes;
  });

/** `words` are those of `laneSpans`. */
export function decodeLanes(words: Uint32Array, slots: number, ranges: readonly Range[], together = false): Lane[] {
  const planes = FIRST_SLOT_PLANE + slots;
  const floats = floatsOf(words);
  const lanes: Lane[] = [];
  for (const { count } of ranges) {
    for (let at = lanes.length * planes, end = at + count; at < end; at++) {
      const values: number[] = [];
      const first = together
        ? end + (FIRST_SLOT_PLANE - 1) * count + (at + count - end) * slots
        : at + FIRST_SLOT_PLANE * count;
      for (let s = 0; s < slots; s++) values.push(floats[first + s * (together ? 1 : count)]);
      const root = words[at];
      lanes.push({
        root: root % FAILED,
        failed: root >= FAILED,
        node: words[at + count],
        note: words[at + 3 * count],
        slots: values,
      });
    }
  }
  return lanes;
}
