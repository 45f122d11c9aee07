/** Tests the regression that chooses control variates and fits their slopes. */
import { expect, test } from 'vitest';
import { fitSlopes, selectControls } from '../../src/plan/control-selection.js';
import { expectNear, range } from '../support/statistics.js';

// Waves of different whole frequencies are exactly uncorrelated, and each has a sum of squares of 64.
const wave = (frequency) => range(128).map((i) => Math.sin((2 * Math.PI * frequency * i) / 128));
const mix = (...weights) => range(128).map((i) => weights.reduce((sum, w, k) => sum + w * wave(k + 1)[i], 7));

test('the slopes of correlated controls are those of least squares', () => {
  const { slopes, squares } = fitSlopes(mix(5, 2, 0.5), [mix(1), mix(1, 1)]);
  expectNear(slopes[0], 3, 1e-12);
  expectNear(slopes[1], 2, 1e-12);
  expectNear(squares, 64 * 0.5 ** 2, 1e-10);
});

test('a control that is constant or repeats another gets the slope 0', () => {
  const { slopes } = fitSlopes(mix(4, 1), [mix(), mix(2), mix(6)]);
  expect(slopes.map((slope) => Number(slope.toFixed(10)))).toEqual([0, 2, 0]);
});

test('controls are chosen in order of use, until the next one would not repay its cost or is not needed', () => {
  const [target, candidates] = [mix(2, 5, 0.1, 1), [1, 2, 3, 5].map(wave)];
  expect(selectControls(target, candidates, 0)).toEqual([1, 0]);
  expect(selectControls(target, candidates, 64 * 6)).toEqual([1]);
});
