/**
 * Fits bias(h) = c·h^α to a table of levels, where h is the step and α is the order of convergence. This is the only
 * place that estimates an order or extrapolates a bias.
 *
 * A difference between the steps h and f measures c(h^α − f^α). The law holds only once the steps are short enough, so
 * the fit reads only the fine end of a table, and `isConverging` tests whether that end obeys it. Differences that were
 * measured are always used as they are. The law supplies only the part of a bias that lies beyond the finest level.
 */
import { SIGNIFICANT_ERRORS, type Differences } from '../statistics/differences.js';
import { clamp, evenlySpacedIntegers, largest, smallest, total, upTo } from '../util/numbers.js';
import {
  errorOfSum,
  finestComparisons,
  type Comparison,
  type LevelDifference,
  type LevelTable,
} from './level-table.js';

/** An estimate of a bias, with its standard error. */
export interface BiasEstimate {
  readonly value: number;
  readonly error: number;
}

/** An order of convergence, with its standard error. */
export interface Order {
  readonly value: number;
  readonly error: number;
}

/**
 * The order before anything is measured. The methods have the weak orders 1 and 2, and a barrier, a bound or a
 * discontinuous coefficient can lower that to 1/2.
 */
const PRIOR_ORDER: Order = { value: 1, error: 0.6 };
/** The orders in the asymptotic regime. Only these are trusted for steps beyond the ones that were measured. */
const ASYMPTOTIC_ORDERS = { min: 0.5, max: 2 };
/**
 * The orders that are fitted. At 1/3 a halving removes only a fifth of the bias, and anything slower does not count as
 * convergence. At 3 the bias beyond a level is already only a seventh of the difference before it.
 */
const FITTED_ORDERS = { min: 1 / 3, max: 3, spacing: 1 / 30 };
const ORDER_GRID = upTo(1 + Math.round((FITTED_ORDERS.max - FITTED_ORDERS.min) / FITTED_ORDERS.spacing)).map(
  (i) => FITTED_ORDERS.min + i * FITTED_ORDERS.spacing,
);
/**
 * The relative error with which a difference follows the law even without noise. The next term in the expansion of the
 * bias is smaller by about one over the number of steps, and this allows for some tens of steps.
 */
const LAW_ERROR = 0.03;
/** The error of an order, log₂(d₁ / d₂), that follows from that error in both differences. */
const LAW_ORDER_ERROR = (Math.SQRT2 * LAW_ERROR) / Math.LN2;
/**
 * The amount by which the order may change between the steps that were measured and far shorter ones. It is a
 * heuristic, which makes an extrapolated bias uncertain by about a tenth for each halving.
 */
const ORDER_DRIFT = 0.15;
/**
 * An estimate from a coarser comparison rests more heavily on the law, whose own error is known only roughly. So it
 * must seem this many times more precise than one from a finer comparison to replace it. The factor is a heuristic.
 */
const MIN_GAIN_FROM_COARSER = 2;
/**
 * The paths of two levels count as decorrelated if the variance of their difference exceeds this fraction of the
 * statistic's variance. Their correlation is then below 3/4. It is a heuristic; independent levels give 2.
 */
const MAX_VARIANCE_OF_DIFFERENCE = 1 / 2;
/** The outputs of a statistic share their paths, so pooling more than this many adds little. */
const MAX_POOLED_TABLES = 16;

/** Returns an upper bound on the size of a bias, at two standard errors. */
export const biasBound = ({ value, error }: BiasEstimate): number => Math.abs(value) + 2 * error;

/** Returns h^α − f^α for a difference between the steps h and f, in units of `unit`^α. */
const shapeOf = ({ step, finerStep }: LevelDifference, order: number, unit: number): number =>
  (step / unit) ** order - (finerStep / unit) ** order;

/** The fine end of a table. */
interface FineEnd {
  /** The finest difference that is significant. */
  readonly latest: LevelDifference;
  /** The nearest difference at a step that is at least half as long again. A closer one says little about the order. */
  readonly coarser?: LevelDifference;
  /** The differences at shorter steps, which noise hides. */
  readonly finer: readonly LevelDifference[];
}

function fineEndOf(table: LevelTable): FineEnd | undefined {
  const differences = table.flatMap((row) => row.differences).filter(({ error }) => error < Infinity);
  const index = differences.findLastIndex(({ isSignificant }) => isSignificant);
  if (index < 0) return undefined;
  const latest = differences[index];
  return {
    latest,
    coarser: differences.slice(0, index).findLast(({ step }) => step >= 1.5 * latest.step),
    finer: differences.slice(index + 1).filter(({ step, error }) => step < latest.step && error > 0),
  };
}

