/**
 * The `functionals` family: integrals, fixings and averages of a polynomial diffusion. The exact answers come from
 * adding each functional to the model as an extra state.
 */
import { polynomialAnswers } from '../oracle/generator.js';
import { range } from '../oracle/numerics.js';
import { clockOf, drawClock } from '../time.js';
import { tidy } from '../random.js';
import { SCALAR_PROCESSES, heston } from './processes.js';

/** Draws the indicator of a time window. Its edges lie between fixings, or on them, where `<` and `<=` differ. */
function drawWindow(random, time) {
  const [from, to] = [time.at(random.pick(0.25, 0.33, 0.5)), time.at(random.pick(0.6, 0.75, 1))];
  const [after, before] = [`t ${random.pick('>', '>=')} ${from}`, `t ${random.pick('<', '<=')} ${to}`];
  return clockOf(`(${random.pick(after, before, `${after} and ${before}`)})`, [from, to], time);
}

/**
 * The variants. In each, `text` is the observable that sdegpu is given. The other fields restate it for
 * `polynomialAnswers`: `states` gives the right side of each extra state's equation, `w` is a weight that depends on
 * time, `fixings` updates the states on given dates, and `value(t)` is the observable as a polynomial.
 */
const FUNCTIONALS = {
  integral: () => ({ text: 'integral(X)', states: { I: 'X*dt' }, value: () => 'I' }),
  squares: () => ({ text: 'integral(X^2)', states: { I: 'X^2*dt' }, value: () => 'I' }),
  nested: () => ({ text: 'integral(integral(X))', states: { I: 'X*dt', K: 'I*dt' }, value: () => 'K' }),
  timeAverage: (random, { start }) => ({
    text: `if(t > ${start}, integral(X)/(t - (${start})), X)`,
    states: { I: 'X*dt' },
    value: (t) => `I/(${t - start})`,
  }),
  weighted(random, time) {
    const w = random.pick(drawClock, drawClock, drawWindow)(random, time);
    return { text: `integral((${w.text})*X)`, w, states: { I: 'w*X*dt' }, value: () => 'I' };
  },
  fixing(random, time) {
    const [w, when] = [drawWindow(random, time), time.at(random.pick(0.25, 0.5, 0.6, 0.75))];
    const fixings = { times: [when], sets: { A: 'w*X' } };
    return {
      text: `at(${w.text}*X, ${when})`,
      w,
      states: { A: '0*dt' },
      fixings,
      value: (t) => (t < when ? 'w*X' : 'A'),
    };
  },
  increment(random, time) {
    const when = time.at(random.pick(0.1, 0.5, 0.97));
    const fixings = { times: [when], sets: { A: 'X' } };
    return { text: `X - at(X, ${when})`, states: { A: '0*dt' }, fixings, value: (t) => (t <= when ? '0' : 'X - A') };
  },
  average(random, time) {
    const count = random.pick(4, 5, 8, 20);
    const times = range(count).map((i) => time.at((i + 1) / count));
    const w = random.chance(0.7) ? drawWindow(random, time) : undefined;
    const term = w ? 'w*X' : 'X';
    return {
      text: `average(${w ? `${w.text}*X` : 'X'}, ${tidy(time.span / count)})`,
      w,
      states: { A: '0*dt' },
      fixings: { times, sets: { A: `A + ${term}` } },
      value: (t) => (t < times[0] ? term : `A/${times.filter((fixing) => fixing <= t).length}`),
    };
  },
};

export function functionals(random, time) {
  const model = random.pick(...SCALAR_PROCESSES, heston)(random, time);
  const observables = random.some(2, Object.values(FUNCTIONALS)).map((functional) => {
    const { text, states, w, value, fixings } = functional(random, time);
    const initial = { ...model.initial, ...Object.fromEntries(Object.keys(states).map((name) => [name, 0])) };
    const equations = [
      ...model.equations,
      ...Object.entries(states).map(([name, rightSide]) => `d${name} = ${rightSide}`),
    ];
    const answers = (parameters) =>
      polynomialAnswers({ ...model, parameters, initial, equations }, time, w ? { w } : {}, value, fixings);
    return { text, answers };
  });
  return { model, observables };
}
