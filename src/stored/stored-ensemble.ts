/**
 * Stores and restores an ensemble, which is a model together with its plan. That is all that another process needs in
 * order to run or summarise any part of the ensemble, so shards, checkpoints and queue tasks each contain one. This
 * file also compares the settings of two runs, to explain why their sums cannot be combined.
 */
import { z } from 'zod';
import type { LevelSpec } from '../backends/batch.js';
import { slopeBlockName } from '../compile/exercise/moved-rule.js';
import { exerciseRulesOf, type ExerciseRule } from '../compile/exercise/rule.js';
import { CONTROLS_BLOCK, requirementsOf, waysOf } from '../compile/importance/measure.js';
import { MAX_WAYS } from '../compile/importance/requirements.js';
import { cellCount } from '../compile/job.js';
import type { Bump } from '../compile/sensitivities/stencil.js';
import { MAX_STRATIFIED_PROCESSES } from '../compile/sensitivities/strata.js';
import { slopeCount, SLOPES_BLOCK } from '../compile/variance-reduction/reduction.js';
import type { Instance, Definition } from '../model/definition.js';
import { parametersOfSensitivity } from '../model/instance.js';
import { LIMITS } from '../model/limits.js';
import { misreadingReason } from '../model/misreading.js';
import { readDefinition } from '../model/parse.js';
import { MAX_TREE_DEPTH, MAX_PATHS } from '../noise/counters.js';
import { ensembleOf, type Ensemble, type PlanOptions } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { pickOptions, recordedOptionsOf, planRequestOf, resolveSettings, type Settings } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { MAX_CELLS } from '../statistics/registry.js';
import { InputError } from '../util/errors.js';
import { total } from '../util/numbers.js';
import { sanitiseText } from '../util/text.js';
import {
  assertIntact,
  canonicalJson,
  isRecord,
  positiveSchema,
  realSchema,
  textSchema,
  toJsonValue,
  wholeNumberSchema,
} from './sealed-json.js';

/** The stored form of a path's `Failure`. */
export const failureSchema = z.object({ path: wholeNumberSchema, time: realSchema, reason: textSchema });
const identifierSchema = z.string().regex(/^[a-z\d-]{1,32}$/);

const parameterMoveSchema = z.object({ parameter: z.string(), up: z.number(), down: z.number() });
const bumpSchema = parameterMoveSchema.extend({
  second: parameterMoveSchema.optional(),
  smoothed: z.boolean().optional(),
  strata: z.array(wholeNumberSchema).max(MAX_STRATIFIED_PROCESSES).optional(),
});

/**
 * The stored form of a `LevelSpec`, which is one resolution of the time grid. `depth` counts the halvings of `step`,
 * and each bump gives the parameter values for the finite difference of one sensitivity.
 */
export const levelSchema = z.object({
  step: positiveSchema,
  tol: positiveSchema,
  depth: wholeNumberSchema.max(MAX_TREE_DEPTH),
  bumps: z.array(bumpSchema),
});

/** The stored form of a `VarianceReduction`. */
export const reductionSchema = z.object({
  means: z
    .array(
      z.object({
        observable: wholeNumberSchema,
        state: wholeNumberSchema.optional(),
        controls: z.array(textSchema).readonly(),
      }),
    )
    .readonly(),
  slopeTimes: z.array(z.number()).readonly(),
});

/** The stored form of a `ChangeOfMeasure`. */
const measureSchema = z.object({
  ways: z
    .array(
      z.object({
        observable: wholeNumberSchema,
        outcomes: z.array(z.tuple([wholeNumberSchema, wholeNumberSchema, wholeNumberSchema])),
      }),
    )
    .min(1)
    .max(MAX_WAYS),
  changesJumps: z.boolean(),
  maxStep: positiveSchema,
});

/**
 * The stored form of a `Plan`. `plan/plan.ts` describes every field. These have the least obvious names:
 *
 * - `spec.compensated` lists the integrated variables that use Kahan summation in f32.
 * - `weight` is the factor on the correction in Richardson extrapolation.
 * - `forecast` is the number of paths that a run with `--error` is expected to take.
 * - `hitCeiling` says that the search for a step reached its limit before the bias was small enough.
 * - `gauge` joins the plan's `standardisation`, by which values are summed as (value - shift) / unit, and its
 *   `halvedShare`, which says how often paths halve their steps.
 * - `f32` holds the reasons not to use the GPU.
 * - `upper` holds the upper bounds on the prices of options with early exercise.
 */
