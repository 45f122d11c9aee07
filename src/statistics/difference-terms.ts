/**
 * Sums the differences between levels on the host. A coupling runs the same paths, on the same noise, at two or three
 * resolutions of the time grid (levels). This file evaluates each quantity's influence function on every path at every
 * level, and sums the differences. `differences.ts` interprets the sums, and `shaders/level-differences.wgsl` computes
 * the same sums on the GPU.
 *
 * The mean of an influence function over the paths gives its quantity to first order, so that a variance or a quantile
 * can be treated like a mean. Its constants, called anchors, are fixed by the coupling's first paths. A channel is an
 * observable or one of its sensitivities, and a cell is one channel at one output time. A sample is one path, or an
 * antithetic pair.
 */
import { cellCount, type Job, type PathValues } from '../compile/job.js';
import { SCRAMBLES } from '../noise/sobol-points.js';
import { once } from '../util/memo.js';
import { largest, total, upTo } from '../util/numbers.js';
import type { Range } from '../util/path-ranges.js';
import { perScrambleKey, type TermArray } from './reduction.js';
import type { Quantity } from './statistic.js';
import { emptySums, type Sums } from './sums.js';

/**
 * The positions of an entry's sums. With f0, f1 and f2 the influence function at the three levels, from coarse to fine:
 * `FINE` sums f2, `UPPER` sums f0 - f1, and `LOWER` sums f1 - f2. The `_SQUARE` terms sum the squares of those, and
 * `MIXED` sums (f0 - f1)(f1 - f2). With only two levels, f2 = f1.
 */
export const [FINE, UPPER, LOWER, FINE_SQUARE, UPPER_SQUARE, MIXED, LOWER_SQUARE] = upTo(7);
export const TERMS_PER_ENTRY = 7;
/**
 * With Sobol points, this many of an entry's leading sums (`FINE`, `UPPER`, `LOWER`) are also kept for each scramble
 * (independent randomisation of the points).
 */
export const LINEAR_TERMS = 3;
/**
 * A GPU sums the paths of a coupling in blocks of this size, with 256 paths for each invocation. Cutting a batch
 * between two blocks therefore changes no sum.
 */
export const COUPLING_BLOCK = 256 * SCRAMBLES;
/** Stands for an infinite limit of an influence function's window. Unlike infinity, it is valid in WGSL and in JSON. */
export const UNBOUNDED = 3e38;

/** One quantity at one output time. */
export interface Entry {
  readonly quantity: Quantity;
  readonly output: number;
  /** The position among all entries, which are ordered by output and then by quantity. */
  readonly index: number;
}

/** Returns every combination of an output time and a quantity. */
export const entriesOf = ({ times }: Job, quantities: readonly Quantity[]): Entry[] =>
  times.flatMap((_, output) =>
    quantities.map((quantity, q) => ({ quantity, output, index: output * quantities.length + q })),
  );

/** Returns the arrays that the sums of a coupling consist of. */
export function differenceLayout({ times, noise }: Job, quantities: readonly Quantity[]): TermArray[] {
  const entries = times.length * quantities.length;
  const arrays = [{ key: 'differences', size: TERMS_PER_ENTRY * entries }];
  if (noise.scrambles) arrays.push({ key: perScrambleKey('differences'), size: SCRAMBLES * LINEAR_TERMS * entries });
  return arrays;
}

/**
 * Counts the paths, failures and halvings of a range of coupled paths, and returns them as sums with zeroed terms.
 *
 * A sample is left out if any of its paths failed at any level. `isOut` is 1 for each such sample of the range, and is
 * empty if no path failed.
 */
export function countCoupled(
  job: Job,
  quantities: readonly Quantity[],
  { first, count }: Range,
  levels: readonly Omit<PathValues, 'values'>[],
): { sums: Sums; isOut: Uint8Array } {
  const { sampleSize } = job.noise;
  const failures = levels.flatMap((level) => level.failures).sort((a, b) => a.path - b.path);
  const failedSamples = new Set(failures.map(({ path }) => Math.floor((path - first) / sampleSize)));
  const isOut = new Uint8Array(failedSamples.size ? count / sampleSize : 0);
  for (const sample of failedSamples) isOut[sample] = 1;
  const terms = Object.fromEntries(
    differenceLayout(job, quantities).map(({ key, size }) => [key, new Float64Array(size)]),
  );
  const failed = failedSamples.size * sampleSize;
  const halvings = total(levels.map((level) => level.halvings));
  return { sums: { ...emptySums(), terms, paths: count - failed, failed, failure: failures[0], halvings }, isOut };
}

