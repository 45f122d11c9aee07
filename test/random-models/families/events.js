/**
 * The `events` family, in which events stop, reset or shift a process, and the `walls` family, in which reflecting
 * boundaries confine a Brownian motion.
 */
import { fromLaw } from '../oracle/answer.js';
import { absorbed, massOf, normal, reflected, survivors } from '../oracle/laws.js';
import { range } from '../oracle/numerics.js';
import { tidy, twoDigits } from '../random.js';
import { perhapsChangeTime } from '../time.js';
import { lifetime } from './bounds.js';

/**
 * Draws a model in which X is a Brownian motion with drift, or its exponential if `isPrice`. `toState` maps the motion
 * to X, and `toMotion` is its inverse. `drawThreshold(...distances)` returns a value of X at one of the distances from
 * the start, in final standard deviations. `motionAfter(parameters, s)` returns the motion after a time s.
 */
function drawMotion(random, time, isPrice = random.chance(0.4)) {
  const spread = random.between(0.2, 0.6);
  const [toState, toMotion] = isPrice ? [Math.exp, Math.log] : [(x) => x, (x) => x];
  const x0 = isPrice ? 100 : random.pick(0, 1);
  const mu = twoDigits((random.pick(0, -0.5, 0.3, 1.5) * spread) / time.span);
  return {
    toState,
    toMotion,
    drawThreshold: (...distances) => tidy(toState(toMotion(x0) + spread * random.pick(...distances)), 4),
    parameters: { x0, mu, sigma: twoDigits(spread / Math.sqrt(time.span)) },
    model: { initial: { X: 'x0' }, equations: [`dX = ${isPrice ? 'X*' : ''}(mu*dt + sigma*dW)`] },
    motionAfter: (p, s) => ({
      from: toMotion(p.x0),
      drift: p.mu / p.sigma ** 2 - (isPrice ? 0.5 : 0),
      variance: p.sigma ** 2 * s,
    }),
  };
}

/** Returns a function that builds an observable from its text and `answer(parameters, elapsedTime)`. */
const observer = (time, elapsed) => (text, answer) => ({
  text,
  answers: (p) => time.outputs.map((t) => answer(p, elapsed(t))),
});

/** Draws a model in which an event stops the path at an upper threshold, and perhaps another at a lower one. */
function stoppingModel(random, time) {
  const { toState, toMotion, drawThreshold, parameters, model: freeModel, motionAfter } = drawMotion(random, time);
  const isTwoSided = random.chance(0.6);
  const events = {
    up: { when: random.pick('X >= H', 'X > H', 'X - H >= 0'), stop: true },
    ...(isTwoSided && { down: { when: 'X <= L', stop: true } }),
  };
  const thresholds = { H: drawThreshold(0.1, 0.5, 1.2), ...(isTwoSided && { L: drawThreshold(-0.3, -1) }) };
  const baseModel = { parameters: { ...parameters, ...thresholds }, ...freeModel, events };
  const { model, elapsed, clock } = perhapsChangeTime(random, 0.25, baseModel, time);
  const ends = (p) => [isTwoSided ? toMotion(p.L) : -Infinity, toMotion(p.H)];
  const law = (p, s) => absorbed(motionAfter(p, s), ...ends(p));
  const observe = observer(time, elapsed);
  const wait = `${isTwoSided ? 'min(first(up), first(down))' : 'first(up)'} - (${time.start})`;
  const choices = [
    observe('X', (p, s) => fromLaw(law(p, s), toState)),
    observe('count(up)', (p, s) => fromLaw(law(p, s), (x) => Number(x === toMotion(p.H)))),
    ...(clock ? [] : [observe(wait, (p, s) => lifetime((u) => massOf(survivors(motionAfter(p, u), ...ends(p))), s))]),
  ];
  return { model, observables: random.some(2, choices), sensitive: ['sigma', 'H'] };
}

/**
 * Draws a model in which an event moves X down by `gap` whenever it reaches x0 + gap. The number of events is the
 * maximum rise of the motion without resets, divided by `gap` and rounded down.
 */
