/** Cuts names that print runs together, as in `rS_t` and `σdW`. */
import type { Meaning, Vocabulary } from './vocabulary.js';

export interface Piece {
  readonly text: string;
  readonly meaning?: Meaning;
}

/** No term in print has more letters than this side by side, and the search is quadratic. */
const LONGEST = 32;
const NOISE = /^d[WBZwz]\p{M}?(?:_?[\d₀-₉]+)?(?:_\p{L})?(?:_?[tₜ])?$/u;

export interface Setting {
  readonly tex: boolean;
  /** Whether the subscripts were lost in pasting, so that `St` is `S_t`. */
  readonly isFlat: boolean;
  /** The token after the name. */
  readonly next: string;
}

/** Up to two ways to read `name` as known names, one after the other. */
export function splitIntoKnownNames(name: string, vocabulary: Vocabulary, { tex, isFlat, next }: Setting): Piece[][] {
  if (name.length > LONGEST) return [];
  const pieceAt = (from: number, to: number): Piece | undefined => {
    const [text, rest] = [name.slice(from, to), name.slice(to)];
    if (vocabulary.isImplicitNoise(text)) return NOISE.test(text) && /^(d|$)/.test(rest) ? { text } : undefined;
    if (text === 'e' && !rest && next === '^' && !vocabulary.isDeclared('e')) return { text };
    const flat = isFlat && text.endsWith('t') ? vocabulary.meanings(text.slice(0, -1), tex) : [];
    const [meaning, other] = flat[0]?.role === 'varying' ? flat : vocabulary.meanings(text, tex);
    if (!meaning || other || meaning.role === 'label' || text.startsWith('_') || text.endsWith('_')) return undefined;
    // "cost" is no cosine, and the d of a differential is no parameter.
    if (meaning.role === 'function' && !(rest ? /^[^a-z]/.test(rest) : next === '(')) return undefined;
    if (text === 'd' && /^[tW]/.test(rest)) return undefined;
    const takesTime = meaning.role === 'differential' || (isFlat && meaning.role === 'varying');
    return takesTime && rest.startsWith('t') && !text.endsWith('t') ? undefined : { text, meaning };
  };
  const from: Piece[][][] = [];
  from[name.length] = [[]];
  for (let start = name.length - 1; start >= 0; start--) {
    from[start] = [];
    for (let end = name.length; end > start && from[start].length < 2; end--) {
      const piece = from[end].length ? pieceAt(start, end) : undefined;
      if (piece) from[start].push(...from[end].map((rest) => [piece, ...rest]));
    }
  }
  return from[0].slice(0, 2);
}

const isLetter = ({ text }: Piece): boolean => /^\p{L}\p{M}?(?:_.+|[\d₀-₉]*[tₜ]?)$/u.test(text);
const isFactor = ({ meaning }: Piece): boolean => meaning?.role === 'constant' || meaning?.role === 'varying';

/** Nobody prints `sigmaS` for a product. It is more likely a name whose declaration is missing. */
export function isPlausibleInPrint(pieces: readonly Piece[]): boolean {
  const factors = pieces.filter(isFactor);
  const repeats = factors.some(({ text }, i) => text === factors[i - 1]?.text);
  return factors.length < 2 || (factors.every(isLetter) && !repeats);
}

/** Whether two factors are side by side that could as well be one word, as in `aX`. */
export const looksLikeOneName = (pieces: readonly Piece[]): boolean =>
  pieces.filter(isFactor).length > 1 && pieces.every(({ text }) => /^[A-Za-z\d]+$/.test(text));
