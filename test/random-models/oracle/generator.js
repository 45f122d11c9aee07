/**
 * Computes the exact moments of a polynomial jump-diffusion. Its infinitesimal generator maps each monomial of the
 * states to a polynomial of no higher degree. So by Dynkin's formula, the means of the monomials obey a closed system
 * of linear differential equations, which is solved numerically.
 */
import { fromMoments } from './answer.js';
import { evolve, evolveStiffly, range, sum } from './numerics.js';
import * as P from './polynomial.js';

/** The minimum number of Runge-Kutta steps over the span. */
const STEPS = 2048;
/** A system that needs more monomials than this is assumed not to close. */
const MAX_MONOMIALS = 1000;

/** Returns E[X^n] for a normal variable. */
const normalMoment = (n, mean, sd) =>
  n < 2 ? mean ** n : mean * normalMoment(n - 1, mean, sd) + (n - 1) * sd * sd * normalMoment(n - 2, mean, sd);

/** For each distribution of the model language, a function from n and its arguments to E[X^n]. */
const DISTRIBUTIONS = {
  normal: normalMoment,
  lognormal: (n, mu, sigma) => Math.exp(n * mu + (n * sigma) ** 2 / 2),
  uniform: (n, low, high) => sum(range(n + 1).map((i) => low ** i * high ** (n - i))) / (n + 1),
  exponential: (n, mean) => range(n).reduce((product, i) => product * (i + 1) * mean, 1),
};

/** Returns the n-th moment of an initial value or a jump's mark, whose text is a distribution or a constant. */
function momentOf(text, n, parameters) {
  const number = (part) => P.parse(part, parameters).get('') ?? 0;
  const [, name, list] = /^(\w+)\((.*)\)$/.exec(text) ?? [];
  return name ? DISTRIBUTIONS[name](n, ...list.split(',').map(number)) : number(text) ** n;
}

/** Returns the model's generator as a function from a polynomial f to the polynomial L f. */
function generatorOf({ parameters, equations, jumps = {}, correlation = [], calculus }) {
  const parse = (text) => P.parse(text, parameters);
  const differentiate = (p, by) => P.derivative(p, by, parameters);
  const rightSides = equations.map((equation) => equation.slice(1).split(' = '));
  // A vector field is a list of [state, polynomial] pairs: the coefficients of one differential, such as dt or dW.
  const fieldOf = (differential) =>
    rightSides.map(([state, rightSide]) => [state, differentiate(parse(rightSide), differential)]);
  // Returns the derivative of f along a vector field.
  const applyField = (field, f) => P.add(...field.map(([state, p]) => P.multiply(p, differentiate(f, state))));

  const drift = fieldOf('dt');
  // Each ordered pair of correlated noises contributes its two vector fields and half of its correlation.
  const noisePairs = [
    ...[...new Set(equations.join().match(/\bdW\w*/g))].map((noise) => [noise, noise, 1]),
    ...correlation.flatMap(([a, b, rho]) => [
      [`d${a}`, `d${b}`, rho],
      [`d${b}`, `d${a}`, rho],
    ]),
  ].map(([a, b, rho]) => [fieldOf(a), fieldOf(b), parse(`${rho}/2`)]);
  // In Stratonovich's calculus, the two fields are applied in succession. In Itô's, the coefficients of `b` are not
  // differentiated.
  const secondOrderTerm = (a, b, f) =>
    calculus === 'stratonovich'
      ? applyField(a, applyField(b, f))
      : P.add(...b.map(([state, p]) => P.multiply(p, applyField(a, differentiate(f, state)))));

  // Each jump process contributes rate × (E[f after the jump] - f), where the mean is over its marks.
  const jumpTerms = Object.entries(jumps).map(([name, { rate, marks = {} }]) => {
    const after = Object.fromEntries(fieldOf(`d${name}`).map(([state, p]) => [state, P.add(parse(state), p)]));
    const averaged = (mark, n) => (mark in marks ? P.constant(momentOf(marks[mark], n, parameters)) : undefined);
    return (f) => P.multiply(parse(rate), P.subtract(P.replacePowers(P.substitute(f, after), averaged), f));
  });

  return (f) => {
    const diffusion = noisePairs.map(([a, b, half]) => P.multiply(half, secondOrderTerm(a, b, f)));
    return P.withoutRoots(
      P.add(applyField(drift, f), ...diffusion, ...jumpTerms.map((jumpTerm) => jumpTerm(f))),
      parameters,
    );
  };
}

