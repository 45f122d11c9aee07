/** Reads the `--free` option of a fit, which names the parameters to fit and may limit each to a range. */
import type { Instance } from '../../model/definition.js';
import { parameterIndex } from '../../model/instance.js';
import { InputError } from '../../util/errors.js';
import { clamp } from '../../util/numbers.js';
import { quote, sanitiseText } from '../../util/text.js';

/**
 * The parameters that a fit may change, each with an optional range. The model's values are the starting point. There
 * are three equivalent forms:
 *
 * - A comma-separated string, such as `'kappa,rho=-1:1,sigma=0:'`. A range is `low:high`, and either end may be omitted.
 * - An array of such entries, such as `['kappa', 'rho=-1:1', 'sigma=0:']`.
 * - An object of ranges, such as `{ kappa: null, rho: [-1, 1], sigma: [0, null] }`, where `null` means no limit.
 */
export type FreeParameters =
  string | readonly string[] | Readonly<Record<string, readonly [low: number | null, high: number | null] | null>>;

/** A parameter that the fit may change. */
export interface FreeParameter {
  /** The name as the model spells it. */
  readonly name: string;
  /** The value at which the search starts. It is the model's value, moved into the range if necessary. */
  readonly start: number;
  /** The ends of the range. An end without a limit is infinite. */
  readonly low: number;
  readonly high: number;
}

/** The number is limited because each free parameter needs its own runs whenever the search computes derivatives. */
const MAX_FREE_PARAMETERS = 64;

/** A name and a range as the user gave them. The range has not been checked. */
type Entry = readonly [name: string, range?: readonly (number | null)[] | null];

/**
 * Parses one end of a range: a number, a fraction such as 1/3, or infinity. Gives null if empty, and NaN if invalid.
 */
function parseRangeEnd(text: string): number | null {
  const trimmed = text.trim();
  if (!trimmed) return null;
  const [numerator, denominator = '1', ...excess] = trimmed.replace(/\.?inf(inity)?$/i, 'Infinity').split('/');
  return excess.length || !numerator ? NaN : Number(numerator) / Number(denominator);
}

/** Parses `name` or `name=low:high`. A dash pasted from a document counts as a minus sign. */
function parseEntry(text: unknown): Entry {
  const [name, range, ...excess] = String(text).replace(/[−–]/g, '-').split('=');
  // With a second "=", the range is left empty, which `checkRange` rejects.
  return [name.trim(), excess.length ? [] : range?.split(':').map(parseRangeEnd)];
}

function entriesOf(option: FreeParameters): Entry[] {
  const listOrRanges = typeof option === 'string' ? option.split(',') : option;
  return Array.isArray(listOrRanges) ? listOrRanges.map(parseEntry) : Object.entries(listOrRanges ?? {});
}

/** Returns the ends of an entry's range, which are infinite where it has no limit. Throws if the range is invalid. */
function checkRange([name, givenRange]: Entry): [low: number, high: number] {
  const range = givenRange ?? [null, null];
  if (Array.isArray(range) && range.length === 2) {
    const low = range[0] ?? -Infinity;
    const high = range[1] ?? Infinity;
    if (typeof low === 'number' && typeof high === 'number' && low < high) return [low, high];
  }
  throw new InputError(
    `The range of ${quote(name)} must be low:high with low below high, as in 0.01:0.2. ` +
      'Either end may be left out, as in "0:". Write decimals with a point, not a comma.',
  );
}

/**
 * Checks the `free` option against the model, and returns the parameters with their ranges and starting values. It
 * calls `notify` with a message for each starting value that it has to move into its range.
 */
export function readFreeParameters(
  { definition, values }: Instance,
  option: FreeParameters,
  notify: (text: string) => void,
): FreeParameter[] {
  const entries = entriesOf(option);
  if (!entries.length || entries.length > MAX_FREE_PARAMETERS)
    throw new InputError(`--free must name from 1 to ${MAX_FREE_PARAMETERS} parameters, as in kappa,theta=0.01:0.2.`);
  const usedIndices = new Set<number>();
  return entries.map((entry) => {
    const [low, high] = checkRange(entry);
    const index = parameterIndex(definition, entry[0]);
    const { name } = definition.parameters[index];
    if (usedIndices.has(index)) throw new InputError(`--free names ${quote(name)} twice. Name it only once.`);
    usedIndices.add(index);
    if (definition.sizes.includes(name))
      throw new InputError(
        `${quote(name)} sets the size of the system, so it cannot be fitted. Remove it from --free.`,
      );
    const start = clamp(values[index], low, high);
    if (start !== values[index])
      notify(
        `${sanitiseText(name)} starts at ${start}, because the model's value, ${values[index]}, is outside its range.`,
      );
    return { name, start, low, high };
  });
}
