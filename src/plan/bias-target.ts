/**
 * The bias that the pilot, which is the trial run that chooses the step, must achieve. An entry is one quantity, such
 * as a mean or a variance, at one output.
 */
import { drawnChannelOf, observableOf } from '../compile/job.js';
import { negligibleBias } from '../convergence/negligible-bias.js';
import type { Entry } from '../statistics/influence-values.js';
import type { Differences } from '../statistics/differences.js';
import type { Statistics } from '../statistics/registry.js';
import type { MeanForecast } from './mean-forecast.js';
import type { OutputFocus } from './variance-trial.js';

/** Says how much bias each entry may have, and how much the pilot may spend on showing that. */
export interface BiasTarget {
  /** The approximate size of the ensemble, which sets how much the pilot may spend. */
  readonly paths: number;
  readonly statistics: Statistics;
  readonly focus?: OutputFocus;
  /** Returns the bias to allow in one entry, given the pilot's paths so far. */
  target(differences: Differences, entry: Entry): number;
  /**
   * Is set if the run guarantees its error, as with `--error`. A bias must then be bounded even if it never becomes
   * significant, and each measurement may spend this fraction of the run's attempts on that.
   */
  readonly guaranteeBudget?: number;
}

/**
 * Returns the target for a run with a fixed number of paths: a bias of half the standard error, which adds about an
 * eighth to the root-mean-square error. `forecasts` are needed if Sobol points or control variates reduce the standard
 * error. `peaks` are the channels' sizes in an early transient.
 */
export function halfStandardErrorTarget(
  paths: number,
  statistics: Statistics,
  forecasts?: readonly MeanForecast[][],
  peaks: readonly number[] = [],
): BiasTarget {
  function target(differences: Differences, entry: Entry): number {
    const { statistic, influence, listings, estimand } = entry.quantity;
    if (!listings.length) return Infinity;
    const [job] = differences.jobs;
    const [channel] = influence.channels;
    const observable = observableOf(job, channel);
    const forecast =
      forecasts?.[entry.output][
        estimand ?? (job.instance.definition.observables[observable].isAuxiliary ? NaN : observable)
      ];
    // A gain is the factor by which variance reduction shrinks the variance of a mean. A channel is an observable or
    // one of its sensitivities, and a sensitivity uses the forecast of its observable.
    const gainOfMean = forecast?.gainWith(paths) ?? 1;
    // Other statistics are rougher functions of the noise than a mean is, so they gain less from variance reduction.
    const gain = gainOfMean ** (estimand === undefined ? 0.5 : 1);
    // Rounding limits the accuracy of a sensitivity, so a larger bias is negligible there.
    const negligible = (statistic === 'sensitivity' ? 10 : 1) * negligibleBias(differences, entry, paths, peaks);
    const isReduced = drawnChannelOf(job, channel) !== channel;
    const standardError =
      forecast && isReduced ? forecast.errorWith(paths) : differences.spread(entry) / Math.sqrt(paths * gain);
    return Math.max(0.5 * standardError, negligible);
  }
  return { paths, statistics, target };
}
