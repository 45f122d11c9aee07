/**
 * Reads and validates a result that `--format json` wrote, so that it can be shown again in another format. The result
 * may be that of a run, a sweep, a fit or single paths. This file loads zod, so import it only when it is needed.
 */
import { z } from 'zod';
import { familyOf } from '../model/indexed/elements.js';
import type { Reportable, FitResult } from '../run/fit-result.js';
import { optionsWhere } from '../run/options.js';
import {
  KEYED_ESTIMATE_FIELDS,
  keyedEstimates,
  MOMENT_FIELD_SUFFIXES,
  type PathsResult,
  type Result,
  type SweepResult,
} from '../run/result.js';
import { InputError } from '../util/errors.js';
import { PHASES } from '../util/phase-timer.js';
import { sanitiseText } from '../util/text.js';
import { FORMAT, isRecord, parseJson, positiveSchema, wholeNumberSchema } from './sealed-json.js';

/** The size limit for a stored result. */
export const MAX_RESULT_BYTES = 256e6;
/** An error message quotes at most this many characters of the location of a damaged field. */
const MAX_LOCATION_LENGTH = 120;
/** A series lies at most this many objects below `observables`: the observable, a keyed field, and one estimate. */
const MAX_SERIES_DEPTH = 3;

/** The keys that lead from the top of the file to a field. */
type FieldPath = readonly PropertyKey[];

/**
 * Returns the schema of an object with at least `minEntries` entries, each of which matches `entrySchema`. Unlike
 * `z.record`, it also checks an entry that is called `__proto__`.
 */
function recordSchema(entrySchema: z.ZodType, minEntries = 0): z.ZodType {
  return z.unknown().superRefine((record, context) => {
    if (!isRecord(record) || Object.keys(record).length < minEntries)
      return context.addIssue({ code: 'custom', message: 'expected an object with named entries' });
    for (const [name, value] of Object.entries(record)) {
      const issue = entrySchema.safeParse(value).error?.issues[0];
      if (issue) return context.addIssue({ code: 'custom', message: issue.message, path: [name, ...issue.path] });
    }
  });
}

/** Returns the schema of a series of `length` numbers. It allows null, which is how JSON stores NaN. */
function seriesSchema(length: number, axis = 'time'): z.ZodType {
  const isSeries = (list: unknown): boolean =>
    Array.isArray(list) && list.length === length && list.every((x) => x === null || Number.isFinite(x));
  return z.custom(isSeries, `expected ${length} numbers, one for each ${axis}`);
}

/** Returns the schema of an `Estimate` whose four arrays each match `series`. */
const estimateSchema = (series: z.ZodType): z.ZodObject =>
  z.object({ value: series, error: series, bias: series, biasError: series });

/** Returns the schema of a list of at least `minLength` increasing numbers, which a message calls `noun`. */
function increasingSchema(noun: string, minLength: number): z.ZodType<number[]> {
  return z
    .array(z.number())
    .min(minLength)
    .refine((list) => list.every((x, i) => i === 0 || x > list[i - 1]), `expected increasing ${noun}`);
}

/** Returns the schema of an estimate that has an entry for each number in its field `axis`, and has `otherFields`. */
function curveSchema(axis: string, otherFields: z.ZodRawShape = {}): z.ZodType {
  return z.looseObject({ [axis]: increasingSchema('numbers', 2), ...otherFields }).superRefine((curve, context) => {
    const { length } = curve[axis] as number[];
    const issue = estimateSchema(seriesSchema(length, axis)).safeParse(curve).error?.issues[0];
    if (issue) context.addIssue({ code: 'custom', message: issue.message, path: issue.path });
  });
}

