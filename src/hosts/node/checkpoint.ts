/**
 * Implements `--checkpoint`: runs an ensemble on this machine, saves its ledger (the plan and the sums so far) to a
 * file every few seconds, and resumes from that file if it exists. The file's format is in stored/checkpoint.ts.
 */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { whyGpuCannotRun } from '../../backends/gpu-limitation.js';
import type { Platform } from '../../backends/platform.js';
import { pathsDone, resizeLedger, type Ledger } from '../../estimators/ledger.js';
import type { Instance } from '../../model/definition.js';
import { formatCount } from '../../report/number-format.js';
import { localExecutor } from '../../run/local-executor.js';
import type { Executor, Run } from '../../run/run.js';
import type { Settings } from '../../run/settings.js';
import { planRun, runEnsemble } from '../../run/simulate.js';
import { addOrigins, combinedOrigin, pathsIn } from '../../statistics/sums.js';
import { checkpointSettingsOf, checkpointText, readCheckpoint } from '../../stored/checkpoint.js';
import { MAX_SEALED_BYTES, withErrorPrefix } from '../../stored/sealed-json.js';
import type { IdentifyingSettings } from '../../stored/stored-ensemble.js';
import { InputError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import type { PersistentRunner } from '../library.js';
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

/** The start of the warnings about an extension. They are stored, and the next extension finds them by this text. */
const EXTENSION_WARNING = 'The run was extended';

/** The ledger in a checkpoint, and the settings of the command that began its run. */
type Checkpoint = Awaited<ReturnType<typeof readCheckpoint>>;

/**
 * Extends a saved run to `settings.paths`, keeping its step, its tolerance and its sums. The bias estimate is
 * discarded, so that it is made again to the precision of the larger ensemble. A new plan is made only to see whether
 * to warn.
 */
async function extendRun(platform: Platform, instance: Instance, settings: Settings, saved: Ledger): Promise<Ledger> {
  const { step } = saved.plan.spec;
  const { paths } = settings;
  const newPlan = await planRun(platform, instance, settings);
  const warnings = saved.plan.warnings.filter((warning) => !warning.startsWith(EXTENSION_WARNING));
  // A new plan's step aims at a bias of half a standard error, so a saved step of up to twice that is acceptable.
  if (newPlan.spec.step < step / 2) {
    warnings.push(
      `${EXTENSION_WARNING} at its step of ${step}, but ${formatCount(paths)} paths need a step of ${newPlan.spec.step}, ` +
        'so the bias may exceed the standard error. Start a new checkpoint to use the shorter step.',
    );
  }
  const newLimitation = whyGpuCannotRun(newPlan);
  if (newLimitation && !whyGpuCannotRun(saved.plan))
    warnings.push(
      `${EXTENSION_WARNING} in f32, but at ${formatCount(paths)} paths ${newLimitation}. ` +
        'Start a new checkpoint to run in f64.',
    );
  const plan = { ...saved.plan, paths, warnings };
  // `couplings` holds the bias estimate's sums at several step sizes, and `open` lists the unfinished batches of paths.
  return resizeLedger({ ...saved, plan, bias: undefined, couplings: {}, open: [] }, paths);
}

/** Reads a checkpoint file. Throws an `InputError` if it is damaged or belongs to another run. */
async function loadCheckpoint(file: string, instance: Instance, settings: Settings): Promise<Checkpoint> {
  // Resolving the path keeps a file called "-" from being taken for standard input.
  const bytes = readAtMost(resolve(file), MAX_SEALED_BYTES);
  try {
    return await withErrorPrefix(`Cannot resume from ${file}`, () => readCheckpoint(bytes, instance, settings));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${error.message}\nThe file was not changed. To start a new run, give another --checkpoint.`);
  }
}

/** Saves a run to its checkpoint file. If a save fails, the last good file remains and the run continues. */
class CheckpointWriter {
  /** A message about the latest save, if that save failed. */
  saveFailure?: string;
  private nextSaveTime = 0;

  constructor(
    readonly file: string,
    private readonly lock: Lock,
    /** The settings of the command that began the run, which a later command must match to resume it. */
    private readonly originalSettings: IdentifyingSettings,
    private readonly onNotice?: (text: string) => void,
  ) {}

  /** Saves immediately. Throws a `RunError` if another run has taken the file over. */
  async save(run: Run): Promise<void> {
    const start = performance.now();
    try {
      const text = await checkpointText(run, this.originalSettings);
      this.lock.assertHeld();
      writeAtomically(this.file, text);
      this.saveFailure = undefined;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      const message = `${error.message} The last good checkpoint, if there is one, is kept.`;
      // Only the first of several consecutive failures is announced.
      if (!this.saveFailure) this.onNotice?.(message);
      this.saveFailure = message;
    }
    const now = performance.now();
    this.nextSaveTime = now + Math.max(MIN_SAVE_INTERVAL_MS, (now - start) / MAX_SAVING_FRACTION);
  }

  /** Saves if the run has something worth saving and enough time has passed since the previous save. */
  async saveIfDue(run: Run): Promise<void> {
    const isWorthSaving = pathsIn(run.ledger.sums) > 0 || run.seconds() > MIN_SECONDS_WORTH_SAVING;
    if (isWorthSaving && performance.now() >= this.nextSaveTime) await this.save(run);
  }
}

/** Returns text such as "8,192 of 100,000 paths". */
function describeProgress(ledger: Ledger, done: number): string {
  return `${formatCount(done)} of ${formatCount(ledger.pathRange.count)} paths`;
}

/**
 * Adds warnings to a finished run if its final save failed, or if it was resumed on a different device. The warnings
 * are stored in the sums' `origins`, which record the devices that computed them.
 */
function addCheckpointWarnings({ sums }: Ledger, saveFailure?: string): void {
  const [firstOrigin] = sums.origins;
  const deviceNames = combinedOrigin(sums).device.name;
  const warnings = saveFailure ? [saveFailure] : [];
  if (deviceNames !== firstOrigin.device.name)
    warnings.push(
      `The run was resumed on another device (${deviceNames}), so its rounding differs from that of a run on one device.`,
    );
  addOrigins(sums, [{ ...firstOrigin, warnings }]);
}

/** Returns an executor that resumes from `saved`, runs batches locally, and saves during and after the run. */
function checkpointExecutor(
  platform: Platform,
  instance: Instance,
  settings: Settings,
  writer: CheckpointWriter,
  saved: Ledger | undefined,
): Executor {
  const { onNotice, signal, paths } = settings;
  const fileName = sanitiseText(writer.file);
  return {
    async resume() {
      if (!saved) return undefined;
      const isExtended = !settings.error && paths > saved.plan.paths;
      const extension = isExtended ? ` Extending the run to ${formatCount(paths)}.` : '';
      onNotice?.(`Resuming from ${fileName}: ${describeProgress(saved, pathsDone(saved))} are done.${extension}`);
      return isExtended ? extendRun(platform, instance, settings, saved) : saved;
    },
    async execute(run, loop) {
      const { ledger } = run;
      try {
        await localExecutor(platform, settings, () => writer.saveIfDue(run)).execute(run, loop);
      } catch (error) {
        // An interrupted run is always saved. A failed one is saved only if it has finished some paths.
        if (signal?.aborted || pathsIn(ledger.sums)) {
          await writer.save(run);
          const progress = describeProgress(ledger, pathsIn(ledger.sums));
          if (!writer.saveFailure) onNotice?.(`Saved ${progress} to ${fileName}. Repeat the command to resume.`);
        }
        throw error;
      }
      await writer.save(run);
      addCheckpointWarnings(ledger, writer.saveFailure);
    },
  };
}

/** Runs an ensemble with `file` as its checkpoint, holding the file's lock throughout. */
export const runWithCheckpoint: PersistentRunner = async (platform, instance, settings, file) => {
  checkWritable(file);
  const lock = await acquireLock(file, settings);
  try {
    const saved = existsSync(file) ? await loadCheckpoint(file, instance, settings) : undefined;
    const writer = new CheckpointWriter(file, lock, saved?.asked ?? checkpointSettingsOf(settings), settings.onNotice);
    const executor = checkpointExecutor(platform, instance, settings, writer, saved?.ledger);
    return await runEnsemble(platform, instance, settings, executor);
  } finally {
    lock.release();
  }
};
