/**
 * The kinds of value that an option can take, such as "a number above 0" or "at most 8 names". Each kind combines a
 * TypeScript type, a run-time test and a description for error messages. The table in options.ts is built from them,
 * and imports this file as `is`, so that an entry reads `is.wholeNumber(0, 100)`.
 */

/** A kind of value whose TypeScript type is `T`. */
export interface ValueKind<T> {
  /** Tests whether a value is of this kind. */
  readonly accepts: (value: unknown) => value is T;
  /** Describes the valid values. It completes the sentence "The option must be ...". */
  readonly expected: string;
  /**
   * Selects the parser that the command line applies to the flag's argument. `share` parses a number or a percentage,
   * `numbers` and `names` parse comma-separated lists, and `assignments` parses `name=value` pairs. It is absent for a
   * flag that takes no argument.
   */
  readonly reads?: 'number' | 'share' | 'numbers' | 'text' | 'names' | 'assignments';
}

/** The TypeScript type of the values that a kind accepts. */
export type ValueOf<Kind> = Kind extends ValueKind<infer T> ? T : never;

/** Defines a kind from its description, its test and its command-line parser. */
export function value<T>(
  expected: string,
  accepts: (value: never) => boolean,
  reads?: ValueKind<T>['reads'],
): ValueKind<T> {
  return { expected, reads, accepts: accepts as ValueKind<T>['accepts'] };
}

/** Accepts a finite number that satisfies `isValid`. */
export function number(expected: string, isValid: (x: number) => boolean = () => true): ValueKind<number> {
  return value(expected, (x: number) => Number.isFinite(x) && isValid(x), 'number');
}

/** Accepts an integer from `min` to `max` inclusive. Messages show the upper limit as `maxText`. */
export function wholeNumber(min: number, max: number, maxText = String(max)): ValueKind<number> {
  return number(`a whole number from ${min} to ${maxText}`, (x) => Number.isInteger(x) && x >= min && x <= max);
}

/** Accepts a string that satisfies `isValid`. By default, that is any string but the empty one. */
export function text<T extends string = string>(
  expected: string,
  isValid = (x: string): boolean => x !== '',
): ValueKind<T> {
  return value(expected, (x: T) => typeof x === 'string' && isValid(x), 'text');
}

/** Accepts one of the given strings. */
export function oneOf<const T extends string>(...choices: readonly T[]): ValueKind<T> {
  return text<T>(`${choices.slice(0, -1).join(', ')} or ${choices.at(-1)}`, (x) => choices.includes(x as T));
}

/** Accepts an array of at most `maxLength` items of one kind. The description of `item` must be in the plural. */
export function listOf<T>(maxLength: number, item: ValueKind<T>): ValueKind<readonly T[]> {
  const isValid = (list: unknown): boolean =>
    Array.isArray(list) && list.length <= maxLength && list.every(item.accepts);
  return value(`at most ${maxLength} ${item.expected}`, isValid, item.reads === 'number' ? 'numbers' : 'names');
}

/** Accepts any object that has the given method. Unlike `instanceof`, this works where the class is not a global. */
export function objectWithMethod<T>(expected: string, method: keyof T): ValueKind<T> {
  return value(expected, (x: T) => typeof x[method] === 'function');
}

/** Accepts a function, which will be called with one argument of type `T`. */
export function callback<T>(): ValueKind<(value: T) => void> {
  return value('a function', (x) => typeof x === 'function');
}

/**
 * Converts a percentage such as '0.5%' to a fraction such as 0.005, and returns NaN for any other text. Rounding to
 * 15 digits removes the rounding error of the division.
 */
export function parsePercentage(percentage: string): number {
  const percent = Number(/^(.+)%\s*$/.exec(percentage)?.[1]);
  return Number((percent / 100).toPrecision(15));
}

/** Accepts a finite number above 0. */
export const POSITIVE = number('a number above 0', (x) => x > 0);

/** Accepts a positive number, or a positive percentage as text. */
export const POSITIVE_OR_PERCENTAGE = value<number | `${number}%`>(
  'a number above 0, or a percentage such as 0.5%',
  (x: unknown) => POSITIVE.accepts(typeof x === 'string' ? parsePercentage(x) : x),
  'share',
);

/** Accepts a boolean. On the command line, this is a flag without an argument. */
export const SWITCH = value<boolean>('true or false', (x) => typeof x === 'boolean');

/** Accepts an object whose values are all finite numbers. Iterables, such as an array or a Map, are rejected. */
export const NUMBERS_BY_NAME = value<Readonly<Record<string, number>>>(
  'numbers by name',
  (x: object) => typeof x === 'object' && !(Symbol.iterator in x) && Object.values(x).every(Number.isFinite),
  'assignments',
);
