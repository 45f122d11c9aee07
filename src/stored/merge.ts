/**
 * Merges shards, which are the results of separately run parts of an ensemble, into the result of the whole run. It
 * checks that they are exactly the parts of one run, adds their sums, and summarises the total. It uses the plan stored
 * in the shards, and runs no paths to plan again. The shards of a sweep have finished points, which are only joined.
 */
import { fixedCount } from '../estimators/fixed-count.js';
import { newLedger, pathsDone } from '../estimators/ledger.js';
import { flagOf } from '../run/options.js';
import type { Result, SweepResult } from '../run/result.js';
import { summarise } from '../run/summary.js';
import { addSums } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { groupBy } from '../util/group-by.js';
import { upTo } from '../util/numbers.js';
import { rangesOf, type Range } from '../util/path-ranges.js';
import { sanitiseText } from '../util/text.js';
import { readSweep } from './read-result.js';
import { canonicalJson, assertIntact, digest, FORMAT, parseStoredObject, withErrorPrefix } from './sealed-json.js';
import { readShard, type StoredShard } from './shard.js';
import {
  assertModelNotMisread,
  describeDifferences,
  identifyingSettingsOf,
  openEnsemble,
  settingsOfStored,
  type IdentifyingSettings,
} from './stored-ensemble.js';
import { openSums } from './stored-sums.js';
import { readSweepShard } from './sweep-shard.js';

/** An error message lists at most this many problems. */
const MAX_LISTED_PROBLEMS = 20;

/**
 * A shard that can be read on demand. Merging reads each shard once to identify it and again to add its sums, so that
 * the shards need not all be in memory together.
 */
export interface ShardSource {
  /** The name that messages use for the shard, such as its file name. */
  readonly name: string;
  /** Returns the shard as text, as bytes or as a parsed object. */
  read(): unknown;
}

/** Which run a shard belongs to, and which part of that run it is. */
interface ShardIdentity {
  readonly source: ShardSource;
  readonly index: number;
  readonly count: number;
  readonly settings: IdentifyingSettings;
  /** A hash of the model's text. */
  readonly modelHash: string;
  /** For a sweep, a hash of its points. The two other hashes are for a single ensemble. */
  readonly pointsHash?: string;
  /** A hash of the coefficients of the learnt exercise rules. */
  readonly rulesHash?: string;
  /**
   * A hash of the plan's other choices that sums must share in order to be added: the typical sizes of the states, the
   * finite differences for sensitivities, and the shifts and units in which values are summed.
   */
  readonly scalingHash?: string;
}

/** Calls `action`, and names the shard in any `InputError` that it throws. */
const withShardName = <T>({ name }: ShardSource, action: () => T | Promise<T>): Promise<T> =>
  withErrorPrefix(`Cannot merge ${name}`, action);

function load<T>(source: ShardSource, read: (input: unknown) => T | Promise<T>): Promise<T> {
  // An error from reading a file already names the file, so it gets no prefix.
  const input = source.read();
  return withShardName(source, () => read(input));
}

const loadShard = (source: ShardSource): Promise<StoredShard> => load(source, readShard);

async function identifyShard(source: ShardSource): Promise<ShardIdentity> {
  const content = await load(source, parseStoredObject);
  if ('sweep' in content) {
    const { index, count, settings, modelHash, pointsHash } = (
      await withShardName(source, () => readSweepShard(content))
    ).shard;
    return { source, index, count, settings: { ...settings, shards: count }, modelHash, pointsHash };
  }
  const { index, count, ensemble } = (await withShardName(source, () => readShard(content))).shard;
  const { spec, gauge, paths } = ensemble.plan;
  const settings = await withShardName(source, () => settingsOfStored(ensemble.plan));
  return {
    source,
    index,
    count,
    settings: { paths, ...identifyingSettingsOf(settings), shards: count },
    modelHash: await digest(ensemble.source),
    rulesHash: await digest(spec.blocks),
    scalingHash: await digest([spec.scales, spec.bumps, spec.depth, gauge.shifts, gauge.units]),
  };
}

/** Explains how `shard` differs from `reference`, which belongs to another run. */
function describeMismatch(shard: ShardIdentity, reference: ShardIdentity): string {
  if (shard.modelHash !== reference.modelHash) return "the model's text differs";
  if (shard.pointsHash !== reference.pointsHash)
    return shard.pointsHash && reference.pointsHash ? 'the swept values differ' : 'only one of them is from a sweep';
  const differences = describeDifferences(shard.settings, reference.settings, (name) =>
    name === 'shards' ? 'the number of shards' : flagOf(name),
  );
  if (differences.length) return differences.join('; ');
  const cause =
    shard.rulesHash === reference.rulesHash ? 'its sums are scaled differently' : 'it learnt a different exercise rule';
  return `${cause}, perhaps because another release of sdegpu wrote it`;
}

