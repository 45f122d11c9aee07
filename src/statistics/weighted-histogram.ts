/**
 * Histograms of weighted paths (`weights.ts`). Each has three rows of the bins of `bins.ts`: the number of paths that
 * have a weight, the sum of their weights, and the sum of the squares of those. The host fills them, because weights
 * span many decades and WGSL has only integer atomics.
 */
import { findAtoms } from './atoms.js';
import { binOf, BINS } from './bins.js';
import { readWeights, type Collector } from './collector.js';
import { Histogram, type Position } from './histogram.js';
import type { StatisticContext } from './statistic.js';
import { tallyAdder, tallyLayout, type Tally } from './tallies.js';

export const WEIGHTED_BINS = 'weighted-bins';
export const WEIGHTED_ROWS = 3;

/** Returns the collector of one histogram for each reported observable at each output. */
export function weightedHistogramCollector({ observables, times, weights }: StatisticContext): Collector {
  const histograms = times.length * observables.length;
  return {
    arrays: [
      { key: WEIGHTED_BINS, size: histograms * WEIGHTED_ROWS * BINS, isSparse: true },
      ...tallyLayout(histograms),
    ],
    channels: [...new Set(observables.flatMap((_, channel) => [channel, ...weights.of(channel)]))],
    firstOutput: 0,
    open({ range, terms }) {
      const bins = terms[WEIGHTED_BINS];
      const tally = tallyAdder(terms);
      return (output, read) => {
        for (const channel of observables.keys()) {
          const histogram = output * observables.length + channel;
          const values = read(channel);
          const pathWeights = readWeights(read, weights.of(channel), range.count);
          for (let i = 0; i < range.count; i++) {
            const weight = pathWeights[i];
            if (!(weight > 0) || Number.isNaN(values[i])) continue;
            const at = histogram * WEIGHTED_ROWS * BINS + binOf(values[i]);
            bins[at]++;
            bins[at + BINS] += weight;
            bins[at + 2 * BINS] += weight * weight;
            tally(histogram, values[i]);
          }
        }
      };
    },
  };
}

/** The empirical distribution of weighted values. Where `Histogram` speaks of a count, this has a sum of weights. */
export class WeightedHistogram extends Histogram {
  private readonly paths: Float64Array;
  private readonly squares: Float64Array;

  /**
   * The errors are those of independent paths, times the square root of `sampleSize`. That is an upper limit for
   * antithetic pairs, and Sobol points are seldom worse than independent paths.
   */
  constructor(
    rows: Float64Array,
    tally: Tally,
    private readonly sampleSize: number,
    roundingSpacing: number,
  ) {
    const [paths, weights, squares] = [0, 1, 2].map((row) => rows.subarray(row * BINS, (row + 1) * BINS));
    // Atoms are found from the numbers of paths, and the pieces of a bin then share its weight in proportion.
    const atoms = findAtoms(paths, tally.votes, roundingSpacing);
    for (const [bin, pieces] of atoms)
      atoms.set(
        bin,
        pieces.map((piece) => ({ ...piece, count: (piece.count * weights[bin]) / paths[bin] })),
      );
    super(weights, atoms, [tally.range[0], tally.range[1]]);
    this.paths = paths;
    this.squares = squares;
  }

  /** The variance of a weighted mean of f is Σw²(f - mean)² / (Σw)². Here f is an indicator, and then the excess. */
  protected override varianceRatios(
    { bin, fraction }: Position,
    p: number,
    quantile: number,
    side: number,
  ): [number, number] {
    const { squares, bins, count, sampleSize } = this;
    const sumOf = (part: Float64Array): number => part.reduce((a, b) => a + b, 0);
    const below = sumOf(squares.subarray(0, bin)) + fraction * squares[bin];
    const above = sumOf(squares.subarray(bin + 1)) + (1 - fraction) * squares[bin];
    const fractionRatio = (below * (1 - p) ** 2 + above * p ** 2) / count / (p * (1 - p));

    const excess = this.excessMoments(bin, quantile, side);
    const weighted = this.excessMoments(bin, quantile, side, (other) => squares[other] / bins[other]);
    const variance =
      weighted.meanSquare - 2 * excess.mean * weighted.mean + (excess.mean ** 2 * (below + above)) / count;
    const excessRatio = variance / (excess.meanSquare - excess.mean ** 2) || 0;
    return [sampleSize * fractionRatio, sampleSize * Math.max(excessRatio, 0)];
  }

  protected override weightOfPathIn(bin: number): number {
    return this.bins[bin] / this.paths[bin];
  }
}
