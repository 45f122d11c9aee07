/**
 * Tells a row of data that has no valid number, such as `#N/A,#N/A`, from the headings and units above a table. Taking
 * such a row for a heading would drop it in silence.
 */

/** The part of a CSV cell that is read here. */
interface Cell {
  readonly text: string;
}

/** Matches a spreadsheet's error value in any language, such as `#N/A`, `#DIV/0!` or `#¡VALOR!`, and `#N/A N/A`. */
const ERROR_VALUE = /^#(?:[Nn]\/[Aa]\b.*|[¡¿]?[\p{Lu}/0.]+[!?]?)$/u;

/** Returns whether a cell is a spreadsheet's error value, and so not a comment although it starts with `#`. */
export const isErrorValue = (text: string): boolean => ERROR_VALUE.test(text);

/** Matches what programs and people write for a missing or infinite number. */
const MISSING_VALUE =
  /^(?:<?n[/.]?a\.?>?|-?nan|nat|n[/.]d\.?|null|none|nil|missing|undefined|tb[acd]|[-+]?inf(?:inity)?|err:\d+)$/i;
/** Matches a mark that stands for a missing number, but that is also written as the unit of a pure number. */
const PLACEHOLDER = /^(?:[-–—]{1,2}|\.{1,3}|\?+|\*)$/;
/** Matches a word that starts like a number, such as the tenor `1W`, a date, or a number with a typing error. */
const STARTS_LIKE_NUMBER = /^[-+.]?\d\S*$/;

/** Matches the usual headings of a table's argument. */
const ARGUMENT_HEADING = /^(?:x|t|time|tenor|term|maturity|expiry|strike)$/i;
/** Matches a unit of time in the main European languages. */
const TIME_UNIT =
  /^(?:sec|sek|min|hour|hrs|day|week|month|year|yrs|tag|stund|woche|monat|jahr|jour|heure|mois|ann|ans|año|d[ií]a|mes)/i;

/** Returns whether a cell may be a unit or a description: a short symbol, or a text that is not one plain word. */
const mayBeUnit = ({ text }: Cell): boolean => !/^[a-z]{3,}$/i.test(text) || TIME_UNIT.test(text);

// The symbol of sodium may be a heading.
const isMissing = ({ text }: Cell): boolean => isErrorValue(text) || (MISSING_VALUE.test(text) && text !== 'Na');

/** Returns whether the filled `cells` of a row are faulty data. `cellsAbove` are those of the row before it. */
export function isFaultyData(cells: readonly Cell[], cellsAbove: readonly Cell[]): boolean {
  if (cells.some(isMissing)) return true;
  if (cells.length < 2 || cellsAbove.length < 2) return false;
  if (cells.every(({ text }) => PLACEHOLDER.test(text)) || STARTS_LIKE_NUMBER.test(cells[0].text)) return true;
  // Only units or further headings may stand between the headings and the numbers.
  return ARGUMENT_HEADING.test(cellsAbove[0].text) && !ARGUMENT_HEADING.test(cells[0].text) && !cells.some(mayBeUnit);
}