const changesSign = ({ latest, coarser }: FineEnd): boolean =>
  !!coarser?.isSignificant && coarser.value * latest.value < 0;

/**
 * Returns false if the table shows that the law does not hold yet: its finest significant difference has the opposite
 * sign from the one before, or is larger than the slowest order allows.
 */
export function isConverging(table: LevelTable): boolean {
  const end = fineEndOf(table);
  if (!end?.coarser) return true;
  const { latest, coarser } = end;
  const maxRatio = shapeOf(latest, FITTED_ORDERS.min, latest.step) / shapeOf(coarser, FITTED_ORDERS.min, latest.step);
  const excess = Math.abs(latest.value) - maxRatio * Math.abs(coarser.value);
  const error = Math.hypot(latest.error, maxRatio * coarser.error, LAW_ERROR * latest.value);
  return !changesSign(end) && excess <= SIGNIFICANT_ERRORS * error;
}

/**
 * Returns whether individual paths converge from the steps of `coarse` to those of `fine`, which are `refinement` times
 * shorter. Where noise hides the mean difference, this is the only sign that the law holds. A bias that has saturated
 * at long steps, as a probability can, hardly differs between two of them.
 *
 * The paths of the coarse levels must still be correlated. In addition, the variance of the difference between two
 * levels, which for an indicator is the probability that they differ, must fall at least at the slowest order that
 * counts as convergence.
 */
export function doPathsConverge(
  coarse: Differences,
  fine: Differences,
  entryIndex: number,
  refinement: number,
): boolean {
  const [before, after] = [coarse, fine].map(
    (coupled) => coupled.sampleError(coupled.entries[entryIndex]) ** 2 * coupled.samples,
  );
  const areDecorrelated = before > MAX_VARIANCE_OF_DIFFERENCE * coarse.spread(coarse.entries[entryIndex]) ** 2;
  return !areDecorrelated && after <= before * refinement ** -FITTED_ORDERS.min;
}

/** Returns the differences from which the order is fitted. There are none unless at least two can be compared. */
function differencesToFit(table: LevelTable): readonly LevelDifference[] {
  const end = fineEndOf(table);
  if (!end) return [];
  const { latest, coarser, finer } = end;
  const differences = coarser && isConverging(table) ? [coarser, latest, ...finer] : [latest, ...finer];
  return differences.length > 1 ? differences : [];
}

/** Returns the weighted sum of squared residuals of the best c for a given order. */
function chiSquare(differences: readonly LevelDifference[], order: number): number {
  const unit = differences[0].step;
  let [dataSquare, product, shapeSquare] = [0, 0, 0];
  for (const difference of differences) {
    const error = Math.hypot(difference.error, LAW_ERROR * difference.value);
    const data = difference.value / error;
    const shape = shapeOf(difference, order, unit) / error;
    dataSquare += data * data;
    product += data * shape;
    shapeSquare += shape * shape;
  }
  return dataSquare - (product * product) / shapeSquare || 0;
}

/**
 * Returns the most probable order, given the prior and one or more tables that share it. Several tables come from the
 * outputs of one statistic. Those have the same paths, so their evidence is averaged and not added.
 */
export function fitOrder(tables: readonly LevelTable[]): Order {
  const informative = tables.map(differencesToFit).filter(({ length }) => length);
  if (!informative.length) return PRIOR_ORDER;
  const pooled = evenlySpacedIntegers(informative.length, MAX_POOLED_TABLES).map((n) => informative[n - 1]);
  const deviances = ORDER_GRID.map(
    (order) =>
      total(pooled.map((differences) => chiSquare(differences, order))) / pooled.length +
      ((order - PRIOR_ORDER.value) / PRIOR_ORDER.error) ** 2,
  );
  const least = smallest(deviances);
  const value = ORDER_GRID[deviances.indexOf(least)];
  const weights = deviances.map((deviance) => Math.exp((least - deviance) / 2));
  const variance = total(ORDER_GRID.map((order, i) => weights[i] * (order - value) ** 2)) / total(weights);
  return { value, error: Math.max(Math.sqrt(variance), FITTED_ORDERS.spacing / 2) };
}

/**
 * Returns the order with which to choose a step from a table. It is on the low side of the fit, since too high an order
 * gives too long a step, but is at least 1 unless the measurements speak against that. `mayBeSlow` says that the
 * structure of the model is known to allow the order 1/2, so that weaker evidence suffices.
 */
