/** The flags that several commands share, and how their text is read. The library checks the values. */
import { InvalidArgumentError, type Command } from 'commander';
import { plainText, TYPESET_OPERATORS } from '../model/syntax/typography.js';
import { flagOf, optionsWhere, type OptionSpec } from '../run/options.js';
import { MAX_SWEEP_POINTS, type Sweep } from '../tasks/sweep.js';
import type { Range } from '../util/path-ranges.js';

/** Not one within an element's name, such as A[1,2]. */
const COMMA = /,(?![-\d, ]*\])/;

/** A minus or a dash that was pasted from a document counts as the typed one. */
const asTyped = (text: string): string =>
  [...plainText(text)].map((character) => TYPESET_OPERATORS.get(character) ?? character).join('');

export function parseNumber(text: string): number {
  const clean = asTyped(text)
    .trim()
    .replace(/(?<=\d)_(?=\d)/g, '');
  const [, above, below] = /^([^/]+)\/([^/]+)$/.exec(clean) ?? [];
  if (below) return parseNumber(above) / parseNumber(below);
  // As in a model, a power binds tighter than a sign.
  const [, sign, base, exponent] = /^(-?)([^^/]+)\^([^^/]+)$/.exec(clean) ?? [];
  if (exponent) return (sign ? -1 : 1) * parseNumber(base) ** parseNumber(exponent);
  if (/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(clean)) return Number(clean);
  throw new InvalidArgumentError(
    /\d,\d/.test(clean)
      ? 'Write a number without commas, with a point for decimals.'
      : 'It must be a number, such as 0.05, 1e6 or 1/12.',
  );
}

export const listParser =
  <T>(read: (text: string) => T) =>
  (text: string, earlier: T[] = []): T[] => [...earlier, ...text.split(COMMA).map((item) => read(item.trim()))];

function assignment(text: string, example: string): [name: string, value: string] {
  const at = text.indexOf('=');
  if (at < 1) throw new InvalidArgumentError(`Write it as in ${example}.`);
  return [text.slice(0, at).trim(), text.slice(at + 1)];
}

function assignments(text: string, earlier: Record<string, number> = {}): Record<string, number> {
  const pairs = text.split(/,(?=(?:[^,=[\]]|\[[^\]]*\])*=)/).map((item) => assignment(item, 'sigma=0.3'));
  return { ...earlier, ...Object.fromEntries(pairs.map(([name, value]) => [name, parseNumber(value)])) };
}

export function parseSweepAxis(text: string, earlier: Sweep = {}): Sweep {
  const [name, values] = assignment(text, 'K=80:120:5 or K=80,95');
  if (Object.hasOwn(earlier, name)) throw new InvalidArgumentError('That parameter is swept twice.');
  if (!values.includes(':')) return { ...earlier, [name]: listParser(parseNumber)(values) };
  const [from, to, step, ...extra] = values.split(':').map(parseNumber);
  const steps = (to - from) / step;
  if (extra.length || !(steps >= 0 && steps < Infinity))
    throw new InvalidArgumentError('A range is from:to:step, with a step that leads from one end to the other.');
  if (steps >= MAX_SWEEP_POINTS) throw new InvalidArgumentError(`A sweep has at most ${MAX_SWEEP_POINTS} points.`);
  const decimals = Math.min(Math.max(12 - Math.floor(Math.log10(Math.abs(step))), 0), 100);
  const inner = Array.from({ length: Math.ceil(steps - 1e-9) }, (_, i) =>
    Number(Number((from + i * step).toFixed(decimals)).toPrecision(14)),
  );
  return { ...earlier, [name]: [...inner, to] };
}

/** Numbers, and ranges such as 0:9 or 0-9, with both ends. */
export const parseIndices = listParser((text): Range => {
  const ends = asTyped(text).split(/:|(?<=\d)\s*-/);
  const [first, last = first, ...extra] = ends.map((end) => (end.trim() ? parseNumber(end) : NaN));
  if (extra.length || !Number.isSafeInteger(first) || !Number.isSafeInteger(last) || last < first)
    throw new InvalidArgumentError('An index is a whole number, and a range runs upwards with both ends, as in 0:9.');
  return { first, count: last - first + 1 };
});

const share = (text: string): number | string =>
  /%\s*$/.test(text) ? `${parseNumber(text.replace(/%\s*$/, ''))}%` : parseNumber(text);

const READERS = {
  number: parseNumber,
  share,
  numbers: listParser(parseNumber),
  text: String,
  names: listParser(String),
  assignments,
};

/** The flags of the options for which `isWanted` holds. */
export function addFlags(command: Command, isWanted: (name: string, option: OptionSpec) => boolean): Command {
  for (const [name, option] of optionsWhere(({ flag }) => flag).filter((entry) => isWanted(...entry))) {
    const [, argument = '', help] = /^(<.*?>)? ?(.*)$/.exec(option.flag ?? '') ?? [];
    const read = option.reads && (READERS[option.reads] as (text: string) => unknown);
    if (read) command.option(`${flagOf(name)} ${argument}`, help, read);
    else command.option(flagOf(name), help);
  }
  return command;
}

export const MODEL_ARGUMENT = [
  '<model>',
  'a model file, the name of a bundled model, or - for standard input',
] as const;
