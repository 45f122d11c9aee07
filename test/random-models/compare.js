/**
 * Compares each number in a result with its exact value. The allowed difference covers the sampling error and the bias
 * that sdegpu documents as its target. judge.js turns the comparisons into a verdict.
 */
import { normalTail, solve } from './oracle/numerics.js';

/** The probability that a correct run has any number outside its allowance. */
const FALSE_ALARM_PROBABILITY = 1e-5;
/** The pilot's target for the bias, in standard errors. */
const BIAS_TARGET = 0.5;
/**
 * A sample with fewer than this many paths per unit of kurtosis estimates its own standard error poorly. The relative
 * error of that estimate is about sqrt(kurtosis / paths) / 2, which is 3% here.
 */
const PATHS_PER_KURTOSIS = 300;

/** Returns the allowance in standard errors for each of several comparisons, by Bonferroni's inequality. */
const allowedStandardErrors = (comparisons) =>
  solve((z) => -2 * normalTail(z), -FALSE_ALARM_PROBABILITY / comparisons, 0, 10);

/**
 * Returns the differences in a mean and a variance that are allowed however small the standard error is. These are the
 * floors of docs/accuracy.md, doubled because those are targets and not guarantees. A value near zero takes its scale
 * from `seriesSize`, the size of the observable over all outputs.
 */
function floorsOf({ mean, variance = 0 }, seriesSize) {
  const size = Math.abs(mean) + 0.01 * seriesSize;
  const noiseFloor = variance ? Math.max(1e-3 * Math.sqrt(variance), 1e-7 * size) : Infinity;
  return { mean: 2 * Math.min(1e-5 * size, noiseFloor), variance: (2e-5 * seriesSize) ** 2 };
}

/**
 * Yields a comparison for each statistic of one observable at each output after the start. In a comparison, `truth` is
 * the exact value or undefined, `exactError` is the standard error that the exact moments imply, and `unit` is the
 * standard error by which the difference is judged.
 */
function* comparisonsOf({ name, answers, slopes }, reported, options, times) {
  const { paths, antithetic, sensitivity = [], quantiles = [] } = options;
  const largest = (values) => Math.max(...values.map((value) => Math.abs(value ?? 0)));
  const size = largest(answers.map((answer) => answer && Math.abs(answer.mean) + Math.sqrt(answer.variance ?? 0)));
  // At worst, an antithetic pair is worth one independent path.
  const n = antithetic ? paths / 2 : paths;
  const reportedMoment = (key) => ({
    value: reported[key],
    error: reported[`${key}Error`],
    bias: reported[`${key}Bias`],
    biasError: reported[`${key}BiasError`],
  });

  for (const [i, answer] of answers.entries()) {
    const { mean, variance, fourth, quantile } = answer ?? {};
    const kurtosis = variance ? fourth / variance ** 2 : undefined;
    const isHeavyTailed = kurtosis > n / PATHS_PER_KURTOSIS;
    const floors = floorsOf({ mean, variance }, size);
    const comparison = (statistic, series, truth, floor, exactError) => {
      // The result's series include the start time, and the exact answers do not.
      const [value, error, bias, biasError] = ['value', 'error', 'bias', 'biasError'].map((key) => series[key][i + 1]);
      const label = `${statistic} of ${name} at t = ${times[i]}`;
      return {
        label,
        name,
        value,
        error,
        bias,
        biasError,
        truth,
        floor,
        exactError,
        kurtosis,
        isHeavyTailed,
        unit: error,
      };
    };

    const meanComparison = comparison('mean', reportedMoment('mean'), mean, floors.mean, Math.sqrt(variance / n));
    yield isHeavyTailed
      ? { ...meanComparison, unit: Math.max(meanComparison.error, meanComparison.exactError) }
      : meanComparison;

    // A sample that misses the tail understates both its variance and the variance's error, so the exact error is used
    // if it is larger. The second term allows for the squared error of the mean, which is the only error that remains
    // when the first term vanishes, as it does for a fair coin.
    const exactError = Math.sqrt(Math.max(fourth - variance ** 2, 0) / n) + (5 * variance) / n;
    const varianceComparison = comparison(
      'variance',
      reportedMoment('variance'),
      variance,
      floors.variance,
      exactError,
    );
    yield { ...varianceComparison, unit: Math.max(varianceComparison.error, exactError) };

    for (const p of quantiles) yield comparison(`${p} quantile`, reported.quantiles[p], quantile?.(p), floors.mean);
    for (const parameter of sensitivity) {
      // A difference of two close f32 numbers keeps about three digits.
      const floor = 1e-3 * (Math.abs(slopes[i]) + 0.01 * largest(slopes)) + 1e-6 * size;
      const truth = isHeavyTailed ? undefined : slopes[i];
      yield comparison(`sensitivity to ${parameter}`, reported.sensitivities[parameter], truth, floor);
    }
  }
}

/**
 * Compares a result with a drawn model's exact answers. Returns `numbers`, the comparisons whose exact value is known,
 * worst first, and `unknown`, the rest. `gap` is the value minus the exact value. `excess` is the size of the gap
 * divided by the allowance, so a number is wrong if its excess is above 1.
 */
export function compare({ truths, options, times }, result) {
  const all = truths.flatMap((truth) => [...comparisonsOf(truth, result.observables[truth.name], options, times)]);
  const known = all.filter(({ truth }) => truth !== undefined);
  const bound = allowedStandardErrors(known.length) + BIAS_TARGET;
  const numbers = known.map((number) => {
    const gap = (number.value ?? NaN) - number.truth;
    const excess = gap && Math.abs(gap) / (bound * number.unit + number.floor);
    return { ...number, gap, excess: Number.isNaN(excess) ? Infinity : excess };
  });
  numbers.sort((a, b) => b.excess - a.excess || 0);
  return { numbers, unknown: all.filter(({ truth }) => truth === undefined) };
}