export function cautiousOrder(table: LevelTable, mayBeSlow: boolean): Order {
  if (!isConverging(table)) return { value: ASYMPTOTIC_ORDERS.min, error: 0 };
  const lowSide = ({ value, error }: Order): number => value - Math.max(error - LAW_ORDER_ERROR, 0) / 2;
  const fitted = fitOrder([table]);
  const presumed = Math.min(PRIOR_ORDER.value, fitted.value + (mayBeSlow ? 0 : fitted.error));
  // The order often rises as the steps shorten. So if the finest comparisons alone prove a high one, that is used. A
  // later comparison that is all noise does not take such a proof back.
  const finest = finestComparisons(table);
  const atFineEnd = largest(finest.map((_, last) => lowSide(fitOrder([finest.slice(0, last + 1)]))));
  const cautious = Math.max(lowSide(fitted), presumed, atFineEnd > PRIOR_ORDER.value ? atFineEnd : 0);
  return { value: clamp(cautious, ASYMPTOTIC_ORDERS.min, ASYMPTOTIC_ORDERS.max), error: 0 };
}

/** Returns the bias at the finer step of a difference, as a multiple of that difference. */
const tailFactor = ({ step, finerStep }: LevelDifference, order: number): number =>
  1 / ((step / finerStep) ** order - 1);

/** Returns the bias at the first level of a comparison: the sum of its differences, and of those that would follow. */
function biasAtFirstLevel(comparison: Comparison, order: Order): BiasEstimate {
  const [first, second] = comparison.differences;
  const last = second ?? first;
  const factor = tailFactor(last, order.value);
  const tail = factor * last.value;
  const samplingError = second ? errorOfSum(comparison, 1, 1 + factor) : (1 + factor) * first.error;
  // The tail is taken to be uncertain by at most half. An uncertain order can then never hide a measured difference.
  const orderError = (factor - tailFactor(last, order.value + order.error)) * last.value;
  const tailError = Math.min(Math.abs(orderError), Math.abs(tail) / 2);
  return { value: first.value + (second?.value ?? 0) + tail, error: Math.hypot(samplingError, tailError) };
}

/** Scales a bias from one step to a step that is `refinement` times shorter. */
function scaleDown({ value, error }: BiasEstimate, order: Order, refinement: number): BiasEstimate {
  const likelyOrder = Math.min(order.value, ASYMPTOTIC_ORDERS.max);
  const factorAt = (power: number): number => refinement ** -Math.max(power, FITTED_ORDERS.min);
  const likely = factorAt(likelyOrder);
  // An uncertain order widens the sampling error too, because a bias that noise hides may be one that falls slowly.
  const samplingError = error * factorAt(likelyOrder - order.error / 2);
  const orderError = (value * (factorAt(likelyOrder - Math.max(order.error, ORDER_DRIFT)) - likely)) / 2;
  // Adding 0 turns −0 into 0.
  return { value: value * likely + 0, error: Math.hypot(samplingError, orderError) };
}

/**
 * Returns the indirect estimate if it agrees with the direct one and its error is at least `minGain` times smaller, or
 * else the direct one.
 */
export function morePrecise(direct: BiasEstimate, indirect?: BiasEstimate, minGain = 1): BiasEstimate {
  const agrees = indirect && Math.abs(indirect.value - direct.value) <= SIGNIFICANT_ERRORS * direct.error;
  return agrees && minGain * indirect.error <= direct.error ? indirect : direct;
}

/**
 * Returns the bias at `step`. Each comparison at the fine end of the table gives an estimate. The finest is the most
 * direct, but noise may hide its differences, so a coarser one replaces it if that agrees and is clearly more precise.
 */
export function biasAt(table: LevelTable, fitted: Order, step: number): BiasEstimate {
  // Differences that have not begun to fall have no order, and the prior stands in for it.
  const order = isConverging(table) ? fitted : PRIOR_ORDER;
  const estimates = finestComparisons(table).map((comparison) => {
    const refinement = comparison.differences[0].step / step || 1;
    return scaleDown(biasAtFirstLevel(comparison, order), order, refinement);
  });
  return estimates.reduceRight((direct, indirect) => morePrecise(direct, indirect, MIN_GAIN_FROM_COARSER));
}

/**
 * Returns the longest step at which a comparison shows the bias to be within `target`. Its bias is first raised by
 * `margin` standard errors.
 */
export function stepForBias(comparison: Comparison, order: Order, target: number, margin: number): number {
  const { value, error } = biasAtFirstLevel(comparison, order);
  const bias = Math.abs(value) + margin * error;
  return bias > 0 ? comparison.differences[0].step * (target / bias) ** (1 / order.value) : Infinity;
}
