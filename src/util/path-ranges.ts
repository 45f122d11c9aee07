/** Ranges of paths. */

export interface Range {
  readonly first: number;
  readonly count: number;
}

export const endOf = ({ first, count }: Range): number => first + count;

export const countPaths = (ranges: readonly Range[]): number => ranges.reduce((sum, { count }) => sum + count, 0);

export function* splitRange({ first, count }: Range, size: number): Generator<Range> {
  for (let done = 0; done < count; done += size) yield { first: first + done, count: Math.min(size, count - done) };
}

/** What is left of `range` before and after `part`. */
export function subtractRange<T extends Range>(range: T, part: Range): T[] {
  const from = Math.max(range.first, endOf(part));
  return [
    { ...range, count: Math.min(endOf(range), part.first) - range.first },
    { ...range, first: from, count: endOf(range) - from },
  ].filter(({ count }) => count > 0);
}

/** Neighbouring indices run together. */
export function rangesOf(indices: readonly number[]): Range[] {
  const ranges: { first: number; count: number }[] = [];
  for (const index of [...new Set(indices)].sort((a, b) => a - b)) {
    const last = ranges.at(-1);
    if (last && endOf(last) === index) last.count++;
    else ranges.push({ first: index, count: 1 });
  }
  return ranges;
}
