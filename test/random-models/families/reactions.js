/**
 * The `reactions` family: chains of first-order reactions. The molecules move independently, so each count is a sum of
 * independent Poisson and binomial variables, and their cumulants add.
 */
import { evolve, range } from '../oracle/numerics.js';

const SPECIES = ['A', 'B', 'C'];

/** Returns the first, second and fourth cumulants of a binomial distribution. */
const binomialCumulants = (n, p) => [n * p, n * p * (1 - p), n * p * (1 - p) * (1 - 6 * p * (1 - p))];

export function reactions(random, time) {
  const names = SPECIES.slice(0, random.pick(2, 3));
  const [molecules, added, pulseTime] = [
    random.pick(1, 20, 150),
    random.pick(0, 0, 30),
    time.at(random.pick(0.3, 0.5)),
  ];
  const parameters = { inflow: time.rate(1, 60), back: time.rate(0.3, 10) };
  for (const name of names) parameters[`k${name}`] = time.rate(0.5, 8);
  const jumps = { In: { rate: 'inflow' }, Back: { rate: 'back*B' } };
  for (const name of names) jumps[`From${name}`] = { rate: `k${name}*${name}` };
  const rightSides = ['dIn + dBack - dFromA', 'dFromA - dBack - dFromB', 'dFromB - dFromC'];
  const model = {
    parameters,
    initial: Object.fromEntries(names.map((name, i) => [name, i ? 0 : molecules])),
    jumps,
    equations: names.map((name, i) => `d${name} = ${rightSides[i]}`),
    ...(added && { events: { pulse: { at: [pulseTime], set: { A: `A + ${added}` } } } }),
  };

  /**
   * Returns the mean counts after a time `s`. With `hasInflow`, the system starts empty and is fed by the inflow.
   * Otherwise it starts from one molecule of A, so the means are the probabilities of that molecule's species.
   */
  function means(p, s, hasInflow) {
    const flow = (from, to, value) => [
      { row: from, column: from, value: -value, factor: 0 },
      ...(to < names.length ? [{ row: to, column: from, value, factor: 0 }] : []),
    ];
    // An extra component, which stays constant, carries the inflow.
    const source = { row: 0, column: names.length, value: p.inflow, factor: 0 };
    const entries = [...names.flatMap((name, i) => flow(i, i + 1, p[`k${name}`])), ...flow(1, 0, p.back), source];
    const start = range(names.length + 1).map((i) => Number(i === (hasInflow ? names.length : 0)));
    return evolve({ entries, factorsAt: () => [1], cuts: [], longestStep: time.span / 2048 }, start, 0, s);
  }

  /** Returns the answer for species i, summing over the inflow, the initial molecules and those of the pulse. */
  function answer(p, t, i) {
    const [first, second, fourth] = [
      new Array(3).fill(means(p, t - time.start, true)[i]),
      binomialCumulants(molecules, means(p, t - time.start)[i]),
      t >= pulseTime ? binomialCumulants(added, means(p, t - pulseTime)[i]) : [0, 0, 0],
    ].reduce((sums, cumulants) => sums.map((sum, k) => sum + cumulants[k]));
    return { mean: first, variance: second, fourth: fourth + 3 * second ** 2 };
  }
  const observables = names.map((text, i) => ({ text, answers: (p) => time.outputs.map((t) => answer(p, t, i)) }));
  return { model, observables: random.some(2, observables) };
}
