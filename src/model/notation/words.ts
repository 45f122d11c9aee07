/** Tokens that know what they name, and ways to find one's way among them. */
import type { Token } from '../syntax/lexer.js';
import type { Span } from '../syntax/span.js';
import type { Meaning } from './vocabulary.js';

export interface Word extends Token {
  readonly meaning?: Meaning;
  /** Whether it was printed with its time, as `X_t` or `X(t)`. */
  readonly hasTimeArgument?: boolean;
}

export type Warn = (span: Span, text: string) => void;

export const CLOSING_BRACKETS: ReadonlyMap<string, string> = new Map(
  Object.entries({ '(': ')', '[': ']', '{': '}', '⟨': '⟩' }),
);

export const depthChange = ({ text }: Token): number =>
  CLOSING_BRACKETS.has(text) ? 1 : /^[)\]}⟩]$/.test(text) ? -1 : 0;
export const spanBetween = (first: Span, last: Span): Span => ({ start: first.start, end: last.end });
export const isDifferential = ({ meaning }: Word): boolean => meaning?.role === 'differential';

/** Tokens that were not typed, and take no room at `offset`. */
export const syntheticTokens = (offset: number, ...texts: string[]): Word[] =>
  texts.map((text) => ({
    kind: !text ? 'end' : /^\d/.test(text) ? 'number' : /^\p{L}/u.test(text) ? 'name' : 'symbol',
    text,
    start: offset,
    end: offset,
  }));

export const parenthesise = (words: readonly Word[]): Word[] =>
  words.length === 1
    ? [...words]
    : [...syntheticTokens(words[0].start, '('), ...words, ...syntheticTokens(words[words.length - 1].end, ')')];

/** For each opening bracket, the place of the one that closes it. */
export function matchBrackets(tokens: readonly Token[]): Map<number, number> {
  const [found, open] = [new Map<number, number>(), [] as number[]];
  tokens.forEach((token, at) => {
    const change = depthChange(token);
    if (change > 0) open.push(at);
    else if (change < 0 && open.length) found.set(open.pop() as number, at);
  });
  return found;
}

/** Cuts before each token outside all brackets for which `cuts` holds. */
export function splitBefore<T extends Token>(tokens: readonly T[], cuts: (token: T, at: number) => boolean): T[][] {
  const pieces: T[][] = [];
  let depth = 0;
  tokens.forEach((token, at) => {
    if (!at || (depth <= 0 && cuts(token, at))) pieces.push([]);
    pieces[pieces.length - 1].push(token);
    depth += depthChange(token);
  });
  return pieces;
}

/** Plain tokens as text for a message. */
export function formatTokens(tokens: readonly Token[]): string {
  const text = tokens
    .map((own, at) =>
      at && /^(?:[-+<>=!]=?|and|or)$/.test(own.text) && tokens[at - 1].text !== '(' && tokens[at - 1].text !== '^'
        ? ` ${own.text} `
        : own.text === ','
          ? ', '
          : own.text,
    )
    .join('');
  return text.length > 70 ? `${text.slice(0, 30)}…${text.slice(-30)}` : text;
}
