/**
 * A batch of parameter sets: those of a sweep that share a compiled program, and so run as one ensemble.
 *
 * A few of its sets, the sample, are measured: each gets a full plan, a bias estimate and part of the CPU check. The
 * sample has the batch's corners, its centre, and any set that screening shows to be unlike those. Every other set gets
 * only what its sums need, and takes the rest of its plan, its bias and its check from the sample.
 */
import type { Platform } from '../backends/platform.js';
import type { Estimator } from '../estimators/estimator.js';
import { newLedger, type Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { instanceLike } from '../model/instance.js';
import type { Plan, PlanRequest } from '../plan/plan.js';
import { MIN_F32_TOL } from '../plan/tolerance.js';
import { Run } from '../run/run.js';
import { planRequestOf, type Settings } from '../run/settings.js';
import { planRun } from '../run/simulate.js';
import { GROUP } from '../statistics/sums.js';
import { forEachYielding } from '../util/clock.js';
import { once } from '../util/memo.js';
import { withCarriedBias } from './carried-bias.js';
import type { SetRun, SetsExecutor } from './executor.js';
import { borrowPlan, readMeasurement, reconcile, type MeasuredSet } from './sample.js';
import { SCREENED_FEATURES, screenSet, type Screening } from './screen.js';
import { unlikeSets, type Feature, type ParameterSpace } from './space.js';
import type { SetModels } from './survey.js';
import { ExtremeConstants } from './unusual-constants.js';

/** With no more sets than this, a sample would be most of the batch, so every set is measured. */
export const MAX_FULLY_MEASURED_SETS = 6;
/**
 * With a fixed number of paths, measuring a set runs at most this many of its own. They give the sizes of its values to
 * about 1%, and are few enough for every shard of a sweep to repeat.
 */
const MEASURING_PATHS = 4 * GROUP;
/** A set of the sample has at least this many paths checked, which is the fewest whose scatter the check uses. */
const MIN_CHECKED_PATHS = 8;
/** Screenings are kept until their sets run, up to this many numbers in a whole sweep. That is 64 MB. */
const MAX_KEPT_NUMBERS = 2 ** 23;
/** The memory that a screening takes besides its cells, counted in numbers. */
const NUMBERS_PER_SCREENING = 64;

/** What the batches of a sweep have in common. `settings` include the shared method and resolution. */
export interface SweepContext {
  readonly platform: Platform;
  readonly models: SetModels;
  readonly space: ParameterSpace;
  readonly settings: Settings;
  readonly executor: SetsExecutor;
  /** The number of further sets that are expected to use each program later, as the runs of a prepared model do. */
  readonly laterSets?: number;
}

/** The sets of a sweep that share the program of `template`. */
export class SetBatch {
  private readonly request: PlanRequest;
  private readonly screenings = new Map<number, Screening>();
  private readonly measured = new Map<number, MeasuredSet>();
  private readonly constants = new ExtremeConstants();
  private features?: Feature[];
  private sample?: number[];
  private samplePlans?: Plan[];

  /** `sets` are indices in the sweep's table, in increasing order. `keySuffix` ends the key of each of their runs. */
  constructor(
    private readonly context: SweepContext,
    readonly template: Instance,
    readonly sets: readonly number[],
    private readonly keySuffix = '',
  ) {
    this.request = planRequestOf(context.settings);
  }

  /** The number of sets that will use the batch's program. */
  get totalSets(): number {
    return this.sets.length + (this.context.laterSets ?? 0);
  }

  /** Returns the same sets with half the step and half the tolerance, which must both have been chosen. */
  finer(): SetBatch {
    return once(this, 'finer', () => {
      const { settings } = this.context;
      const { step, tol } = settings as Required<Settings>;
      const halved = { ...settings, step: step / 2, tol: Math.max(tol / 2, Math.min(tol, MIN_F32_TOL)) };
      return new SetBatch({ ...this.context, settings: halved }, this.template, this.sets, ' finer');
    });
  }

  /** Screens every set, and returns the features by which one may be unlike the others. */
  async screenAll(): Promise<Feature[]> {
    if (this.features) return this.features;
    const { sets, context } = this;
    const positions = new Map(sets.map((set, i) => [set, i]));
    const columns = SCREENED_FEATURES.map(() => new Float64Array(sets.length));
    const visit = (set: number): void => {
      const instance = this.instanceAt(set);
      const screening = this.screeningAt(set, instance);
      this.constants.add(set, instance);
      for (const [i, feature] of SCREENED_FEATURES.entries())
        columns[i][positions.get(set) as number] = screening[feature];
      const numbers = (screening.cells.length + NUMBERS_PER_SCREENING) * context.models.table.count;
      if (numbers <= MAX_KEPT_NUMBERS) this.screenings.set(set, screening);
    };
    await forEachYielding(sets, visit, context.settings.signal);
    this.features = columns.map((column) => (set) => column[positions.get(set) as number]);
    return this.features;
  }

  /** Returns the sets at which a constant of the model is unlike its values at the batch's corners. */
  async setsWithUnusualConstants(): Promise<number[]> {
    await this.screenAll();
    return this.constants.setsUnlike(this.context.space.extremes(this.sets), (set) => this.instanceAt(set));
  }

  /** Returns the sets of the sample. */
  async sampleSets(): Promise<readonly number[]> {
    const { sets } = this;
    const { space } = this.context;
    if (sets.length <= MAX_FULLY_MEASURED_SETS) return sets;
    if (!this.sample) {
      const unusual = await this.setsWithUnusualConstants();
      const spread = [...new Set([...space.extremes(sets), space.centre(sets), ...unusual])];
      this.sample = [...spread, ...unlikeSets(sets, spread, await this.screenAll())];
    }
    return this.sample;
  }

  /** Measures those of `sets`, which must be in the sample, that have not been measured yet. Returns them all. */
  async measure(sets: readonly number[]): Promise<MeasuredSet[]> {
    const { executor, settings, space } = this.context;
    const sample = await this.sampleSets();
    const missing = sets.filter((set) => !this.measured.has(set));
    if (missing.length) {
      const plans = await this.planSample(sample);
      const share = sample === this.sets ? 1 : 1 / sample.length;
      const checkedPaths = Math.max(Math.ceil(share * settings.check), Math.min(settings.check, MIN_CHECKED_PATHS));
      const runs = missing.map((set) => {
        const plan = plans[sample.indexOf(set)];
        const count = settings.error ? plan.paths : Math.min(plan.paths, MEASURING_PATHS);
        return this.startRun(`${set} measured`, set, checkedPaths, () => newLedger(plan, { first: 0, count }));
      });
      await executor.complete({ runs, totalSets: this.totalSets });
      for (const [i, set] of missing.entries()) {
        const difficulty = this.difficultyAt(set);
        this.measured.set(set, readMeasurement(runs[i], { position: space.positionAt(set), difficulty }));
      }
    }
    return sets.map((set) => this.measured.get(set) as MeasuredSet);
  }

  /**
   * Measures the sample as far as `sets` need it, and returns their runs, ready to be completed. Each run that takes
   * its bias from the sample comes with the sample.
   */
  async runsOf(sets: readonly number[]): Promise<{ setRun: SetRun; sample?: readonly MeasuredSet[] }[]> {
    const sampleSets = await this.sampleSets();
    const sample = await this.measure(sets.every((set) => sampleSets.includes(set)) ? sets : sampleSets);
    const runs: { setRun: SetRun; sample?: readonly MeasuredSet[] }[] = [];
    const visit = (set: number): void => {
      const measured = this.measured.get(set);
      runs.push(
        measured ? { setRun: this.continueRun(set, measured) } : { setRun: this.carriedRun(set, sample), sample },
      );
      this.screenings.delete(set);
    };
    await forEachYielding(sets, visit, this.context.settings.signal);
    return runs;
  }

  private instanceAt(set: number): Instance {
    return instanceLike(this.template, this.context.models.valuesAt(set));
  }

  /** Returns a set's difficulty. It is needed, and so is screened for, only if some other set will take its bias. */
  private difficultyAt(set: number): number {
    if (this.features) return this.features[SCREENED_FEATURES.indexOf('difficulty')](set);
    return this.context.laterSets ? this.screeningAt(set).difficulty : NaN;
  }

  private screeningAt(set: number, instance = this.instanceAt(set)): Screening {
    return this.screenings.get(set) ?? screenSet(this.context.platform.cpu, instance, this.request);
  }

  private async planSample(sample: readonly number[]): Promise<Plan[]> {
    if (this.samplePlans) return this.samplePlans;
    const { platform, settings, models } = this.context;
    const plans: Plan[] = [];
    for (const set of sample)
      plans.push(await planRun(platform, this.instanceAt(set), { ...settings, set: models.valuesAt(set) }));
    this.samplePlans = reconcile(plans);
    return this.samplePlans;
  }

  /** Returns a run that continues from a saved ledger if there is one, and otherwise starts from `firstLedger`. */
  private startRun(
    name: string,
    set: number,
    checkedPaths: number,
    firstLedger: (instance: Instance) => Ledger,
    estimator?: Estimator,
  ): SetRun {
    const key = name + this.keySuffix;
    const { executor, settings } = this.context;
    const instance = this.instanceAt(set);
    const ledger = executor.resume?.(key, instance) ?? firstLedger(instance);
    return { key, checkedPaths, run: new Run(instance, ledger, { signal: settings.signal }, estimator) };
  }

  /** Returns the run that takes a measured set to the end of its paths. The measurement itself stays as it is. */
  private continueRun(set: number, { setRun }: MeasuredSet): SetRun {
    const { ledger } = setRun.run;
    if (ledger.pathRange.count >= ledger.plan.paths) return setRun;
    const pathRange = { first: 0, count: ledger.plan.paths };
    return this.startRun(`${set}`, set, setRun.checkedPaths, () => ({ ...structuredClone(ledger), pathRange }));
  }

  /** Returns the run of a set that takes its plan and its bias from the sample, and has no paths checked. */
  private carriedRun(set: number, sample: readonly MeasuredSet[]): SetRun {
    const { platform, settings, space } = this.context;
    const place = { position: space.positionAt(set), difficulty: this.difficultyAt(set) };
    const firstLedger = (instance: Instance): Ledger =>
      newLedger(borrowPlan(platform.cpu, instance, this.screeningAt(set, instance), place.position, sample));
    return this.startRun(`${set}`, set, 0, firstLedger, withCarriedBias(!!settings.error, place, sample));
  }
}