/** The fields that the results of a run and of single paths share. */
const headerSchema = z.object({
  format: z.literal(FORMAT),
  version: z.string(),
  model: z.string(),
  source: z.string(),
  parameters: recordSchema(z.number()),
  noises: z.array(z.string()),
  options: z.looseObject(
    Object.fromEntries(
      optionsWhere(({ recorded }) => recorded === 'options').map(([name, { accepts, expected }]) => [
        name,
        z.custom(accepts, `expected ${expected}`).optional(),
      ]),
    ),
  ),
  paths: wholeNumberSchema,
  seed: wholeNumberSchema,
  backend: z.enum(['gpu', 'cpu']),
  device: z.object({ name: z.string(), software: z.boolean() }),
  method: z.string(),
  tol: positiveSchema,
  step: positiveSchema,
  methodReason: z.string().optional(),
  strategy: z.string().optional(),
  absorbed: z.array(z.object({ state: z.string(), levels: z.array(z.number()) })).optional(),
  times: increasingSchema('times', 1),
  warnings: z.array(z.string()),
  seconds: z.number(),
});

const fittedParameterSchema = z.object({
  value: z.number(),
  error: z.number().nullable(),
  start: z.number(),
  low: z.number().optional(),
  high: z.number().optional(),
});

const fittedRowSchema = z.object({
  time: z.number(),
  observable: z.string(),
  statistic: z.enum(['mean', 'variance']),
  set: recordSchema(z.number()),
  value: z.number(),
  error: positiveSchema.optional(),
  fitted: z.number(),
  fittedError: z.number(),
  fittedBias: z.number().nullable(),
  residual: z.number(),
});

const fitSchema = headerSchema
  .omit({ noises: true, options: true, method: true, tol: true, step: true, times: true })
  .extend({
    fit: z.object({
      parameters: recordSchema(fittedParameterSchema),
      rows: z.array(fittedRowSchema).min(1),
      converged: z.boolean(),
      misfit: z.number(),
      iterations: wholeNumberSchema,
      runs: wholeNumberSchema,
    }),
  });

const densitySchema = z
  .object({
    x: z.string(),
    y: z.string(),
    xEdges: increasingSchema('edges', 2),
    yEdges: increasingSchema('edges', 2),
    shares: z.array(z.array(z.number().min(0))),
  })
  .refine(
    ({ xEdges, yEdges, shares }) =>
      shares.length === xEdges.length - 1 && shares.every(({ length }) => length === yEdges.length - 1),
    { path: ['shares'], message: 'expected a list for each bin of x, with a number for each bin of y' },
  );

const importanceSchema = z.object({
  effectivePaths: z.number().min(0).nullable(),
  effectiveHits: recordSchema(z.number().min(0).nullable()),
});

/** The fields of a conditional observable. It has either all of them or none. */
const SHARE_FIELDS = MOMENT_FIELD_SUFFIXES.map(([, suffix]) => `share${suffix}`);

/** Returns the schema of one observable's result, in a run with `outputs` output times. */
function observableSchema(outputs: number): z.ZodType {
  const series = seriesSchema(outputs);
  const estimate = estimateSchema(series);
  const shareFields = SHARE_FIELDS.map((field) => [field, series.optional()]);
  const momentFields = ['mean', 'variance'].flatMap((moment) =>
    MOMENT_FIELD_SUFFIXES.map(([, suffix]) => [moment + suffix, series]),
  );
  const keyedFields = KEYED_ESTIMATE_FIELDS.map((field) => [field, recordSchema(estimate).optional()]);
  const fields = z.object({
    ...Object.fromEntries([...momentFields, ...shareFields, ...keyedFields]),
    autocovariance: curveSchema('lag').optional(),
    spectrum: curveSchema('omega', { aliasing: z.number().nullable() }).optional(),
    exactMean: series.optional(),
    exactVariance: series.optional(),
    upper: z.object({ value: z.number(), error: z.number() }).optional(),
    quantiles: recordSchema(
      estimate.extend({
        shortfall: series,
        shortfallError: series,
        shortfallBias: series.optional(),
        shortfallBiasError: series.optional(),
      }),
    ).optional(),
    distribution: z
      .object({ edges: z.array(z.number()), shares: z.array(z.number()) })
      .refine(({ edges, shares }) => edges.length === shares.length + 1, 'expected one more edge than shares')
      .optional(),
  });
  return fields.refine(
    (observable) => new Set(SHARE_FIELDS.map((field) => field in observable)).size === 1,
    `expected all or none of ${SHARE_FIELDS.join(', ')}`,
  );
}

