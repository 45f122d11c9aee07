/**
 * File access for the command line and for checkpoints: reading with a size limit, loading a model by name, and
 * writing atomically. An atomic write goes to a temporary "draft" file that is then renamed over the target, so a
 * crash never leaves a half-written file. Failures become `InputError`s that name the file and the cause.
 */
import * as fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type { Definition } from '../../model/definition.js';
import { LIMITS } from '../../model/limits.js';
import { readDefinition } from '../../model/parse.js';
import { InputError } from '../../util/errors.js';
import { closestSpelling, sanitiseText } from '../../util/text.js';
import { draftPathOf, removeAbandonedDrafts } from './drafts.js';
import { packageFile } from './package-files.js';
import { tryOrUndefined } from './try-or-undefined.js';

/** The longest chain of symbolic links that is followed. Linux has the same limit. */
const MAX_SYMLINKS = 40;
/** The number of bytes that one call to the operating system reads at most. */
const READ_BUFFER_BYTES = 2 ** 20;
/** The pause before reading again from a non-blocking input that had no data. */
const READ_RETRY_MS = 10;
const STDIN = 0;

/** Plain descriptions of the common error codes of the file system. */
const ERROR_DESCRIPTIONS: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
  ENOTDIR: 'part of its path is not a folder',
  ENOSPC: 'the disk is full',
  EFBIG: 'it would exceed the limit on the size of a file',
  ENAMETOOLONG: 'its name is too long',
  EPIPE: 'its reader has closed it',
  EROFS: 'the file system is read-only',
};

/** Wraps an error of the file system in a message such as "Cannot read x: it is a folder", where `verb` is "read". */
export function fileError(verb: string, path: string, error: unknown): InputError {
  const { code = '', message } = error as NodeJS.ErrnoException;
  const cause = ERROR_DESCRIPTIONS[code] ?? message;
  return new InputError(`Cannot ${verb} ${sanitiseText(path)}: ${cause}.`, { cause: error });
}

/** Reads like `fs.readSync`, but also waits for data if another process has made a pipe or a terminal non-blocking. */
function readBlocking(descriptor: number, buffer: Buffer): number {
  for (;;) {
    try {
      return fs.readSync(descriptor, buffer);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      // Waiting on a value that never changes is the way to sleep synchronously.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, READ_RETRY_MS);
    }
  }
}

/**
 * Reads a file, or standard input if `path` is `-`, and throws if it has more than `maxBytes` bytes. Reading stops one
 * byte past the limit, so a huge file or an endless pipe cannot exhaust the memory.
 */
export function readAtMost(path: string, maxBytes: number): Uint8Array {
  const buffers: Buffer[] = [];
  let size = 0;
  try {
    const descriptor = path === '-' ? STDIN : fs.openSync(path, 'r');
    try {
      while (size <= maxBytes) {
        const buffer = Buffer.allocUnsafe(Math.min(READ_BUFFER_BYTES, maxBytes + 1 - size));
        const bytesRead = readBlocking(descriptor, buffer);
        if (bytesRead === 0) break;
        buffers.push(buffer.subarray(0, bytesRead));
        size += bytesRead;
      }
    } finally {
      if (descriptor !== STDIN) fs.closeSync(descriptor);
    }
  } catch (error) {
    throw fileError('read', path, error);
  }
  if (size > maxBytes)
    throw new InputError(`${sanitiseText(path)} is larger than the limit of ${Math.round(maxBytes / 1e6)} MB.`);
  return Buffer.concat(buffers);
}

/** Returns the names of the example models that come with the package, in alphabetical order. */
export function bundledModels(): string[] {
  return fs
    .readdirSync(packageFile('models'))
    .filter((file) => file.endsWith('.yaml'))
    .map((file) => basename(file, '.yaml'))
    .sort();
}

/**
 * Returns the path to read for a model argument, which is a file, the name of a bundled model, or `-` for standard
 * input. A file takes precedence over a bundled model of the same name, but a folder does not.
 */
function modelPath(name: string): string {
  const exists = name === '-' || fs.existsSync(name);
  const isFile = name === '-' || (exists && !fs.statSync(name).isDirectory());
  if (isFile) return name;
  const bundled = bundledModels();
  if (bundled.includes(name)) return packageFile('models', `${name}.yaml`);
  // Reading a folder fails with a message that says so.
  if (exists) return name;
  const suggestion = closestSpelling(name.replace(/\.ya?ml$/, ''), bundled);
  const hint = suggestion ? `Did you mean "${suggestion}"?` : '"sdegpu show" lists the bundled models.';
  throw new InputError(`There is no file and no bundled model "${sanitiseText(name)}". ${hint}`);
}

