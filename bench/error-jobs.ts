/** The jobs that measure the time to reach a given error, mostly with `--error`. */
import { matches, paperMoments, withinError, type Expected } from './answers.js';
import { cppEuler, quantlibHeston, sdegpu, type HestonCall } from './contenders.js';
import type { Contender, Job } from './job.js';

/** Returns the expectation that the mean of `observable` at `time` is `value`. */
export const exactMean = (observable: string, value: number, time = 1): Expected => ({
  of: 'mean',
  observable,
  time,
  value,
});

/** A model, and the root-mean-square error to which it is solved. */
export interface ErrorProblem {
  readonly name: string;
  /** The name of a bundled model or a file, followed by any flags. */
  readonly args: string;
  readonly error: number;
  /** The exact values of the means that `--error` applies to, where they are known. */
  readonly known: readonly Expected[];
}

/** The price of the bundled `heston-call`, from the model's file. */
export const HESTON_CALL = exactMean('call', 8.929410454);
const ZERO_VARIANCE_CALL = exactMean('call', 13.08467014, 10);
const CIR_MEANS = paperMoments('cir').filter(({ of, time }) => of === 'mean' && time === 10);

/** The problems of the `error-NAME` jobs. `npm run bench:promise` uses them too. */
export const ERROR_PROBLEMS: readonly ErrorProblem[] = [
  { name: 'cir', args: 'cir', error: 5e-4, known: CIR_MEANS },
  {
    name: 'asian',
    args: 'asian',
    error: 0.001,
    known: [exactMean('arithmetic', 6.156040766), exactMean('geometric', 5.940200222)],
  },
  {
    name: 'barrier',
    args: 'barrier',
    error: 0.002,
    known: [exactMean('knockOut', 11.05293317), exactMean('knockIn', 1.28306576)],
  },
  { name: 'basket', args: 'basket', error: 0.002, known: [exactMean('call', 10.62988874)] },
  { name: 'heston', args: 'heston-call', error: 0.004, known: [HESTON_CALL] },
  { name: 'heston-fine', args: 'heston-call', error: 0.001, known: [HESTON_CALL] },
  { name: 'bates', args: 'bates', error: 0.003, known: [exactMean('call', 11.10298011)] },
  { name: 'zero-variance', args: 'test/cases/hard-zero-variance.yaml', error: 0.01, known: [ZERO_VARIANCE_CALL] },
];

/** Returns the contender that solves a problem with `--error`. */
export const runToError = ({ args, error, known }: Omit<ErrorProblem, 'name'>): Contender =>
  sdegpu(`${args} --error ${error}`, withinError(known, error));

const HESTON = { name: 'heston-call', price: HESTON_CALL };

/**
 * QuantLib's cheapest settings for the problems that it can price, with the speed-up that is wanted over its Sobol
 * engine. The bias of `zero-variance` changes sign near 47 steps.
 */
const QUANTLIB_CALLS: Readonly<Record<string, { target: number; calls: readonly HestonCall[] }>> = {
  heston: {
    target: 4,
    calls: [
      { ...HESTON, error: 0.004, scheme: 'plain', steps: 14, bias: 0.0016 },
      { ...HESTON, error: 0.004, scheme: 'martingale', steps: 16, bias: 0.0017 },
    ],
  },
  'heston-fine': { target: 20, calls: [{ ...HESTON, error: 0.001, scheme: 'plain', steps: 28, bias: 0.0004 }] },
  'zero-variance': {
    target: 2,
    calls: [
      { name: 'zero-variance', price: ZERO_VARIANCE_CALL, error: 0.01, scheme: 'martingale', steps: 47, bias: 0.0008 },
    ],
  },
};

/** Returns the comparisons with QuantLib's pseudorandom and Sobol engines, or none if it cannot price the problem. */
function againstQuantLib(problem: string): Job['comparisons'] {
  if (!QUANTLIB_CALLS[problem]) return [];
  const { target, calls } = QUANTLIB_CALLS[problem];
  return [
    { against: quantlibHeston(calls[0], 'pseudorandom', 5e4), measure: 'speed', target: 10 },
    ...calls.map((call) => {
      const sobolPoints = 2 ** (call.steps < 32 ? 15 : 13);
      return { against: quantlibHeston(call, 'lowdiscrepancy', sobolPoints), measure: 'speed', target } as const;
    }),
  ];
}

const multilevel = {
  args: 'bench/models/multilevel.yaml --method milstein --sampling random',
  error: 0.002,
  known: [exactMean('call', 10.45058357)],
};
const smallSobolRun = sdegpu('cir --paths 2^18 --sampling sobol --step 0.01', matches(paperMoments('cir')));

export const ERROR_JOBS: readonly Job[] = [
  ...ERROR_PROBLEMS.map((problem): Job => ({
    name: `error-${problem.name}`,
    ours: runToError(problem),
    comparisons: [{ against: 'baseline', measure: 'speed' }, ...againstQuantLib(problem.name)],
    onRequest: !QUANTLIB_CALLS[problem.name],
  })),
  {
    name: 'error-paper',
    ours: runToError({ args: 'cir', error: 3e-4, known: CIR_MEANS }),
    comparisons: [{ against: cppEuler(1e7, 'all'), measure: 'speed', target: 10 }],
    note: 'an error of 3e-4 is that of the 10^7 independent paths that C++ runs',
  },
  {
    name: 'multilevel',
    ours: runToError(multilevel),
    comparisons: [
      {
        against: runToError({ ...multilevel, args: `${multilevel.args} --single-level` }),
        measure: 'speed',
        target: 5,
      },
    ],
  },
  {
    name: 'sobol-memory',
    ours: sdegpu('cir --paths 2^21 --sampling sobol --step 0.01', matches(paperMoments('cir'))),
    comparisons: [{ against: smallSobolRun, measure: 'memory', target: 1.1 }],
  },
];
