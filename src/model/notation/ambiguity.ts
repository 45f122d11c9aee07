/**
 * Rejects printed notation that has two plausible readings, such as `1/2X`, `√2X` or `X(t - 1)`. A guess could silently
 * give the wrong model, so each error shows both readings in plain notation and asks the author to choose.
 *
 * *Printed notation* is input written as books print it, such as `σS_t dW`. In *plain notation*, every operator is
 * written out and every name has its declared spelling, as in `sigma*S*dW`. A *word* is a token whose name has been
 * looked up among the model's declarations.
 */
import { quote } from '../../util/text.js';
import { failOnCharacter } from '../syntax/lexer.js';
import { failAt, type Span } from '../syntax/span.js';
import { isConcentration, isFunction, type Factor, type OpenOperand, type WordCursor } from './word-cursor.js';
import { hasTopLevelComma, isDifferential, spanBetween, type Word } from './words.js';

const MAX_LISTED_READINGS = 3;
const WITH_PARENTHESES = ', with parentheses';

/**
 * Throws an error that quotes the `written` text and lists its possible readings. `adviceSuffix` extends the advice.
 */
export function failAmbiguous(span: Span, written: string, readings: readonly string[], adviceSuffix = ''): never {
  const alternatives = readings.slice(0, MAX_LISTED_READINGS).join(' or ');
  failAt(span, `${quote(written)} could mean ${alternatives}. Write the one that you mean${adviceSuffix}.`);
}

/** Throws if the next word follows the factor `left` without an operator, but is unlikely to be meant as a factor. */
export function assertCanMultiply(cursor: WordCursor, left: Factor): void {
  const { previous, next } = cursor;
  const span = spanBetween(previous, next);
  // 1 000
  if (previous.kind === 'number' && /^_?[\d.]/.test(next.text))
    failAt(span, 'Two numbers are side by side. Write thousands as 1_000, or write * to multiply.');
  // a | b
  if (next.text === '|' && cursor.peek(1).gap)
    failAt(next, 'The meaning of this "|" is unclear. Write "or" between conditions, or * before an absolute value.');
  // 1.5 e-3
  const followsNumber = left.head.kind === 'number' && !left.hasPower;
  if (followsNumber && /^e$/i.test(next.text) && !next.meaning && cursor.peek(1).text !== '^')
    failAt(span, 'This looks like a number in scientific notation. Write it in one piece, such as 1e-3.');
  // 7%X
  if (previous.text === '%' && !next.gap) failOnCharacter('%', previous);
}

/**
 * Returns whether a reader could take the next word for a continuation of an *open operand*: an exponent, a radicand or
 * a function's argument that has no brackets.
 */
export function couldContinueOperand(cursor: WordCursor, { kind, word, outputStart }: OpenOperand): boolean {
  const { next } = cursor;
  if (isDifferential(next)) return false;
  // `sin a t` is ambiguous, but `sin X cos X` is not.
  if (kind === 'argument') return !isFunction(next);
  // `√2X` is ambiguous, but `√2 X`, `√a√b` and `√V_tS_t` are not.
  if (kind === 'root') return !next.gap && next.text !== '√' && !(word.hasTimeArgument && next.kind === 'name');
  // `e^-r t` is ambiguous even with the space.
  if (cursor.output[outputStart].text === '-' && word.kind === 'name') return true;
  // In LaTeX, an exponent without braces is a single token.
  if (word.isLatex) return false;
  // `e^r t` and `e^2t` are ambiguous, but `S^2 t` is not.
  if (next.text === 't') return word.kind === 'name' || !next.gap;
  // `S^2X` and `S^a(1 - X)` are ambiguous, but `S^2 X` and `S^2(1 - X)` are not.
  return !next.gap && (next.kind === 'name' || word.kind === 'name');
}

/**
 * Throws because what follows `factor` could be inside or outside its open operand, as in `√2X` or `ln S/K`.
 * `readFollowing` must write the following factor to the output, so that the message can show it.
 */
export function failOnOpenOperand(
  cursor: WordCursor,
  factor: Factor,
  operand: OpenOperand,
  operator: '*' | '/',
  readFollowing: () => void,
): never {
  const { output } = cursor;
  const end = output.length;
  // The reader has already put a radicand or an argument in parentheses, but not an exponent.
  const hasParentheses = output[operand.outputStart - 1].text === '(' && output[end - 1].text === ')';
  const padding = hasParentheses ? 1 : 0;
  const factorText = cursor.formatOutput(factor.outputStart);
  const beforeOperand = cursor.formatOutput(factor.outputStart, operand.outputStart - padding);
  const operandText = cursor.formatOutput(operand.outputStart, end - padding);
  readFollowing();
  const following = operator + cursor.formatOutput(end);
  failAt(
    spanBetween(factor.head, cursor.previous),
    `This could mean ${factorText}${following} or ${beforeOperand}(${operandText}${following}). Write the one that you mean${WITH_PARENTHESES}.`,
  );
}

