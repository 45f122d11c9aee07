/**
 * The `diffusions` family, which uses the polynomial diffusions of processes.js unchanged, and the `clocks` family,
 * which makes one of their coefficients depend on time or applies a change of time.
 */
import { polynomialAnswers } from '../oracle/generator.js';
import { changeTime, drawClock, withClock } from '../time.js';
import { ALL_PROCESSES } from './processes.js';

/** Returns an observable for each state, and sometimes one for a product of two states. */
export function observeStates(random, process, time, clocks = {}) {
  const states = Object.keys(process.initial);
  const product = states.length < 3 && random.chance(0.3) ? [`X*${states.at(-1)}`] : [];
  return [...states, ...product].map((text) => ({
    text,
    answers: (parameters) => polynomialAnswers({ ...process, parameters }, time, clocks, () => text),
  }));
}

export function diffusions(random, time) {
  const model = random.pick(...ALL_PROCESSES)(random, time);
  return { model, observables: observeStates(random, model, time) };
}

/** Multiplies one parameter by the clock `g` or its root. That cannot make the drift at a bound point outward. */
function modulate(random, process) {
  const name = random.pick(...['sigma', 'kappa', 'mu', 'a'].filter((name) => name in process.parameters));
  // If the noise is correlated with one that lacks `sigma`, sqrt(g) would remain in the generator, which must be
  // polynomial.
  const factor = name === 'sigma' && !process.correlation ? 'sqrt(g)' : 'g';
  const equations = process.equations.map((text) =>
    text.replace(new RegExp(`\\b${name}\\b`, 'g'), `${name}*${factor}`),
  );
  return { ...process, equations };
}

export function clocks(random, time) {
  const [baseModel, g] = [random.pick(...ALL_PROCESSES)(random, time), drawClock(random, time)];
  const process = random.chance(0.5) ? changeTime(baseModel) : modulate(random, baseModel);
  return { model: withClock(random, process, g, time), observables: observeStates(random, process, time, { g }) };
}
