/**
 * The statistics for `--autocovariance` and `--spectrum`. Both describe how an observable fluctuates about the
 * ensemble's mean, over the outputs after `--burn-in`, and both are linear in the power of each path's Fourier
 * transform (`fourier-sums.ts`).
 *
 * The autocovariance at a lag is the mean product over all pairs of outputs that far apart. The spectrum is the mean
 * periodogram with Hann's taper, which keeps the power at strong frequencies from leaking into weak ones (Percival and
 * Walden, 1993, chapter 6).
 */
import { InputError } from '../util/errors.js';
import { largest, total, upTo } from '../util/numbers.js';
import type { FourierTransform } from './collector.js';
import {
  batchPowers,
  commonScale,
  fourierCollector,
  frequencyCount,
  laggedProducts,
  transformOf,
} from './fourier-sums.js';
import { SUM_PRECISION } from './precision.js';
import { channelOf, type EstimationInput, type PointEstimate, type Quantity, type StatisticKind } from './statistic.js';
import { combinedOrigin } from './sums.js';

interface StationaryOptions {
  readonly burnIn?: number;
  readonly autocovariance?: readonly string[];
  readonly spectrum?: readonly string[];
}

/** The fewest outputs that give a few lags and frequencies, and the most whose transform one GPU dispatch can take. */
const OUTPUTS = { min: 8, max: 2 ** 15 };
/** The limit on the lengths of all transforms together, at which their sums take 70 MB. */
const MAX_TOTAL_LENGTH = 2 ** 17;
/** Outputs count as evenly spaced if no interval differs from the first by more than this fraction of it. */
const EVEN_SPACING = 1e-6;
/**
 * Sampling folds the power above the Nyquist frequency onto lower ones. If the spectrum falls like 1/ω² there, as that
 * of a diffusion does, the folded part is at most 1 - 4/π² of the value at that frequency. A faster fall gives less.
 */
const ALIASED_FRACTION = 1 - 4 / Math.PI ** 2;
/** The variances at the first and the last output count as different beyond this many standard errors. */
const DRIFT_ERRORS = 5;
/**
 * The smoothing of a spectrum gets a warning beyond this many standard errors. Its estimate has a noise of at most a
 * third of one, so chance does not cause the warning.
 */
const SMOOTHING_ERRORS = 2;

/** The evenly spaced outputs after the burn-in. */
interface Recording {
  readonly firstOutput: number;
  readonly outputs: number;
  readonly interval: number;
}

/** An autocovariance or a spectrum of one observable. */
interface Curve {
  readonly statistic: 'autocovariance' | 'spectrum';
  readonly transform: FourierTransform;
  readonly axis: NonNullable<Quantity['axis']>;
  /** Converts the power at each frequency to the value at each point of the axis. It is a linear function. */
  fromPower(power: Float64Array): Float64Array;
}

/**
 * Returns the outputs that the curves use. The start is never among them, since an observable may be undefined there.
 */
function recordingOf(times: readonly number[], flag: string, burnIn = -Infinity): Recording {
  const end = times[times.length - 1];
  const tolerance = EVEN_SPACING * (end - times[times.length - 2]);
  const firstOutput = times.findIndex((t, output) => output > 0 && t >= burnIn - tolerance);
  const outputs = times.length - firstOutput;
  if (outputs < OUTPUTS.min || outputs > OUTPUTS.max)
    throw new InputError(
      `${flag} needs ${OUTPUTS.min} to ${OUTPUTS.max} outputs after the burn-in, and this run has ${outputs}. ` +
        `Use a ${outputs < OUTPUTS.min ? 'smaller' : 'larger'} --every.`,
    );
  const interval = times[firstOutput + 1] - times[firstOutput];
  const uneven = times.findIndex(
    (t, i) => i > firstOutput && Math.abs(t - times[i - 1] - interval) > EVEN_SPACING * interval,
  );
  if (uneven >= 0)
    throw new InputError(
      `${flag} needs evenly spaced outputs, but those at t = ${times[uneven - 1]} and ${times[uneven]} are not ` +
        `${Number(interval.toPrecision(6))} apart, as the first two are. Give an --every that divides the time span.`,
    );
  return { firstOutput, outputs, interval: (end - times[firstOutput]) / (outputs - 1) };
}

