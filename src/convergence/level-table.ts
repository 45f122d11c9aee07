/**
 * The table of levels, which holds all that has been measured about how one statistic changes with the step. The pilot,
 * the bias estimate and the searches for multilevel and Richardson runs all build such tables, and read them through
 * `fit.ts`.
 *
 * A level is one resolution of the time grid. A comparison runs the same paths, on the same noise, at two or three
 * levels. An entry is one quantity, such as a mean or a variance, at one output time.
 */
import type { Entry } from '../statistics/influence-values.js';
import { SIGNIFICANT_ERRORS, type Differences } from '../statistics/differences.js';
import { upTo } from '../util/numbers.js';
import { roundingLevel } from './negligible-bias.js';

/** The change of a statistic from one level to a finer one. */
export interface LevelDifference {
  readonly step: number;
  readonly finerStep: number;
  /** The statistic at `step` minus the statistic at `finerStep`. */
  readonly value: number;
  /** The standard error of `value`. It is infinite if the statistic rests on a payoff that no path has hit. */
  readonly error: number;
  /** Whether `value` stands out from both sampling noise and rounding. */
  readonly isSignificant: boolean;
}

/** The measurements of one statistic from one set of paths. */
export interface Comparison {
  /** One difference, or two of which the second starts at the level where the first ends. */
  readonly differences: readonly LevelDifference[];
  /** The covariance of two differences, which share their paths. It is 0 if there is only one. */
  readonly covariance: number;
}

/** The comparisons of one statistic, from coarse to fine. */
export type LevelTable<Row extends Comparison = Comparison> = readonly Row[];

/** Returns the comparison that a set of coupled paths gives for one entry. `step` is the step of its first level. */
export function comparisonOf(coupled: Differences, entry: Entry, step: number): Comparison {
  const { jobs } = coupled;
  const isUnseen = coupled.isPayoffUnseen(entry);
  const rounding = roundingLevel(coupled, entry);
  // A level that is not deeper in the Brownian tree than the one before has a grid of its own, with half the step.
  const stepOf = (level: number): number => step / 2 ** Math.max(jobs[level].spec.depth - jobs[0].spec.depth, level);
  const differences = upTo(jobs.length - 1).map((level): LevelDifference => {
    const value = coupled.difference(entry, level);
    const error = isUnseen ? Infinity : coupled.error(entry, level, 1 - level);
    const isSignificant = Math.abs(value) > SIGNIFICANT_ERRORS * error + rounding;
    return { step: stepOf(level), finerStep: stepOf(level + 1), value, error, isSignificant };
  });
  const [first, second] = differences;
  const covariance =
    second && !isUnseen ? (coupled.error(entry, 1, 1) ** 2 - first.error ** 2 - second.error ** 2) / 2 : 0;
  return { differences, covariance };
}

/**
 * Returns the standard error of `firstWeight` times a comparison's first difference plus `secondWeight` times its
 * second.
 */
export function errorOfSum({ differences, covariance }: Comparison, firstWeight: number, secondWeight: number): number {
  const [first, second] = differences;
  const variance =
    (firstWeight * first.error) ** 2 + 2 * firstWeight * secondWeight * covariance + (secondWeight * second.error) ** 2;
  return Math.sqrt(Math.max(variance, 0));
}

/** Returns whether any difference of a comparison is significant. */
export const showsBias = ({ differences }: Comparison): boolean => differences.some((d) => d.isSignificant);

/**
 * Returns the comparisons that say something about shorter steps: the finest one that shows a bias, and all after it.
 * Noise hides the differences of those later ones, but they still bound the bias.
 */
export function finestComparisons<Row extends Comparison>(table: LevelTable<Row>): Row[] {
  const index = table.findLastIndex(showsBias);
  if (index < 0) return [...table];
  // A difference of exactly zero may only mean that none of a few paths differed, so it does not overrule a measured
  // bias.
  return table.slice(index).filter((row, i) => i === 0 || row.differences.some(({ value, error }) => value || error));
}
