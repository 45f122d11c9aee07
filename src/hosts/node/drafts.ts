/**
 * Names the temporary "draft" files of atomic writes, and removes abandoned ones. A process cannot remove its draft if
 * it is killed or its machine loses power. A draft's name therefore identifies its writer, as in
 * `.paths.npy.sdegpu-3fa85c01-4242.tmp`, so that a later process can tell whether it is still needed.
 */
import { createHash } from 'node:crypto';
import { lstatSync, readdirSync, unlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { hasProcessExited, machineId } from './processes.js';
import { tryOrUndefined } from './try-or-undefined.js';

/** A draft's name includes this many characters of the target's, so that it stays within the limit of 255 bytes. */
const TARGET_NAME_LENGTH = 50;
/** Matches the name of a draft, and captures the tag of its machine and the ID of its process. */
const DRAFT_NAME = /^\..+\.sdegpu-([\da-f]{8})-(\d+)\.tmp$/s;
/**
 * A process on another machine or in another container cannot be looked up, so its draft counts as abandoned once it
 * has not been written for a day. That is far longer than a block of paths takes, or than two clocks differ.
 */
const FOREIGN_DRAFT_LIFETIME_MS = 24 * 60 * 60 * 1000;

const machineTag = (): string => createHash('sha256').update(machineId()).digest('hex').slice(0, 8);

/** Returns the path of this process's draft of `target`. It is in the same folder, so that it can be renamed. */
export function draftPathOf(target: string): string {
  const name = basename(target).slice(0, TARGET_NAME_LENGTH);
  return join(dirname(target), `.${name}.sdegpu-${machineTag()}-${process.pid}.tmp`);
}

/** Removes the drafts in a folder whose writers have gone. Any that cannot be examined or removed are left. */
export function removeAbandonedDrafts(folder: string): void {
  for (const name of tryOrUndefined(() => readdirSync(folder)) ?? []) {
    const [, machine, pid] = DRAFT_NAME.exec(name) ?? [];
    if (!machine) continue;
    const path = join(folder, name);
    tryOrUndefined(() => {
      const stats = lstatSync(path);
      const isAbandoned =
        machine === machineTag()
          ? hasProcessExited(Number(pid))
          : Date.now() - stats.mtimeMs > FOREIGN_DRAFT_LIFETIME_MS;
      if (stats.isFile() && isAbandoned) unlinkSync(path);
    });
  }
}