/**
 * Throws if the bracket that comes next could hold arguments of the factor `left`, as in `X(t - 1)`, `sigma(S)` or
 * `sigma(S, t)`. `readBracket` must write that bracket to the output, so that the message can show it.
 */
export function assertNotCall(cursor: WordCursor, left: Factor, readBracket: () => void): void {
  const { head } = left;
  const closingIndex = cursor.closingIndex();
  if (!head.meaning || isFunction(head) || head.text === 'dt' || closingIndex === undefined) return;
  const content = cursor.bracketContent();
  if (cursor.next.text === '[' && (content.some(isDifferential) || isConcentration(content))) return;

  const hasSeveralArguments = hasTopLevelComma(content);
  const isAttached = !cursor.next.gap;
  const startsWithTime = content[0]?.text === 't';
  // Nobody puts brackets around one word in order to multiply by it, so even a parameter looks like a call here.
  const hasSingleWord = content.length === 1 && (isAttached || startsWithTime);
  const canBeFunction = head.meaning.role !== 'constant' && !left.hasArguments;
  const looksLikeCall = canBeFunction && (startsWithTime || (isAttached && !left.hasPower));
  if (!hasSeveralArguments && !hasSingleWord && !looksLikeCall) return;

  const name = cursor.formatOutput(left.outputStart);
  const bracketStart = cursor.output.length;
  readBracket();
  const bracket = cursor.formatOutput(bracketStart);
  const span = spanBetween(head, cursor.input[closingIndex]);
  const kind = head.meaning.kind ?? 'name';
  const advice =
    kind === 'parameter'
      ? `To make it a function, replace the parameter with a formula under "define", and write ${head.text} alone.`
      : `For its present value, write ${head.text} alone. It cannot be evaluated at another time or argument.`;
  if (hasSeveralArguments) failAt(span, `The ${kind} ${quote(head.text)} takes no arguments. ${advice}`);
  failAt(
    span,
    `${quote(name + bracket)} could mean ${name} times ${bracket}, or ${name} as a function of it. ` +
      `To multiply, write ${name}*${bracket}. ${advice}`,
  );
}

/** A product of two adjacent factors that has just been written to the output. The indices refer to the output. */
export interface ImplicitProduct {
  readonly left: Factor;
  /** The first word of the right factor. */
  readonly rightHead: Word;
  /** The index of the `*` that was inserted between the two. */
  readonly timesIndex: number;
  /** The index at which the enclosing term starts. */
  readonly termStart: number;
  /** The index of the `/` directly before the left factor, if that factor is a denominator. */
  readonly slashIndex: number | undefined;
}

/** Throws if two adjacent factors could also be read as something other than their product. */
export function assertUnambiguousProduct(cursor: WordCursor, product: ImplicitProduct): void {
  const { left, rightHead, timesIndex, termStart, slashIndex } = product;
  // These are functions, because formatting every factor of a deeply nested product would be slow.
  const leftText = (): string => cursor.formatOutput(left.outputStart, timesIndex);
  const rightText = (): string => cursor.formatOutput(timesIndex + 1);
  const failWithAlternative = (alternative: string): never =>
    failAmbiguous(spanBetween(left.head, cursor.previous), `${leftText()} ${rightText()}`, [
      `${leftText()}*${rightText()}`,
      alternative,
    ]);

  // In `1/2X`, the X could be above or below the line. In `X/a dt`, the differential is always in the numerator.
  if (slashIndex !== undefined && !isDifferential(rightHead) && !isDifferential(left.head)) {
    const numerator = cursor.formatOutput(termStart, slashIndex);
    const denominator = cursor.formatOutput(slashIndex + 1, timesIndex);
    const right = rightText();
    failAmbiguous(
      spanBetween(cursor.output[termStart], cursor.previous),
      `${numerator}/${denominator} ${right}`,
      [`(${numerator}/${denominator})*${right}`, `${numerator}/(${denominator}*${right})`],
      WITH_PARENTHESES,
    );
  }
  // `sigma 2` could be a power whose superscript was lost in pasting.
  if (rightHead.kind === 'number' && !rightHead.isLatex && cursor.previous === rightHead)
    failWithAlternative(`${leftText()}^${rightText()}`);
  // `1½` could be a mixed number.
  const followsNumber = left.head.kind === 'number' && !left.hasPower;
  if (followsNumber && rightHead.text === '\\frac' && /^\(\d+\/\d+\)$/.test(rightText()))
    failWithAlternative(`(${leftText()} + ${rightText()})`);
  // A final `(2.1)` could be the number of the equation in a book.
  const isOneWordInParentheses = rightHead.text === '(' && cursor.input[cursor.position - 3] === rightHead;
  if (isOneWordInParentheses && cursor.next.kind === 'end' && /^\(\d[\d.]*\)$/.test(rightText())) {
    failAt(
      spanBetween(rightHead, cursor.previous),
      `${rightText()} could be the number of the equation or a factor. Remove it, or write * before it.`,
    );
  }
}
