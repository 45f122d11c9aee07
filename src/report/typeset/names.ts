/**
 * Converts the names in a model to LaTeX as a mathematician would write them: `sigma1` becomes σ with the subscript 1,
 * and `Vbar` becomes V with a bar. Only the letters and digits of a name reach the output, so a name cannot inject
 * LaTeX commands.
 */
import { GREEK_LETTERS, spellOutGreek } from '../../model/syntax/greek.js';

/** The LaTeX accent for each ending of a name, which is either a word or a Unicode combining character. */
const ACCENTS: Readonly<Record<string, string>> = {
  bar: 'bar',
  hat: 'hat',
  tilde: 'tilde',
  '\u0304': 'bar',
  '\u0302': 'hat',
  '\u0303': 'tilde',
};
const ACCENTED_WORD = /^(.+?)(bar|hat|tilde|[\u0302-\u0304])$/u;

/** Matches the W of a noise such as `WS`, whose other letters are a subscript unless they spell an accent. */
const NOISE_PREFIX = /^W(?=\p{L})(?!bar|hat|tilde)/u;
/** Matches the position between a name's letters and the digits that end it, as in `sigma1`. */
const BEFORE_TRAILING_DIGITS = /(?<=^\D+)(?=\d+(_|$))/;

/** Removes everything but letters, their combining marks, and digits. */
export const keepAlphanumeric = (word: string): string => word.replace(/[^\p{L}\p{M}\p{N}]/gu, '');

/** Converts the base of a name, or one of its subscripts. A single letter is italic, and a longer word is upright. */
function wordTex(rawWord: string): string {
  const word = keepAlphanumeric(rawWord);
  const greekLetter = GREEK_LETTERS.get(spellOutGreek(word));
  if (greekLetter) return greekLetter;
  const [, base, accent] = ACCENTED_WORD.exec(word) ?? [];
  if (base && (base.length === 1 || GREEK_LETTERS.has(base))) return `\\${ACCENTS[accent]}{${wordTex(base)}}`;
  if (/^([A-Za-z]|\d*)$/.test(word)) return word;
  return /^\w+$/.test(word) ? `\\mathrm{${word}}` : `\\text{${word}}`;
}

/**
 * Returns a name in LaTeX. Its subscripts are its trailing digits, the parts after underscores, the indices of an
 * element such as `A[1,2]`, and finally `extraSubscripts`, which are already LaTeX. If `isDifferential` is true, the
 * first letter is the d of a differential such as `dW`, and is set upright.
 */
export function nameTex(name: string, isDifferential = false, extraSubscripts: readonly string[] = []): string {
  const symbol = isDifferential ? name.slice(1) : name;
  const [stem, elementIndices] = symbol.normalize('NFKC').split('[');
  const separated = (isDifferential ? stem.replace(NOISE_PREFIX, 'W_') : stem).replace(BEFORE_TRAILING_DIGITS, '_');
  const [baseWord, ...subscriptWords] = separated.split('_').filter(Boolean);

  const subscripts = subscriptWords.map(wordTex);
  if (elementIndices) subscripts.push(elementIndices.replace(/[^-\d,]/g, ''));
  subscripts.push(...extraSubscripts);

  const prefix = isDifferential ? '\\mathrm{d}' : '';
  // A name that consists only of underscores has no base word.
  const base = baseWord === undefined ? '\\_' : wordTex(baseWord);
  return prefix + base + (subscripts.length ? `_{${subscripts.join()}}` : '');
}
