/**
 * Sums the Fourier transforms of the paths, from which `stationary.ts` estimates autocovariances and spectra.
 *
 * A path's values at evenly spaced outputs are standardised with the shift and the unit of the last output, tapered,
 * padded with zeros and transformed. For each frequency, the sums are of the transform X and of its power |X|². They
 * are kept for 32 batches of paths, whose scatter gives the standard errors. A sample (a path or an antithetic pair)
 * belongs to the batch of its index modulo 32, so with Sobol points each batch is one independent scramble.
 *
 * This file forms the sums on the host, and `backends/webgpu/fourier-transforms.ts` forms the same ones on a GPU.
 */
import FFT from 'fft.js';
import type { Job } from '../compile/job.js';
import { SCRAMBLES } from '../noise/sobol-points.js';
import { once } from '../util/memo.js';
import { largest, upTo } from '../util/numbers.js';
import type { Collector, FourierTransform } from './collector.js';
import type { Standardisation, Sums } from './sums.js';

export const BATCHES = SCRAMBLES;
/**
 * The positions of the sums of one batch at one frequency: of |X|², and of the two parts of X. At the frequency 0, the
 * last counts its paths.
 */
export const [POWER, REAL, IMAGINARY, PATHS] = upTo(4);
export const SUMS_PER_FREQUENCY = 4;

/** Returns the number of frequencies from 0 to the Nyquist frequency. */
export const frequencyCount = ({ length }: FourierTransform): number => length / 2 + 1;

/** Returns the index at which the sums of a batch at a frequency start. */
export const sumsAt = (frequency: number, batch: number): number => SUMS_PER_FREQUENCY * (frequency * BATCHES + batch);

/** Returns the batch of a path. */
export const batchOf = ({ noise }: Job, path: number): number => Math.floor(path / noise.sampleSize) % BATCHES;

/** Returns the shift and the unit with which the values are standardised before they are transformed. */
export function commonScale(
  job: Job,
  { shifts, units }: Standardisation,
  channel: number,
): [shift: number, unit: number] {
  // A transient may be far larger than the last values, so the unit is the largest at any output.
  const unit = largest(job.times.map((_, output) => (output ? units[output * job.channels + channel] : 0)));
  return [shifts[(job.times.length - 1) * job.channels + channel], unit];
}

/** Returns the transform's plan of the library, and arrays for its input and its output. */
function workspaceOf(transform: FourierTransform): { fft: FFT; input: Float64Array; output: Float64Array } {
  const { length } = transform;
  return once(transform, 'workspace', () => ({
    fft: new FFT(length),
    input: new Float64Array(length),
    output: new Float64Array(2 * length),
  }));
}

/**
 * Returns the transform of the tapered values that `valueAt` gives, with the real and the imaginary part of each
 * frequency in turn. The next call overwrites the array.
 */
export function transformOf(transform: FourierTransform, valueAt: (index: number) => number): Float64Array {
  const { fft, input, output } = workspaceOf(transform);
  const { taper } = transform;
  for (let i = 0; i < taper.length; i++) input[i] = taper[i] * valueAt(i);
  fft.realTransform(output, input.fill(0, taper.length));
  return output;
}

/** Returns Σ x(t) x(t + lag) for each of `lags` lags, given the power of x at each frequency (Wiener and Khinchin). */
export function laggedProducts(transform: FourierTransform, power: Float64Array, lags: number): Float64Array {
  const { fft, input, output } = workspaceOf(transform);
  const { length } = transform;
  // The power is real and even, so its inverse transform equals its transform divided by the length.
  for (let k = 0; k < length; k++) input[k] = power[Math.min(k, length - k)];
  fft.realTransform(output, input);
  return new Float64Array(lags).map((_, lag) => output[2 * lag] / length);
}

/** Returns the collector of a transform's sums. */
export function fourierCollector(transform: FourierTransform): Collector {
  const { key, channel, firstOutput, taper } = transform;
  const frequencies = frequencyCount(transform);
  return {
    arrays: [{ key, size: sumsAt(frequencies, 0) }],
    channels: [channel],
    firstOutput,
    transform,
    open({ job, standardisation, range, terms: { [key]: sums } }) {
      const [shift, unit] = once(standardisation, key, () => commonScale(job, standardisation, channel));
      const history = new Float64Array(range.count * taper.length);
      const addPath = (path: number): void => {
        const start = path * taper.length;
        if (Number.isNaN(history[start + taper.length - 1])) return;
        const parts = transformOf(transform, (i) => history[start + i]);
        for (let k = 0, at = sumsAt(0, batchOf(job, range.first + path)); k < frequencies; k++, at += sumsAt(1, 0)) {
          sums[at + POWER] += parts[2 * k] ** 2 + parts[2 * k + 1] ** 2;
          sums[at + REAL] += parts[2 * k];
          sums[at + IMAGINARY] += parts[2 * k + 1];
        }
        sums[sumsAt(0, batchOf(job, range.first + path)) + PATHS]++;
      };
      return (output, read) => {
        const cell = output * job.channels + channel;
        const offset = (standardisation.shifts[cell] - shift) / unit;
        const factor = standardisation.units[cell] / unit;
        read(channel).forEach((value, path) => {
          history[path * taper.length + output - firstOutput] = offset + factor * value;
        });
        if (output === job.times.length - 1) upTo(range.count).forEach(addPath);
      };
    },
  };
}

/** The paths of one batch. */
export interface BatchPower {
  readonly paths: number;
  /** For each frequency, the sum over the batch's paths of |X - m|², where m is the mean of X over all paths. */
  readonly power: Float64Array;
}

/**
 * Returns the batches that have paths. Each power includes its part of Bessel's correction, which is the variance of m
 * as the batches show it. `rawPower` is the mean of |X|² at each frequency, to which rounding errors are proportional.
 */
export function batchPowers(
  transform: FourierTransform,
  sums: Sums,
): { batches: BatchPower[]; rawPower: Float64Array } {
  const terms = sums.terms[transform.key];
  const rawPower = new Float64Array(frequencyCount(transform));
  const filled = upTo(BATCHES).filter((batch) => terms[sumsAt(0, batch) + PATHS]);
  const batches = filled.map((batch) => ({ paths: terms[sumsAt(0, batch) + PATHS], power: rawPower.slice() }));
  for (let k = 0; k < rawPower.length; k++) {
    const meanOf = (term: number): number =>
      filled.reduce((sum, b) => sum + terms[sumsAt(k, b) + term], 0) / sums.paths;
    const [real, imaginary] = [REAL, IMAGINARY].map(meanOf);
    rawPower[k] = meanOf(POWER);
    batches.forEach(({ paths, power }, i) => {
      const at = sumsAt(k, filled[i]);
      const crossTerm = real * terms[at + REAL] + imaginary * terms[at + IMAGINARY];
      const deviation = (terms[at + REAL] - paths * real) ** 2 + (terms[at + IMAGINARY] - paths * imaginary) ** 2;
      const aboutMean = terms[at + POWER] - 2 * crossTerm + paths * (real ** 2 + imaginary ** 2);
      power[k] = aboutMean + deviation / (sums.paths - paths);
    });
  }
  return { batches, rawPower };
}
