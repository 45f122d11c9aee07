/** Prevents `--out` from overwriting a file that the command reads, such as its model, or the checkpoint of any run. */
import { closeSync, existsSync, openSync, readFileSync, readSync, statSync } from 'node:fs';
import { lockPathOf } from '../hosts/node/checkpoint-lock.js';
import { wouldReplace } from '../hosts/node/files.js';
import { tryOrUndefined } from '../hosts/node/try-or-undefined.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';

/** This repeats `MAX_SEALED_BYTES` from `stored/sealed-json.ts`, so that the module need not be loaded at start-up. */
const MAX_CHECKPOINT_BYTES = 500e6;
/** The number of bytes that are read to see whether a file starts like JSON. */
const PEEK_BYTES = 256;

/** Matches an opening brace, or the end of the text, after any white space and the bytes of a byte-order mark. */
const START_OF_JSON_OBJECT = /^[\s\xef\xbb\xbf\xfe\xff]*(\{|$)/;
const CHECKPOINT_MARKER = /"kind"\s*:\s*"(sweep-)?checkpoint"\s*[,}]/;

/** The files that a command needs. Each has a description for the error message, such as "the model". */
export type ProtectedFiles = readonly (readonly [file: string | undefined, description: string])[];

/** Decodes just well enough to find ASCII text in both UTF-8 and UTF-16, by dropping the zero bytes. */
const decodeAscii = (bytes: Buffer): string => bytes.toString('latin1').replaceAll('\0', '');

/** Looks only at the start of a file, so that a large file of paths is ruled out without being read. */
function mayBeJsonObject(file: string): boolean {
  const descriptor = openSync(file, 'r');
  try {
    const start = Buffer.alloc(PEEK_BYTES);
    readSync(descriptor, start);
    return START_OF_JSON_OBJECT.test(decodeAscii(start));
  } finally {
    closeSync(descriptor);
  }
}

/**
 * Recognises a checkpoint by its content, in every encoding and layout from which a run could resume. A file that is
 * too large or unreadable cannot be resumed, so it does not count.
 */
function isCheckpoint(file: string): boolean {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile() || stats.size > MAX_CHECKPOINT_BYTES) return false;
  const bytes = tryOrUndefined(() => (mayBeJsonObject(file) ? readFileSync(file) : undefined));
  return bytes !== undefined && CHECKPOINT_MARKER.test(decodeAscii(bytes));
}

/** Returns whether a run has locked this path for its checkpoint, which it may not have written yet. */
function isLocked(file: string): boolean {
  return tryOrUndefined(() => existsSync(lockPathOf(file))) === true;
}

/** Throws an `InputError` if writing to `out` would replace one of `protectedFiles` or a checkpoint. */
export function assertSafeToOverwrite(out: string, protectedFiles: ProtectedFiles): void {
  const overwriteError = (description: string): InputError =>
    new InputError(`--out ${sanitiseText(out)} is ${description}, which would be lost. Choose another file.`);
  for (const [file, description] of protectedFiles) {
    if (file && wouldReplace(out, file)) throw overwriteError(description);
  }
  if (isCheckpoint(out) || isLocked(out)) throw overwriteError('a checkpoint');
}
