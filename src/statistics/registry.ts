/** The list of statistics, and those of one run. */
import type { Basis } from '../compile/exercise/basis.js';
import type { Instance } from '../model/definition.js';
import { sourceNamed } from '../noise/sources.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { total } from '../util/numbers.js';
import { controls } from './control-variates.js';
import { covariances } from './covariances.js';
import { sensitivities } from './sensitivities.js';
import { moments } from './moments.js';
import { quantiles, shortfalls } from './quantiles.js';
import { type Reduction, sumsPerOperand } from './reduction.js';
import { regressionReduction } from './regression.js';
import type { Quantity, Statistic, StatisticKind, StatisticContext } from './statistic.js';

/** Stored tables of biases have their rows in this order, so a new kind goes last. */
export const STATISTIC_KINDS = [moments, sensitivities, quantiles, covariances, controls, shortfalls] as const;

/** What all of them read of a run's options. */
export type StatisticOptions = (typeof STATISTIC_KINDS)[number] extends {
  prepare: (subject: StatisticContext, options: infer Options) => unknown;
}
  ? Options
  : never;

/** Outputs times channels: a result's series must fit in memory. */
export const MAX_CELLS = 1_000_000;

/** 64 MB for all scrambles. */
const MOST_SCRAMBLED_TERMS = 250_000;

export interface Statistics {
  /** With the model and the source of noise, these give the rest again on another thread. */
  readonly options: StatisticOptions & { readonly regression?: Basis };
  readonly all: readonly Statistic[];
  readonly reductions: readonly Reduction[];
  readonly quantities: readonly Quantity[];
  /** Of a table of biases. */
  readonly biasRows: readonly string[];
}

export function statisticsOf(instance: Instance, noise: string, options: Statistics['options']): Statistics {
  return once(instance, ['statistics', noise, options], () => {
    if (options.regression)
      return { options, all: [], reductions: [regressionReduction(options.regression)], quantities: [], biasRows: [] };
    const observables = instance.definition.observables.map(({ name }) => name);
    const channels = observables.length * (1 + (options.sensitivity?.length ?? 0));
    const { sampleSize, scrambles } = sourceNamed(noise);
    const known = observables.filter((name) => instance.definition.exact.get(name)?.mean);
    const subject = { observables, withExactMean: known, channels, sampleSize, scrambles };
    const all = STATISTIC_KINDS.flatMap((kind) => kind.prepare(subject, options) ?? []);
    const cells = instance.times.length * channels;
    for (const [most, flag] of all.map(({ cellLimit: limit }) => limit ?? ([MAX_CELLS] as const)).reverse()) {
      if (cells <= most) continue;
      throw new InputError(
        `Outputs times observables (and their sensitivities) come to ${cells}; the limit${flag ? ` with ${flag}` : ''} is ${most}. ` +
          'Use a larger --every, or observe less.',
      );
    }
    const quantities = all.flatMap((statistic) => statistic.quantities);
    const reductions = all.flatMap(({ reduction }) => reduction ?? []);
    const terms =
      instance.times.length *
      total(reductions.map((own) => (own.binned ? 0 : own.operands.length * sumsPerOperand(own))));
    if (scrambles && terms > MOST_SCRAMBLED_TERMS) {
      throw new InputError(
        `Sobol points keep each sum ${scrambles} times, so they allow ${MOST_SCRAMBLED_TERMS} sums, and this run has ${terms}. ` +
          'Use a larger --every, or --sampling random.',
      );
    }
    return { options, all, reductions, quantities, biasRows: [...new Set(quantities.map(({ biasRow: row }) => row))] };
  });
}

export const listingOf = (statistic: string): StatisticKind<never>['listing'] =>
  STATISTIC_KINDS.find(({ name }) => name === statistic)?.listing;

/** As in "mean of X". */
export const describeQuantity = (statistic: string, observable: string, of = ''): string =>
  listingOf(statistic)?.phrase(observable, of) ?? `${statistic} of ${observable}${of && ` at ${of}`}`;
