/**
 * The `jumps` and `rates` families: polynomial jump-diffusions. In `jumps`, the jump rates are constant or affine in
 * the states. In `rates`, one of them also depends on time.
 */
import { clockOf, drawClock, withClock } from '../time.js';
import { tidy, twoDigits } from '../random.js';
import { observeStates } from './polynomial.js';
import { geometric, heston, ornsteinUhlenbeck, squareRoot } from './processes.js';

const positiveMark = (random) => random.pick('exponential(0.5)', 'uniform(0.1, 0.9)', 'lognormal(-1, 0.5)');
const anyMark = (random) => random.pick('normal(-0.1, 0.3)', 'uniform(-1, 0.5)', positiveMark(random));

/** Adds `term*dN` to the first equation of a process. If the term uses J, that mark has the distribution `mark`. */
function addJumps(process, term, lambda, mark, rate = 'lambda') {
  const [first, ...others] = process.equations;
  return {
    ...process,
    parameters: { ...process.parameters, lambda },
    jumps: { N: { rate, ...(term.includes('J') && { marks: { J: mark } }) } },
    equations: [`${first} + ${term}*dN`, ...others],
  };
}

/** The variants. Each has a jump process N whose rate involves the parameter `lambda`. */
const PROCESSES = {
  counter: (random, { rate }) => ({
    parameters: { lambda: rate(0.05, 40) },
    initial: { X: 0 },
    jumps: { N: { rate: 'lambda' } },
    equations: ['dX = dN'],
  }),
  shotNoise: (random, { rate }) =>
    addJumps(
      { parameters: { kappa: rate(1, 40) }, initial: { X: 0 }, equations: ['dX = -kappa*X*dt'] },
      'J',
      rate(1, 20),
      positiveMark(random),
    ),
  spikes: (random, time) =>
    addJumps(ornsteinUhlenbeck(random, time), random.pick('J', '(J - X)'), time.rate(0.3, 15), anyMark(random)),
  merton(random, time) {
    const mark = random.pick('lognormal(-0.1, 0.15)', 'uniform(0.5, 1.2)', 'uniform(0, 1)');
    return addJumps(geometric(random, time), random.pick('(J - 1)*X', '(J - 1)*X', '-X'), time.rate(0.2, 3), mark);
  },
  affineRoot(random, time) {
    const rate = random.pick('lambda', 'lambda*X/theta');
    return addJumps(squareRoot(random, time), 'theta*J', time.rate(0.3, 2), positiveMark(random), rate);
  },
  bates: (random, time) =>
    addJumps(heston(random, time), 'J', time.rate(0.5, 4), anyMark(random), random.pick('lambda', 'lambda*V/theta')),
  hawkes(random, { rate }) {
    const kappa = rate(2, 30);
    return {
      parameters: { lambda: rate(1, 6), kappa, alpha: twoDigits(kappa * random.pick(0.3, 0.8)) },
      initial: { X: 0, Y: 0 },
      jumps: { N: { rate: 'lambda + Y' } },
      equations: ['dX = dN', 'dY = -kappa*Y*dt + alpha*dN'],
    };
  },
  cox(random, time) {
    const { parameters, initial, equations } = squareRoot(random, time);
    return {
      parameters: { ...parameters, lambda: time.rate(1, 10) },
      initial: { ...initial, C: 0 },
      jumps: { N: { rate: 'lambda*X/theta' } },
      equations: [...equations, 'dC = dN'],
    };
  },
  regimes: (random, { rate }) => ({
    parameters: {
      lambda: rate(0.5, 10),
      back: rate(0.5, 30),
      mu: rate(0.5, 4),
      sigma: twoDigits(Math.sqrt(rate(0.05, 1))),
    },
    initial: { X: 0, R: 0 },
    jumps: { N: { rate: 'lambda*(1 - R)' }, M: { rate: 'back*R' } },
    equations: ['dX = mu*R*dt + sigma*(1 + 2*R)*dW', 'dR = dN - dM'],
  }),
  geneExpression: (random, { rate }) => ({
    parameters: { lambda: rate(2, 15), decay: rate(1, 8), output: rate(1, 10) },
    initial: { X: random.pick(0, 3), Y: 0 },
    jumps: { N: { rate: 'lambda' }, M: { rate: 'decay*X' }, K: { rate: 'output*X' } },
    equations: ['dX = dN - dM', 'dY = dK'],
  }),
};

/**
 * Defines a periodic factor `g` through two extra states that rotate on a circle. Returns the model and the equivalent
 * clock.
 */
function withOscillator(random, process, time) {
  const omega = `2*pi*${tidy(random.pick(1, 4, 8, 16) / time.span)}`;
  const model = {
    ...process,
    initial: { ...process.initial, cosine: 1, sine: 0 },
    define: { g: '1 + 0.8*cosine' },
    equations: [...process.equations, `dcosine = -${omega}*sine*dt`, `dsine = ${omega}*cosine*dt`],
  };
  return { model, g: clockOf(`1 + 0.8*cos(${omega}*(t - (${time.start})))`, [], time) };
}

export function jumps(random, time) {
  const model = random.pick(...Object.values(PROCESSES))(random, time);
  return { model, observables: observeStates(random, model, time) };
}

export function rates(random, time) {
  const baseModel = random.pick(...Object.values(PROCESSES))(random, time);
  const { N } = baseModel.jumps;
  const process = {
    ...baseModel,
    jumps: { ...baseModel.jumps, N: { ...N, rate: N.rate.replace('lambda', 'lambda*g') } },
  };
  const clock = drawClock(random, time);
  const { model, g } = random.chance(0.15)
    ? withOscillator(random, process, time)
    : { model: withClock(random, process, clock, time), g: clock };
  return { model, observables: observeStates(random, process, time, { g }) };
}
