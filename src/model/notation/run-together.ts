/**
 * Splits names that a model's author has written with nothing between them, such as `rS_t` and `σdW`, into the names
 * that a model has.
 */
import type { Meaning, Vocabulary } from './vocabulary.js';

/** One of the names that a token is split into. */
export interface Piece {
  readonly text: string;
  /**
   * It is absent for an implicit noise (an increment such as `dW` that is used without being listed) and for Euler's
   * number, which have no declaration.
   */
  readonly meaning?: Meaning;
}

/** The circumstances of a token that affect how it is split. */
export interface SplitContext {
  readonly isLatex: boolean;
  /** Whether the model lost its subscripts when it was pasted, so that `St` stands for `S_t`. */
  readonly hasLostSubscripts: boolean;
  /** The text of the token that follows. */
  readonly nextText: string;
}

/** A longer name is not split. No printed term runs more letters together, and the search takes quadratic time. */
const MAX_SPLIT_LENGTH = 32;
/** Two ways to split a name are enough to show that it is ambiguous. */
const MAX_SPLITS = 2;
/** Matches an increment with only the usual accent and subscripts, such as `dW`, `dB_1` or `dW_t`. */
const SHORT_NOISE = /^d[WBZwz]\p{M}?(?:_?[\d₀-₉]+)?(?:_\p{L})?(?:_?[tₜ])?$/u;

/** Returns `text` as a piece if it is one known name, and can plausibly be followed by `rest` in the same token. */
function asPiece(text: string, rest: string, vocabulary: Vocabulary, context: SplitContext): Piece | undefined {
  const { isLatex, hasLostSubscripts, nextText } = context;
  // An implicit noise must end the token, or be followed by another differential.
  if (vocabulary.isImplicitNoise(text)) return SHORT_NOISE.test(text) && /^(d|$)/.test(rest) ? { text } : undefined;
  // Euler's number is recognised only as the base of a power, as in `ae^X`.
  if (text === 'e' && !rest && nextText === '^' && !vocabulary.isDeclared('e')) return { text };

  const withoutT = hasLostSubscripts && text.endsWith('t') ? vocabulary.meanings(text.slice(0, -1), isLatex) : [];
  const meanings = withoutT[0]?.role === 'varying' ? withoutT : vocabulary.meanings(text, isLatex);
  if (meanings.length !== 1 || text.startsWith('_') || text.endsWith('_')) return undefined;
  const [meaning] = meanings;
  if (meaning.role === 'label') return undefined;
  if (meaning.role === 'function') {
    // A function needs an argument that does not continue the word: `cosX` is a cosine, but `cost` is not.
    const hasArgument = rest ? /^[^a-z]/.test(rest) : nextText === '(';
    if (!hasArgument) return undefined;
  }
  // The d of `dt` or `dW` is never a parameter called d.
  if (text === 'd' && /^[tW]/.test(rest)) return undefined;
  // The t of `dXt` is a time subscript, so the piece must include it.
  const takesTime = meaning.role === 'differential' || (hasLostSubscripts && meaning.role === 'varying');
  if (takesTime && rest.startsWith('t') && !text.endsWith('t')) return undefined;
  return { text, meaning };
}

/** Returns up to two ways to read `name` as a sequence of known names, such as `r`, `S_t` for `rS_t`. */
export function splitIntoKnownNames(name: string, vocabulary: Vocabulary, context: SplitContext): Piece[][] {
  if (name.length > MAX_SPLIT_LENGTH) return [];
  // Dynamic programming from the end: `splitsFrom[i]` holds the ways to split `name.slice(i)`, longest first piece
  // first.
  const splitsFrom: Piece[][][] = [];
  splitsFrom[name.length] = [[]];
  for (let start = name.length - 1; start >= 0; start--) {
    splitsFrom[start] = [];
    for (let end = name.length; end > start && splitsFrom[start].length < MAX_SPLITS; end--) {
      if (!splitsFrom[end].length) continue;
      const piece = asPiece(name.slice(start, end), name.slice(end), vocabulary, context);
      if (piece) splitsFrom[start].push(...splitsFrom[end].map((rest) => [piece, ...rest]));
    }
  }
  return splitsFrom[0].slice(0, MAX_SPLITS);
}

/** Returns whether a piece is one letter with at most an accent and a subscript, such as `r`, `S_t` or `σ₁`. */
const isSingleLetter = ({ text }: Piece): boolean => /^\p{L}\p{M}?(?:_.+|[\d₀-₉]*[tₜ]?)$/u.test(text);
const isQuantity = ({ meaning }: Piece): boolean => meaning?.role === 'constant' || meaning?.role === 'varying';

/**
 * Returns whether a book would print these pieces together as a product. It would print `σS`, but not `sigmaS` or `XX`,
 * which are more likely to be names whose declaration is missing.
 */
export function isPlausibleInPrint(pieces: readonly Piece[]): boolean {
  const quantities = pieces.filter(isQuantity);
  const hasRepeat = quantities.some(({ text }, i) => text === quantities[i - 1]?.text);
  return quantities.length < 2 || (quantities.every(isSingleLetter) && !hasRepeat);
}

/**
 * Returns whether the pieces are a product in plain ASCII, such as `aX`, which could equally be one undeclared name.
 */
export const looksLikeOneName = (pieces: readonly Piece[]): boolean =>
  pieces.filter(isQuantity).length > 1 && pieces.every(({ text }) => /^[A-Za-z\d]+$/.test(text));
