/**
 * Draws the time span and the output times of a random model, and makes its coefficients depend on time.
 *
 * A clock is a non-negative function of time g(t). Multiplying a model's drift and jump rates by g, and its noise by
 * sqrt(g), gives the same process at the time ∫ g dt, so the exact answers are still known.
 */
import { formula } from './oracle/formula.js';
import { integrate, range } from './oracle/numerics.js';
import { tidy } from './random.js';

/**
 * Draws a model's times. `outputs` lists the output times after the start, and `section` is the model's `time` section.
 * `at(fraction)` returns the time at that fraction of the span. `rate(low, high)` draws a rate between low / span and
 * high / span.
 */
export function drawTime(random) {
  const start = random.pick(0, 0, 0, 0, 0, 1, -2, 10.5);
  const span = random.pick(0.25, 1, 1, 1, 2, 4, 5, 10, 16, 100);
  const at = (fraction) => tidy(start + fraction * span);
  // The outputs divide the span into this many equal parts. Zero selects irregular outputs.
  const parts = random.pick(1, 1, 2, 4, 5, 0, 0);
  const fractions = parts
    ? range(parts).map((i) => (i + 1) / parts)
    : [...random.some(2, [0.001, 0.03, 0.17, 0.5, 0.62, 0.99]).sort((a, b) => a - b), 1];
  const outputs = fractions.map(at);
  const section = parts ? { end: at(1), ...(parts > 1 && { every: tidy(span / parts) }) } : { at: outputs };
  const rate = (low, high) => random.between(low / span, high / span);
  return { start, span, outputs, at, rate, section: { ...(start && { start }), ...section } };
}

/** Returns the expression for t minus `time`. */
const since = (time) => (time ? `(t ${time < 0 ? '+' : '-'} ${Math.abs(time)})` : 't');
/** Returns the start of each of `parts` equal parts of the span. */
const evenCuts = ({ at }, parts) => range(parts).map((i) => at(i / parts));

/**
 * The kinds of clock. Each returns an expression as `text`, and any `cuts`, the times at which quadrature must split
 * the span. Every clock is non-negative and averages about 1. The periodic ones have whole numbers of cycles, because a
 * grid of repeatedly halved steps can alias those.
 */
const CLOCK_SHAPES = {
  smooth(random, { start, span }) {
    const u = `${since(start)}/${span}`;
    return { text: random.pick(`2*${u}`, `3*exp(-3*${u})`, `1.5*sqrt(${u})`, `3*(1 - ${u})^2`, `0.3/(0.05 + ${u})`) };
  },
  steep(random, { start, span, at }) {
    const k = random.pick(10, 30, 100);
    const rise = `1 + tanh(${k}*${since(at(0.4))}/${span})`;
    const peaks = [`exp(-${k}*${since(start)}/${span})`, `(${since(start)}/${span})^${k}`].map((f) => `${k}*${f}`);
    return { text: random.pick(rise, ...peaks) };
  },
  seasonal(random, time) {
    const cycles = random.pick(1, 3, 4, 8, 12, 16, 32);
    const angle = `pi*${since(time.start)}*${tidy(cycles / time.span)}`;
    const waves = [`1 + 0.9*cos(2*${angle})`, `1 + 0.5*sin(2*${angle})`, `2*sin(${angle})^2`, `4*cos(${angle})^10`];
    return { text: random.pick(...waves, `3*max(sin(2*${angle}), 0)`), cuts: evenCuts(time, 2 * cycles) };
  },
  pulsed(random, { span, at }) {
    const [centre, width] = [random.pick(0.13, 0.37, 0.5, 0.81), random.pick(0.002, 0.01, 0.03)];
    const cuts = [-6, -1, 1, 6].map((widths) => at(centre + widths * width));
    const bell = `exp(-((${since(at(centre))}/${tidy(width * span)})^2))`;
    const shape = random.pick(bell, `(t > ${cuts[1]} and t < ${cuts[2]})`);
    return { text: `${random.pick('', '0.2 + ')}${tidy(0.5 / width, 2)}*${shape}`, cuts };
  },
  switched(random, time) {
    const [edge, cycles] = [time.at(random.pick(0.25, 0.3, 0.5, 0.85)), random.pick(2, 4, 7, 8)];
    const u = `${since(time.start)}*${tidy(cycles / time.span)}`;
    const switchingOnce = [`if(t < ${edge}, 0.2, 2)`, `2*(t >= ${edge})`, `2*(t <= ${edge})`];
    const switchingOften = [
      `floor(${u})*2/${cycles}`,
      `4*(${u} - floor(${u}) < 0.25)`,
      `if(sin(2*pi*${u}) > 0, 1.8, 0.2)`,
    ];
    return { text: random.pick(...switchingOnce, ...switchingOften), cuts: [edge, ...evenCuts(time, 4 * cycles)] };
  },
};

/** Returns the clock for an expression in t. `at(t)` is its value, and `elapsed(t)` is its integral from the start. */
export function clockOf(text, cuts, { start }) {
  const at = formula(text, 't');
  return { text, cuts, at, elapsed: (t) => integrate(at, start, t, cuts, 256) };
}

/** Draws a clock of a random kind. */
export function drawClock(random, time) {
  const { text, cuts = [] } = random.pick(...Object.values(CLOCK_SHAPES))(random, time);
  return clockOf(text, cuts, time);
}

/**
 * Returns the model with the clock defined as `g`. A quarter of the models read the time from an extra state, `age`, so
 * that sdegpu cannot tell in advance how the clock varies.
 */
export function withClock(random, model, { text }, { start }) {
  const define = (g) => ({ ...model.define, g });
  if (random.chance(0.75)) return { ...model, define: define(text) };
  return {
    ...model,
    initial: { ...model.initial, age: start },
    define: define(text.replace(/\bt\b/g, 'age')),
    equations: [...model.equations, 'dage = dt'],
  };
}

/** Returns the same process with its time running `g` times as fast. */
export function changeTime({ equations, jumps, ...rest }) {
  const faster = ([name, jump]) => [name, { ...jump, rate: `g*(${jump.rate})` }];
  return {
    ...rest,
    ...(jumps && { jumps: Object.fromEntries(Object.entries(jumps).map(faster)) }),
    equations: equations.map((text) => text.replace(/\bdt\b/g, 'g*dt').replace(/\bdW/g, 'sqrt(g)*dW')),
  };
}

/**
 * Applies a random change of time with probability `chance`. Returns the model, the clock if there is one, and
 * `elapsed(t)`, the time for which the original process has run by time t.
 */
export function perhapsChangeTime(random, chance, model, time) {
  if (!random.chance(chance)) return { model, elapsed: (t) => t - time.start };
  const clock = drawClock(random, time);
  return { model: withClock(random, changeTime(model), clock, time), elapsed: clock.elapsed, clock };
}
