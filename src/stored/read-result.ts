/** Reads what `--format json` stored. It loads zod, so import it only when it is needed. */
import { z } from 'zod';
import type { Reportable, FitResult } from '../run/fit-result.js';
import { optionsWhere } from '../run/options.js';
import {
  MOMENT_FIELD_SUFFIXES,
  KEYED_ESTIMATE_FIELDS,
  keyedEstimates,
  type PathsResult,
  type Result,
} from '../run/result.js';
import { InputError } from '../util/errors.js';
import { PHASES } from '../util/phase-timer.js';
import { sanitiseText } from '../util/text.js';
import { FORMAT, isRecord, parseJson, positiveSchema, wholeNumberSchema } from './sealed-json.js';

export const MAX_RESULT_BYTES = 256e6;

/** Unlike `z.record`, it also checks an entry that is called `__proto__`. */
function named(entry: z.ZodType, fewest = 0): z.ZodType {
  return z.unknown().superRefine((record, context) => {
    if (!isRecord(record) || Object.keys(record).length < fewest)
      return context.addIssue({ code: 'custom', message: 'expected entries by name' });
    for (const [name, value] of Object.entries(record)) {
      const issue = entry.safeParse(value).error?.issues[0];
      if (issue) return context.addIssue({ code: 'custom', message: issue.message, path: [name, ...issue.path] });
    }
  });
}

/** JSON has no NaN, and stores null for it. */
function numbers(length?: number): z.ZodType {
  const holds = (list: unknown): boolean =>
    Array.isArray(list) &&
    list.length === (length ?? list.length) &&
    list.every((x) => x === null || Number.isFinite(x));
  return z.custom(holds, length === undefined ? 'expected numbers' : `expected ${length} numbers, one for each time`);
}

const HEAD = z.object({
  format: z.literal(FORMAT),
  version: z.string(),
  model: z.string(),
  source: z.string(),
  parameters: named(z.number()),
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
  ...{ method: z.string(), tol: positiveSchema, step: positiveSchema, methodReason: z.string().optional() },
  strategy: z.string().optional(),
  absorbed: z.array(z.object({ state: z.string(), levels: z.array(z.number()) })).optional(),
  times: z
    .array(z.number())
    .min(1)
    .refine((times) => times.every((t, i) => !i || t > times[i - 1]), 'expected increasing times'),
  ...{ warnings: z.array(z.string()), seconds: z.number() },
});

const FIT = HEAD.omit({ noises: true, options: true, method: true, tol: true, step: true, times: true }).extend({
  fit: z.object({
    parameters: named(
      z.object({
        ...{ value: z.number(), error: z.number().nullable(), start: z.number() },
        ...{ low: z.number().optional(), high: z.number().optional() },
      }),
    ),
    rows: z
      .array(
        z.object({
          ...{ time: z.number(), observable: z.string(), statistic: z.enum(['mean', 'variance']) },
          ...{ set: named(z.number()), value: z.number(), error: positiveSchema.optional() },
          ...{ fitted: z.number(), fittedError: z.number(), fittedBias: z.number().nullable(), residual: z.number() },
        }),
      )
      .min(1),
    ...{ converged: z.boolean(), misfit: z.number(), iterations: wholeNumberSchema, runs: wholeNumberSchema },
  }),
});

