/**
 * Carries the bias over from the few parameter sets at which it was measured to the others.
 *
 * The bias of a quantity is taken to be a smooth function of the parameters, times the size of the quantity, times the
 * difficulty of the set (see `screen.ts`). The smooth factor is interpolated between the measured sets with weights
 * that fall with their distance (Shepard, 1968). Its error combines their errors with their scatter about the
 * interpolated value, so it is large wherever nearby measurements disagree.
 *
 * An entry is one quantity, such as a mean or a variance, at one output. A cell is one observable or sensitivity at one
 * output.
 */
import { cellCount } from '../compile/job.js';
import type { Estimator } from '../estimators/estimator.js';
import { fixedCountWithoutBias } from '../estimators/fixed-count.js';
import { allSums, pathsDone, type Ledger } from '../estimators/ledger.js';
import { toError } from '../estimators/to-error.js';
import type { Ensemble } from '../plan/plan.js';
import { entriesOf, isPlain } from '../statistics/influence-values.js';
import { meanTerms } from '../statistics/moments.js';
import { once } from '../util/memo.js';
import { biasTableIndex, type Bias } from '../verify/bias.js';
import { areSumsFinite, readSums } from '../verify/read-sums.js';
import { areAllBiasesSmall, biasWarning } from '../verify/warnings.js';
import { squaredDistance } from './space.js';

const UNMEASURED_BIAS_WARNING =
  'The bias was not measured at these values of the parameters, and may exceed the standard error, as it does at ' +
  'others. Give a smaller --step, or run these values by themselves to measure it.';

/** Where a set lies among the others, and how hard it is to solve. */
export interface SetPlace {
  readonly position: readonly number[];
  readonly difficulty: number;
}

/** A set whose bias has been measured. */
export interface MeasuredBias extends SetPlace {
  readonly bias: Bias;
  /** The size of each entry. */
  readonly sizes: readonly number[];
  /** Whether the bias there is worth a warning. */
  readonly isWarned: boolean;
}

/** The place of an entry in a table of biases, and the cells of the one or two values that it is made from. */
interface EntryLayout {
  readonly row: number;
  readonly cell: number;
  readonly factors: readonly number[];
}

function entryLayouts({ job, statistics }: Ensemble): EntryLayout[] {
  return once(statistics, `entry layouts ${job.times.length}`, () =>
    entriesOf(job, statistics.quantities).map((entry) => {
      const [row, cell] = biasTableIndex(statistics, job, entry);
      const { channels, curve, function: momentFunction } = entry.quantity.influence;
      const output = curve ? job.times.length - 1 : entry.output;
      const factors = momentFunction ? [] : channels.map((channel) => output * job.channels + channel);
      return { row, cell, factors };
    }),
  );
}

/**
 * Returns the size of each entry: |mean| + standard deviation for a quantity of one value, such as its mean or a
 * quantile, and the product of the standard deviations for a variance or a covariance. For a conditional or derived
 * value, it is the magnitude plus the standard error that one path would give.
 */
export function entrySizes(ensemble: Ensemble, ledger: Ledger): number[] {
  const { job, plan, statistics } = ensemble;
  const { shifts, units } = plan.standardisation;
  const sums = allSums(ledger);
  const [means, deviations] = [new Float64Array(cellCount(job)), new Float64Array(cellCount(job))];
  for (let cell = 0; cell < means.length; cell++) {
    const [mean, meanSquare] = meanTerms(job, sums, cell);
    means[cell] = Math.abs(shifts[cell] + units[cell] * mean);
    deviations[cell] = units[cell] * Math.sqrt(Math.max(meanSquare - mean * mean, 0));
  }
  const sizes = entryLayouts(ensemble).map(({ factors: [a, b] }) =>
    b === undefined ? means[a] + deviations[a] : deviations[a] * deviations[b],
  );
  if (!statistics.joint) return sizes;

  const { estimates } = readSums(ensemble, sums);
  return entriesOf(job, statistics.quantities).map(({ quantity, output, index }) => {
    const estimate = quantity.influence.curve || isPlain(job, quantity) ? undefined : estimates.get(quantity);
    return estimate ? Math.abs(estimate.value[output]) + estimate.error[output] * Math.sqrt(sums.paths) : sizes[index];
  });
}

