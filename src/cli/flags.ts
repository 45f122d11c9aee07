/**
 * Adds the flags that several commands share, from the table of options in `run/options.ts`, and parses the text of
 * their values into numbers, lists and ranges. Whether a parsed value is allowed is checked later, by the library.
 */
import { InvalidArgumentError, type Command } from 'commander';
import { dateMessage, findDate } from '../model/syntax/calendar-date.js';
import { plainText, TYPESET_OPERATORS } from '../model/syntax/typography.js';
import { flagOf, optionsWhere, type OptionSpec } from '../run/options.js';
import { MAX_SWEEP_POINTS, type Sweep } from '../sets/table.js';
import type { Range } from '../util/path-ranges.js';

/** Matches a comma between list items, but not one inside the name of an element such as A[1,2]. */
const LIST_COMMA = /,(?![-\d, ]*\])/;
/** Matches a comma that is followed by another `name=`, where the name may have subscripts. */
const ASSIGNMENT_COMMA = /,(?=(?:[^,=[\]]|\[[^\]]*\])*=)/;

const FRACTION = /^([^/]+)\/([^/]+)$/;
const SIGNED_POWER = /^(-?)([^^/]+)\^([^^/]+)$/;
const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const TRAILING_PERCENT = /%\s*$/;

/** Replaces typographic operators, such as a minus sign or a dash pasted from a document, with their ASCII forms. */
function withAsciiOperators(text: string): string {
  return [...plainText(text)].map((character) => TYPESET_OPERATORS.get(character) ?? character).join('');
}

/** Parses a number such as `0.05`, `1e6`, `1_000_000`, `1/12` or `2^20`. */
export function parseNumber(text: string): number {
  const cleaned = withAsciiOperators(text)
    .trim()
    .replace(/(?<=\d)_(?=\d)/g, '');
  const date = findDate(cleaned);
  if (date) throw new InvalidArgumentError(dateMessage(date.text));
  const [, numerator, denominator] = FRACTION.exec(cleaned) ?? [];
  if (denominator) return parseNumber(numerator) / parseNumber(denominator);
  // As in a model, a power binds tighter than a sign, so -2^2 is -4.
  const [, minus, base, exponent] = SIGNED_POWER.exec(cleaned) ?? [];
  if (exponent) return (minus ? -1 : 1) * parseNumber(base) ** parseNumber(exponent);
  if (DECIMAL.test(cleaned)) return Number(cleaned);
  if (/\d,\d/.test(cleaned))
    throw new InvalidArgumentError('Write the number without commas, and use a point for decimals.');
  throw new InvalidArgumentError('It must be a number, such as 0.05, 1e6 or 1/12.');
}

/** Parses a number, or a percentage such as `0.5%`. A percentage stays a string, which is how the library takes it. */
function parseNumberOrPercentage(text: string): number | string {
  if (!TRAILING_PERCENT.test(text)) return parseNumber(text);
  return `${parseNumber(text.replace(TRAILING_PERCENT, ''))}%`;
}

/**
 * Returns a parser for a comma-separated list. When a flag is repeated, Commander passes its earlier value as the
 * second argument, and the new items are appended to it.
 */
export function listParser<T>(parseItem: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, ...text.split(LIST_COMMA).map((item) => parseItem(item.trim()))];
}

/** Splits `name=value`. `example` is shown if the text does not have that form. */
function splitAssignment(text: string, example: string): [name: string, value: string] {
  const equalsAt = text.indexOf('=');
  if (equalsAt < 1) throw new InvalidArgumentError(`Write a name, an equals sign and a value, as in ${example}.`);
  return [text.slice(0, equalsAt).trim(), text.slice(equalsAt + 1)];
}

/** Parses the value of `--set`, such as `sigma=0.3,K=100`, and adds it to the flag's earlier values. */
function parseAssignments(text: string, earlier: Record<string, number> = {}): Record<string, number> {
  const pairs = text.split(ASSIGNMENT_COMMA).map((item) => splitAssignment(item, 'sigma=0.3'));
  return { ...earlier, ...Object.fromEntries(pairs.map(([name, value]) => [name, parseNumber(value)])) };
}

