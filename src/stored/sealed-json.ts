/**
 * The parts that all stored files share. Shards, checkpoints and the ledgers of queued runs are "sealed" JSON: an
 * object with a format number and a SHA-256 checksum of its content. Reading one verifies both, and then checks the
 * content against a zod schema.
 *
 * Most error messages in this folder are clauses such as "it is damaged". The caller completes them with
 * `withErrorPrefix`, as in "Cannot merge a.json: it is damaged."
 */
import { z } from 'zod';
import { decodeText } from '../model/read/decode.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';

/** The version of the file formats. A file with a higher number comes from a later release, and is refused. */
export const FORMAT = 1;
/** The size limit for a shard or a checkpoint. A JavaScript string cannot be much longer. */
export const MAX_SEALED_BYTES = 500e6;
/** The limit on the nesting of stored JSON, which keeps a damaged file from overflowing the stack. */
const MAX_NESTING = 16;
const MAX_TEXT_LENGTH = 10_000;
/** A message about a schema violation quotes keys from the file, so it is truncated to this length. */
const MAX_MESSAGE_LENGTH = 300;

/** Accepts an integer that is 0 or more. */
export const wholeNumberSchema = z.int().min(0);
/** Accepts a finite number above 0. */
export const positiveSchema = z.number().positive();
/** Accepts any floating-point number. JSON cannot represent the infinities and NaN, so those are stored as strings. */
export const realSchema = z.union([z.number(), z.enum(['Infinity', '-Infinity', 'NaN']).transform(Number)]);
/** Accepts text that may be printed later, and removes its control characters other than line breaks. */
export const textSchema = z
  .string()
  .max(MAX_TEXT_LENGTH)
  .transform((text) => text.split('\n').map(sanitiseText).join('\n'));

/** Returns a deep copy that JSON can represent. Non-finite numbers become the strings that `realSchema` reads back. */
export function toJsonValue<T>(value: T): T {
  return JSON.parse(
    JSON.stringify(value, (_, item: unknown) =>
      typeof item === 'number' && !Number.isFinite(item) ? String(item) : item,
    ),
  );
}

/** Returns JSON with sorted keys and no spaces. A checksum of it stays valid if another tool reformats the file. */
export function canonicalJson(value: unknown, depth = 0): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  if (depth > MAX_NESTING) throw new InputError(`it is nested more than ${MAX_NESTING} levels deep`);
  if (Array.isArray(value) && value.every((item) => typeof item === 'number')) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => canonicalJson(item, depth + 1)).join()}]`;
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return canonicalObject(entries.map(([key, item]) => [key, canonicalJson(item, depth + 1)]));
}

/** Returns the canonical JSON of an object, from the canonical JSON of each of its fields. */
export function canonicalObject(fields: Iterable<readonly [key: string, json: string]>): string {
  const sorted = [...fields].sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${sorted.map(([key, json]) => `${JSON.stringify(key)}:${json}`).join()}}`;
}

async function hashText(text: string): Promise<string> {
  if (!globalThis.crypto?.subtle)
    throw new InputError("Shards need the browser's cryptography functions. Serve the page from https or localhost.");
  const hash = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(text));
  return Array.from(new Uint8Array(hash), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

/** Returns the SHA-256 hash of a value's canonical JSON, in hexadecimal. */
export const digest = async (value: unknown): Promise<string> => hashText(canonicalJson(value));

const checksumOf = (content: object): Promise<string> => digest({ ...content, checksum: undefined });

/** Returns a copy of `content` with a `checksum` field that covers all its other fields. */
export async function seal<T extends object>(content: T): Promise<T & { checksum: string }> {
  return { ...content, checksum: await checksumOf(content) };
}

/** Does the same as `seal` for an object that is given as canonical JSON, and has at least one field. */
export async function sealText(json: string): Promise<string> {
  return `{"checksum":"${await hashText(json)}",${json.slice(1)}`;
}

/** Turns an `InputError` into one whose message is "prefix: message", with a full stop. Returns others unchanged. */
export function prefixedError(prefix: string, error: unknown): unknown {
  if (!(error instanceof InputError)) return error;
  const sentence = error.message.replace(/(?<=[\w")])$/, '.');
  return new InputError(`${sanitiseText(prefix)}: ${sentence}`, { cause: error });
}

/** Calls `read`, and adds `prefix` to the message of any `InputError` that it throws. */
export async function withErrorPrefix<T>(prefix: string, read: () => T | Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    throw prefixedError(prefix, error);
  }
}

/** Returns true for an object that is neither null nor an array. */
export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/**
 * Parses JSON that is given as text or as the bytes of a file. Any other input is taken to be parsed already, and is
 * returned unchanged. If parsing fails, throws an `InputError` with the message that `describeError` returns.
 */
export function parseJson(input: unknown, describeError: (error: unknown) => string): unknown {
  if (typeof input !== 'string' && !(input instanceof Uint8Array)) return input;
  try {
    return JSON.parse(typeof input === 'string' ? input.replace(/^\ufeff/, '') : decodeText(input));
  } catch (error) {
    throw new InputError(describeError(error));
  }
}

/** Parses `input` as `parseJson` does, and throws unless the result is an object. */
export function parseStoredObject(input: unknown): Record<string, unknown> {
  const value = parseJson(input, () => 'it is not JSON, or it is damaged or cut short');
  if (!isRecord(value)) throw new InputError('it was not written by sdegpu');
  return value;
}

/** Returns `value` as parsed by `schema`. Throws an `InputError` that names the first field that does not conform. */
export function parseWithSchema<T>(schema: z.ZodType<T>, value: unknown): T {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const [{ path, message }] = error.issues;
  const problem = `it is damaged at ${path.join('.') || 'the top level'} (${message})`;
  throw new InputError(sanitiseText(problem).slice(0, MAX_MESSAGE_LENGTH));
}

/**
 * Parses sealed JSON, and checks its format number, its kind, its checksum and its schema, in that order. If
 * `isExpectedKind` rejects the content, the error has the message `wrongKindMessage`.
 */
export async function unseal<T>(
  input: unknown,
  schema: z.ZodType<T>,
  isExpectedKind: (content: Record<string, unknown>) => boolean,
  wrongKindMessage: string,
): Promise<T> {
  const content = parseStoredObject(input);
  if (typeof content.format === 'number' && content.format > FORMAT)
    throw new InputError(`it has format ${content.format}, from a later release. Update sdegpu`);
  if (!isExpectedKind(content)) throw new InputError(wrongKindMessage);
  if (content.checksum !== (await checksumOf(content)))
    throw new InputError('its checksum does not match, so it is damaged or was edited');
  return parseWithSchema(schema, content);
}

/** Throws an `InputError` that calls the stored data damaged, and gives `problem` as the reason, unless `isIntact`. */
export function assertIntact(isIntact: boolean, problem: string): void {
  if (!isIntact) throw new InputError(`it is damaged: ${problem}`);
}
