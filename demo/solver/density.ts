/**
 * Computes the data for the demo's density surface. A run that requests quantiles already keeps a fine histogram of
 * each observable at each output time, and this file resamples those histograms onto one coarse grid.
 */
import { reportedObservables } from '../../src/model/observables.js';
import type { Ensemble } from '../../src/plan/plan.js';
import type { Result } from '../../src/run/result.js';
import { histogramOf } from '../../src/statistics/quantiles.js';
import type { Sums } from '../../src/statistics/sums.js';
import type { Density } from '../shared/protocol.js';

const BINS = 56;
/** The grid spans the quantiles at this probability and at one minus it, so that outliers do not stretch the plot. */
const TAIL_PROBABILITY = 0.004;
/** The grid extends beyond those quantiles on each side, by this fraction of the distance between them. */
const MARGIN = 0.04;

/** The distribution of one observable at one output time. Both functions give NaN if it has no values there. */
export interface Distribution {
  readonly quantile: (p: number) => number;
  readonly cdf: (x: number) => number;
}

/** The distribution of a conditional observable at a time when no path meets its condition. */
const NO_VALUES: Distribution = { quantile: () => NaN, cdf: () => NaN };

/** Returns the density of an observable over time, from its distribution at each output time. */
export function densityOf(distributions: readonly Distribution[]): Density {
  const ends = distributions
    .flatMap(({ quantile }) => [quantile(TAIL_PROBABILITY), quantile(1 - TAIL_PROBABILITY)])
    .filter(Number.isFinite);
  const [min, max] = ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 0];
  // The fallbacks give the grid a positive width even if the observable is constant.
  const margin = MARGIN * (max - min) || Math.abs(max) / 10 || 1;
  const low = min - margin;
  const high = max + margin;
  const fractions = new Float32Array(distributions.length * BINS);
  distributions.forEach(({ cdf }, output) => {
    let belowBin = cdf(low);
    for (let bin = 0; bin < BINS; bin++) {
      const throughBin = cdf(low + ((high - low) * (bin + 1)) / BINS);
      // An undefined fraction is drawn as 0.
      fractions[output * BINS + bin] = throughBin - belowBin || 0;
      belowBin = throughBin;
    }
  });
  return { low, high, bins: BINS, fractions };
}

/** Returns the density of each observable over time, from the sums of the paths so far and their result. */
export function computeDensities({ job, plan }: Ensemble, sums: Sums, { observables }: Result): Density[] {
  const { shifts, units } = plan.standardisation;
  return reportedObservables(job.instance.definition).map(({ name }, observable) => {
    // The histograms are of standardised values, (value - shift) / unit, with a shift and a unit for each output.
    const distributions = job.times.map((_, output) => {
      if (observables[name].share?.[output] === 0) return NO_VALUES;
      const histogram = histogramOf(job, sums, output, observable);
      // The channels are the observables and their sensitivities, and a cell is one channel at one output time.
      const cell = output * job.channels + observable;
      return {
        quantile: (p: number) => shifts[cell] + units[cell] * histogram.valueAt(p),
        cdf: (x: number) => histogram.fractionUpTo((x - shifts[cell]) / units[cell]),
      };
    });
    return densityOf(distributions);
  });
}
