/**
 * Builds the contents of the GPU's uniform table. For the steppers, it describes one window, which is a run of root
 * intervals (steps of the coarsest time grid) with the outputs among them. The host computes these numbers in f64, and
 * `shaders/lane-state.wgsl` reads them. For `shaders/sobol-coordinates.wgsl`, it describes the coordinates of the Sobol
 * points.
 */
import { segmentOf, signalsIn } from '../../compile/grid.js';
import type { Job } from '../../compile/job.js';
import type { SobolBridge } from '../../noise/sobol-bridge.js';
import { directionNumbers } from '../../noise/sobol-points.js';
import type { Standardisation } from '../../statistics/sums.js';
import { cachedEvaluator } from '../../symbolic/evaluate.js';
import { once } from '../../util/memo.js';
import { splitRange } from '../../util/path-ranges.js';
import { generateWgsl } from './generate-wgsl.js';
import { inverseUnit } from './inverse-unit.js';
import { channelsInTable, outputVectors, rootVectors, TABLE_VECTORS } from './kernel-sources.js';
import { MAX_BLOCK_ROOTS, type Window } from './schedule.js';

/** All chunks of a job cross the same windows, so their tables are cached if they total at most this, which is 4 MB. */
const MAX_CACHED_VECTORS = 2 ** 18;

/** The table of one window. */
interface WindowTable {
  readonly numbers: Float32Array<ArrayBuffer>;
  /**
   * The root interval that the first row describes. It is at the start of one of the fast stepper's unrolled blocks, so
   * it may precede the window.
   */
  readonly tableRoot: number;
  /** The index of the vector at which the rows of the outputs begin. */
  readonly outputRowsAt: number;
}

/**
 * Returns the table of a window. Without `marksOutputs`, no root interval is marked as ending at an output, so the
 * steppers observe nothing.
 */
export function windowTable(
  job: Job,
  window: Window,
  marksOutputs: boolean,
  standardisation?: Standardisation,
): WindowTable {
  const build = (): WindowTable => buildWindowTable(job, window, marksOutputs, standardisation);
  const totalVectors = job.grid.roots * rootVectors(job) + job.times.length * outputVectors(job);
  if (totalVectors > MAX_CACHED_VECTORS) return build();
  // Each standardisation has a cache of its own, which lives only as long as it and the job do.
  const caches = once(job, 'window tables', () => new WeakMap<object, object>());
  const cacheKey = standardisation ?? job;
  const cache = caches.get(cacheKey) ?? {};
  caches.set(cacheKey, cache);
  return once(cache, [window, marksOutputs], build);
}

function buildWindowTable(
  job: Job,
  window: Window,
  marksOutputs: boolean,
  standardisation?: Standardisation,
): WindowTable {
  const tableRoot = window.beginRoot - (window.beginRoot % MAX_BLOCK_ROOTS);
  const outputRowsAt = (window.endRoot + MAX_BLOCK_ROOTS - tableRoot) * rootVectors(job);
  const numbers = new Float32Array(4 * (outputRowsAt + (window.outputs + 1) * outputVectors(job)));
  writeRootRows(numbers.subarray(4 * (window.beginRoot - tableRoot) * rootVectors(job)), job, window, marksOutputs);
  writeOutputRows(numbers.subarray(4 * outputRowsAt), job, window, standardisation);
  return { numbers, tableRoot, outputRowsAt };
}

/**
 * Writes a row for each root interval: its start, its length, its output or -1, its signals, and any bridge weights.
 * Signals are the functions of time that are constant within a segment, which is a run of equal root intervals. The
 * bridge weights condition the noise on a Sobol point.
 */
function writeRootRows(rows: Float32Array, job: Job, window: Window, marksOutputs: boolean): void {
  const { grid, bridge } = job;
  const { beginRoot, endRoot, firstOutput } = window;
  const rowLength = 4 * rootVectors(job);
  let segmentIndex = segmentOf(grid, beginRoot);
  for (let root = beginRoot; root < endRoot; root++) {
    if (root === grid.segments[segmentIndex].endRoot) segmentIndex++;
    const segment = grid.segments[segmentIndex];
    const endsSegment = root + 1 === segment.endRoot;
    const at = (root - beginRoot) * rowLength;
    rows[at] = segment.start + (root - segment.firstRoot) * segment.rootLength;
    rows[at + 1] = segment.rootLength;
    rows[at + 2] = marksOutputs && endsSegment && segment.output >= 0 ? segment.output - firstOutput : -1;
    if (bridge) {
      const { firstWord, remainderWeight, philoxWeight } = bridge.rootWeights(root);
      rows.set([firstWord, remainderWeight, philoxWeight], at + rowLength - 4);
    }
    rows.set(signalsIn(segment, root), at + 3);
  }
}

/**
 * Writes a row for each output: a vector with the shift and reciprocal unit of each channel (an observable or a
 * sensitivity), then the parts of the observables that depend only on time.
 */
export function writeOutputRows(
  rows: Float32Array,
  job: Job,
  window: Pick<Window, 'firstOutput' | 'outputs'>,
  standardisation?: Standardisation,
): void {
  const channels = channelsInTable(job);
  const rowLength = 4 * outputVectors(job);
  const evaluateTimeTerms = cachedEvaluator(generateWgsl(job.program).timeTerms);
  for (let row = 0; row < window.outputs; row++) {
    const output = window.firstOutput + row;
    const at = row * rowLength;
    if (standardisation) {
      for (let channel = 0; channel < channels; channel++) {
        const cell = output * channels + channel;
        rows[at + 4 * channel] = standardisation.shifts[cell];
        rows[at + 4 * channel + 1] = inverseUnit(standardisation.units[cell]);
      }
    }
    rows.set(evaluateTimeTerms(job.valueAt(job.times[output])), at + 4 * channels);
  }
}

/** A Sobol coordinate takes eight vectors for its direction numbers, and two for its role. */
const VECTORS_PER_COORDINATE = 10;
const DIRECTIONS_PER_COORDINATE = 32;
/** The kernel identifies the kind of a coordinate by its index in this list. */
const COORDINATE_KINDS = ['variate', 'end', 'split'];

/** Returns the tables that describe the coordinates of a Sobol point, each with its number of coordinates. */
export function sobolTables({ coordinates }: SobolBridge): { numbers: Float32Array; count: number }[] {
  const coordinatesPerTable = Math.floor(TABLE_VECTORS / VECTORS_PER_COORDINATE);
  const ranges = [...splitRange({ first: 0, count: coordinates.length }, coordinatesPerTable)];
  return ranges.map(({ first, count }) => {
    const numbers = new Float32Array(4 * VECTORS_PER_COORDINATE * count);
    const words = new Int32Array(numbers.buffer);
    for (let i = 0; i < count; i++) {
      const dimension = first + i;
      const { kind, left, right, fraction, deviation } = coordinates[dimension];
      const directionsAt = DIRECTIONS_PER_COORDINATE * dimension;
      const at = 4 * VECTORS_PER_COORDINATE * i;
      const roleAt = at + DIRECTIONS_PER_COORDINATE;
      words.set(directionNumbers().subarray(directionsAt, directionsAt + DIRECTIONS_PER_COORDINATE), at);
      words.set([dimension, COORDINATE_KINDS.indexOf(kind), left, right], roleAt);
      numbers.set([fraction, deviation], roleAt + 4);
    }
    return { numbers, count };
  });
}
