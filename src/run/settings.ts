/** From options as they were given to settings, and from those to what the other parts read of them. */
import { sobol } from '../noise/sobol.js';
import { independent, sourceNamed } from '../noise/sources.js';
import type { PlanRequest } from '../plan/plan.js';
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { PhaseTimer } from '../util/phase-timer.js';
import { sanitiseText, closestSpelling } from '../util/text.js';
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
import * as is from './option-values.js';

/** The library also takes what no flag or file can hold. */
const HOOKS = {
  onProgress: is.callback<Progress>(),
  /** Told what cannot wait for the result: that a run resumes, that a checkpoint was not saved, that no worker works. */
  onNotice: is.callback<string>(),
  signal: is.objectWithMethod<AbortSignal>('an AbortSignal', 'throwIfAborted'),
  /** A device of the caller's to run on. It is not destroyed. */
  device: is.objectWithMethod<GPUDevice>('a GPUDevice', 'createBuffer'),
};
const ARGUMENTS = { ...OPTIONS, ...HOOKS };

type ValuesOf<Table> = { [Name in keyof Table]?: is.ValueOf<Table[Name]> };
export type NodeOptions = ValuesOf<typeof OPTIONS & typeof HOOKS>;
export type SimulateOptions = Omit<NodeOptions, 'checkpoint' | 'queue'>;
type Usual = Required<Pick<NodeOptions, OptionNamesWith<{ defaultValue: unknown }>>>;
/** Options that are checked, with the usual value of each that has one. */
export type Settings = Omit<NodeOptions, 'shard' | 'error'> &
  Usual & { shard?: Shard; error?: number; meter?: PhaseTimer };
type Name = keyof NodeOptions;

/** Options that cannot go together, and why. */
const CONFLICTS: readonly (readonly [Name, Name, why: string])[] = [
  ['queue', 'shard', 'it divides the run itself'],
  ['queue', 'checkpoint', 'Redis keeps the finished chunks'],
  ['queue', 'device', 'the workers use their own devices'],
  ['queue', 'adapter', 'the workers use their own devices. Give it to "sdegpu worker"'],
  ['device', 'adapter', 'a device is of one adapter already'],
  ['error', 'paths', 'it takes the place of --paths. Give one of them'],
  [
    'shard',
    'error',
    'how many paths are enough depends on all that have run, and a shard sees only its own. Use --queue, or give --paths',
  ],
];

function refuseUnlessOptions(options: unknown): void {
  const example = typeof options === 'number' ? `{ paths: ${options} }` : '{ paths: 1e6 }';
  assertObject(options, `The options must be an object, such as ${example}`);
}

/** Refuses the options of long runs beside `other`, which does not run one ensemble. */
export function assertNoLongRunOptions(options: NodeOptions, other: string): void {
  refuseUnlessOptions(options);
  const name = (['shard', 'checkpoint', 'queue'] as const).find((option) => options[option]);
  if (name) throw new InputError(`${flagOf(name)} cannot be combined with ${other}. It needs one whole ensemble.`);
}

function check(name: string, value: unknown): void {
  if (!Object.hasOwn(ARGUMENTS, name)) {
    const close = closestSpelling(name, Object.keys(ARGUMENTS));
    throw new InputError(`There is no option "${sanitiseText(name)}".${close ? ` Did you mean "${close}"?` : ''}`);
  }
  const { accepts, expected } = ARGUMENTS[name as Name];
  if (accepts(value)) return;
  // A queue's URL may hold a password, so it is never quoted.
  if (name === 'queue') throw new InputError(`--queue must be ${expected}, as text.`);
  const shown = typeof value === 'number' ? String(value) : (JSON.stringify(value) ?? typeof value);
  throw new InputError(`${flagOf(name)} must be ${expected}, not ${sanitiseText(shown).slice(0, 80)}.`);
}

/** The values of the options for which `holds` does. */
export const pickOptions = (options: object, holds: (option: OptionSpec) => unknown): Record<string, unknown> =>
  Object.fromEntries(
    optionsWhere(holds).map(([name, { defaultValue: usual }]) => [name, (options as NodeOptions)[name] ?? usual]),
  );

export const noiseSourceName = (options: object): string =>
  optionsWhere(({ noise }) => noise).flatMap(
    ([name, { noise }]) => noise?.[String((options as NodeOptions)[name])] ?? [],
  )[0] ?? independent.name;

