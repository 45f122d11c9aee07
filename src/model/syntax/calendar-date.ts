/**
 * Recognises calendar dates, which would otherwise be read as arithmetic: 2027-03-19 is also the number 2005. Models,
 * flags, options and CSV files all use this file, so they agree on what a date is.
 */
import { quote } from '../../util/text.js';

/** A date within a longer text. */
export interface DateMatch {
  readonly text: string;
  readonly index: number;
}

/** A hyphen, or one of the dashes and minus signs that word processors put in its place. */
const DASHES = '\\-‐‑‒–−';
/** A date does not continue a name or a number, or the exponent of a number such as 1e-05. */
const START = String.raw`(?<![\p{L}\p{N}_.]|\d[eE][${DASHES}+])`;
/** Nor does a number continue it. A full stop or a time of day may follow. */
const END = String.raw`(?![\d_]|\.\d|[eE][${DASHES}+]?\d)`;
const YEAR = String.raw`(?:19|2[01])\d\d`;

/** Captures three whole numbers, and the separator that stands between both pairs, perhaps with spaces around it. */
const THREE_NUMBERS = new RegExp(
  String.raw`${START}(?=((\d{1,4}) ?([${DASHES}/.]) ?(\d{1,2}) ?\3 ?(\d{1,4}))${END})`,
  'gu',
);

const MONTH_NAME =
  '(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)';
/** Matches the dates that nobody writes as arithmetic, whatever surrounds them. */
const UNMISTAKABLE_DATE = new RegExp(
  `${START}(?:${[
    // 2027-03 and 03/2027
    String.raw`${YEAR}[${DASHES}/]0[1-9](?![${DASHES}/]\d)|(?<!\d[${DASHES}/])0[1-9][${DASHES}/]${YEAR}`,
    // 19-Mar-2027, 19 March 2027, 19-Mar-27, 2027-Mar-19 and March 19, 2027
    String.raw`\d\d?[${DASHES}/. ]{0,2}${MONTH_NAME}[${DASHES}/. ]{0,2}${YEAR}`,
    String.raw`(?:\d\d?|${YEAR})[${DASHES}]${MONTH_NAME}[${DASHES}]\d\d`,
    String.raw`${MONTH_NAME}\.? \d\d?,? ${YEAR}`,
  ].join('|')})${END}`,
  'iu',
);

const isYear = (digits: string): boolean => new RegExp(`^${YEAR}$`).test(digits);

/** Returns whether two numbers are a day and a month, in either order. */
function areDayAndMonth(...digits: [string, string]): boolean {
  const [lower, higher] = digits.map(Number).sort((a, b) => a - b);
  return lower >= 1 && lower <= 12 && higher <= 31;
}

/** Returns whether the numbers at `match` belong to a product or a power, as they do in 2000-10-2*X. */
function isPartOfProduct(text: string, { text: numbers, index }: DateMatch): boolean {
  const before = text.slice(Math.max(0, index - 2), index);
  const after = text.slice(index + numbers.length, index + numbers.length + 2);
  // A date that is divided, as in 2027-12-19/365, is more likely than a difference that ends in a fraction.
  const dividesAgain = numbers.includes('/') && /^ ?\//.test(after);
  return dividesAgain || /[*/^×·] ?$/.test(before) || (/^(?: ?[*^×·%(]|\p{L})/u.test(after) && !/^T\d/.test(after));
}

/** Returns whether a match of `THREE_NUMBERS` is a date. */
function isDate(
  text: string,
  { 1: numbers, 2: first, 3: separator, 4: second, 5: third, index }: RegExpExecArray,
): boolean {
  const shape = `${first.length} ${third.length}`;
  if (!/^(4 [12]|[12] [24])$/.test(shape)) return false;
  // Arithmetic is not written with leading zeros.
  if ([first, second, third].some((digits) => /^0[1-9]$/.test(digits))) return true;
  // No number has two points, so there is no arithmetic to preserve.
  if (separator === '.') return true;
  const hasYear = isYear(first) ? areDayAndMonth(second, third) : isYear(third) && areDayAndMonth(first, second);
  return hasYear && !numbers.includes(' ') && !isPartOfProduct(text, { text: numbers, index });
}

/**
 * Returns the first calendar date in a text. Three numbers with dashes or slashes between them are a date if one has a
 * leading zero, or if they are a day, a month and a year from 1900 to 2199 without spaces. So 2000 - 10 - 5 and 1/12/30
 * are not dates.
 */
export function findDate(text: string): DateMatch | undefined {
  const numeric = [...text.matchAll(THREE_NUMBERS)].find((match) => isDate(text, match));
  if (numeric) return { text: numeric[1], index: numeric.index };
  const other = UNMISTAKABLE_DATE.exec(text);
  return other ? { text: other[0], index: other.index } : undefined;
}

/**
 * Returns whether a whole text, such as 3/19/27, is as likely a date with a short year as it is arithmetic. One that
 * starts with 1 is not, because 1/12/30 is a usual way to write a small unit of time.
 */
export function mayBeDateWithShortYear(text: string): boolean {
  const [, first, , second] = /^(\d\d?)([-/])(\d\d?)\2\d\d$/.exec(text) ?? [];
  return first !== undefined && first !== '1' && areDayAndMonth(first, second);
}

/** Returns the message for a date that stands where a number is needed. */
export const dateMessage = (date: string): string =>
  `${quote(date)} looks like a calendar date, but a number is needed. Give the time since the start in the model's ` +
  'unit of time, such as 84/365 for 84 days in years.';
