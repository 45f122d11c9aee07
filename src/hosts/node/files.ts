/** Reading models, and writing files so that none is ever half there. */
import * as fs from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type { Definition } from '../../model/definition.js';
import { LIMITS } from '../../model/limits.js';
import { readDefinition } from '../../model/parse.js';
import { InputError } from '../../util/errors.js';
import { sanitiseText, closestSpelling } from '../../util/text.js';
import { packageFile } from './package-files.js';

/** As in Linux. */
const MOST_LINKS = 40;

const CAUSES: Record<string, string> = {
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

/** Nothing, where the file system refuses. */
export function tryOrUndefined<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export function fileError(doing: string, path: string, error: unknown): InputError {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return new InputError(`Cannot ${doing} ${sanitiseText(path)}: ${CAUSES[code] ?? message}.`, { cause: error });
}

/** Another process may have made a pipe or a terminal non-blocking. */
function readWaiting(file: number, into: Buffer): number {
  for (;;) {
    try {
      return fs.readSync(file, into);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    }
  }
}

/** Stops one byte past `most`, so that a huge file or an endless pipe is never held. */
export function readAtMost(path: string, most: number): Uint8Array {
  const pieces: Buffer[] = [];
  try {
    const file = path === '-' ? 0 : fs.openSync(path, 'r');
    try {
      for (let size = 0, got = 1; got > 0 && size <= most; size += got) {
        const piece = Buffer.allocUnsafe(Math.min(2 ** 20, most + 1 - size));
        got = readWaiting(file, piece);
        pieces.push(piece.subarray(0, got));
      }
    } finally {
      if (file) fs.closeSync(file);
    }
  } catch (error) {
    throw fileError('read', path, error);
  }
  const bytes = Buffer.concat(pieces);
  if (bytes.length > most)
    throw new InputError(`${sanitiseText(path)} is larger than the limit of ${Math.round(most / 1e6)} MB.`);
  return bytes;
}

export function bundledModels(): string[] {
  return fs
    .readdirSync(packageFile('models'))
    .filter((file) => file.endsWith('.yaml'))
    .map((file) => basename(file, '.yaml'))
    .sort();
}

/** `name` is a file, a bundled model, or `-` for standard input. */
function modelFile(name: string): string {
  const isFile = name === '-' || (fs.existsSync(name) && !fs.statSync(name).isDirectory());
  const bundled = bundledModels();
  if (!isFile && !fs.existsSync(name) && !bundled.includes(name)) {
    const close = closestSpelling(name.replace(/\.ya?ml$/, ''), bundled);
    const hint = close ? `Did you mean "${close}"?` : '"sdegpu show" lists the bundled models.';
    throw new InputError(`There is no file and no bundled model "${sanitiseText(name)}". ${hint}`);
  }
  return !isFile && bundled.includes(name) ? packageFile('models', `${name}.yaml`) : name;
}

const besideModel = (model: string, file: string): string => resolve(dirname(modelFile(model)), file);

export function loadModel(name: string): Definition {
  return readDefinition(readAtMost(modelFile(name), LIMITS.sizeWithData), name, (file) => {
    const path = besideModel(name, file);
    return fs.existsSync(path) ? readAtMost(path, LIMITS.csvSize) : undefined;
  });
}

/** The files that a model was loaded from, each with what to call it. */
export const filesOfModel = (name: string, { tables }: Definition): [file: string | undefined, what: string][] => [
  [modelFile(name), 'the model'],
  ...tables.map(({ name: table, file }): [string | undefined, string] => [
    file && besideModel(name, file),
    `the file of the table ${table}`,
  ]),
];

/** Where a file is or would be, through any links. */
export function resolveLinks(path: string): string {
  let target = path;
  for (let links = 0; fs.lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink(); links++) {
    if (links === MOST_LINKS) throw new Error('its links form a loop');
    target = resolve(fs.realpathSync.native(dirname(target)), fs.readlinkSync(target));
  }
  return join(fs.realpathSync.native(dirname(target)), basename(target));
}

/** Whether writing `out`, which is writable, would replace the file `other`. That may be `-`, or not exist yet. */
export function wouldReplace(out: string, other: string): boolean {
  const own = fs.statSync(out, { bigint: true, throwIfNoEntry: false });
  if (!own) return resolveLinks(out) === tryOrUndefined(() => resolveLinks(other));
  const its = tryOrUndefined(() =>
    other === '-' ? fs.fstatSync(0, { bigint: true }) : fs.statSync(other, { bigint: true }),
  );
  return own.isFile() && own.dev === its?.dev && own.ino === its.ino;
}

/** A device or a pipe is written in place, and a link through to its target. */
export function writeDestination(path: string): { target: string; draft?: string } {
  if (fs.existsSync(path) && !fs.statSync(path).isFile()) return { target: path };
  const target = resolveLinks(path);
  // The name is shortened so that the draft's is never too long.
  return { target, draft: join(dirname(target), `.${basename(target).slice(0, 50)}.${process.pid}.tmp`) };
}

/** Finds out now, and not after a long run, that a file cannot be written. */
export function checkWritable(path: string): void {
  if (!path) throw new InputError('Cannot write a file with an empty name.');
  try {
    const { target, draft } = writeDestination(path);
    if (path.endsWith('/') || (fs.existsSync(target) && fs.statSync(target).isDirectory()))
      throw Object.assign(new Error(), { code: 'EISDIR' });
    if (fs.existsSync(target)) fs.accessSync(target, fs.constants.W_OK);
    if (!draft) return;
    fs.writeFileSync(draft, '');
    fs.rmSync(draft);
  } catch (error) {
    throw fileError('write', path, error);
  }
}

export function writeAtomically(path: string, content: string | Uint8Array): void {
  let unfinished: string | undefined;
  try {
    const { target, draft } = writeDestination(path);
    if (!draft) return fs.writeFileSync(target, content);
    const mode = fs.statSync(target, { throwIfNoEntry: false })?.mode;
    const file = fs.openSync(draft, 'w', mode);
    unfinished = draft;
    try {
      // Opening applied the umask.
      if (mode !== undefined && fs.fstatSync(file).mode !== mode) fs.fchmodSync(file, mode);
      fs.writeFileSync(file, content);
      fs.fsyncSync(file);
    } finally {
      fs.closeSync(file);
    }
    fs.renameSync(draft, target);
  } catch (error) {
    if (unfinished) fs.rmSync(unfinished, { force: true });
    throw fileError('write', path, error);
  }
}