const powerOfTwoFrom = (count: number): number => 2 ** Math.ceil(Math.log2(count));

/** The lags reach half of the recording, so that each averages over at least half of the time origins. */
function autocovarianceCurve(channel: number, { firstOutput, outputs, interval }: Recording): Curve {
  const lags = Math.floor((outputs - 1) / 2) + 1;
  // The padding keeps the products at these lags from wrapping around.
  const length = powerOfTwoFrom(outputs + lags - 1);
  const taper = new Float64Array(outputs).fill(1);
  const transform = { key: `autocovariance-${channel}`, channel, firstOutput, taper, length };
  return {
    statistic: 'autocovariance',
    transform,
    axis: { name: 'lag', points: upTo(lags).map((lag) => Number((lag * interval).toPrecision(12))) },
    fromPower: (power) => laggedProducts(transform, power, lags).map((sum, lag) => sum / (outputs - lag)),
  };
}

function spectrumCurve(channel: number, { firstOutput, outputs, interval }: Recording): Curve {
  const length = powerOfTwoFrom(outputs);
  const taper = new Float64Array(outputs).map((_, i) => Math.sin((Math.PI * (i + 0.5)) / outputs) ** 2);
  const transform = { key: `spectrum-${channel}`, channel, firstOutput, taper, length };
  const factor = interval / taper.reduce((sum, weight) => sum + weight * weight, 0);
  return {
    statistic: 'spectrum',
    transform,
    axis: {
      name: 'omega',
      points: upTo(frequencyCount(transform)).map((k) => (2 * Math.PI * k) / (length * interval)),
    },
    fromPower: (power) => power.map((value) => factor * value),
  };
}

function quantityOf({ statistic, transform, axis, fromPower }: Curve, observable: string): Quantity {
  const frequencies = frequencyCount(transform);
  const ofPath = (deviationAt: (index: number) => number): Float64Array => {
    const parts = transformOf(transform, deviationAt);
    return fromPower(new Float64Array(frequencies).map((_, k) => parts[2 * k] ** 2 + parts[2 * k + 1] ** 2));
  };
  return {
    statistic,
    biasRow: statistic,
    listings: [{ observable }],
    axis,
    describe: (point) => `${statistic} of ${observable} at ${axis.name} = ${Number(axis.points[point].toPrecision(4))}`,
    influence: {
      channels: [transform.channel, transform.channel],
      curve: {
        firstOutput: transform.firstOutput,
        ofPath,
        // A bias of the spectrum does not matter beside the aliasing, which no step can remove.
        floorPoint: statistic === 'spectrum' ? frequencies - 1 : undefined,
      },
      remainder: () => 0,
    },
  };
}

function estimateCurve({ job, sums, standardisation }: EstimationInput, curve: Curve): PointEstimate[] {
  const { transform, axis, fromPower } = curve;
  const { batches, rawPower } = batchPowers(transform, sums);
  const [, unit] = commonScale(job, standardisation, transform.channel);
  const sumsByBatch = batches.map(({ power }) => fromPower(power));
  const raw = fromPower(rawPower);
  const precision = SUM_PRECISION[combinedOrigin(sums).precision];
  return axis.points.map((_, point) => {
    const mean = total(sumsByBatch.map((batchSums) => batchSums[point])) / sums.paths;
    const squares = batches.map(({ paths }, i) => (sumsByBatch[i][point] - paths * mean) ** 2);
    const scatter = Math.sqrt((total(squares) * batches.length) / (batches.length - 1)) / sums.paths;
    // Subtracting the mean cancels digits, and the autocovariance at every lag has the rounding of that at lag 0.
    const rounding = precision * raw[curve.statistic === 'spectrum' ? point : 0];
    return { value: unit * unit * mean, error: unit * unit * Math.hypot(scatter, rounding) };
  });
}

