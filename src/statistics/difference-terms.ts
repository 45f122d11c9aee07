/**
 * Sums the differences between levels on the host. A coupling runs the same paths, on the same noise, at two or three
 * resolutions of the time grid (levels). `influence-values.ts` evaluates each quantity's influence function on every
 * path at every level, and this file sums the differences. `differences.ts` interprets the sums, and
 * `shaders/level-differences.wgsl` computes the same sums on the GPU.
 *
 * The mean of an influence function over the paths gives its quantity to first order, so that a variance or a quantile
 * can be treated like a mean. Its constants, called anchors, are fixed by the coupling's first paths. A channel is an
 * observable or one of its sensitivities, and a cell is one channel at one output time. A sample is one path, or an
 * antithetic pair.
 */
import type { Job, PathValues } from '../compile/job.js';
import { SCRAMBLES } from '../noise/sobol-points.js';
import { total, upTo } from '../util/numbers.js';
import type { Range } from '../util/path-ranges.js';
import { computeAnchors, InfluenceValues } from './influence-values.js';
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
  const values = new InfluenceValues(job, quantities, levels, anchors);

  const influences = levels.map(() => new Float64Array(range.count));
  const [coarse, middle, fine = middle] = influences;
  const perScramble = sums.terms[perScrambleKey('differences')];
  const scrambleStride = LINEAR_TERMS * values.entries.length;
  const firstScramble = range.first % SCRAMBLES;
  const hasFailures = sums.failed > 0;

  values.entries.forEach((entry, index) => {
    for (let level = 0; level < levels.length; level++) values.write(influences[level], entry, level);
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
