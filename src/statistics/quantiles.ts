/**
 * The statistics for `--quantiles`: quantiles, expected shortfalls, and the distribution at the last output time. All
 * three are read from one histogram of each observable at each output time (see `histogram.ts`).
 */
import type { Job } from '../compile/job.js';
import { reportedObservables } from '../model/observables.js';
import { max } from '../symbolic/build.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { F32_SPACING, percentile, upTo } from '../util/numbers.js';
import { findAtoms } from './atoms.js';
import { BINS } from './bins.js';
import { Histogram, type Quantile } from './histogram.js';
import { UNBOUNDED } from './influence-values.js';
import { sampleValues, type Reduction } from './reduction.js';
import type { Influence, EstimationInput, StatisticContext, StatisticKind } from './statistic.js';
import { combinedOrigin, type Sums } from './sums.js';
import { tallyOf } from './tallies.js';
import { WEIGHTED_BINS, WEIGHTED_ROWS, WeightedHistogram, weightedHistogramCollector } from './weighted-histogram.js';

/**
 * The limit on the number of histograms, of which each observable has one at each output. Each has 4,095 bins of 8
 * bytes, so they then take 330 MB.
 */
const MAX_HISTOGRAMS = 10_000;
/** The distribution in a result has enough bins to draw it, and leaves out a probability of `tail` on each side. */
const DISTRIBUTION = { bins: 80, tail: 0.0005 };
/**
 * The window of an influence function (below) reaches over at least this many of the values that it is chosen from.
 * This is a heuristic.
 */
const MIN_WINDOW_VALUES = 4;

/**
 * Returns the influence function of the p-quantile: the value clamped to a window around the quantile, divided by the
 * window's probability. If the values in the window all move by d, the mean of this function moves by d, as the
 * quantile does. So the change of a quantile between two step sizes can be estimated like that of a mean.
 */
const quantileInfluence = (channel: number, p: number): Influence => ({
  channels: [channel],
  window(values) {
    // A quantile that lies well inside a point mass does not move with the values around it, so it gets a window of no
    // width. The margin is two standard errors of the fraction of values below the quantile.
    const margin = 2 * Math.sqrt((p * (1 - p)) / values.length);
    if (p > margin && p + margin < 1 && percentile(values, p - margin) === percentile(values, p + margin)) {
      const pointMass = percentile(values, p);
      return [pointMass, pointMass, 1];
    }
    const halfWidth = Math.max(Math.min(p, 1 - p) / 2, MIN_WINDOW_VALUES / values.length);
    const low = Math.max(p - halfWidth, 0);
    const high = Math.min(p + halfWidth, 1);
    return [percentile(values, low), percentile(values, high), high - low];
  },
  remainder: () => 0,
});

/**
 * Returns the influence function of the expected shortfall beyond the p-quantile q. It is min(x, q) / p for a lower
 * tail, and max(x, q) / (1 - p) for an upper tail.
 */
const shortfallInfluence = (channel: number, p: number): Influence => ({
  channels: [channel],
  window(values) {
    const mass = Math.min(Math.max(Math.min(p, 1 - p), MIN_WINDOW_VALUES / values.length), 0.5);
    return p <= 0.5 ? [-UNBOUNDED, percentile(values, mass), mass] : [percentile(values, 1 - mass), UNBOUNDED, mass];
  },
  remainder: () => 0,
});

/** Returns the histogram of one observable's standardised values, (value - shift) / unit, at one output time. */
export function histogramOf(
  { instance, times, noise }: Job,
  { terms }: Sums,
  output: number,
  observable: number,
  roundingSpacing = 0,
): Histogram {
  const observableCount = reportedObservables(instance.definition).length;
  const bins = terms[WEIGHTED_BINS] ?? terms.bins;
  const width = bins.length / times.length / observableCount;
  const index = output * observableCount + observable;
  const rows = bins.subarray(index * width, (index + 1) * width);
  const tally = tallyOf(terms, index);
  if (terms[WEIGHTED_BINS]) return new WeightedHistogram(rows, tally, noise.sampleSize, roundingSpacing);
  const [low, high, pathsInRange] = tally.range;
  const hasWholeRange = pathsInRange === rows.subarray(0, BINS).reduce((a, b) => a + b);
  const atoms = findAtoms(rows, tally.votes, roundingSpacing);
  return new Histogram(rows, atoms, hasWholeRange ? [low, high] : [-Infinity, Infinity], !!noise.scrambles);
}

