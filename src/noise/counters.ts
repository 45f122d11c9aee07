/**
 * Defines which Philox counter gives which random number. Stored results depend on this layout, so it must never
 * change.
 *
 * The key is the seed. The four words of the counter are:
 *
 * 0. The low 32 bits of the path's index.
 * 1. The high 8 bits of the path's index, combined with a stream. A stream is one sequence of random numbers within a
 * path.
 * 2. The position within the stream, such as the number of a jump or of a root interval (one step of the coarsest time
 * grid).
 * 3. The node of the Brownian tree that is being split, or 0. That tree holds the successive halves of a root interval.
 */

/** The number of distinct paths, since a path's index has 40 bits. */
export const MAX_PATHS = 2 ** 40;

/**
 * The deepest level of the Brownian tree. The root is node 1 and node n has the halves 2n and 2n + 1, so nodes fit in
 * 31 bits.
 */
export const MAX_TREE_DEPTH = 30;

/** The uses of random numbers. Each has its own streams. */
export const Purpose = {
  /** The Brownian increments of root intervals. */
  increment: 0,
  /** The space-time areas of root intervals. */
  area: 1,
  /** The normals that split a node of the Brownian tree. */
  split: 2,
  /** Random initial values. */
  initial: 3,
  /** The waiting times of jump processes. */
  waiting: 4,
  /** The marks of jumps, such as their random sizes. */
  mark: 5,
  /** The variates that sample when a path crosses an event's threshold within a step. */
  passage: 6,
  /** The normals that divide a step's increments among substeps. */
  substep: 7,
  /** The keys that scramble Sobol points. */
  scramble: 15,
} as const;

/**
 * Returns the identifier of stream number `index` for a purpose. The purpose is in bits 8 to 11, and the index is above
 * it.
 */
export function stream(purpose: number, index: number): number {
  return (purpose << 8) | (index << 12);
}

/** Extracts the purpose from a stream's identifier. */
export const purposeOf = (streamId: number): number => (streamId >> 8) & 15;

/**
 * Returns the number of normals that are reserved for the increments of one root interval. A Philox call gives four
 * normals, so with one or two noises, consecutive intervals share a call. With more noises, each interval has a whole
 * number of calls.
 */
export function normalsPerRoot(noises: number): number {
  return noises <= 2 ? Math.max(noises, 1) : 4 * Math.ceil(noises / 4);
}

/** Returns the low 32 bits of a non-negative integer. */
export function lowWord(value: number): number {
  return value % 2 ** 32;
}

/** Returns the bits of a non-negative integer above the low 32. */
export function highWord(value: number): number {
  return Math.floor(value / 2 ** 32);
}
