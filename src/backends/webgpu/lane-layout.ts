/**
 * Reads lanes back from the GPU's `lanes` buffer, for failure reports and for the CPU check, which replays some of
 * their steps in f64. A lane is the state of one path. The buffer is a series of planes, each with one word for every
 * lane, as `shaders/bindings.wgsl` defines.
 */
import { upTo } from '../../util/numbers.js';
import type { Range } from '../../util/path-ranges.js';
import type { LaneState } from '../backend.js';
import { asFloats, type Span } from './workspace.js';

const ROOT_PLANE = 0;
const NODE_PLANE = 1;
const STATUS_PLANE = 3;
/**
 * The number of planes that come before the slots, which are the numbers that a path carries between steps. They hold
 * the lane's root interval (its step of the coarsest time grid), its node in the tree of that interval's halves, its
 * count of halvings, and its status.
 */
export const FIRST_SLOT_PLANE = 4;
/** The bit that is set in the root index of a failed lane. */
const FAILED_BIT = 0x80000000;

/** A lane as the host sees it. */
export interface Lane extends LaneState {
  readonly failed: boolean;
  /**
   * The code of a failed lane's fault. Otherwise a leading 1, then a bit for each step attempt in its latest dispatch
   * of the adaptive stepper, which is 0 if the step was halved.
   */
  readonly status: number;
}

/** Says which lanes to read, and how they are stored. */
interface LaneSelection {
  /** Ranges of lanes, counted from the start of the chunk. */
  readonly ranges: readonly Range[];
  /** The number of slots to read for each lane. It is either the program's number of slots or 0. */
  readonly slotCount: number;
  /** Whether each lane's slots are contiguous, as they are in a large program, instead of being in planes. */
  readonly hasContiguousSlots: boolean;
}

/** Returns the parts of the buffer that hold the selected lanes. */
export function laneSpans(planeLength: number, { ranges, slotCount, hasContiguousSlots }: LaneSelection): Span[] {
  const span = (at: number, words: number): Span => ({ buffer: 'lanes', at, words });
  const planeCount = FIRST_SLOT_PLANE + (hasContiguousSlots ? 0 : slotCount);
  return ranges.flatMap(({ first, count }) => {
    const spans = upTo(planeCount).map((plane) => span(plane * planeLength + first, count));
    if (hasContiguousSlots) spans.push(span(FIRST_SLOT_PLANE * planeLength + first * slotCount, count * slotCount));
    return spans;
  });
}

/** Decodes the selected lanes from the contents of their `laneSpans`. */
export function decodeLanes(words: Uint32Array, { ranges, slotCount, hasContiguousSlots }: LaneSelection): Lane[] {
  const floats = asFloats(words);
  const lanes: Lane[] = [];
  for (const { count } of ranges) {
    // Each range was copied with planes of its own, which are `count` words long.
    const rangeAt = lanes.length * (FIRST_SLOT_PLANE + slotCount);
    const slotsAt = rangeAt + FIRST_SLOT_PLANE * count;
    const [laneStride, slotStride] = hasContiguousSlots ? [slotCount, 1] : [1, count];
    for (let i = 0; i < count; i++) {
      const slots: number[] = [];
      for (let slot = 0; slot < slotCount; slot++) slots.push(floats[slotsAt + i * laneStride + slot * slotStride]);
      const rootWord = words[rangeAt + ROOT_PLANE * count + i];
      lanes.push({
        root: rootWord % FAILED_BIT,
        failed: rootWord >= FAILED_BIT,
        node: words[rangeAt + NODE_PLANE * count + i],
        status: words[rangeAt + STATUS_PLANE * count + i],
        slots,
      });
    }
  }
  return lanes;
}
