/** Means and variances, with their standard errors. */
import { cellCount, type Job } from '../compile/job.js';
import { add, mul, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { upTo } from '../util/numbers.js';
import { sampleValues } from './reduction.js';
import { standardError, scrambleMeans } from './scrambles.js';
import { cellsOf, type Influence, type Moments, type EstimationInput, type StatisticKind } from './statistic.js';
import { combinedOrigin, type Standardisation, type Sums, type Origin } from './sums.js';

/** The relative precision of the sums: a variance that is lost in it is zero. */
export const SUM_PRECISION = { f32: 4e-6, f64: 1e-11 };

/** Scrambles can agree to more digits than f32 has, or the fit of the normal quantile. Those errors do not scatter. */
export const scrambledErrorFloor = (precision: Origin['precision'], mean: number, spread: number): number =>
  precision === 'f32' ? 5e-7 * Math.min(Math.abs(mean), 100 * spread) + 1e-6 * spread : 1e-7 * spread;

export const meanInfluence = (channel: number): Influence => ({
  channels: [channel],
  remainder: ([centre]) => centre,
});

export const covarianceInfluence = (...channels: [number, number]): Influence => ({
  channels,
  remainder: (_, [a, b]) => -a * b,
});

/** The powers v to v^4; and where a sample has several paths, vw, vw(v + w) and (vw)^2 of each two. */
function termsOf(sampleSize: number): Node[][] {
  const values = sampleValues(sampleSize, 1).flat();
  const powers = values.map((v) => [v, mul(v, v), mul(v, v, v), mul(mul(v, v), mul(v, v))]);
  const mixed = values.flatMap((v, i) =>
    values.slice(0, i).map((w) => [mul(v, w), mul(v, w, add(v, w)), mul(mul(v, w), mul(v, w)), ZERO]),
  );
  return [powers, mixed].flatMap((all) => (all.length ? [upTo(4).map((k) => add(...all.map((own) => own[k])))] : []));
}

/** The means, over the paths, of the terms of one cell. */
export function meanTerms({ noise }: Job, { terms, paths }: Sums, cell: number): Float64Array {
  const width = noise.sampleSize > 1 ? 8 : 4;
  return terms.sums.subarray(cell * width, (cell + 1) * width).map((sum) => sum / paths);
}

export function momentsOf(job: Job, sums: Sums, { shifts, units }: Standardisation): Moments[] {
  const [n, size] = [sums.paths, job.noise.sampleSize];
  const { precision } = combinedOrigin(sums);
  const rounding = SUM_PRECISION[precision];
  return upTo(cellCount(job)).map((cell) => {
    const [m, r2, r3, r4, product, mixed, square] = meanTerms(job, sums, cell);
    const isConstant = r2 - m * m <= rounding * r2;
    const second = isConstant ? 0 : r2 - m * m;
    const fourth = isConstant ? 0 : r4 - 4 * m * r3 + 6 * m * m * r2 - 3 * m ** 4;
    let meanVariance = second / (n - 1);
    let varianceVariance = (fourth - (second * second * (n - 3)) / (n - 1)) / n;
    if (size > 1 && !isConstant) {
      // What a path's deviation, and its square, share with those of the others in its sample.
      const both = 2 * square - 4 * m * mixed + 8 * m * m * product + (size - 1) * m * m * (2 * r2 - 3 * m * m);
      meanVariance = Math.max(second + 2 * product - (size - 1) * m * m, 0) / (n - size);
      varianceVariance = (fourth + both - size * second * second) / (n - size);
    }
    const unit = units[cell];
    if (job.noise.scrambles && !isConstant) {
      const floor = scrambledErrorFloor(precision, shifts[cell] / unit + m, Math.sqrt(second));
      meanVariance = standardError(scrambleMeans(sums, 'sums', [4 * cell, 1])) ** 2 + floor ** 2;
      const squares = scrambleMeans(sums, 'sums', [4 * cell + 1, 1], [4 * cell, -2 * m]);
      varianceVariance = standardError(squares) ** 2 + (2 * scrambledErrorFloor(precision, 0, second)) ** 2;
    }
    return {
      mean: shifts[cell] + unit * m,
      meanError: unit * Math.sqrt(meanVariance),
      variance: unit * (second + meanVariance) * unit,
      varianceError: unit * Math.sqrt(Math.max(varianceVariance, 0)) * unit,
    };
  });
}

export function momentSeries(
  { job, moments: all }: EstimationInput,
  channel: number,
  moment: 'mean' | 'variance',
): { value: number; error: number }[] {
  return cellsOf(job, channel).map((cell) => ({ value: all[cell][moment], error: all[cell][`${moment}Error`] }));
}

const MOMENTS = ['mean', 'variance'] as const;

export const moments: StatisticKind<object> = {
  name: 'moments',
  prepare: ({ observables, channels, sampleSize }) => ({
    reduction: { key: 'sums', operands: upTo(channels).map((c) => [c]), rows: termsOf(sampleSize), auditedTerms: 2 },
    quantities: observables.flatMap((observable, c) =>
      MOMENTS.map((statistic) => ({
        ...{ statistic, biasRow: statistic, listings: [{ observable }] },
        influence: statistic === 'mean' ? meanInfluence(c) : covarianceInfluence(c, c),
      })),
    ),
    estimate: (reading) => observables.flatMap((_, c) => MOMENTS.map((moment) => momentSeries(reading, c, moment))),
  }),
};
