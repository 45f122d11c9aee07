/**
 * The table of a run's options. It is the single source for the command-line flags and their help, the library's
 * option types and their documentation, the validation of values, and the options that results and checkpoints record.
 * To add an option, add an entry to `OPTIONS`. settings.ts applies the table to the options that a caller passes.
 */
import { methodNamed, METHODS } from '../methods/methods.js';
import { MAX_PATHS } from '../noise/counters.js';
import { mirrored } from '../noise/mirrored.js';
import { sobol } from '../noise/sobol.js';
import { DEFAULT_CHECKED_PATHS } from '../verify/cpu-check.js';
import * as is from './option-values.js';

/** Identifies one of the parts into which an ensemble is divided, so that separate machines can run them. */
export interface Shard {
  /** The number of this part, from 1 to `count`. */
  readonly index: number;
  /** The number of parts, at most 100,000. */
  readonly count: number;
}

/** The largest number of shards into which a run can be divided. */
export const MAX_SHARDS = 100_000;

/** Reads a shard from text such as '2/8' or from an object. Returns undefined if the value is not a valid shard. */
export function parseShard(value: unknown): Shard | undefined {
  const match = typeof value === 'string' ? /^\s*(\d+)\s*\/\s*(\d+)\s*$/.exec(value) : null;
  const { index, count } = match ? { index: Number(match[1]), count: Number(match[2]) } : (value as Shard);
  const isValid = [index, count].every(Number.isInteger) && index >= 1 && index <= count && count <= MAX_SHARDS;
  return isValid ? { index, count } : undefined;
}

/** Tests whether a value can select an adapter: it must be an index from 0, or text that is not blank. */
function isAdapterSelector(value: unknown): boolean {
  return typeof value === 'string' ? value.trim() !== '' : Number.isInteger(value) && (value as number) >= 0;
}

/** An entry of the table of options. */
export interface OptionSpec extends is.ValueKind<unknown> {
  /** The value that the option takes when it is not given. */
  readonly defaultValue?: unknown;
  /**
   * The help text of the command-line flag, preceded by the name of its argument if it takes one, as in
   * '<N> the number of paths'. An option without this field has no flag.
   */
  readonly flag?: string;
  /** Is set if only `sdegpu run` has the flag. Otherwise `sdegpu paths` has it too. */
  readonly runOnly?: true;
  /**
   * Is set if two runs must agree on the option before their sums are combined, as when shards are merged or a
   * checkpoint is resumed. A result records it either as a top-level field ('head') or under `options` ('options').
   *
   * These are the options that decide what is computed, and `check`, which decides how it is verified. `paths` is not
   * among them, because a checkpoint can be resumed with more paths. Nor is `backend`, because sums from the GPU and
   * the CPU can be combined. A result reports those two in any case.
   */
  readonly recorded?: 'head' | 'options';
  /**
   * Maps values of the option, written as strings, to the names of the sampling schemes that they select: antithetic
   * pairs or Sobol points, in place of independent paths. The code calls such a scheme a noise source.
   */
  readonly noise?: Readonly<Record<string, string>>;
}

/**
 * Every option that can be written on a command line or stored in a file. The comment on each entry is public
 * documentation: the option types are mapped from this table, so editors and the API reference show it.
 */
