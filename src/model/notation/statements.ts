/**
 * Splits a text into statements, each of which is one equation or one correlation. A text may hold several, on separate
 * lines or separated by commas, semicolons or LaTeX line breaks, and one statement may run over several lines.
 */
import { lex, type Token } from '../syntax/lexer.js';
import type { Text } from '../syntax/scalar.js';
import { failAt, type Locate } from '../syntax/span.js';
import { isEnclosedIn, isEqualsSign, spanBetween, splitBefore } from './words.js';

const isSeparator = ({ text }: Token): boolean => text === ',' || text === ';';
const isOperator = (token: Token | undefined): boolean => /^[-+*/^=]$/.test(token?.text ?? '');
const isInequality = ({ text }: Token): boolean => /^[<>]=?$/.test(text);

/** Removes commas, semicolons and full stops from both ends. */
function trimPunctuation(tokens: readonly Token[]): Token[] {
  const isContent = (token: Token): boolean => !isSeparator(token) && token.text !== '.';
  return tokens.slice(Math.max(0, tokens.findIndex(isContent)), tokens.findLastIndex(isContent) + 1);
}

/** Replaces comments with spaces, which keeps every offset. YAML does not remove comments inside a block. */
const blankComments = (text: string): string => text.replace(/(?<!\S)#.*/g, (comment) => ' '.repeat(comment.length));

/**
 * Cuts tokens into fragments at each separator and line break, and joins the fragments that belong to one statement.
 */
function splitStatements(tokens: readonly Token[], isBlock: boolean, locate: Locate): Token[][] {
  // YAML may have folded a line break into a space, so the lines of the source are compared too.
  // `splitBefore` never tests the first token, so there is always a token at `index - 1`.
  const startsLine = ({ gap = '', start }: Token, index: number): boolean =>
    gap.includes('\n') || (gap !== '' && locate({ start, end: start }).line > locate(tokens[index - 1]).line);
  const statements: Token[][] = [];
  // Whether the last statement already has its "=". Until it does, every fragment continues it.
  let hasEqualsSign = false;
  for (const fragment of splitBefore(tokens, (token, index) => isSeparator(token) || startsLine(token, index))) {
    const content = trimPunctuation(fragment);
    if (!content.length) continue;
    const current = statements.at(-1);
    const followsComma = fragment[0].text === ',';
    // True for "dY = dW", but not for "= dW" or "+ b*dW".
    const hasOwnLeftSide = content.slice(1).some(isEqualsSign);
    // In a block, a line break or a semicolon ends an equation unless an operator is next to it. So "dX = a*dt" is
    // continued by "+ b*dW", and "dX = a*dt +" by "b*dW", but "dX = a*dt" is not continued by "b*dW".
    const isSeparateLine = isBlock && !followsComma && !isOperator(content[0]) && !isOperator(current?.at(-1));
    if (!current || (hasEqualsSign && (hasOwnLeftSide || isSeparateLine))) {
      statements.push(content);
      hasEqualsSign = content.some(isEqualsSign);
      continue;
    }
    // Reject a condition after an equation, such as the "t >= 0" in "dX = dW, t >= 0".
    if (hasEqualsSign && followsComma && content.some(isInequality)) {
      failAt(
        spanBetween(fragment[0], content[content.length - 1]),
        'A condition cannot follow an equation. Remove it. To limit the range of a state, use "bounds".',
      );
    }
    // The comma is kept, so that the parser can report a decimal comma.
    if (followsComma) current.push(fragment[0]);
    for (const token of content) current.push(token);
    hasEqualsSign ||= content.some(isEqualsSign);
  }
  return statements;
}

/**
 * Returns the tokens of each statement in a text, without `end` tokens.
 *
 * `isBlock` says that the text is a whole section, as in `equations: |`. In a block, an equation continues on the next
 * line only if an operator ends one line or starts the next. In an item of a list, it continues until another equation
 * starts.
 */
export function statementsIn(text: Text, isBlock: boolean, locate: Locate): Token[][] {
  const tokens = lex({ ...text, text: isBlock ? blankComments(text.text) : text.text }).slice(0, -1);
  // A formula that is copied from Wikipedia is in braces, `{\displaystyle …}`, and several may be pasted side by side.
  const splitInsideBraces = (braced: readonly Token[]): Token[][] =>
    splitStatements(braced.slice(1, -1), isBlock, locate);
  const splitAdjacentBraces = (statement: Token[]): Token[][] => {
    // Cut between "}" and "{". The first token is never tested, so `index - 1` is in range.
    const parts = splitBefore(statement, (token, index) => token.text === '{' && statement[index - 1].text === '}');
    const areAllBraced = parts.length > 1 && parts.every((part) => isEnclosedIn(part, '{'));
    return areAllBraced ? parts.flatMap(splitInsideBraces) : [statement];
  };
  return splitStatements(tokens, isBlock, locate)
    .flatMap((statement) => (isEnclosedIn(statement, '{') ? splitInsideBraces(statement) : [statement]))
    .flatMap(splitAdjacentBraces);
}
