/**
 * Writes a file that is too large to hold in memory, such as the output of `sdegpu paths`. Like `writeAtomically` in
 * files.ts, it writes to a temporary draft file and renames that at the end, so the target is never half-written.
 */
import { existsSync, rmSync, statfsSync, statSync } from 'node:fs';
import { open, rename, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { InputError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import { fileError, writeDestination } from './files.js';
import { tryOrUndefined } from './try-or-undefined.js';

/** The contents of a file as a sequence of pieces, which are produced on demand. */
export type FileContents = AsyncIterable<Uint8Array | string>;

const SIZE_UNITS = ['bytes', 'kB', 'MB', 'GB', 'TB'];

/** Formats a size with three significant digits, such as "1.25 GB". */
function formatSize(bytes: number): string {
  const power = Math.min(Math.max(Math.floor(Math.log10(bytes) / 3), 0), SIZE_UNITS.length - 1);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${SIZE_UNITS[power]}`;
}

/** Returns the permissions of a file, or undefined if it does not exist. */
function modeOf(path: string): number | undefined {
  return existsSync(path) ? statSync(path).mode : undefined;
}

/**
 * Throws if the disk has less than `minBytes` free, so that a command fails at once instead of filling the disk. The
 * space of an existing file at `path` does not count as free, because that file stays until the new one is complete.
 */
export function checkDiskSpace(path: string, minBytes: number): void {
  const { draft } = writeDestination(path);
  const disk = draft ? tryOrUndefined(() => statfsSync(dirname(draft))) : undefined;
  // Some network file systems report no size at all.
  if (!disk?.blocks) return;
  const freeBytes = disk.bavail * disk.bsize;
  if (minBytes <= freeBytes) return;
  throw new InputError(
    `Cannot write ${sanitiseText(path)}: it would take ${formatSize(minBytes)} or more, ` +
      `and the disk has ${formatSize(freeBytes)} free.`,
  );
}

/**
 * Writes `contents` to a draft, which replaces the file at `path` after the last piece. If anything fails or `signal`
 * is aborted, the old file stays. A device or a pipe receives each piece directly instead.
 */
export async function writeStreamAtomically(path: string, contents: FileContents, signal?: AbortSignal): Promise<void> {
  const { target, draft } = writeDestination(path);
  // Only file operations are wrapped in this. An error from producing the contents passes through unchanged.
  const throwWriteError = (error: unknown): never => {
    throw fileError('write', path, error);
  };
  let file: FileHandle | undefined;
  try {
    for await (const piece of contents) {
      // The file is opened at the first piece, so that a process that is killed during planning leaves no draft.
      file ??= await open(draft ?? target, 'w', draft && modeOf(target)).catch(throwWriteError);
      await file.writeFile(piece).catch(throwWriteError);
    }
    if (draft && file) await replaceWithDraft(target, draft, file, signal).catch(throwWriteError);
  } finally {
    await file?.close().catch(() => {});
    if (draft) rmSync(draft, { force: true });
  }
}

/** Gives the open draft the target's permissions, flushes it to disk, and renames it over the target. */
async function replaceWithDraft(target: string, draft: string, file: FileHandle, signal?: AbortSignal): Promise<void> {
  const mode = modeOf(target);
  // The umask may have removed some of the permissions when the draft was created.
  if (mode !== undefined && (await file.stat()).mode !== mode) await file.chmod(mode);
  await file.sync();
  await file.close();
  signal?.throwIfAborted();
  await rename(draft, target);
}
