/** The `switches` family: coefficients that jump or rotate as a state changes, in the few cases whose law is known. */
import { fromLaw } from '../oracle/answer.js';
import { formulaIn } from '../oracle/formula.js';
import { normal, reflected } from '../oracle/laws.js';
import { twoDigits } from '../random.js';

/** The variants. `texts` lists the observables, and `law(parameters, s)` is the law of X, or of |X|, after a time s. */
const SWITCHES = {
  // |X| is a reflected Brownian motion with drift.
  friction: (random, { rate }) => ({
    parameters: { x0: random.pick(0, 0.3, 1), pull: random.pick(1, 1, -0.3) * rate(0.5, 4) },
    equations: [`dX = ${random.pick('-pull*sign(X)', 'if(X > 0, -pull, pull)')}*dt + sigma*dW`],
    texts: ['abs(X)', 'abs(X) < 0.25'],
    law: ({ x0, pull, sigma }, s) =>
      reflected({ from: x0, drift: -pull / sigma ** 2, variance: sigma ** 2 * s }, [0.25]),
  }),
  // Oscillating Brownian motion has a half-normal law on each side of zero, weighted so that the mean stays zero.
  twoMedia: (random) => ({
    parameters: { x0: 0, ratio: random.pick(0.5, 2, 4) },
    equations: ['dX = if(X > 0, ratio, 1)*sigma*dW'],
    texts: ['X', 'X > 0'],
    law: ({ ratio, sigma }, s) =>
      normal(0, sigma ** 2 * s, [0]).map(([x, p]) =>
        x > 0 ? [ratio * x, (2 * p) / (1 + ratio)] : [x, (2 * p * ratio) / (1 + ratio)],
      ),
  }),
  // By Lévy's theorem, a continuous martingale whose quadratic variation is sigma² t is a Brownian motion.
  disguised: (random) => ({
    parameters: { x0: random.pick(0.1, 1) },
    equations: [
      `dX = sigma*${random.pick('if(X > 0, 1, -1)*dW', '(cos(3*X)*dW1 + sin(3*X)*dW2)', 'if(X > 0, dW1, dW2)')}`,
    ],
    texts: ['X', 'max(X, 0)'],
    law: ({ x0, sigma }, s) => normal(x0, sigma ** 2 * s, [0]),
  }),
};

export function switches(random, time) {
  const { parameters, equations, texts, law } = random.pick(...Object.values(SWITCHES))(random, time);
  const sigma = twoDigits(Math.sqrt(time.rate(0.5, 2)));
  const observables = texts.map((text) => ({
    text,
    answers: (p) => time.outputs.map((t) => fromLaw(law(p, t - time.start), formulaIn('X', text, p))),
  }));
  const model = { parameters: { ...parameters, sigma }, initial: { X: 'x0' }, equations };
  return { model, observables, sensitive: ['sigma'] };
}
