/** The file of a checkpoint, for a single run or a sweep: its lock, the pace of its saves, and the user's notices. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Ledger } from '../../estimators/ledger.js';
import type { Settings } from '../../run/settings.js';
import { addOrigins, combinedOrigin } from '../../statistics/sums.js';
import { MAX_SEALED_BYTES, prefixedError } from '../../stored/sealed-json.js';
import { InputError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import { acquireLock, type Lock } from './checkpoint-lock.js';
import { checkWritable, readAtMost, writeAtomically } from './files.js';

/** The shortest interval between saves, which bounds the work that a crash can lose. */
const MIN_SAVE_INTERVAL_MS = 2000;
/** With a large file or a slow disk, the interval grows so that saving takes at most this fraction of the time. */
const MAX_SAVING_FRACTION = 0.05;
/**
 * Nothing is saved until some paths are done or the run has lasted this long. An earlier file would hold little of
 * value, and a user who corrects a mistake in the command would find it rejected as belonging to another run.
 */
const MIN_SECONDS_WORTH_SAVING = 30;

/** The progress that a checkpoint is to hold. */
export interface CheckpointContents {
  text(): Promise<string>;
  hasPaths(): boolean;
  /** Returns the time that the work has taken. */
  seconds(): number;
  /** Returns text such as "8,192 of 100,000 paths". */
  describeProgress(): string;
}

/** A locked checkpoint file. If a save fails, the last good file remains and the run continues. */
export class CheckpointFile {
  /** A message about the latest save, if that save failed. */
  saveFailure?: string;
  private nextSaveTime = 0;

  private constructor(
    private readonly path: string,
    private readonly lock: Lock,
    private readonly settings: Settings,
  ) {}

  /** Takes the lock of the file at `path`, which need not exist yet. Call `close` to release it. */
  static async open(path: string, settings: Settings): Promise<CheckpointFile> {
    checkWritable(path);
    return new CheckpointFile(path, await acquireLock(path, settings), settings);
  }

  close(): void {
    this.lock.release();
  }

  /** Passes the file's bytes to `read`, if it exists. Throws an `InputError` if `read` refuses them. */
  async load<T>(read: (bytes: Uint8Array) => Promise<T>): Promise<T | undefined> {
    if (!existsSync(this.path)) return undefined;
    // Resolving the path keeps a file called "-" from being taken for standard input.
    const bytes = readAtMost(resolve(this.path), MAX_SEALED_BYTES);
    return read(bytes).catch((error: unknown) => {
      throw this.refusalFor(error);
    });
  }

  /** Returns the error to throw if reading the file's contents has thrown `error`. */
  refusalFor(error: unknown): unknown {
    const prefixed = prefixedError(`Cannot resume from ${this.path}`, error);
    if (!(prefixed instanceof InputError)) return error;
    const advice = 'The file was not changed. To start a new run, give another --checkpoint.';
    return new InputError(`${prefixed.message}\n${advice}`);
  }

  /** Tells the user that the run continues from the file. `remark` is added to the end of the notice. */
  announceResumption(progress: string, remark = ''): void {
    this.settings.onNotice?.(`Resuming from ${sanitiseText(this.path)}: ${progress} are done.${remark}`);
  }

  /** Saves immediately. Throws a `RunError` if another run has taken the file over. */
  async save(contents: CheckpointContents): Promise<void> {
    const start = performance.now();
    // Batches that finish during this save must not start another.
    this.nextSaveTime = Infinity;
    try {
      const text = await contents.text();
      this.lock.assertHeld();
      writeAtomically(this.path, text);
      this.saveFailure = undefined;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      const message = `${error.message} The last good checkpoint, if there is one, is kept.`;
      // Only the first of several consecutive failures is announced.
      if (!this.saveFailure) this.settings.onNotice?.(message);
      this.saveFailure = message;
    }
    const now = performance.now();
    this.nextSaveTime = now + Math.max(MIN_SAVE_INTERVAL_MS, (now - start) / MAX_SAVING_FRACTION);
  }

  /** Saves if there is something worth saving and enough time has passed since the previous save. */
  async saveIfDue(contents: CheckpointContents): Promise<void> {
    const isWorthSaving = contents.hasPaths() || contents.seconds() > MIN_SECONDS_WORTH_SAVING;
    if (isWorthSaving && performance.now() >= this.nextSaveTime) await this.save(contents);
  }

  /** Saves a run that ends early. An interrupted one is always saved, and a failed one if some paths are done. */
  async saveUnfinished(contents: CheckpointContents): Promise<void> {
    const { signal, onNotice } = this.settings;
    if (!signal?.aborted && !contents.hasPaths()) return;
    await this.save(contents);
    if (!this.saveFailure)
      onNotice?.(`Saved ${contents.describeProgress()} to ${sanitiseText(this.path)}. Repeat the command to resume.`);
  }
}

/**
 * Adds warnings to a finished run if its final save failed, or if it was resumed on a different device. The warnings
 * are stored in the sums' `origins`, which record the devices that computed them.
 */
export function addCheckpointWarnings({ sums }: Ledger, saveFailure?: string): void {
  const [firstOrigin] = sums.origins;
  const deviceNames = combinedOrigin(sums).device.name;
  const warnings = saveFailure ? [saveFailure] : [];
  if (deviceNames !== firstOrigin.device.name)
    warnings.push(
      `The run was resumed on another device (${deviceNames}), ` +
        'so its rounding differs from that of a run on one device.',
    );
  if (warnings.length) addOrigins(sums, [{ ...firstOrigin, warnings }]);
}
