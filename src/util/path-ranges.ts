/** Operations on ranges of consecutive path indices, which are how a run divides its paths into pieces of work. */

/** The paths with the indices `first`, `first` + 1, ..., `first` + `count` - 1. */
export interface Range {
  /** The index of the first path, counted from 0. */
  readonly first: number;
  /** The number of paths. */
  readonly count: number;
}

/** Returns the index just after the last path of a range. */
export const endOf = ({ first, count }: Range): number => first + count;

/** Returns the total number of paths in the ranges. */
export const countPaths = (ranges: readonly Range[]): number => ranges.reduce((sum, { count }) => sum + count, 0);

/** Splits a range into consecutive pieces of `size` paths. The last piece may be smaller. */
export function* splitRange({ first, count }: Range, size: number): Generator<Range> {
  for (let offset = 0; offset < count; offset += size) {
    yield { first: first + offset, count: Math.min(size, count - offset) };
  }
}

/** Returns the non-empty parts of `range` before and after `removed`. They keep any other fields of `range`. */
export function subtractRange<T extends Range>(range: T, removed: Range): T[] {
  const before = { ...range, count: Math.min(endOf(range), removed.first) - range.first };
  const firstAfter = Math.max(range.first, endOf(removed));
  const after = { ...range, first: firstAfter, count: endOf(range) - firstAfter };
  return [before, after].filter(({ count }) => count > 0);
}

/** Returns the fewest ranges that cover exactly these path indices, in increasing order. */
export function rangesOf(indices: readonly number[]): Range[] {
  const ranges: { first: number; count: number }[] = [];
  for (const index of [...new Set(indices)].sort((a, b) => a - b)) {
    const last = ranges.at(-1);
    if (last && endOf(last) === index) last.count++;
    else ranges.push({ first: index, count: 1 });
  }
  return ranges;
}
