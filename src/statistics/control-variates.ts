/**
 * Control variates, for `--control`. A control is an observable whose mean has a closed form. Every other observable y
 * is regressed on the controls x, and its mean is replaced by mean(y) - slopes . (mean(x) - exact mean of x), which has
 * a smaller standard error. This statistic reports nothing of its own; it adjusts the estimates of the means.
 *
 * A channel here is the index of an observable. Its values are summed in standardised form, (value - shift) / unit. A
 * scramble is one independent randomisation of the Sobol points.
 */
import { add, mul, ZERO } from '../symbolic/build.js';
import { InputError } from '../util/errors.js';
import { dot, total, upTo } from '../util/numbers.js';
import { quote } from '../util/text.js';
import { meanTerms } from './moments.js';
import { scrambledErrorFloor, SUM_PRECISION } from './precision.js';
import { sampleValues, TERMS_PER_ROW } from './reduction.js';
import { scrambleMeans } from './scrambles.js';
import { channelOf, type Estimate, type EstimationInput, type StatisticKind, meanEstimates } from './statistic.js';
import { combinedOrigin } from './sums.js';

/**
 * A control is left out if its mean differs from its closed form by more than its bias plus this many standard errors.
 * Chance cannot explain such a gap, and using the control would carry the discrepancy into the other means.
 */
const MAX_CONTROL_ERRORS = 6;
/** A control is used only if there are at least this many more samples than controls already in use (a heuristic). */
const MIN_SPARE_SAMPLES = 5;
/** A lower limit for 1 - leverage, which keeps the HC3 variance finite if one sample determines a slope by itself. */
const MIN_RESIDUAL_FRACTION = 1e-3;

/** A control at one output time. */
interface Control {
  readonly channel: number;
  /** The control's estimated mean minus its closed form, in standardised units. */
  readonly offset: number;
}

/**
 * The independent samples at one output time. A sample is a path, a mirrored pair or a whole scramble, and its value is
 * the mean of its paths' standardised values.
 */
interface Samples {
  readonly count: number;
  /** Returns the covariance of two channels over the samples. */
  covariance(x: number, y: number): number;
  /** Each sample's deviation from the overall mean, by channel and then by sample. It is kept only for scrambles. */
  readonly deviations?: readonly (readonly number[])[];
}

/** The part of one control that is uncorrelated with the earlier controls, as a linear combination of channels. */
interface OrthogonalControl {
  readonly weights: readonly number[];
  readonly variance: number;
  /** The combination's estimated mean minus its exact mean. */
  readonly offset: number;
}

/** The result of regressing one channel on the controls. */
interface Regression {
  /** The residual as a linear combination: minus the slope of each control, and then 1 for the channel itself. */
  readonly weights: number[];
  /** The sampling variance of the controlled mean. */
  readonly variance: number;
}

/**
 * Returns the variance of the controlled mean by MacKinnon and White's HC3 estimator. One scramble can contain an
 * extreme point that determines the slopes and so hides its own residual. HC3 scales each residual to what it would be
 * if its scramble had been left out of the fit. `samples` holds each scramble's deviations in the regression's
 * channels.
 */
function robustVariance(
  samples: readonly number[][],
  orthogonal: readonly OrthogonalControl[],
  residualWeights: readonly number[],
): number {
  const n = samples.length;
  const contributions = samples.map((sample) => {
    const scores = orthogonal.map(({ weights }) => dot(weights, sample));
    const leverage = (1 + total(orthogonal.map(({ variance }, i) => scores[i] ** 2 / variance))) / n;
    const weightInMean = (1 - total(orthogonal.map(({ variance, offset }, i) => (scores[i] * offset) / variance))) / n;
    return ((weightInMean * dot(residualWeights, sample)) / Math.max(1 - leverage, MIN_RESIDUAL_FRACTION)) ** 2;
  });
  return total(contributions);
}

