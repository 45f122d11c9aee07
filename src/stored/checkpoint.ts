/** The checkpoint's format, and what a command must share with one to resume it. */
import { z } from 'zod';
import { pathsDone, resizeLedger, type Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { flagOf } from '../run/options.js';
import type { Run } from '../run/run.js';
import type { Settings } from '../run/settings.js';
import { GROUP } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { describeDifferences, identifyingSettingsOf, type IdentifyingSettings } from './stored-ensemble.js';
import { ledgerSchema, ledgerText, openLedger } from './stored-ledger.js';
import { assertIntact, unseal } from './sealed-json.js';

const checkpointSchema = ledgerSchema.extend({ asked: z.record(z.string(), z.unknown()) });

export function checkpointSettingsOf(settings: Settings): IdentifyingSettings {
  const { shard } = settings;
  return { ...identifyingSettingsOf(settings), shard: shard && `${shard.index}/${shard.count}` };
}

/** `asked` has the settings of the command that began the run. A group that is under way is left out. */
export function checkpointText(run: Run, asked: IdentifyingSettings): Promise<string> {
  const { ledger } = run;
  const isFinished = pathsDone(ledger) === ledger.pathRange.count;
  return ledgerText(run, isFinished ? ledger : resizeLedger(ledger, ledger.pathRange.count), {
    kind: 'checkpoint',
    asked,
  });
}

/** Refuses a checkpoint that is damaged, or that `settings` cannot go on from. */
export async function readCheckpoint(
  input: unknown,
  instance: Instance,
  settings: Settings,
): Promise<{ ledger: Ledger; asked: IdentifyingSettings }> {
  const stored = await unseal(input, checkpointSchema, ({ kind }) => kind === 'checkpoint', 'it is not a checkpoint');
  const { ensemble, first, next, end, work } = stored;
  const { spec, paths } = ensemble.plan;
  if (ensemble.source !== instance.definition.source)
    throw new InputError(`it is from another model, or another text of it (${ensemble.file})`);

  // An option that is newer than the file had its usual value. Passing back what was chosen asks for the same run.
  const [asked, wanted] = [
    { ...stored.asked, ...identifyingSettingsOf(stored.asked) },
    { ...checkpointSettingsOf(settings) },
  ];
  for (const name of ['method', 'tol', 'step'] as const) if (wanted[name] === spec[name]) delete wanted[name];
  const found = describeDifferences(asked, wanted, (name) => `its ${flagOf(name)}`);
  const hasCount = !settings.error && !asked.error;
  if (hasCount && (settings.shard ? settings.paths !== paths : settings.paths < paths))
    found.push(`its --paths is ${paths}, not ${settings.paths}`);
  const backends = work.origins.map(({ backend }) => backend);
  if (settings.backend !== 'auto' && backends.length && !backends.includes(settings.backend))
    found.push(`its --backend is ${backends[0]}, not ${settings.backend}`);
  if (found.length) throw new InputError(`it is from another run: ${found.join('; ')}`);

  assertIntact(
    (next - first) % GROUP === 0 && (!!settings.shard || !hasCount || end - first === paths),
    'its paths are cut wrongly',
  );
  return { ledger: openLedger(stored, instance), asked };
}