function resettingModel(random, time) {
  const { drawThreshold, parameters, model: freeModel, motionAfter } = drawMotion(random, time, false);
  const events = { spike: { when: 'X >= x0 + gap', set: { X: random.pick('x0', 'X - gap') } } };
  const baseModel = {
    parameters: { ...parameters, gap: twoDigits(drawThreshold(0.3, 0.6, 1) - parameters.x0) },
    ...freeModel,
    events,
  };
  const { model, elapsed } = perhapsChangeTime(random, 0.25, baseModel, time);
  const observe = observer(time, elapsed);
  const spikes = (p, s) => {
    const cuts = range(80).map((k) => k * p.gap);
    return fromLaw(reflected({ ...motionAfter(p, s), from: 0 }, cuts), (highest) => Math.floor(highest / p.gap));
  };
  const withoutResets = (p, s) => fromLaw(normal(p.x0 + p.mu * s, p.sigma ** 2 * s));
  const observables = [observe('count(spike)', spikes), observe('X + gap*count(spike)', withoutResets)];
  return { model, observables, sensitive: ['sigma'] };
}

/** Draws an Ornstein-Uhlenbeck process that is set to a X + D on given dates, which leaves its law normal. */
function dosingModel(random, time) {
  const interval = tidy(time.span / random.pick(2, 3.5, 4, 10));
  const isListed = random.chance(0.5);
  const dates = isListed
    ? random.some(3, [0.03, 0.25, 0.5, 0.77, 1]).map(time.at)
    : range(10).map((k) => tidy(time.start + (k + 1) * interval));
  dates.sort((a, b) => a - b);
  const model = {
    parameters: {
      kappa: time.rate(0.5, 8),
      sigma: twoDigits(Math.sqrt(time.rate(0.2, 2))),
      a: random.pick(1, 0.5, -1),
      D: 1,
    },
    initial: { X: 1 },
    equations: ['dX = -kappa*X*dt + sigma*dW'],
    events: { dose: { ...(isListed ? { at: dates } : { every: interval }), set: { X: 'a*X + D' } } },
  };
  function lawAt({ kappa, sigma, a, D }, t) {
    let [mean, variance, now] = [1, 0, time.start];
    const relax = (until) => {
      const decay = Math.exp(-kappa * (until - now));
      mean = decay * mean;
      variance = decay ** 2 * variance + (sigma ** 2 * (1 - decay ** 2)) / (2 * kappa);
      now = until;
    };
    for (const date of dates.filter((candidate) => candidate <= t + 1e-9 * time.span)) {
      relax(date);
      [mean, variance] = [a * mean + D, a * a * variance];
    }
    relax(t);
    return normal(mean, variance);
  }
  return { model, observables: [{ text: 'X', answers: (p) => time.outputs.map((t) => fromLaw(lawAt(p, t))) }] };
}

export const events = (random, time) =>
  random.pick(stoppingModel, stoppingModel, resettingModel, dosingModel)(random, time);

/**
 * Draws a motion with one reflecting boundary and any drift, or with two boundaries and no drift. With two, the law is
 * that of the free motion folded into the interval between them.
 */
export function walls(random, time) {
  const isBox = random.chance(0.35);
  const {
    toState,
    toMotion,
    drawThreshold,
    parameters,
    model: freeModel,
    motionAfter,
  } = drawMotion(random, time, !isBox && random.chance(0.4));
  const direction = isBox ? 1 : random.pick(1, -1);
  const [near, far] = [drawThreshold(0, -0.1 * direction, -0.7 * direction), drawThreshold(0.3, 1)];
  const reflect = { X: direction > 0 ? [near, isBox ? far : null] : [null, near] };
  const baseModel = { parameters: { ...parameters, ...(isBox && { mu: 0 }) }, ...freeModel, reflect };
  const { model, elapsed } = perhapsChangeTime(random, 0.2, baseModel, time);
  function answer(p, s) {
    const { from, drift, variance } = motionAfter(p, s);
    const [boundary, width] = [toMotion(near), far - near];
    const distance = { from: direction * (from - boundary), drift: direction * drift, variance };
    if (!isBox) return fromLaw(reflected(distance), (x) => toState(boundary + direction * x));
    const folds = range(161).map((k) => (k - 80) * width);
    const folded = (x) => Math.abs(x - 2 * width * Math.round(x / (2 * width)));
    return fromLaw(normal(distance.from, variance, folds), (x) => boundary + folded(x));
  }
  return { model, observables: [observer(time, elapsed)('X', answer)], sensitive: ['sigma'] };
}
