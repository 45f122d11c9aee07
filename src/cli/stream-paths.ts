/** `sdegpu paths` for any number of paths, which are written as they are computed. */
import { writeDestination } from '../hosts/node/files.js';
import { printNotice, runUntilSignal } from '../hosts/node/interrupt.js';
import { checkDiskSpace, writeStreamAtomically, type FileContents } from '../hosts/node/write-stream.js';
import type { Instance } from '../model/definition.js';
import { encodeCsv } from '../report/csv.js';
import { formatCount } from '../report/number-format.js';
import type { BinaryFormat } from '../report/format.js';
import { encodeNpy } from '../report/npy.js';
import type { PathBlock } from '../run/result.js';
import type { Settings } from '../run/settings.js';
import { pathBlocks, parsePathRanges } from '../run/stream.js';
import { InputError } from '../util/errors.js';
import { countPaths, type Range } from '../util/path-ranges.js';
import { sanitiseText } from '../util/text.js';
import { warn } from './output.js';
import { platform } from './platform.js';
import { withProgress } from './progress.js';

interface Encoding {
  /** The fewest bytes that an output of a path takes. */
  rowBytes(observables: number): number;
  pieces(blocks: AsyncIterable<PathBlock>, paths: number): FileContents;
}

const ENCODINGS: Record<BinaryFormat | 'csv', Encoding> = {
  csv: { rowBytes: (observables) => 4 + 2 * observables, pieces: encodeCsv },
  npy: { rowBytes: (observables) => 4 * observables, pieces: encodeNpy },
  arrow: {
    rowBytes: (observables) => 16 + 4 * observables,
    async *pieces(blocks) {
      yield* (await import('../report/arrow.js')).encodeArrow(blocks);
    },
  },
};
const MOST_NAMES = 12;

/** Each piece waits for the one before, so a slow reader slows the paths. `main.ts` deals with a closed pipe. */
async function print(pieces: FileContents): Promise<void> {
  for await (const piece of pieces) await new Promise((resolve) => process.stdout.write(piece, resolve));
}

/** An array does not say what its axes are. */
function describeArray(paths: number, { times, observables, values }: PathBlock): string {
  const names = observables.length > MOST_NAMES ? [...observables.slice(0, 3), '…', observables.at(-1)] : observables;
  const outputs = `${formatCount(times.length)} outputs (t = ${times[0]} to ${times.at(-1)})`;
  const type = `float${8 * values.BYTES_PER_ELEMENT}`;
  return sanitiseText(
    `The array is ${type}: ${formatCount(paths)} paths × ${outputs} × observables (${names.join(', ')}).`,
  );
}

export async function writePaths(
  instance: Instance,
  index: readonly Range[],
  settings: Settings,
  format: keyof typeof ENCODINGS,
  out?: string,
): Promise<void> {
  const [ranges, paths, { rowBytes, pieces }] = [parsePathRanges(index), countPaths(index), ENCODINGS[format]];
  if (out !== undefined)
    checkDiskSpace(out, paths * instance.times.length * rowBytes(instance.definition.observables.length));
  else if (format !== 'csv' && process.stdout.isTTY)
    throw new InputError(`The format ${format} is not text. Give --out paths.${format}, or send it to a pipe.`);

  let last = undefined as PathBlock | undefined;
  async function* blocks(watched: Settings): AsyncGenerator<PathBlock> {
    for await (const block of pathBlocks(platform, instance, ranges, watched)) yield (last = block);
  }
  const write = (signal?: AbortSignal, onProgress?: Settings['onProgress']): Promise<void> => {
    const all = pieces(blocks({ ...settings, signal, onProgress }), paths);
    return out === undefined ? print(all) : writeStreamAtomically(out, all, signal);
  };
  // A bar would run through the rows on a terminal.
  const watch = (signal?: AbortSignal): Promise<void> =>
    out === undefined && process.stdout.isTTY ? write() : withProgress((show) => write(signal, show));
  const hasDraft = out !== undefined && writeDestination(out).draft;
  try {
    // Only a draft needs tidying away, and a write to a full pipe would keep a signal waiting.
    await (hasDraft ? runUntilSignal(watch) : watch());
  } catch (error) {
    if (last && !hasDraft) warn(['The paths that were written before this error are not all of them.']);
    throw error;
  }
  if (last && format === 'npy') printNotice(describeArray(paths, last));
  warn(last?.warnings ?? []);
}
