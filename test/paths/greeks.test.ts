// Tests sensitivities: the difference stencils, the smoothing of barriers and digitals, and their errors and biases.
import { describe, expect, test } from 'vitest';
import { stencilOf } from '../../src/compile/sensitivities/stencil.js';
import { Phi, phi } from '../support/exact.js';
import { onGpu } from '../support/gpu.js';
import { bundled, onCpu, sde } from '../support/models.js';
import { expectNear, SIGMAS } from '../support/statistics.js';

test.each([
  ['centrally', 1.1, 0.9],
  ['from above', 1.2, 1.1],
  ['from below', 0.9, 0.8],
])('a stencil is exact for polynomials of its degree, %s', (_, up, down) => {
  const [x, y] = ['x', 'y'].map((parameter) => ({ parameter, up, down }));
  const slope = (bump, f) =>
    stencilOf(bump, () => 1).reduce((sum, { set, weight }) => sum + weight * f(set.x ?? 1, set.y ?? 1), 0);
  expectNear(
    slope(x, (a) => a * a),
    2,
    1e-10,
  );
  expectNear(
    slope({ ...x, second: x }, (a) => a ** 3),
    6,
    1e-10,
  );
  expectNear(
    slope({ ...x, second: y }, (a, b) => (a * b) ** 2),
    4,
    1e-10,
  );
});

/** Returns the mixed derivative of `f` with respect to the named parameters, by central differences. */
function derivativeOf(f, at, [name, ...others]) {
  if (!name) return f(at);
  const h = 1e-3 * at[name];
  const [up, down] = [h, -h].map((by) => derivativeOf(f, { ...at, [name]: at[name] + by }, others));
  return (up - down) / (2 * h);
}

const PARAMETERS = { S0: 100, sigma: 0.25, H: 90 };
/** Returns the probability that a price without drift ends above K at t = 1. */
const above = (S0, sigma, K) => Phi((Math.log(S0 / K) - sigma ** 2 / 2) / sigma);
/** Returns the probability that it also never falls to H, by the reflection principle. */
const aboveAndClear = ({ S0, sigma }, K, H) => above(S0, sigma, K) - (S0 / H) * above((H * H) / S0, sigma, K);
const CONTRACTS = {
  'S > 105': ({ S0, sigma }) => above(S0, sigma, 105),
  'if(S > 95 and S < 120, 2, 0)': ({ S0, sigma }) => 2 * (above(S0, sigma, 95) - above(S0, sigma, 120)),
  'S*(S > 105)': ({ S0, sigma }) => S0 * Phi((Math.log(S0 / 105) + sigma ** 2 / 2) / sigma),
  '(S > 105)*(lowest(S) > H)': (at) => aboveAndClear(at, 105, at.H),
  'lowest(S)/H <= 1': (at) => 1 - aboveAndClear(at, at.H, at.H),
  'lowest(S) > 80 and lowest(S) < H': (at) => aboveAndClear(at, 80, 80) - aboveAndClear(at, at.H, at.H),
};

describe.each([
  ['CPU', onCpu, Object.keys(CONTRACTS)],
  ['GPU', onGpu, ['(S > 105)*(lowest(S) > H)']],
])('on the %s', (_, library, observe) => {
  test('barriers and digitals have the Greeks of their closed forms, with small errors and biases', async () => {
    const model = sde({ S: 'S0' }, 'dS = sigma*S*dW', { parameters: PARAMETERS, observe });
    const sensitivity = ['S0', 'sigma', 'S0:S0', 'S0 : sigma'];
    const { observables, step, warnings } = await library.simulate(model, { paths: 40_000, sensitivity });
    expect([step, warnings]).toEqual([1, []]);
    for (const name of observe) {
      for (const key of sensitivity) {
        const names = key.split(/ ?: ?/);
        const [value, error, bias, biasError] = Object.values<number[]>(observables[name].sensitivities[key]).map(
          (series) => series[1],
        );
        expectNear(value, derivativeOf(CONTRACTS[name], PARAMETERS, names), SIGMAS * error, `${name} by ${key}`);
        // The unit is the payoff's standard deviation, divided by a change of each parameter that moves the price's
        // distribution by its own width.
        const unit =
          Math.sqrt(observables[name].variance[1]) /
          names.reduce((product, parameter) => product * (parameter === 'S0' ? 25 : 0.25), 1);
        expect(error / unit, `the error of ${name} by ${key}`).toBeLessThan(10 / Math.sqrt(40_000));
        expectNear(bias, 0, error / 2 + SIGMAS * biasError, `the bias of ${name} by ${key}`);
        // Without smoothing, the error of the bias is 4 to 38 standard errors.
        expect(biasError, `the error of the bias of ${name} by ${key}`).toBeLessThan(2 * error);
      }
    }
  });
});

const HESTON = [
  { S: 100, V: 0.09 },
  ['dS = sqrt(V)*S*dW1', 'dV = 2*(0.09 - V)*dt + 0.4*sqrt(V)*dW2'],
  { correlation: [['W1', 'W2', -0.7]] },
];
const TWO_ASSETS = [{ S: 100, R: 100 }, ['dS = 0.2*S*dW1', 'dR = 0.3*R*dW2'], { correlation: [['W1', 'W2', 0.3]] }];
const JUMPS = [{ S: 100 }, 'dS = 0.2*S*dW - 0.1*S*dN', { jumps: { N: { rate: 1 } } }];
const EVENTS = [
  { S: 100 },
  'dS = 0.2*S*dW',
  { events: { paid: { at: [0.5, 1], set: { S: 'S - 5' } }, hit: { when: 'S > 115' } } },
];

