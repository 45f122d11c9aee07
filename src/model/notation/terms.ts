/**
 * Splits a list of *words* (tokens whose names have been looked up), in which every operator is written out, into terms
 * and factors, so that equations and correlations can be rearranged.
 */
import { isEnclosedIn, splitBefore, type Word } from './words.js';

/** A factor of a product or a quotient. */
export interface ProductFactor {
  readonly words: readonly Word[];
  readonly isDivisor: boolean;
}

/**
 * Splits a sum into its terms, each with its sign: `a*b - c` gives `a*b` and `-c`. The sign in `a*-b` does not split
 * it.
 */
export const splitTerms = (words: readonly Word[]): Word[][] =>
  splitBefore(words, ({ text }, index) => /^[-+]$/.test(text) && !/^[-+*/^]$/.test(words[index - 1].text));

/**
 * Splits a product into its factors, or returns `undefined` if the words are not a product. A factor in parentheses is
 * itself split if it contains a word that satisfies `isWanted`. With differentials wanted, `a*(dX/dt)` gives `a`, `dX`
 * and the divisor `dt`.
 */
export function splitFactors(
  words: readonly Word[],
  isWanted: (word: Word) => boolean,
  isInDivisor = false,
): ProductFactor[] | undefined {
  if (splitTerms(words).length !== 1) return undefined;
  const factors: ProductFactor[] = [];
  for (const piece of splitBefore(words, ({ text }) => text === '*' || text === '/')) {
    const operand = /^[*/]$/.test(piece[0].text) ? piece.slice(1) : piece;
    if (!operand.length) return undefined;
    const isDivisor = isInDivisor !== (piece[0].text === '/');
    if (isEnclosedIn(operand, '(') && operand.some(isWanted)) {
      const innerFactors = splitFactors(operand.slice(1, -1), isWanted, isDivisor);
      if (!innerFactors) return undefined;
      for (const factor of innerFactors) factors.push(factor);
    } else {
      factors.push({ words: operand, isDivisor });
    }
  }
  return factors;
}

/** Returns whether a factor is one name, with or without a subscript, such as `dX` or `dX[i]`. */
export const isSingleName = ({ words }: ProductFactor): boolean =>
  words[0].kind === 'name' && (words.length === 1 || isEnclosedIn(words.slice(1), '['));