export const planSchema = z.object({
  spec: levelSchema.extend({
    method: identifierSchema,
    seed: wholeNumberSchema,
    scales: z.array(realSchema),
    compensated: z.array(wholeNumberSchema),
    blocks: z.record(identifierSchema, z.array(z.number())).optional(),
    reduction: reductionSchema.optional(),
    measure: measureSchema.optional(),
  }),
  paths: wholeNumberSchema.min(1).max(MAX_PATHS),
  options: z.record(z.string(), z.unknown()),
  levels: wholeNumberSchema.max(MAX_TREE_DEPTH).optional(),
  methodReason: textSchema.optional(),
  weight: positiveSchema.optional(),
  strategy: textSchema.optional(),
  forecast: positiveSchema.optional(),
  expectedBiases: z.array(z.object({ value: realSchema, error: realSchema })).optional(),
  hitCeiling: z.boolean().optional(),
  isConfirmed: z.boolean().optional(),
  gauge: z.object({
    shifts: z.array(realSchema).max(MAX_CELLS),
    units: z.array(realSchema).max(MAX_CELLS),
    halvedShare: z.number(),
  }),
  spreads: z.array(z.array(realSchema)),
  f32: z.object({ obstacle: textSchema.optional(), caveat: textSchema.optional() }),
  failure: failureSchema.optional(),
  upper: z.array(z.object({ observable: z.string(), value: realSchema, error: realSchema })).optional(),
  unreached: z.array(wholeNumberSchema).optional(),
  warnings: z.array(textSchema),
});

/** The stored form of an ensemble: the name of the model's file, the model's text, and the plan. */
export const ensembleSchema = z.object({
  file: textSchema,
  source: z.string().max(LIMITS.sizeWithData),
  plan: planSchema,
});

export type StoredEnsemble = z.infer<typeof ensembleSchema>;
export type StoredPlan = StoredEnsemble['plan'];

/** Converts the plan of an ensemble to its stored form. */
export function storePlan({ plan, statistics }: Ensemble): StoredPlan {
  const { spec, standardisation, halvedShare, ...otherFields } = plan;
  // `gauge.binned`, and the noise options in `spec` below, belong to the released file format. This release does not
  // read them back, since `plan.options` determines both.
  const gauge = { ...standardisation, halvedShare, binned: statistics.reductions.some(({ binned }) => binned) };
  // The noise source is not stored by name. The options that select it, such as `antithetic`, are stored instead.
  const storedSpec = { ...spec, noise: undefined, ...pickOptions(plan.options, ({ noise }) => noise) };
  return toJsonValue<unknown>({ ...otherFields, gauge, spec: storedSpec }) as StoredPlan;
}

/** Converts an ensemble to its stored form. */
export function storeEnsemble(ensemble: Ensemble): StoredEnsemble {
  const { file, source } = ensemble.job.instance.definition;
  return { file, source, plan: storePlan(ensemble) };
}

/** Returns the settings that a stored plan was made for. They are validated in the same way as a user's options. */
export function settingsOfStored({ options, spec, paths }: StoredPlan): Settings {
  const { method, seed, tol, step } = spec;
  return { ...resolveSettings({ ...recordedOptionsOf(options), method, seed, tol, step }), paths };
}

/** Throws unless a stored level has exactly one valid bump for each sensitivity that the options ask for. */
export function checkBumps({ bumps }: LevelSpec, { definition }: Instance, { sensitivity = [] }: PlanOptions): void {
  const expectedParameters = sensitivity.map((name) => String(parametersOfSensitivity(definition, name)));
  const isValid = ({ second, strata = [], ...first }: Bump, index: number): boolean => {
    const moves = second ? [first, second] : [first];
    return (
      String(moves.map(({ parameter }) => parameter)) === expectedParameters[index] &&
      moves.every(({ up, down }) => up > down) &&
      strata.every((process) => process < definition.jumps.length)
    );
  };
  assertIntact(
    bumps.length === expectedParameters.length && bumps.every(isValid),
    'its sensitivities do not fit the model',
  );
}

/** Throws unless a stored variance reduction names observables and states of the model, and has all its slopes. */
function checkReduction({ reduction, blocks }: StoredPlan['spec'], { definition }: Instance): void {
  if (!reduction) return;
  const { observables, states } = definition;
  assertIntact(
    reduction.means.every(({ observable, state = 0 }) => observable < observables.length && state < states.length) &&
      (blocks?.[SLOPES_BLOCK]?.length ?? 0) === slopeCount(reduction),
    'its variance reduction does not fit the model',
  );
}

