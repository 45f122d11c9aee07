/** The parameters that a fit may move, and their ranges. */
import type { Instance } from '../../model/definition.js';
import { parameterIndex } from '../../model/instance.js';
import { InputError } from '../../util/errors.js';
import { clamp } from '../../util/numbers.js';
import { sanitiseText, quote } from '../../util/text.js';

/** Names, each perhaps with a range as in `rho=-1:1`; or by name a range, where null leaves an end or both open. */
export type FreeParameters =
  string | readonly string[] | Readonly<Record<string, readonly [low: number | null, high: number | null] | null>>;

export interface FreeParameter {
  readonly name: string;
  readonly start: number;
  readonly low: number;
  readonly high: number;
}

/** Each costs a run for every step of the search. */
const MOST_FREE = 64;

type Entry = readonly [name: string, range?: readonly (number | null)[] | null];

function entryOf(text: unknown): Entry {
  const [name, range, ...extra] = String(text).replace(/[−–]/g, '-').split('=');
  const ends = range?.split(':').map((end) => {
    const [above, below = '1', ...more] = end
      .trim()
      .replace(/\.?inf(inity)?$/i, 'Infinity')
      .split('/');
    return end.trim() ? (more.length || !above ? NaN : Number(above) / Number(below)) : null;
  });
  return [name.trim(), extra.length ? [] : ends];
}

export function readFreeParameters(
  { definition, values }: Instance,
  given: FreeParameters,
  notify: (text: string) => void,
): FreeParameter[] {
  const texts = typeof given === 'string' ? given.split(',') : given;
  const entries: Entry[] = Array.isArray(texts) ? texts.map(entryOf) : Object.entries(texts ?? {});
  if (!entries.length || entries.length > MOST_FREE)
    throw new InputError(`--free must name from 1 to ${MOST_FREE} parameters, as in kappa,theta=0.01:0.2.`);
  const seen = new Set<number>();
  return entries.map(([typed, given]) => {
    const range = given ?? [null, null];
    const isRange = Array.isArray(range) && range.length === 2 && range.every((end) => typeof (end ?? 0) === 'number');
    const [low, high] = isRange ? [range[0] ?? -Infinity, range[1] ?? Infinity] : [];
    if (low === undefined || high === undefined || !(low < high)) {
      throw new InputError(
        `The range of ${quote(typed)} must be low:high with low below high, as in 0.01:0.2, or 0: for one end. Decimals take a point.`,
      );
    }
    const index = parameterIndex(definition, typed);
    const { name } = definition.parameters[index];
    if (seen.has(index)) throw new InputError(`--free names ${quote(name)} twice.`);
    if (definition.sizes.includes(name))
      throw new InputError(`${quote(name)} sizes the system, so it cannot be fitted.`);
    seen.add(index);
    const start = clamp(values[index], low, high);
    if (start !== values[index])
      notify(`${sanitiseText(name)} starts at ${start}, since the model's ${values[index]} is outside its range.`);
    return { name, start, low, high };
  });
}
