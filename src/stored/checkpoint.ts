/**
 * The format of a checkpoint, and the checks that decide whether a command may resume one. A checkpoint is a stored
 * ledger (the run's plan, its sums so far and its unfinished work) plus the settings of the command that began the run.
 * `hosts/node/checkpoint.ts` reads and writes the file.
 */
import { z } from 'zod';
import type { Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { flagOf } from '../run/options.js';
import type { Run } from '../run/run.js';
import type { Settings } from '../run/settings.js';
import { GROUP } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { assertIntact, parseStoredObject, unseal } from './sealed-json.js';
import { describeDifferences, identifyingSettingsOf, type IdentifyingSettings } from './stored-ensemble.js';
import { ledgerSchema, ledgerText, openLedger, resumableLedger } from './stored-ledger.js';

/** `asked` holds the settings of the command that began the run, as `checkpointSettingsOf` returns them. */
const checkpointSchema = ledgerSchema.extend({ asked: z.record(z.string(), z.unknown()) });

type StoredCheckpoint = z.infer<typeof checkpointSchema>;

/** Returns the settings that a checkpoint records, and that a later command must repeat in order to resume it. */
export function checkpointSettingsOf(settings: Settings): IdentifyingSettings {
  const { shard } = settings;
  return { ...identifyingSettingsOf(settings), shard: shard && `${shard.index}/${shard.count}` };
}

/** Returns the text of a checkpoint of `run`. `asked` holds the settings of the command that began the run. */
export function checkpointText(run: Run, asked: IdentifyingSettings): Promise<string> {
  return ledgerText(run, resumableLedger(run.ledger), { kind: 'checkpoint', asked });
}

/** Unseals a checkpoint of the given kind. If it is of the other kind, the error says so. */
export function unsealCheckpoint<T>(
  input: unknown,
  kind: 'checkpoint' | 'sweep-checkpoint',
  schema: z.ZodType<T>,
): Promise<T> {
  const content = parseStoredObject(input);
  let wrongKindMessage = 'it is not a checkpoint';
  if (content.kind === 'checkpoint') wrongKindMessage = 'it is from a single run, and this is a sweep';
  if (content.kind === 'sweep-checkpoint') wrongKindMessage = 'it is from a sweep, and this is a single run';
  return unseal(content, schema, () => content.kind === kind, wrongKindMessage);
}

/** Throws unless a checkpoint's model has the text `source`. */
export function assertSameModel(stored: { file: string; source: string }, source: string): void {
  if (stored.source !== source)
    throw new InputError(`it is from another model, or the model's text has changed (${stored.file})`);
}

/** Returns a clause if `settings` insist on a back end that is not among those that did a checkpoint's work. */
export function findBackendMismatch(origins: readonly { backend: string }[], { backend }: Settings): string[] {
  const isAllowed = backend === 'auto' || !origins.length || origins.some((origin) => origin.backend === backend);
  return isAllowed ? [] : [`its --backend is ${origins[0].backend}, not ${backend}`];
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
  return [...mismatches, ...findBackendMismatch(stored.work.origins, settings)];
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
  const stored = await unsealCheckpoint(input, 'checkpoint', checkpointSchema);
  const { ensemble, first, next, end } = stored;
  assertSameModel(ensemble, instance.definition.source);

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
