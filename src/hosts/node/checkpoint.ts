/**
 * Implements `--checkpoint`: runs an ensemble on this machine, saves its ledger (the plan and the sums so far) to a
 * file every few seconds, and resumes from that file if it exists. The file's format is in stored/checkpoint.ts.
 */
import { whyGpuCannotRun } from '../../backends/gpu-limitation.js';
import type { Platform } from '../../backends/platform.js';
import { pathsDone, resizeLedger, type Ledger } from '../../estimators/ledger.js';
import type { Instance } from '../../model/definition.js';
import { localExecutor } from '../../run/local-executor.js';
import type { Executor } from '../../run/run.js';
import type { Settings } from '../../run/settings.js';
import { planRun, runEnsemble } from '../../run/simulate.js';
import { pathsIn } from '../../statistics/sums.js';
import { checkpointSettingsOf, checkpointText, readCheckpoint } from '../../stored/checkpoint.js';
import type { IdentifyingSettings } from '../../stored/stored-ensemble.js';
import { formatCount } from '../../util/text.js';
import type { PersistentRunner } from '../library.js';
import { addCheckpointWarnings, CheckpointFile, type CheckpointContents } from './checkpoint-file.js';

/** The start of the warnings about an extension. They are stored, and the next extension finds them by this text. */
const EXTENSION_WARNING = 'The run was extended';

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

/** Returns text such as "8,192 of 100,000 paths". */
function describeProgress(ledger: Ledger, done: number): string {
  return `${formatCount(done)} of ${formatCount(ledger.pathRange.count)} paths`;
}

/**
 * Returns an executor that resumes from `saved`, runs batches locally, and saves during and after the run. `asked`
 * holds the settings of the command that began the run, which a later command must match to resume it.
 */
function checkpointExecutor(
  platform: Platform,
  instance: Instance,
  settings: Settings,
  file: CheckpointFile,
  { ledger: saved, asked }: { ledger?: Ledger; asked: IdentifyingSettings },
): Executor {
  const { paths } = settings;
  return {
    async resume() {
      if (!saved) return undefined;
      const isExtended = !settings.error && paths > saved.plan.paths;
      const extension = isExtended ? ` Extending the run to ${formatCount(paths)}.` : '';
      file.announceResumption(describeProgress(saved, pathsDone(saved)), extension);
      return isExtended ? extendRun(platform, instance, settings, saved) : saved;
    },
    async execute(run, loop) {
      const { ledger } = run;
      const contents: CheckpointContents = {
        text: () => checkpointText(run, asked),
        hasPaths: () => pathsIn(ledger.sums) > 0,
        seconds: run.seconds,
        describeProgress: () => describeProgress(ledger, pathsIn(ledger.sums)),
      };
      try {
        await localExecutor(platform, settings, () => file.saveIfDue(contents)).execute(run, loop);
      } catch (error) {
        await file.saveUnfinished(contents);
        throw error;
      }
      await file.save(contents);
      addCheckpointWarnings(ledger, file.saveFailure);
    },
  };
}

/** Runs an ensemble with the checkpoint at `path`, holding the file's lock throughout. */
export const runWithCheckpoint: PersistentRunner = async (platform, instance, settings, path) => {
  const file = await CheckpointFile.open(path, settings);
  try {
    const saved = await file.load((bytes) => readCheckpoint(bytes, instance, settings));
    const start = saved ?? { asked: checkpointSettingsOf(settings) };
    return await runEnsemble(
      platform,
      instance,
      settings,
      checkpointExecutor(platform, instance, settings, file, start),
    );
  } finally {
    file.close();
  }
};
