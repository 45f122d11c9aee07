/** The one table of a run's options. Its flags, its types, its checks and what is stored of it follow from here. */
import { methodNamed, METHODS } from '../methods/methods.js';
import { MAX_PATHS } from '../noise/counters.js';
import { mirrored } from '../noise/mirrored.js';
import { sobol } from '../noise/sobol.js';
import { DEFAULT_CHECKED_PATHS } from '../verify/cpu-check.js';
import * as is from './option-values.js';

/** One of `count` parts of an ensemble. They count from 1. */
export interface Shard {
  readonly index: number;
  readonly count: number;
}

export const MAX_SHARDS = 100_000;

export function parseShard(value: unknown): Shard | undefined {
  const [, above, below] = (typeof value === 'string' && /^\s*(\d+)\s*\/\s*(\d+)\s*$/.exec(value)) || [];
  const { index, count } = above ? { index: Number(above), count: Number(below) } : (value as Shard);
  const isValid = [index, count].every(Number.isInteger) && index >= 1 && index <= count && count <= MAX_SHARDS;
  return isValid ? { index, count } : undefined;
}

export interface OptionSpec extends is.ValueKind<unknown> {
  readonly defaultValue?: unknown;
  /** Its argument, if it has one, and its help. */
  readonly flag?: string;
  /** Whether `run` alone has the flag, and not `paths`. */
  readonly runOnly?: true;
  /** It shapes the sums, and a result has it in its head or under `options`. */
  readonly recorded?: 'head' | 'options';
  /** The sources of noise that its values ask for. */
  readonly noise?: Readonly<Record<string, string>>;
}