/** Returns the bias of a set from those of `measured`. It is null where none of them has an estimate. */
function carryBias(ensemble: Ensemble, ledger: Ledger, place: SetPlace, measured: readonly MeasuredBias[]): Bias {
  const { job, statistics } = ensemble;
  const table = <T>(fill: T): T[][] => statistics.biasRows.map(() => new Array<T>(cellCount(job)).fill(fill));
  const bias: Bias = { values: table<number | null>(null), errors: table<number | null>(null), floors: table(0) };
  const sizes = entrySizes(ensemble, ledger);
  // The small constant gives a finite weight to a measured set at the same position.
  const weights = measured.map(({ position }) => 1 / (squaredDistance(position, place.position) + 1e-12));
  const difficultyRatios = measured.map(({ difficulty }) => place.difficulty / difficulty);

  entryLayouts(ensemble).forEach(({ row, cell }, entry) => {
    let totalWeight = 0;
    let sum = 0;
    let sumOfSquares = 0;
    let floor = 0;
    let isZeroSomewhere = false;
    for (let i = 0; i < measured.length; i++) {
      const other = measured[i];
      const value = other.bias.values[row][cell];
      const error = other.bias.errors[row][cell];
      if (value === null || error === null) continue;
      const sizeRatio = sizes[entry] / other.sizes[entry];
      // A quantity that is 0 on every path of the measured set says nothing about its bias at other sizes.
      isZeroSomewhere ||= !other.sizes[entry];
      if (!Number.isFinite(sizeRatio)) continue;
      const factor = sizeRatio * difficultyRatios[i];
      totalWeight += weights[i];
      sum += weights[i] * factor * value;
      sumOfSquares += weights[i] * factor ** 2 * (value ** 2 + error ** 2);
      floor += weights[i] * sizeRatio * other.bias.floors[row][cell];
    }
    if (totalWeight) {
      const value = sum / totalWeight;
      bias.values[row][cell] = value;
      bias.errors[row][cell] = Math.sqrt(Math.max(sumOfSquares / totalWeight - value ** 2, 0));
      bias.floors[row][cell] = floor / totalWeight;
    } else if (isZeroSomewhere && !sizes[entry]) {
      [bias.values[row][cell], bias.errors[row][cell]] = [0, 0];
    }
  });
  return bias;
}

/** Returns the estimator of a set that takes its bias from `measured`, and that otherwise runs as its options ask. */
export function withCarriedBias(hasTarget: boolean, place: SetPlace, measured: readonly MeasuredBias[]): Estimator {
  const estimator = hasTarget ? toError : fixedCountWithoutBias;
  return {
    plan: estimator.plan,
    next(ensemble, ledger) {
      if (!ledger.open.length && pathsDone(ledger)) {
        // The caller finds such a run with `hasSuitableUnits`, and repeats it.
        if (!areSumsFinite(allSums(ledger))) return [];
        ledger.bias = carryBias(ensemble, ledger, place, measured);
      }
      return estimator.next(ensemble, ledger);
    },
    conclude(ensemble, ledger, estimates) {
      const { bias } = ledger;
      if (hasTarget || !bias) return estimator.conclude(ensemble, ledger, estimates);
      const warnings = biasWarning(ensemble, estimates, bias);
      const isInDoubt = measured.some(({ isWarned }) => isWarned) && !areAllBiasesSmall(ensemble, estimates, bias);
      return { warnings: !warnings.length && isInDoubt ? [UNMEASURED_BIAS_WARNING] : warnings };
    },
  };
}
