/**
 * Detects decimal commas. In a model a comma separates arguments or list items, so `normal(0,05)` from someone who
 * writes decimals with a comma would otherwise be read, without any error, as the two arguments 0 and 5.
 */
import { failAt, type Span } from './span.js';

/** A token, or an item of a list, next to a comma. */
export interface Piece extends Span {
  readonly text: string;
}

/** A comma, given by the text on either side of it. */
export type Comma = readonly [before: Piece, after: Piece];

/** How many characters before a comma are searched for an integer. It bounds the time spent on a very long item. */
const SEARCHED_LENGTH = 40;
/** How many characters on each side of a comma a message may quote. */
const QUOTED_LENGTH = 20;

/**
 * Returns whether a point in place of the comma would make one number. That holds for `0,5`, but not `0, 5` or `x1,5`.
 */
function couldBeDecimal([before, after]: Comma): boolean {
  const followsInteger = /(^|[^\p{L}\p{N}_.])\d+$/u.test(before.text.slice(-SEARCHED_LENGTH));
  const precedesInteger = /^\d+(?![\d.])/.test(after.text);
  return after.start === before.end + 1 && followsInteger && precedesInteger;
}

/** Returns whether the number after the comma has a leading zero, as in `0,05`. */
const hasLeadingZero = ([, after]: Comma): boolean => /^0\d/.test(after.text);

/** Throws the error for a comma inside a number, such as `0,05` or `1,000`. */
export function failDecimalComma(before: Piece, after: Piece): never {
  const integerPart = /[\d.]*$/.exec(before.text.slice(-QUOTED_LENGTH))?.[0] ?? '';
  const fractionPart = /^[\d.]*/.exec(after.text.slice(0, QUOTED_LENGTH))?.[0] ?? '';
  const span = { start: before.end - integerPart.length, end: after.start + fractionPart.length };
  const typed = `"${integerPart},${fractionPart}"`;
  const couldBeThousands = /^[1-9]\d{0,2}$/.test(integerPart) && /^\d{3}(\.|$)/.test(fractionPart);
  if (couldBeThousands) {
    failAt(
      span,
      `${typed} has a decimal comma or a thousands comma. Write decimals with a point, and thousands without a comma.`,
    );
  }
  const withPoint = `${integerPart.replaceAll('.', '')}.${fractionPart}`;
  failAt(
    span,
    `${typed} looks like a decimal comma. Write ${withPoint}, or put a space after the comma if these are two values.`,
  );
}

/**
 * Throws if any of the commas could be a decimal comma. Call it when the separated values are already known to be
 * wrong, as with the two arguments of `sqrt(0,5)`, because a decimal comma is then the likeliest explanation.
 */
export function assertNoDecimalComma(commas: readonly Comma[]): void {
  const suspects = commas.filter(couldBeDecimal);
  const suspect = suspects.find(hasLeadingZero) ?? suspects[0];
  if (suspect) failDecimalComma(...suspect);
}

/**
 * Throws if a comma is probably a decimal comma although the separated values are valid. There are two such cases:
 *
 * - A leading zero follows the comma, as in `0,05`. Nobody writes 05 for five.
 * - Any number of values is allowed, and only some commas have a space after them, as in `0,5, 1`. A list with no
 *   spaces at all, such as `0,5,1`, is accepted.
 */
export function assertUnambiguousCommas(commas: readonly Comma[], allowsAnyCount: boolean): void {
  const hasSpace = ([before, after]: Comma): boolean => after.start > before.end + 1;
  assertNoDecimalComma(allowsAnyCount && commas.some(hasSpace) ? commas : commas.filter(hasLeadingZero));
}