/** Expands `from:to:step` into its values. Both ends are included, even if the step does not divide the range. */
function expandRange(text: string): number[] {
  const [from, to, step, ...excess] = text.split(':').map(parseNumber);
  const stepCount = (to - from) / step;
  // The negated comparison also rejects NaN, which a missing step gives.
  if (excess.length || !(stepCount >= 0 && stepCount < Infinity))
    throw new InvalidArgumentError(
      'Write a range as from:to:step, with a step that leads from the first end to the second.',
    );
  if (stepCount >= MAX_SWEEP_POINTS)
    throw new InvalidArgumentError(`A sweep has at most ${MAX_SWEEP_POINTS} points. Use a larger step.`);
  // Rounding at 12 digits below the step, and to 14 significant digits, turns 0.30000000000000004 back into 0.3.
  // `toFixed` accepts from 0 to 100 decimals.
  const decimals = Math.min(Math.max(12 - Math.floor(Math.log10(Math.abs(step))), 0), 100);
  const removeRoundingNoise = (value: number): number => Number(Number(value.toFixed(decimals)).toPrecision(14));
  // The margin keeps a count such as 3.0000000000000004 from giving the last value twice.
  const length = Math.ceil(stepCount - 1e-9);
  return [...Array.from({ length }, (_, i) => removeRoundingNoise(from + i * step)), to];
}

/** Parses one `--sweep`, such as `K=80:120:5` or `K=80,95`, and adds it to the flag's earlier values. */
export function parseSweepAxis(text: string, earlier: Sweep = {}): Sweep {
  const [name, values] = splitAssignment(text, 'K=80:120:5 or K=80,95');
  if (Object.hasOwn(earlier, name))
    throw new InvalidArgumentError('That parameter is swept twice. Give all its values in one --sweep.');
  return { ...earlier, [name]: values.includes(':') ? expandRange(values) : listParser(parseNumber)(values) };
}

/** Parses one path index, or a range such as `0:9` or `0-9` that includes both ends. */
function parseIndexRange(text: string): Range {
  const ends = withAsciiOperators(text).split(/:|(?<=\d)\s*-/);
  const [first, last = first, ...excess] = ends.map((end) => (end.trim() ? parseNumber(end) : NaN));
  if (excess.length || !Number.isSafeInteger(first) || !Number.isSafeInteger(last) || last < first)
    throw new InvalidArgumentError('Give a whole number, or a range from a lower to a higher whole number, as in 0:9.');
  return { first, count: last - first + 1 };
}

/** Parses the value of `--index`, which is a comma-separated list of path indices and ranges. */
export const parseIndices = listParser(parseIndexRange);

/** The parser for each kind of value that the table of options names in its `reads` field. */
const PARSERS = {
  number: parseNumber,
  share: parseNumberOrPercentage,
  numbers: listParser(parseNumber),
  text: String,
  names: listParser(String),
  assignments: parseAssignments,
};

/** Adds to a command the flag of every option for which `isWanted` is true. */
export function addFlags(command: Command, isWanted: (name: string, option: OptionSpec) => boolean): void {
  for (const [name, option] of optionsWhere(({ flag }) => flag)) {
    if (!isWanted(name, option)) continue;
    // `option.flag` holds the placeholder for the value, such as <N>, if there is one, and then the help text.
    const [, placeholder = '', help] = /^(<.*?>)? ?(.*)$/.exec(option.flag ?? '') ?? [];
    if (option.reads)
      command.option(`${flagOf(name)} ${placeholder}`, help, PARSERS[option.reads] as (text: string) => unknown);
    else command.option(flagOf(name), help);
  }
}

/** The name and the help text of the argument that selects a model. */
export const MODEL_ARGUMENT = [
  '<model>',
  'a model file, the name of a bundled model, or - for standard input',
] as const;
