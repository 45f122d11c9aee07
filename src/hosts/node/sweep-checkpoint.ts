/**
 * Implements `--checkpoint` for a sweep: runs its parameter sets on this machine, saves their ledgers to a file every
 * few seconds, and resumes from that file if it exists. The file's format is in stored/sweep-checkpoint.ts.
 */
import type { Platform } from '../../backends/platform.js';
import type { Settings } from '../../run/settings.js';
import { LocalSetsExecutor } from '../../sets/local-executor.js';
import { savedIdentityOf, SavedSweep } from '../../stored/stored-sweep.js';
import { readSweepCheckpoint, sweepCheckpointText } from '../../stored/sweep-checkpoint.js';
import { stopwatch } from '../../util/clock.js';
import type { OpenSetsExecutor, SweepExecutorOpener } from '../sweep-on-host.js';
import { addCheckpointWarnings, CheckpointFile, type CheckpointContents } from './checkpoint-file.js';

/** Returns an executor that resumes from `saved`, runs batches locally, and saves during and after the sweep. */
function checkpointExecutor(
  platform: Platform,
  settings: Settings,
  file: CheckpointFile,
  saved: SavedSweep,
): OpenSetsExecutor {
  const contents: CheckpointContents = {
    text: () => sweepCheckpointText(saved),
    hasPaths: () => saved.paths > 0,
    seconds: stopwatch(),
    describeProgress: () => saved.describeProgress(),
  };
  const local = new LocalSetsExecutor(platform, settings, (changed) => {
    saved.noteChanges(changed);
    return file.saveIfDue(contents);
  });
  let isDamaged = false;
  return {
    ...saved.resumption((error) => {
      isDamaged = true;
      return file.refusalFor(error);
    }),
    async complete(group) {
      await local.complete(group);
      saved.serialiseChanges();
      for (const { run } of group.runs) addCheckpointWarnings(run.ledger);
    },
    async close(isFinished) {
      try {
        // A sweep that ended during its pilots has nothing to save.
        if (saved.resolution && !isDamaged) await (isFinished ? file.save(contents) : file.saveUnfinished(contents));
      } finally {
        file.close();
        await local.release();
      }
    },
  };
}

/** Opens the checkpoint of a sweep at `path`. The executor holds the file's lock until it is closed. */
export const openSweepCheckpoint: SweepExecutorOpener = async (platform, sweep, path) => {
  const saved = new SavedSweep(sweep, await savedIdentityOf(sweep));
  const file = await CheckpointFile.open(path, sweep.settings);
  try {
    if (await file.load((bytes) => readSweepCheckpoint(bytes, saved)))
      file.announceResumption(saved.describeProgress());
    return checkpointExecutor(platform, sweep.settings, file, saved);
  } catch (error) {
    file.close();
    throw error;
  }
};
