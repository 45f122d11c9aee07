/** The whole result from its shards. It rests on what they hold, and runs no pilot. */
import { fixedCount } from '../estimators/fixed-count.js';
import { newLedger, pathsDone } from '../estimators/ledger.js';
import { flagOf } from '../run/options.js';
import type { Result } from '../run/result.js';
import { summarise } from '../run/summary.js';
import { addSums } from '../statistics/sums.js';
import { InputError } from '../util/errors.js';
import { rangesOf, type Range } from '../util/path-ranges.js';
import { sanitiseText } from '../util/text.js';
import {
  describeDifferences,
  openEnsemble,
  settingsOfStored,
  identifyingSettingsOf,
  type IdentifyingSettings,
  assertModelNotMisread,
} from './stored-ensemble.js';
import { canonicalJson, assertIntact, digest, withErrorPrefix } from './sealed-json.js';
import { readShard, type StoredShard } from './shard.js';
import { openSums } from './stored-sums.js';

const MOST_LISTED = 20;

/** A shard is read twice, to sort them out and then to add them, so that only one is held at a time. */
export interface ShardSource {
  readonly name: string;
  read(): unknown;
}

interface Label {
  readonly source: ShardSource;
  readonly index: number;
  readonly count: number;
  readonly traits: IdentifyingSettings;
  /** Checksums of the model's text, and of the choices that sums must share to add up. */
  readonly model: string;
  readonly rules: string;
  readonly scaling: string;
}

const open = ({ name, read }: ShardSource): Promise<StoredShard> => {
  const input = read();
  return withErrorPrefix(`Cannot merge ${name}`, () => readShard(input));
};

async function labelOf(source: ShardSource): Promise<Label> {
  const { index, count, ensemble } = (await open(source)).shard;
  const { spec, gauge, paths } = ensemble.plan;
  const settings = await withErrorPrefix(`Cannot merge ${source.name}`, () => settingsOfStored(ensemble));
  return {
    source,
    index,
    count,
    traits: { paths, ...identifyingSettingsOf(settings), shards: count },
    model: await digest(ensemble.source),
    rules: await digest(spec.blocks),
    scaling: await digest([spec.scales, spec.bumps, spec.depth, gauge.shifts, gauge.units]),
  };
}

function strangeness(label: Label, usual: Label): string {
  if (label.model !== usual.model) return "the model's text differs";
  const found = describeDifferences(label.traits, usual.traits, (name) =>
    name === 'shards' ? 'the number of shards' : flagOf(name),
  );
  const other = label.rules === usual.rules ? 'it scales its sums otherwise' : 'it learnt another rule of exercise';
  return found.join('; ') || `${other}, as another release of sdegpu may`;
}

/** As in "2, 5-9". */
function spans(numbers: readonly number[]): string {
  const span = ({ first, count }: Range): string => (count > 1 ? `${first}-${first + count - 1}` : `${first}`);
  return rangesOf(numbers).map(span).join(', ');
}

function groups<T>(items: readonly T[], keyOf: (item: T) => unknown): T[][] {
  const all = new Map<unknown, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!all.get(key)?.push(item)) all.set(key, [item]);
  }
  return [...all.values()];
}

/** The shards in order. The run that most of them belong to is taken as the one that is meant. */
function completeSet(labels: readonly Label[]): Label[] {
  const runs = groups(labels, ({ model, rules, scaling, traits }) => canonicalJson([model, rules, scaling, traits]));
  const [own, ...foreign] = runs.sort((a, b) => b.length - a.length);
  const nameOf = ({ source }: Label): string => sanitiseText(source.name);
  const { count } = own[0];
  const present = new Set(own.map(({ index }) => index));
  const missing = Array.from({ length: count }, (_, i) => i + 1).filter((index) => !present.has(index));
  const [noun, verb] = missing.length > 1 ? ['Shards', 'are'] : ['Shard', 'is'];
  const problems = [
    ...(missing.length ? [`${noun} ${spans(missing)} of ${count} ${verb} missing.`] : []),
    ...groups(own, ({ index }) => index)
      .filter((same) => same.length > 1)
      .map((same) => `Shard ${same[0].index} of ${count} is repeated: ${same.map(nameOf).join(', ')}.`),
    ...foreign
      .flat()
      .map((label) => `${nameOf(label)} is from another run than ${nameOf(own[0])}: ${strangeness(label, own[0])}.`),
  ];
  if (!problems.length) return own.sort((a, b) => a.index - b.index);
  const more = problems.length > MOST_LISTED ? [`And ${problems.length - MOST_LISTED} more.`] : [];
  throw new InputError(
    ['These shards do not make one whole run.', ...problems.slice(0, MOST_LISTED), ...more].join('\n  '),
  );
}

export async function mergeShards(sources: readonly ShardSource[]): Promise<Result> {
  if (!sources.length) throw new InputError('There are no shards to merge.');
  const labels: Label[] = [];
  for (const source of sources) labels.push(await labelOf(source));
  const ordered = completeSet(labels);
  const [{ source: firstSource }] = ordered;
  const { shard } = await open(firstSource);
  const ensemble = await withErrorPrefix(`Cannot merge ${firstSource.name}`, () => openEnsemble(shard.ensemble));
  const ledger = { ...newLedger(ensemble.plan), bias: shard.work.bias };
  let seconds = 0;
  for (const { source, index, count } of ordered) {
    const stored = await open(source);
    const { first, end, work } = stored.shard;
    await withErrorPrefix(`Cannot merge ${source.name}`, () => {
      assertModelNotMisread(stored.version, ensemble.job.instance.definition);
      const joins = first === pathsDone(ledger) && (index < count || end === ledger.plan.paths);
      assertIntact(joins, "its paths do not join its neighbours'");
      addSums(ledger.sums, openSums(ensemble, work, end - first));
    });
    seconds += stored.seconds;
  }
  return summarise(ensemble, fixedCount, ledger, Math.round(1000 * seconds) / 1000);
}
