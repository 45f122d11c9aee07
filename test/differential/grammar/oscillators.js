/** The productions that add oscillators. They run for up to 400 radians, and most are lightly damped. */
import { tidy } from '../../random-models/random.js';
import { boundedInput, drive, noiseStrength } from './inputs.js';

/**
 * Adds the states of x'' = frequency² force(x) - friction x' + noise, where the noise holds the mean square of
 * x' / frequency at `temperature`. Returns the names of the position and the velocity.
 */
function addLangevin(draft, { frequency, friction, temperature, start, force }) {
  const [x, v] = [draft.state('x', start), draft.state('v', 0)];
  const [stiffness, gamma] = [draft.parameter('w', frequency ** 2), draft.parameter('g', friction)];
  const strength = frequency * Math.sqrt(2 * friction * temperature);
  draft.add(x, `${v}*dt`);
  draft.add(
    v,
    `(${stiffness}*(${force(x)}) - ${gamma}*${v})*dt`,
    temperature > 0 && `${noiseStrength(draft, strength)}*${draft.noise()}`,
  );
  return [x, v];
}

/**
 * Returns a temperature at which a fair share of the paths cross a barrier within the span. By Kramers' law for weak
 * friction, they try about `friction` times in unit time, and succeed with probability exp(-barrier / temperature).
 */
const escapeTemperature = (draft, barrier, friction) =>
  barrier / (Math.log(2 + friction * draft.span) + draft.random.between(0.3, 3));

/** A linear oscillator, or one with a hardening spring. */
export function spring(draft) {
  const { pick, chance, between } = draft.random;
  const [frequency, spread] = [draft.rate(5, 400), draft.unit()];
  const friction = frequency * between(0.003, 1);
  const hardening = pick(0, 0, tidy(0.1 / spread ** 2, 2));
  const [x, v] = addLangevin(draft, {
    frequency,
    friction,
    temperature: chance(0.7) ? spread ** 2 : 0,
    start: pick(spread, tidy(2 * spread), `normal(0, ${spread})`),
    force: (x) => (hardening ? `-${x} - ${hardening}*${x}^3` : `-${x}`),
  });
  draft.add(v, drive(draft, 0.4, spread * frequency * Math.sqrt(frequency * friction), boundedInput));
  draft.resolve(frequency * (hardening ? 1.5 : 1) + friction);
  draft.signals.push({ name: x, centre: 0, spread, rate: friction });
}

/** A damped oscillator without noise, which overshoots its resting point and passes or misses a level by a hair. */
export function overshoot(draft) {
  const { pick, between } = draft.random;
  const [frequency, rest, dampingRatio] = [draft.rate(8, 300), draft.unit(), between(0.1, 0.6)];
  const friction = 2 * dampingRatio * frequency;
  const [x] = addLangevin(draft, { frequency, friction, temperature: 0, start: 0, force: (x) => `${rest} - ${x}` });
  draft.resolve(frequency * 1.2);
  draft.resolve(`${tidy(8 * frequency, 3)}/(1 + ${tidy(frequency / 4, 3)}*t)`);
  const peak = rest * (1 + Math.exp((-Math.PI * dampingRatio) / Math.sqrt(1 - dampingRatio ** 2)));
  const condition = `${x} >= ${draft.parameter('L', peak * (1 + pick(-1, -1, 1) * between(0.0005, 0.05)))}`;
  draft.signals.push({ name: x, centre: 0, spread: 0.77 * rest, rate: 1 / draft.span, condition });
}

export function doubleWell(draft) {
  const frequency = draft.rate(20, 300);
  const friction = frequency * draft.random.between(0.01, 0.5);
  const temperature = escapeTemperature(draft, 1 / 4, friction);
  const [x] = addLangevin(draft, { frequency, friction, temperature, start: 1, force: (x) => `${x} - ${x}^3` });
  draft.resolve(1.5 * frequency);
  draft.signals.push({ name: x, centre: 1, spread: Math.sqrt(temperature), rate: friction, condition: `${x} <= 0` });
}

export function pendulum(draft) {
  const frequency = draft.rate(20, 400);
  const friction = frequency * draft.random.between(0.01, 0.5);
  const temperature = escapeTemperature(draft, 2, friction);
  const [x] = addLangevin(draft, { frequency, friction, temperature, start: 0, force: (x) => `-sin(${x})` });
  draft.resolve(frequency);
  const spread = Math.sqrt(temperature);
  draft.signals.push({ name: x, centre: 0, spread, rate: friction, condition: `abs(${x}) >= pi` });
}

/** Van der Pol's oscillator, whose phase diffuses along a limit cycle. */
export function limitCycle(draft) {
  const { pick, between } = draft.random;
  const [frequency, mu] = [draft.rate(10, 120), between(0.1, 2)];
  const w = draft.parameter('w', frequency);
  const [x, v] = [draft.state('x', pick(2, 0.1)), draft.state('v', 0)];
  draft.add(x, `${w}*${v}*dt`);
  draft.add(
    v,
    `${w}*(${mu}*(1 - ${x}^2)*${v} - ${x})*dt`,
    drive(draft, 0.3, 0.3 * frequency, boundedInput),
    `${draft.parameter('s', between(0.02, 0.4) * Math.sqrt(frequency))}*${draft.noise()}`,
  );
  draft.resolve(frequency * (1 + 1.5 * mu));
  // The damping is negative near x = 0, so resets of x alone would speed the oscillator up without limit.
  draft.signals.push({ name: x, centre: 0, spread: 0.9, rate: 1 / draft.span, alsoReset: { [v]: 1 } });
}

/** Kubo's oscillator, a rotation with a noisy frequency. Under Stratonovich it conserves its radius. */
export function noisyRotation(draft) {
  const [frequency, diffusion] = [draft.rate(3, 200), draft.rate(0.1, 1.5)];
  const [w, sigma] = [draft.parameter('w', frequency), draft.parameter('s', Math.sqrt(diffusion))];
  const [x, y, noise] = [draft.state('x', 1), draft.state('y', 0), draft.noise()];
  draft.add(x, `-${w}*${y}*dt`, `-${sigma}*${y}*${noise}`);
  draft.add(y, `${w}*${x}*dt`, `${sigma}*${x}*${noise}`);
  // The reference's noise steps give the radius a spurious variance of about the step times the diffusion.
  draft.resolve(Math.max(1.5 * frequency, 200 * diffusion));
  if (draft.random.chance(0.5)) draft.observable(`${x}^2 + ${y}^2`, 1);
  draft.signals.push({ name: x, centre: 0, spread: 0.45, rate: 1 / draft.span, isRough: true });
}
