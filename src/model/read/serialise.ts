/**
 * Converts a model that was given as a JavaScript object to YAML, so that it has a source text like any other model.
 */
import { stringify } from 'yaml';
import { InputError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { LIMITS } from '../limits.js';

const PRIMITIVE_TYPES = ['string', 'number', 'bigint', 'boolean'];

/** Throws an error about the value at `path`, such as `.observe.call`. The `problem` completes "The model …". */
function failAtPath(path: string, problem: string): never {
  const location = path && `at ${quote(path.slice(1))} `;
  throw new InputError(`The model ${location}${problem}.`);
}

/**
 * Returns the YAML for an object. Throws an `InputError` if it has a cycle, is too large, or holds anything but data.
 */
export function serialise(model: unknown): string {
  const ancestors: unknown[] = [];
  // A running estimate of the text's length. It stops an object with many shared parts before it expands to a huge
  // text.
  let size = 0;

  function addSize(characters: number, path: string): void {
    size += characters;
    if (size > LIMITS.size) failAtPath(path, 'is larger than the limit of 1 MB. Move large tables to CSV files');
  }

  /** Returns a copy that has only primitives, arrays and maps, and no shared parts. */
  function copyValue(value: unknown, path: string): unknown {
    addSize(typeof value === 'string' ? value.length + 2 : 2, path);
    if (value === null || PRIMITIVE_TYPES.includes(typeof value)) return value;
    if (typeof value !== 'object') {
      const description = value === undefined ? 'undefined' : `a ${typeof value}`;
      failAtPath(path, `is ${description}. Give a number, or an expression as a string`);
    }
    if (ancestors.includes(value)) failAtPath(path, 'contains itself. Remove the cycle');
    ancestors.push(value);
    if (ancestors.length > LIMITS.yamlDepth)
      failAtPath(path, `is nested more than ${LIMITS.yamlDepth} deep. Remove the extra levels`);
    const copy = copyContainer(value, path);
    ancestors.pop();
    return copy;
  }

  function copyContainer(container: object, path: string): unknown {
    // Unlike `instanceof`, the tag also identifies typed arrays and objects from another realm.
    const tag = Object.prototype.toString.call(container).slice('[object '.length, -1);
    if (tag.endsWith('Array')) {
      const items = container as unknown[];
      addSize(items.length, path);
      return Array.from(items, (item, i) => copyValue(item, `${path}.${i}`));
    }
    if (tag === 'Date') failAtPath(path, 'is a calendar date. Give the time since the start as a number');
    if (tag !== 'Object' && tag !== 'Map' && tag !== 'Module')
      failAtPath(path, `is a ${tag}. Use text, bytes, or plain objects and arrays`);
    const entries = tag === 'Map' ? [...(container as Map<unknown, unknown>)] : Object.entries(container);
    const defined = entries.filter(([, item]) => item !== undefined);
    return new Map(defined.map(([key, item]) => [copyValue(key, path), copyValue(item, `${path}.${String(key)}`)]));
  }

  return stringify(copyValue(model, ''), { lineWidth: 0 });
}
