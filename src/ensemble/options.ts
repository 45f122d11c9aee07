/** The options of a run, and their checks. */
import { InputError } from '../errors.js';
import { methodNamed } from '../methods/methods.js';
import { harmless, nearest } from '../model/diagnostic.js';
import { MOST_PATHS } from '../random/layout.js';
import type { Result } from './result.js';

export interface Progress {
  /** The paths that are done, and those to do in all. With `error`, the second is an estimate that may grow. */
  readonly paths: number;
  readonly total: number;
  /** The result so far, once some paths have reached the end. It is computed when read, during the callback. */
  readonly result: Result | undefined;
}

export interface SimulateOptions {
  /** The size of the ensemble; 100,000 unless given. */
  paths?: number;
  /** A whole number from 0 to 2^53 - 1; 1 unless given. */
  seed?: number;
  /** `auto` (the default), `spark`, `shark`, `slowrk`, `sde9`, `qe`, `euler` or `milstein`. */
  method?: string;
  /** A step is accepted when each state's error is within `tol` times its scale plus its size. */
  tol?: number;
  /** The longest step. Giving this or `tol` turns the pilot off. */
  step?: number;
  backend?: 'auto' | 'gpu' | 'cpu';
  /** Parameters, the end and the spacing of the outputs, in place of the model's. */
  set?: Readonly<Record<string, number>>;
  end?: number;
  every?: number;
  /** How many paths the CPU integrates again; 64 unless given. */
  check?: number;
  /** Leave failed paths out, count them and warn. */
  keepGoing?: boolean;
  quantiles?: readonly number[];
  /** The parameters to differentiate each mean by. */
  sensitivity?: readonly string[];
  antithetic?: boolean;
  /** In place of `paths`: the root-mean-square error, bias included, of every mean at the last output. */
  error?: number;
  /** With `error`: do not use multilevel Monte Carlo. */
  singleLevel?: boolean;
  onProgress?: (progress: Progress) => void;
  signal?: AbortSignal;
  /** A device of the caller's to run on. It is not destroyed. */
  device?: GPUDevice;
}

type Defaulted =
  'paths' | 'seed' | 'method' | 'backend' | 'set' | 'check' | 'keepGoing' | 'quantiles' | 'sensitivity' | 'antithetic';

export type Settings = SimulateOptions & Required<Pick<SimulateOptions, Defaulted>>;

const MOST_CHECKED = 100_000;
const MOST_QUANTILES = 99;
const MOST_SENSITIVITIES = 32;

type Rule = readonly [holds: (value: unknown) => boolean, expected: string];

const whole = (least: number, most: number, range: string): Rule => [
  (value) => Number.isInteger(value) && (value as number) >= least && (value as number) <= most,
  `a whole number from ${range}`,
];
const isPositive = (value: unknown): boolean => Number.isFinite(value) && (value as number) > 0;
const listOf =
  (most: number, holds: Rule[0]): Rule[0] =>
  (value) =>
    Array.isArray(value) && value.length <= most && value.every(holds);
const POSITIVE: Rule = [isPositive, 'a number above 0'];
const SWITCH: Rule = [(value) => typeof value === 'boolean', 'true or false'];

const RULES: Record<keyof SimulateOptions, Rule> = {
  paths: whole(1, MOST_PATHS, '1 to 2^40'),
  seed: whole(0, Number.MAX_SAFE_INTEGER, '0 to 2^53 - 1'),
  method: [(value) => typeof value === 'string', 'the name of a method'],
  tol: [(value) => isPositive(value) && (value as number) >= 1e-14, 'a number of at least 1e-14'],
  step: POSITIVE,
  backend: [(value) => value === 'auto' || value === 'gpu' || value === 'cpu', 'auto, gpu or cpu'],
  set: [
    (value) =>
      typeof value === 'object' && !Array.isArray(value) && Object.values(value as object).every(Number.isFinite),
    'numbers by name',
  ],
  end: [Number.isFinite, 'a number'],
  every: POSITIVE,
  check: whole(0, MOST_CHECKED, `0 to ${MOST_CHECKED}`),
  keepGoing: SWITCH,
  quantiles: [
    listOf(MOST_QUANTILES, (p) => isPositive(p) && (p as number) < 1),
    `at most ${MOST_QUANTILES} probabilities strictly between 0 and 1, such as 0.01 for 1%`,
  ],
  sensitivity: [
    listOf(MOST_SENSITIVITIES, (name) => typeof name === 'string'),
    `at most ${MOST_SENSITIVITIES} names of parameters`,
  ],
  antithetic: SWITCH,
  error: POSITIVE,
  singleLevel: SWITCH,
  onProgress: [(value) => typeof value === 'function', 'a function'],
  signal: [(value) => typeof (value as AbortSignal).throwIfAborted === 'function', 'an AbortSignal'],
  device: [(value) => typeof (value as GPUDevice).createBuffer === 'function', 'a GPUDevice'],
};

export const flagOf = (option: string): string =>
  `--${option.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;

export function settle(options: SimulateOptions): Settings {
  const given = Object.entries(options).filter(([, value]) => value !== undefined && value !== null);
  for (const [name, value] of given) {
    if (!Object.hasOwn(RULES, name)) {
      const close = nearest(name, Object.keys(RULES));
      throw new InputError(`There is no option "${harmless(name)}".${close ? ` Did you mean "${close}"?` : ''}`);
    }
    const [holds, expected] = RULES[name as keyof SimulateOptions];
    const shown = typeof value === 'number' ? String(value) : (JSON.stringify(value) ?? typeof value);
    if (!holds(value))
      throw new InputError(`${flagOf(name)} must be ${expected}, not ${harmless(shown).slice(0, 80)}.`);
  }
  const chosen: SimulateOptions = Object.fromEntries(given);
  if (chosen.method !== undefined && chosen.method !== 'auto') methodNamed(chosen.method);
  if (chosen.error && chosen.paths) throw new InputError('--error takes the place of --paths. Give one of them.');
  if (chosen.singleLevel && !chosen.error) throw new InputError('--single-level only applies together with --error.');
  if (chosen.antithetic && (chosen.paths ?? 0) % 2) {
    throw new InputError(`--antithetic runs paths in pairs, so --paths must be even, not ${chosen.paths}.`);
  }
  return {
    ...{
      paths: 100_000,
      seed: 1,
      method: 'auto',
      backend: 'auto',
      set: {},
      check: 64,
      keepGoing: false,
      antithetic: false,
    },
    ...chosen,
    quantiles: [...new Set(chosen.quantiles)],
    sensitivity: [...new Set(chosen.sensitivity)],
  };
}
