/**
 * Writes the summary lines about a result's accuracy: how the run sampled, whether it reached a requested error, and
 * the effective sample sizes of importance sampling. Both the terminal tables and the HTML reports show them.
 */
import { formatErrorTarget, rootMeanSquareError } from '../estimators/error-target.js';
import { familyOf } from '../model/indexed/elements.js';
import { plainName } from '../model/syntax/typography.js';
import type { Result, SweepResult } from '../run/result.js';
import { smallest, upTo } from '../util/numbers.js';
import { formatCount, formatNames, sanitiseText } from '../util/text.js';
import { formatNumber } from './number-format.js';
import { MAX_LISTED_NAMES, runsOf } from './run-summary.js';
import { observableNamed, reportedNames, storedSeries } from './series.js';

/** The reasons for which no error can be claimed. Each completes "no error could be measured for X". */
const UNMEASURED = {
  constant: 'where every path gave the same value',
  conditional: 'where fewer than two paths met the condition',
  derived: 'where the formula or its error has no value',
};

/** The error of one mean or derived value at one output. */
interface TargetedError {
  readonly name: string;
  readonly isDerived: boolean;
  readonly error: number;
  /** Is set if the error could not be measured. */
  readonly unmeasured?: keyof typeof UNMEASURED;
}

/** Returns the names that the target of `--error` applies to. A name in `--error-of` may be that of a family. */
function targetedNames(result: Result): string[] {
  const names = reportedNames(result);
  const requested = result.options.errorOf?.map(plainName) ?? [];
  if (!requested.length) return names;
  const families = new Set(requested.filter((name) => !names.includes(name)));
  return names.filter((name) => requested.includes(name) || families.has(familyOf(name)));
}

/** Returns the error of each mean and derived value to which the target of `--error` applies. */
function targetedErrors(result: Result): TargetedError[] {
  const { options, times } = result;
  // The target applies to the last output, or with --all-outputs to every output after the start.
  const targetedOutputs = upTo(times.length).slice(options.allOutputs ? 1 : -1);
  return targetedNames(result).flatMap((name) => {
    const [{ value, error, bias, biasError, origin }] = storedSeries(result, name);
    // A derived value has no variance, so its standard error shows whether the paths differ.
    const scatter = observableNamed(result, name)?.variance ?? error;
    return targetedOutputs.map((i): TargetedError => {
      const absoluteError = rootMeanSquareError(error[i], bias[i], biasError[i]);
      const isMeasured = scatter[i] > 0 || (absoluteError > 0 && value[i] !== 0);
      const whyUndefined = Number.isNaN(value[i] + scatter[i]) ? origin : undefined;
      return {
        name,
        isDerived: origin === 'derived',
        // A mean of exactly zero without any error gives 0 / 0, which counts as no error.
        error: absoluteError / (options.relative ? Math.abs(value[i]) : 1) || 0,
        unmeasured: whyUndefined ?? (isMeasured ? undefined : 'constant'),
      };
    });
  });
}

/** Returns the line that compares the requested error with the largest one that the runs reached. */
function describeReachedError(runs: readonly Result[]): string {
  const { options } = runs[0];
  const errors = runs.flatMap(targetedErrors);
  const scope = options.errorOf?.length ? ` for ${formatNames(options.errorOf, MAX_LISTED_NAMES)}` : '';
  const clauses = [`requested error ${formatErrorTarget(options)}${scope}`];
  const measured = errors.filter(({ unmeasured }) => !unmeasured);
  if (measured.length) {
    const worst = measured.reduce((a, b) => (b.error > a.error ? b : a));
    const reached = options.relative ? `${formatNumber(100 * worst.error, 2)}%` : formatNumber(worst.error, 2);
    const noun = measured.some(({ isDerived }) => isDerived) ? 'estimate' : 'mean';
    clauses.push(`reached ${reached}, including bias, for the least accurate ${noun} (${worst.name})`);
  }
  for (const [kind, reason] of Object.entries(UNMEASURED)) {
    const names = [...new Set(errors.filter(({ unmeasured }) => unmeasured === kind).map(({ name }) => name))];
    if (names.length) clauses.push(`no error could be measured for ${formatNames(names, MAX_LISTED_NAMES)} ${reason}`);
  }
  return sanitiseText(clauses.join('; '));
}

/**
 * Returns the lines for a run with `--error`, which asks for a target accuracy in place of a number of paths. They give
 * the sampling and the estimator that it chose, and the largest error (sampling error and bias combined) among the
 * means and derived values to which the target applies. No error is claimed for a mean whose paths all agree and show
 * none, because they may all have missed a rare payoff. For a sweep, that is the largest error at any point. Any other
 * run gets only the first line, and that only if it reduces its variance.
 */
export function describeErrorTarget(result: Result | SweepResult): string[] {
  const runs = runsOf(result);
  const { options, strategy } = runs[0];
  if (!strategy) return [];
  const scope = runs.every((run) => run.strategy === strategy) ? '' : 'at the first point, ';
  const choices = sanitiseText(`${scope}chose ${strategy}`);
  return options.error ? [choices, describeReachedError(runs)] : [choices];
}

/**
 * Returns the line with the effective sample sizes, if the run used importance sampling. The fewest hits come first,
 * because they are the most likely to make a standard error unreliable. A sweep shows the smallest sizes at any point.
 */
export function describeImportance(result: Result | SweepResult): string[] {
  const weighted = runsOf(result).flatMap(({ importance }) => importance ?? []);
  if (!weighted.length) return [];
  const formatSize = (size: number): string => (size >= 10 ? formatCount(Math.round(size)) : formatNumber(size, 2));
  const fewestHits = new Map<string, number>();
  for (const [name, hits] of weighted.flatMap(({ effectiveHits }) => Object.entries(effectiveHits)))
    fewestHits.set(name, Math.min(hits, fewestHits.get(name) ?? Infinity));
  const hits = [...fewestHits].sort(([, a], [, b]) => a - b).map(([name, size]) => `${formatSize(size)} for ${name}`);

  const scope = 'sweep' in result ? ` at ${formatCount(weighted.length)} of the points, at worst` : '';
  const paths = formatSize(smallest(weighted.map(({ effectivePaths }) => effectivePaths)));
  const hitsClause = hits.length ? `; effective hits ${formatNames(hits, MAX_LISTED_NAMES)}` : '';
  return [sanitiseText(`importance sampling${scope}: effective sample size ${paths}${hitsClause}`)];
}
