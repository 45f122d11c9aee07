/** A model with its plan, as data: all that it takes to run or to summarise any part of an ensemble. */
import { z } from 'zod';
import type { LevelSpec } from '../backends/batch.js';
import { ExerciseRule, exerciseRulesOf } from '../compile/exercise/rule.js';
import type { Bump } from '../compile/sensitivities/stencil.js';
import { MAX_STRATIFIED_PROCESSES } from '../compile/sensitivities/strata.js';
import { cellCount } from '../compile/job.js';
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
import { sanitiseText } from '../util/text.js';
import {
  canonicalJson,
  assertIntact,
  isRecord,
  toJsonValue,
  positiveSchema,
  textSchema,
  realSchema,
  wholeNumberSchema,
} from './sealed-json.js';

export const failureSchema = z.object({ path: wholeNumberSchema, time: realSchema, reason: textSchema });
const word = z.string().regex(/^[a-z\d-]{1,32}$/);

const moveSchema = z.object({ parameter: z.string(), up: z.number(), down: z.number() });
const bumpSchema = moveSchema.extend({
  second: moveSchema.optional(),
  smoothed: z.boolean().optional(),
  strata: z.array(wholeNumberSchema).max(MAX_STRATIFIED_PROCESSES).optional(),
});

export const levelSchema = z.object({
  step: positiveSchema,
  tol: positiveSchema,
  depth: wholeNumberSchema.max(MAX_TREE_DEPTH),
  bumps: z.array(bumpSchema),
});

const planSchema = z.object({
  spec: levelSchema.extend({
    method: word,
    seed: wholeNumberSchema,
    scales: z.array(realSchema),
    compensated: z.array(wholeNumberSchema),
    blocks: z.record(word, z.array(z.number())).optional(),
  }),
  paths: wholeNumberSchema.min(1).max(MAX_PATHS),
  options: z.record(z.string(), z.unknown()),
  levels: wholeNumberSchema.max(MAX_TREE_DEPTH).optional(),
  methodReason: textSchema.optional(),
  ...{ weight: positiveSchema.optional(), strategy: textSchema.optional(), forecast: positiveSchema.optional() },
  expectedBiases: z.array(z.object({ value: realSchema, error: realSchema })).optional(),
  hitCeiling: z.boolean().optional(),
  gauge: z.object({
    shifts: z.array(realSchema).max(MAX_CELLS),
    units: z.array(realSchema).max(MAX_CELLS),
    halvedShare: z.number(),
  }),
  spreads: z.array(z.array(realSchema)),
  f32: z.object({ obstacle: textSchema.optional(), caveat: textSchema.optional() }),
  failure: failureSchema.optional(),
  upper: z.array(z.object({ observable: z.string(), value: realSchema, error: realSchema })).optional(),
  warnings: z.array(textSchema),
});

export const ensembleSchema = z.object({
  file: textSchema,
  source: z.string().max(LIMITS.sizeWithData),
  plan: planSchema,
});

export type StoredEnsemble = z.infer<typeof ensembleSchema>;

export function storeEnsemble({ job, plan, statistics }: Ensemble): StoredEnsemble {
  const { file, source } = job.instance.definition;
  const { spec, standardisation, halvedShare, ...rest } = plan;
  const gauge = { ...standardisation, halvedShare, binned: statistics.reductions.some(({ binned }) => binned) };
  // A stored plan names its source of noise by the options that choose it.
  const stored = {
    ...rest,
    gauge,
    spec: { ...spec, noise: undefined, ...pickOptions(plan.options, ({ noise }) => noise) },
  };
  return toJsonValue<unknown>({ file, source, plan: stored }) as StoredEnsemble;
}

/** The settings that a stored plan was made for, checked like a user's. */
export function settingsOfStored({ plan: { options, spec, paths } }: StoredEnsemble): Settings {
  const { method, seed, tol, step } = spec;
  return { ...resolveSettings({ ...recordedOptionsOf(options), method, seed, tol, step }), paths };
}

export function checkBumps({ bumps }: LevelSpec, { definition }: Instance, { sensitivity = [] }: PlanOptions): void {
  const names = sensitivity.map((name) => String(parametersOfSensitivity(definition, name)));
  const fits = ({ second, strata = [], ...first }: Bump, b: number): boolean => {
    const moves = second ? [first, second] : [first];
    const isNamed = String(moves.map(({ parameter }) => parameter)) === names[b];
    return isNamed && moves.every(({ up, down }) => up > down) && strata.every((p) => p < definition.jumps.length);
  };
  const fit = bumps.length === names.length && bumps.every(fits);
  assertIntact(fit, 'its sensitivities do not fit the model');
}

/** The model is read and checked like any file, unless it is at hand, and the plan is checked against it. */
export function openEnsemble(
  stored: StoredEnsemble,
  definition = readDefinition(stored.source, stored.file),
): Ensemble {
  const { options, noise } = planRequestOf(settingsOfStored(stored));
  const { spec, gauge, ...rest } = stored.plan;
  const { halvedShare, ...standardisation } = gauge;
  const instance = instanceOf(definition, options);
  checkBumps(spec, instance, options);
  const ensemble = ensembleOf(instance, { ...rest, spec: { ...spec, noise }, options, standardisation, halvedShare });
  const { job } = ensemble;
  const components = job.system.components.length;
  assertIntact(
    gauge.shifts.length === cellCount(job) &&
      gauge.units.length === cellCount(job) &&
      rest.spreads.length === inspectedOutputs(job).length &&
      (!job.program.adaptive || spec.scales.length >= components) &&
      new Set(spec.compensated.filter((i) => i < components)).size === spec.compensated.length,
    'its plan does not fit the model',
  );
  const hasRule = ({ name, knots, numbersPerDate: stageSize }: ExerciseRule): boolean =>
    spec.blocks?.[name]?.length === knots.length * stageSize;
  assertIntact(exerciseRulesOf(instance).every(hasRule), 'its rule of exercise does not fit the model');
  return ensemble;
}

/** Release 0.1.0 summed another function than the one that the text means, so its sums cannot be added to. */
export function assertModelNotMisread(version: string | undefined, definition: Definition): void {
  const reason = misreadingReason(version, definition);
  if (reason) throw new InputError(`${reason}. Run the model again from the start`);
}

export type IdentifyingSettings = Readonly<Record<string, unknown>>;

/** The settings that decide an ensemble's paths and sums, but for its size. */
export const identifyingSettingsOf = (settings: object): IdentifyingSettings =>
  pickOptions(settings, ({ recorded }) => recorded);

function shown(value: unknown): string {
  if (typeof value === 'boolean') return value ? 'on' : 'off';
  const words = isRecord(value)
    ? Object.entries(value).map(([name, item]) => `${name}=${canonicalJson(item)}`)
    : [value ?? []].flat().map((item) => (typeof item === 'string' ? item : canonicalJson(item)));
  return sanitiseText(words.join()).slice(0, 80) || 'unset';
}

/** How `found` differs from `wanted`, as in "--seed is 2, not 1". */
export function describeDifferences(
  found: IdentifyingSettings,
  wanted: IdentifyingSettings,
  nameOf: (option: string) => string,
): string[] {
  return Object.keys(wanted)
    .filter((name) => canonicalJson(found[name]) !== canonicalJson(wanted[name]))
    .map((name) => `${nameOf(name)} is ${shown(found[name])}, not ${shown(wanted[name])}`);
}
