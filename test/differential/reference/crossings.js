/**
 * Writes the code that looks between the ends of a step: for the extremes of expressions, and for the thresholds of
 * events. An expression with noise is taken to be a Brownian bridge there, which removes the error of order sqrt(h)
 * that looking only at the ends would leave. All the bridges of a step share one variate, so that an extreme and a
 * threshold of the same state agree with each other.
 */
import { each, renaming } from './code.js';
import { namesIn } from './read.js';

/** A crossing without noise is located by this many steps of the method of false position. */
const LOCATING_STEPS = 5;
/** A move of more than this many standard deviations is the drift's work, and is located as if it had no noise. */
const MAX_NOISY_MOVE = 5;

/**
 * Describes an expression that is followed through each step. Its `start` code records its value and, by a finite
 * difference, its coefficient for each noise that moves it. `maximum` is the code for its maximum over the step.
 */
function follow({ noises }, name, expression, js) {
  const own = [...noises.entries()].filter(([, noise]) => namesIn(expression).some((x) => noise[x]));
  const shifted = (noise) => renaming(Object.keys(noise), (x) => `(${x} + shift * ${js(noise[x])})`);
  const end = js(expression, { t: '(t + h)' });
  return {
    name,
    noises: own,
    end,
    start: `
      const ${name}_start = ${js(expression)};
      ${each(own, ([j, noise]) => `const ${name}_${j} = (${js(expression, shifted(noise))} - ${name}_start) / shift;`)}
      const ${name}_variance = ${own.map(([j]) => `${name}_${j} * ${name}_${j}`).join(' + ') || 0};`,
    maximum: own.length ? `bridgeMaximum(${name}_start, ${end}, ${name}_variance * h, bridgeVariate)` : end,
  };
}

/**
 * Returns the code that puts a noisy expression exactly on its threshold. The states move as their regression on the
 * expression says, so that those which share its noise are consistent with the crossing.
 */
function projection({ name, noises, end }, js) {
  const moves = noises.flatMap(([j, noise]) => Object.entries(noise).map(([x, b]) => [x, `${js(b)} * ${name}_${j}`]));
  return `
    const distance = -${end} / ${name}_variance;
    ${each(moves, ([, direction], i) => `const move${i} = distance * ${direction};`)}
    ${each(moves, ([x], i) => `${x} += move${i};`)}`;
}

/**
 * Returns the code that takes a step and cuts it short at the first threshold that it crosses, whose number it leaves
 * in `crossed`. A shortened step is taken again with the same normal variates.
 *
 * `thresholds` lists the expressions whose rise through zero fires events, `extremes` gives the expression that each
 * running maximum follows, and `advance` is the code that moves the `states`.
 */
export function stepToFirstCrossing(model, { thresholds, extremes, states, advance }, js) {
  const watched = thresholds.map((excess, i) => follow(model, `threshold${i}`, excess, js));
  const maxima = Object.entries(extremes).map(([name, expression]) => follow(model, name, expression, js));
  const occupations = model.functionals
    .filter(({ kind }) => kind === 'occupation')
    .map(({ name, excess }) => follow(model, name, excess, js));
  // Of several thresholds, the first is the one that takes the smallest share of the rise to the step's maximum.
  const detect = ({ name, maximum, end }, i) => `
    if (${name}_isArmed && ${maximum} >= 0) {
      const share = ${name}_start / (${name}_start - ${maximum});
      if (crossed < 0 || share < smallestShare) {
        crossed = ${i}, smallestShare = share, below = ${name}_start, above = Math.abs(${end});
        shortened = h * below / (below - above);
        isNoisy = above - below < ${MAX_NOISY_MOVE} * Math.sqrt(${name}_variance * h);
        repeats = isNoisy ? 1 : ${LOCATING_STEPS};
      }
    }`;
  return `
    const shift = 1e-4 * Math.sqrt(h), bridgeVariate = tabulatedExponential();
    ${each([...watched, ...maxima, ...occupations], ({ start }) => start)}
    ${each(states, (x) => `const ${x}_before = ${x};`)}
    let repeats = 0, isNoisy = false, smallestShare = 1, shortened = h, early = 0, late = h, below = 0, above = 0;
    for (;;) {
      ${advance}
      if (crossed < 0) {
        ${each(watched, detect)}
      } else {
        const excess = ${watched.map(({ end }, i) => `crossed === ${i} ? ${end} : `).join('')}0;
        if (excess < 0) early = h, below = excess;
        else late = h, above = excess;
        shortened = early + (late - early) * below / (below - above);
      }
      if (repeats-- === 0) break;
      h = shortened;
      ${each(states, (x) => `${x} = ${x}_before;`)}
    }
    ${each(watched, (threshold, i) => `if (isNoisy && crossed === ${i}) { ${projection(threshold, js)} }`)}
    ${each(occupations, ({ name, end }) => `${name} += h * fractionAboveZero(${name}_start, ${end});`)}
    ${each(maxima, ({ name, maximum, end }) => `${name} = Math.max(${name}, crossed < 0 ? ${maximum} : ${end});`)}`;
}