/** Returns the same histogram for estimates, in which the values that only rounding has made equal are not atoms. */
function histogramForEstimates(
  { job, sums, standardisation }: EstimationInput,
  output: number,
  observable: number,
): Histogram {
  const cell = output * job.channels + observable;
  const shiftInUnits = Math.abs(standardisation.shifts[cell]) / standardisation.units[cell];
  const roundingSpacing = combinedOrigin(sums).precision === 'f32' ? F32_SPACING * shiftInUnits : 0;
  return histogramOf(job, sums, output, observable, roundingSpacing);
}

/**
 * Converts a standardised value to the model's units. Subtracting the shift has rounded off the last digits of a value
 * far below it. So if a number of 12 digits has exactly this standardised value, as an atom at 0.3 does, that is used.
 */
function inModelUnits(standardised: number, shift: number, unit: number): number {
  const value = shift + unit * standardised;
  const rounded = Number(value.toPrecision(12));
  return (rounded - shift) / unit === standardised ? rounded : value;
}

/** Returns the quantiles and shortfalls of one observable at one output time, in the model's units. */
function quantilesAt(
  input: EstimationInput,
  output: number,
  observable: number,
  probabilities: readonly number[],
): Quantile[] {
  const { job, standardisation, warn } = input;
  const cell = output * job.channels + observable;
  const { mean, variance } = input.moments[cell];
  // The variance of a conditional observable is NaN if fewer than two paths meet its condition.
  const noScatter = Number.isNaN(variance) && job.instance.definition.observables[observable].condition ? NaN : 0;
  if (!variance)
    return probabilities.map(() => ({ value: mean, error: noScatter, shortfall: mean, shortfallError: noScatter }));

  const { name } = job.instance.definition.observables[observable];
  const shift = standardisation.shifts[cell];
  const unit = standardisation.units[cell];
  const histogram = histogramForEstimates(input, output, observable);
  return probabilities.map((p) => {
    const { value, error, shortfall, shortfallError } = histogram.quantile(p);
    if (histogram.isOutOfRange(p))
      warn(
        `The ${p} quantile of ${name} is beyond the range of the histogram, so the reported value is only a bound. ` +
          'Observe a logarithm instead.',
      );
    return {
      value: inModelUnits(value, shift, unit),
      error: unit * error,
      shortfall: inModelUnits(shortfall, shift, unit),
      shortfallError: unit * shortfallError,
    };
  });
}

/**
 * Returns one time series for each observable and, within an observable, for each probability. The result is cached,
 * because both `quantiles` and `shortfalls` read it.
 */
function quantileSeries(input: EstimationInput, probabilities: readonly number[]): Quantile[][] {
  const { instance, times } = input.job;
  return once(input, 'quantiles', () =>
    upTo(reportedObservables(instance.definition).length).flatMap((observable) => {
      const byOutput = times.map((_, output) => quantilesAt(input, output, observable, probabilities));
      return probabilities.map((_, i) => byOutput.map((atOutput) => atOutput[i]));
    }),
  );
}

/**
 * Returns the `distribution` field of an observable's result: the fraction of paths in each of some equal intervals at
 * the last output time. An observable that is constant there has no such field.
 */