/** A cell's values are taken to deviate from their centre by at least this fraction of it, a few f32 spacings. */
const MIN_RELATIVE_DEVIATION = 1e-6;

/**
 * Computes a coupling's anchors from the values of its first paths. `keptPaths` lists the paths that did not fail.
 *
 * The anchors are stored as a list of rows:
 * - one row for each level, with the centre (the mean) of each cell;
 * - one row with a unit for each cell, a power of two that keeps a GPU's f32 sums in range;
 * - one row for each entry, with its window as [low, high, mass], or empty if it has none. A quantile or a shortfall
 *   clamps its values to that window, and divides them by the probability `mass`.
 */
function computeAnchors(
  job: Job,
  quantities: readonly Quantity[],
  levels: readonly PathValues[],
  keptPaths: number[],
): number[][] {
  const cells = upTo(cellCount(job));
  const scratch = new Float64Array(keptPaths.length);
  /** Returns one cell's values on the kept paths. The next call overwrites the array. */
  const valuesOfCell = ({ values }: PathValues, cell: number): Float64Array => {
    const start = (cell * values.length) / cells.length;
    for (let i = 0; i < keptPaths.length; i++) scratch[i] = values[start + keptPaths[i]];
    return scratch;
  };

  // A GPU must subtract exactly the centre that the host adds back, so for f32 values the centre is rounded to f32.
  const roundToPrecision = levels[0].values instanceof Float32Array ? Math.fround : Number;
  const centres = levels.map((level) =>
    cells.map((cell) => roundToPrecision(valuesOfCell(level, cell).reduce((a, b) => a + b) / keptPaths.length)),
  );

  const maxDeviations = centres[0].map((centre, cell) =>
    valuesOfCell(levels[0], cell).reduce(
      (deviation, value) => Math.max(deviation, Math.abs(value - centre)),
      MIN_RELATIVE_DEVIATION * Math.abs(centre),
    ),
  );
  const channelDeviations = upTo(job.channels).map((channel) =>
    largest(job.times.map((_, output) => maxDeviations[output * job.channels + channel])),
  );
  const units = maxDeviations.map((deviation, cell) => {
    // At the start time a deviation may be only rounding noise, so the channel's largest deviation is used there.
    const isAfterStart = cell >= job.channels;
    const size = isAfterStart && deviation ? deviation : Math.max(deviation, channelDeviations[cell % job.channels]);
    return 2 ** Math.round(Math.log2(size || 1));
  });

  const windows = entriesOf(job, quantities).map(
    ({ quantity: { influence }, output }) =>
      influence.window?.(valuesOfCell(levels[0], output * job.channels + influence.channels[0])) ?? [],
  );
  return [...centres, units, ...windows];
}

/**
 * The numbers that define an entry's influence function, (clamp(x, low, high) - a)(y - b) / mass. The factor y - b is
 * present only if the entry has two cells.
 */
export interface InfluenceFormula {
  /** The cells that hold x and y. */
  readonly cells: readonly number[];
  /** The centres a and b, each at three levels. If there are only two levels, the third repeats the second. */
  readonly centres: readonly (readonly number[])[];
  /** The units of x and y. */
  readonly units: readonly number[];
  readonly low: number;
  readonly high: number;
  readonly mass: number;
}

/** Returns the influence formula of each entry, from the anchors of a coupling of `levelCount` levels. */
export function influenceFormulasOf(
  job: Job,
  quantities: readonly Quantity[],
  levelCount: number,
  anchors: number[][],
): InfluenceFormula[] {
  return entriesOf(job, quantities).map(({ quantity: { influence }, output, index }) => {
    const cells = influence.channels.map((channel) => output * job.channels + channel);
    const [low = -Infinity, high = Infinity, mass = 1] = anchors[levelCount + 1 + index];
    // A clamped value is measured from a finite limit of its window, which is the same at every level.
    const finiteLimit = low > -UNBOUNDED ? low : high;
    const centres = cells.map((cell) =>
      [0, 1, levelCount - 1].map((level) => (influence.window ? finiteLimit : anchors[level][cell])),
    );
    return { cells, centres, units: cells.map((cell) => anchors[levelCount][cell]), low, high, mass };
  });
}

