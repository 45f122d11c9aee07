/**
 * Turns the pilot's measurements of one statistic into the step that they call for. The pilot (`pilot.ts`) is a short
 * trial run that compares the same paths at a step and at half of it.
 */
import { cautiousOrder, isConverging, stepForBias } from '../convergence/fit.js';
import { finestComparisons, showsBias, type Comparison, type LevelTable } from '../convergence/level-table.js';
import { largest } from '../util/numbers.js';

/** A comparison of one statistic at a step and at half of that step. */
export interface Measurement extends Comparison {
  /** The bias that is allowed in this statistic. */
  readonly target: number;
  /** Whether all paths have the same value at the shorter step. */
  readonly isConstant: boolean;
}

/**
 * Returns a table with a further measurement. Steps that are too long can make a constant observable vary, as when they
 * overshoot a threshold that no path reaches. Such a bias ends abruptly and follows no power of the step. So once two
 * levels agree on every path, the measurements that only showed that bias are dropped.
 */
export function withMeasurement(table: LevelTable<Measurement>, latest: Measurement): LevelTable<Measurement> {
  const levelsAgree = latest.isConstant && latest.differences[0].value === 0;
  return [...table.filter(({ isConstant }) => !(levelsAgree && isConstant)), latest];
}

/** The assumptions under which measurements are extrapolated. */
export interface ConvergenceAssumptions {
  /** Whether the structure of the model allows a bias of order 1/2. */
  readonly mayBeSlow: boolean;
  /**
   * The number of standard errors to add to a bias that noise hides. A measured bias is uncertain by at most a quarter,
   * and gets half as many.
   */
  readonly safetyMargin: number;
}

/** The step that some measurements call for. */
export interface StepRequirement {
  /** The longest step that should meet the target. */
  readonly step: number;
  /** Whether any difference was significant. If none was, `step` only rules out a bias that noise could have hidden. */
  readonly isBiasSignificant: boolean;
  /** The size of the latest difference, in units of its standard error. It is 0 if both are 0. */
  readonly zScore: number;
}

/** When no difference is significant, at least this many standard errors are added to each. It is a heuristic. */
const MIN_MARGIN_WITHOUT_SIGNAL = 1.5;
/**
 * Differences that have not begun to fall are harmless below this fraction of the target, since even ten more of the
 * same size would meet it.
 */
const HARMLESS_FRACTION = 0.1;
/**
 * A target follows the measured spread, which the few paths of a later measurement give only to about this factor. If
 * it falls by more, the earlier spread was itself inflated by the bias.
 */
const MAX_TARGET_RATIO = 2;

/** Returns the longest step that meets the target, according to measurements that go from coarse to fine. */
export function requiredStep(table: LevelTable<Measurement>, assumptions: ConvergenceAssumptions): StepRequirement {
  const { mayBeSlow, safetyMargin } = assumptions;
  const order = cautiousOrder(table, mayBeSlow);
  const isBiasSignificant = table.some(showsBias);
  const hiddenMargin = isBiasSignificant ? safetyMargin : Math.max(safetyMargin, MIN_MARGIN_WITHOUT_SIGNAL);
  const latest = table[table.length - 1];
  // Each measurement bounds the bias by itself, so the most generous one decides.
  const allowedSteps = finestComparisons(table).map((measurement) => {
    const target = latest.isConstant
      ? measurement.target
      : Math.min(measurement.target, MAX_TARGET_RATIO * latest.target);
    return stepForBias(measurement, order, target, showsBias(measurement) ? safetyMargin / 2 : hiddenMargin);
  });
  const [{ value, error, finerStep, isSignificant }] = latest.differences;
  // Until the differences fall, nothing can be extrapolated from them, and a shorter step has to be measured.
  const mustRefine = isSignificant && !isConverging(table) && Math.abs(value) > HARMLESS_FRACTION * latest.target;
  return {
    step: Math.min(largest(allowedSteps), mustRefine ? finerStep : Infinity),
    isBiasSignificant,
    zScore: Math.abs(value) / error || 0,
  };
}