/** Throws unless a stored change of measure names observables and tests of the model, and has all its numbers. */
function checkMeasure({ spec: { measure, blocks, bumps }, unreached = [] }: StoredPlan, instance: Instance): void {
  const { ways = [], changesJumps } = measure ?? {};
  const observables = [...unreached, ...ways.map(({ observable }) => observable)];
  assertIntact(
    observables.every((observable) => observable < instance.definition.observables.length) &&
      ways.every((way) => requirementsOf(instance, way)) &&
      !(changesJumps && bumps.length) &&
      (!measure ||
        blocks?.[CONTROLS_BLOCK]?.length === total(waysOf(instance, measure).map(({ control }) => control.size))),
    'its importance sampling does not fit the model',
  );
}

/** Throws unless every array in a restored plan has the length that the model requires. */
function checkPlanFitsModel({ plan, job }: Ensemble): void {
  const { spec, standardisation, spreads } = plan;
  const components = job.system.components.length;
  const validCompensated = new Set(spec.compensated.filter((component) => component < components));
  assertIntact(
    standardisation.shifts.length === cellCount(job) &&
      standardisation.units.length === cellCount(job) &&
      spreads.length === inspectedOutputs(job).length &&
      (!job.program.adaptive || spec.scales.length >= components) &&
      validCompensated.size === spec.compensated.length,
    'its plan does not fit the model',
  );
  const hasCoefficients = (rule: ExerciseRule): boolean => {
    // A rule has slopes only in the parameters of second derivatives, and none in a plan of release 0.2.0.
    const slopes = job.instance.values.map((_, i) => spec.blocks?.[slopeBlockName(rule, i)]).filter(Boolean);
    const size = rule.knots.length * rule.numbersPerDate;
    return [spec.blocks?.[rule.name], ...slopes].every((block) => block?.length === size);
  };
  assertIntact(exerciseRulesOf(job.instance).every(hasCoefficients), 'its exercise rule does not fit the model');
}

/** Restores a stored plan, and checks it against the model that `instanceFor` returns for the plan's options. */
export function openPlan(stored: StoredPlan, instanceFor: (options: PlanOptions) => Instance): Ensemble {
  const { options, noise } = planRequestOf(settingsOfStored(stored));
  const { spec, gauge, ...otherFields } = stored;
  const { halvedShare, ...standardisation } = gauge;
  const instance = instanceFor(options);
  checkBumps(spec, instance, options);
  checkReduction(spec, instance);
  checkMeasure(stored, instance);
  const plan = { ...otherFields, spec: { ...spec, noise }, options, standardisation, halvedShare };
  const ensemble = ensembleOf(instance, plan);
  checkPlanFitsModel(ensemble);
  return ensemble;
}

/**
 * Restores a stored ensemble, and checks its plan against its model. Unless the caller already has the `definition`,
 * the stored text is parsed and validated like any model file.
 */
export function openEnsemble(
  stored: StoredEnsemble,
  definition = readDefinition(stored.source, stored.file),
): Ensemble {
  return openPlan(stored.plan, (options) => instanceOf(definition, options));
}

/**
 * Throws if the release that wrote a file interpreted the model's text differently. Release 0.1.0 misread some
 * expressions, so its sums for such a model are of another function, and new sums must not be added to them.
 */
export function assertModelNotMisread(version: string | undefined, definition: Definition): void {
  const reason = misreadingReason(version, definition);
  if (reason) throw new InputError(`${reason}. Run the model again from the start`);
}

/** Option values by name. Two runs can share their sums only if they agree on all of them. */
export type IdentifyingSettings = Readonly<Record<string, unknown>>;

/** Returns the settings that determine an ensemble's paths and sums, apart from the number of paths. */
export const identifyingSettingsOf = (settings: object): IdentifyingSettings =>
  pickOptions(settings, ({ recorded }) => recorded);

const MAX_QUOTED_LENGTH = 80;

/** Formats an option's value for a message, in the way that a user would type it after the flag. */
function formatSetting(value: unknown): string {
  if (typeof value === 'boolean') return value ? 'on' : 'off';
  const words = isRecord(value)
    ? Object.entries(value).map(([name, item]) => `${name}=${canonicalJson(item)}`)
    : [value ?? []].flat().map((item) => (typeof item === 'string' ? item : canonicalJson(item)));
  return sanitiseText(words.join()).slice(0, MAX_QUOTED_LENGTH) || 'unset';
}

/** Returns a clause such as "--seed is 2, not 1" for each setting of `expected` that has another value in `actual`. */
export function describeDifferences(
  actual: IdentifyingSettings,
  expected: IdentifyingSettings,
  labelOf: (option: string) => string,
): string[] {
  return Object.keys(expected)
    .filter((name) => canonicalJson(actual[name]) !== canonicalJson(expected[name]))
    .map((name) => `${labelOf(name)} is ${formatSetting(actual[name])}, not ${formatSetting(expected[name])}`);
}
