/**
 * Judges default runs against a reference. A run must be right within its errors or warn that it may not be, and it
 * must not warn without cause.
 *
 * There are two stages, because one test that is strict enough for thousands of comparisons would have little power.
 * The first compares every number. A gap that chance cannot explain is a miss, and a smaller one is a suspect. The
 * second stage compares only the suspects, on fresh and larger samples from both sides.
 */
import { normalTail, solve, sum } from '../random-models/oracle/numerics.js';

export const VERDICTS = {
  right: 'right',
  warned: 'warned with cause',
  inconclusive: 'reference inconclusive',
  slow: 'too slow',
  needless: 'NEEDLESS WARNING',
  miss: 'SILENT MISS',
  failed: 'FAILED',
};

/** Returns whether a verdict fails the test. */
export const isFault = (verdict) => [VERDICTS.needless, VERDICTS.miss, VERDICTS.failed].includes(verdict);

/** The probability that a stage calls a right model a miss. Over two stages and 500 models, it adds up to 1%. */
const FALSE_ALARM_PROBABILITY = 0.01 / 500 / 2;
/** A gap of this many standard errors is a suspect. A right model with 20 numbers has one about once in 20 times. */
const SUSPECT_ERRORS = 3;
/** A run may have a bias of one standard error, since docs/accuracy.md promises a warning only above that. */
const ALLOWED_BIAS = 1;
/** A gap below this fraction of an observable's size never counts. It is ten times the floor of docs/accuracy.md. */
const FLOOR = 1e-4;
/**
 * The reference's step error is the gap to steps that are four times as long. If it converges only at order 1/3, as
 * where a path grazes a threshold, its true error is this many times that gap.
 */
const SLOWEST_STEP_ERROR = 1 / (4 ** (1 / 3) - 1);

/** Matches the warnings that the numbers may be further from the truth than their standard errors say. */
const ACCURACY_WARNING = /\bbias|not reliable|converge/i;

const accuracyWarnings = ({ warnings }) => warnings.filter((warning) => ACCURACY_WARNING.test(warning));

/** Returns the standard errors that each of several comparisons is allowed, by Bonferroni's inequality. */
const allowedErrors = (comparisons) => solve((z) => -2 * normalTail(z), -FALSE_ALARM_PROBABILITY / comparisons, 0, 10);

const mean = (values) => sum(values) / values.length;

/**
 * Compares each number of the reference with the mean of that number over some runs of equal size. A comparison has
 * the `gap` between the two, its standard error `chance`, and the `slack`, which is the gap that is allowed apart from
 * chance. `excess` is the rest of the gap, in units of `chance`.
 */
export function compare(results, reference) {
  const [{ paths, times, options: { error: target } = {} }] = results;
  return reference.numbers.map((truth, index) => {
    const { name, time, statistic, size } = truth;
    const output = times.findIndex((other) => Math.abs(other - time) <= 1e-9 * time);
    const valuesOf = (key) => results.map(({ observables }) => observables[name][key][output] ?? NaN);
    const field = (suffix) => valuesOf(statistic + suffix);
    const [value, bias, biasError] = ['', 'Bias', 'BiasError'].map((suffix) => mean(field(suffix)));
    const error = Math.sqrt(mean(field('Error').map((error) => error ** 2)));

    // If the run is right, both samples have one distribution. The one that saw less of a rare event or a heavy tail
    // understates its error, so the larger spread is used for both.
    // A run to a given error may have a far smaller error than independent paths, and is held to it.
    const drawnError = target && statistic === 'mean' ? Math.sqrt(mean(valuesOf('variance')) / paths) : error;
    const spread = Math.max(drawnError * Math.sqrt(paths), truth.error * Math.sqrt(reference.paths));
    const inverseSize = 1 / (paths * results.length) + 1 / reference.paths;
    // A sample variance also contains the squared error of the mean, which is all its error for a fair coin.
    const secondOrder = statistic === 'variance' ? 5 * truth.value * inverseSize : 0;
    const ownError = target ? error : spread / Math.sqrt(paths);
    const chance = Math.hypot(ownError / Math.sqrt(results.length), spread / Math.sqrt(reference.paths)) + secondOrder;
    const floor = statistic === 'mean' ? FLOOR * size : 2 * FLOOR * truth.value + (FLOOR * size) ** 2;
    // A conserved quantity gets a spread from the steps alone. docs/accuracy.md promises to report its bias, but gives
    // it floors of its own, below which there is no warning. The numbers come in pairs of a mean and a variance.
    const trueVariance = reference.numbers[statistic === 'mean' ? index + 1 : index];
    const isConserved = error > 0 && trueVariance?.value <= trueVariance?.stepError + (FLOOR * size) ** 2;
    const reportedBias = isConserved ? Math.abs(bias) + 2 * biasError || 0 : 0;
    // The terms of a quadratic invariant are twice its size.
    const conservedFloor = statistic === 'mean' ? size / paths : (2 * size) ** 2 / paths;
    const slack = truth.stepError + floor + Math.min(reportedBias, conservedFloor);
    const gap = value - truth.value;
    const excessOver = (allowed) => (Math.abs(gap) <= allowed ? 0 : (Math.abs(gap) - allowed) / chance);
    // With a target, a mean at the last output may have a bias up to that, and any number the bias that it reports.
    const isTargeted = statistic === 'mean' && output === times.length - 1;
    const admittedBias = target ? Math.min(Math.abs(bias) + 2 * biasError || 0, isTargeted ? target : Infinity) : 0;
    const allowances = [slack + ALLOWED_BIAS * error, slack];
    const [excess, significance] = allowances.map((allowed) => excessOver(allowed + admittedBias));
    return { index, truth, value, error, bias, biasError, gap, chance, slack, floor, excess, significance };
  });
}

