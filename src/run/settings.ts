/**
 * Turns the options that a caller passes into the settings of a run. `resolveSettings` validates each option against
 * the table in options.ts, rejects combinations that cannot work, and fills in the defaults. The functions at the end
 * extract the parts of the settings that the planner and the stored formats need.
 */
import { dateMessage, findDate } from '../model/syntax/calendar-date.js';
import { sobol } from '../noise/sobol.js';
import { independent, sourceNamed } from '../noise/sources.js';
import type { PlanRequest } from '../plan/plan.js';
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { PhaseTimer } from '../util/phase-timer.js';
import { closestSpelling, sanitiseText } from '../util/text.js';
import * as is from './option-values.js';
import {
  flagOf,
  OPTIONS,
  optionsWhere,
  parseShard,
  type OptionNamesWith,
  type OptionSpec,
  type RecordedOptions,
  type Shard,
} from './options.js';
import type { Progress } from './result.js';

/**
 * The options whose values are functions or live objects, so that they have no flag and are never stored. As in
 * `OPTIONS`, the comment on each entry is public documentation.
 */
const LIBRARY_OPTIONS = {
  /**
   * A function that is called with a {@link Progress} whenever the run has advanced. If it throws, the run stops and
   * fails with that error.
   *
   * @example
   * ```js
   * await simulate(model, { onProgress: ({ paths, total }) => console.log(`${paths} of ${total}`) });
   * ```
   */
  onProgress: is.callback<Progress>(),
  /**
   * A function that is called with messages that should not wait for the result: for example, that the run resumes
   * from a checkpoint, that a checkpoint could not be saved, or that no worker is serving the queue.
   */
  onNotice: is.callback<string>(),
  /** A signal that cancels the run. The call then rejects with the signal's `reason`. */
  signal: is.objectWithMethod<AbortSignal>('an AbortSignal', 'throwIfAborted'),
  /**
   * Your own WebGPU device to run on. sdegpu never destroys it, and cannot reopen it if it is lost.
   *
   * @defaultValue A device that sdegpu opens on first use and shares between calls.
   */
  device: is.objectWithMethod<GPUDevice>('a GPUDevice', 'createBuffer'),
};

const ALL_OPTIONS = { ...OPTIONS, ...LIBRARY_OPTIONS };

type AllOptions = typeof OPTIONS & typeof LIBRARY_OPTIONS;

// Mapping over the keys of the tables preserves the comments on their entries.
/**
 * The options of a run in Node. They are the flags of `sdegpu run` in camel case, plus callbacks, an abort signal and
 * a device. All are optional, and an unknown option is an error.
 *
 * @interface
 */
export type NodeOptions = { [Name in keyof AllOptions]?: is.ValueOf<AllOptions[Name]> };

/**
 * The options of a run, without `checkpoint` and `queue`, which only `simulate` and `sweep` in Node accept. They are
 * the flags of `sdegpu run` in camel case, plus callbacks, an abort signal and a device. All are optional, and an
 * unknown option is an error.
 *
 * @interface
 */
export type SimulateOptions = Omit<NodeOptions, 'checkpoint' | 'queue'>;

type OptionName = keyof NodeOptions;
type OptionsWithDefaults = Required<Pick<NodeOptions, OptionNamesWith<{ defaultValue: unknown }>>>;

/** Options that have been validated and normalised, and completed with their defaults. */
export type Settings = Omit<NodeOptions, 'shard' | 'error'> &
  OptionsWithDefaults &
  Pick<PlanRequest, 'reduction' | 'sharedReduction'> & {
    /** The shard, always as an object. */
    shard?: Shard;
    /** The target error, always as a number. It is a fraction of each mean if `relative` is set. */
    error?: number;
    /** The timer of the run's phases, which is present if `timings` is set. */
    meter?: PhaseTimer;
  };

/** Pairs of options that cannot be combined, each with the explanation that ends its error message. */
const CONFLICTS: readonly (readonly [OptionName, OptionName, explanation: string])[] = [
  ['queue', 'shard', 'the queue already divides the run among its workers. Leave out --shard'],
  ['queue', 'checkpoint', 'Redis already keeps the finished chunks. Leave out --checkpoint'],
  ['queue', 'device', 'the workers use their own devices'],
  ['queue', 'adapter', 'the workers use their own devices. Give --adapter to "sdegpu worker" instead'],
  ['device', 'adapter', 'a device already belongs to an adapter. Give only one of them'],
  ['error', 'paths', 'a target error determines the number of paths. Give only one of them'],
  [
    'shard',
    'error',
    'the number of paths needed depends on all the paths so far, and a shard sees only its own. Use --queue, or give --paths',
  ],
];

/** An error message quotes at most this many characters of an invalid value, so that it stays readable. */
const MAX_QUOTED_LENGTH = 80;

