/**
 * Which Philox counter gives which random number. Stored results depend on it, so it never changes.
 *
 * The key is the seed. The counter is (path's low 32 bits, path's high 8 bits | stream, position, tree node).
 */

export const MAX_PATHS = 2 ** 40;

/** Nodes count from 1 at the root, and node n has halves 2n and 2n + 1; the deepest ones fit 31 bits. */
export const MAX_TREE_DEPTH = 30;

export const Purpose = {
  increment: 0,
  area: 1,
  split: 2,
  initial: 3,
  waiting: 4,
  mark: 5,
  passage: 6,
  scramble: 15,
} as const;

export function stream(purpose: number, index: number): number {
  return (purpose << 8) | (index << 12);
}

export const purposeOf = (from: number): number => (from >> 8) & 15;

/** The normals set aside for one root interval. With one or two noises, neighbouring intervals share a call. */
export function normalsPerRoot(noises: number): number {
  return noises <= 2 ? Math.max(noises, 1) : 4 * Math.ceil(noises / 4);
}

export function lowWord(value: number): number {
  return value % 2 ** 32;
}

export function highWord(value: number): number {
  return Math.floor(value / 2 ** 32);
}