// prettier-ignore
export const OPTIONS = {
  /** The size of the ensemble; 100,000 unless given. */
  paths: { ...is.wholeNumber(1, MAX_PATHS, '2^40'), defaultValue: 100_000, flag: '<N> the size of the ensemble (default: 1e5)' },
  seed: { ...is.wholeNumber(0, Number.MAX_SAFE_INTEGER, '2^53 - 1'), defaultValue: 1, recorded: 'head',
    flag: '<S> the seed of the random numbers (default: 1)' },
  /** `auto` (the default), or the name of a method, such as `taylor`, `qe` or `euler`. */
  method: { ...is.text('the name of a method', (name) => name === 'auto' || !!methodNamed(name)), defaultValue: 'auto',
    recorded: 'head', flag: `<M> auto (the default), ${METHODS.map(({ name }) => name).join(', ')}` },
  /** A step is accepted when each state's error is within `tol` times its scale plus its size. */
  tol: { ...is.number('a number of at least 1e-14', (tol) => tol >= 1e-14), recorded: 'head',
    flag: "<X> accept a step when each state's error is within X times its scale plus its size" },
  /** The longest step. Giving this or `tol` turns the pilot off. */
  step: { ...is.POSITIVE, recorded: 'head', flag: '<H> the longest step; without this or --tol, a pilot chooses both' },
  backend: { ...is.oneOf('auto', 'gpu', 'cpu'),
    defaultValue: 'auto', flag: '<B> auto (the default), gpu or cpu' },
  /** In Node: the number of an adapter that `sdegpu devices` lists, or words of its name. */
  adapter: { ...is.value<string | number>('the name or the number of an adapter',
      (x: unknown) => (typeof x === 'string' ? x.trim() !== '' : Number.isInteger(x) && (x as number) >= 0), 'text'),
    flag: '<name-or-number> which of the adapters that "sdegpu devices" lists' },
  /** Parameters in place of the model's. */
  set: { ...is.NUMBERS_BY_NAME, defaultValue: {}, recorded: 'options', flag: '<name=value> override a parameter; may be repeated' },
  end: { ...is.number('a number'), recorded: 'options', flag: '<T> override the end time' },
  every: { ...is.POSITIVE, recorded: 'options', flag: '<DT> override the time between outputs' },
  /** How many paths the CPU integrates again; 64 unless given. */
  check: { ...is.wholeNumber(0, 100_000), defaultValue: DEFAULT_CHECKED_PATHS, recorded: 'options',
    flag: '<N> how many sampled paths the CPU integrates again (default: 64)' },
  /** Leave failed paths out, count them and warn. */
  keepGoing: { ...is.SWITCH, defaultValue: false, recorded: 'options',
    flag: 'leave failed paths out and count them, instead of stopping' },
  quantiles: { ...is.listOf(99, is.number('probabilities strictly between 0 and 1, such as 0.01 for 1%', (p) => p > 0 && p < 1)),
    defaultValue: [], recorded: 'options', flag: '<P,...> quantiles and expected shortfalls, such as 0.01,0.5' },
  /** The parameters to differentiate each mean by. */
  sensitivity: { ...is.listOf(32, is.text('names of parameters')), defaultValue: [], recorded: 'options',
    flag: '<name,...> the derivatives of the means by these parameters; a pair such as S0:S0 is a second derivative' },
  /** The observables of which to take the covariance of each two. */
  covariance: { ...is.listOf(32, is.text('names of observables')), defaultValue: [], recorded: 'options',
    flag: '<name,...> the covariance of each two of these observables' },
  antithetic: { ...is.SWITCH, defaultValue: false, recorded: 'options', noise: { true: mirrored.name }, flag: 'run paths in mirrored pairs' },
  /** Independent paths, or scrambled Sobol points. It is `random` with `paths`, and `auto` with `error`. */
  sampling: { ...is.oneOf('random', 'sobol', 'auto'), recorded: 'options', noise: { sobol: sobol.name },
    flag: '<S> random (the default with --paths), sobol, or auto (the default with --error)' },
  /** Observables whose means are under `exact`, as control variates for the means of the others. */
  control: { ...is.listOf(8, is.text('names of observables')), defaultValue: [], recorded: 'options',
    flag: '<name,...> use these observables, whose means are under "exact", as control variates' },
  /** In place of `paths`: the root-mean-square error, bias included, of every mean at the last output, as 0.01 or '0.5%'. */
  error: { ...is.POSITIVE_OR_PERCENTAGE, recorded: 'options', runOnly: true,
    flag: '<E> in place of --paths: the error, bias included, of every mean at the last output, as 0.01 or 0.5%' },
  /** Whether a plain `error` is a share of each mean. A result records '0.5%' as 0.005 and this. */
  relative: { ...is.SWITCH, defaultValue: false, recorded: 'options' },
  allOutputs: { ...is.SWITCH, defaultValue: false, recorded: 'options', runOnly: true, flag: 'with --error: hold it at every output' },
  /** With `error`: one level, several, or Richardson's extrapolation. `auto`, the default, takes the cheapest. */
  estimator: { ...is.oneOf('auto', 'single', 'multilevel', 'richardson'), recorded: 'options', runOnly: true,
    flag: '<E> with --error: auto (the default), single, multilevel or richardson' },
  singleLevel: { ...is.SWITCH, defaultValue: false, recorded: 'options', runOnly: true,
    flag: 'the same as --estimator single' },
  /** Add `timings` to the result. */
  timings: { ...is.SWITCH, runOnly: true, flag: "the seconds of each phase, and the device's submits and read-backs" },
  upperBound: { ...is.SWITCH, defaultValue: false, recorded: 'options', runOnly: true,
    flag: 'also the dual upper bound on the price of each exercise()' },
  /** Run only this part of the ensemble, as `{ index: 2, count: 8 }` or `'2/8'`. `mergeResults` joins the parts. */
  shard: { ...is.value<Shard | `${number}/${number}`>(
      `I/N, such as 2/8, with I from 1 to N and N at most ${MAX_SHARDS}`, (shard) => !!parseShard(shard), 'text'),
    runOnly: true, flag: '<I/N> run only part I of N, from 1, and give JSON for "sdegpu merge"' },
  /** A file that the run is saved to as it goes, and resumed from. */
  checkpoint: { ...is.text('the name of a file'), runOnly: true,
    flag: '<file> save the run there as it goes; the same command resumes it' },
  /** The URL of a Redis server, whose workers run the paths. */
  queue: { ...is.text('a URL such as redis://host:6379'), runOnly: true,
    flag: '<URL> leave the paths to each "sdegpu worker" at this Redis, as redis://host:6379' },
} satisfies Record<string, OptionSpec>;

type Table = typeof OPTIONS;
type Writable<T> = T extends object ? { -readonly [Key in keyof T]: T[Key] } : T;
export type OptionNamesWith<Trait> = { [Name in keyof Table]: Table[Name] extends Trait ? Name : never }[keyof Table];
/** All that shaped a run beside the fields of its head. */
export type RecordedOptions = {
  [Name in OptionNamesWith<{ recorded: 'options' }>]?: Exclude<Writable<is.ValueOf<Table[Name]>>, `${number}%`>;
};

export const optionsWhere = (holds: (option: OptionSpec) => unknown): [keyof Table, OptionSpec][] =>
  (Object.entries(OPTIONS) as [keyof Table, OptionSpec][]).filter(([, option]) => holds(option));

export const flagOf = (option: string): string =>
  `--${option.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
