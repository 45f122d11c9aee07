/** Writing a file that is too large to hold, so that it is never half there. */
import { existsSync, rmSync, statfsSync, statSync } from 'node:fs';
import { open, rename, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { InputError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import { tryOrUndefined, writeDestination, fileError } from './files.js';

export type FileContents = AsyncIterable<Uint8Array | string>;

const sizeText = (bytes: number): string => {
  const power = Math.min(Math.max(Math.floor(Math.log10(bytes) / 3), 0), 4);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${['bytes', 'kB', 'MB', 'GB', 'TB'][power]}`;
};

/** Finds out now, and not by filling the disk, that a file cannot fit. The old one stays until the new one is whole. */
export function checkDiskSpace(path: string, leastBytes: number): void {
  const { draft } = writeDestination(path);
  const disk = draft ? tryOrUndefined(() => statfsSync(dirname(draft))) : undefined;
  // Some network file systems report no size at all.
  if (!disk?.blocks || leastBytes <= disk.bavail * disk.bsize) return;
  const sizes = `${sizeText(leastBytes)} or more, and the disk has ${sizeText(disk.bavail * disk.bsize)} free`;
  throw new InputError(`Cannot write ${sanitiseText(path)}: it would take ${sizes}.`);
}

/** The pieces go to a draft, which takes the file's place after the last one. A device or a pipe gets them at once. */
export async function writeStreamAtomically(path: string, pieces: FileContents, signal?: AbortSignal): Promise<void> {
  const { target, draft } = writeDestination(path);
  const blame = (error: unknown): never => {
    throw fileError('write', path, error);
  };
  let file: FileHandle | undefined;
  try {
    for await (const piece of pieces) {
      // Not before there is something to write, so that a process that is killed while it plans leaves nothing.
      file ??= await open(draft ?? target, 'w', draft && modeOf(target)).catch(blame);
      await file.writeFile(piece).catch(blame);
    }
    if (!draft || !file) return;
    await replace(target, draft, file, signal).catch(blame);
  } finally {
    await file?.close().catch(() => {});
    if (draft) rmSync(draft, { force: true });
  }
}

const modeOf = (path: string): number | undefined => (existsSync(path) ? statSync(path).mode : undefined);

async function replace(target: string, draft: string, file: FileHandle, signal?: AbortSignal): Promise<void> {
  const mode = modeOf(target);
  // Opening applied the umask.
  if (mode !== undefined && (await file.stat()).mode !== mode) await file.chmod(mode);
  await file.sync();
  await file.close();
  signal?.throwIfAborted();
  await rename(draft, target);
}