const round = (value, digits) => Number(value.toPrecision(digits));

/** Describes a comparison in words. */
export const describe = ({ truth, value, error, bias, biasError }) =>
  `the ${truth.statistic} of ${truth.name} at t = ${truth.time} is ${round(value, 6)} ± ${round(error, 2)} ` +
  `(bias ${round(bias, 2)} ± ${round(biasError, 2)}), and the reference has ${round(truth.value, 6)} ± ` +
  `${round(truth.error, 2)} (step error ${round(truth.stepError, 2)})`;

/** Returns the worst comparison that chance cannot explain, if there is one. A value that is not a number is one. */
function worstMiss(comparisons) {
  const bound = allowedErrors(comparisons.length);
  return comparisons.filter(({ excess }) => !(excess <= bound)).sort((a, b) => b.excess - a.excess)[0];
}

/**
 * Returns whether a run reports a bias that exceeds both its standard error and the documented floor, and that the
 * reference does not contradict.
 */
const reportsCredibleBias = ({ gap, bias, biasError, error, chance, slack, floor }) =>
  Math.abs(bias) - 2 * biasError > Math.max(error, floor / 10) &&
  Math.abs(gap - bias) <= 4 * Math.hypot(chance, biasError) + slack;

/**
 * Returns the error in a mean that the two stages would detect about half of the time, as a fraction of the
 * observable's root mean square. It is the median over the means that are not zero.
 */
function detectableError(comparisons) {
  const fractions = comparisons.flatMap(({ truth, chance, slack }, i) => {
    if (truth.statistic !== 'mean') return [];
    const size = Math.hypot(truth.value, Math.sqrt(comparisons[i + 1].truth.value));
    return size > FLOOR * truth.size ? (SUSPECT_ERRORS * chance + slack) / size : [];
  });
  return fractions.sort((a, b) => a - b)[Math.floor(fractions.length / 2)];
}

/**
 * Judges a run. `repeat` is called only for the second stage, and returns the `results` of the same run with other
 * seeds and a larger `reference`. Returns the `verdict`, a `text` that explains it, and the `detectable` error.
 */
export async function judge(result, reference, repeat) {
  const all = compare([result], reference);
  const comparisons = all.filter(({ truth }) => Number.isFinite(truth.value + truth.stepError));
  const conclude = (verdict, text = '') => ({ verdict, text, detectable: detectableError(all) });
  const suspects = comparisons.filter(({ significance }) => !(significance <= SUSPECT_ERRORS));
  const unconverged = all.find(({ truth }) => !truth.hasConverged);
  const warnings = accuracyWarnings(result).join(' ');

  if (warnings) {
    const cause = worstMiss(comparisons) ?? suspects[0] ?? comparisons.find(reportsCredibleBias);
    if (cause) return conclude(VERDICTS.warned, describe(cause));
    return conclude(unconverged ? VERDICTS.inconclusive : VERDICTS.needless, warnings);
  }
  let miss = worstMiss(comparisons);
  if (!miss && suspects.length) {
    const second = await repeat();
    const silent = second.results.filter((other) => accuracyWarnings(other).length === 0);
    const again = silent.length ? compare(silent, second.reference) : [];
    miss = worstMiss(suspects.flatMap(({ index }) => again[index] ?? []));
  }
  if (miss) {
    const mayBeReference = Math.abs(miss.gap) < SLOWEST_STEP_ERROR * miss.truth.stepError;
    return conclude(mayBeReference ? VERDICTS.inconclusive : VERDICTS.miss, describe(miss));
  }
  return unconverged ? conclude(VERDICTS.inconclusive, describe(unconverged)) : conclude(VERDICTS.right);
}
