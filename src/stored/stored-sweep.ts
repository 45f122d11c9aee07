/**
 * The saved state of a sweep, which a checkpoint and the queue store in the same form. It has a header, which says what
 * sweep it is and what choices its parameter sets share, and a ledger for each run that has done any work. A set may
 * have several runs, such as one that measures its bias and one that completes its paths.
 */
import { z } from 'zod';
import { pathsDone, type Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import type { Settings } from '../run/settings.js';
import type { SetRun, SetsExecutor } from '../sets/executor.js';
import { modelsOf, pointsOf, type SweepRequest } from '../sets/request.js';
import { withResolution, type SharedResolution } from '../sets/resolution.js';
import { endOf, type Range } from '../util/path-ranges.js';
import { formatCount } from '../util/text.js';
import { VERSION } from '../util/version.js';
import {
  assertIntact,
  canonicalJson,
  FORMAT,
  parseWithSchema,
  positiveSchema,
  textSchema,
  wholeNumberSchema,
} from './sealed-json.js';
import { ensembleSchema, openPlan, planSchema, reductionSchema, storePlan } from './stored-ensemble.js';
import { openProgress, progressSchema, resumableLedger, storeProgress } from './stored-ledger.js';
import { sweepIdentityOf, sweepIdentitySchema } from './sweep-shard.js';
import { assertSweepCanBeSaved } from './sweep-size.js';

/** The stored form of a `SharedResolution`. */
const resolutionSchema = z.object({
  method: planSchema.shape.spec.shape.method,
  methodReason: textSchema.optional(),
  step: positiveSchema.optional(),
  tol: positiveSchema.optional(),
  sampling: z.enum(['random', 'sobol']).optional(),
  strategy: textSchema.optional(),
  reduction: reductionSchema.optional(),
  hitStepLimit: z.boolean().optional(),
  runsSetsApart: z.boolean().optional(),
});

/** The header. `file` and `source` are those of the model, and `identity.shard` is text such as "2/5". */
export const sweepHeaderSchema = ensembleSchema.omit({ plan: true }).extend({
  format: z.literal(FORMAT),
  version: z.string(),
  identity: sweepIdentitySchema.extend({ shard: textSchema.optional() }),
  resolution: resolutionSchema,
});
export type SweepHeader = z.infer<typeof sweepHeaderSchema>;

/** The stored ledger of one run. */
const runSchema = progressSchema.extend({ plan: planSchema });

/** The fields of a stored ledger that are read at once. The others are checked when its run is resumed. */
export const runOutlineSchema = z.looseObject({
  next: wholeNumberSchema,
  end: wholeNumberSchema,
  work: z.looseObject({ origins: z.array(z.looseObject({ backend: z.enum(['gpu', 'cpu']) })) }),
  tail: z.unknown().optional(),
});

/** Returns what a later command must repeat in order to resume a sweep. */
export async function savedIdentityOf({ definition, table, settings }: SweepRequest): Promise<SweepHeader['identity']> {
  const { shard } = settings;
  const identity = await sweepIdentityOf(definition.source, table, settings);
  return { ...identity, shard: shard && `${shard.index}/${shard.count}` };
}

/** The state of a sweep. It keeps each ledger as canonical JSON, and serialises one again only if it has changed. */
export class SavedSweep {
  /** The choices that the sets share, once they have been made or restored. */
  resolution?: SharedResolution;
  /** The canonical JSON of each ledger, by the key of its run. Call `serialiseChanges` to bring it up to date. */
  readonly texts = new Map<string, string>();
  /** The number of paths that are done, over all sets. */
  paths = 0;
  private readonly pathsBySet = new Map<number, number>();
  private readonly changed = new Map<string, SetRun>();
  private readonly points: Range;

  /** Throws if the sweep is too large to be saved. */
  constructor(
    readonly sweep: SweepRequest,
    readonly identity: SweepHeader['identity'],
  ) {
    this.points = pointsOf(sweep);
    this.assertSmallEnough(sweep.settings);
  }

  /**
   * Returns the members of an executor through which a sweep resumes from this state. `refusalFor` returns the error to
   * throw if a saved ledger turns out to be damaged.
   */
  resumption(refusalFor: (error: unknown) => unknown): Omit<SetsExecutor, 'complete'> {
    return {
      savedResolution: this.resolution,
      begin: (resolution) => {
        // The shared choices may make the sweep too large to be saved, as Sobol points do.
        this.assertSmallEnough(withResolution(this.sweep.settings, resolution));
        this.resolution = resolution;
      },
      resume: (key, instance) => {
        try {
          return this.open(key, instance);
        } catch (error) {
          throw refusalFor(error);
        }
      },
    };
  }

  /** Returns the header. It exists only once there is a resolution. */
  header(): SweepHeader {
    const { file, source } = this.sweep.definition;
    const resolution = this.resolution as SharedResolution;
    return { format: FORMAT, version: VERSION, identity: this.identity, file, source, resolution };
  }

  /** Adds a ledger that an earlier session saved. */
  restore(key: string, stored: z.infer<typeof runOutlineSchema>): void {
    this.texts.set(key, canonicalJson(stored));
    this.countPaths(key, stored.tail ? stored.end : stored.next);
  }

  /**
   * Returns the saved ledger of a run, if there is one. It is checked against `instance`, so nothing is compiled if
   * that shares the program of a template. Throws an `InputError` if the ledger is damaged.
   */
  private open(key: string, instance: Instance): Ledger | undefined {
    const text = this.texts.get(key);
    if (text === undefined) return undefined;
    const stored = parseWithSchema(runSchema, JSON.parse(text));
    const { set = {} } = instance.overrides;
    const { options } = stored.plan;
    assertIntact(canonicalJson(options.set ?? {}) === canonicalJson(set), 'one of its runs has the wrong parameters');
    // Canonical JSON has sorted the parameters, and a result lists them in the order in which they were given.
    const ensemble = openPlan({ ...stored.plan, options: { ...options, set } }, () => instance);
    return openProgress(ensemble, stored);
  }

  /** Takes note that the ledgers of some runs have changed. */
  noteChanges(runs: readonly SetRun[]): void {
    for (const setRun of runs) {
      this.changed.set(setRun.key, setRun);
      this.countPaths(setRun.key, pathsDone(savedPartOf(setRun)));
    }
  }

  /** Serialises the ledgers that have changed, and lets go of their runs. Returns their keys. */
  serialiseChanges(): string[] {
    for (const [key, setRun] of this.changed) {
      const { ensemble } = setRun.run;
      const stored = { plan: storePlan(ensemble), ...storeProgress(ensemble, savedPartOf(setRun)) };
      this.texts.set(key, canonicalJson(stored));
    }
    const keys = [...this.changed.keys()];
    this.changed.clear();
    return keys;
  }

  /** Returns text such as "8,192 of 100,000 paths". With a target error, the total is not known. */
  describeProgress(): string {
    const { error, paths } = this.sweep.settings;
    return `${formatCount(this.paths)}${error ? '' : ` of ${formatCount(paths * this.points.count)}`} paths`;
  }

  private assertSmallEnough(settings: Settings): void {
    assertSweepCanBeSaved(modelsOf(this.sweep), this.points, settings);
  }

  /** The runs of one set repeat each other's paths, so only the one that has the most counts. */
  private countPaths(key: string, paths: number): void {
    const set = parseInt(key);
    // A shard also measures sets outside its own points.
    if (!(set >= this.points.first && set < endOf(this.points))) return;
    const added = paths - (this.pathsBySet.get(set) ?? 0);
    if (added <= 0) return;
    this.pathsBySet.set(set, paths);
    this.paths += added;
  }
}

/** A ledger without a tail is saved as it is, with its open batches, between which a queue may have left gaps. */
const savedPartOf = ({ run: { ledger } }: SetRun): Ledger => (ledger.tail ? resumableLedger(ledger) : ledger);
