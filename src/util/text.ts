/** Helpers for error messages: quoting a user's text safely, listing names, and suggesting corrections for typos. */
import { distance } from 'fastest-levenshtein';

/** Quoted text is cut off after this many characters. */
const MAX_QUOTE_LENGTH = 60;

/** A word is not suggested if its length differs from that of the typed word by more than this. */
const MAX_LENGTH_DIFFERENCE = 3;

/** Replaces the characters that could move a terminal's cursor or reverse the direction of its text. */
export function sanitiseText(text: string): string {
  return text.replaceAll('\t', ' ').replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu, '\ufffd');
}

/** Sanitises and shortens a user's text, and puts it in double quotes. */
export function quote(text: string): string {
  const shortened = text.length > MAX_QUOTE_LENGTH ? `${text.slice(0, MAX_QUOTE_LENGTH)}…` : text;
  return `"${sanitiseText(shortened)}"`;
}

const sortedLetters = (word: string): string => [...word].sort().join('');

/** Returns the edit distance between two words, or Infinity if one is not a plausible misspelling of the other. */
function typoDistance(typed: string, intended: string): number {
  const edits = distance(typed, intended);
  // Swapping two letters takes two edits, but is a single mistake.
  if (edits === 2 && sortedLetters(typed) === sortedLetters(intended)) return 1;
  // A word with half of its letters changed, such as "dt" for "at", is a different word.
  return 2 * edits >= Math.max(typed.length, intended.length) ? Infinity : edits;
}

/**
 * Returns the candidate of which `name` is most likely a misspelling, or undefined if none is close. Case is ignored,
 * one mistake is allowed for every three letters, and the first candidate wins a tie.
 */
export function closestSpelling(name: string, candidates: Iterable<string>): string | undefined {
  if (name.length > MAX_QUOTE_LENGTH) return undefined;
  const typed = name.toLowerCase();
  const maxDistance = Math.max(1, Math.floor(name.length / 3));
  let best: string | undefined;
  let bestDistance = maxDistance + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - name.length) > MAX_LENGTH_DIFFERENCE) continue;
    const candidateDistance = typoDistance(typed, candidate.toLowerCase());
    if (candidateDistance < bestDistance) {
      best = candidate;
      bestDistance = candidateDistance;
    }
  }
  return best;
}

/** Returns the sentence 'Did you mean "..."?' for the closest candidate, or `fallback` if none is close. */
export function suggestion(name: string, candidates: Iterable<string>, fallback: string): string {
  const closest = closestSpelling(name, candidates);
  return closest === undefined ? fallback : `Did you mean ${quote(closest)}?`;
}

/** Joins names with commas. If there are more than `maxCount`, an ellipsis replaces the rest. */
export function formatNames(names: readonly string[], maxCount = 16): string {
  return names.slice(0, maxCount).join(', ') + (names.length > maxCount ? ', …' : '');
}

/** Formats a rounded count as `100,000`, or as `1.0e+15` if it is huge. It avoids `Intl`, which is slow to start. */
export function formatCount(count: number): string {
  return count < 1e15 ? String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',') : count.toPrecision(2);
}
