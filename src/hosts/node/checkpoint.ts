/** A run that is saved to a file as it goes, and resumed from there. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { whyGpuCannotRun } from '../../backends/gpu-limitation.js';
import type { Platform } from '../../backends/platform.js';
import { pathsDone, resizeLedger, type Ledger } from '../../estimators/ledger.js';
import type { Instance } from '../../model/definition.js';
import { formatCount } from '../../report/number-format.js';
import { localExecutor } from '../../run/local-executor.js';
import type { Run } from '../../run/run.js';
import type { Settings } from '../../run/settings.js';
import { planRun, runEnsemble } from '../../run/simulate.js';
import { addOrigins, combinedOrigin, pathsIn } from '../../statistics/sums.js';
import { checkpointSettingsOf, checkpointText, readCheckpoint } from '../../stored/checkpoint.js';
import type { IdentifyingSettings } from '../../stored/stored-ensemble.js';
import { MAX_SEALED_BYTES, withErrorPrefix } from '../../stored/sealed-json.js';
import { InputError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import type { PersistentRunner } from '../library.js';
import { checkWritable, readAtMost, writeAtomically } from './files.js';
import { acquireLock, type Lock } from './checkpoint-lock.js';

const SAVE_EVERY_MS = 2000;
/** A large file or a slow disk is saved to less often, so that saving takes at most this share of the time. */
const SAVING_SHARE = 0.05;

/** Until some paths are done or this much is at stake, a file would only stand in the way of a mended command. */
const WORTH_KEEPING_SECONDS = 30;

/** More paths at the same resolution. The bias is estimated anew, to the precision of the larger ensemble. */
async function extend(platform: Platform, instance: Instance, settings: Settings, old: Ledger): Promise<Ledger> {
  const { spec } = old.plan;
  const { paths } = settings;
  const fresh = await planRun(platform, instance, settings);
  const warnings = old.plan.warnings.filter((warning) => !warning.startsWith('The run was extended'));
  // The pilot aims at half a standard error, so a step of up to twice its choice still does.
  if (fresh.spec.step < spec.step / 2) {
    warnings.push(
      `The run was extended at its step of ${spec.step}, but ${formatCount(paths)} paths call for ${fresh.spec.step}, ` +
        'so the bias may exceed the standard error. A new checkpoint would take the finer step.',
    );
  }
  const newLimitation = whyGpuCannotRun(fresh);
  if (newLimitation && !whyGpuCannotRun(old.plan))
    warnings.push(`The run was extended in f32, but at ${formatCount(paths)} paths ${newLimitation}.`);
  return resizeLedger(
    { ...old, plan: { ...old.plan, paths, warnings }, bias: undefined, couplings: {}, open: [] },
    paths,
  );
}

function read(file: string, instance: Instance, settings: Settings): ReturnType<typeof readCheckpoint> {
  const bytes = readAtMost(resolve(file), MAX_SEALED_BYTES);
  return withErrorPrefix(`Cannot resume from ${file}`, () => readCheckpoint(bytes, instance, settings)).catch(
    (error: unknown) => {
      if (!(error instanceof InputError)) throw error;
      throw new InputError(`${error.message}\nThe file is left as it is. To start anew, give another --checkpoint.`);
    },
  );
}

/** A failed save leaves the last good file, and the run goes on. */
class Saver {
  /** Why the latest save failed. */
  problem?: string;
  private due = 0;

  constructor(
    private readonly file: string,
    private readonly lock: Lock,
    private readonly asked: IdentifyingSettings,
    private readonly notify?: (text: string) => void,
  ) {}

  async save(run: Run): Promise<void> {
    const started = performance.now();
    try {
      const text = await checkpointText(run, this.asked);
      this.lock.assertHeld();
      writeAtomically(this.file, text);
      this.problem = undefined;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      const problem = `${error.message} The last good checkpoint, if there is one, is kept.`;
      if (!this.problem) this.notify?.(problem);
      this.problem = problem;
    }
    const now = performance.now();
    this.due = now + Math.max(SAVE_EVERY_MS, (now - started) / SAVING_SHARE);
  }

  async saveIfDue(run: Run): Promise<void> {
    const isWorthIt = pathsIn(run.ledger.sums) || run.seconds() > WORTH_KEEPING_SECONDS;
    if (isWorthIt && performance.now() >= this.due) await this.save(run);
  }
}

const standing = ({ pathRange: share }: Ledger, done: number): string =>
  `${formatCount(done)} of ${formatCount(share.count)} paths`;

async function runLocked(
  platform: Platform,
  instance: Instance,
  settings: Settings,
  file: string,
  lock: Lock,
): Promise<Run> {
  const { onNotice, signal, paths, error } = settings;
  const old = existsSync(file) ? await read(file, instance, settings) : undefined;
  const saver = new Saver(file, lock, old?.asked ?? checkpointSettingsOf(settings), onNotice);
  return runEnsemble(platform, instance, settings, {
    async resume() {
      if (!old) return undefined;
      const { ledger } = old;
      const isExtended = !error && paths > ledger.plan.paths;
      const extension = isExtended ? ` Extending the run to ${formatCount(paths)}.` : '';
      onNotice?.(`Resuming from ${sanitiseText(file)}: ${standing(ledger, pathsDone(ledger))} are done.${extension}`);
      return isExtended ? extend(platform, instance, settings, ledger) : ledger;
    },
    async execute(run, loop) {
      const { ledger } = run;
      try {
        await localExecutor(platform, settings, () => saver.saveIfDue(run)).execute(run, loop);
      } catch (failure) {
        if (!signal?.aborted && !pathsIn(ledger.sums)) throw failure;
        await saver.save(run);
        if (!saver.problem)
          onNotice?.(
            `Saved ${standing(ledger, pathsIn(ledger.sums))} to ${sanitiseText(file)}. The same command resumes.`,
          );
        throw failure;
      }
      await saver.save(run);
      const [first] = ledger.sums.origins;
      const { name } = combinedOrigin(ledger.sums).device;
      const warnings = saver.problem ? [saver.problem] : [];
      if (name !== first.device.name)
        warnings.push(`The run was resumed on another device (${name}), so its rounding is not that of either alone.`);
      addOrigins(ledger.sums, [{ ...first, warnings }]);
    },
  });
}

export const runWithCheckpoint: PersistentRunner = async (platform, instance, settings, file) => {
  checkWritable(file);
  const lock = await acquireLock(file, settings);
  return runLocked(platform, instance, settings, file, lock).finally(lock.release);
};