/** Returns the schema of the fields that a run's result has in addition to its header. */
function runSchema(outputs: number): z.ZodType {
  const estimate = estimateSchema(seriesSchema(outputs));
  return z.object({
    name: z.string().optional(),
    carriedOver: z.string().optional(),
    observables: recordSchema(observableSchema(outputs), 1),
    derived: recordSchema(estimate.extend({ sensitivities: recordSchema(estimate).optional() })).optional(),
    density: densitySchema.optional(),
    importance: importanceSchema.optional(),
    levels: z.array(z.object({ step: positiveSchema, tol: positiveSchema, paths: wholeNumberSchema })).optional(),
    steps: z.object({ accepted: z.number(), rejected: z.number(), fewest: z.number(), most: z.number() }),
    failed: wholeNumberSchema,
    timings: z
      .object(Object.fromEntries([...PHASES, 'submits', 'readBacks'].map((name) => [name, z.number()])))
      .optional(),
    check: z.object({
      skipped: z.string().optional(),
      paths: wholeNumberSchema,
      worst: z.number(),
      passed: z.boolean(),
    }),
  });
}

/** Replaces each null in a series by NaN, in place. */
function restoreNaN(series: (number | null)[]): void {
  for (let i = 0; i < series.length; i++) series[i] ??= NaN;
}

/**
 * Restores NaN in every series up to `depth` objects below `parent`. In a bias, null means "not estimated" and stays.
 */
function restoreNaNBelow(parent: object, depth: number): void {
  for (const [key, child] of Object.entries(parent)) {
    if (Array.isArray(child) && !/[bB]ias(Error)?$/.test(key)) restoreNaN(child);
    else if (isRecord(child) && depth > 0) restoreNaNBelow(child, depth - 1);
  }
}

/** Restores NaN in the series of a run, and in the few single numbers that may be undefined. */
function restoreNaNInRun({ observables, derived = {}, importance }: Result): void {
  for (const byName of [observables, derived]) restoreNaNBelow(byName, MAX_SERIES_DEPTH);
  for (const { spectrum } of Object.values(observables)) if (spectrum) spectrum.aliasing ??= NaN;
  if (!importance) return;
  importance.effectivePaths ??= NaN;
  for (const name of Object.keys(importance.effectiveHits)) importance.effectiveHits[name] ??= NaN;
}

function damagedError(file: string, path: FieldPath, problem: string): InputError {
  const location = path.join('.').slice(0, MAX_LOCATION_LENGTH);
  return new InputError(`${file} is damaged at ${sanitiseText(`"${location}": ${problem}`)}.`);
}

/** Throws unless `value`, which is at `path` in the file, matches `schema`. */
function checkSchema(schema: z.ZodType, value: unknown, file: string, path: FieldPath = []): void {
  const issue = schema.safeParse(value).error?.issues[0];
  if (issue) throw damagedError(file, [...path, ...issue.path], issue.message.replace(/^Invalid input: /, ''));
}

/**
 * Reads the result of one run. Building a schema takes far longer than using it, so the points of a sweep share
 * `schemas`, which holds a `runSchema` for each number of outputs.
 */