/** Formats whole numbers as a list of ranges, such as "2, 5-9". */
function formatRanges(numbers: readonly number[]): string {
  const formatRange = ({ first, count }: Range): string => (count > 1 ? `${first}-${first + count - 1}` : `${first}`);
  return rangesOf(numbers).map(formatRange).join(', ');
}

/** Returns a sentence for the missing shards of `run`, for each repeated one, and for each shard of another run. */
function findProblems(run: readonly ShardIdentity[], foreign: readonly ShardIdentity[]): string[] {
  const nameOf = ({ source }: ShardIdentity): string => sanitiseText(source.name);
  const [reference] = run;
  const { count } = reference;
  const problems: string[] = [];

  const present = new Set(run.map(({ index }) => index));
  const missing = upTo(count)
    .map((i) => i + 1)
    .filter((index) => !present.has(index));
  if (missing.length === 1) problems.push(`Shard ${missing[0]} of ${count} is missing.`);
  if (missing.length > 1) problems.push(`Shards ${formatRanges(missing)} of ${count} are missing.`);

  for (const copies of groupBy(run, ({ index }) => index))
    if (copies.length > 1)
      problems.push(`Shard ${copies[0].index} of ${count} is repeated: ${copies.map(nameOf).join(', ')}.`);

  for (const shard of foreign)
    problems.push(
      `${nameOf(shard)} is from another run than ${nameOf(reference)}: ${describeMismatch(shard, reference)}.`,
    );
  return problems;
}

/**
 * Returns the shards in order, and throws unless they are exactly the parts of one run. If they come from several runs,
 * the message assumes that the run with the most shards is the intended one.
 */
function orderShards(shards: readonly ShardIdentity[]): ShardIdentity[] {
  const runs = groupBy(shards, ({ modelHash, pointsHash, rulesHash, scalingHash, settings }) =>
    canonicalJson([modelHash, pointsHash, rulesHash, scalingHash, settings]),
  );
  const [intendedRun, ...otherRuns] = runs.sort((a, b) => b.length - a.length);
  const problems = findProblems(intendedRun, otherRuns.flat());
  if (!problems.length) return intendedRun.sort((a, b) => a.index - b.index);

  const lines = ['These shards do not make one whole run.', ...problems.slice(0, MAX_LISTED_PROBLEMS)];
  if (problems.length > MAX_LISTED_PROBLEMS) lines.push(`And ${problems.length - MAX_LISTED_PROBLEMS} more.`);
  throw new InputError(lines.join('\n  '));
}

/** Returns the results of all the points of a sweep, from its shards in order. */
async function joinPoints(ordered: readonly ShardIdentity[]): Promise<SweepResult> {
  const parts: Result[][] = [];
  for (const { source } of ordered) {
    const { sweep } = await load(source, readSweepShard);
    if (sweep.length) parts.push(readSweep({ format: FORMAT, sweep }, sanitiseText(source.name)).sweep);
  }
  return { format: FORMAT, sweep: parts.flat() };
}

/** Returns the result of the whole run or sweep from all of its shards, which may be given in any order. */
export async function mergeShards(sources: readonly ShardSource[]): Promise<Result | SweepResult> {
  if (!sources.length) throw new InputError('There are no shards to merge.');
  const identities: ShardIdentity[] = [];
  for (const source of sources) identities.push(await identifyShard(source));
  const ordered = orderShards(identities);
  if (ordered[0].pointsHash) return joinPoints(ordered);

  // The first shard supplies the plan and the bias estimate.
  const firstSource = ordered[0].source;
  const { shard: firstShard } = await loadShard(firstSource);
  const ensemble = await withShardName(firstSource, () => openEnsemble(firstShard.ensemble));
  const ledger = { ...newLedger(ensemble.plan), bias: firstShard.work.bias };

  let seconds = 0;
  for (const { source, index, count } of ordered) {
    const stored = await loadShard(source);
    const { first, end, work } = stored.shard;
    await withShardName(source, () => {
      assertModelNotMisread(stored.version, ensemble.job.instance.definition);
      const isContiguous = first === pathsDone(ledger) && (index < count || end === ledger.plan.paths);
      assertIntact(isContiguous, 'its range of paths does not join up with those of the other shards');
      addSums(ledger.sums, openSums(ensemble, work, end - first));
    });
    seconds += stored.seconds;
  }
  return summarise(ensemble, fixedCount, ledger, Math.round(1000 * seconds) / 1000);
}
