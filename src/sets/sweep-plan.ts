/**
 * Plans a sweep as a whole: it checks every parameter set, chooses the method and the resolution that they share, and
 * divides the sets into batches that share a program.
 *
 * The first pilots run at the corners of the sweep. All sets are then screened at the step that those chose, and any
 * that is much harder than the piloted ones gets a pilot too, which may shorten the step.
 */
import type { Instance } from '../model/definition.js';
import type { Result } from '../run/result.js';
import { upTo } from '../util/numbers.js';
import { timePhase } from '../util/phase-timer.js';
import { partitionFamily, type Partition } from './partition.js';
import { chooseSharedResolution, usesPilot, withResolution, type SharedResolution } from './resolution.js';
import { SCREENED_FEATURES } from './screen.js';
import { MAX_FULLY_MEASURED_SETS, SetBatch, type SweepContext } from './set-batch.js';
import { unlikeSets, type Feature } from './space.js';
import { surveySets, type Family, type Survey } from './survey.js';
import { Templates } from './templates.js';

/**
 * The sets are screened again after a hard one has changed the resolution. This heuristic limit on the rounds bounds
 * the planning time. A hard set that remains is still measured, and gets a warning if its bias is large.
 */
const MAX_SCREENING_ROUNDS = 3;

const STEP_LIMIT_WARNING =
  'For some values of the parameters, the pilot reached its step limit before it could show that the bias is small ' +
  'enough. Give a smaller --step to reduce the bias.';

/** A family of sets, which have the same size and times, after it has been compiled. */
export interface CompiledFamily extends Partition {
  readonly templates: Templates;
  readonly batches: readonly SetBatch[];
  readonly batchOf: ReadonlyMap<number, SetBatch>;
}

/** A sweep with its resolution. Its families are compiled when they are first needed. */
export class SweepPlan {
  readonly context: SweepContext;
  private readonly compiled = new Map<Family, CompiledFamily>();

  constructor(
    base: Omit<SweepContext, 'space'>,
    readonly survey: Survey,
    readonly resolution: SharedResolution,
  ) {
    this.context = { ...base, space: survey.space, settings: withResolution(base.settings, resolution) };
  }

  /** Returns the family of a set. */
  familyOf(set: number): Family {
    return this.survey.families[this.survey.familyOf[set]];
  }

  /** Returns the batches of a family. */
  compile(family: Family): CompiledFamily {
    const known = this.compiled.get(family);
    if (known) return known;
    const { context } = this;
    const templates = new Templates(this.resolution.method, context.settings.sensitivity.length > 0);
    const partition = partitionFamily(context.models, context.space, family, templates);
    const batches = [...partition.setsByTemplate].map(([template, sets]) => new SetBatch(context, template, sets));
    const batchOf = new Map<number, SetBatch>();
    for (const batch of batches) for (const set of batch.sets) batchOf.set(set, batch);
    const compiled = { ...partition, templates, batches, batchOf };
    this.compiled.set(family, compiled);
    return compiled;
  }

  /** Returns a set's result with the reasons for the shared choices. With `choseOwnStep`, the set made its own plan. */
  withSharedChoices(result: Result, choseOwnStep = false): Result {
    const { methodReason, strategy, hitStepLimit } = this.resolution;
    // With a target error, the result's own warnings say whether the bias is too large.
    const isWarned = hitStepLimit && !this.context.settings.error;
    return {
      ...result,
      ...(methodReason && { methodReason }),
      ...(strategy && !choseOwnStep && { strategy }),
      warnings: isWarned ? [STEP_LIMIT_WARNING, ...result.warnings] : result.warnings,
    };
  }

  /** Frees the programs of a family that has no more sets to run. */
  forget(family: Family): void {
    this.compiled.delete(family);
  }

  /**
   * Screens the sets, and returns those that are much harder than all of `piloted`. A set that is alone in its family
   * is left out. Compiling it would take longer than screening it, and its bias will be measured in any case.
   */
  async findHarderSets(piloted: readonly number[]): Promise<number[]> {
    const isScreened = (set: number): boolean => this.familyOf(set).sets.length > 1;
    const featuresByBatch = new Map<SetBatch | undefined, Feature[]>();
    const unusual: number[] = [];
    for (const family of this.survey.families.filter(({ sets }) => isScreened(sets[0]))) {
      for (const batch of this.compile(family).batches) {
        featuresByBatch.set(batch, await batch.screenAll());
        unusual.push(...(await batch.setsWithUnusualConstants()).filter((set) => !piloted.includes(set)));
      }
    }
    const features = SCREENED_FEATURES.map(
      (_, i): Feature =>
        (set) =>
          featuresByBatch.get(this.compile(this.familyOf(set)).batchOf.get(set))?.[i](set) ?? 0,
    );
    const screened = upTo(this.survey.familyOf.length).filter(isScreened);
    if (!screened.length) return [];
    return [...unusual, ...unlikeSets(screened, [...piloted.filter(isScreened), ...unusual], features)];
  }
}

/** Checks and plans a sweep. If the executor has saved the resolution of an earlier session, that one is kept. */
export async function planSweep(base: Omit<SweepContext, 'space'>): Promise<SweepPlan> {
  const { platform, models, settings, executor } = base;
  settings.signal?.throwIfAborted();
  const survey = await timePhase(settings.meter, 'plan', () => surveySets(models, settings.signal));
  const planWith = (resolution: SharedResolution): SweepPlan => new SweepPlan(base, survey, resolution);
  if (executor.savedResolution) return planWith(executor.savedResolution);

  const instanceAt = (set: number): Instance => models.keptInstanceAt(set);
  const allSets = upTo(models.table.count);
  const piloted = allSets.length <= MAX_FULLY_MEASURED_SETS ? allSets : survey.space.extremes(allSets);
  // A special value, such as a coefficient of 0, may call for another method than the corners do.
  const special = new Map(survey.families.flatMap(({ bySignature }) => [...bySignature]));
  const others = [...special.values()].map(([set]) => set);
  const choose = (): Promise<SharedResolution> =>
    chooseSharedResolution(platform, piloted.map(instanceAt), others.map(instanceAt), settings);

  return timePhase(settings.meter, 'plan', async () => {
    let plan = planWith(await choose());
    for (let round = 1; round <= MAX_SCREENING_ROUNDS; round++) {
      if (!usesPilot(settings) || plan.resolution.runsSetsApart || piloted.length === allSets.length) break;
      piloted.push(...(await plan.findHarderSets(piloted)));
      const resolution = await choose();
      if (JSON.stringify(resolution) === JSON.stringify(plan.resolution)) break;
      plan = planWith(resolution);
    }
    return plan;
  });
}
