/**
 * The statistic for `--covariance`: the covariance of each pair of the chosen observables, with its standard error.
 * It is also the example to follow when adding a statistic.
 *
 * A cell is an observable or a sensitivity at one output time. A sample is one path, or an antithetic pair. With Sobol
 * points, errors come from the scatter between scrambles, which are independent randomisations of the points.
 */
import { add, mul, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { InputError } from '../util/errors.js';
import { covarianceInfluence, meanTerms } from './moments.js';
import { sampleValues, TERMS_PER_ROW } from './reduction.js';
import { scrambleMeans, standardError } from './scrambles.js';
import { channelOf, type EstimationInput, type PointEstimate, type StatisticKind } from './statistic.js';

const SUMS_PER_PAIR = 2 * TERMS_PER_ROW;

/**
 * Returns the limit on the number of cells when `chosen` observables are paired. Each pair adds eight sums and each
 * observable a row of biases, so this many cells take about as much memory as a million cells without covariances.
 */
const maxCells = (chosen: number): number => Math.floor(1e6 / chosen);

/**
 * Returns the terms for a pair of values x and y. With X, Y and P the sums of x, y and xy over the paths of one sample,
 * the terms are P and every product of two of the three.
 */
function covarianceTerms(sampleSize: number): Node[][] {
  const paths = sampleValues(sampleSize, 2);
  const X = add(...paths.map(([x]) => x));
  const Y = add(...paths.map(([, y]) => y));
  const P = add(...paths.map(([x, y]) => mul(x, y)));
  return [
    [P, mul(P, P), mul(P, X), mul(P, Y)],
    [mul(X, X), mul(X, Y), mul(Y, Y), ZERO],
  ];
}

/**
 * Returns the covariance of two cells, whose sums begin at index `start`. With a and b the means of x and y, its
 * standard error is that of the mean of xy - bx - ay (the delta method).
 */
function covarianceAt(input: EstimationInput, cells: readonly number[], start: number): PointEstimate {
  const { job, sums, standardisation } = input;
  const [xCell, yCell] = cells;
  const n = sums.paths;
  const { sampleSize, scrambles } = job.noise;
  const [a, b] = cells.map((cell) => meanTerms(job, sums, cell)[0]);
  const [P, PP, PX, PY, XX, XY, YY] = sums.terms.products.subarray(start, start + SUMS_PER_PAIR).map((sum) => sum / n);
  const unit = standardisation.units[xCell] * standardisation.units[yCell];

  // P - ab is biased by the covariance of the two means, which come from the same paths, so that is added back. With
  // Sobol points it is negligible.
  const covarianceOfMeans = scrambles ? 0 : (XY - sampleSize * a * b) / (n - sampleSize);
  const value = unit * (P - a * b + covarianceOfMeans);
  if (scrambles) {
    const products = scrambleMeans(sums, 'products', [start, 1]);
    const linearParts = scrambleMeans(sums, 'sums', [TERMS_PER_ROW * xCell, b], [TERMS_PER_ROW * yCell, a]);
    return { value, error: unit * standardError(products.map((product, scramble) => product - linearParts[scramble])) };
  }
  const meanSquare = PP - 2 * (b * PX + a * PY) + b * b * XX + 2 * a * b * XY + a * a * YY;
  const variance = Math.max(meanSquare - sampleSize * (P - 2 * a * b) ** 2, 0);
  return { value, error: unit * Math.sqrt(variance / (n - sampleSize)) };
}

/** The covariance of each pair of the observables that the option `covariance` names. */
export const covariances: StatisticKind<{ readonly covariance?: readonly string[] }> = {
  name: 'covariance',
  listing: {
    field: 'covariances',
    heading: (of) => `covariance with ${of}`,
    phrase: (observable, of) => `covariance of ${observable} and ${of}`,
  },
  prepare({ definition, observables, sampleSize, weights }, { covariance: names }) {
    if (!names?.length) return undefined;
    const chosen = [...new Set(names.map((name) => channelOf('--covariance', name, observables)))];
    if (chosen.length < 2) throw new InputError('--covariance needs at least two observables, as in --covariance X,Y.');
    const pairs = chosen.flatMap((x, i) => chosen.slice(i + 1).map((y): [number, number] => [x, y]));
    const conditionOf = (channel: number): Node | undefined => definition.observables[channel].condition;
    const other = chosen.find((channel) => conditionOf(channel) !== conditionOf(chosen[0]));
    if (other !== undefined)
      throw new InputError(
        `${observables[chosen[0]]} and ${observables[other]} are taken over different paths, so they have no covariance. ` +
          'Give them the same condition.',
      );
    const isWeighted = weights.of(chosen[0]).length > 0;
    return {
      ...(isWeighted
        ? { jointMoments: pairs.map((pair) => [pair]) }
        : { reduction: { key: 'products', operands: pairs, rows: covarianceTerms(sampleSize), auditedTerms: 1 } }),
      quantities: pairs.map(([x, y]) => ({
        statistic: 'covariance',
        biasRow: `covariance ${y}`,
        influence: covarianceInfluence(x, y),
        listings: [
          { observable: observables[x], of: observables[y] },
          { observable: observables[y], of: observables[x] },
        ],
      })),
      cellLimit: [maxCells(chosen.length), '--covariance'],
      estimate: (input) =>
        pairs.map((pair, pairIndex) =>
          input.job.times.map((_, output) => {
            const cells = pair.map((channel) => output * input.job.channels + channel);
            if (cells.some((cell) => input.moments[cell].variance === 0)) return { value: 0, error: 0 };
            if (isWeighted) return input.jointAt(output).estimate(pair);
            return covarianceAt(input, cells, SUMS_PER_PAIR * (output * pairs.length + pairIndex));
          }),
        ),
    };
  },
};
