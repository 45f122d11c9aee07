/** Checks of what the library is called with, where no type checker has looked. */
import { InputError } from './errors.js';
import { quote } from './text.js';

function kindOf(value: unknown): string {
  if (typeof value === 'string') return `the text ${quote(value)}`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  return kind === 'Promise' ? 'a promise; an "await" is missing' : Array.isArray(value) ? 'a list' : `a ${kind}`;
}

/** `wanted` is a sentence without its end. A list or a Map has no fields, and so would be ignored. */
export function assertObject(value: unknown, wanted: string): void {
  const isObject =
    typeof value === 'object' && value !== null && !(Symbol.iterator in value) && !(value instanceof Promise);
  if (!isObject) throw new InputError(`${wanted}, not ${kindOf(value)}.`);
}
