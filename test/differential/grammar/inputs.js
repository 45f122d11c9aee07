/** The expressions through which time and earlier states drive a later one. Each has a size of about 1. */
import { tidy } from '../../random-models/random.js';

/** Returns a signal's distance from its centre, in spreads. */
export const standardised = ({ name, centre, spread }) =>
  centre ? `((${name} - ${tidy(centre, 4)})/${tidy(spread, 2)})` : `(${name}/${tidy(spread, 2)})`;

/** Returns a function of time between -1 and 1: a wave, a switch, a pulse or a ramp. */
function forcing(draft) {
  const { pick, between } = draft.random;
  const wave = () => {
    const frequency = draft.rate(3, 200);
    draft.resolve(frequency);
    return `sin(${draft.parameter('f', frequency)}*t)`;
  };
  const switchOn = () => {
    const date = draft.date();
    draft.hints.switches.push(date);
    return `(t > ${date})`;
  };
  const pulse = () => {
    const [date, width] = [draft.date(), tidy(draft.span * between(0.001, 0.1), 2)];
    draft.resolve(`2/(${width} + abs(t - ${date})/4)`);
    return `exp(-(((t - ${date})/${width})^2))`;
  };
  return pick(wave, wave, switchOn, pulse, () => `(t/${draft.span})`)();
}

/** Returns an expression between -1 and 1, of time or of an earlier signal. */
export function boundedInput(draft) {
  const { pick, chance } = draft.random;
  const signal = draft.signal(({ isUnresolved }) => !isUnresolved);
  if (!signal || chance(0.25)) return forcing(draft);
  const u = standardised(signal);
  const level = tidy(signal.centre + 0.317 * signal.spread, 4);
  return pick(
    `tanh${u}`,
    `(${u}/sqrt(1 + ${u}^2))`,
    `(1/(1 + ${u}^2))`,
    `min(abs${u}, 1)`,
    `(${signal.name} > ${level})`,
  );
}

/** Returns an expression of time or of an earlier signal, which may be linear in a signal that passes `test`. */
export function input(draft, test) {
  const signal = draft.signal(test);
  return signal && draft.random.chance(0.5) ? standardised(signal) : boundedInput(draft);
}

/** With the given probability, returns a term of a drift that is `strength` times an input. */
export function drive(draft, probability, strength, inputOf = input) {
  return draft.random.chance(probability) && `${draft.parameter('c', strength)}*${inputOf(draft)}*dt`;
}

/** Returns the coefficient of a noise of about the given strength, which an input sometimes modulates. */
export function noiseStrength(draft, strength) {
  const sigma = draft.parameter('s', strength);
  if (!draft.random.chance(0.2)) return sigma;
  // Under Stratonovich, a coefficient that jumps with a noisy state would add a local time to the drift.
  const signal = draft.signal(({ isUnresolved }) => !isUnresolved);
  return `${sigma}*(1 + 0.6*${signal ? `tanh${standardised(signal)}` : forcing(draft)})`;
}

/** Returns a jump rate of about the given size, which an input sometimes modulates. */
export function jumpRate(draft, size) {
  const rate = draft.parameter('a', size);
  return draft.random.chance(0.5) ? `${rate}*(1 + 0.8*${boundedInput(draft)})` : rate;
}
