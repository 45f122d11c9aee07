/**
 * The `bounds` family: Brownian motions, and processes derived from them, that a declared bound absorbs or reflects.
 */
import { fromLaw, fromMoments } from '../oracle/answer.js';
import { formulaIn } from '../oracle/formula.js';
import { absorbed, massOf, reflected, survivors } from '../oracle/laws.js';
import { nodes, sum } from '../oracle/numerics.js';
import { perhapsChangeTime } from '../time.js';
import { twoDigits } from '../random.js';

/** Returns the motion (see oracle/laws.js) of dX = mu dt + sigma dW after a time s. */
const arithmetic = ({ x0, mu = 0, sigma }, s) => ({ from: x0, drift: mu / sigma ** 2, variance: sigma ** 2 * s });
/** Returns the motion of log X after a time s, for dX = mu X dt + sigma X dW. */
const logarithmic = ({ x0, mu = 0, sigma }, s) => arithmetic({ x0: Math.log(x0), mu: mu - sigma ** 2 / 2, sigma }, s);
const mapLaw = (law, f) => law.map(([x, p]) => [f(x), p]);

/**
 * The variants. In each, `rightSide` is the right side of the equation for dX, and `law(parameters, s)` is the law of X
 * after a time s. Where the bound absorbs, `alive` is the condition that X has not been absorbed, and
 * `survival(parameters, s)` is the probability of that, if it is provided.
 */
const VARIANTS = {
  absorbing: () => ({
    rightSide: 'sigma*dW',
    bounds: [0, null],
    alive: 'X > 0',
    law: (p, s) => absorbed(arithmetic(p, s), 0, Infinity),
    survival: (p, s) => massOf(survivors(arithmetic(p, s), 0, Infinity)),
  }),
  corridor: () => ({
    rightSide: 'sigma*dW',
    bounds: [0, 1.5],
    alive: 'X > 0 and X < 1.5',
    law: (p, s) => absorbed(arithmetic(p, s), 0, 1.5),
    survival: (p, s) => massOf(survivors(arithmetic(p, s), 0, 1.5)),
  }),
  // A bound absorbs only if the drift vanishes there.
  ruin: (random, { rate }) => ({
    parameters: { mu: random.pick(-1, 1) * rate(0.2, 1) },
    rightSide: 'if(X > 0, mu, 0)*dt + sigma*dW',
    bounds: [0, null],
    alive: 'X > 0',
    law: (p, s) => absorbed(arithmetic(p, s), 0, Infinity),
    survival: (p, s) => massOf(survivors(arithmetic(p, s), 0, Infinity)),
  }),
  // e^(kappa t) X is a Brownian motion under a change of time.
  relaxing: (random, { rate }) => ({
    parameters: { kappa: rate(0.3, 2) },
    rightSide: '-kappa*X*dt + sigma*dW',
    bounds: [0, null],
    alive: 'X > 0',
    law(p, s) {
      const motion = arithmetic(p, Math.expm1(2 * p.kappa * s) / (2 * p.kappa));
      return mapLaw(absorbed(motion, 0, Infinity), (x) => x * Math.exp(-p.kappa * s));
    },
  }),
  default: (random, { rate }) => ({
    parameters: { x0: random.pick(1.02, 1.2, 1.5), sigma: twoDigits(Math.sqrt(rate(0.03, 0.3))) },
    rightSide: 'sigma*X*dW',
    bounds: [1, null],
    alive: 'X > 1',
    law: (p, s) => mapLaw(absorbed(logarithmic(p, s), 0, Infinity), Math.exp),
    survival: (p, s) => massOf(survivors(logarithmic(p, s), 0, Infinity)),
  }),
  floor: (random, { rate }) => ({
    parameters: { mu: rate(0.01, 1) },
    rightSide: 'mu*dt + sigma*dW',
    bounds: [0, null],
    law: (p, s) => reflected(arithmetic(p, s)),
  }),
  ceiling: (random, { rate }) => ({
    parameters: { mu: rate(0.01, 1) },
    rightSide: '-mu*dt + sigma*dW',
    bounds: [null, 1.25],
    law: (p, s) => mapLaw(reflected(arithmetic({ ...p, x0: 1.25 - p.x0 }, s)), (x) => 1.25 - x),
  }),
  support: (random, { rate }) => ({
    parameters: { x0: random.pick(1.02, 1.2), mu: rate(0.01, 0.3), sigma: twoDigits(Math.sqrt(rate(0.03, 0.3))) },
    rightSide: 'mu*X*dt + sigma*X*dW',
    bounds: [1, null],
    law: (p, s) => mapLaw(reflected(logarithmic(p, s)), Math.exp),
  }),
};

/**
 * Returns the answer for the time to absorption, capped at s. Its n-th moment is the integral of n u^(n-1) survival(u)
 * from 0 to s, which is computed with the substitution u = r².
 */
export function lifetime(survival, s) {
  const points = nodes(0, Math.sqrt(s), [Math.sqrt(s) / 16], 12).map(([r, w]) => [r * r, 2 * r * w * survival(r * r)]);
  return fromMoments([1, 2, 3, 4].map((n) => sum(points.map(([u, w]) => w * n * u ** (n - 1)))));
}

export function bounds(random, time) {
  const variant = random.pick(...Object.values(VARIANTS))(random, time);
  const baseModel = {
    parameters: {
      x0: random.pick(0.05, 0.4, 1),
      sigma: twoDigits(Math.sqrt(time.rate(0.2, 2))),
      ...variant.parameters,
    },
    initial: { X: 'x0' },
    equations: [`dX = ${variant.rightSide}`],
    bounds: { X: variant.bounds },
  };
  const { model, elapsed, clock } = perhapsChangeTime(random, 0.2, baseModel, time);
  const observe = (text) => ({
    text,
    answers: (p) => time.outputs.map((t) => fromLaw(variant.law(p, elapsed(t)), formulaIn('X', text, p))),
  });
  const observables = ['X', ...(variant.alive ? [variant.alive] : [])].map(observe);
  if (variant.survival && !clock && random.chance(0.5)) {
    const answers = (p) => time.outputs.map((t) => lifetime((s) => variant.survival(p, s), elapsed(t)));
    observables.push({ text: `integral(${variant.alive})`, answers });
  }
  return { model, observables };
}
