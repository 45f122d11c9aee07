/**
 * Rearranges an equation that is written as books print it into the plain form `dX = …`, by moving the other factors of
 * its left side to the right:
 *
 *     dS/S = mu dt       becomes    dS = (mu*dt)*S
 *     tau dV = -V dt     becomes    dV = (-V*dt)/tau
 *     dx/dt = -x         becomes    dx = (-x)*dt
 */
import type { Token } from '../syntax/lexer.js';
import { failAt } from '../syntax/span.js';
import { isSingleName, splitFactors, splitTerms, type ProductFactor } from './terms.js';
import {
  formatTokens,
  isDifferential,
  isEqualsSign,
  parenthesise,
  spanOfAll,
  syntheticTokens,
  type ReadPrinted,
  type Word,
} from './words.js';

/** Guesses what an invalid left side was meant to be, and says how to write that. `leftSide` has no spaces. */
function adviceOnLeftSide(leftSide: string): string {
  // X_0 = 1
  if (/^\p{L}+(?:_0|₀|\(0\)|_?0)$/u.test(leftSide))
    return 'An initial value goes under "initial", as "X: 1". Remove it from the equations.';
  // d ln S = …
  const loggedState = /^d\(?(?:ln|log)\(?(\p{L})/u.exec(leftSide)?.[1];
  if (loggedState)
    return `Make the logarithm the state: write dY on the left, give Y the initial value, and put "${loggedState}: exp(Y)" under "define".`;
  // m d^2x/dt^2 = …
  if (/^\(?d(?:\^2|\^\{2)|^\(?\p{L}?\*?d\^/u.test(leftSide.replace(/^\\frac\{/, '')))
    return 'Write a second-order equation as two first-order equations, such as "dx = v*dt" and "dv = …".';
  if (leftSide.startsWith('d')) return 'Write it like "dX = -X*dt + dW" or "dX/X = dt + dW".';
  // rho dt = dW1 dW2
  if (/^[^d]+dt$/.test(leftSide)) return 'A correlation has its noises on the left, as in "dW1 dW2 = rho dt".';
  return 'A formula for a name goes under "define", as "name: formula", and an equation looks like "dX = -X*dt + dW".';
}

function failOnLeftSide(leftSide: readonly Token[]): never {
  const advice = adviceOnLeftSide(leftSide.map(({ text }) => text).join(''));
  failAt(spanOfAll(leftSide), `The left side must be the differential of a state. ${advice}`);
}

/**
 * Returns whether a left side has a differential or a time derivative, and none such as `d(X^2)`, `d^2x` or `d ln S`.
 */
function couldBeValidLeftSide(tokens: readonly Token[]): boolean {
  const startsComplexDifferential = ({ text }: Token, i: number): boolean =>
    /^d(?:ln|log)?$/.test(text) && /^[(^]|^(?:ln|log)$/.test(tokens[i + 1]?.text ?? '');
  return tokens.some(({ text }) => text.includes('d') || text === '˙') && !tokens.some(startsComplexDifferential);
}

/**
 * Returns whether a word could be the differential of a state. An unknown name that starts with d counts, because a
 * state is only known from its initial value, and the checker gives a better error for a state that lacks one.
 */
function couldBeStateDifferential({ text, meaning, kind }: Word): boolean {
  return meaning ? meaning.role === 'differential' && text !== 'dt' : kind === 'name' && /^d./.test(text);
}

/** Returns the factors of a left side, or none if it is not a product. */
function leftSideFactors(written: readonly Token[], read: ReadPrinted): ProductFactor[] {
  // `d X` is always one differential here, even if the model declares `d`.
  const [first, second, ...rest] = written;
  const tokens =
    first.text === 'd' && second?.kind === 'name'
      ? [{ ...second, text: `d${second.text}`, start: first.start }, ...rest]
      : written;
  // A single name that does not resolve to a differential is kept as written, so that it is not split into a product.
  const words = tokens.length === 1 && !couldBeStateDifferential(read(tokens)[0]) ? tokens : read(tokens);
  if (words.length === 1) return [{ words, isDivisor: false }];
  return splitFactors(words, (word) => couldBeStateDifferential(word) || isDifferential(word)) ?? [];
}

/**
 * Multiplies the right side of `dX/dt = …` by dt. A term with white noise, such as `sigma*dW/dt`, loses its `/dt`, and
 * every other term gains a `*dt`.
 */
function multiplyByDt(rightSide: readonly Word[], dt: Word): Word[] {
  const startsPerDt = (words: readonly Word[], i: number): boolean =>
    words[i]?.text === '/' && words[i + 1]?.text === 'dt';
  const hasPerDt = (words: readonly Word[]): boolean => words.some((_, i) => startsPerDt(words, i));
  const multiplyTerm = (term: readonly Word[]): Word[] => {
    if (hasPerDt(term)) return term.filter((_, i) => !startsPerDt(term, i) && !startsPerDt(term, i - 1));
    const { end } = spanOfAll(term);
    return [...term, ...syntheticTokens(end, '*'), { ...dt, start: end, end }];
  };
  if (hasPerDt(rightSide)) return splitTerms(rightSide).flatMap(multiplyTerm);
  const differential = rightSide.find(isDifferential);
  if (differential) {
    failAt(
      differential,
      `The left side is a time derivative, so the right side cannot use ${differential.text} on its own. Write ${differential.text}/dt, or multiply the equation by dt.`,
    );
  }
  return multiplyTerm(parenthesise(rightSide));
}

/**
 * Returns the words of an equation in the form `dX = …`. `read` looks up the names in a list of tokens and writes out
 * its implied operators. Tokens that lack an "=" or a left side are returned unchanged, for the checker to report.
 */
export function readEquation(tokens: readonly Token[], read: ReadPrinted): Word[] {
  const equalsIndex = tokens.findIndex(isEqualsSign);
  if (equalsIndex < 1) return [...tokens];
  const leftSide = tokens.slice(0, equalsIndex);
  if (!couldBeValidLeftSide(leftSide)) failOnLeftSide(leftSide);
  const factors = leftSideFactors(leftSide, read);
  const candidates =
    factors.length === 1 && isSingleName(factors[0])
      ? factors
      : factors.filter(
          (factor) => !factor.isDivisor && isSingleName(factor) && couldBeStateDifferential(factor.words[0]),
        );
  if (candidates.length !== 1 || !candidates[0].words[0].text.startsWith('d')) failOnLeftSide(leftSide);
  const [differential] = candidates;

  let rightSide = read(tokens.slice(equalsIndex + 1));
  // An empty right side is left for the parser to report.
  const factorsToMove = rightSide.length ? factors.filter((factor) => factor !== differential) : [];
  for (const { words, isDivisor } of factorsToMove) {
    const { end } = spanOfAll(rightSide);
    if (isDivisor && formatTokens(words) === 'dt') rightSide = multiplyByDt(rightSide, words[0]);
    else if (words.some(isDifferential)) failOnLeftSide(leftSide);
    else rightSide = [...parenthesise(rightSide), ...syntheticTokens(end, isDivisor ? '*' : '/'), ...words];
  }
  return [...differential.words, tokens[equalsIndex], ...rightSide];
}
