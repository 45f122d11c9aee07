/** Control variates: each other mean is regressed on observables whose means are known. */
import { add, mul, ZERO } from '../symbolic/build.js';
import { InputError } from '../util/errors.js';
import { total, upTo } from '../util/numbers.js';
import { quote } from '../util/text.js';
import { scrambledErrorFloor, meanTerms, SUM_PRECISION } from './moments.js';
import { sampleValues } from './reduction.js';
import { scrambleMeans } from './scrambles.js';
import { channelOf, type Estimate, type EstimationInput, type StatisticKind, meanEstimates } from './statistic.js';
import { combinedOrigin } from './sums.js';

/** A control whose mean is this many standard errors from its closed form would carry that fault into the others. */
const IMPLAUSIBLE = 6;

interface Control {
  readonly channel: number;
  /** Its mean less its closed form, in its unit. */
  readonly offset: number;
}

/** The means of the independent samples at one output, in their units. A sample is a path, a mirrored pair or a scramble. */
interface Samples {
  readonly count: number;
  covariance(x: number, y: number): number;
  /** Each one's deviation from the mean of all, where they are few enough to be kept. */
  readonly deviations?: readonly (readonly number[])[];
}

/** A sum of the controls that the earlier ones do not explain. */
interface Direction {
  readonly weights: readonly number[];
  readonly variance: number;
  readonly offset: number;
}

const dot = (u: readonly number[], v: readonly number[]): number => total(u.map((a, i) => a * v[i]));

/**
 * One scramble can hold a far point that decides the slopes and hides its own residual. So each residual is taken as if
 * its scramble had been left out, as in MacKinnon and White's HC3.
 */
function robustVariance(
  rows: readonly number[][],
  directions: readonly Direction[],
  weights: readonly number[],
): number {
  const terms = rows.map((row) => {
    const along = directions.map((own) => dot(own.weights, row));
    const leverage = (1 + total(directions.map(({ variance }, i) => along[i] ** 2 / variance))) / rows.length;
    const share =
      (1 - total(directions.map(({ variance, offset }, i) => (along[i] * offset) / variance))) / rows.length;
    return ((share * dot(weights, row)) / Math.max(1 - leverage, 1e-3)) ** 2;
  });
  return total(terms);
}

/** The weights of the controls and then of `channel` in the residual, and the variance of the controlled mean. */
function regress(
  channel: number,
  controlVariates: readonly Control[],
  samples: Samples,
  rounding: number,
): { weights: number[]; variance: number } {
  const channels = [...controlVariates.map((own) => own.channel), channel];
  const matrix = channels.map((x) => channels.map((y) => samples.covariance(x, y)));
  const product = (u: number[], v: number[]): number =>
    dot(
      u,
      matrix.map((row) => dot(row, v)),
    );
  const residuals = channels.map((_, i) => channels.map((__, j) => Number(i === j)));
  const directions: Direction[] = [];
  // By Gram and Schmidt, so that a control which the earlier ones explain is simply left out.
  for (const i of controlVariates.keys()) {
    const [own, variance] = [residuals[i], product(residuals[i], residuals[i])];
    if (!(variance > 10 * rounding * matrix[i][i]) || samples.count < directions.length + 5) continue;
    directions.push({
      weights: own,
      variance,
      offset: dot(
        controlVariates.map(({ offset }) => offset),
        own,
      ),
    });
    for (let later = i + 1; later < channels.length; later++) {
      const slope = product(residuals[later], own) / variance;
      residuals[later] = residuals[later].map((weight, j) => weight - slope * own[j]);
    }
  }
  const [weights, { count, deviations }] = [residuals[controlVariates.length], samples];
  const least = (rounding * matrix[controlVariates.length][controlVariates.length]) / count;
  // The variance of a regression's value at the known means, which includes that of the fitted slopes.
  const leverage = total(directions.map(({ offset, variance }) => offset ** 2 / variance));
  const variance = deviations
    ? robustVariance(
        upTo(count).map((s) => channels.map((c) => deviations[c][s])),
        directions,
        weights,
      )
    : (product(weights, weights) * (1 + leverage)) / (count - 1 - directions.length);
  return { weights, variance: Math.max(variance, least) };
}