/** Returns a registry in which `indexOf(key)` numbers the keys in order of first use, and `keys` lists them. */
function numbering() {
  const keys = [];
  function indexOf(key) {
    if (!keys.includes(key)) keys.push(key);
    return keys.indexOf(key);
  }
  return { keys, indexOf };
}

/**
 * Returns the exact answer at each output time t for the polynomial whose text is `valueAt(t)`. `clocks` holds the
 * functions of time that the polynomials may name (see time.js). At each of `fixings.times`, every state in
 * `fixings.sets` is replaced by the polynomial given there. `isStiff` selects the matrix exponential.
 */
export function polynomialAnswers(
  model,
  { start, span, outputs, isStiff },
  clocks,
  valueAt,
  fixings = { times: [], sets: {} },
) {
  const { parameters, initial } = model;
  const parse = (text) => P.parse(text, parameters);
  const [monomials, factors] = [numbering(), numbering()];
  // Splits off one part of a monomial: either its clocks or its states.
  const part = (key, isClock) =>
    P.replacePowers(new Map([[key, 1]]), (v) => (v in clocks === isClock ? undefined : P.constant(1)));
  // Converts a polynomial to one row of a sparse matrix, in the form that `evolve` takes.
  const entriesOf = (p, row) =>
    [...p].map(([key, value]) => {
      const [[column], [factor]] = [false, true].map((isClock) => part(key, isClock).keys());
      return { row, value, column: monomials.indexOf(column), factor: factors.indexOf(factor) };
    });

  // For each output, a matrix that maps the means of the monomials to the observable's first four moments.
  const momentMatrices = outputs.map((t) =>
    [1, 2, 3, 4].flatMap((n, row) => entriesOf(P.power(parse(valueAt(t)), n), row)),
  );
  const generator = generatorOf(model);
  const sets = Object.fromEntries(Object.entries(fixings.sets).map(([state, text]) => [state, parse(text)]));
  const [entries, fixingEntries] = [[], []];
  // The list grows during this loop, as the generator produces monomials that have not been seen yet.
  for (const [row, key] of monomials.keys.entries()) {
    if (row > MAX_MONOMIALS) throw new Error('The moments do not close.');
    const f = new Map([[key, 1]]);
    entries.push(...entriesOf(generator(f), row));
    fixingEntries.push(...entriesOf(P.substitute(f, sets), row));
  }

  const factorPowers = factors.keys.map((key) => Object.entries(P.powersOf(key)));
  const factorsAt = (t) =>
    factorPowers.map((powers) => powers.reduce((value, [v, n]) => value * clocks[v].at(t) ** n, 1));
  const cuts = Object.values(clocks).flatMap((clock) => clock.cuts);
  const system = { entries, factorsAt, cuts, longestStep: span / STEPS };
  const applyMatrix = (matrix, t, means, length) => {
    const [result, factorValues] = [new Array(length).fill(0), factorsAt(t)];
    for (const { row, column, value, factor } of matrix) result[row] += value * factorValues[factor] * means[column];
    return result;
  };

  let means = monomials.keys.map((key) =>
    P.evaluate(new Map([[key, 1]]), (v, n) => momentOf(initial[v], n, parameters)),
  );
  const stops = [...new Set([start, ...outputs, ...fixings.times])].sort((a, b) => a - b);
  return stops.slice(1).flatMap((t, i) => {
    means = (isStiff ? evolveStiffly : evolve)(system, means, stops[i], t);
    if (fixings.times.includes(t)) means = applyMatrix(fixingEntries, t, means, means.length);
    return outputs.includes(t) ? fromMoments(applyMatrix(momentMatrices[outputs.indexOf(t)], t, means, 4)) : [];
  });
}