export const OPTIONS = {
  /**
   * The number of paths in the ensemble, from 1 to 2^40. Standard errors of independent paths shrink as 1/√paths.
   * It cannot be combined with `error`.
   *
   * @defaultValue 100,000
   */
  paths: {
    ...is.wholeNumber(1, MAX_PATHS, '2^40'),
    defaultValue: 100_000,
    flag: '<N> the number of paths to simulate (default: 1e5)',
  },
  /**
   * The seed of the random numbers, a whole number from 0 to 2^53 − 1.
   *
   * @defaultValue 1
   */
  seed: {
    ...is.wholeNumber(0, Number.MAX_SAFE_INTEGER, '2^53 - 1'),
    defaultValue: 1,
    recorded: 'head',
    flag: '<S> the seed of the random numbers (default: 1)',
  },
  /**
   * The name of the integration method, such as `'taylor'`, `'qe'` or `'euler'`. With `'auto'`, sdegpu chooses a
   * method that suits the model and explains its choice in the result's `methodReason`.
   *
   * @defaultValue `'auto'`
   */
  method: {
    ...is.text('the name of a method', (name) => name === 'auto' || !!methodNamed(name)),
    defaultValue: 'auto',
    recorded: 'head',
    flag: `<M> the integration method: auto (the default), ${METHODS.map(({ name }) => name).join(', ')}`,
  },
  /**
   * The tolerance of adaptive steps, at least 1e-14. A step is accepted when the estimated error of each state x is at
   * most tol × (scale + |x|), where scale is the typical size of that state. Methods with fixed steps ignore it.
   *
   * @defaultValue Chosen by a short pilot run, or 1e-3 if only `step` is given.
   */
  tol: {
    ...is.number('a number of at least 1e-14', (tol) => tol >= 1e-14),
    recorded: 'head',
    flag: "<X> the tolerance of adaptive steps: each state's error must be within X * (its typical size + its absolute value)",
  },
  /**
   * The longest time step. Each interval between output times and breakpoints is divided evenly until no step is
   * longer. Giving `step` or `tol` turns off the pilot run that otherwise chooses both.
   *
   * @defaultValue Chosen by a short pilot run, or a hundredth of the time span if only `tol` is given.
   */
  step: {
    ...is.POSITIVE,
    recorded: 'head',
    flag: '<H> the longest time step; without --step or --tol, a short pilot run chooses both',
  },
  /**
   * Where the paths are computed. `'gpu'` uses WebGPU in single precision, accepts a software adapter, and never falls
   * back to the CPU. `'cpu'` uses double precision. `'auto'` prefers the GPU, and explains in the result's `warnings`
   * if it uses the CPU instead. It also gives the CPU a run with `error` that would be over before a GPU was ready.
   *
   * @defaultValue `'auto'`
   */
  backend: {
    ...is.oneOf('auto', 'gpu', 'cpu'),
    defaultValue: 'auto',
    flag: '<B> where to compute the paths: auto (the default), gpu or cpu',
  },
  /**
   * The WebGPU adapter to run on, in Node only: its number in the list that `sdegpu devices` prints, or words from its
   * name, such as `'intel arc'`. It cannot be combined with `device`, `queue` or `backend: 'cpu'`.
   *
   * @defaultValue The environment variable `SDEGPU_ADAPTER`, or else the first GPU, or else a software adapter.
   */
  adapter: {
    // The last argument names the command-line parser: 'text' passes the flag's argument on as a string.
    ...is.value<string | number>('the name or the number of an adapter', isAdapterSelector, 'text'),
    flag: '<name-or-number> the adapter to run on, from the list that "sdegpu devices" prints',
  },
  /**
   * Values that replace those of the model's parameters, by name. Parameters that are defined in terms of a replaced
   * one are recomputed.
   *
   * @example
   * ```js
   * await simulate(model, { set: { K: 90, sigma: 0.3 } });
   * ```
   */
  set: {
    ...is.NUMBERS_BY_NAME,
    defaultValue: {},
    recorded: 'options',
    flag: "<name=value> override a parameter's value; may be repeated",
  },
  /**
   * The time at which the simulation ends.
   *
   * @defaultValue The model's `time.end`.
   */
  end: {
    ...is.number('a number'),
    recorded: 'options',
    flag: "<T> override the model's end time",
  },
  /**
   * The time between outputs.
   *
   * @defaultValue The model's own output times.
   */
  every: {
    ...is.POSITIVE,
    recorded: 'options',
    flag: "<DT> override the model's time between outputs",
  },
  /**
   * The number of GPU paths, from 0 to 100,000, that the CPU integrates again in double precision to verify them. If
   * they disagree, the run fails with a {@link CheckError}. 0 turns the check off.
   *
   * @defaultValue 64
   */
  check: {
    ...is.wholeNumber(0, 100_000),
    defaultValue: DEFAULT_CHECKED_PATHS,
    recorded: 'options',
    flag: '<N> the number of GPU paths that the CPU integrates again to verify them (default: 64)',
  },
  /**
   * Whether to continue when a path fails, instead of throwing a {@link PathError}. Failed paths are left out of the
   * statistics, which biases them. The result counts them in `failed` and carries a warning.
   *
   * @defaultValue `false`
   */
  keepGoing: {
    ...is.SWITCH,
    defaultValue: false,
    recorded: 'options',
    flag: 'leave failed paths out and count them, instead of stopping',
  },
  /**
   * Up to 99 probabilities, strictly between 0 and 1, at which to estimate the quantile and the expected shortfall of
   * each observable.
   *
   * @example
   * ```js
   * const result = await simulate(model, { quantiles: [0.01, 0.5] });
   * const medians = result.observables.X.quantiles[0.5].value;
   * ```
   */
  quantiles: {
    ...is.listOf(
      99,
      is.number('probabilities strictly between 0 and 1, such as 0.01 for 1%', (p) => p > 0 && p < 1),
    ),
    defaultValue: [],
    recorded: 'options',
    flag: '<P,...> estimate quantiles and expected shortfalls at these probabilities, such as 0.01,0.5',
  },
  /**
   * Up to 32 parameters with respect to which the mean of each observable is differentiated. A pair such as `'S0:S0'`
   * requests a second derivative.
   *
   * @example
   * ```js
   * const result = await simulate(model, { sensitivity: ['S0', 'S0:S0'] });
   * const delta = result.observables.call.sensitivities.S0.value.at(-1);
   * ```
   */
  sensitivity: {
    ...is.listOf(32, is.text('names of parameters')),
    defaultValue: [],
    recorded: 'options',
    flag: '<name,...> differentiate the means with respect to these parameters; a pair such as S0:S0 gives a second derivative',
  },
  /** Up to 32 observables, such as `['X', 'Y']`. The covariance of every pair of them is estimated. */
  covariance: {
    ...is.listOf(32, is.text('names of observables')),
    defaultValue: [],
    recorded: 'options',
    flag: '<name,...> estimate the covariance of every pair of these observables',
  },
  /**
   * Up to 16 observables whose autocovariance is estimated, as a function of the lag. It is averaged over the paths and
   * over the outputs after `burnIn`, which must be evenly spaced.
   *
   * @example
   * ```js
   * const result = await simulate(model, { every: 0.1, burnIn: 0.2, autocovariance: ['X'] });
   * const { lag, value, error } = result.observables.X.autocovariance;
   * ```
   */
  autocovariance: {
    ...is.listOf(16, is.text('names of observables')),
    defaultValue: [],
    recorded: 'options',
    runOnly: true,
    flag: '<name,...> estimate the autocovariance of these observables, over the outputs after --burn-in',
  },
  /**
   * Up to 16 observables whose two-sided spectral density is estimated, as a function of the angular frequency. It uses
   * the outputs after `burnIn`, which must be evenly spaced.
   */
  spectrum: {
    ...is.listOf(16, is.text('names of observables')),
    defaultValue: [],
    recorded: 'options',
    runOnly: true,
    flag: '<name,...> estimate the power spectrum of these observables, over the outputs after --burn-in',
  },
  /**
   * The time before which `autocovariance` and `spectrum` ignore the outputs. No other statistic is affected.
   *
   * @defaultValue Only the start is ignored.
   */
  burnIn: {
    ...is.number('a number'),
    recorded: 'options',
    runOnly: true,
    flag: '<T> have --autocovariance and --spectrum ignore the outputs before the time T',
  },
  /** Two observables, such as `['x', 'v']`, whose joint histogram at the last output time is estimated. */
  density: {
    ...is.listOf(2, is.text('names of observables')),
    defaultValue: [],
    recorded: 'options',
    runOnly: true,
    flag: '<x,y> estimate the joint histogram of two observables at the last output',
  },
  /**
   * Whether to run the paths in antithetic pairs, in which the second path has the mirror image of the first one's
   * noise. This reduces the error of observables that are monotone in the noise. `paths` must be even, and Sobol
   * sampling cannot be used.
   *
   * @defaultValue `false`
   */
  antithetic: {
    ...is.SWITCH,
    defaultValue: false,
    recorded: 'options',
    noise: { true: mirrored.name },
    flag: 'run paths in pairs with mirrored noise, to reduce the variance',
  },
  /**
   * How the noise is sampled. `'random'` gives independent paths. `'sobol'` uses scrambled Sobol points (quasi-Monte
   * Carlo), and rounds `paths` up to 2^k or 3 × 2^k. `'auto'` uses Sobol points unless `antithetic` is set or, with
   * `error`, a trial shows that they are not worth their cost.
   *
   * @defaultValue `'auto'` if `error` is given, and otherwise `'random'`.
   */
  sampling: {
    ...is.oneOf('random', 'sobol', 'auto'),
    recorded: 'options',
    noise: { sobol: sobol.name },
    flag: '<S> how to sample the noise: random (the default with --paths), sobol, or auto (the default with --error)',
  },
  /**
   * Up to 8 observables to use as control variates, which reduce the errors of the other observables' means by
   * regression. The model must give their means under `exact`.
   */
  control: {
    ...is.listOf(8, is.text('names of observables')),
    defaultValue: [],
    recorded: 'options',
    flag: '<name,...> use these observables as control variates; the model must give their means under "exact"',
  },
  /**
   * Whether to estimate the means by conditional Monte Carlo and with control variates that follow from the model's
   * structure. Variances, quantiles and sensitivities stay those of the drawn paths. `'auto'` does so where it makes a
   * run with `error` cheaper, and `'on'` wherever the model allows. The result's `strategy` says what was used.
   *
   * @defaultValue `'auto'` if `error` is given, and otherwise `'off'`.
   */
  varianceReduction: {
    ...is.oneOf('auto', 'on', 'off'),
    recorded: 'options',
    runOnly: true,
    flag: '<V> conditional Monte Carlo and automatic control variates: auto (the default with --error), on, or off (the default with --paths)',
  },
  /**
   * Whether to use importance sampling, which steers paths towards rare events and weights them to compensate. Every
   * statistic stays that of the model as it is written. `'auto'` does so in a run with `error`, if a payoff is rarely
   * or never hit. The result's `importance` then gives the effective sample sizes.
   *
   * @defaultValue `'auto'` if `error` is given, and otherwise `'off'`.
   */
  importance: {
    ...is.oneOf('auto', 'on', 'off'),
    recorded: 'options',
    runOnly: true,
    flag: '<I> importance sampling for rare events: auto (the default with --error), on, or off (the default with --paths)',
  },
  /**
   * The target for the root-mean-square error, including the bias, of every mean and derived value at the last output.
   * A number such as `0.01` is an absolute error, and a percentage such as `'0.5%'` is relative to each mean. The run
   * adds paths until it reaches the target, so this cannot be combined with `paths` or `shard`.
   *
   * @example
   * ```js
   * const result = await simulate(model, { error: '0.1%' });
   * console.log(result.paths, result.strategy);
   * ```
   */
  error: {
    ...is.POSITIVE_OR_PERCENTAGE,
    recorded: 'options',
    runOnly: true,
    flag: '<E> instead of --paths, run until every mean and derived value at the last output has this error, including bias, such as 0.01 or 0.5%',
  },
  /**
   * The observables and derived values that the target `error` applies to. It requires `error`.
   *
   * @defaultValue All of them.
   */
  errorOf: {
    ...is.listOf(4096, is.text('names of observables or derived values')),
    defaultValue: [],
    recorded: 'options',
    runOnly: true,
    flag: '<name,...> with --error: hold only these observables or derived values to the target',
  },
  /**
   * Whether a numeric `error` is a fraction of each mean instead of an absolute error. A result records
   * `error: '0.5%'` as `error: 0.005` with `relative: true`.
   *
   * @defaultValue `false`
   */
  relative: {
    ...is.SWITCH,
    defaultValue: false,
    recorded: 'options',
  },
  /**
   * Whether the target `error` applies at every output time instead of only the last. It requires `error`.
   *
   * @defaultValue `false`
   */
  allOutputs: {
    ...is.SWITCH,
    defaultValue: false,
    recorded: 'options',
    runOnly: true,
    flag: 'with --error: reach the target at every output time, not only the last',
  },
  /**
   * How a run reaches its target `error`. `'single'` runs all paths at one resolution. `'multilevel'` runs many paths
   * with long steps and corrects them with fewer paths at shorter steps (Giles, 2008). `'richardson'` also weights the
   * last correction so that the leading term of the bias cancels. `'auto'` chooses by the predicted cost. `quantiles`
   * and `control` need a single level.
   *
   * @defaultValue `'auto'`
   */
  estimator: {
    ...is.oneOf('auto', 'single', 'multilevel', 'richardson'),
    recorded: 'options',
    runOnly: true,
    flag: '<E> with --error: how to reach the target: auto (the default), single, multilevel or richardson',
  },
  /**
   * The same as `estimator: 'single'`. It requires `error`.
   *
   * @defaultValue `false`
   */
  singleLevel: {
    ...is.SWITCH,
    defaultValue: false,
    recorded: 'options',
    runOnly: true,
    flag: 'the same as --estimator single',
  },
  /**
   * Whether to add `timings` to the result, which shows the time spent in each phase of the run.
   *
   * @defaultValue `false`
   */
  timings: {
    ...is.SWITCH,
    runOnly: true,
    flag: 'report the seconds spent in each phase, and the number of GPU submits and read-backs',
  },
  /**
   * Whether to also estimate the dual upper bound on the price of each `exercise()` observable. The observable's mean
   * is a lower bound, and the result gives the upper bound as `upper`.
   *
   * @defaultValue `false`
   */
  upperBound: {
    ...is.SWITCH,
    defaultValue: false,
    recorded: 'options',
    runOnly: true,
    flag: 'also estimate the dual upper bound on the price of each exercise()',
  },
  /**
   * The part of the ensemble to run, as `{ index: 2, count: 8 }` or `'2/8'`. Run every part with the same other
   * options, where `paths` is the size of the whole ensemble, and combine the results with {@link mergeResults}. Only
   * {@link simulate} and {@link sweep} accept this option. A sweep is divided by its points.
   */
  shard: {
    ...is.value<Shard | `${number}/${number}`>(
      `I/N, such as 2/8, with I from 1 to N and N at most ${MAX_SHARDS}`,
      (shard) => !!parseShard(shard),
      'text',
    ),
    runOnly: true,
    flag: '<I/N> run only part I of N, counting from 1, and write JSON for "sdegpu merge"',
  },
  /**
   * The name of a file to which the run is saved about every two seconds. If the file exists, the run resumes from it,
   * and a larger `paths` extends a finished run, though not a sweep. Only {@link simulate} and {@link sweep} accept
   * this option, and only in Node.
   */
  checkpoint: {
    ...is.text('the name of a file'),
    runOnly: true,
    flag: '<file> save progress to this file; repeat the command to resume from it',
  },
  /**
   * The URL of a Redis server, such as `'redis://host:6379'`. The paths are then computed by the `sdegpu worker`
   * processes that are connected to that server. Only {@link simulate} and {@link sweep} accept this option, and only
   * in Node. It cannot be combined with `shard`, `checkpoint`, `device` or `adapter`.
   */
  queue: {
    ...is.text('a URL such as redis://host:6379'),
    runOnly: true,
    flag: '<URL> have the "sdegpu worker" processes at this Redis server compute the paths, such as redis://host:6379',
  },
} satisfies Record<string, OptionSpec>;