function runSchema(outputs: number): z.ZodType {
  const series = numbers(outputs);
  const estimate = z.object({ value: series, error: series, bias: series, biasError: series });
  const observable = z.object({
    ...Object.fromEntries(
      ['mean', 'variance'].flatMap((moment) => MOMENT_FIELD_SUFFIXES.map(([, suffix]) => [moment + suffix, series])),
    ),
    ...Object.fromEntries(KEYED_ESTIMATE_FIELDS.map((field) => [field, named(estimate).optional()])),
    ...{ exactMean: series.optional(), exactVariance: series.optional() },
    upper: z.object({ value: z.number(), error: z.number() }).optional(),
    quantiles: named(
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
  return z.object({
    observables: named(observable, 1),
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

/** In every series under `value` but those of biases, where null has a meaning of its own. */
function restoreNaN(value: object, depth: number): void {
  for (const [key, own] of Object.entries(value)) {
    if (Array.isArray(own) && !/[bB]ias(Error)?$/.test(key)) own.forEach((x, i) => (own[i] = x ?? NaN));
    else if (isRecord(own) && depth) restoreNaN(own, depth - 1);
  }
}

/** What the points of a sweep must have in common. */
const outline = ({ parameters, observables }: Result): string =>
  JSON.stringify([
    Object.keys(parameters),
    Object.entries(observables).map(([name, own]) => [
      name,
      KEYED_ESTIMATE_FIELDS.map((field) => Object.keys(keyedEstimates(own, field))),
    ]),
  ]);

/** A run, a sweep, a fit or some paths, with any fields that this version does not know. Throws `InputError`, naming `file`. */
export function readStored(input: Uint8Array | string, file: string): Reportable {
  const name = sanitiseText(file);
  const causeOf = (error: unknown): string =>
    error instanceof InputError ? error.message : 'It is cut short, or was not written with --format json.';
  const stored = parseJson(input, (error) => `${name} is not valid JSON. ${causeOf(error)}`);
  if (!isRecord(stored) || !Number.isInteger(stored.format))
    throw new InputError(`${name} is not a result of sdegpu: it has no "format".`);
  if ((stored.format as number) > FORMAT)
    throw new InputError(
      `${name} has format ${stored.format}, and this version of sdegpu reads format ${FORMAT}. Upgrade sdegpu.`,
    );
  if ('ensembles' in stored)
    throw new InputError(`${name} is from "validate", which drew it as report.html in the same folder.`);

  const refuse = (path: readonly PropertyKey[], problem: string): never => {
    throw new InputError(`${name} is damaged at ${sanitiseText(`"${path.join('.').slice(0, 120)}": ${problem}`)}.`);
  };
  const check = (schema: z.ZodType, value: unknown, path: readonly PropertyKey[]): void => {
    const issue = schema.safeParse(value).error?.issues[0];
    if (issue) refuse([...path, ...issue.path], issue.message.replace(/^Invalid input: /, ''));
  };
  const readRun = (value: unknown, path: readonly PropertyKey[]): Result => {
    check(HEAD, value, path);
    const run = value as Result;
    check(runSchema(run.times.length), run, path);
    restoreNaN(run.observables, 3);
    return run;
  };

  if ('fit' in stored) {
    check(FIT, stored, []);
    return stored as unknown as FitResult;
  }
  if ('sweep' in stored) {
    check(z.object({ format: z.literal(FORMAT), sweep: z.array(z.unknown()).min(1) }), stored, []);
    const sweep = (stored.sweep as unknown[]).map((point, i) => readRun(point, ['sweep', i]));
    const odd = sweep.findIndex((point) => outline(point) !== outline(sweep[0]));
    return odd < 0 ? { format: FORMAT, sweep } : refuse(['sweep', odd], 'expected the statistics of the first point');
  }
  if (!('trajectories' in stored)) return readRun(stored, []);
  check(HEAD, stored, []);
  const paths = stored as unknown as PathsResult;
  const trajectory = z.object({ index: wholeNumberSchema, observables: named(numbers(paths.times.length), 1) });
  check(z.object({ trajectories: z.array(trajectory).min(1) }), paths, []);
  const names = (i: number): string => JSON.stringify(Object.keys(paths.trajectories[i].observables));
  paths.trajectories.forEach(({ observables }, i) => {
    if (names(i) !== names(0)) refuse(['trajectories', i], 'expected the observables of the first path');
    Object.values(observables).forEach((series) => restoreNaN({ series }, 0));
  });
  return paths;
}
