/**
 * Parses numbers in the forms that spreadsheets display, such as `1,234.5`, `1.234,5`, `12%`, `(3.5)`, `$4` and `−1`.
 * It takes two stages, because the meaning of `1,234` depends on the decimal mark that the rest of the file uses.
 */

/** The character between the integer part and the fraction. The other of the two separates thousands. */
export type DecimalMark = '.' | ',';

/** A number whose decimal mark has not been decided yet. */
export interface Numeral {
  readonly isNegative: boolean;
  /** The digits with their points and commas, such as `1.234,5`. */
  readonly digits: string;
  /** The power of ten, such as 3 for `1.2E+03`. */
  readonly exponent: number;
  readonly isPerCent: boolean;
}

/** A longer cell is not taken for a number, which bounds the time that the patterns spend on it. */
const MAX_LENGTH = 100;
/** Captures the sign, the digits, the exponent (after e, or Fortran's d), a per cent sign and a trailing minus. */
const NUMERAL = /^([-+]?)([\d.,]*\d[.,]?\d*)(?:[eEdD]([-+]?\d+))?(%?)(-?)$/;
/** The valid groupings of digits for each decimal mark. With a point, the Indian grouping `12,34,567` is valid too. */
const DIGIT_PATTERNS: Readonly<Record<DecimalMark, RegExp>> = {
  '.': /^(\d*|[1-9]\d{0,2}(,\d\d)*(,\d{3})+)(\.\d*)?$/,
  ',': /^(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?$/,
};

/** Matches a number as programs write it, with the given decimal mark and without any other formatting. */
const PLAIN_NUMBER: Readonly<Record<DecimalMark, RegExp>> = {
  '.': /^-?\d{1,40}(?:\.\d{1,40})?(?:[eE][-+]?\d{1,2})?$/,
  ',': /^-?\d{1,40}(?:,\d{1,40})?(?:[eE][-+]?\d{1,2})?$/,
};

/**
 * Returns the value of an unformatted number with the decimal mark `mark`, or `undefined` for any other text. It agrees
 * with `parseNumeral` and `numeralValue`, and is a short cut for files with millions of numbers.
 */
export function plainValue(text: string, mark: DecimalMark): number | undefined {
  return PLAIN_NUMBER[mark].test(text) ? Number(mark === '.' ? text : text.replace(',', '.')) : undefined;
}

/** Returns the decimal marks with which `digits` are a valid number: a comma for `0,5`, but either for `1,234`. */
const possibleMarks = (digits: string): DecimalMark[] =>
  (['.', ','] as const).filter((mark) => DIGIT_PATTERNS[mark].test(digits));

/** Removes the formatting that does not depend on the decimal mark, so that `($1 234.5)` becomes `-1234.5`. */
function removeFormatting(text: string): string {
  if (/^[-\d.]*$/.test(text)) return text;
  return (
    text
      // Normalisation would turn 10² into 102, so a superscript is first replaced with a character that is invalid.
      .replace(/[²³¹⁰-⁹]/g, '^')
      .normalize('NFKC')
      .replace(/[−–—‐‑‒]/g, '-')
      // A space, an apostrophe or an underscore may separate thousands.
      .replace(/(?<=\d)[\s'’_](?=\d{3}(?!\d))/g, '')
      // A leading apostrophe, currency signs, and spaces that are not inside the number are dropped.
      .replace(/^\s*'|\p{Sc}|\s(?!\d)|(?<![\d.,])\s/gu, '')
      // Accountants write a negative number in parentheses.
      .replace(/^\((.*)\)(%?)$/, '-$1$2')
  );
}

/** Parses the text of a cell. Returns `undefined` if it is not a number with either decimal mark. */
export function parseNumeral(text: string): Numeral | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  const [, sign, digits, exponent = '0', perCent, trailingMinus] = NUMERAL.exec(removeFormatting(text)) ?? [];
  if (!digits || (sign && trailingMinus) || !possibleMarks(digits).length) return undefined;
  return {
    isNegative: sign === '-' || trailingMinus === '-',
    digits,
    exponent: Number(exponent),
    isPerCent: perCent === '%',
  };
}

/**
 * Infers a file's decimal mark from the numbers that are valid with only one mark. Returns `undefined` if those
 * disagree. If there are none, it returns `fallback`, unless some number has a comma, as in `1,234`.
 */
export function decimalMarkOf(texts: Iterable<string>, fallback: DecimalMark | undefined): DecimalMark | undefined {
  let certainMark: DecimalMark | undefined;
  let hasComma = false;
  for (const text of texts) {
    // A plain number cannot contradict the mark that it is written with.
    if (certainMark && PLAIN_NUMBER[certainMark].test(text)) continue;
    const digits = parseNumeral(text)?.digits;
    if (!digits) continue;
    hasComma ||= digits.includes(',');
    const marks = possibleMarks(digits);
    if (marks.length > 1) continue;
    if (certainMark && certainMark !== marks[0]) return undefined;
    certainMark = marks[0];
  }
  return certainMark ?? (hasComma ? undefined : fallback);
}

/** Returns the value of a numeral, or `undefined` if it depends on the decimal mark and `fileMark` is not known. */
export function numeralValue(
  { isNegative, digits, exponent, isPerCent }: Numeral,
  fileMark?: DecimalMark,
): number | undefined {
  const marks = possibleMarks(digits);
  const isUnambiguous = marks.length === 1 || !/[.,]/.test(digits);
  const mark = isUnambiguous ? marks[0] : fileMark;
  if (!mark) return undefined;
  const thousandsMark = mark === '.' ? ',' : '.';
  const plainDigits = digits.replaceAll(thousandsMark, '').replace(',', '.');
  // Lowering the exponent rounds once, whereas dividing by 100 would round twice. So 0.7% is exactly the number 0.007.
  return Number(`${isNegative ? '-' : ''}${plainDigits}e${exponent - (isPerCent ? 2 : 0)}`);
}
