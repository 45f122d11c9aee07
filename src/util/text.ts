/** Users' words in messages. */
import { distance } from 'fastest-levenshtein';

const LONGEST_QUOTE = 60;

/** Text that cannot move a terminal's cursor or reverse its writing. */
export function sanitiseText(text: string): string {
  return text.replaceAll('\t', ' ').replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu, '\ufffd');
}

/** A user's word, short enough for a message. */
export function quote(text: string): string {
  return `"${sanitiseText(text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text)}"`;
}

const letters = (word: string): string => [...word].sort().join('');

/** The candidate that `name` is most likely a misspelling of, if any is close. The first wins a tie. */
export function closestSpelling(name: string, candidates: Iterable<string>): string | undefined {
  if (name.length > LONGEST_QUOTE) return undefined;
  const typed = name.toLowerCase();
  let best: string | undefined;
  let least = Math.max(1, Math.floor(name.length / 3)) + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - name.length) > 3) continue;
    const known = candidate.toLowerCase();
    let cost = distance(typed, known);
    if (cost === 2 && letters(typed) === letters(known)) cost = 1;
    // With half of its letters changed, as from dt to at, a word is another word.
    else if (2 * cost >= Math.max(typed.length, known.length)) continue;
    if (cost < least) [best, least] = [candidate, cost];
  }
  return best;
}

/** A sentence that offers the nearest candidate, or else `otherwise`. */
export function suggestion(name: string, candidates: Iterable<string>, otherwise: string): string {
  const near = closestSpelling(name, candidates);
  return near === undefined ? otherwise : `Did you mean ${quote(near)}?`;
}

/** The first few of `names`, for a message. */
export function formatNames(names: readonly string[], most = 16): string {
  return names.slice(0, most).join(', ') + (names.length > most ? ', …' : '');
}
