/**
 * A collector forms the sums that a reduction (`reduction.ts`) cannot describe, because they are not a formula of one
 * path's values at one output. Weighted histograms and spectra are such sums. A back end passes it the values of a
 * block of paths, one output after another, and it sums them on the host in f64.
 */
import type { Job } from '../compile/job.js';
import type { Range } from '../util/path-ranges.js';
import type { TermArray } from './reduction.js';
import type { Standardisation, Sums } from './sums.js';

/** Returns the standardised values of a channel on the paths of a block. They are NaN for a path that is left out. */
export type ChannelReader = (channel: number) => Float64Array;

/** The paths whose values a collector is to add to some sums. */
export interface CollectedBlock {
  readonly job: Job;
  readonly standardisation: Standardisation;
  readonly range: Range;
  readonly terms: Sums['terms'];
}

/** The Fourier transform of each path's values in one channel, from an output to the last. See `fourier-sums.ts`. */
export interface FourierTransform {
  /** The name that its sums have in `Sums.terms` and in stored files. */
  readonly key: string;
  readonly channel: number;
  readonly firstOutput: number;
  /** The factor on the value at each of those outputs. */
  readonly taper: Float64Array;
  /** The length to which the values are padded with zeros. It is a power of two. */
  readonly length: number;
}

export interface Collector {
  /** The arrays that it adds to `Sums.terms`. */
  readonly arrays: readonly TermArray[];
  /** The channels that it reads. */
  readonly channels: readonly number[];
  /** The first output that it reads. It reads all later ones too. */
  readonly firstOutput: number;
  /** Is set if the sums are those of a Fourier transform. A GPU forms those itself, and reads no values back. */
  readonly transform?: FourierTransform;
  /** Returns the function that takes the values of a block at each of its outputs, in order. */
  open(block: CollectedBlock): (output: number, read: ChannelReader) => void;
}

/** Returns one function that passes the values of a block at an output to each of the collectors that reads it. */
export function openCollectors(
  collectors: readonly Collector[],
  block: CollectedBlock,
): (output: number, read: ChannelReader) => void {
  const adders = collectors.map((collector) => collector.open(block));
  return (output, read) => {
    for (const [i, { firstOutput }] of collectors.entries()) if (output >= firstOutput) adders[i](output, read);
  };
}

/** Returns the weight of each of `count` paths, which is the product of the channels `factors`. */
export function readWeights(read: ChannelReader, factors: readonly number[], count: number): Float64Array {
  const weights = new Float64Array(count).fill(1);
  for (const factor of factors.map(read)) for (let i = 0; i < count; i++) weights[i] *= factor[i];
  return weights;
}
