/**
 * Recognises what may follow a name in a formula that is written as books print it: a time argument, as in `S(t)`, or a
 * superscript, as in `dW^1`.
 */
import type { Token } from '../syntax/lexer.js';

/** The patterns below match tokens joined by spaces. The longest suffix, `(t^{-})`, has seven tokens. */
const MAX_SUFFIX_TOKENS = 7;
/** Matches `(t)`, and the left limit as `(t-)`, `(t^-)`, `(t^{-})` or `(t_{-})`. */
const TIME_ARGUMENT = /^\( t (?:- |[\^_] - |(?:\^|\\_) \{ - \} )?\)/;
/** Matches `^{(2)}`, then `^{2}` or `^(2)`, then `^2`. Each form captures its content in a separate group. */
const SUPERSCRIPT = /^\^ (?:\{ \( (\S+) \) \}|[{(] (\S+) [})]|(\S+))/;

const joinedTextsFrom = (tokens: readonly Token[], index: number): string =>
  tokens
    .slice(index, index + MAX_SUFFIX_TOKENS)
    .map(({ text }) => text)
    .join(' ');

const countTokens = (joinedTexts: string): number => joinedTexts.split(' ').length;

/**
 * Returns the number of tokens in the time argument, such as `(t)` or `(t-)`, that starts at `index`, or 0 if none
 * does.
 */
export function timeArgumentLength(tokens: readonly Token[], index: number): number {
  if (tokens[index]?.text !== '(') return 0;
  const match = TIME_ARGUMENT.exec(joinedTextsFrom(tokens, index));
  return match ? countTokens(match[0]) : 0;
}

/** A superscript that could be an exponent, as in `S^2`, or a label that is part of the name, as in `dW^2`. */
export interface Superscript {
  /** The integer or the name in the superscript. An asterisk is given as `star`. */
  readonly label: string;
  /** Whether it has the form `^{(2)}`, which is always a label and never an exponent. */
  readonly isCertainLabel: boolean;
  /** The number of its tokens, including the `^`. */
  readonly length: number;
}

/** Returns the superscript whose `^` is at `index`, if it holds one integer or name. `**` is always a power. */
export function superscriptAt(tokens: readonly Token[], index: number): Superscript | undefined {
  if (tokens[index]?.text !== '^' || tokens[index].typed === '**') return undefined;
  const match = SUPERSCRIPT.exec(joinedTextsFrom(tokens, index));
  if (!match) return undefined;
  const [matched, inParentheses, inBrackets, bare] = match;
  const content = inParentheses ?? inBrackets ?? bare;
  const label = content === '*' ? 'star' : content;
  if (!/^(?:\d+|\p{L}.*)$/u.test(label)) return undefined;
  return { label, isCertainLabel: inParentheses !== undefined, length: countTokens(matched) };
}

/** Moves a subscript that follows a superscript onto its name, so that `X^2_t` becomes `X_t^2`. */
export function moveSubscriptsFirst(tokens: readonly Token[]): Token[] {
  const result: Token[] = [];
  for (let index = 0; index < tokens.length; index++) {
    const token = tokens[index];
    const superscript = token.kind === 'name' ? superscriptAt(tokens, index + 1) : undefined;
    const subscriptIndex = index + 1 + (superscript?.length ?? 0);
    const subscript = tokens.at(subscriptIndex);
    if (superscript && subscript?.kind === 'name' && /^_./.test(subscript.text) && !subscript.gap) {
      result.push({ ...token, text: token.text + subscript.text }, ...tokens.slice(index + 1, subscriptIndex));
      index = subscriptIndex;
    } else {
      result.push(token);
    }
  }
  return result;
}
