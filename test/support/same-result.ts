// Compares the results of two runs that used the same paths, but may have summed them in another order or other units.
import { expect } from 'vitest';

/**
 * The relative rounding error of a sum of 4,096 terms is about 64 times that of one term. Fourth moments, from which
 * the errors of variances come, lose another two digits by cancellation.
 */
const ROUNDING = { cpu: 1e-11, gpu: 1e-4 };

/**
 * Returns the numbers within a value, by their paths. Biases are left out, since a sweep estimates them differently.
 */
function numbersIn(value, path = '') {
  if (/bias/i.test(path)) return [];
  if (value && typeof value === 'object')
    return Object.entries(value).flatMap(([key, inner]) => numbersIn(inner, `${path}/${key}`));
  return [[path, value]];
}

/** Checks that all statistics and the counts of steps and paths agree, up to rounding. */
export function expectSameStatistics(result, expected) {
  const statisticsOf = ({ observables, derived, paths, steps, failed }) =>
    numbersIn({ observables, derived, paths, steps, failed });
  const actual = new Map<string, number>(statisticsOf(result));
  const differences = statisticsOf(expected).flatMap(([path, value]) => {
    const found = actual.get(path);
    const isClose = Math.abs(found - value) <= ROUNDING[expected.backend] * Math.abs(value);
    return Object.is(found, value) || isClose ? [] : `${path} is ${found}, not ${value}`;
  });
  expect(differences, JSON.stringify(result.parameters)).toEqual([]);
}
