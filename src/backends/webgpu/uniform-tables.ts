/** What the host works out in f64 for a window, in the layout of `shaders/lane-state.wgsl`. */
import { segmentOf } from '../../compile/grid.js';
import type { Job } from '../../compile/job.js';
import { directionNumbers } from '../../noise/sobol-points.js';
import { SobolBridge } from '../../noise/sobol-bridge.js';
import type { Standardisation } from '../../statistics/sums.js';
import { evaluator } from '../../symbolic/evaluate.js';
import { once } from '../../util/memo.js';
import { splitRange } from '../../util/path-ranges.js';
import { generateWgsl } from './generate-wgsl.js';
import { LARGEST_BLOCK, type Window } from './schedule.js';
import { outputVectors, rootVectors, tabledChannels, TABLE_VECTORS } from './kernel-sources.js';

/** All chunks of a job go through the same windows, so their tables are kept, up to this many vectors: 4 MB. */
const MOST_KEPT = 2 ** 18;

export interface Table {
  readonly numbers: Float32Array<ArrayBuffer>;
  readonly tableRoot: number;
  /** Where the rows of the outputs begin, in vectors. */
  readonly outputTable: number;
}

/** Without `marksOutputs` no root is marked as ending at an output, so the steppers observe nothing. */
export function windowTable(job: Job, window: Window, marksOutputs: boolean, by?: Standardisation): Table {
  const work = (): Table => tableAnew(job, window, marksOutputs, by);
  if (job.grid.roots * rootVectors(job) + job.times.length * outputVectors(job) > MOST_KEPT) return work();
  const owners = once(job, 'tables', () => new WeakMap<object, object>());
  if (!owners.has(by ?? job)) owners.set(by ?? job, {});
  return once(owners.get(by ?? job) as object, [window, marksOutputs], work);
}

function tableAnew(job: Job, window: Window, marksOutputs: boolean, by?: Standardisation): Table {
  const { grid, program, times } = job;
  const channels = tabledChannels(job);
  const { beginRoot, endRoot, firstOutput, outputs } = window;
  const [rootWidth, outputWidth] = [4 * rootVectors(job), 4 * outputVectors(job)];
  const tableRoot = beginRoot - (beginRoot % LARGEST_BLOCK);
  const outputsAt = (endRoot + LARGEST_BLOCK - tableRoot) * rootWidth;
  const numbers = new Float32Array(outputsAt + (outputs + 1) * outputWidth);

  for (let root = beginRoot, index = segmentOf(grid, root); root < endRoot; root++) {
    if (root === grid.segments[index].endRoot) index++;
    const segment = grid.segments[index];
    const isLast = root + 1 === segment.endRoot;
    const at = (root - tableRoot) * rootWidth;
    numbers[at] = segment.start + (root - segment.firstRoot) * segment.rootLength;
    numbers[at + 1] = segment.rootLength;
    numbers[at + 2] = marksOutputs && isLast && segment.output >= 0 ? segment.output - firstOutput : -1;
    const passage = job.bridge?.rootWeights(root);
    if (passage) numbers.set([passage.firstWord, passage.remainderWeight, passage.philoxWeight], at + rootWidth - 4);
    program.signals.forEach(
      (spec, i) => (numbers[at + 3 + i] = isLast || 'expression' in spec ? segment.signals[i] : 0),
    );
  }

  const timed = evaluator(generateWgsl(program).timed);
  for (let row = 0, at = outputsAt; row < outputs; row++, at += outputWidth) {
    for (let channel = 0; by && channel < channels; channel++) {
      const cell = (firstOutput + row) * channels + channel;
      numbers[at + 4 * channel] = by.shifts[cell];
      numbers[at + 4 * channel + 1] = 1 / by.units[cell];
    }
    numbers.set(timed(job.valueAt(times[firstOutput + row])), at + 4 * channels);
  }
  return { numbers, tableRoot, outputTable: outputsAt / 4 };
}

/** The rows of one coordinate in `shaders/sobol-coordinates.wgsl`. */
const COORDINATE_VECTORS = 10;

/** A bridge's coordinates, in as many tables as they need. */
export function bridgeTables({ coordinates }: SobolBridge): { numbers: Float32Array; count: number }[] {
  const parts = splitRange({ first: 0, count: coordinates.length }, Math.floor(TABLE_VECTORS / COORDINATE_VECTORS));
  return [...parts].map(({ first, count }) => {
    const numbers = new Float32Array(4 * COORDINATE_VECTORS * count);
    const words = new Int32Array(numbers.buffer);
    coordinates.slice(first, first + count).forEach(({ kind, left, right, fraction: share, deviation: spread }, i) => {
      const [dimension, at] = [first + i, 4 * COORDINATE_VECTORS * i];
      words.set(directionNumbers().subarray(32 * dimension, 32 * (dimension + 1)), at);
      words.set([dimension, ['variate', 'end', 'pin'].indexOf(kind), left, right], at + 32);
      numbers.set([share, spread], at + 36);
    });
    return { numbers, count };
  });
}
