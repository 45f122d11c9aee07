/** What a program keeps for each two paths. */
import type { Program } from '../../compile/program.js';
import { normalsPerRoot } from '../../noise/counters.js';
import { roundUpToMultiple } from '../../util/numbers.js';
import { FIELD_BYTES, HEADER } from './memory-layout.js';

/** Where each run of fields starts in a record. Those before `drawn` follow a path down its tree. */
export interface RecordLayout {
  readonly slots: number;
  readonly increments: number;
  readonly areas: number;
  /** The normals behind the increments and the areas of the roots that share a counter. */
  readonly drawn: number;
  readonly drawnAreas: number;
  /** For the normals of a split, or the channels of an output. */
  readonly scratch: number;
  readonly stride: number;
}

export function recordLayoutOf({ initial, noises, observation }: Program): RecordLayout {
  let end = HEADER.end;
  const take = (count: number): number => (end += FIELD_BYTES * count) - FIELD_BYTES * count;
  const normals = normalsPerRoot(noises);
  return {
    slots: take(initial.length),
    // Noises are scaled two at a time.
    increments: take(roundUpToMultiple(noises, 2)),
    areas: take(roundUpToMultiple(noises, 2)),
    drawn: take(Math.max(normals, 4)),
    drawnAreas: take(Math.max(normals, 4)),
    scratch: take(Math.max(roundUpToMultiple(2 * normals, 4), observation.channels.length)),
    // An odd number of fields spreads the records over all sets of a cache.
    stride: end | FIELD_BYTES,
  };
}
