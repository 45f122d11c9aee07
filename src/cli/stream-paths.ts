/**
 * The streaming output of `sdegpu paths`. It writes paths as CSV, Arrow or NumPy while they are being computed, so that
 * their number is not limited by memory.
 */
import { printNotice } from '../hosts/node/interrupt.js';
import { checkDiskSpace, type FileContents } from '../hosts/node/write-stream.js';
import type { Instance } from '../model/definition.js';
import { reportedObservables } from '../model/observables.js';
import { encodeCsv } from '../report/csv.js';
import type { BinaryFormat } from '../report/format.js';
import { encodeNpy } from '../report/npy.js';
import type { PathBlock } from '../run/result.js';
import type { Settings } from '../run/settings.js';
import { parsePathRanges, pathBlocks } from '../run/stream.js';
import { InputError } from '../util/errors.js';
import { countPaths, type Range } from '../util/path-ranges.js';
import { formatCount, sanitiseText } from '../util/text.js';
import { printWarnings } from './output.js';
import { platform } from './platform.js';
import { writeStreamed } from './stream-output.js';

type StreamedFormat = BinaryFormat | 'csv';

interface Encoder {
  /** Returns the fewest bytes that one path takes at one output time. It is used to check for disk space in advance. */
  minRowBytes(observableCount: number): number;
  encode(blocks: AsyncIterable<PathBlock>, pathCount: number): FileContents;
}

const ENCODERS: Record<StreamedFormat, Encoder> = {
  // Each cell takes at least one character and a separator. The index and the time are two more cells.
  csv: { minRowBytes: (observableCount) => 4 + 2 * observableCount, encode: encodeCsv },
  // Each value is at least an f32.
  npy: { minRowBytes: (observableCount) => 4 * observableCount, encode: encodeNpy },
  arrow: {
    // The index and the time take eight bytes each.
    minRowBytes: (observableCount) => 16 + 4 * observableCount,
    async *encode(blocks) {
      // The Arrow library is loaded only when it is needed.
      const { encodeArrow } = await import('../report/arrow.js');
      yield* encodeArrow(blocks);
    },
  },
};

/** The description of a NumPy array abridges a longer list of observables. */
const MAX_LISTED_OBSERVABLES = 12;

/** Describes the axes of a NumPy array, because the file itself has no labels. */
function describeArray(pathCount: number, { times, observables, values }: PathBlock): string {
  const isAbridged = observables.length > MAX_LISTED_OBSERVABLES;
  const names = isAbridged ? [...observables.slice(0, 3), '…', observables.at(-1)] : observables;
  const outputs = `${formatCount(times.length)} outputs (t = ${times[0]} to ${times.at(-1)})`;
  const type = `float${8 * values.BYTES_PER_ELEMENT}`;
  return sanitiseText(
    `The array is ${type}: ${formatCount(pathCount)} paths × ${outputs} × observables (${names.join(', ')}).`,
  );
}

/** Computes the paths in `index`, and streams them to the file `out`, or to standard output if there is none. */
export async function writePaths(
  instance: Instance,
  index: readonly Range[],
  settings: Settings,
  format: StreamedFormat,
  out?: string,
): Promise<void> {
  const ranges = parsePathRanges(index);
  const pathCount = countPaths(index);
  const { minRowBytes, encode } = ENCODERS[format];
  const goesToTerminal = out === undefined && process.stdout.isTTY;
  if (goesToTerminal && format !== 'csv')
    throw new InputError(
      `The format ${format} is not text, so it cannot be shown in a terminal. Add --out paths.${format}, or send it to a pipe.`,
    );
  if (out !== undefined)
    checkDiskSpace(
      out,
      pathCount * instance.times.length * minRowBytes(reportedObservables(instance.definition).length),
    );

  // The last block holds the warnings of all blocks. The cast stops TypeScript from narrowing the type to `undefined`.
  let lastBlock = undefined as PathBlock | undefined;
  async function* computeBlocks(signal?: AbortSignal, onProgress?: Settings['onProgress']): AsyncGenerator<PathBlock> {
    for await (const block of pathBlocks(platform, instance, ranges, { ...settings, signal, onProgress })) {
      lastBlock = block;
      yield block;
    }
  }
  await writeStreamed(
    { produce: (signal, onProgress) => encode(computeBlocks(signal, onProgress), pathCount), items: 'paths' },
    out,
  );
  if (lastBlock && format === 'npy') printNotice(describeArray(pathCount, lastBlock));
  printWarnings(lastBlock?.warnings ?? []);
}
