/**
 * The `powers` family: powers of square-root processes. They include Bessel processes, whose drift has a pole at zero,
 * the 3/2 model, and the constant-elasticity model.
 */
import { fromChance, fromMoments } from '../oracle/answer.js';
import { elasticMoment, squareRootMoment } from '../oracle/laws.js';
import { perhapsChangeTime } from '../time.js';
import { twoDigits } from '../random.js';

/** Returns the answer for X^q, given a function that returns any moment of X. */
const powerAnswer = (moment, q) => fromMoments([1, 2, 3, 4].map((n) => moment(n * q)));

/**
 * The equations for Y = X^q by Itô's formula, where dX = (delta*sigma^2/4 - kappa*X)*dt + sigma*sqrt(X)*dW. `deltas`
 * lists the dimensions to choose from, and `low` is a declared lower bound.
 */
const POWERS = [
  { q: 0.5, deltas: [2, 2.5, 3, 5], rightSide: '((delta - 1)*sigma^2/(8*Y) - kappa*Y/2)*dt + sigma/2*dW' },
  { q: 0.5, deltas: [1.5, 2, 3], rightSide: '((delta - 1)*sigma^2/(8*Y) - kappa*Y/2)*dt + sigma/2*dW', low: 0 },
  { q: -1, deltas: [12, 20], rightSide: 'Y*(kappa - (delta/4 - 1)*sigma^2*Y)*dt - sigma*Y^1.5*dW' },
  { q: -0.5, deltas: [7, 12], rightSide: '(kappa*Y/2 - (delta - 3)*sigma^2/8*Y^3)*dt - sigma/2*Y^2*dW' },
  { q: 2, deltas: [1, 3, 6], rightSide: '((delta/2 + 1)*sigma^2*sqrt(Y) - 2*kappa*Y)*dt + 2*sigma*Y^0.75*dW' },
  { q: 0.75, deltas: [2.5, 4], rightSide: '0.75*(((delta/4 - 1/8)*sigma^2/Y^(1/3) - kappa*Y)*dt + sigma*Y^(1/3)*dW)' },
];

function powerOfSquareRoot(random, time) {
  const { q, deltas, rightSide, low } = random.pick(...POWERS);
  const [kappa, sigma] = [random.chance(0.3) ? 0 : time.rate(0.5, 5), twoDigits(Math.sqrt(time.rate(0.3, 4)))];
  const baseModel = {
    parameters: { y0: random.pick(0.2, 0.5, 1, 2), delta: random.pick(...deltas), kappa, sigma },
    initial: { Y: 'y0' },
    equations: [`dY = ${rightSide}`],
    ...(low === 0 && { bounds: { Y: [0, null] } }),
  };
  const { model, elapsed } = perhapsChangeTime(random, 0.15, baseModel, time);
  const answers = (p) => {
    // For q = 2 the drift of Y vanishes at zero, so zero absorbs the process.
    const process = { ...p, stops: q > 1, from: p.y0 ** (1 / q), inflow: (p.delta * p.sigma ** 2) / 4 };
    // After a very short time the series for the moments has too many terms, so no answer is given.
    const answerAfter = (s) =>
      s > 1e-2 * time.span ? powerAnswer((n) => squareRootMoment(process, s, n), q) : undefined;
    return time.outputs.map((t) => answerAfter(elapsed(t)));
  };
  return { model, observables: [{ text: 'Y', answers }], sensitive: ['y0', 'sigma'] };
}

function constantElasticity(random, time) {
  const [beta, s0] = [random.pick(0.25, 0.4, 0.5, 0.7, 0.9), random.pick(0.05, 1, 100)];
  const model = {
    parameters: { s0, sigma: twoDigits(Math.sqrt(time.rate(0.1, beta > 0.6 ? 0.6 : 2)) * s0 ** (1 - beta)) },
    initial: { S: 's0' },
    equations: [`dS = sigma*S^${beta}*dW`],
  };
  const outputs = (answer) => time.outputs.map((t) => (t - time.start > 1e-2 * time.span ? answer(t) : undefined));
  const moment = (p, t) => (q) => elasticMoment({ from: p.s0, sigma: p.sigma, beta }, t - time.start, q);
  const observables = [
    { text: 'S', answers: (p) => outputs((t) => powerAnswer(moment(p, t), 1)) },
    { text: 'S <= 0', answers: (p) => outputs((t) => fromChance(1 - moment(p, t)(0))) },
  ];
  return { model, observables };
}

export const powers = (random, time) => (random.chance(0.7) ? powerOfSquareRoot : constantElasticity)(random, time);
