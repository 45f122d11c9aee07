/**
 * Hides the square brackets of expressions from the YAML parser. Inside `{…}` or `[…]`, YAML would treat the brackets
 * and commas of `A[i, j]` or `f(x, [1, 2])` as its own syntax. They are replaced with placeholders before parsing, and
 * restored in each scalar afterwards.
 */

const MASKED_CHARACTERS = '[,]';
/**
 * The placeholder for each masked character. Unicode reserves these for a program's internal use, so no text has them.
 */
const PLACEHOLDERS = '\ufdd0\ufdd1\ufdd2';
const ENDS_WITH_NAME = /[\p{L}\p{M}\p{N}_]$/u;

/** Returns the offsets of the square brackets that belong to expressions, and of the commas between those brackets. */
function findSubscriptPunctuation(source: string): Set<number> {
  const offsets = new Set<number>();
  // The punctuation of the subscript that is being read. It is masked only if the subscript is closed.
  let pending: number[] = [];
  let bracketDepth = 0;
  let parenthesisDepth = 0;
  /** A `[` belongs to an expression after another subscript, inside parentheses, or directly after a name. */
  const opensSubscript = (offset: number): boolean =>
    offsets.has(offset - 1) ||
    parenthesisDepth > 0 ||
    // Two code units are tested, because a letter may be a surrogate pair.
    ENDS_WITH_NAME.test(source.slice(Math.max(0, offset - 2), offset));

  for (const { 0: character, index } of source.matchAll(/[[\](),\n"'#:]/g)) {
    if (character === '(') parenthesisDepth++;
    else if (character === ')') parenthesisDepth--;
    else if (!MASKED_CHARACTERS.includes(character)) {
      // A subscript never continues past the end of a line, a quote, a comment or a colon.
      pending = [];
      bracketDepth = 0;
      parenthesisDepth = 0;
    } else if (bracketDepth > 0 || (character === '[' && opensSubscript(index))) {
      pending.push(index);
      if (character === '[') bracketDepth++;
      if (character === ']') bracketDepth--;
      if (bracketDepth === 0) for (const offset of pending.splice(0)) offsets.add(offset);
    }
  }
  return offsets;
}

/** Replaces the punctuation of subscripts with placeholders of the same length, so that no offset changes. */
export function maskSubscripts(source: string): string {
  const offsets = findSubscriptPunctuation(source);
  if (!offsets.size) return source;
  return source.replace(/[[\],]/g, (character, offset: number) =>
    offsets.has(offset) ? PLACEHOLDERS[MASKED_CHARACTERS.indexOf(character)] : character,
  );
}

/** Restores the characters that `maskSubscripts` replaced. */
export const unmaskSubscripts = (text: string): string =>
  text.replace(/[\ufdd0-\ufdd2]/g, (placeholder) => MASKED_CHARACTERS[PLACEHOLDERS.indexOf(placeholder)]);
