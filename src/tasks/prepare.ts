/**
 * Implements `prepare`. Preparing a model is planning a sweep over a spread of points within the ranges, and measuring
 * its sample. A later run is then like one more point of that sweep: it takes its plan, its bias and its CPU check from
 * the sample, and runs on a back end that has kept its kernels and buffers.
 */
import type { Platform } from '../backends/platform.js';
import { newLedger, pathsDone } from '../estimators/ledger.js';
import { needsLearning } from '../estimators/learning-stages.js';
import type { Definition, Instance } from '../model/definition.js';
import { instanceLike, parameterIndex, parameterName, parameterValues, scheduleOf } from '../model/instance.js';
import type { Plan } from '../plan/plan.js';
import { presample } from '../plan/presample.js';
import type { Result } from '../run/result.js';
import { Run } from '../run/run.js';
import {
  assertNoLongRunOptions,
  planRequestOf,
  resolveSettings,
  type Settings,
  type SimulateOptions,
} from '../run/settings.js';
import { withCarriedBias } from '../sets/carried-bias.js';
import { LocalSetsExecutor } from '../sets/local-executor.js';
import { assertWithinRanges, checkRanges, pointsWithin, valuesWithRanges, type CheckedRanges } from '../sets/ranges.js';
import { borrowBumps, borrowPlan, checkOfSample, hasSuitableUnits, type MeasuredSet } from '../sets/sample.js';
import { screenSet } from '../sets/screen.js';
import { signatureOf } from '../sets/signature.js';
import { SetModels } from '../sets/survey.js';
import { planSweep, type CompiledFamily, type SweepPlan } from '../sets/sweep-plan.js';
import { rowTable, type ParameterValues } from '../sets/table.js';
import { assertObject } from '../util/arguments.js';
import { stopwatch } from '../util/clock.js';
import { InputError } from '../util/errors.js';
import { quote } from '../util/text.js';

/** The options of {@link prepare}. All but `ranges` apply to every later run. */
export interface PrepareOptions extends Omit<SimulateOptions, 'shard'> {
  /**
   * The lowest and the highest value of each parameter that later runs may set, by name. The step must suit the hardest
   * values, so narrow ranges give quicker runs.
   *
   * @example
   * ```js
   * await prepare(model, { ranges: { S0: [80, 120], V0: [0.02, 0.09] } });
   * ```
   */
  ranges?: Readonly<Record<string, readonly number[]>>;
}

/** The options of one run of a prepared model. */
export interface PreparedRunOptions extends Pick<SimulateOptions, 'signal'> {
  /** The values of parameters, each within its range. A parameter that is left out has the model's own value. */
  set?: SimulateOptions['set'];
  /**
   * The seed of the random numbers.
   *
   * @defaultValue The seed that was given to {@link prepare}.
   */
  seed?: number;
}

/** A model that {@link prepare} has made ready for many quick runs. */
export interface Prepared {
  /**
   * Simulates the model with some values of its parameters.
   *
   * @param options - The values, and optionally a seed and a signal.
   * @returns An ordinary result. Its bias and its CPU check come from the preparation, as its `carriedOver` says.
   * @throws {@link InputError} if a value is outside its range, or if a parameter has no range.
   * @throws {@link RunError} if a path or the device fails.
   */
  run(options?: PreparedRunOptions): Promise<Result>;
}

const RUN_OPTIONS = ['set', 'seed', 'signal'];
const CARRIED_OVER = {
  biasAndCheck: 'The bias and the CPU check are carried over from the preparation.',
  bias: 'The bias is carried over from the preparation.',
};
/** A guess at how often a prepared model will run. It decides whether its fastest kernels repay their compilation. */
const EXPECTED_RUNS = 1024;

/** Throws unless a model's ranges and options allow its runs to share one preparation. */
function assertCanBePrepared({ sizes }: Definition, ranges: CheckedRanges, { estimator }: Settings): void {
  const size = sizes.find((name) => ranges.has(name));
  if (size)
    throw new InputError(`${quote(size)} sets the size of the model, so it cannot have a range. Prepare each size.`);
  if (estimator === 'multilevel' || estimator === 'richardson')
    throw new InputError(`A prepared model runs at one level, so it cannot use the estimator "${estimator}".`);
}

function assertNeedsNoLearning(instance: Instance, settings: Settings): void {
  if (!needsLearning(instance, planRequestOf(settings).options)) return;
  throw new InputError(
    'A model with exercise(), or a run with "upperBound" or "importance", cannot be prepared, because each run has ' +
      'to learn its own exercise rule or change of measure. Use simulate or sweep.',
  );
}

/** The bias is carried over output by output, so all values must lead to the same number of outputs. */
function assertSameOutputCount(instance: Instance, other: Instance): void {
  if (instance.times.length === other.times.length) return;
  throw new InputError(
    'The number of output times changes within the ranges, so the model cannot be prepared. ' +
      'Write "every" in the model as a fraction of its end time, or prepare each end time by itself.',
  );
}

/** Returns the checked options of one run. */
function runOptionsOf(options: PreparedRunOptions): Settings {
  assertObject(options, 'The options of a prepared run must be an object, such as { set: { S0: 101 } }');
  const [unknown] = Object.entries(options).find(([name, value]) => value != null && !RUN_OPTIONS.includes(name)) ?? [];
  if (unknown !== undefined)
    throw new InputError(`A prepared run takes only "set", "seed" and "signal". Give ${quote(unknown)} to prepare.`);
  return resolveSettings(options);
}

/** The part of a preparation that serves the runs with one program. */
interface PreparedProgram {
  /** The instance whose compiled programs the runs use. */
  readonly template: Instance;
  /** The measured sets that have this program. It is absent if the preparation never met the program. */
  readonly sample?: readonly MeasuredSet[];
}

