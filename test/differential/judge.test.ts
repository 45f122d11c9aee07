// The judge is given samples whose distribution is known, so that its false alarms and its power can be counted.
import { expect, test } from 'vitest';
import { range } from '../random-models/oracle/numerics.js';
import { VERDICTS, judge } from './judge.js';
import { momentsOf } from './reference/estimate.js';
import { lognormal, normal, setSeed, uniform } from './reference/runtime.js';

const PATHS = 512;
const STANDARD_ERROR = 1 / Math.sqrt(PATHS);
const standard = () => normal(0, 1);
const shiftedBy = (errors) => () => normal(errors * STANDARD_ERROR, 1);

function resultOf(draw, { warnings = [], bias = 0 } = {}) {
  const X = {};
  for (const [statistic, { value, error }] of Object.entries(momentsOf(range(PATHS).map(draw)))) {
    X[statistic] = [0, value];
    X[`${statistic}Error`] = [0, error];
    X[`${statistic}Bias`] = [0, statistic === 'mean' ? bias : 0];
    X[`${statistic}BiasError`] = [0, 0];
  }
  return { paths: PATHS, times: [0, 1], observables: { X }, warnings };
}

function referenceOf(draw, paths, fields) {
  const common = { name: 'X', time: 1, size: 1, stepError: 0, hasConverged: true, ...fields };
  const moments = Object.entries(momentsOf(range(paths).map(draw)));
  return { paths, numbers: moments.map(([statistic, estimate]) => ({ ...common, statistic, ...estimate })) };
}

async function verdictOn(drawRun, drawTruth, runFields?, referenceFields?) {
  const repeat = () => ({
    results: range(4).map(() => resultOf(drawRun, runFields)),
    reference: referenceOf(drawTruth, 8 * PATHS, referenceFields),
  });
  const reference = referenceOf(drawTruth, 2 * PATHS, referenceFields);
  return (await judge(resultOf(drawRun, runFields), reference, repeat)).verdict;
}

async function countMisses(trials, drawRun, drawTruth) {
  setSeed(1);
  let misses = 0;
  for (let i = 0; i < trials; i++) misses += Number((await verdictOn(drawRun, drawTruth)) === VERDICTS.miss);
  return misses;
}

test.each([
  ['normal', standard],
  ['heavy-tailed', () => lognormal(0, 2)],
  ['a fair coin', () => Number(uniform(0, 1) < 0.5)],
  ['a rare event', () => Number(uniform(0, 1) < 0.002)],
])('no right run is called a miss, when the observable is %s', async (_, draw) => {
  expect(await countMisses(200, draw, draw)).toBe(0);
});

test('a bias of one standard error passes, and one of six is nearly always found', async () => {
  expect(await countMisses(100, shiftedBy(1), standard)).toBe(0);
  // The first stage alone would find about 35 of these, since its bound is at 1 + 4.6 * sqrt(3/2) standard errors.
  expect(await countMisses(100, shiftedBy(6), standard)).toBeGreaterThan(90);
});

test('a wrong variance, a missed event and a value that is not a number are misses', async () => {
  setSeed(1);
  expect(await verdictOn(() => normal(0, 1.4), standard)).toBe(VERDICTS.miss);
  const event = () => Number(uniform(0, 1) < 0.2);
  expect(await verdictOn(() => 0, event, { warnings: ['A rare event could have been missed.'] })).toBe(VERDICTS.miss);
  expect(await verdictOn(() => NaN, standard)).toBe(VERDICTS.miss);
});

test("a gap that the reference's own slow convergence could explain is inconclusive, and a larger one is a miss", async () => {
  setSeed(1);
  const verdictAt = (errors) => verdictOn(shiftedBy(errors), standard, {}, { stepError: 30 * STANDARD_ERROR });
  expect([await verdictAt(45), await verdictAt(60)]).toEqual([VERDICTS.inconclusive, VERDICTS.miss]);
});

test('a warning is needless unless the run is wrong or reports a bias that it may have', async () => {
  setSeed(1);
  const warnings = ['The mean of X has a bias.'];
  expect(await verdictOn(shiftedBy(20), standard, { warnings })).toBe(VERDICTS.warned);
  expect(await verdictOn(shiftedBy(1.5), standard, { warnings, bias: 1.5 * STANDARD_ERROR })).toBe(VERDICTS.warned);
  expect(await verdictOn(standard, standard, { warnings })).toBe(VERDICTS.needless);
  expect(await verdictOn(standard, standard, { warnings, bias: 20 * STANDARD_ERROR })).toBe(VERDICTS.needless);
});

test('a step error widens the allowance, and an unconverged reference calls no run right', async () => {
  setSeed(1);
  const stepError = 20 * STANDARD_ERROR;
  const unconverged = { stepError, hasConverged: false };
  expect(await verdictOn(shiftedBy(20), standard, {}, { stepError })).toBe(VERDICTS.right);
  expect(await verdictOn(shiftedBy(20), standard, {}, unconverged)).toBe(VERDICTS.inconclusive);
  expect(await verdictOn(shiftedBy(40), standard, {}, unconverged)).toBe(VERDICTS.miss);
});
