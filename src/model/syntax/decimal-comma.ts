/** Tells a decimal comma from a comma between arguments or items. */
import { failAt, type Span } from './span.js';

/** A token, or a list's item. */
export interface Piece extends Span {
  readonly text: string;
}

/** What stands on either side of one comma. */
export type Comma = readonly [before: Piece, after: Piece];

/** Whether a point in place of the comma would make one number. */
function couldBeDecimal([before, after]: Comma): boolean {
  const endsInInteger = /(^|[^\p{L}\p{N}_.])\d+$/u.test(before.text.slice(-40));
  return after.start === before.end + 1 && endsInInteger && /^\d+(?![\d.])/.test(after.text);
}

export function failDecimalComma(before: Piece, after: Piece): never {
  const whole = /[\d.]*$/.exec(before.text.slice(-20))?.[0] ?? '';
  const fraction = /^[\d.]*/.exec(after.text.slice(0, 20))?.[0] ?? '';
  const span = { start: before.end - whole.length, end: after.start + fraction.length };
  const typed = `"${whole},${fraction}"`;
  if (/^[1-9]\d{0,2}$/.test(whole) && /^\d{3}(\.|$)/.test(fraction)) {
    failAt(
      span,
      `${typed} has a decimal comma or a thousands comma. Write decimals with a point, and thousands with no mark.`,
    );
  }
  const withPoint = `${whole.replaceAll('.', '')}.${fraction}`;
  failAt(
    span,
    `${typed} looks like a decimal comma. Write ${withPoint}, or put a space after a comma between two values.`,
  );
}

/** For values that make no sense as they are cut: blames a decimal comma if there can be one. */
export function assertNoDecimalComma(commas: readonly Comma[]): void {
  const suspects = commas.filter(couldBeDecimal);
  const suspect = suspects.find(hasLeadingZero) ?? suspects[0];
  if (suspect) failDecimalComma(...suspect);
}

const hasLeadingZero = ([, after]: Comma): boolean => /^0\d/.test(after.text);

/**
 * For values that do make sense as they are cut. Nobody writes 05 for five; and where any number of values
 * will do, `0,5, 1` is ambiguous in a way that `0,5,1` is not.
 */
export function assertUnambiguousCommas(commas: readonly Comma[], anyNumberOfValues: boolean): void {
  const isSpaced = ([before, after]: Comma): boolean => after.start > before.end + 1;
  assertNoDecimalComma(anyNumberOfValues && commas.some(isSpaced) ? commas : commas.filter(hasLeadingZero));
}
