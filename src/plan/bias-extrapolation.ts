/**
 * Extrapolates the pilot's measurements of one statistic to shorter steps, to find the step that meets a bias target.
 * The pilot (`pilot.ts`) is a short trial run that compares the same paths at a step and at half of it.
 *
 * The model is bias(h) = c·h^p, where p is the order of convergence. A measurement at step h gives the difference
 * d = bias(h) − bias(h/2), so bias(h) = d / (1 − 2^−p). The order is estimated from measurements at two steps.
 */
import { SIGNIFICANT_ERRORS } from '../statistics/differences.js';

/** A comparison of one statistic at a step and at half of that step. */
export interface Measurement {
  readonly step: number;
  /** The statistic at `step` minus the statistic at half of it. */
  readonly difference: number;
  /** The standard error of the difference. It is infinite if the statistic rests on a payoff that no path has hit. */
  readonly error: number;
  /** The bias that is allowed in this statistic. */
  readonly target: number;
}

/** The assumptions under which measurements are extrapolated. */
export interface ConvergenceAssumptions {
  /** The lowest order of convergence at short steps. Long steps may converge more slowly than this. */
  readonly minOrder: number;
  /**
   * The number of standard errors to add to a difference that is not significant. A significant one, which exceeds
   * `SIGNIFICANT_ERRORS` standard errors, gets half as many when its bias is bounded, and a quarter as many when it is
   * the finer of two that give an order.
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

/** An estimate of a bias, with its standard error. */
export interface BiasEstimate {
  readonly value: number;
  readonly error: number;
}

/** The order that is assumed when the measurements cannot give one. */
const DEFAULT_ORDER = 1;
/** No higher order is trusted, whatever the measurements suggest. */
const MAX_ORDER = 2;
/** Two steps must differ by this factor to give an order. For closer steps, noise would dominate the estimate. */
const MIN_STEP_RATIO = 1.4;
/** When no difference is significant, at least this many standard errors are added to each. It is a heuristic. */
const MIN_MARGIN_WITHOUT_SIGNAL = 1.5;
/**
 * The relative error of an extrapolated bias, which stems from the uncertain order. It grows with each halving between
 * the measured step and the run's step, up to a maximum. It is min(perHalving × (1 + halvings), max), and both figures
 * are heuristics.
 */
const ORDER_UNCERTAINTY = { perHalving: 0.12, max: 0.5 };

const isSignificant = ({ difference, error }: Measurement): boolean =>
  Math.abs(difference) > SIGNIFICANT_ERRORS * error;

/**
 * Returns a low estimate of the order between two steps. It understates the coarse difference and overstates the fine.
 */
function orderBetween(coarse: Measurement, fine: Measurement, safetyMargin: number): number {
  const coarseAtLeast = Math.abs(coarse.difference) - coarse.error / 2;
  const fineAtMost = Math.abs(fine.difference) + (isSignificant(fine) ? safetyMargin / 4 : safetyMargin) * fine.error;
  return Math.log(coarseAtLeast / fineAtMost) / Math.log(coarse.step / fine.step);
}

/**
 * Returns the order of convergence near a significant measurement, from the measurements on either side of it. Each
 * pair of steps gives a low estimate, which acts as a lower bound, so the largest of them is used.
 */
function estimateOrder(
  history: readonly Measurement[],
  reference: Measurement,
  { minOrder, safetyMargin }: ConvergenceAssumptions,
): number {
  const coarser = history.findLast((m) => isSignificant(m) && m.step > MIN_STEP_RATIO * reference.step);
  const hasSameSign = coarser && coarser.difference * reference.difference > 0;
  const fromCoarser = hasSameSign ? orderBetween(coarser, reference, safetyMargin) : DEFAULT_ORDER;
  const fromFiner = history
    .filter((m) => m.step < reference.step / MIN_STEP_RATIO && m.error > 0)
    .map((m) => orderBetween(reference, m, safetyMargin));
  return Math.min(Math.max(minOrder, fromCoarser, ...fromFiner), MAX_ORDER);
}

/** The measurements that say something about shorter steps, and the order with which to extrapolate them. */
interface RelevantMeasurements {
  /** The latest measurement whose difference is significant. */
  readonly significant?: Measurement;
  /** The measurements after it. Noise hides their differences, but they still bound the bias. */
  readonly withinNoise: readonly Measurement[];
  readonly order: number;
}

function selectRelevant(history: readonly Measurement[], assumptions: ConvergenceAssumptions): RelevantMeasurements {
  const index = history.findLastIndex(isSignificant);
  const significant = history[index];
  // A standard error of zero may only mean that none of a few paths differed, so it does not overrule a significant
  // bias.
  const withinNoise = history.slice(index + 1).filter((m) => m.error > 0 || !significant);
  const order = significant ? estimateOrder(history, significant, assumptions) : DEFAULT_ORDER;
  return { significant, withinNoise, order };
}

/** Returns the longest step that meets the target, according to measurements that go from coarse to fine. */
export function requiredStep(history: readonly Measurement[], assumptions: ConvergenceAssumptions): StepRequirement {
  const { significant, withinNoise, order } = selectRelevant(history, assumptions);
  const { safetyMargin } = assumptions;
  const stepAllowedBy = ({ step, difference, error, target }: Measurement, margin: number): number => {
    const bias = (Math.abs(difference) + margin * error) / (1 - 2 ** -order);
    return bias > 0 ? step * (target / bias) ** (1 / order) : Infinity;
  };
  // Each measurement bounds the bias by itself, so the most generous one decides.
  const noiseMargin = significant ? safetyMargin : Math.max(safetyMargin, MIN_MARGIN_WITHOUT_SIGNAL);
  const allowedSteps = withinNoise.map((m) => stepAllowedBy(m, noiseMargin));
  if (significant) allowedSteps.push(stepAllowedBy(significant, safetyMargin / 2));
  const latest = history[history.length - 1];
  return {
    step: Math.max(...allowedSteps),
    isBiasSignificant: significant !== undefined,
    zScore: Math.abs(latest.difference) / latest.error || 0,
  };
}

/** Returns the bias at `step`, extrapolated from the measurement that gives the tightest bound on it. */
export function extrapolateBias(
  history: readonly Measurement[],
  step: number,
  assumptions: ConvergenceAssumptions,
): BiasEstimate {
  const { significant, withinNoise, order } = selectRelevant(history, assumptions);
  const extrapolate = (measurement: Measurement): BiasEstimate => {
    const halvings = Math.log2(measurement.step / step) || 0;
    const factor = 2 ** (-order * halvings) / (1 - 2 ** -order);
    const relativeError = Math.min(ORDER_UNCERTAINTY.perHalving * (1 + Math.abs(halvings)), ORDER_UNCERTAINTY.max);
    return {
      value: factor * measurement.difference,
      error: factor * Math.hypot(measurement.error, relativeError * measurement.difference),
    };
  };
  const bound = ({ value, error }: BiasEstimate): number => Math.abs(value) + 2 * error;
  const estimates = (significant ? [significant, ...withinNoise] : withinNoise).map(extrapolate);
  return estimates.reduce((best, estimate) => (bound(estimate) < bound(best) ? estimate : best));
}