// The derivative of c*payoff with respect to c is the smoothed payoff. It must have the same mean and a smaller
// variance.
test.each([
  [HESTON, ['S > 100', 'lowest(S) > 85', 'highest(S > 120 and t > 0.5)', 'lowest(S > 80 and S < 125)']],
  [TWO_ASSETS, ['lowest(S > 80 and R > 80)', 'S > R', 'max(S, R) > 110', 'if(lowest(S) > 90, log(S - 90), 0)']],
  [JUMPS, ['lowest(S) > 85', 'S > 90']],
  [EVENTS, ['lowest(S) > 85', 'count(hit)']],
])('smoothing keeps the means of %j', async ([initial, equations, rest], payoffs) => {
  const observe = Object.fromEntries(payoffs.map((payoff) => [payoff, `c*(${payoff})`]));
  const model = sde(initial, equations, { ...rest, parameters: { c: 1 }, observe });
  const options = { paths: 20_000, step: 1 / 8 };
  const [plain, smoothed] = await Promise.all(
    [[], ['c']].map((sensitivity) => onCpu.ensemble(model, { ...options, sensitivity })),
  );
  for (const payoff of payoffs) {
    const {
      mean,
      meanError,
      sensitivities: { c },
    } = smoothed.observables[payoff];
    expectNear(mean[1], plain.observables[payoff].mean[1], 1e-12, 'the mean without smoothing');
    // The smoothed payoff is a conditional mean, so its difference from the payoff has the difference of their
    // variances.
    const errorOfDifference = Math.sqrt(Math.abs(meanError[1] ** 2 - c.error[1] ** 2));
    expectNear(c.value[1], mean[1], SIGMAS * errorOfDifference, payoff);
    expect(c.error[1], payoff).toBeLessThan(0.98 * meanError[1]);
  }
});

test('a gamma at the start is left out at the strike, where it is infinite, and is zero beside it', async () => {
  const observe = { on: 'max(X - 100, 0)', beside: 'max(X - 99.9, 0)', square: 'X^2' };
  const model = sde({ X: 'X0' }, 'dX = 10*dW', { parameters: { X0: 100 }, observe });
  const { observables } = await onCpu.ensemble(model, { paths: 20_000, sensitivity: ['X0:X0'] });
  const gammas = Object.values(observables).map(({ sensitivities }) => sensitivities['X0:X0']);
  expect(gammas.map(({ value }) => value[0])).toEqual([NaN, expect.closeTo(0, 6), expect.closeTo(2, 6)]);
  expectNear(gammas[0].value[1], phi(0) / 10, SIGMAS * gammas[0].error[1]);
});

test.each(['a:a:a', 'a:'])('the sensitivity %s is rejected', (name) =>
  expect(onCpu.simulate(sde({ X: 'a' }, 'dX = dW', { parameters: { a: 1 } }), { sensitivity: [name] })).rejects.toThrow(
    'a pair such as',
  ),
);

test('the bias of an expected shortfall at a coarse step is estimated correctly', async () => {
  const options = { paths: 100_000, method: 'euler', step: 1 / 8, quantiles: [0.05, 0.9] };
  const { quantiles } = (await onCpu.simulate(sde({ X: 0 }, 'dX = -X*dt + dW'), options)).observables.X;
  const widening = Math.sqrt((1 - (7 / 8) ** 16) / (15 / 8)) - Math.sqrt((1 - Math.exp(-2)) / 2);
  for (const [p, perDeviation] of [
    [0.05, -phi(1.6448536) / 0.05],
    [0.9, phi(1.2815516) / 0.1],
  ]) {
    const { shortfallBias, shortfallBiasError } = quantiles[p];
    expectNear(shortfallBias[1], perDeviation * widening, SIGMAS * shortfallBiasError[1]);
    expect(shortfallBiasError[1]).toBeLessThan(0.2 * widening);
  }
});

describe('in f32, a derivative that is the same on all paths', () => {
  const model = sde({ S: 'S0' }, 'dS = r*S*dt + 0.2*S*dW', {
    parameters: { S0: 100, r: 0.05 },
  });

  test('passes the CPU check where it is zero', async () => {
    const { observables, check } = await onGpu.simulate(model, { paths: 4096, sensitivity: ['S0:S0'] });
    expect(check.paths).toBe(64);
    expectNear(observables.S.sensitivities['S0:S0'].value[1], 0, 1e-6);
  });

  test('has an error that covers its rounding', async () => {
    const options = { paths: 4096, every: 0.1, sensitivity: ['P0', 'P0:rho'] };
    const { observables, warnings } = await onGpu.simulate(bundled('log-ou'), options);
    const { P0, 'P0:rho': mixed } = observables.lnP.sensitivities;
    expectNear(P0.value[1], 2, SIGMAS * P0.error[1]);
    expectNear(mixed.value[1], 0, SIGMAS * mixed.error[1]);
    expect([P0.error[1] < 1e-3, warnings]).toEqual([true, []]);
  });
});
