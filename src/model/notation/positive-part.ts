/**
 * Decides whether `^+` or `^-` marks a positive or negative part, as in `(S - K)^+`, or starts an exponent, as in
 * `S^-2`.
 */
import { isSign, startsFactor, type WordCursor } from './word-cursor.js';
import { isDifferential, spanBetween, type Warn } from './words.js';

/**
 * The cursor must be at a `^`. If that marks a positive or negative part, this consumes the marker and returns its
 * sign. Otherwise it consumes nothing and returns `undefined`.
 *
 *     a part:       x^{+}    x^+    x^+ * a    x^+ + a    x^+ dW
 *     an exponent:  x^+a     x^+-2  x**-2      x^+ a (with a warning)
 *
 * `isInAbsoluteValue` says that a following `|` closes an absolute value and does not start an exponent.
 * `onChangedReading` is called for the form `x^+ + a`, which release 0.1.0 read as x to the power a.
 */
export function readPartSign(
  cursor: WordCursor,
  isInAbsoluteValue: boolean,
  warn: Warn,
  onChangedReading: () => void,
): string | undefined {
  const caret = cursor.next;
  if (cursor.peek(1).text === '{') {
    const bracedSign = cursor.peek(2);
    if (!isSign(bracedSign) || cursor.peek(3).text !== '}') return undefined;
    cursor.skip(4);
    return bracedSign.text;
  }
  const sign = cursor.peek(1);
  const following = cursor.peek(2);
  if (!isSign(sign) || caret.typed === '**') return undefined;

  const closesAbsoluteValue = following.text === '|' && isInAbsoluteValue;
  if (isSign(following)) {
    if (!following.gap) return undefined;
    onChangedReading();
  } else if (startsFactor(following) && !isDifferential(following) && !closesAbsoluteValue) {
    if (following.gap) {
      const part = sign.text === '+' ? 'positive' : 'negative';
      const exponent = following.text === '(' ? 'in brackets' : following.text;
      warn(
        spanBetween(caret, following),
        `"^${sign.text}" is read as the sign of the exponent ${exponent}. For a ${part} part, write * after it; for a power, remove the space.`,
      );
    }
    return undefined;
  }
  cursor.skip(2);
  return sign.text;
}