/** Regresses `channel` on the controls. `sumPrecision` is the relative rounding error of the sums. */
function regress(channel: number, controls: readonly Control[], samples: Samples, sumPrecision: number): Regression {
  const channels = [...controls.map((control) => control.channel), channel];
  const offsets = controls.map(({ offset }) => offset);
  const covariances = channels.map((x) => channels.map((y) => samples.covariance(x, y)));
  const covarianceOf = (u: number[], v: number[]): number => {
    const product = covariances.map((row) => dot(row, v));
    return dot(u, product);
  };

  // The regression uses Gram-Schmidt orthogonalisation, so that a control can simply be skipped if it is a linear
  // combination of the controls before it. `residuals[i]` is channel i minus its projection on the controls that have
  // been used so far.
  const residuals = channels.map((_, i) => channels.map((__, j) => Number(i === j)));
  const orthogonal: OrthogonalControl[] = [];
  for (const i of controls.keys()) {
    const weights = residuals[i];
    const variance = covarianceOf(weights, weights);
    const isAboveRounding = variance > 10 * sumPrecision * covariances[i][i];
    if (!isAboveRounding || samples.count < orthogonal.length + MIN_SPARE_SAMPLES) continue;
    orthogonal.push({ weights, variance, offset: dot(offsets, weights) });
    for (let later = i + 1; later < channels.length; later++) {
      const slope = covarianceOf(residuals[later], weights) / variance;
      residuals[later] = residuals[later].map((weight, j) => weight - slope * weights[j]);
    }
  }

  const { count, deviations } = samples;
  const weights = residuals[controls.length];
  let variance: number;
  if (deviations) {
    const bySample = upTo(count).map((sample) => channels.map((c) => deviations[c][sample]));
    variance = robustVariance(bySample, orthogonal, weights);
  } else {
    // This is the variance of a regression's prediction at the exact means. The leverage accounts for the fitted
    // slopes.
    const leverage = total(orthogonal.map((control) => control.offset ** 2 / control.variance));
    variance = (covarianceOf(weights, weights) * (1 + leverage)) / (count - 1 - orthogonal.length);
  }
  const roundingVariance = (sumPrecision * covariances[controls.length][controls.length]) / count;
  return { weights, variance: Math.max(variance, roundingVariance) };
}

/** Returns the samples at one output time. `pairs` lists the pairs of channels whose products were summed. */
function samplesAt({ job, sums }: EstimationInput, pairs: readonly (readonly number[])[], output: number): Samples {
  const { scrambles, sampleSize } = job.noise;
  const cells = upTo(job.instance.definition.observables.length).map((channel) => output * job.channels + channel);
  const means = cells.map((cell) => meanTerms(job, sums, cell)[0]);
  if (scrambles) {
    const deviations = cells.map((cell, channel) =>
      scrambleMeans(sums, 'sums', [TERMS_PER_ROW * cell, 1]).map((scrambleMean) => scrambleMean - means[channel]),
    );
    return { count: scrambles, deviations, covariance: (x, y) => dot(deviations[x], deviations[y]) / scrambles };
  }
  return {
    count: sums.paths / sampleSize,
    covariance(x, y) {
      // A pair's terms are XY, XX and YY, so a variance can be read from any pair that contains the channel.
      const pair = pairs.findIndex((channels) => channels.includes(x) && channels.includes(y));
      const term = x === y ? 1 + pairs[pair].indexOf(x) : 0;
      const sum = sums.terms.controlled[TERMS_PER_ROW * (output * pairs.length + pair) + term];
      return sum / (sums.paths * sampleSize) - means[x] * means[y];
    },
  };
}

/**
 * Returns the chosen controls that vary at an output time, have a closed form there, and agree with it. `warned` holds
 * the channels that have already caused a warning, so that each causes only one.
 */
function usableControls(
  input: EstimationInput,
  chosen: readonly number[],
  means: readonly Estimate[],
  output: number,
  warned: Set<number>,
): Control[] {
  const { job, standardisation, exactMean, warn } = input;
  return chosen.flatMap((channel) => {
    const { value, error, bias, biasError } = means[channel];
    const offset = value[output] - exactMean(channel, output);
    if (!Number.isFinite(offset) || !error[output]) return [];
    const maxOffset =
      Math.abs(bias[output] ?? 0) + MAX_CONTROL_ERRORS * Math.hypot(error[output], biasError[output] ?? 0);
    if (Math.abs(offset) <= maxOffset)
      return { channel, offset: offset / standardisation.units[output * job.channels + channel] };

    const { name } = job.instance.definition.observables[channel];
    if (!warned.has(channel))
      warn(
        `${name} is left out as a control at t = ${job.times[output]}, because its mean is far from its closed form. ` +
          'Check its formula under "exact".',
      );
    warned.add(channel);
    return [];
  });
}

