/**
 * Defines the `Word`, a token whose name has been looked up, and helpers for lists of tokens that contain brackets.
 *
 * *Printed notation* is input written as books print it, such as `σS_t dW`. In *plain notation*, every operator is
 * written out and every name has its declared spelling, as in `sigma*S*dW`.
 */
import type { Token } from '../syntax/lexer.js';
import type { Span } from '../syntax/span.js';
import type { Meaning } from './vocabulary.js';

/** A token after name resolution. The text of a known name is its declared spelling. */
export interface Word extends Token {
  /** What the name refers to. It is absent for numbers, symbols and unknown names. */
  readonly meaning?: Meaning;
  /** Whether the name was written with the time, as in `X_t` or `X(t)`. */
  readonly hasTimeArgument?: boolean;
}

/** Records a warning about how the text at `span` was read. The message completes "In line N, …". */
export type Warn = (span: Span, message: string) => void;

/** Converts tokens in printed notation to plain notation. Neither the input nor the result has an `end` token. */
export type ReadPrinted = (tokens: readonly Token[]) => Word[];

/** Maps each opening bracket to its closing bracket. */
export const CLOSING_BRACKETS: ReadonlyMap<string, string> = new Map([
  ['(', ')'],
  ['[', ']'],
  ['{', '}'],
  ['⟨', '⟩'],
]);

/** A message shortens an expression longer than this to `ABRIDGED_END_LENGTH` characters from each end. */
const MAX_FORMATTED_LENGTH = 70;
const ABRIDGED_END_LENGTH = 30;

/** Returns 1 for an opening bracket, -1 for a closing bracket, and 0 for any other token. */
export function depthChange({ text }: Token): number {
  if (CLOSING_BRACKETS.has(text)) return 1;
  return /^[)\]}⟩]$/.test(text) ? -1 : 0;
}

/** Returns the span from the start of `first` to the end of `last`. */
export const spanBetween = (first: Span, last: Span): Span => ({ start: first.start, end: last.end });

/** Returns the span of a list of tokens, which must not be empty. */
export const spanOfAll = (tokens: readonly Token[]): Span => spanBetween(tokens[0], tokens[tokens.length - 1]);

export const isDifferential = ({ meaning }: Word): boolean => meaning?.role === 'differential';

export const isEqualsSign = ({ text }: Token): boolean => text === '=';

function kindOfText(text: string): Token['kind'] {
  if (!text) return 'end';
  if (/^\d/.test(text)) return 'number';
  return /^\p{L}/u.test(text) ? 'name' : 'symbol';
}

/**
 * Returns tokens that are not in the source, each with an empty span at `offset`. An empty text gives an `end` token.
 */
export const syntheticTokens = (offset: number, ...texts: string[]): Word[] =>
  texts.map((text) => ({ kind: kindOfText(text), text, start: offset, end: offset }));

/** Wraps the words in a new pair of parentheses. A single word is left unwrapped. */
export function parenthesise(words: readonly Word[]): Word[] {
  if (words.length === 1) return [...words];
  const { start, end } = spanOfAll(words);
  return [...syntheticTokens(start, '('), ...words, ...syntheticTokens(end, ')')];
}

/** Maps the index of each opening bracket to the index of the bracket, of any kind, that closes it. */
export function matchBrackets(tokens: readonly Token[]): Map<number, number> {
  const closingIndices = new Map<number, number>();
  const unclosed: number[] = [];
  tokens.forEach((token, index) => {
    const change = depthChange(token);
    if (change > 0) unclosed.push(index);
    else if (change < 0 && unclosed.length) closingIndices.set(unclosed.pop() as number, index);
  });
  return closingIndices;
}

/**
 * Returns whether one pair of brackets, starting with `opening`, encloses all the tokens. `(a)*(b)` is not enclosed.
 */
export const isEnclosedIn = (tokens: readonly Token[], opening: string): boolean =>
  tokens[0]?.text === opening && matchBrackets(tokens).get(0) === tokens.length - 1;

/** Splits a list before each token that is outside all brackets and satisfies `startsPiece`. */
export function splitBefore<T extends Token>(
  tokens: readonly T[],
  startsPiece: (token: T, index: number) => boolean,
): T[][] {
  const pieces: T[][] = [];
  let depth = 0;
  tokens.forEach((token, index) => {
    if (index === 0 || (depth <= 0 && startsPiece(token, index))) pieces.push([]);
    pieces[pieces.length - 1].push(token);
    depth += depthChange(token);
  });
  return pieces;
}

/** Returns whether there is a comma outside all brackets, as in `S, t` but not in `max(S, t)`. */
export function hasTopLevelComma(tokens: readonly Token[]): boolean {
  let depth = 0;
  for (const token of tokens) {
    depth += depthChange(token);
    if (depth === 0 && token.text === ',') return true;
  }
  return false;
}

/** Formats tokens in plain notation for a message, as in `max(S - K, 0)`. A long expression is shortened. */
export function formatTokens(tokens: readonly Token[]): string {
  const pieces = tokens.map(({ text }, index) => {
    if (text === ',') return ', ';
    const isSpacedOperator = /^(?:[-+<>=!]=?|and|or|given)$/.test(text);
    const isPrefix = index === 0 || tokens[index - 1].text === '(' || tokens[index - 1].text === '^';
    return isSpacedOperator && !isPrefix ? ` ${text} ` : text;
  });
  const text = pieces.join('');
  if (text.length <= MAX_FORMATTED_LENGTH) return text;
  return `${text.slice(0, ABRIDGED_END_LENGTH)}…${text.slice(-ABRIDGED_END_LENGTH)}`;
}
