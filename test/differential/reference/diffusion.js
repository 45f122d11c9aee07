/**
 * Writes the code that advances the drift and the diffusion over one step, by Strang splitting: half of the noise, all
 * of the drift, and the other half of the noise. The drift takes a classical Runge-Kutta step, which neither heats nor
 * damps an oscillator noticeably. The noise takes an Euler step for Itô and a Heun step for Stratonovich, so no
 * conversion between the two is needed. The weak order is 2 for additive noise, and otherwise 1.
 *
 * A state that is listed under `decay` relaxes too fast to be resolved. Its linear decay is integrated exactly, and so
 * is its noise, which must be additive and drive no other state.
 */
import { each, renaming } from './code.js';

/** Coefficients are evaluated just inside the step, so that a switch in time at either end is seen from within. */
const [START, MIDDLE, END] = ['(t + 1e-7 * h)', '(t + 0.5 * h)', '(t + (1 - 1e-7) * h)'];

/** Returns the states that the drift moves, with their drifts. An `integral` is one more such state. */
function driftsOf({ terms, functionals }) {
  const integrals = functionals.filter(({ kind }) => kind === 'integral');
  return Object.fromEntries([
    ...Object.entries(terms).flatMap(([state, { t: drift }]) => (drift ? [[state, drift]] : [])),
    ...integrals.map(({ name, operands }) => [name, operands[0]]),
  ]);
}

function driftStep(model, decay, js) {
  const drifts = driftsOf(model);
  const states = Object.keys(drifts);
  const weight = (x, name, classical) => (decay[x] ? `${x}_weights.${name}` : classical);
  const slopes = (stage, time) => {
    const at = renaming(states, (x) => (stage === 1 ? x : `${x}_at${stage}`));
    const linearPart = (x) => (decay[x] ? ` + ${js(decay[x])} * ${at[x]}` : '');
    return each(states, (x) => `const ${x}_k${stage} = ${js(drifts[x], { ...at, t: time })}${linearPart(x)};`);
  };
  const halfStep = (x, from, slope) =>
    `${weight(x, 'halfDecay', 1)} * ${from} + ${weight(x, 'stage', '0.5 * h')} * (${slope})`;
  const wholeStep = (x) =>
    `${weight(x, 'decay', 1)} * ${x} + ${weight(x, 'first', 'sixth')} * ${x}_k1 +
     ${weight(x, 'middle', '2 * sixth')} * (${x}_k2 + ${x}_k3) + ${weight(x, 'last', 'sixth')} * ${x}_k4`;
  return `
    const sixth = h / 6;
    ${each(Object.keys(decay), (x) => `${x}_weights.setStep(h);`)}
    ${slopes(1, START)}
    ${each(states, (x) => `const ${x}_at2 = ${halfStep(x, x, `${x}_k1`)};`)}
    ${slopes(2, MIDDLE)}
    ${each(states, (x) => `const ${x}_at3 = ${halfStep(x, x, `${x}_k2`)};`)}
    ${slopes(3, MIDDLE)}
    ${each(states, (x) => `const ${x}_at4 = ${halfStep(x, `${x}_at2`, `2 * ${x}_k3 - ${x}_k1`)};`)}
    ${slopes(4, END)}
    ${each(states, (x) => `${x} = ${wholeStep(x)};`)}`;
}

/** Returns the sum of a state's noise coefficients, each times the normal variate of the given half of the step. */
const noiseTerms = ({ noises }, x, half, js, names) =>
  noises.flatMap((noise, j) => (noise[x] ? `${js(noise[x], names)} * normal_${half}_${j}` : [])).join(' + ');

function noiseStep(model, states, half, js) {
  const t = half === 'first' ? START : END;
  const move = (x, names) => `halfRoot * (${noiseTerms(model, x, half, js, { ...names, t })})`;
  const predicted = renaming(states, (x) => `(${x} + ${x}_euler)`);
  const corrected = (x) => (model.isStratonovich ? `(${x}_euler + ${move(x, predicted)}) / 2` : `${x}_euler`);
  return `{
    ${each(states, (x) => `const ${x}_euler = ${move(x, {})};`)}
    ${each(states, (x) => `const ${x}_move = ${corrected(x)};`)}
    ${each(states, (x) => `${x} += ${x}_move;`)}
  }`;
}

/**
 * Returns three pieces of code: `setup` runs once, `draw` draws the normal variates of a step, and `advance` moves the
 * states from `t` over a step `h`. It can be repeated with the same variates and a shorter step.
 */
export function diffusionCode(model, decay, js) {
  const noisy = [...new Set(model.noises.flatMap(Object.keys))];
  const [fast, resolved] = [noisy.filter((x) => decay[x]), noisy.filter((x) => !decay[x])];
  return {
    setup: each(Object.keys(decay), (x) => `const ${x}_weights = new ExponentialWeights(${js(decay[x])});`),
    draw: each(
      model.noises,
      (_, j) => `const normal_first_${j} = tabulatedNormal(), normal_second_${j} = tabulatedNormal();`,
    ),
    advance: `
      const halfRoot = Math.sqrt(h / 2);
      ${noiseStep(model, resolved, 'first', js)}
      ${driftStep(model, decay, js)}
      ${noiseStep(model, resolved, 'second', js)}
      ${each(fast, (x) => `${x} += ${x}_weights.noise * (${noiseTerms(model, x, 'second', js, {})});`)}`,
  };
}
