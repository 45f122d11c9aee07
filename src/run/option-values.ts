/** The kinds of value that options have. */

export interface ValueKind<T> {
  readonly accepts: (value: unknown) => value is T;
  /** Completes "it must be". */
  readonly expected: string;
  /** How a flag's text is read. A switch has none. */
  readonly reads?: 'number' | 'share' | 'numbers' | 'text' | 'names' | 'assignments';
}

export type ValueOf<Entry> = Entry extends ValueKind<infer T> ? T : never;

export function value<T>(
  expected: string,
  accepts: (value: never) => boolean,
  reads?: ValueKind<T>['reads'],
): ValueKind<T> {
  return { expected, reads, accepts: accepts as ValueKind<T>['accepts'] };
}

export const number = (expected: string, holds: (x: number) => boolean = () => true): ValueKind<number> =>
  value(expected, (x: number) => Number.isFinite(x) && holds(x), 'number');

export const wholeNumber = (least: number, most: number, shown = String(most)): ValueKind<number> =>
  number(`a whole number from ${least} to ${shown}`, (x) => Number.isInteger(x) && x >= least && x <= most);

export const text = <T extends string = string>(
  expected: string,
  holds = (x: string): boolean => x !== '',
): ValueKind<T> => value(expected, (x: T) => typeof x === 'string' && holds(x), 'text');

export const oneOf = <const T extends string>(...names: readonly T[]): ValueKind<T> =>
  text<T>(`${names.slice(0, -1).join(', ')} or ${names.at(-1)}`, (name) => names.includes(name as T));

export function listOf<T>(most: number, { expected, accepts, reads }: ValueKind<T>): ValueKind<readonly T[]> {
  const holds = (list: unknown): boolean => Array.isArray(list) && list.length <= most && list.every(accepts);
  return value(`at most ${most} ${expected}`, holds, reads === 'number' ? 'numbers' : 'names');
}

export const objectWithMethod = <T>(expected: string, method: keyof T): ValueKind<T> =>
  value(expected, (x: T) => typeof x[method] === 'function');

export const POSITIVE = number('a number above 0', (x) => x > 0);
/** The share that '0.5%' stands for; NaN for any other text. */
export const parsePercentage = (text: string): number =>
  Number((Number(/^(.+)%\s*$/.exec(text)?.[1]) / 100).toPrecision(15));
export const POSITIVE_OR_PERCENTAGE = value<number | `${number}%`>(
  'a number above 0, or a share such as 0.5%',
  (x: unknown) => POSITIVE.accepts(typeof x === 'string' ? parsePercentage(x) : x),
  'share',
);
export const SWITCH = value<boolean>('true or false', (x) => typeof x === 'boolean');
export const callback = <T>(): ValueKind<(given: T) => void> => value('a function', (x) => typeof x === 'function');
export const NUMBERS_BY_NAME = value<Readonly<Record<string, number>>>(
  'numbers by name',
  (x: object) => typeof x === 'object' && !(Symbol.iterator in x) && Object.values(x).every(Number.isFinite),
  'assignments',
);
