/** Loads exact answers from the test cases, and checks a contender's output against them. */
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import type { Answer, ParameterSet } from './job.js';

/** A correct estimate lies outside this many standard errors with a probability of about 7e-6. */
const MAX_STANDARD_ERRORS = 4.5;
/** A heuristic allowance for f32 rounding, relative to the exact value. */
const ROUNDING_ALLOWANCE = 2e-5;

/** An exact value of one statistic at one time, in the form that test/cases/cases.json uses. */
export interface Expected {
  /** The statistic, which is `mean`, `variance` or `sensitivities/NAME`. */
  readonly of: string;
  readonly observable: string;
  readonly time: number;
  readonly value: number;
  /** The standard error that one path would give. If it is unknown, the contender's reported error is used. */
  readonly spread?: number;
  /** An upper bound on the absolute bias of the contender's scheme. */
  readonly bias?: number;
}

/** One model's entry in test/cases/paper-moments.json. */
interface PaperMoments {
  readonly times: number[];
  readonly observables: Record<string, { mean: number[]; variance?: number[]; kurtosis?: number[] }>;
}

const readJson = <T>(path: string): Record<string, T> => JSON.parse(readFileSync(path, 'utf8'));

/** Returns the exact moments of one of the paper's models. `bias` gives the relative bias that is allowed. */
export function paperMoments(model: string, bias = { mean: 0, variance: 0 }): Expected[] {
  const { times, observables } = readJson<PaperMoments>('test/cases/paper-moments.json')[model];
  return Object.entries(observables).flatMap(([observable, { mean, variance, kurtosis }]) =>
    times.flatMap((time, i) => {
      const expectedMoment = (of: 'mean' | 'variance', value: number, spread?: number): Expected => {
        return { of, observable, time, value, spread, bias: bias[of] * Math.abs(value) };
      };
      if (!variance || !kurtosis) return [expectedMoment('mean', mean[i])];
      return [
        expectedMoment('mean', mean[i], Math.sqrt(variance[i])),
        expectedMoment('variance', variance[i], variance[i] * Math.sqrt(kurtosis[i] - 1)),
      ];
    }),
  );
}

/** Returns the model file and the exact answers of a case in `test/cases/` or one of its folders. */
export function testCase(name: string): { file: string; expect: Expected[] } {
  for (const folder of ['test/cases', 'test/cases/reference', 'test/cases/rare']) {
    const found = readJson<{ file?: string; expect: Expected[] }>(`${folder}/cases.json`)[name];
    if (found) return { file: posix.join(folder, found.file ?? `${name}.yaml`), expect: found.expect };
  }
  throw new Error(`The tests have no case ${name}.`);
}

/** Returns the answer's value and standard error for an expected statistic. Either is NaN if it is missing. */
export function estimate(answer: Answer, { of, observable, time }: Expected): [number, number] {
  const output = answer.times.findIndex((t) => Math.abs(t - time) <= 1e-9 * time);
  const series = answer.observables[observable];
  const sensitivity = series?.sensitivities?.[of.split('/')[1]];
  const [values, errors] =
    of === 'mean' || of === 'variance'
      ? [series?.[of], series?.[`${of}Error`]]
      : [sensitivity?.value, sensitivity?.error];
  return [values?.[output] ?? NaN, errors?.[output] ?? NaN];
}

/** Returns one message if the answer misses the expected value or its error is too large, and otherwise none. */
function checkValue(answer: Answer, expected: Expected, maxError: number): string[] {
  const { of, observable, time, value, spread, bias = 0 } = expected;
  const label = `${of} of ${observable} at ${time}`;
  const [actual, reported] = estimate(answer, expected);
  if (!Number.isFinite(actual + reported)) return [`${label} is missing`];
  if (reported > maxError) return [`${label} has an error of ${reported}, over ${maxError}`];
  const error = spread === undefined ? reported : spread / Math.sqrt(answer.paths);
  const isClose = Math.abs(actual - value) <= MAX_STANDARD_ERRORS * error + bias + ROUNDING_ALLOWANCE * Math.abs(value);
  return isClose ? [] : [`${label} is ${actual} ± ${error.toPrecision(2)}, not ${value}`];
}

/** Returns a check that an answer has all the expected values, each with a standard error of at most `maxError`. */
export function matches(expected: readonly Expected[], maxError = Infinity): (answer: Answer) => string[] {
  return (answer) => expected.flatMap((entry) => checkValue(answer, entry, maxError));
}

/** Returns the check for a run with `--error`. The standard error and the bias may each be as large as `error`. */
export function withinError(expected: Expected | readonly Expected[], error: number): (answer: Answer) => string[] {
  return matches(
    [expected].flat().map((entry) => ({ ...entry, spread: undefined, bias: error })),
    error,
  );
}

/** The most points of a sweep whose mistakes are listed. One fault usually spoils them all. */
const MAX_LISTED_POINTS = 3;

/** Returns a check that a sweep has exactly these points, in order, and the values that `expectedAt` gives for each. */
export function matchesSweep(
  points: readonly ParameterSet[],
  expectedAt: (point: ParameterSet) => Expected[],
): (answer: Answer) => string[] {
  const checkPoint = (point: ParameterSet, result: Answer): string[] => {
    const isAtPoint = Object.entries(point).every(
      ([name, value]) => Math.abs((result.parameters?.[name] ?? NaN) - value) <= 1e-9 * Math.abs(value),
    );
    const mistakes = isAtPoint ? matches(expectedAt(point))(result) : ['the result has other parameters'];
    return mistakes.length > 0 ? [`at ${JSON.stringify(point)}, ${mistakes.join(' and ')}`] : [];
  };
  return ({ sweep = [] }) => {
    if (sweep.length !== points.length) return [`the sweep has ${sweep.length} points, not ${points.length}`];
    const mistakes = points.flatMap((point, i) => checkPoint(point, sweep[i]));
    if (mistakes.length <= MAX_LISTED_POINTS) return mistakes;
    return [...mistakes.slice(0, MAX_LISTED_POINTS), `${mistakes.length - MAX_LISTED_POINTS} more points are wrong`];
  };
}