function readRun(stored: unknown, file: string, path: FieldPath = [], schemas = new Map<number, z.ZodType>()): Result {
  checkSchema(headerSchema, stored, file, path);
  const run = stored as Result;
  const schema = schemas.get(run.times.length) ?? runSchema(run.times.length);
  schemas.set(run.times.length, schema);
  checkSchema(schema, run, file, path);
  const repeatedName = Object.keys(run.derived ?? {}).find((name) => Object.hasOwn(run.observables, name));
  if (repeatedName !== undefined)
    throw damagedError(file, [...path, 'derived', repeatedName], 'expected a name that no observable has');
  restoreNaNInRun(run);
  return run;
}

/**
 * Returns the names of a result's parameters, observables, derived values and statistics. All points of a sweep share
 * them. The elements of an indexed parameter count as one, because a sweep may change their number.
 */
const structureOf = ({ parameters, observables, derived = {} }: Result): string =>
  JSON.stringify([
    [...new Set(Object.keys(parameters).map(familyOf))],
    Object.entries(observables).map(([name, observable]) => [
      name,
      KEYED_ESTIMATE_FIELDS.map((field) => Object.keys(keyedEstimates(observable, field))),
      [observable.share, observable.autocovariance, observable.spectrum].map(Boolean),
    ]),
    Object.entries(derived).map(([name, { sensitivities = {} }]) => [name, Object.keys(sensitivities)]),
  ]);

export function readSweep(stored: Record<string, unknown>, file: string): SweepResult {
  checkSchema(z.object({ format: z.literal(FORMAT), sweep: z.array(z.unknown()).min(1) }), stored, file);
  const schemas = new Map<number, z.ZodType>();
  const sweep = (stored.sweep as unknown[]).map((point, i) => readRun(point, file, ['sweep', i], schemas));
  const expectedStructure = structureOf(sweep[0]);
  const mismatch = sweep.findIndex((point) => structureOf(point) !== expectedStructure);
  if (mismatch >= 0) throw damagedError(file, ['sweep', mismatch], 'expected the statistics of the first point');
  return { format: FORMAT, sweep };
}

function readPaths(stored: unknown, file: string): PathsResult {
  checkSchema(headerSchema, stored, file);
  const result = stored as PathsResult;
  const trajectorySchema = z.object({
    index: wholeNumberSchema,
    observables: recordSchema(seriesSchema(result.times.length), 1),
  });
  checkSchema(z.object({ trajectories: z.array(trajectorySchema).min(1) }), result, file);
  const expectedNames = JSON.stringify(Object.keys(result.trajectories[0].observables));
  for (const [i, { observables }] of result.trajectories.entries()) {
    if (JSON.stringify(Object.keys(observables)) !== expectedNames)
      throw damagedError(file, ['trajectories', i], 'expected the observables of the first path');
    Object.values(observables).forEach(restoreNaN);
  }
  return result;
}

/**
 * Reads a stored result of any kind. Fields that this version does not know are kept. Throws an `InputError` that names
 * `fileName` if the input is not a valid result.
 */
export function readStored(input: Uint8Array | string, fileName: string): Reportable {
  const file = sanitiseText(fileName);
  const stored = parseJson(input, (error) => {
    const cause =
      error instanceof InputError ? error.message : 'It is cut short, or was not written with --format json.';
    return `${file} is not valid JSON. ${cause}`;
  });
  if (!isRecord(stored) || !Number.isInteger(stored.format))
    throw new InputError(`${file} is not a result of sdegpu: it has no "format".`);
  if ((stored.format as number) > FORMAT)
    throw new InputError(
      `${file} has format ${stored.format}, and this version of sdegpu reads format ${FORMAT}. Upgrade sdegpu.`,
    );
  if ('ensembles' in stored)
    throw new InputError(`${file} was written by "validate". Its report is report.html, in the same folder.`);

  if ('fit' in stored) {
    checkSchema(fitSchema, stored, file);
    return stored as unknown as FitResult;
  }
  if ('sweep' in stored) return readSweep(stored, file);
  if ('trajectories' in stored) return readPaths(stored, file);
  return readRun(stored, file);
}
