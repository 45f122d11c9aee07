/** The jobs that measure the time to find a rare event, with importance sampling and without it. */
import { testCase, withinError } from './answers.js';
import { sdegpu } from './contenders.js';
import type { Job } from './job.js';

/** The requested error, as a fraction of the answer. */
const RARE_ERROR = 0.03;

/** A rare event from the tests, and the cheapest way to sample it plainly. */
interface RareProblem {
  readonly name: string;
  /** The exact variance of the payoff. A short plain run has too few hits to measure it. */
  readonly variance: number;
  /** The flags of the short plain run. It is long enough that planning and compiling take only a few per cent. */
  readonly plain: string;
  readonly target: number;
}

const RARE_PROBLEMS: readonly RareProblem[] = [
  // The variance follows from the partial moments of the lognormal distribution. One step is exact.
  { name: 'rare-call', variance: 2.4645e-6, plain: '--paths 2^29 --step 1', target: 10_000 },
  // A step of 0.1 is half of the relaxation time in the well, so a longer one would not do.
  { name: 'rare-escape', variance: 2.636e-6, plain: '--paths 2^23 --method shark --step 0.1 --tol 0.1', target: 100 },
];

export const RARE_JOBS: readonly Job[] = RARE_PROBLEMS.map(({ name, variance, plain, target }) => {
  const { file, expect } = testCase(name);
  const error = RARE_ERROR * expect[0].value;
  const neededPaths = variance / error ** 2;
  const plainSampling = {
    ...sdegpu(`${file} ${plain} --importance off`, () => []),
    scaling: {
      factor: ({ paths }: { paths: number }) => neededPaths / paths,
      note:
        `is scaled to the ${neededPaths.toPrecision(2)} paths that give the same standard ` +
        'error, with no allowance for its bias',
    },
  };
  return {
    name,
    ours: sdegpu(`${file} --error ${100 * RARE_ERROR}%`, withinError(expect, error)),
    comparisons: [{ against: plainSampling, measure: 'speed', target }],
  };
});
