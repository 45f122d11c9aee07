/** The covariance of each two of some observables. */
import { add, mul, ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { InputError } from '../util/errors.js';
import { covarianceInfluence, meanTerms } from './moments.js';
import { sampleValues } from './reduction.js';
import { scrambleMeans, standardError } from './scrambles.js';
import { type EstimationInput, type StatisticKind, channelOf } from './statistic.js';
import type { Sums } from './sums.js';

/** Each pair has eight sums, and each observable a row of biases: as much memory as a million cells without them. */
const mostCells = (observables: number): number => Math.floor(1e6 / observables);

/** With X, Y and P a sample's sums of x, y and xy: P itself, and all products of the three. */
function termsOf(sampleSize: number): Node[][] {
  const paths = sampleValues(sampleSize, 2);
  const [X, Y] = [0, 1].map((c) => add(...paths.map((values) => values[c])));
  const P = add(...paths.map(([x, y]) => mul(x, y)));
  return [
    [P, mul(P, P), mul(P, X), mul(P, Y)],
    [mul(X, X), mul(X, Y), mul(Y, Y), ZERO],
  ];
}

function scrambledError(sums: Sums, [x, y]: readonly number[], at: number, [a, b]: readonly number[]): number {
  const centring = scrambleMeans(sums, 'sums', [4 * x, b], [4 * y, a]);
  return standardError(scrambleMeans(sums, 'products', [at, 1]).map((product, s) => product - centring[s]));
}

/** `at` is where the pair's sums are. The error is that of the mean of xy - bx - ay, for the means a and b. */
function covarianceAt(
  reading: EstimationInput,
  cells: readonly number[],
  at: number,
): { value: number; error: number } {
  const { job, sums, standardisation } = reading;
  const variances = cells.map((cell) => reading.moments[cell].variance);
  if (variances.includes(0)) return { value: 0, error: 0 };
  const [n, size] = [sums.paths, job.noise.sampleSize];
  const [a, b] = cells.map((cell) => meanTerms(job, sums, cell)[0]);
  const [P, PP, PX, PY, XX, XY, YY] = sums.terms.products.subarray(at, at + 8).map((sum) => sum / n);
  const square = PP - 2 * (b * PX + a * PY) + b * b * XX + 2 * a * b * XY + a * a * YY;
  const unit = standardisation.units[cells[0]] * standardisation.units[cells[1]];
  return {
    // The two means are from the same paths, and adding their own covariance leaves no bias. Scrambles have next to none.
    value: unit * (P - a * b + (job.noise.scrambles ? 0 : (XY - size * a * b) / (n - size))),
    error:
      unit *
      (job.noise.scrambles
        ? scrambledError(sums, cells, at, [a, b])
        : Math.sqrt(Math.max(square - size * (P - 2 * a * b) ** 2, 0) / (n - size))),
  };
}

export const covariances: StatisticKind<{ readonly covariance?: readonly string[] }> = {
  name: 'covariance',
  listing: {
    field: 'covariances',
    heading: (of) => `covariance with ${of}`,
    phrase: (observable, of) => `covariance of ${observable} and ${of}`,
  },
  prepare({ observables, sampleSize }, { covariance }) {
    if (!covariance?.length) return undefined;
    const chosen = [...new Set(covariance.map((name) => channelOf('--covariance', name, observables)))];
    if (chosen.length < 2) throw new InputError('--covariance needs at least two observables, as in --covariance X,Y.');
    const pairs = chosen.flatMap((x, i) => chosen.slice(i + 1).map((y): [number, number] => [x, y]));
    return {
      reduction: { key: 'products', operands: pairs, rows: termsOf(sampleSize), auditedTerms: 1 },
      quantities: pairs.map(([x, y]) => ({
        ...{ statistic: 'covariance', biasRow: `covariance ${y}`, influence: covarianceInfluence(x, y) },
        listings: [x, y].map((c) => ({ observable: observables[c], of: observables[x + y - c] })),
      })),
      cellLimit: [mostCells(chosen.length), '--covariance'],
      estimate: (reading) =>
        pairs.map((pair, p) =>
          reading.job.times.map((_, output) => {
            const cells = pair.map((c) => output * reading.job.channels + c);
            return covarianceAt(reading, cells, 8 * (output * pairs.length + p));
          }),
        ),
    };
  },
};
