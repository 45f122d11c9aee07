/**
 * The format of a sweep's checkpoint, and the checks that decide whether a command may resume one. It is the header of
 * `stored-sweep.ts` with the field `runs`, which holds the ledgers by key. `hosts/node/sweep-checkpoint.ts` reads and
 * writes the file.
 */
import { z } from 'zod';
import { flagOf } from '../run/options.js';
import { InputError } from '../util/errors.js';
import { total } from '../util/numbers.js';
import { formatCount } from '../util/text.js';
import { assertSameModel, findBackendMismatch, unsealCheckpoint } from './checkpoint.js';
import { canonicalJson, canonicalObject, MAX_SEALED_BYTES, sealText } from './sealed-json.js';
import { assertModelNotMisread, describeDifferences, identifyingSettingsOf } from './stored-ensemble.js';
import { runOutlineSchema, sweepHeaderSchema, type SavedSweep, type SweepHeader } from './stored-sweep.js';

const KIND = 'sweep-checkpoint';
/** This many bytes are enough for the checksum, and for the quotes, the colon and the comma around a field. */
const PUNCTUATION_BYTES = { file: 100, field: 4 };

const sweepCheckpointSchema = sweepHeaderSchema.extend({ runs: z.record(z.string(), runOutlineSchema) });

/** Returns the text of a sweep's checkpoint. Throws an `InputError` if it would be too large to be read again. */
export async function sweepCheckpointText(saved: SavedSweep): Promise<string> {
  saved.serialiseChanges();
  const header = Object.entries({ ...saved.header(), kind: KIND });
  const fields = header.map(([name, value]) => [name, canonicalJson(value)] as const);
  const sizes = [...fields, ...saved.texts].map(([name, json]) => name.length + json.length + PUNCTUATION_BYTES.field);
  if (total(sizes) + PUNCTUATION_BYTES.file > MAX_SEALED_BYTES)
    throw new InputError(
      `The checkpoint has passed its limit of ${MAX_SEALED_BYTES / 1e6} MB, and is no longer saved.`,
    );
  return `${await sealText(canonicalObject([...fields, ['runs', canonicalObject(saved.texts)]]))}\n`;
}

/** Returns a clause for each way in which the identity of a stored sweep differs from the requested one. */
function findMismatches(stored: SweepHeader['identity'], requested: SweepHeader['identity']): string[] {
  // An option that did not exist when the file was written is given its default value.
  const storedSettings = { ...stored.settings, ...identifyingSettingsOf(stored.settings), shard: stored.shard };
  const requestedSettings = { ...identifyingSettingsOf({}), ...requested.settings, shard: requested.shard };
  const mismatches = describeDifferences(storedSettings, requestedSettings, (name) => `its ${flagOf(name)}`);
  if (stored.points !== requested.points)
    mismatches.unshift(`its number of points is ${formatCount(stored.points)}, not ${formatCount(requested.points)}`);
  else if (stored.pointsHash !== requested.pointsHash) mismatches.unshift('its swept values differ');
  return mismatches;
}

/**
 * Reads a checkpoint into `saved`, and returns that. Throws an `InputError` if the checkpoint is damaged, or
 * if it belongs to another model, to other points or to other settings.
 */
export async function readSweepCheckpoint(input: unknown, saved: SavedSweep): Promise<SavedSweep> {
  const { sweep } = saved;
  const stored = await unsealCheckpoint(input, KIND, sweepCheckpointSchema);
  assertSameModel(stored, sweep.definition.source);
  assertModelNotMisread(stored.version, sweep.definition);
  const origins = Object.values(stored.runs).flatMap(({ work }) => work.origins);
  const mismatches = [
    ...findMismatches(stored.identity, saved.identity),
    ...findBackendMismatch(origins, sweep.settings),
  ];
  if (mismatches.length) throw new InputError(`it is from another sweep: ${mismatches.join('; ')}`);
  saved.resolution = stored.resolution;
  for (const [key, run] of Object.entries(stored.runs)) saved.restore(key, run);
  return saved;
}
