// Tests observables of the form `x given c` against the truncated normal distribution and a first-passage problem.
import { describe, expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { nodePlatform } from '../../src/hosts/node/platform.js';
import { resolveSettings } from '../../src/run/settings.js';
import { planRun } from '../../src/run/simulate.js';
import { integrate, phi, Phi } from '../support/exact.js';
import { driftModel, expectError, expectEstimate, positivePart } from '../support/further-statistics.js';
import { BACKENDS } from '../support/known.js';
import { instanceOf, onCpu, sde } from '../support/models.js';
import { sized } from '../support/power.js';
import { expectMean, expectNear, expectStandardNormal, expectVariance, range, SIGMAS } from '../support/statistics.js';

const paths = sized({ quick: 16_384, full: 2 ** 20 });
const MODEL = driftModel({ X: 'X', positive: 'X given X > 0', negative: 'X given X <= 0' });
const TRUTH = positivePart(0.5);
/** The kurtosis of a truncated normal variable is below that of an exponential one. */
const MAX_KURTOSIS = 9;

const expectShare = ({ share, shareError }, truth) =>
  expectEstimate({ value: share, error: shareError }, truth, 'the share');

/** The time of a decision between two bounds, on the paths that reach the upper one. */
const DECISION = sde({ X: 0.3 }, 'dX = 2.2*dt + 1.5*dW', {
  events: { upper: { when: 'X >= 1.1', stop: true }, lower: { when: 'X <= -1.1', stop: true } },
  time: { end: 8 },
  observe: { time: 'first(upper) given count(upper)' },
});

describe.each(BACKENDS)('on the %s', (_, library) => {
  test('the mean, the variance and the share are those of the paths that meet the condition', async () => {
    const { observables, warnings } = await library.simulate(MODEL, { paths });
    const { X, positive, negative } = observables;
    expectMean(X, 0.5);
    expectMean(positive, TRUTH.mean);
    expectVariance(positive, TRUTH.variance);
    expectShare(positive, TRUTH.share);
    expectMean(negative, -positivePart(-0.5).mean);
    expect(positive.share[1] + negative.share[1]).toBeCloseTo(1, 6);
    const samples = paths * TRUTH.share;
    expectError(positive.meanError[1], Math.sqrt(TRUTH.variance / samples), samples, MAX_KURTOSIS, 'the mean');
    expect([Object.keys(observables), X.share, warnings]).toEqual([['X', 'positive', 'negative'], undefined, []]);
    // At the start, X is 0 on every path.
    expect([positive.mean[0], positive.share[0], negative.mean[0], negative.share[0]]).toEqual([NaN, 0, 0, 1]);
  });

  test('quantiles, shortfalls and the histogram are conditional too', async () => {
    const { positive } = (await library.simulate(MODEL, { paths, quantiles: [0.1, 0.9] })).observables;
    const density = (x) => phi(x - 0.5) / TRUTH.share;
    const cumulative = (x) => (Phi(x - 0.5) - Phi(-0.5)) / TRUTH.share;
    const errorOfFraction = (p) => Math.sqrt((p * (1 - p)) / (paths * TRUTH.share));
    for (const p of [0.1, 0.9]) {
      const { value, error, shortfall, shortfallError } = positive.quantiles[p];
      expectNear(cumulative(value[1]), p, SIGMAS * errorOfFraction(p), `the probability below the ${p} quantile`);
      // The error comes from the spacing of about sqrt(n p (1 - p)) values on each side of the quantile.
      const spacings = 2 * paths * TRUTH.share * errorOfFraction(p);
      expectError(error[1], errorOfFraction(p) / density(value[1]), spacings, 5, `the ${p} quantile`);
      const [from, to] = p < 0.5 ? [0, value[1]] : [value[1], 10];
      const tailMean = integrate((x) => x * density(x), from, to) / integrate(density, from, to);
      expectEstimate({ value: shortfall, error: shortfallError }, tailMean, `the shortfall at ${p}`);
    }
    const { edges, shares } = positive.distribution;
    const lowerShare = shares.slice(0, 20).reduce((a, b) => a + b);
    const truth = cumulative(edges[20]) - cumulative(edges[0]);
    expectNear(lowerShare, truth, SIGMAS * errorOfFraction(truth), 'the share of the first bins');
  });

  test('the sensitivity of a conditional mean allows for the paths that join and leave', async () => {
    const { sensitivities } = (await library.simulate(MODEL, { paths, sensitivity: ['m', 's'] })).observables.positive;
    // The mean is m + s h(m/s), and the derivative of the hazard h is the variance minus 1.
    expectEstimate(sensitivities.m, TRUTH.variance, 'the sensitivity to m');
    expectEstimate(sensitivities.s, TRUTH.hazard + 0.5 * (1 - TRUTH.variance), 'the sensitivity to s');
    // With a fixed set of paths the first would be 1, and the test must be able to tell.
    expect(2 * SIGMAS * sensitivities.m.error[1]).toBeLessThan(1 - TRUTH.variance);
  });

  test('a condition may count events', async () => {
    const { time } = (await library.simulate(DECISION, { paths: paths / 4 })).observables;
    // These follow from the Laplace transform of the exit time of a Brownian motion with drift.
    expectMean(time, 0.3030227342);
    expectVariance(time, 0.07668440828);
    expectShare(time, 0.9481220982);
  });

  test('a value may be undefined where its condition fails', async () => {
    const { observables, failed } = await library.simulate(driftModel({ root: 'sqrt(X) given X > 0' }), { paths });
    expectMean(observables.root, integrate((x) => Math.sqrt(x) * phi(x - 0.5), 0, 10) / TRUTH.share);
    expect(failed).toBe(0);
  });

  test('a condition that is never met gives no values, and one warning that says so', async () => {
    const model = driftModel({ never: 'X given X > 50' }, { twice: '2*mean(never)' });
    const options = { paths: 1000, sensitivity: ['m'], quantiles: [0.5] };
    const { observables, derived, warnings } = await library.simulate(model, options);
    const { mean, variance, share, quantiles, sensitivities } = observables.never;
    for (const series of [mean, variance, quantiles[0.5].value, sensitivities.m.value, derived.twice.value])
      expect(series).toEqual([NaN, NaN]);
    expect(share).toEqual([0, 0]);
    expect(warnings).toEqual([expect.stringMatching(/^No path meets the condition of never at t = 1/)]);
  });
});

test('a condition that few paths meet gets a warning', async () => {
  const { warnings } = await onCpu.simulate(driftModel({ rare: 'X given X > 3' }), { paths: 2000 });
  expect(warnings).toEqual([expect.stringMatching(/^The condition of rare leaves only \d+ of the samples/)]);
});

test.each([
  ['independent paths', {}],
  ['antithetic pairs', { antithetic: true }],
  ['Sobol points', { sampling: 'sobol' }],
])('with %s, the stated errors match the scatter between seeds', async (_, options) => {
  const model = driftModel({ X: 'X', positive: 'X given X > 0' }, { excess: 'mean(positive) - mean(X)' });
  const scores = { mean: [], excess: [] };
  for (const seed of range(sized({ quick: 50, full: 400 }))) {
    const { observables, derived } = await onCpu.ensemble(model, { paths: 2048, step: 1, seed, ...options });
    scores.mean.push((observables.positive.mean[1] - TRUTH.mean) / observables.positive.meanError[1]);
    scores.excess.push((derived.excess.value[1] - TRUTH.hazard) / derived.excess.error[1]);
  }
  for (const [name, values] of Object.entries(scores)) expectStandardNormal(values, name);
});

describe('the bias', () => {
  test('of a conditional mean and of its share is that of the method', async () => {
    const model = sde({ X: 1 }, 'dX = -X*dt + dW', { observe: { positive: 'X given X > 0' } });
    const options = { paths: 100_000, method: 'euler', step: 1 / 16 };
    const { positive } = (await onCpu.simulate(model, options)).observables;
    const ofNormal = (mean, variance) => {
      const part = positivePart(mean / Math.sqrt(variance));
      return { mean: Math.sqrt(variance) * part.mean, share: part.share };
    };
    const decay = (15 / 16) ** 16;
    const byEuler = ofNormal(decay, (1 - decay ** 2) / (2 - 1 / 16));
    const exact = ofNormal(Math.exp(-1), (1 - Math.exp(-2)) / 2);
    for (const name of ['mean', 'share']) {
      const estimate = { value: positive[`${name}Bias`], error: positive[`${name}BiasError`] };
      expectEstimate(estimate, byEuler[name] - exact[name], `the bias of the ${name}`);
    }
  });

  test('is estimated at every output of a long run, although only 7% of the paths meet the condition', async () => {
    const model = sde({ x: 0, v: 0 }, ['dx = v*dt', 'dv = (-x - g*v)*dt + dW'], {
      parameters: { g: 0.5 },
      time: { end: 100, every: 0.25 },
      observe: { high: 'x given x > 1.5 and t > 5' },
      derive: { twice: '2*mean(high)' },
    });
    const options = { paths: 16_384, method: 'shark', step: 0.125, sensitivity: ['g'] };
    const { times, observables, derived } = await onCpu.simulate(model, options);
    const { high } = observables;
    for (const bias of [high.meanBias, high.sensitivities.g.bias, derived.twice.bias])
      expect(times.filter((t, output) => t > 8 && bias[output] === null)).toEqual([]);
  });

  test('is bounded by the pilot without going to its step limit, if 7% of the paths meet the condition', async () => {
    const model = sde({ x: 10, v: 0 }, ['dx = v*dt', 'dv = (-x - v/2)*dt + dW'], {
      time: { end: 300, every: 0.25 },
      observe: { x: 'x', high: 'x given x > 1.5 and t > 5' },
    });
    const settings = resolveSettings({ backend: 'cpu', paths: 10_000 });
    const plan = await planRun({ ...nodePlatform(), cpu: cpuBackend('CPU') }, instanceOf(model), settings);
    expect(plan.hitCeiling).toBeUndefined();
  });

  test('of a share is known to a few standard errors in a run to a target error', async () => {
    const { time } = (await onCpu.simulate(DECISION, { error: 0.01, relative: true })).observables;
    // The estimate uses 1/32 of the paths, and a share that is wrong on every path would have sqrt(32) times the error.
    expect(time.shareBiasError[1]).toBeLessThan(Math.sqrt(32) * time.shareError[1]);
  });
});