/** With a count of paths the sampling is settled at once, and the count made to suit it. */
function withSuitableCount(given: NodeOptions): NodeOptions {
  if (given.error) return { ...given, sampling: given.sampling === 'auto' ? undefined : given.sampling };
  const isSobol = given.sampling === 'sobol' || (given.sampling === 'auto' && !given.antithetic);
  if (!isSobol) return { ...given, sampling: undefined };
  const paths = sobol.roundUpPaths(given.paths ?? OPTIONS.paths.defaultValue);
  if (paths > (given.paths ?? paths))
    given.onNotice?.(`Sobol points come in blocks, so the ${given.paths} paths are rounded up to ${paths}.`);
  return { ...given, sampling: 'sobol', paths };
}

/** A share becomes a number, and a choice that is left open becomes none. */
function withPlainError({ error, estimator, ...rest }: NodeOptions): NodeOptions {
  const share = typeof error === 'string' && { error: is.parsePercentage(error), relative: true };
  return { ...rest, error, ...share, estimator: error && estimator !== 'auto' ? estimator : undefined };
}

function refuseEstimator(given: NodeOptions): void {
  const hasLevels = given.estimator === 'multilevel' || given.estimator === 'richardson';
  const idle = (['singleLevel', 'allOutputs'] as const).find((name) => given[name]);
  if (idle && !given.error) throw new InputError(`${flagOf(idle)} only applies together with --error.`);
  // A result's options may be passed back with a count of paths in place of the error.
  if (hasLevels && !given.error)
    given.onNotice?.('--estimator only applies together with --error, so there is one level.');
  const other = given.singleLevel
    ? 'singleLevel'
    : (['quantiles', 'control'] as const).find((name) => given[name]?.length);
  if (hasLevels && given.error && other)
    throw new InputError(
      `--estimator ${given.estimator} cannot be combined with ${flagOf(other)}, which needs one level.`,
    );
}

export function resolveSettings(options: NodeOptions): Settings {
  refuseUnlessOptions(options);
  const entries = Object.entries(options).filter(([, value]) => value !== undefined && value !== null);
  for (const [name, value] of entries) check(name, value);
  const given: NodeOptions = Object.fromEntries(
    entries.map(([name, value]) => [name, Array.isArray(value) ? [...new Set(value)] : value]),
  );
  // The first adapter is number 0, which would count as none below.
  if (given.adapter !== undefined) given.adapter = String(given.adapter);
  if (given.adapter && given.backend === 'cpu')
    throw new InputError('--adapter cannot be combined with --backend cpu.');
  for (const [one, other, why] of CONFLICTS)
    if (given[one] && given[other])
      throw new InputError(`${flagOf(one)} cannot be combined with ${flagOf(other)}: ${why}.`);
  refuseEstimator(given);
  if (given.antithetic && given.sampling === 'sobol')
    throw new InputError('--antithetic cannot be combined with --sampling sobol, whose points are already balanced.');
  const { name, sampleSize } = sourceNamed(noiseSourceName(given));
  if ((given.paths ?? 0) % sampleSize) {
    const multiple = sampleSize === 2 ? 'even' : `a multiple of ${sampleSize}`;
    throw new InputError(`With ${name} paths, --paths must be ${multiple}, not ${given.paths}.`);
  }
  const settled = withPlainError(withSuitableCount(given));
  return {
    ...settled,
    ...pickOptions(settled, ({ defaultValue: usual }) => usual !== undefined),
    shard: given.shard && parseShard(given.shard),
    meter: given.timings ? new PhaseTimer() : undefined,
  } as Settings;
}

/** Those that differ from their usual values. */
export function recordedOptionsOf(options: object): RecordedOptions {
  const all = Object.entries(pickOptions(options, ({ recorded }) => recorded === 'options'));
  const isUsual = (name: string, value: unknown): boolean =>
    JSON.stringify(value) === JSON.stringify((ARGUMENTS[name as Name] as OptionSpec).defaultValue);
  return structuredClone(Object.fromEntries(all.filter(([name, value]) => !isUsual(name, value))));
}

export const planRequestOf = (settings: Settings): PlanRequest => ({
  ...settings,
  noise: noiseSourceName(settings),
  options: recordedOptionsOf(settings),
});
