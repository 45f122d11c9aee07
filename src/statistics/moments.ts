/**
 * The statistic that every run has: the mean and the variance of each observable, with their standard errors. They are
 * computed from the sums of the first four powers of the standardised values, (value - shift) / unit.
 *
 * A channel is an observable or one of its sensitivities, and a cell is one channel at one output time. A sample is one
 * path, or an antithetic pair. A scramble is one independent randomisation of the Sobol points.
 */
import { cellCount, meanChannelOf, type Job } from '../compile/job.js';
import { indicatorOf } from '../model/observables.js';
import { add, mul, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { upTo } from '../util/numbers.js';
import { scrambledErrorFloor, SUM_PRECISION } from './precision.js';
import { sampleValues, TERMS_PER_ROW } from './reduction.js';
import { standardError, scrambleMeans } from './scrambles.js';
import {
  cellsOf,
  type EstimationInput,
  type Influence,
  type Moments,
  type PointEstimate,
  type Quantity,
  type StatisticContext,
  type StatisticKind,
} from './statistic.js';
import { combinedOrigin, type Standardisation, type Sums } from './sums.js';

/**
 * Returns the influence function of a mean: E[x] = E[x - a] + a. An influence function, here x - a, is a function of
 * one path whose mean gives the statistic, apart from a `remainder`.
 */
export const meanInfluence = (channel: number): Influence => ({
  channels: [channel],
  remainder: ([centre]) => centre,
});

/** Returns the influence function of a covariance: Cov(x, y) = E[(x - a)(y - b)] - E[x - a] E[y - b]. */
export const covarianceInfluence = (...channels: [number, number]): Influence => ({
  channels,
  remainder: (_, [offsetX, offsetY]) => -offsetX * offsetY,
});

/**
 * Returns the rows of terms. The first row is v, v^2, v^3 and v^4, summed over the values v of a sample. If a sample
 * has several paths, a second row is vw, vw(v + w) and (vw)^2, summed over each pair of its values.
 */
function momentTerms(sampleSize: number): Node[][] {
  const values = sampleValues(sampleSize, 1).flat();
  const powers = values.map((v) => [v, mul(v, v), mul(v, v, v), mul(mul(v, v), mul(v, v))]);
  const crossTerms = values.flatMap((v, i) =>
    values.slice(0, i).map((w) => [mul(v, w), mul(v, w, add(v, w)), mul(mul(v, w), mul(v, w)), ZERO]),
  );
  const sumRows = (rows: Node[][]): Node[] => upTo(TERMS_PER_ROW).map((k) => add(...rows.map((row) => row[k])));
  return crossTerms.length ? [sumRows(powers), sumRows(crossTerms)] : [sumRows(powers)];
}

/** Returns the sums of the terms of one cell, each divided by the number of paths. */
export function meanTerms({ noise }: Job, { terms, paths }: Sums, cell: number): number[] {
  const width = (noise.sampleSize > 1 ? 2 : 1) * TERMS_PER_ROW;
  const means: number[] = [];
  for (let at = cell * width; at < (cell + 1) * width; at++) means.push(terms.sums[at] / paths);
  return means;
}

/** Returns the mean and the variance of every cell (a channel at one output time), from that cell's sums alone. */
function momentsOfCells(job: Job, sums: Sums, { shifts, units }: Standardisation): Moments[] {
  const n = sums.paths;
  const { sampleSize, scrambles } = job.noise;
  const { precision } = combinedOrigin(sums);
  return upTo(cellCount(job)).map((cell) => {
    // m and r2 to r4 are the raw moments of the standardised value; c2 and c4 are its central moments.
    const [m, r2, r3, r4, crossProduct, crossCubic, crossSquare] = meanTerms(job, sums, cell);
    const isConstant = r2 - m * m <= SUM_PRECISION[precision] * r2;
    const c2 = isConstant ? 0 : r2 - m * m;
    const c4 = isConstant ? 0 : r4 - 4 * m * r3 + 6 * m * m * r2 - 3 * m ** 4;
    const unit = units[cell];

    // These are the sampling variances of the two estimates if the paths are independent.
    let varianceOfMean = c2 / (n - 1);
    let varianceOfVariance = (c4 - (c2 * c2 * (n - 3)) / (n - 1)) / n;

    if (sampleSize > 1 && !isConstant) {
      // The paths of one sample are correlated, which adds the covariances of their deviations from the mean and of the
      // squares of those. `crossC4` is the mean of (v - m)^2 (w - m)^2, summed over the other paths w of v's sample.
      const crossC4 =
        2 * crossSquare -
        4 * m * crossCubic +
        8 * m * m * crossProduct +
        (sampleSize - 1) * m * m * (2 * r2 - 3 * m * m);
      varianceOfMean = Math.max(c2 + 2 * crossProduct - (sampleSize - 1) * m * m, 0) / (n - sampleSize);
      varianceOfVariance = (c4 + crossC4 - sampleSize * c2 * c2) / (n - sampleSize);
    }

    if (scrambles && !isConstant) {
      // With Sobol points only the scrambles are independent, so the errors come from the scatter between them.
      const first = TERMS_PER_ROW * cell;
      const floor = scrambledErrorFloor(precision, shifts[cell] / unit + m, Math.sqrt(c2));
      varianceOfMean = standardError(scrambleMeans(sums, 'sums', [first, 1])) ** 2 + floor ** 2;
      // Up to a constant, (v - m)^2 is v^2 - 2mv.
      const squares = scrambleMeans(sums, 'sums', [first + 1, 1], [first, -2 * m]);
      varianceOfVariance = standardError(squares) ** 2 + (2 * scrambledErrorFloor(precision, 0, c2)) ** 2;
    }

    return {
      mean: shifts[cell] + unit * m,
      meanError: unit * Math.sqrt(varianceOfMean),
      // Adding the variance of the mean makes the estimate unbiased. For independent paths it is Bessel's correction.
      variance: unit * (c2 + varianceOfMean) * unit,
      varianceError: unit * Math.sqrt(Math.max(varianceOfVariance, 0)) * unit,
      tailSize: unit * Math.sqrt(c4 / c2) || 0,
    };
  });
}

/**
 * Returns the mean and the variance of every cell (a channel at one output time), in the model's units and without
 * any weights.
 *
 * A reduced value may hardly vary on the paths that were run, and yet differ on a rare one, as a call minus its
 * underlying does. So the standard error of its mean is at least what one such path would contribute, and includes the
 * rounding that all paths share.
 */
export function momentsOf(job: Job, sums: Sums, standardisation: Standardisation): Moments[] {
  const moments = momentsOfCells(job, sums, standardisation);
  const { precision } = combinedOrigin(sums);
  for (const { observable } of job.spec.reduction?.means ?? []) {
    const reducedCells = cellsOf(job, meanChannelOf(job, observable));
    cellsOf(job, observable).forEach((cell, output) => {
      const reduced = moments[reducedCells[output]];
      const { variance, tailSize } = moments[cell];
      const rounding = variance && scrambledErrorFloor(precision, reduced.mean, Math.sqrt(variance));
      const meanError = Math.max(reduced.meanError, tailSize / sums.paths, rounding);
      moments[reducedCells[output]] = { ...reduced, meanError, scatterError: reduced.meanError };
    });
  }
  return moments;
}

/** Returns the mean or the variance of one channel at each output time. */
export function momentSeries(input: EstimationInput, channel: number, moment: 'mean' | 'variance'): PointEstimate[] {
  return cellsOf(input.job, channel).map((cell) => ({
    value: input.moments[cell][moment],
    error: input.moments[cell][`${moment}Error`],
  }));
}

/** Returns the mean and the variance of a channel. `mean` says how the mean is listed, if it is. */
function momentsOfChannel(channel: number, mean: Partial<Quantity> = {}): Quantity[] {
  return [
    { statistic: 'unlisted mean', biasRow: 'mean', listings: [], influence: meanInfluence(channel), ...mean },
    { statistic: 'variance', biasRow: 'variance', listings: [], influence: covarianceInfluence(channel, channel) },
  ];
}

/** Returns the quantities of a reported observable. */
function quantitiesOf(context: StatisticContext, channel: number): Quantity[] {
  const listings = [{ observable: context.observables[channel] }];
  const meanChannel = context.meanChannelOf(channel);
  const [drawnMean, variance] = momentsOfChannel(channel);
  const quantities = [
    { statistic: 'mean', biasRow: 'mean', listings, estimand: channel, influence: meanInfluence(meanChannel) },
    { ...variance, listings },
  ];
  // If the mean comes from a reduced value, the differences of the variance between levels still need the drawn mean.
  return meanChannel === channel ? quantities : [...quantities, drawnMean];
}

/**
 * Returns the quantities of an auxiliary observable. The mean of an indicator is the `share` of those that it weights.
 */
function auxiliaryQuantitiesOf({ definition, observables }: StatisticContext, channel: number): Quantity[] {
  const listings = observables.flatMap((observable, c) =>
    definition.observables[c].condition && indicatorOf(definition, c) === channel ? { observable } : [],
  );
  return momentsOfChannel(channel, listings.length ? { statistic: 'share', listings } : {});
}

/** Means and variances. The sums cover every channel, since sensitivities and weights are read from them too. */
export const moments: StatisticKind<object> = {
  name: 'moments',
  prepare(context) {
    const { definition, observables, channels, sampleSize, weights } = context;
    const quantities = [
      ...definition.observables.flatMap((_, c) =>
        c < observables.length ? quantitiesOf(context, c) : auxiliaryQuantitiesOf(context, c),
      ),
      ...(weights.ratio === undefined ? [] : momentsOfChannel(weights.ratio)),
    ];
    return {
      reduction: {
        key: 'sums',
        operands: upTo(channels).map((channel) => [channel]),
        rows: momentTerms(sampleSize),
        auditedTerms: 2,
      },
      jointMoments: upTo(channels).flatMap((channel) => (weights.of(channel).length ? [[[channel]]] : [])),
      quantities,
      estimate: (input) =>
        quantities.map(({ statistic, influence }) =>
          momentSeries(input, influence.channels[0], statistic === 'variance' ? 'variance' : 'mean'),
        ),
    };
  },
};
