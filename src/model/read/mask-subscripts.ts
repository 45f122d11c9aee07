/** Inside `{}` and `[]`, YAML would take the brackets and commas of `A[i, j]` and `f(x, [1, 2])` for its own. They pass it in disguise. */

const PUNCTUATION = '[,]';
/** Unicode sets these aside for a program's own use, so no text holds them. */
const DISGUISES = '\ufdd0\ufdd1\ufdd2';
const END_OF_NAME = /[\p{L}\p{M}\p{N}_]$/u;

/** Every offset stays as it was. */
export function maskSubscripts(source: string): string {
  const found = new Set<number>();
  let [pending, depth, calls] = [[] as number[], 0, 0];
  for (const { 0: mark, index } of source.matchAll(/[[\](),\n"'#:]/g)) {
    if (mark === '(' || mark === ')') calls += mark === '(' ? 1 : -1;
    else if (!PUNCTUATION.includes(mark)) [pending, depth, calls] = [[], 0, 0];
    else if (
      depth ||
      (mark === '[' &&
        (found.has(index - 1) || calls > 0 || END_OF_NAME.test(source.slice(Math.max(0, index - 2), index))))
    ) {
      pending.push(index);
      depth += mark === '[' ? 1 : mark === ']' ? -1 : 0;
      if (!depth) for (const at of pending.splice(0)) found.add(at);
    }
  }
  if (!found.size) return source;
  return source.replace(/[[\],]/g, (mark, at: number) => (found.has(at) ? DISGUISES[PUNCTUATION.indexOf(mark)] : mark));
}

export const unmaskSubscripts = (text: string): string =>
  text.replace(/[\ufdd0-\ufdd2]/g, (mark) => PUNCTUATION[DISGUISES.indexOf(mark)]);
