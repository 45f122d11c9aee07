/**
 * Computes the model's value for every data row of a fit, at given values of the free parameters, which are called a
 * point. Several points run together, as the parameter sets of one ensemble. The method, the step and the random
 * numbers stay fixed between evaluations, so sampling noise does not hide a parameter's effect.
 *
 * There are two plans. The rough plan suits a few thousand paths, and serves wherever a small bias does no harm: far
 * from the optimum, for Jacobians, and for the scatter between seeds. The final plan suits the paths of the last stage.
 */
import type { Platform } from '../../backends/platform.js';
import type { Estimator } from '../../estimators/estimator.js';
import { fixedCount, fixedCountWithoutBias } from '../../estimators/fixed-count.js';
import { newLedger } from '../../estimators/ledger.js';
import type { Instance, Variant } from '../../model/definition.js';
import type { Plan } from '../../plan/plan.js';
import type { Result } from '../../run/result.js';
import { Run } from '../../run/run.js';
import type { Settings } from '../../run/settings.js';
import type { SetRun } from '../../sets/executor.js';
import { LocalSetsExecutor } from '../../sets/local-executor.js';
import type { Estimate } from '../../statistics/statistic.js';
import { RunError } from '../../util/errors.js';
import { groupBy } from '../../util/group-by.js';
import { sanitiseText } from '../../util/text.js';
import type { CheckedRow } from './data.js';
import { familiesOf, type GroupFamily } from './group-family.js';
import { groupRows, type Point, type RowGroup } from './row-groups.js';

/** A fit is assumed to run each group at this many points. That decides whether a kernel repays its compilation. */
const EXPECTED_POINTS = 64;

/**
 * Estimates the bias like an ordinary run, but does not warn about it. The fit assesses the bias of its own rows, and
 * not that of every statistic at every output.
 */
const fixedCountWithoutWarnings: Estimator = { ...fixedCount, conclude: () => ({ warnings: [] }) };

/** Returns a statistic of an observable, or the derived value with that name. */
function estimateOf(
  { observables, derived }: Result,
  name: string,
  statistic: CheckedRow['statistic'],
): Omit<Estimate, 'biasError'> {
  if (derived && Object.hasOwn(derived, name)) return derived[name];
  const series = observables[name];
  return { value: series[statistic], error: series[`${statistic}Error`], bias: series[`${statistic}Bias`] };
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

/** Says which paths an evaluation runs, and how. */
export interface Sample {
  readonly plan: 'rough' | 'final';
  /** The number of paths, counted from the first. */
  readonly paths: number;
  /** Replaces the planned seed, to get independent random numbers. */
  readonly seed?: number;
  /** Whether to run the CPU check, in which a few of the GPU's paths are integrated again in f64. */
  readonly isChecked?: boolean;
}

/** The run of one row group at one point. */
interface GroupRun extends SetRun {
  readonly group: RowGroup;
}

/** The ensembles of one fit. Call `plan` first, then `evaluate` at any number of points, and `release` at the end. */
export class FitEnsembles {
  /** The number of ensembles that have been run so far, counting each group at each point. */
  runs = 0;
  private readonly families: readonly GroupFamily[];
  /** The current plans of each kind, by family and then by group. */
  private readonly plans: Record<Sample['plan'], Plan[][]> = { rough: [], final: [] };
  private readonly executor: LocalSetsExecutor;

  /** `start` holds the starting values of the free parameters. */
  constructor(
    private readonly platform: Platform,
    model: Instance,
    private readonly rows: readonly CheckedRow[],
    private readonly settings: Settings,
    start: Point,
  ) {
    this.families = familiesOf(model, groupRows(model, rows, start));
    this.executor = new LocalSetsExecutor(platform, settings);
  }

  /**
   * Makes one of the two plans, for `paths` paths at `point`. Its method and step, and with them the random numbers,
   * stay fixed until it is made again.
   */
  async plan(kind: Sample['plan'], point: Point, paths: number): Promise<void> {
    const plans: Plan[][] = [];
    for (const family of this.families)
      plans.push(await family.plan(this.platform, point, this.rows, { ...this.settings, paths }));
    this.plans[kind] = plans;
  }

  /** Runs the ensembles at a point, without estimating their bias. */
  async evaluate(point: Point, sample: Sample): Promise<Evaluation> {
    const [evaluation] = await this.evaluateNear(point, [point], sample);
    return evaluation;
  }

  /** Does the same for several points at once, each of which is `centre` or is a small bump away from it. */
  async evaluateNear(centre: Point, points: readonly Point[], sample: Sample): Promise<Evaluation[]> {
    const runsByPoint: GroupRun[][] = [];
    for (const point of points) {
      const runs: GroupRun[] = [];
      for (const [f, family] of this.families.entries()) {
        for (const [g, plan] of this.plans[sample.plan][f].entries()) {
          const instances = await family.instancesNear(point, centre, plan.spec.method);
          runs.push({ ...this.startRun(instances[g], plan, sample), group: family.groups[g] });
        }
      }
      runsByPoint.push(runs);
    }
    this.runs += runsByPoint.flat().length;
    await this.complete(runsByPoint.flat());
    return runsByPoint.map((runs) => this.readRows(runs));
  }

  /** Frees the device's memory. */
  release(): Promise<void> {
    return this.executor.release();
  }

  private startRun(instance: Instance, planned: Plan, { paths, seed, isChecked }: Sample): SetRun {
    const { check, signal } = this.settings;
    // A path that failed during planning may not fail at this point.
    const plan: Plan = {
      ...planned,
      failure: undefined,
      paths,
      spec: { ...planned.spec, seed: seed ?? planned.spec.seed },
    };
    const run = new Run(instance, newLedger(plan), { signal }, fixedCountWithoutBias);
    return { key: '', run, checkedPaths: isChecked ? check : 0 };
  }

  /** Completes some runs. Those whose plans allow the same back end go together. */
  private async complete(runs: readonly SetRun[]): Promise<void> {
    for (const together of groupBy(runs, ({ run }) => JSON.stringify(run.ledger.plan.f32)))
      await this.executor.complete({ runs: together, totalSets: EXPECTED_POINTS });
  }

  /** Reads each data row's value from the finished runs of one point. */
  private readRows(runs: readonly GroupRun[]): Evaluation {
    const results = runs.map(({ run }) => run.result());
    const values: number[] = [];
    const errors: number[] = [];
    const biases: (number | null)[] = [];
    for (const [i, { group }] of runs.entries()) {
      const { rows, variants } = group;
      for (const { index, variantKey } of rows) {
        const { time, statistic } = this.rows[index];
        const { name } = variants.get(variantKey) as Variant;
        const estimate = estimateOf(results[i], name, statistic);
        const output = results[i].times.indexOf(time);
        values[index] = estimate.value[output];
        errors[index] = estimate.error[output];
        biases[index] = estimate.bias[output];
        if (!Number.isFinite(values[index]))
          throw new RunError(
            `${sanitiseText(name)} has no value at t = ${time}. Check its formula, or remove that data row.`,
          );
      }
    }
    const withBiasEstimate = async (): Promise<Evaluation> => {
      // A run's ledger holds its plan and its sums, so a new run on the same ledger does only the work that is missing.
      const continued = runs.map(({ run: { instance, ledger, hooks }, ...fields }) => ({
        ...fields,
        run: new Run(instance, ledger, hooks, fixedCountWithoutWarnings),
      }));
      await this.complete(continued);
      return this.readRows(continued);
    };
    return { values, errors, biases, results, withBiasEstimate };
  }
}
