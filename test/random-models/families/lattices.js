/**
 * The `lattices` family: linear systems on a ring, written with indices. Their Fourier modes are independent
 * Ornstein-Uhlenbeck processes, which gives the exact answers.
 */
import { range, sum } from '../oracle/numerics.js';
import { twoDigits } from '../random.js';
import { normalAnswer } from './variables.js';

const { cos, sin, exp, expm1, PI } = Math;

export function lattices(random, time) {
  // The sizes lie on both sides of the size at which sdegpu compiles a system to loops.
  const n = random.pick(3, 5, 13, 16, 21);
  const weights = range(n).map(() => random.pick(-1, 0.5, 1, 2));
  const noise = () => twoDigits(Math.sqrt(time.rate(0.1, 1)));
  const rates = { k: time.rate(0.1, 2), pull: time.rate(0.1, 2), decay: time.rate(0.1, 1) };
  const scalarParameters = { ...rates, wave: random.between(0.3, 2), sigma: noise(), shared: noise() };
  const coupling = random.pick('pull*(sum(X[j], j)/n - X[i])', 'pull*sum(X[j] - X[i], j)/n');
  const usesModulo = random.chance(0.5);
  const neighbours = usesModulo ? 'X[mod(i, n) + 1] + X[mod(i - 2, n) + 1]' : 'X[i+1] + X[i-1]';
  const model = {
    parameters: { n, w: weights, ...scalarParameters },
    indices: { i: '1..n', j: '1..n' },
    initial: { 'X[i]': '0.5 + wave*cos(2*pi*i/n)' },
    ...(!usesModulo && { define: { 'X[0]': 'X[n]', 'X[n+1]': 'X[1]' } }),
    equations: [`dX[i] = (k*(${neighbours} - 2*X[i]) + ${coupling} - decay*X[i])*dt + sigma*dW[i] + shared*dW`],
  };

  /** Returns the `answers` function for a weighted sum of the states. */
  const answersFor =
    (siteWeights) =>
    ({ k, pull, decay, wave, sigma, shared }) =>
      time.outputs.map((output) => {
        const t = output - time.start;
        const rate = (mode) => decay + 2 * k * (1 - cos((2 * PI * mode) / n)) + (mode ? pull : 0);
        const fourierCoefficient = (f, mode) =>
          sum(siteWeights.map((weight, i) => weight * f((2 * PI * mode * (i + 1)) / n)));
        const variances = range(n).map((mode) => {
          const varianceRate =
            (fourierCoefficient(cos, mode) ** 2 + fourierCoefficient(sin, mode) ** 2) *
            (sigma ** 2 / n + (mode ? 0 : shared ** 2));
          return (-varianceRate * expm1(-2 * rate(mode) * t)) / (2 * rate(mode));
        });
        const mean =
          0.5 * fourierCoefficient(cos, 0) * exp(-rate(0) * t) + wave * fourierCoefficient(cos, 1) * exp(-rate(1) * t);
        return normalAnswer(mean, sum(variances), (x) => x);
      });
  const site = random.pick(1, 2, n);
  const observables = [
    { text: `X[${site}]`, answers: answersFor(range(n).map((i) => Number(i + 1 === site))) },
    { text: 'sum(w[j]*X[j], j)', answers: answersFor(weights) },
  ];
  return { model, observables, sensitive: Object.keys(scalarParameters) };
}