/** Warns if the variance of an observable is not the same at both ends of the recording. */
function checkStationarity({ job, moments, warn }: EstimationInput, { channel, firstOutput }: FourierTransform): void {
  const [first, last] = [firstOutput, job.times.length - 1].map((output) => moments[output * job.channels + channel]);
  if (!(Math.abs(first.variance - last.variance) > DRIFT_ERRORS * Math.hypot(first.varianceError, last.varianceError)))
    return;
  warn(
    `${job.instance.definition.observables[channel].name} is not stationary: its variance is ` +
      `${first.variance.toPrecision(3)} at t = ${job.times[firstOutput]} and ${last.variance.toPrecision(3)} at the ` +
      'end, so its autocovariance and spectrum are averages over time. Give a longer --burn-in.',
  );
}

/**
 * Warns if the recording is too short to resolve a spectrum. Over a span T, Hann's taper smooths S(ω) by about
 * (2π²/3T²) S''(ω), and a second difference of the estimate gives S''.
 */
function checkResolution({ job, warn }: EstimationInput, curve: Curve, points: readonly PointEstimate[]): void {
  const { length, taper, channel } = curve.transform;
  const stride = 2;
  const excesses = points.slice(0, -stride).map(({ value, error }, k) => {
    const secondDifference = points[Math.abs(k - stride)].value - 2 * value + points[k + stride].value;
    return Math.abs(((length / taper.length / stride) ** 2 * secondDifference) / 6 / error) || 0;
  });
  const worst = largest(excesses);
  if (worst <= SMOOTHING_ERRORS) return;
  warn(
    `The run is too short to resolve the spectrum of ${job.instance.definition.observables[channel].name} near ` +
      `omega = ${Number(curve.axis.points[excesses.indexOf(worst)].toPrecision(3))}, so it is smoothed there by more ` +
      'than its standard error. Give a later --end.',
  );
}

/** Returns the most that aliasing is expected to add to any value of a spectrum. */
export const aliasingOf = (spectrum: readonly number[]): number => ALIASED_FRACTION * spectrum[spectrum.length - 1];

export const stationary: StatisticKind<StationaryOptions> = {
  name: 'stationary',
  prepare({ definition, observables, times }, { burnIn, autocovariance = [], spectrum = [] }) {
    const end = times[times.length - 1];
    if (burnIn !== undefined && burnIn >= end)
      throw new InputError(
        `--burn-in ${burnIn} leaves no outputs, because the run ends at t = ${end}. Give an earlier time.`,
      );
    const curvesFor = (flag: string, names: readonly string[], build: typeof spectrumCurve): Curve[] =>
      [...new Set(names.map((name) => channelOf(flag, name, observables)))].map((channel) => {
        if (definition.observables[channel].condition)
          throw new InputError(
            `${flag} cannot take ${observables[channel]}, because its condition selects other paths at each time.`,
          );
        return build(channel, recordingOf(times, flag, burnIn));
      });
    const curves = [
      ...curvesFor('--autocovariance', autocovariance, autocovarianceCurve),
      ...curvesFor('--spectrum', spectrum, spectrumCurve),
    ];
    if (!curves.length) return undefined;
    if (total(curves.map(({ transform }) => transform.length)) > MAX_TOTAL_LENGTH)
      throw new InputError(
        `These autocovariances and spectra need Fourier transforms of more than ${MAX_TOTAL_LENGTH} values in all. ` +
          'Ask for fewer of them, or use a larger --every.',
      );
    return {
      quantities: curves.map((curve) => quantityOf(curve, observables[curve.transform.channel])),
      collectors: curves.map(({ transform }) => fourierCollector(transform)),
      needsOneLevel: 'autocovariances and spectra require it',
      estimate: (input) =>
        curves.map((curve) => {
          const points = estimateCurve(input, curve);
          checkStationarity(input, curve.transform);
          if (curve.statistic === 'spectrum') checkResolution(input, curve, points);
          return points;
        }),
    };
  },
};