/** Replaces the value, error and bias of each mean that is not itself a control by the controlled ones, in place. */
function applyControls(
  input: EstimationInput,
  chosen: readonly number[],
  pairs: readonly number[][],
  means: readonly Estimate[],
): void {
  const { job, sums, standardisation } = input;
  const { precision } = combinedOrigin(sums);
  const warned = new Set<number>();
  for (const output of upTo(job.times.length)) {
    const controls = usableControls(input, chosen, means, output, warned);
    const samples = samplesAt(input, pairs, output);
    const unitOf = (channel: number): number => standardisation.units[output * job.channels + channel];
    means.forEach(({ value, error, bias, biasError }, channel) => {
      if (chosen.includes(channel) || !controls.length || !error[output]) return;
      const { weights, variance } = regress(channel, controls, samples, SUM_PRECISION[precision]);
      const unit = unitOf(channel);
      const spread = Math.sqrt(input.moments[output * job.channels + channel].variance);
      value[output] += unit * total(controls.map(({ offset }, i) => weights[i] * offset));
      error[output] = Math.hypot(unit * Math.sqrt(variance), scrambledErrorFloor(precision, value[output], spread));
      if (bias[output] === null) return;

      // Each control's bias enters the result with the control's weight, and often cancels part of the mean's own bias.
      const contributions = (series: 'bias' | 'biasError'): number[] =>
        controls.map(
          (control, i) => (unit * weights[i] * (means[control.channel][series][output] ?? 0)) / unitOf(control.channel),
        );
      bias[output] += total(contributions('bias'));
      biasError[output] = Math.hypot(biasError[output] ?? 0, ...contributions('biasError'));
    });
  }
}

/** Uses the observables that the option `control` names as control variates for all other means. */
export const controlVariates: StatisticKind<{ readonly control?: readonly string[] }> = {
  name: 'control',
  prepare({ observables, withExactMean, sampleSize, scrambles, weights }, { control: names }) {
    if (!names?.length) return undefined;
    if (weights.exist)
      throw new InputError(
        '--control cannot be combined with "given", because its regression gives all paths equal weight.',
      );
    const chosen = [...new Set(names.map((name) => channelOf('--control', name, observables)))];
    const withoutMean = chosen.map((channel) => observables[channel]).find((name) => !withExactMean.includes(name));
    if (withoutMean)
      throw new InputError(`--control needs the mean of ${quote(withoutMean)} under "exact" in the model.`);
    if (chosen.length === observables.length)
      throw new InputError('--control names every observable, so there is no mean left to improve. Name fewer.');

    // Each control is paired with every other observable, and each pair of controls appears once.
    const pairs = chosen.flatMap((x, i) =>
      upTo(observables.length)
        .filter((y) => !chosen.slice(0, i + 1).includes(y))
        .map((y) => [x, y]),
    );
    const [X, Y] = [0, 1].map((position) => add(...sampleValues(sampleSize, 2).map((values) => values[position])));
    const rows = [[mul(X, Y), mul(X, X), mul(Y, Y), ZERO]];
    return {
      // With Sobol points the best slopes are those between the scrambles' means, so products of paths are not needed.
      reduction: scrambles ? undefined : { key: 'controlled', operands: pairs, rows, auditedTerms: 1 },
      quantities: [],
      needsOneLevel: 'quantiles and control variates require it',
      // Each control adds about as many sums as the moments have, so the usual million cells are divided among them.
      cellLimit: [Math.floor(1e6 / (1 + chosen.length)), '--control'],
      estimate: () => [],
      adjust: (input, estimates) => applyControls(input, chosen, pairs, meanEstimates(estimates)),
    };
  },
};
