/** Quantiles, expected shortfalls and the final distribution, from a histogram of each observable at each output. */
import type { Job } from '../compile/job.js';
import { max } from '../symbolic/build.js';
import { once } from '../util/memo.js';
import { percentile, upTo } from '../util/numbers.js';
import { UNBOUNDED } from './difference-terms.js';
import { Histogram, type Quantile } from './histogram.js';
import { sampleValues } from './reduction.js';
import type { Influence, EstimationInput, StatisticKind } from './statistic.js';
import type { Sums } from './sums.js';

/** Each cell has 4,095 bins, so these take 330 MB. */
const MOST_BINNED_CELLS = 10_000;
/** Of the distribution in a result: enough to draw it, between the quantiles that leave out a thousandth. */
const SHOWN = { bins: 80, tail: 0.0005 };

/** The value held within a window round the quantile, over the window's probability. */
const windowOf = (channel: number, p: number): Influence => ({
  channels: [channel],
  window(values) {
    const [atom, doubt] = [percentile(values, p), 2 * Math.sqrt((p * (1 - p)) / values.length)];
    // Well inside an atom, a quantile does not move with the values around it.
    if (p > doubt && p + doubt < 1 && percentile(values, p - doubt) === percentile(values, p + doubt))
      return [atom, atom, 1];
    const reach = Math.max(Math.min(p, 1 - p) / 2, 4 / values.length);
    const [low, high] = [Math.max(p - reach, 0), Math.min(p + reach, 1)];
    return [percentile(values, low), percentile(values, high), high - low];
  },
  remainder: () => 0,
});

/** A shortfall moves as the mean of the value held at its quantile does, over the tail's probability. */
const tailOf = (channel: number, p: number): Influence => ({
  channels: [channel],
  window(values) {
    const mass = Math.min(Math.max(Math.min(p, 1 - p), 4 / values.length), 0.5);
    return p <= 0.5 ? [-UNBOUNDED, percentile(values, mass), mass] : [percentile(values, 1 - mass), UNBOUNDED, mass];
  },
  remainder: () => 0,
});

export function histogramOf(
  { instance, times, noise }: Job,
  { terms }: Sums,
  output: number,
  observable: number,
): Histogram {
  const observables = instance.definition.observables.length;
  const width = terms.bins.length / times.length / observables;
  const at = (output * observables + observable) * width;
  return new Histogram(terms.bins.subarray(at, at + width), !!noise.scrambles);
}

function quantilesAt(
  reading: EstimationInput,
  output: number,
  observable: number,
  probabilities: readonly number[],
): Quantile[] {
  const { job, sums, standardisation, warn } = reading;
  const cell = output * job.channels + observable;
  const { mean, variance } = reading.moments[cell];
  if (!variance) return probabilities.map(() => ({ value: mean, error: 0, shortfall: mean, shortfallError: 0 }));
  const [shift, unit] = [standardisation.shifts[cell], standardisation.units[cell]];
  const histogram = histogramOf(job, sums, output, observable);
  return probabilities.map((p) => {
    const { value, error, shortfall, shortfallError } = histogram.quantile(p);
    if (histogram.isOutOfRange(p))
      warn(
        `The ${p} quantile of ${job.instance.definition.observables[observable].name} is beyond the range of the bins, so it is only a bound. Observe a logarithm instead.`,
      );
    return {
      ...{ value: shift + unit * value, error: unit * error },
      ...{ shortfall: shift + unit * shortfall, shortfallError: unit * shortfallError },
    };
  });
}

/** For each observable and then each probability, at each output. */
function coursesOf(reading: EstimationInput, probabilities: readonly number[]): Quantile[][] {
  const { instance, times } = reading.job;
  return once(reading, 'quantiles', () =>
    instance.definition.observables.flatMap((_, c) => {
      const course = times.map((_, output) => quantilesAt(reading, output, c, probabilities));
      return probabilities.map((_, q) => course.map((all) => all[q]));
    }),
  );
}

function distribution(
  { job, sums, standardisation: { shifts, units }, moments }: EstimationInput,
  observable: number,
): object {
  const last = job.times.length - 1;
  const cell = last * job.channels + observable;
  if (!(moments[cell].variance > 0)) return {};
  const histogram = histogramOf(job, sums, last, observable);
  const [low, high] = [histogram.valueAt(SHOWN.tail), histogram.valueAt(1 - SHOWN.tail)];
  const edges = upTo(SHOWN.bins + 1).map((i) => low + ((high - low) * i) / SHOWN.bins);
  const below = edges.map((edge, i) => histogram.fractionUpTo(i ? edge : edge - 1e-30));
  const shares = below.slice(1).map((share, i) => share - below[i]);
  return { distribution: { edges: edges.map((edge) => shifts[cell] + units[cell] * edge), shares } };
}

export const quantiles: StatisticKind<{ readonly quantiles?: readonly number[] }> = {
  name: 'quantile',
  listing: {
    field: 'quantiles',
    heading: (of) => `quantile ${of}`,
    phrase: (observable, of) => `${of} quantile of ${observable}`,
  },
  prepare({ observables, sampleSize, scrambles }, { quantiles: probabilities }) {
    if (!probabilities?.length) return undefined;
    const values = sampleValues(sampleSize, 1).flat();
    const rows = sampleSize > 1 || scrambles ? [values, [max(...values)]] : [values];
    return {
      reduction: {
        key: 'bins',
        operands: observables.map((_, c) => [c]),
        rows,
        binned: true,
        wideRow: scrambles && 1,
        auditedTerms: 0,
      },
      quantities: observables.flatMap((observable, c) =>
        probabilities.map((p) => ({
          ...{ statistic: 'quantile', biasRow: `quantile ${p}`, listings: [{ observable, of: String(p) }] },
          influence: windowOf(c, p),
        })),
      ),
      needsOneLevel: true,
      cellLimit: [MOST_BINNED_CELLS, '--quantiles'],
      estimate: (reading) =>
        coursesOf(reading, probabilities).map((course) => course.map(({ value, error }) => ({ value, error }))),
      extraFields: distribution,
    };
  },
};

/** They stand beside their quantiles in a result, and come from the same bins. */
export const shortfalls: StatisticKind<{ readonly quantiles?: readonly number[] }> = {
  name: 'shortfall',
  prepare({ observables }, { quantiles: probabilities }) {
    if (!probabilities?.length) return undefined;
    return {
      quantities: observables.flatMap((observable, c) =>
        probabilities.map((p) => ({
          ...{ statistic: 'shortfall', biasRow: `shortfall ${p}`, listings: [{ observable, of: String(p) }] },
          parentField: 'quantiles',
          influence: tailOf(c, p),
        })),
      ),
      estimate: (reading) =>
        coursesOf(reading, probabilities).map((course) =>
          course.map(({ shortfall, shortfallError }) => ({ value: shortfall, error: shortfallError })),
        ),
    };
  },
};
