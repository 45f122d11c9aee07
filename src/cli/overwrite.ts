/** Keeps --out from destroying what a command reads, or a checkpoint. */
import { closeSync, existsSync, openSync, readFileSync, readSync, statSync } from 'node:fs';
import { tryOrUndefined, wouldReplace } from '../hosts/node/files.js';
import { lockPathOf } from '../hosts/node/checkpoint-lock.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';

/** That of `stored/sealed-json.ts`, which is not loaded at start-up. */
const MOST_CHECKPOINT_BYTES = 500e6;

/** A file of paths may be large, and shows at once that it is not JSON. */
function mayBeObject(file: string): boolean {
  const [handle, start] = [openSync(file, 'r'), Buffer.alloc(256)];
  try {
    readSync(handle, start);
    return /^[\s\xef\xbb\xbf\xfe\xff]*(\{|$)/.test(start.toString('latin1').replaceAll('\0', ''));
  } finally {
    closeSync(handle);
  }
}

/** By its content, in any of the encodings and layouts in which it would resume. */
function isCheckpoint(file: string): boolean {
  const stats = statSync(file, { throwIfNoEntry: false });
  // One that cannot be read cannot be resumed either.
  if (!stats?.isFile() || stats.size > MOST_CHECKPOINT_BYTES) return false;
  const bytes = tryOrUndefined(() => (mayBeObject(file) ? readFileSync(file) : undefined));
  return /"kind"\s*:\s*"checkpoint"\s*[,}]/.test(bytes?.toString('latin1').replaceAll('\0', '') ?? '');
}

/** Each file that a command needs, with what to call it. */
export type ProtectedFiles = readonly (readonly [file: string | undefined, what: string])[];

export function assertSafeToOverwrite(out: string, inputs: ProtectedFiles): void {
  const [, input] = inputs.find(([file]) => file && wouldReplace(out, file)) ?? [];
  const inUse = (): boolean => isCheckpoint(out) || tryOrUndefined(() => existsSync(lockPathOf(out))) === true;
  const what = input ?? (inUse() && 'a checkpoint');
  if (what) throw new InputError(`--out ${sanitiseText(out)} is ${what}, which would be lost. Choose another file.`);
}
