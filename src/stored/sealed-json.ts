/** What every stored file shares: JSON with a format number and a checksum, read through a schema. */
import { z } from 'zod';
import { decodeText } from '../model/read/decode.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';

export const FORMAT = 1;
/** Of a shard or a checkpoint. A JavaScript string holds little more. */
export const MAX_SEALED_BYTES = 500e6;
const DEEPEST = 16;

export const wholeNumberSchema = z.int().min(0);
export const positiveSchema = z.number().positive();
/** JSON has no word for these three, so they are stored as text. */
export const realSchema = z.union([z.number(), z.enum(['Infinity', '-Infinity', 'NaN']).transform(Number)]);
/** Stored text may be printed, so it loses its control characters. */
export const textSchema = z
  .string()
  .max(10_000)
  .transform((text) => text.split('\n').map(sanitiseText).join('\n'));

/** A copy that JSON can hold, and that `real` reads back. */
export function toJsonValue<T>(value: T): T {
  return JSON.parse(
    JSON.stringify(value, (_, item: unknown) =>
      typeof item === 'number' && !Number.isFinite(item) ? String(item) : item,
    ),
  );
}

/** JSON with sorted keys and no spaces, so that a tool may lay a file out anew. */
export function canonicalJson(value: unknown, depth = 0): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  if (depth > DEEPEST) throw new InputError(`it is nested more than ${DEEPEST} deep`);
  if (Array.isArray(value) && value.every((item) => typeof item === 'number')) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => canonicalJson(item, depth + 1)).join()}]`;
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  entries.sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${entries.map(([key, item]) => `${JSON.stringify(key)}:${canonicalJson(item, depth + 1)}`).join()}}`;
}

export async function digest(value: unknown): Promise<string> {
  if (!globalThis.crypto?.subtle) throw new InputError('Shards need a page from https or localhost.');
  const hash = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(canonicalJson(value)));
  return Array.from(new Uint8Array(hash), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

export async function seal<T extends object>(content: T): Promise<T & { checksum: string }> {
  return { ...content, checksum: await digest({ ...content, checksum: undefined }) };
}

/** Puts `subject` before the reason for which `read` refuses it. */
export async function withErrorPrefix<T>(subject: string, read: () => T | Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${sanitiseText(subject)}: ${error.message.replace(/(?<=[\w")])$/, '.')}`, { cause: error });
  }
}

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Takes JSON as text, as a file's bytes or already parsed. `complaint` words the reason for which it is none. */
export function parseJson(input: unknown, complaint: (error: unknown) => string): unknown {
  if (typeof input !== 'string' && !(input instanceof Uint8Array)) return input;
  try {
    return JSON.parse(typeof input === 'string' ? input.replace(/^\ufeff/, '') : decodeText(input));
  } catch (error) {
    throw new InputError(complaint(error));
  }
}

export function parseStoredObject(input: unknown): Record<string, unknown> {
  const value = parseJson(input, () => 'it is not JSON, or it is damaged or cut short');
  if (!isRecord(value)) throw new InputError('sdegpu did not write it');
  return value;
}

export function parseWithSchema<T>(schema: z.ZodType<T>, value: unknown): T {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const [{ path, message }] = error.issues;
  throw new InputError(sanitiseText(`it is damaged at ${path.join('.') || 'the top'} (${message})`).slice(0, 300));
}

/** `isOfKind` tells the kind of file that is wanted from others, and `otherwise` is what to say of those. */
export async function unseal<T>(
  input: unknown,
  schema: z.ZodType<T>,
  isOfKind: (content: Record<string, unknown>) => boolean,
  otherwise: string,
): Promise<T> {
  const content = parseStoredObject(input);
  if (typeof content.format === 'number' && content.format > FORMAT)
    throw new InputError(`it has format ${content.format}, from a later release. Update sdegpu`);
  if (!isOfKind(content)) throw new InputError(otherwise);
  if (content.checksum !== (await digest({ ...content, checksum: undefined })))
    throw new InputError('it is damaged or was edited, for its checksum does not match');
  return parseWithSchema(schema, content);
}

export function assertIntact(holds: boolean, what: string): void {
  if (!holds) throw new InputError(`it is damaged: ${what}`);
}