/** Returns the path of a table's CSV file, which the model gives relative to its own folder. */
function tablePath(modelName: string, tableFile: string): string {
  return resolve(dirname(modelPath(modelName)), tableFile);
}

/** Reads and checks a model and its tables' files. `name` is a file, a bundled model, or `-` for standard input. */
export function loadModel(name: string): Definition {
  return readDefinition(readAtMost(modelPath(name), LIMITS.sizeWithData), name, (tableFile) => {
    const path = tablePath(name, tableFile);
    return fs.existsSync(path) ? readAtMost(path, LIMITS.csvSize) : undefined;
  });
}

/** The path of an input file, and a description of it for messages. A table that is written inline has no path. */
type InputFile = [path: string | undefined, description: string];

/** Lists the files from which a model was loaded, so that a command can avoid overwriting them. */
export function filesOfModel(name: string, { tables }: Definition): InputFile[] {
  return [
    [modelPath(name), 'the model'],
    ...tables.map((table): InputFile => [
      table.file && tablePath(name, table.file),
      `the file of the table ${table.name}`,
    ]),
  ];
}

/** Returns the absolute path of a file after following all symbolic links. The file itself need not exist yet. */
export function resolveLinks(path: string): string {
  let target = path;
  for (let links = 0; fs.lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink(); links++) {
    if (links === MAX_SYMLINKS) throw new Error('its symbolic links form a loop');
    target = resolve(fs.realpathSync.native(dirname(target)), fs.readlinkSync(target));
  }
  return join(fs.realpathSync.native(dirname(target)), basename(target));
}

/**
 * Tests whether writing to `output` would overwrite `other`, even through a link. `output` must be writable. `other`
 * may be `-` for standard input, or a file that does not exist yet.
 */
export function wouldReplace(output: string, other: string): boolean {
  const outputStats = fs.statSync(output, { bigint: true, throwIfNoEntry: false });
  if (!outputStats) return resolveLinks(output) === tryOrUndefined(() => resolveLinks(other));
  const otherStats = tryOrUndefined(() =>
    other === '-' ? fs.fstatSync(STDIN, { bigint: true }) : fs.statSync(other, { bigint: true }),
  );
  return outputStats.isFile() && outputStats.dev === otherStats?.dev && outputStats.ino === otherStats.ino;
}

/**
 * Decides where a write to `path` goes. `target` is the file to replace, after following links, and `draft` is the
 * temporary file beside it. A device or a pipe cannot be replaced, so it has no draft and is written directly.
 */
export function writeDestination(path: string): { target: string; draft?: string } {
  if (fs.existsSync(path) && !fs.statSync(path).isFile()) return { target: path };
  const target = resolveLinks(path);
  return { target, draft: draftPathOf(target) };
}

/**
 * Throws if a file cannot be written. Commands call this before a run, so that its result is not lost at the end. It
 * also frees the space that killed processes have left in the file's folder.
 */
export function checkWritable(path: string): void {
  if (!path) throw new InputError('Cannot write a file with an empty name.');
  try {
    const { target, draft } = writeDestination(path);
    if (path.endsWith('/') || (fs.existsSync(target) && fs.statSync(target).isDirectory()))
      throw Object.assign(new Error(), { code: 'EISDIR' });
    if (fs.existsSync(target)) fs.accessSync(target, fs.constants.W_OK);
    if (!draft) return;
    removeAbandonedDrafts(dirname(draft));
    fs.writeFileSync(draft, '');
    fs.rmSync(draft);
  } catch (error) {
    throw fileError('write', path, error);
  }
}

/** Writes a file so that it holds either its old contents or all of the new ones. Its permissions are preserved. */
export function writeAtomically(path: string, content: string | Uint8Array): void {
  let createdDraft: string | undefined;
  try {
    const { target, draft } = writeDestination(path);
    if (!draft) return fs.writeFileSync(target, content);
    const mode = fs.statSync(target, { throwIfNoEntry: false })?.mode;
    const descriptor = fs.openSync(draft, 'w', mode);
    createdDraft = draft;
    try {
      // The umask may have removed some of the permissions when the draft was created.
      if (mode !== undefined && fs.fstatSync(descriptor).mode !== mode) fs.fchmodSync(descriptor, mode);
      fs.writeFileSync(descriptor, content);
      fs.fsyncSync(descriptor);
    } finally {
      fs.closeSync(descriptor);
    }
    fs.renameSync(draft, target);
  } catch (error) {
    if (createdDraft) fs.rmSync(createdDraft, { force: true });
    throw fileError('write', path, error);
  }
}
