/**
 * The format of a checkpoint, and the checks that decide whether a command may resume one. A checkpoint is a stored
 * ledger (the run's plan, its sums so far and its unfinished work) plus the settings of the command that began the run.
 * `hosts/node/checkpoint.ts` reads and writes the file.
 */
import { z } from 'zod';
import { pathsDone, resizeLedger, type Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { flagOf } from '../run/options.js';
import type { Run } from '../run/run.js';
import type { Settings } from '../run/settings.js';
import { GROUP } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { assertIntact, unseal } from './sealed-json.js';
import { describeDifferences, identifyingSettingsOf, type IdentifyingSettings } from './stored-ensemble.js';
import { ledgerSchema, ledgerText, openLedger } from './stored-ledger.js';

/** `asked` holds the settings of the command that began the run, as `checkpointSettingsOf` returns them. */
const checkpointSchema = ledgerSchema.extend({ asked: z.record(z.string(), z.unknown()) });

type StoredCheckpoint = z.infer<typeof checkpointSchema>;

/** Returns the settings that a checkpoint records, and that a later command must repeat in order to resume it. */
export function checkpointSettingsOf(settings: Settings): IdentifyingSettings {
  const { shard } = settings;
  return { ...identifyingSettingsOf(settings), shard: shard && `${shard.index}/${shard.count}` };
}

/**
 * Returns the text of a checkpoint of `run`. `asked` holds the settings of the command that began the run. Unless all
 * paths are done, those after the last complete group of 4,096 are left out, and will be run again. A GPU sums each
 * group as a whole.
 */
export function checkpointText(run: Run, asked: IdentifyingSettings): Promise<string> {
  const { ledger } = run;
  const isFinished = pathsDone(ledger) === ledger.pathRange.count;
  const savedLedger = isFinished ? ledger : resizeLedger(ledger, ledger.pathRange.count);
  return ledgerText(run, savedLedger, { kind: 'checkpoint', asked });
}

/** Returns a clause for each way in which `settings` ask for another run than the one in the checkpoint. */
function findMismatches(stored: StoredCheckpoint, asked: IdentifyingSettings, settings: Settings): string[] {
  const { spec, paths } = stored.ensemble.plan;
  const requested = { ...checkpointSettingsOf(settings) };
  // A command that names the method, tolerance or step that was chosen automatically is asking for the same run.
  for (const name of ['method', 'tol', 'step'] as const) if (requested[name] === spec[name]) delete requested[name];
  const mismatches = describeDifferences(asked, requested, (name) => `its ${flagOf(name)}`);

  // A whole run may be extended with more paths. A shard may not, because its range of paths would change.
  const hasFixedCount = !settings.error && !asked.error;
  const isCountAllowed = settings.shard ? settings.paths === paths : settings.paths >= paths;
  if (hasFixedCount && !isCountAllowed) mismatches.push(`its --paths is ${paths}, not ${settings.paths}`);

  const backends = stored.work.origins.map(({ backend }) => backend);
  if (settings.backend !== 'auto' && backends.length && !backends.includes(settings.backend))
    mismatches.push(`its --backend is ${backends[0]}, not ${settings.backend}`);
  return mismatches;
}

/**
 * Reads a checkpoint, and returns its ledger and the settings that began the run. Throws an `InputError` if the
 * checkpoint is damaged, or if it belongs to another model or to other settings.
 */
export async function readCheckpoint(
  input: unknown,
  instance: Instance,
  settings: Settings,
): Promise<{ ledger: Ledger; asked: IdentifyingSettings }> {
  const stored = await unseal(input, checkpointSchema, ({ kind }) => kind === 'checkpoint', 'it is not a checkpoint');
  const { ensemble, first, next, end } = stored;
  if (ensemble.source !== instance.definition.source)
    throw new InputError(`it is from another model, or the model's text has changed (${ensemble.file})`);

  // An option that did not exist when the file was written is given its default value.
  const asked = { ...stored.asked, ...identifyingSettingsOf(stored.asked) };
  const mismatches = findMismatches(stored, asked, settings);
  if (mismatches.length) throw new InputError(`it is from another run: ${mismatches.join('; ')}`);

  const mustCoverPlan = !settings.shard && !settings.error && !asked.error;
  assertIntact(
    (next - first) % GROUP === 0 && (!mustCoverPlan || end - first === ensemble.plan.paths),
    'its range of paths is invalid',
  );
  return { ledger: openLedger(stored, instance), asked };
}