/** Evaluates an influence function on every path at one level, and writes the results into `target`. */
function writeInfluence(target: Float64Array, { values }: PathValues, formula: InfluenceFormula, level: number): void {
  const { cells, centres, low, high, mass } = formula;
  const paths = target.length;
  const xStart = cells[0] * paths;
  const a = centres[0][level];
  if (low === -Infinity && high === Infinity && mass === 1) {
    for (let i = 0; i < paths; i++) target[i] = values[xStart + i] - a;
  } else {
    for (let i = 0; i < paths; i++) target[i] = (Math.min(Math.max(values[xStart + i], low), high) - a) / mass;
  }
  if (cells.length < 2) return;
  const yStart = cells[1] * paths;
  const b = centres[1][level];
  for (let i = 0; i < paths; i++) target[i] *= values[yStart + i] - b;
}

/**
 * Returns the sums of a range of coupled paths, given their values at each level from coarse to fine. `earlierAnchors`
 * are the anchors of the coupling's earlier paths. If there are none, these paths set them.
 */
export function sumDifferences(
  job: Job,
  quantities: readonly Quantity[],
  range: Range,
  levels: readonly PathValues[],
  earlierAnchors?: number[][],
): Sums {
  const { sampleSize } = job.noise;
  const { sums, isOut } = countCoupled(job, quantities, range, levels);
  if (!sums.paths) return sums;

  const keptPaths = (): number[] => upTo(range.count).filter((path) => !isOut[Math.floor(path / sampleSize)]);
  const anchors = earlierAnchors ?? computeAnchors(job, quantities, levels, keptPaths());
  if (!earlierAnchors) sums.anchors = anchors;
  const formulas = once(anchors, 'formulas', () => influenceFormulasOf(job, quantities, levels.length, anchors));

  const influences = levels.map(() => new Float64Array(range.count));
  const [coarse, middle, fine = middle] = influences;
  const perScramble = sums.terms[perScrambleKey('differences')];
  const scrambleStride = LINEAR_TERMS * formulas.length;
  const firstScramble = range.first % SCRAMBLES;
  const hasFailures = sums.failed > 0;

  formulas.forEach((formula, index) => {
    for (let level = 0; level < levels.length; level++)
      writeInfluence(influences[level], levels[level], formula, level);
    let sumFine = 0;
    let sumUpper = 0;
    let sumLower = 0;
    let sumFineSquare = 0;
    let sumUpperSquare = 0;
    let sumMixed = 0;
    let sumLowerSquare = 0;
    for (let path = 0, sample = 0; path < fine.length; path += sampleSize, sample++) {
      if (hasFailures && isOut[sample]) continue;
      // The paths of a sample are added before squaring, because only whole samples are independent.
      let value = 0;
      let upper = 0;
      let lower = 0;
      for (let i = path; i < path + sampleSize; i++) {
        value += fine[i];
        upper += coarse[i] - middle[i];
        lower += middle[i] - fine[i];
      }
      sumFine += value;
      sumUpper += upper;
      sumLower += lower;
      sumFineSquare += value * value;
      sumUpperSquare += upper * upper;
      sumMixed += upper * lower;
      sumLowerSquare += lower * lower;
      if (!perScramble) continue;
      const start = ((firstScramble + sample) % SCRAMBLES) * scrambleStride + LINEAR_TERMS * index;
      perScramble[start + FINE] += value;
      perScramble[start + UPPER] += upper;
      perScramble[start + LOWER] += lower;
    }
    const entrySums = [sumFine, sumUpper, sumLower, sumFineSquare, sumUpperSquare, sumMixed, sumLowerSquare];
    sums.terms.differences.set(entrySums, TERMS_PER_ENTRY * index);
  });
  return sums;
}
