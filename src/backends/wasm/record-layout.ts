/**
 * Lays out the record in which the WebAssembly kernels keep the state and the noise of two paths. A record is a
 * sequence of fields, each of which is a SIMD vector with one f64 number for each path.
 */
import type { Program } from '../../compile/program.js';
import { normalsPerRoot } from '../../noise/counters.js';
import { roundUpToMultiple } from '../../util/numbers.js';
import { FIELD_BYTES, HEADER } from './memory-layout.js';

/**
 * The offset in bytes of each array of fields within a record. The header and the arrays before `incrementNormals` are
 * copied when a path moves to another record to halve its step.
 */
export interface RecordLayout {
  /** The slots, which are the numbers that a path carries from one step to the next. */
  readonly slots: number;
  /** The Brownian increment W of each noise over the current step. */
  readonly increments: number;
  /** The space-time area H of each noise over the current step. */
  readonly areas: number;
  /**
   * The standard normals for the increments of all root intervals (steps of the coarsest grid) that share a call of the
   * Philox generator with the current one.
   */
  readonly incrementNormals: number;
  /** The standard normals for the areas of those root intervals. */
  readonly areaNormals: number;
  /** Temporary space for the normals that split a step in two, or for the observed values at an output time. */
  readonly scratch: number;
  /** The distance from one record to the next. */
  readonly stride: number;
}

/** Returns the layout of a program's records. */
export function recordLayoutOf({ initial, noises, observation }: Program): RecordLayout {
  let end = HEADER.end;
  const allocate = (fieldCount: number): number => {
    const offset = end;
    end += FIELD_BYTES * fieldCount;
    return offset;
  };
  const normals = normalsPerRoot(noises);
  return {
    slots: allocate(initial.length),
    // Noises are scaled two at a time.
    increments: allocate(roundUpToMultiple(noises, 2)),
    areas: allocate(roundUpToMultiple(noises, 2)),
    // Philox gives four words at a time.
    incrementNormals: allocate(Math.max(normals, 4)),
    areaNormals: allocate(Math.max(normals, 4)),
    scratch: allocate(Math.max(roundUpToMultiple(2 * normals, 4), observation.channels.length)),
    // This rounds up to an odd number of fields, which spreads the records over all sets of a processor's cache.
    stride: end | FIELD_BYTES,
  };
}
