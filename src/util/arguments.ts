/**
 * Checks the arguments of the library's public functions at run time, since JavaScript callers have no type checker.
 */
import { InputError } from './errors.js';
import { quote } from './text.js';

/** Describes a value for an error message. */
function describeValue(value: unknown): string {
  if (typeof value === 'string') return `the text ${quote(value)}`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  const className = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (className === 'Promise') return 'a promise; an "await" is missing';
  return Array.isArray(value) ? 'a list' : `a ${className}`;
}

/**
 * Throws an `InputError` unless `value` is an object with fields. Lists, maps and promises are rejected too, because
 * their contents would be silently ignored. `expectation` begins the message, as in "The options must be an object".
 */
export function assertObject(value: unknown, expectation: string): void {
  const isObject =
    typeof value === 'object' && value !== null && !(Symbol.iterator in value) && !(value instanceof Promise);
  if (!isObject) throw new InputError(`${expectation}, not ${describeValue(value)}.`);
}
