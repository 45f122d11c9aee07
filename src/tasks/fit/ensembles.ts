/**
 * Computes the model's value for every data row of a fit, at given values of the free parameters. Rows share an
 * ensemble whenever they can use the same paths: option prices at many strikes and times, for example, need only one.
 * The method, the step and the random numbers stay fixed between evaluations, so sampling noise does not hide a
 * parameter's effect.
 */
import type { Platform } from '../../backends/platform.js';
import type { Estimator } from '../../estimators/estimator.js';
import { fixedCount, fixedCountWithoutBias } from '../../estimators/fixed-count.js';
import { newLedger } from '../../estimators/ledger.js';
import { dependsOnEndTime, type Instance, type Variant } from '../../model/definition.js';
import { instantiate } from '../../model/instance.js';
import { parametersAffectingPaths } from '../../model/variants.js';
import type { Plan } from '../../plan/plan.js';
import { localExecutor } from '../../run/local-executor.js';
import type { Result } from '../../run/result.js';
import { Run } from '../../run/run.js';
import type { Settings } from '../../run/settings.js';
import { planRun } from '../../run/simulate.js';
import type { Quantity } from '../../statistics/statistic.js';
import { InputError, RunError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import type { CheckedRow } from './data.js';

/**
 * One ensemble computes at most this many variants. A variant is an observable with its own values of some parameters.
 */
const MAX_VARIANTS = 128;
/**
 * One ensemble computes at most this many cells. Every variant is computed at every output time, each such pair is a
 * cell, and a run with Sobol points allows 62,500 cells.
 */
const MAX_CELLS = 60_000;

/**
 * Estimates the bias like an ordinary run, but does not warn about it. The fit assesses the bias of its own rows, and
 * not that of every statistic at every output.
 */
const fixedCountWithoutWarnings: Estimator = { ...fixedCount, conclude: () => ({ warnings: [] }) };

/** Values of parameters, by name. */
export type Point = Readonly<Record<string, number>>;

/** The data rows that one ensemble serves. */
interface RowGroup {
  /** The parameters that these rows set and that affect the paths. All the rows agree on them. */
  readonly set: Point;
  /** The times of the rows, which become the ensemble's output times. */
  readonly times: Set<number>;
  /** The variants that the rows need, each under a key that is unique within the group. */
  readonly variants: Map<string, Variant>;
  /** Each row's position in the data, and the key of its variant. */
  readonly rows: { index: number; variantKey: string }[];
}

/** The model's values at one point. */
export interface Evaluation {
  /** The model's value for each data row. */
  readonly values: number[];
  /** The standard error of each value. */
  readonly errors: number[];
  /** The discretisation bias of each value, or null where it has not been estimated. */
  readonly biases: (number | null)[];
  /** The result of each ensemble. */
  readonly results: readonly Result[];
  /** Continues the same runs to estimate their bias, and returns the evaluation with `biases` filled in. */
  withBiasEstimate(): Promise<Evaluation>;
}

/**
 * Asks for a cheaper evaluation, which uses only the first `paths` paths and skips the CPU check, in which a few of the
 * GPU's paths are integrated again in f64.
 */
export interface Subsample {
  readonly paths: number;
  /** Replaces the planned seed, to get independent random numbers. */
  readonly seed?: number;
}

/** Returns whether a group can take one more row without exceeding the limits of an ensemble. */
function hasRoom({ variants, times }: RowGroup, variantKey: string): boolean {
  const variantCount = variants.size + (variants.has(variantKey) ? 0 : 1);
  // The outputs are the group's times, the new row's time and the start.
  const outputCount = times.size + 2;
  return variantCount <= MAX_VARIANTS && variantCount * outputCount <= MAX_CELLS;
}

/** Returns the name of a variant in results and messages, such as "call (K = 100)". */
function variantName(observable: string, set: Point): string {
  const assignments = Object.entries(set).map(([name, value]) => `${name} = ${value}`);
  return assignments.length ? `${observable} (${assignments.join(', ')})` : observable;
}

/**
 * Divides the rows among as few ensembles as possible. Rows need separate ensembles if they differ in a parameter that
 * affects the paths. A parameter that appears only in observables, such as a strike, just adds a variant.
 */
function groupRows({ definition, overrides }: Instance, rows: readonly CheckedRow[], start: Point): RowGroup[] {
  const affectingPaths = parametersAffectingPaths(definition, { ...overrides.set, ...start });
  // Early exercise, and an average over the output times, depend on when the run ends. Each time then needs its own
  // run.
  const needsRunPerTime = definition.functionals.some(dependsOnEndTime);
  const groups: RowGroup[] = [];
  const openGroups = new Map<string, RowGroup>();
  rows.forEach(({ time, observable, set }, index) => {
    const sortedSet = Object.entries(set).sort(([a], [b]) => (a < b ? -1 : 1));
    const pathParameters = Object.fromEntries(sortedSet.filter(([name]) => affectingPaths.has(name)));
    const observableParameters = Object.fromEntries(sortedSet.filter(([name]) => !affectingPaths.has(name)));
    const groupKey = JSON.stringify([pathParameters, needsRunPerTime && time]);
    const variantKey = JSON.stringify([observable, observableParameters]);

    let group = openGroups.get(groupKey);
    if (!group || !hasRoom(group, variantKey)) {
      group = { set: pathParameters, times: new Set(), variants: new Map(), rows: [] };
      groups.push(group);
      openGroups.set(groupKey, group);
    }
    // A row may set the size of an indexed model, which changes the list of observables.
    const { observables } = definition.resized({ ...overrides.set, ...pathParameters });
    const observableIndex = observables.findIndex(({ name }) => name === observable);
    if (observableIndex < 0) {
      throw new InputError(
        `The model does not observe ${sanitiseText(observable)} at the size that its data row sets. Change or remove that row.`,
      );
    }
    const name = variantName(observable, observableParameters);
    group.variants.set(variantKey, { name, observable: observableIndex, set: observableParameters });
    group.times.add(time);
    group.rows.push({ index, variantKey });
  });
  return groups;
}

/** The ensembles of one fit. Call `plan` first, and then `evaluate` at any number of points. */
export class FitEnsembles {
  /** The number of ensembles that have been run so far. */
  runs = 0;
  private readonly groups: readonly RowGroup[];
  /** The current plan of each group. */
  private plans: Plan[] = [];
  /**
   * The instances of the most recent point. An instance is the model with numbers for all its parameters and times. It
   * caches its compiled programs, so reusing it saves time.
   */
  private cache?: { point: Point; instances: Instance[] };

  /** `start` holds the starting values of the free parameters. */
  constructor(
    private readonly platform: Platform,
    private readonly model: Instance,
    private readonly rows: readonly CheckedRow[],
    private readonly settings: Settings,
    start: Point,
  ) {
    this.groups = groupRows(model, rows, start);
  }

  /**
   * Chooses each ensemble's method and step for `paths` paths at `point`. These choices, and with them the random
   * numbers, stay fixed until the next call. `withCpuCheck` says whether full evaluations run the CPU check.
   */
  async plan(point: Point, paths: number, withCpuCheck: boolean): Promise<void> {
    const plans: Plan[] = [];
    for (const [i, instance] of this.instancesAt(point).entries()) {
      const { rows, variants } = this.groups[i];
      // The step only has to be small enough for the statistics that are in the data.
      const fitted = new Set(
        rows.map(({ index, variantKey }) => `${this.rows[index].statistic} ${variants.get(variantKey)?.name}`),
      );
      const isTargeted = ({ statistic, listings }: Quantity): boolean =>
        fitted.has(`${statistic} ${listings[0].observable}`);
      const settings = { ...this.settings, paths, isTargeted, ...(!withCpuCheck && { check: 0 }) };
      plans.push(await planRun(this.platform, instance, settings));
    }
    this.plans = plans;
  }

  /** Runs the planned ensembles at `point`, without estimating their bias. */
  async evaluate(point: Point, subsample?: Subsample): Promise<Evaluation> {
    const runs = this.instancesAt(point).map((instance, i) => {
      const { spec, paths, options, ...otherFields } = this.plans[i];
      const plan: Plan = {
        ...otherFields,
        // A path that failed during planning may not fail at this point.
        failure: undefined,
        paths: subsample?.paths ?? paths,
        spec: { ...spec, seed: subsample?.seed ?? spec.seed },
        options: subsample ? { ...options, check: 0 } : options,
      };
      return new Run(instance, newLedger(plan), { signal: this.settings.signal }, fixedCountWithoutBias);
    });
    this.runs += runs.length;
    return this.completeRuns(runs);
  }

  /** Completes one run for each group, and reads each data row's value from the results. */
  private async completeRuns(runs: readonly Run[]): Promise<Evaluation> {
    const results: Result[] = [];
    for (const run of runs) {
      const completed = await run.complete(localExecutor(this.platform, this.settings));
      results.push(completed.result());
    }
    const values: number[] = [];
    const errors: number[] = [];
    const biases: (number | null)[] = [];
    for (const [i, { rows, variants }] of this.groups.entries()) {
      for (const { index, variantKey } of rows) {
        const { time, statistic } = this.rows[index];
        const { name } = variants.get(variantKey) as Variant;
        const estimates = results[i].observables[name];
        const output = results[i].times.indexOf(time);
        values[index] = estimates[statistic][output];
        errors[index] = estimates[`${statistic}Error`][output];
        biases[index] = estimates[`${statistic}Bias`][output];
        if (!Number.isFinite(values[index]))
          throw new RunError(
            `${sanitiseText(name)} has no value at t = ${time}. Check its formula, or remove that data row.`,
          );
      }
    }
    // A run's ledger holds its plan and its sums, so a new run on the same ledger does only the work that is missing.
    const withBiasEstimate = (): Promise<Evaluation> =>
      this.completeRuns(
        runs.map(({ instance, ledger, hooks }) => new Run(instance, ledger, hooks, fixedCountWithoutWarnings)),
      );
    return { values, errors, biases, results, withBiasEstimate };
  }

  /** Returns the model of each group at `point`, with the group's output times and variants. */
  private instancesAt(point: Point): Instance[] {
    if (this.cache?.point === point) return this.cache.instances;
    const { definition, overrides, times } = this.model;
    const instances = this.groups.map((group) => {
      const outputTimes = [...group.times].filter((time) => time > times[0]).sort((a, b) => a - b);
      return instantiate(definition, {
        set: { ...overrides.set, ...point, ...group.set },
        end: outputTimes.at(-1),
        at: outputTimes,
        variants: [...group.variants.values()],
      });
    });
    this.cache = { point, instances };
    return instances;
  }
}
