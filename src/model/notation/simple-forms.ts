/**
 * The printed forms that `expression-reader.ts` can read or recognise without recursing into an inner expression.
 *
 * *Printed notation* is input written as books print it, such as `σS_t dW`. In *plain notation*, every operator is
 * written out and every name has its declared spelling, as in `sigma*S*dW`. A *word* is a token whose name has been
 * looked up among the model's declarations.
 */
import { failOnCharacter } from '../syntax/lexer.js';
import { timeArgumentLength } from './suffixes.js';
import { isConcentration, isSign, startsFactor, type WordCursor } from './word-cursor.js';
import { hasTopLevelComma } from './words.js';

/** Reads a number. A percentage such as `7%` is written as `0.07`. */
export function readNumber(cursor: WordCursor): void {
  const number = cursor.take();
  if (cursor.next.text !== '%' || !/\d/.test(number.text)) {
    cursor.output.push(number);
    return;
  }
  const percent = cursor.take();
  // `7 % X` and `7 % -2` look like the remainder operator of a programming language.
  const hasRightOperand = startsFactor(cursor.next) || (isSign(cursor.next) && !cursor.peek(1).gap);
  if (percent.gap && hasRightOperand) failOnCharacter('%', percent);
  // Lowering the exponent rounds once, whereas dividing by 100 would round twice. So 7% is exactly the number 0.07.
  const [digits, exponent = '0'] = number.text.split(/e/i);
  const value = Number(`${digits}e${Number(exponent) - 2}`);
  cursor.output.push({ ...number, text: Number.isFinite(value) ? String(value) : number.text, end: percent.end });
}

/** Reads `\dot{x}` or `x'(t)`, which the lexer gives as `˙` and the name, and writes `(dx/dt)`. */
export function readTimeDerivative(cursor: WordCursor): void {
  const dot = cursor.take();
  if (cursor.next.kind !== 'name') failOnCharacter(dot.text, dot);
  const word = cursor.take();
  const name = `d${word.text}`;
  cursor.skip(timeArgumentLength(cursor.input, cursor.position));
  cursor.output.push(
    { ...dot, text: '(' },
    { ...word, text: name, meaning: { name, role: 'differential', kind: word.meaning?.kind } },
    { ...word, kind: 'symbol', text: '/', meaning: undefined },
    { ...word, text: 'dt', meaning: { name: 'dt', role: 'differential' } },
  );
  cursor.append(')');
}

/**
 * Skips the arguments of `vol(S)`, `vol(S, t)` or `vol(t, S)`, where `vol` is a definition whose formula depends on
 * `state` and perhaps the time. Returns whether such arguments came next.
 */
export function skipStateArguments(cursor: WordCursor, state: string): boolean {
  const closingIndex = cursor.next.text === '(' && !cursor.next.gap ? cursor.closingIndex() : undefined;
  // The longest form has three words between its parentheses.
  if (closingIndex === undefined || closingIndex - cursor.position - 1 > 3) return false;
  const content = cursor
    .bracketContent()
    .map(({ text }) => text)
    .join('');
  if (![state, `${state},t`, `t,${state}`].includes(content)) return false;
  cursor.position = closingIndex + 1;
  return true;
}

/**
 * Returns whether a square bracket comes next that looks like a subscript, as in `a[2]`, and not a factor, as in
 * `a[b - X]`.
 */
export function subscriptComesNext(cursor: WordCursor): boolean {
  if (cursor.next.text !== '[' || cursor.next.gap) return false;
  const content = cursor.bracketContent();
  if (isConcentration(content)) return false;
  return content.length === 1 || content.every((word) => word.kind !== 'name' || word.meaning?.kind === 'index');
}

/**
 * Returns whether a list comes next, as in `average(S, [0.5, 1])`. A square bracket after a comma is a list if it
 * contains a comma, or if it is an argument of a path functional. Any other square bracket only groups.
 */
export function dateListComesNext(cursor: WordCursor, isInFunctional: boolean): boolean {
  if (cursor.next.text !== '[' || cursor.position === 0 || cursor.previous.text !== ',') return false;
  return isInFunctional || hasTopLevelComma(cursor.bracketContent());
}