type OptionTable = typeof OPTIONS;

/** Removes `readonly` from an array or from the fields of an object. */
type Writable<T> = T extends object ? { -readonly [Key in keyof T]: T[Key] } : T;

/** The names of the options whose entries in the table match `Shape`. */
export type OptionNamesWith<Shape> = {
  [Name in keyof OptionTable]: OptionTable[Name] extends Shape ? Name : never;
}[keyof OptionTable];

// Filtering the keys of the table with `as`, instead of mapping over a union of names, preserves their comments.
/**
 * The options that affected a run, apart from those that a result has as top-level fields, such as `seed`. Options
 * that had their default values are omitted, but `sampling` and `estimator` show the choices that were made.
 *
 * @interface
 */
export type RecordedOptions = {
  [Name in keyof OptionTable as OptionTable[Name] extends { recorded: 'options' } ? Name : never]?: Exclude<
    Writable<is.ValueOf<OptionTable[Name]>>,
    `${number}%`
  >;
};

/** Returns the name and the entry of each option for which `predicate` is truthy, in the order of the table. */
export function optionsWhere(predicate: (option: OptionSpec) => unknown): [keyof OptionTable, OptionSpec][] {
  const entries = Object.entries(OPTIONS) as [keyof OptionTable, OptionSpec][];
  return entries.filter(([, option]) => predicate(option));
}

/** Returns the command-line flag of an option: `keepGoing` becomes `--keep-going`. */
export function flagOf(option: string): string {
  return `--${option.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
}
