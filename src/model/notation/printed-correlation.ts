/**
 * Reads a correlation that is written as an equation between increments, such as `dW1 dW2 = rho dt`, and converts it to
 * the three items of the plain form `[W1, W2, rho]`.
 */
import type { Token } from '../syntax/lexer.js';
import { failAt } from '../syntax/span.js';
import { isSingleName, splitFactors, splitTerms } from './terms.js';
import {
  CLOSING_BRACKETS,
  formatTokens,
  isDifferential,
  isEnclosedIn,
  isEqualsSign,
  spanOfAll,
  splitBefore,
  type ReadPrinted,
  type Word,
} from './words.js';

/** A left side with this many tokens or more is not examined. Two noises need far fewer. */
const MAX_LEFT_SIDE_TOKENS = 60;

/** Puts a `d` before the first token unless it has one, so that the `W1` of `d⟨W1, W2⟩` becomes `dW1`. */
const asIncrement = (tokens: readonly Token[]): Token[] =>
  tokens.map((token, i) => (i === 0 && !token.text.startsWith('d') ? { ...token, text: `d${token.text}` } : token));

/**
 * Rewrites the left side of a correlation as a product of two increments. It accepts `dW1 dW2`, `dW1dW2`, `E[dW1 dW2]`,
 * `d⟨W1, W2⟩_t`, `corr(dW1, dW2)` and `cov(dW1, dW2)`.
 */
function incrementProduct(leftSide: readonly Token[]): Token[] {
  const untimed = leftSide.length > 1 && leftSide.at(-1)?.text === '_t' ? leftSide.slice(0, -1) : leftSide;
  const hasPrefix = /^(?:d|E|[Cc]orr?|[Cc]ov)$/.test(untimed[0].text);
  const bracketed = hasPrefix ? untimed.slice(1) : untimed;
  const opening = bracketed[0]?.text ?? '';
  const isBracketForm =
    CLOSING_BRACKETS.has(opening) && isEnclosedIn(bracketed, opening) && (hasPrefix || opening === '⟨');
  const operands = isBracketForm ? splitBefore(bracketed.slice(1, -1), ({ text }) => text === ',') : [leftSide];
  let product = operands.flat();
  if (operands.length === 2) {
    const [first, [comma, ...second]] = operands;
    product = [...asIncrement(first), { ...comma, text: '*' }, ...asIncrement(second)];
  }
  // The lexer reads `dW1dW2` as one name.
  return product.flatMap((token) => token.text.split(/(?<=^dW.*)(?=dW)/).map((text) => ({ ...token, text })));
}

/** Returns whether the left side of a statement names exactly two noises. It works before any names are resolved. */
export function looksLikeCorrelation(tokens: readonly Token[], isNoise: (name: string) => boolean): boolean {
  const equalsIndex = tokens.findIndex(isEqualsSign);
  if (equalsIndex <= 0 || equalsIndex >= MAX_LEFT_SIDE_TOKENS) return false;
  const product = incrementProduct(tokens.slice(0, equalsIndex));
  const noises = product.filter(({ text }, i) => isNoise(product[i - 1]?.text === 'd' ? `d${text}` : text));
  return noises.length === 2;
}

function failOnForm(tokens: readonly Token[]): never {
  failAt(
    spanOfAll(tokens),
    'This is not a recognised form of correlation. Write it as "dW1 dW2 = rho dt", with dt as the last factor.',
  );
}

/**
 * Returns the words of the two noises, without their `d`, and the words of their correlation. `read` turns tokens into
 * such *words*, by looking up their names and writing out implied operators.
 */
export function readCorrelation(tokens: readonly Token[], read: ReadPrinted): [Word[], Word[], Word[]] {
  const equalsIndex = tokens.findIndex(isEqualsSign);
  const increments = splitFactors(read(incrementProduct(tokens.slice(0, equalsIndex))), isDifferential);
  if (increments?.length !== 2 || !increments.every((factor) => isSingleName(factor) && !factor.isDivisor))
    failOnForm(tokens);
  const [first, second] = increments.map(({ words: [name, ...subscript] }) => [
    { ...name, text: name.text.slice(1) },
    ...subscript,
  ]);

  const right = read(tokens.slice(equalsIndex + 1));
  const last = right.at(-1);
  if (!last) failOnForm(tokens);
  // `dW1 dW2 = 0` and `corr(dW1, dW2) = rho` need no dt.
  const needsNoDt = formatTokens(right) === '0' || /^corr?$/i.test(tokens[0].text);
  if (needsNoDt && !right.some(isDifferential)) return [first, second, right];

  const operatorBeforeDt = right.at(-2)?.text;
  const isOneTerm = splitTerms(right).length === 1 && !/^[*/]$/.test(right[0].text);
  if (last.text !== 'dt' || !isOneTerm || operatorBeforeDt === '/') failOnForm(tokens);
  if (operatorBeforeDt === '*') return [first, second, right.slice(0, -2)];
  // In `dW1 dW2 = dt` or `dW1 dW2 = -dt`, the dt is replaced with 1.
  return [first, second, [...right.slice(0, -1), { ...last, kind: 'number', text: '1', meaning: undefined }]];
}