function assertOptionsObject(options: unknown): void {
  // A caller who writes `simulate(model, 1000)` most likely means the number of paths.
  const example = typeof options === 'number' ? `{ paths: ${options} }` : '{ paths: 1e6 }';
  assertObject(options, `The options must be an object, such as ${example}`);
}

/**
 * Throws if `shard`, `checkpoint` or `queue` is given. They apply only to the statistics of an ensemble or a sweep, and
 * `operation` names the other kind of work that was requested, such as 'streamPaths'.
 */
export function assertNoLongRunOptions(options: NodeOptions, operation: string): void {
  assertOptionsObject(options);
  const name = (['shard', 'checkpoint', 'queue'] as const).find((option) => options[option]);
  if (name)
    throw new InputError(
      `${flagOf(name)} cannot be combined with ${operation}. It applies only to the statistics of an ensemble or a sweep.`,
    );
}

/** Throws unless `name` is an option and `value` is valid for it. */
function checkOption(name: string, value: unknown): void {
  if (!Object.hasOwn(ALL_OPTIONS, name)) {
    const suggestion = closestSpelling(name, Object.keys(ALL_OPTIONS));
    const hint = suggestion ? ` Did you mean "${suggestion}"?` : '';
    throw new InputError(`There is no option "${sanitiseText(name)}".${hint}`);
  }
  const { accepts, expected, reads } = ALL_OPTIONS[name as OptionName];
  if (accepts(value)) return;
  // A queue's URL may contain a password, so it is never quoted.
  if (name === 'queue') throw new InputError(`--queue must be ${expected}, as text.`);
  const quoted = typeof value === 'number' ? String(value) : (JSON.stringify(value) ?? typeof value);
  // A `Date` is quoted in the ISO form, so it is found too.
  const date = reads && reads !== 'text' && reads !== 'names' ? findDate(quoted) : undefined;
  if (date) throw new InputError(`${flagOf(name)}: ${dateMessage(date.text)}`);
  throw new InputError(`${flagOf(name)} must be ${expected}, not ${sanitiseText(quoted).slice(0, MAX_QUOTED_LENGTH)}.`);
}

/** Validates each option on its own. Returns a copy without null or undefined options, and without repeats in lists. */
function checkedCopy(options: NodeOptions): NodeOptions {
  assertOptionsObject(options);
  const entries = Object.entries(options).filter(([, value]) => value !== undefined && value !== null);
  for (const [name, value] of entries) checkOption(name, value);
  const copy: NodeOptions = Object.fromEntries(
    entries.map(([name, value]) => [name, Array.isArray(value) ? [...new Set(value)] : value]),
  );
  // The adapter with index 0 must not be mistaken for an absent option by tests of truthiness.
  if (copy.adapter !== undefined) copy.adapter = String(copy.adapter);
  return copy;
}

/** Throws if two options exclude each other. */
function checkConflicts(options: NodeOptions): void {
  if (options.adapter && options.backend === 'cpu')
    throw new InputError('--adapter cannot be combined with --backend cpu. Give only one of them.');
  for (const [first, second, explanation] of CONFLICTS)
    if (options[first] && options[second])
      throw new InputError(`${flagOf(first)} cannot be combined with ${flagOf(second)}: ${explanation}.`);
}

/** Checks the options that apply only to a run with a target error. */
function checkEstimatorOptions(options: NodeOptions): void {
  const isMultilevel = options.estimator === 'multilevel' || options.estimator === 'richardson';
  if (!options.error) {
    const needsError = (['singleLevel', 'allOutputs'] as const).find((name) => options[name]);
    if (needsError) throw new InputError(`${flagOf(needsError)} only applies together with --error.`);
    if (options.errorOf?.length) throw new InputError('--error-of only applies together with --error.');
    // This is only a notice, because a caller may pass a result's options back with `paths` in place of `error`.
    if (isMultilevel) options.onNotice?.('--estimator only applies together with --error, so this run uses one level.');
    return;
  }
  const needsOneLevel = options.singleLevel
    ? 'singleLevel'
    : (['quantiles', 'control', 'autocovariance', 'spectrum', 'density'] as const).find(
        (name) => options[name]?.length,
      );
  if (isMultilevel && needsOneLevel)
    throw new InputError(
      `--estimator ${options.estimator} cannot be combined with ${flagOf(needsOneLevel)}, which needs one level.`,
    );
}

/** Checks that the options select at most one noise source, and that the number of paths suits it. */
function checkNoiseOptions(options: NodeOptions): void {
  if (options.antithetic && options.sampling === 'sobol')
    throw new InputError('--antithetic cannot be combined with --sampling sobol, whose points are already balanced.');
  const { name, sampleSize } = sourceNamed(noiseSourceName(options));
  if ((options.paths ?? 0) % sampleSize) {
    const requirement = sampleSize === 2 ? 'even' : `a multiple of ${sampleSize}`;
    throw new InputError(`With ${name} paths, --paths must be ${requirement}, not ${options.paths}.`);
  }
}