function distributionField(input: EstimationInput, observable: number): object {
  const { job, standardisation, moments } = input;
  const lastOutput = job.times.length - 1;
  const cell = lastOutput * job.channels + observable;
  if (!(moments[cell].variance > 0)) return {};
  const histogram = histogramForEstimates(input, lastOutput, observable);
  const low = histogram.valueAt(DISTRIBUTION.tail);
  const high = histogram.valueAt(1 - DISTRIBUTION.tail);
  const standardisedEdges = [...upTo(DISTRIBUTION.bins).map((i) => low + ((high - low) * i) / DISTRIBUTION.bins), high];
  // A point mass on the first edge belongs to the first interval.
  const cumulative = standardisedEdges.map((edge, i) => histogram.fractionUpTo(edge, i === 0));
  const shares = cumulative.slice(1).map((fraction, i) => fraction - cumulative[i]);
  const edges = standardisedEdges.map((edge) => standardisation.shifts[cell] + standardisation.units[cell] * edge);
  return { distribution: { edges, shares } };
}

/** Returns the reduction that counts the values of paths without weights. */
function histogramReduction({ observables, sampleSize, scrambles }: StatisticContext): Reduction {
  const values = sampleValues(sampleSize, 1).flat();
  // If the paths are not independent, the standard errors need a second histogram. For mirrored (antithetic) pairs it
  // counts the larger value of each pair. For Sobol points it counts the values of each scramble (independent
  // randomisation) separately, in wide bins.
  return {
    key: 'bins',
    operands: observables.map((_, channel) => [channel]),
    rows: sampleSize > 1 || scrambles ? [values, [max(...values)]] : [values],
    binned: true,
    wideRow: scrambles ? 1 : undefined,
    auditedTerms: 0,
  };
}

/** Throws if the histograms would take too much memory. Only the observables that a result reports have any. */
function assertHistogramsFit({ observables, times, weights }: StatisticContext): void {
  const histograms = times.length * observables.length;
  const limit = Math.floor(MAX_HISTOGRAMS / (weights.exist ? WEIGHTED_ROWS : 1));
  if (histograms <= limit) return;
  throw new InputError(
    `The number of outputs times the number of observables is ${histograms}; the limit with --quantiles is ${limit}` +
      `${weights.exist ? ' in a run with conditions or importance sampling' : ''}. ` +
      'Use a larger --every, or fewer observables.',
  );
}

/** The quantiles of each observable at the given probabilities. */
export const quantiles: StatisticKind<{ readonly quantiles?: readonly number[] }> = {
  name: 'quantile',
  listing: {
    field: 'quantiles',
    heading: (of) => `quantile ${of}`,
    phrase: (observable, of) => `${of} quantile of ${observable}`,
  },
  prepare(context, { quantiles: probabilities }) {
    if (!probabilities?.length) return undefined;
    assertHistogramsFit(context);
    const { observables, weights } = context;
    return {
      ...(weights.exist
        ? { collectors: [weightedHistogramCollector(context)] }
        : { reduction: histogramReduction(context) }),
      quantities: observables.flatMap((observable, channel) =>
        probabilities.map((p) => ({
          statistic: 'quantile',
          biasRow: `quantile ${p}`,
          listings: [{ observable, of: String(p) }],
          influence: quantileInfluence(channel, p),
        })),
      ),
      needsOneLevel: 'quantiles and control variates require it',
      estimate: (input) =>
        quantileSeries(input, probabilities).map((series) => series.map(({ value, error }) => ({ value, error }))),
      extraFields: distributionField,
    };
  },
};

/**
 * The expected shortfall at each quantile: the mean of the values in the tail beyond it. Shortfalls use the histograms
 * of `quantiles`, and a result stores each one inside the estimate of its quantile.
 */
export const shortfalls: StatisticKind<{ readonly quantiles?: readonly number[] }> = {
  name: 'shortfall',
  prepare({ observables }, { quantiles: probabilities }) {
    if (!probabilities?.length) return undefined;
    return {
      quantities: observables.flatMap((observable, channel) =>
        probabilities.map((p) => ({
          statistic: 'shortfall',
          biasRow: `shortfall ${p}`,
          listings: [{ observable, of: String(p) }],
          parentField: 'quantiles',
          influence: shortfallInfluence(channel, p),
        })),
      ),
      estimate: (input) =>
        quantileSeries(input, probabilities).map((series) =>
          series.map(({ shortfall, shortfallError }) => ({ value: shortfall, error: shortfallError })),
        ),
    };
  },
};
