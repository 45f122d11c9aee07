/**
 * The `extremes` family: maxima, minima, barriers and occupation times of a Brownian motion with drift, or of its
 * exponential.
 */
import { fromChance, fromLaw, fromMoments } from '../oracle/answer.js';
import { massOf, normal, reflected, survivors } from '../oracle/laws.js';
import { integrate, normalTail } from '../oracle/numerics.js';
import { tidy, twoDigits } from '../random.js';
import { perhapsChangeTime } from '../time.js';

/** Returns the law of the greatest rise of a motion above its start. */
const maximumLaw = (motion) => reflected({ ...motion, from: 0 });
const mirror = (motion) => ({ ...motion, drift: -motion.drift });
/** Returns the probability that a motion stays between `low` and `high`. */
const survivalProbability = (motion, low, high) => massOf(survivors(motion, low, high));

/**
 * Each payoff is a list of equivalent expressions, and a function that returns its exact answer. The function receives
 * the `motion` up to an output, the thresholds `low`, `strike` and `high` on the motion's scale, and `toState`, which
 * maps the motion to S.
 */
const PAYOFFS = [
  [['highest(S)'], ({ motion, toState }) => fromLaw(maximumLaw(motion), (x) => toState(motion.from + x))],
  [
    ['lowest(S)', '-highest(-S)'],
    ({ motion, toState }) => fromLaw(maximumLaw(mirror(motion)), (x) => toState(motion.from - x)),
  ],
  [
    ['highest(S) > H', 'highest(S > H)', 'highest(S - H) >= 0', 'highest(if(S >= H, 1, 0))', '1 - lowest(S < H)'],
    ({ motion, high }) => fromChance(1 - survivalProbability(motion, -Infinity, high)),
  ],
  [
    ['lowest(S) > L and highest(S) < H', 'lowest(S > L and S < H)', 'lowest(min(S - L, H - S)) > 0'],
    ({ motion, low, high }) => fromChance(survivalProbability(motion, low, high)),
  ],
  [
    ['max(S - K, 0)*(lowest(S) > L)', 'if(lowest(S > L), max(S - K, 0), 0)'],
    (path) => knockedOut(path, path.low, Infinity),
  ],
  [['max(S - K, 0)*(highest(S) < H)'], (path) => knockedOut(path, -Infinity, path.high)],
  [
    ['S > K', '(1 + sign(S - K))/2'],
    ({ motion: { from, drift, variance }, strike }) =>
      fromLaw(normal(from + drift * variance, variance, [strike]), (x) => Number(x > strike)),
  ],
];

/** Returns the answer for a call that pays nothing if the motion has left the interval from `low` to `high`. */
function knockedOut({ motion, strike, toState }, low, high) {
  const alive = survivors(motion, low, high, [strike]);
  return fromLaw([...alive, [strike, 1 - massOf(alive)]], (x) => Math.max(toState(x) - toState(strike), 0));
}

/**
 * Returns the answer for the time spent above the strike. For a motion without drift that starts at the strike, the
 * fraction of time has Lévy's arcsine law. Otherwise only the mean is computed.
 */
function occupation({ motion: { from, drift, variance }, strike, duration }) {
  if (!drift && from === strike)
    return fromMoments([1 / 2, 3 / 8, 5 / 16, 35 / 128].map((m, i) => m * duration ** (i + 1)));
  const above = (v) => normalTail((strike - from - drift * v) / Math.sqrt(v));
  return { mean: duration * integrate((r) => 2 * r * above(r * r * variance), 0, 1) };
}

export function extremes(random, time) {
  const isPrice = random.chance(0.6);
  const spread = random.between(0.1, 0.5);
  const [toState, toMotion] = isPrice ? [Math.exp, Math.log] : [(x) => x, (x) => x];
  const S0 = isPrice ? 100 : random.pick(0, 1);
  const drawThreshold = (...distances) => tidy(toState(toMotion(S0) + spread * random.pick(...distances)), 4);
  const parameters = {
    S0,
    mu: twoDigits((random.pick(0, 0, -0.5, 0.3, 1) * spread) / time.span),
    sigma: twoDigits(spread / Math.sqrt(time.span)),
    L: drawThreshold(-0.05, -0.5, -1.2),
    K: drawThreshold(0, 0, 0.2),
    H: drawThreshold(0.4, 1, 2),
  };
  const baseModel = { parameters, initial: { S: 'S0' }, equations: [`dS = ${isPrice ? 'S*' : ''}(mu*dt + sigma*dW)`] };
  const { model, elapsed, clock } = perhapsChangeTime(random, 0.25, baseModel, time);

  const pathTo = (p, t) => ({
    motion: {
      from: toMotion(p.S0),
      drift: p.mu / p.sigma ** 2 - (isPrice ? 0.5 : 0),
      variance: p.sigma ** 2 * elapsed(t),
    },
    low: toMotion(p.L),
    strike: toMotion(p.K),
    high: toMotion(p.H),
    duration: t - time.start,
    toState,
  });
  const observe = (text, answer, until = Infinity) => ({
    text,
    answers: (p) => time.outputs.map((t) => answer(pathTo(p, Math.min(t, until)))),
  });
  const expiry = time.at(random.pick(0.3, 0.5));
  const [, touchAnswer] = PAYOFFS[2];
  const windows = [
    `highest(S > H and t <= ${expiry})`,
    `at(highest(S), ${expiry}) > H`,
    `highest(if(t < ${expiry}, S, L)) > H`,
  ];
  const choices = [
    ...PAYOFFS.map(([spellings, answer]) => observe(random.pick(...spellings), answer)),
    observe(random.pick(...windows), touchAnswer, expiry),
    observe(isPrice ? 'highest(S)/S' : 'highest(S) - S', ({ motion }) => fromLaw(maximumLaw(mirror(motion)), toState)),
    ...(clock ? [] : [observe('integral(S > K)', occupation)]),
  ];
  // While a clock has stayed at zero, S can still equal the strike, where a digital payoff has no derivative. So a
  // model with a clock has fewer sensitivities.
  return { model, observables: random.some(2, choices), sensitive: clock ? ['sigma', 'H'] : ['S0', 'sigma', 'L', 'H'] };
}