/**
 * Resolves `sampling`. With a target error, 'auto' becomes undefined, which leaves the choice to the planner. With a
 * fixed number of paths the choice is made here: `sampling` becomes either undefined, for independent paths, or
 * 'sobol', in which case `paths` is rounded up to a count that Sobol points support.
 */
function resolveSampling(options: NodeOptions): NodeOptions {
  const { sampling } = options;
  if (options.error) return { ...options, sampling: sampling === 'auto' ? undefined : sampling };
  const usesSobol = sampling === 'sobol' || (sampling === 'auto' && !options.antithetic);
  if (!usesSobol) return { ...options, sampling: undefined };
  const paths = sobol.roundUpPaths(options.paths ?? OPTIONS.paths.defaultValue);
  if (options.paths !== undefined && paths > options.paths)
    options.onNotice?.(`Sobol points come in blocks, so the ${options.paths} paths are rounded up to ${paths}.`);
  return { ...options, sampling: 'sobol', paths };
}

/**
 * Converts a percentage `error` to a fraction with `relative` set. `estimator` becomes undefined if it is 'auto',
 * which leaves the choice to the planner, or if there is no target error.
 */
function resolveTargetError({ error, estimator, ...otherOptions }: NodeOptions): NodeOptions {
  const target = typeof error === 'string' ? { error: is.parsePercentage(error), relative: true } : { error };
  return { ...otherOptions, ...target, estimator: error && estimator !== 'auto' ? estimator : undefined };
}

/**
 * Resolves `varianceReduction`. Its default becomes undefined. With a fixed number of paths there is no cost to weigh,
 * so 'auto' becomes 'on'. Throws if it is asked for together with an option that rules it out.
 */
function resolveVarianceReduction(options: NodeOptions): NodeOptions {
  const { varianceReduction: given, error, control, keepGoing } = options;
  if (!given || given === (error ? 'auto' : 'off')) return { ...options, varianceReduction: undefined };
  if (given === 'off') return options;
  if (control?.length)
    throw new InputError(
      '--variance-reduction chooses its own control variates, so it cannot be combined with --control.',
    );
  if (keepGoing)
    throw new InputError(
      '--variance-reduction cannot be combined with --keep-going, because its means hold only over all the paths.',
    );
  return { ...options, varianceReduction: 'on' };
}

/**
 * Resolves `importance`. Its default becomes undefined. With a fixed number of paths there is no cost to weigh, so
 * 'auto' becomes 'on'.
 */
function resolveImportance(options: NodeOptions): NodeOptions {
  const { importance: given, error } = options;
  if (given === (error ? 'auto' : 'off')) return { ...options, importance: undefined };
  return given === 'auto' ? { ...options, importance: 'on' } : options;
}

/** Validates a caller's options and completes them with defaults. Throws an `InputError` for the first problem. */
export function resolveSettings(options: NodeOptions): Settings {
  const given = checkedCopy(options);
  checkConflicts(given);
  checkEstimatorOptions(given);
  checkNoiseOptions(given);
  if (given.burnIn !== undefined && !given.autocovariance?.length && !given.spectrum?.length)
    given.onNotice?.('--burn-in only applies to --autocovariance and --spectrum, so it has no effect on this run.');
  const resolved = resolveImportance(resolveVarianceReduction(resolveTargetError(resolveSampling(given))));
  return {
    ...resolved,
    ...pickOptions(resolved, ({ defaultValue }) => defaultValue !== undefined),
    shard: given.shard && parseShard(given.shard),
    meter: given.timings ? new PhaseTimer() : undefined,
  } as Settings;
}

/** Returns the value, or else the default, of each option whose entry in the table satisfies `predicate`. */
export function pickOptions(options: object, predicate: (option: OptionSpec) => unknown): Record<string, unknown> {
  const values = options as NodeOptions;
  return Object.fromEntries(optionsWhere(predicate).map(([name, spec]) => [name, values[name] ?? spec.defaultValue]));
}

/** Returns the name of the noise source that the options select. The default is independent paths. */
export function noiseSourceName(options: object): string {
  for (const [name, { noise }] of optionsWhere((spec) => spec.noise)) {
    const source = noise?.[String((options as NodeOptions)[name])];
    if (source !== undefined) return source;
  }
  return independent.name;
}

/** Returns a deep copy of the options that a result records under `options`, leaving out those at their defaults. */
export function recordedOptionsOf(options: object): RecordedOptions {
  const entries = Object.entries(pickOptions(options, ({ recorded }) => recorded === 'options'));
  const isDefault = (name: string, value: unknown): boolean =>
    JSON.stringify(value) === JSON.stringify((ALL_OPTIONS[name as OptionName] as OptionSpec).defaultValue);
  return structuredClone(Object.fromEntries(entries.filter(([name, value]) => !isDefault(name, value))));
}

/** Returns the settings in the form that the planner takes. */
export function planRequestOf(settings: Settings): PlanRequest {
  return { ...settings, noise: noiseSourceName(settings), options: recordedOptionsOf(settings) };
}