function samplesAt({ job, sums }: EstimationInput, pairs: readonly (readonly number[])[], output: number): Samples {
  const { scrambles, sampleSize } = job.noise;
  const cells = upTo(job.instance.definition.observables.length).map((c) => output * job.channels + c);
  const means = cells.map((cell) => meanTerms(job, sums, cell)[0]);
  if (scrambles) {
    const deviations = cells.map((cell, c) => scrambleMeans(sums, 'sums', [4 * cell, 1]).map((own) => own - means[c]));
    return { count: scrambles, deviations, covariance: (x, y) => dot(deviations[x], deviations[y]) / scrambles };
  }
  return {
    count: sums.paths / sampleSize,
    covariance(x, y) {
      const pair = pairs.findIndex((own) => own.includes(x) && own.includes(y));
      const at = 4 * (output * pairs.length + pair) + (x !== y ? 0 : 1 + pairs[pair].indexOf(x));
      return sums.terms.controlled[at] / (sums.paths * sampleSize) - means[x] * means[y];
    },
  };
}

/** The controls that have a closed form at an output, and agree with it. */
function usable(
  reading: EstimationInput,
  chosen: readonly number[],
  means: readonly Estimate[],
  output: number,
  doubted: Set<number>,
): Control[] {
  const { job, standardisation, exactMean, warn } = reading;
  return chosen.flatMap((channel) => {
    const { value, error, bias, biasError } = means[channel];
    const offset = value[output] - exactMean(channel, output);
    if (!Number.isFinite(offset) || !error[output]) return [];
    const excuse = Math.abs(bias[output] ?? 0) + IMPLAUSIBLE * Math.hypot(error[output], biasError[output] ?? 0);
    if (Math.abs(offset) <= excuse)
      return { channel, offset: offset / standardisation.units[output * job.channels + channel] };
    const { name } = job.instance.definition.observables[channel];
    if (!doubted.has(channel))
      warn(
        `${name} is left out as a control at t = ${job.times[output]}, because its mean is far from its closed form.`,
      );
    doubted.add(channel);
    return [];
  });
}

function control(
  reading: EstimationInput,
  chosen: readonly number[],
  pairs: readonly number[][],
  means: readonly Estimate[],
): void {
  const { job, sums, standardisation } = reading;
  const { precision } = combinedOrigin(sums);
  const doubted = new Set<number>();
  for (const output of upTo(job.times.length)) {
    const controls = usable(reading, chosen, means, output, doubted);
    const samples = samplesAt(reading, pairs, output);
    const unitOf = (channel: number): number => standardisation.units[output * job.channels + channel];
    means.forEach(({ value, error, bias, biasError }, channel) => {
      if (chosen.includes(channel) || !controls.length || !error[output]) return;
      const { weights, variance } = regress(channel, controls, samples, SUM_PRECISION[precision]);
      const unit = unitOf(channel);
      const shares = (series: 'bias' | 'biasError'): number[] =>
        controls.map((own, i) => (unit * weights[i] * (means[own.channel][series][output] ?? 0)) / unitOf(own.channel));
      const spread = Math.sqrt(reading.moments[output * job.channels + channel].variance);
      value[output] += unit * total(controls.map(({ offset }, i) => weights[i] * offset));
      error[output] = Math.hypot(unit * Math.sqrt(variance), scrambledErrorFloor(precision, value[output], spread));
      if (bias[output] === null) return;
      // A control's own bias moves the result too, and often takes the same bias off.
      bias[output] += total(shares('bias'));
      biasError[output] = Math.hypot(biasError[output] ?? 0, ...shares('biasError'));
    });
  }
}

export const controls: StatisticKind<{ readonly control?: readonly string[] }> = {
  name: 'control',
  prepare({ observables, withExactMean: known, sampleSize, scrambles }, { control: names }) {
    if (!names?.length) return undefined;
    const chosen = [...new Set(names.map((name) => channelOf('--control', name, observables)))];
    const unknown = chosen.map((c) => observables[c]).find((name) => !known.includes(name));
    if (unknown) throw new InputError(`--control needs the mean of ${quote(unknown)} under "exact" in the model.`);
    if (chosen.length === observables.length)
      throw new InputError('--control names every observable, which leaves none to control.');
    const pairs = chosen.flatMap((x, i) =>
      upTo(observables.length).flatMap((y) => (chosen.slice(0, i + 1).includes(y) ? [] : [[x, y]])),
    );
    const [X, Y] = [0, 1].map((c) => add(...sampleValues(sampleSize, 2).map((values) => values[c])));
    const rows = [[mul(X, Y), mul(X, X), mul(Y, Y), ZERO]];
    return {
      // The slopes that suit Sobol points are those between the scrambles' means, not those between paths.
      reduction: scrambles ? undefined : { key: 'controlled', operands: pairs, rows, auditedTerms: 1 },
      quantities: [],
      needsOneLevel: true,
      cellLimit: [Math.floor(1e6 / (1 + chosen.length)), '--control'],
      estimate: () => [],
      adjust: (reading, estimates) => control(reading, chosen, pairs, meanEstimates(estimates)),
    };
  },
};