class PreparedModel {
  /** The program for each list of times and each signature (see `sets/signature.ts`) that determines one. */
  private readonly programs = new Map<string, PreparedProgram>();
  private readonly families = new Map<string, CompiledFamily>();
  private readonly samples = new Map<Instance, readonly MeasuredSet[]>();

  /** `defaults` has the values that the preparation gave to parameters with a range. */
  constructor(
    private readonly plan: SweepPlan,
    private readonly ranges: CheckedRanges,
    private readonly defaults: ParameterValues,
  ) {}

  /** Measures the sample of every batch, which estimates the bias, runs the CPU check and compiles the kernels. */
  async measure(): Promise<void> {
    for (const family of this.plan.survey.families) {
      const compiled = this.plan.compile(family);
      for (const batch of compiled.batches)
        this.samples.set(batch.template, await batch.measure(await batch.sampleSets()));
      const schedule = scheduleOf(compiled.batches[0].template);
      this.families.set(schedule, compiled);
      for (const [signature, template] of compiled.templateBySignature)
        this.programs.set(schedule + signature, { template, sample: this.samples.get(template) });
    }
  }

  async run(options: PreparedRunOptions): Promise<Result> {
    const seconds = stopwatch();
    const { platform, models, space, settings, executor } = this.plan.context;
    const { set, signal } = runOptionsOf(options);
    signal?.throwIfAborted();
    const values = { ...settings.set, ...this.defaults, ...valuesWithRanges(models.definition, this.ranges, set) };
    const ownValues = parameterValues(models.definition, values);
    const valueOf = (name: string): number => ownValues[parameterIndex(models.definition, name)];
    assertWithinRanges(this.ranges, valueOf);
    const { template, sample } = this.programOf(models.instanceWith(values));
    const measured = sample ?? [...this.samples.values()].flat();
    assertSameOutputCount(template, measured[0].setRun.run.instance);

    const instance = instanceLike(template, values);
    const request = planRequestOf({ ...settings, seed: options.seed ?? settings.seed });
    const position = space.positionOf(valueOf);
    const suggestedBumps = sample && borrowBumps(instance, position, sample);
    const screening = screenSet(platform.cpu, instance, { ...request, suggestedBumps });
    const place = { position, difficulty: screening.difficulty };
    const estimator = withCarriedBias(!!settings.error, place, measured);
    const timings = settings.meter?.interval();
    const runWith = async (plan: Plan): Promise<Run> => {
      const run = new Run(instance, newLedger(plan), { signal, onProgress: settings.onProgress }, estimator, seconds);
      await executor.complete({
        // A program that the preparation never met has not been checked, so this run is.
        runs: [{ key: '', run, checkedPaths: sample ? 0 : settings.check }],
        totalSets: EXPECTED_RUNS,
        onAdvance: settings.onProgress && ((unrecorded) => run.reportProgress(pathsDone(run.ledger) + unrecorded)),
      });
      return run;
    };
    const borrowed = borrowPlan(platform.cpu, instance, screening, position, measured);
    let run = await runWith(borrowed);
    if (!hasSuitableUnits(run, measured))
      run = await runWith({
        ...borrowed,
        standardisation: presample(platform.cpu, run.ensemble.job, false).standardisation,
      });
    return {
      ...this.plan.withSharedChoices(run.result()),
      ...(sample && { check: checkOfSample(sample) }),
      carriedOver: sample ? CARRIED_OVER.biasAndCheck : CARRIED_OVER.bias,
      ...(timings && { timings: timings() }),
    };
  }

  /** Returns the program for some values. It compiles them only if the preparation cannot tell which one they have. */
  private programOf(instance: Instance): PreparedProgram {
    const schedule = scheduleOf(instance);
    const known = this.programs.get(schedule + signatureOf(instance));
    if (known) return known;
    const template = this.families.get(schedule)?.templates.templateOf(instance) ?? instance;
    return { template, sample: this.samples.get(template) };
  }
}

/** Prepares a model for runs with any values within the ranges of `options`. */
export async function prepareModel(
  platform: Platform,
  definition: Definition,
  options: PrepareOptions,
): Promise<Prepared> {
  assertNoLongRunOptions(options, 'prepare');
  const { ranges: givenRanges, ...runOptions } = options;
  const userSettings = resolveSettings(runOptions);
  const ranges = checkRanges(definition, givenRanges ?? undefined);
  const given = Object.entries(userSettings.set).map(
    ([name, value]) => [parameterName(definition, name), value] as const,
  );
  const set = Object.fromEntries(given.filter(([name]) => !ranges.has(name)));
  const defaults = Object.fromEntries(given.filter(([name]) => ranges.has(name)));
  const table = rowTable(pointsWithin(ranges).map((values) => ({ set: values })));
  const models = new SetModels(definition, table, { set, end: userSettings.end, every: userSettings.every });
  assertCanBePrepared(definition, ranges, userSettings);
  const first = models.instanceAt(0);
  assertNeedsNoLearning(first, userSettings);
  for (let point = 1; point < table.count; point++) assertSameOutputCount(models.instanceAt(point), first);

  const settings: Settings = {
    ...userSettings,
    set,
    ...(userSettings.error && { estimator: 'single', importance: 'off' }),
  };
  // The executor is never released. Its buffers are freed when the prepared model is garbage-collected.
  const executor = new LocalSetsExecutor(platform, settings);
  const plan = await planSweep({ platform, models, settings, executor, laterSets: EXPECTED_RUNS });
  const prepared = new PreparedModel(plan, ranges, defaults);
  await prepared.measure();
  return { run: (runOptions = {}) => prepared.run(runOptions) };
}
