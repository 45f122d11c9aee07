/**
 * Chooses the regression basis for the rule of an `exercise()`. The variables are the payoff, and the states and path
 * functionals that can affect it. The basis functions are monomials of low degree in those variables.
 *
 * `exercise(x, dates)` is the right to take the payoff x at one of the dates. Its rule decides when to do so, from a
 * regression of the value of waiting. The hedge is a control variate for that regression: it holds an amount of each
 * noise, and earns that amount times the noise's increment.
 */
import { dependsOnPath, FUNCTIONAL, STATE, type Definition } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { isDiscontinuous } from '../../system/structure.js';
import { clamp, total, upTo } from '../../util/numbers.js';

/** The shape of a regression basis. It is plain data, so it can be sent to another thread. */
export interface Basis {
  /** For each basis function, the exponent of each variable. The first function is the constant 1. */
  readonly powers: readonly (readonly number[])[];
  /** The indices of the independent noises that the hedge trades (see `auxiliary-programs.ts`). */
  readonly noises: readonly number[];
  /** The number of leading basis functions that the holding of each of those noises is a combination of. */
  readonly hedged: number;
}

const MAX_DEGREE = 3;
/**
 * The limit on the number of basis functions. It admits all cubics in three variables, or all quadratics in six. The
 * number of sums in a regression grows with its square.
 */
const MAX_FUNCTIONS = 28;
/** With this many variables, `MAX_FUNCTIONS` still leaves room for the products of the payoff with most of them. */
const MAX_VARIABLES = 16;
/** In ranking monomials, a power of the payoff counts as this fraction of a degree, so its products are preferred. */
const PAYOFF_DEGREE = 0.6;
/** Among monomials of the same degree, this small penalty for each variable prefers those with fewer variables. */
const VARIABLE_PENALTY = 1e-3;
/** The limit on a hedge's coefficients, over all noises. Each is read at every step of the paths used for learning. */
const MAX_HEDGE_COEFFICIENTS = 48;

/** The families of the variables that differ between paths. */
const PATH_FAMILIES = STATE | FUNCTIONAL;

/** Returns the states and functionals that appear in `graphs`. */
const pathVariablesIn = (graphs: readonly Node[]): Node[] =>
  topologicalOrder(graphs, (node) => !dependsOnPath(node)).filter(({ family }) => family & PATH_FAMILIES);

/** Returns the expressions that determine how a state or a functional changes. */
function driversOf(definition: Definition, { family, value: index }: Node): Node[] {
  const { events, functionals } = definition;
  if (family === FUNCTIONAL) {
    // A functional without an event gets the index -1, at which there is no event.
    const { argument, event = -1 } = functionals[index];
    return [argument, events[event]?.when ?? g.ZERO];
  }
  const { drift, diffusion, jumps } = definition.states[index];
  const jumpRates = [...jumps.keys()].map((process) => definition.jumps[process].rate);
  const eventEffects = events.flatMap(({ set, when = g.ZERO }) =>
    set.has(index) ? [set.get(index) as Node, when] : [],
  );
  const markParameters = definition.marks
    .filter(({ process }) => jumps.has(process))
    .flatMap(({ distribution }) => distribution.args);
  return [drift, ...diffusion.values(), ...jumps.values(), ...jumpRates, ...eventEffects, ...markParameters];
}

/**
 * Returns the states and functionals that can affect the payoff, the most direct ones first. It starts with those in
 * the payoff or in a condition that stops the path, then adds those that drive them, and so on.
 */
function relevantVariables(definition: Definition, payoff: Node): Node[] {
  const stopConditions = definition.events.flatMap(({ stop, when }) => (stop && when ? when : []));
  const relevant = new Set(pathVariablesIn([payoff, ...stopConditions]));
  // Iterating over a set also visits the elements that are added along the way.
  for (const variable of relevant)
    for (const driver of pathVariablesIn(driversOf(definition, variable))) relevant.add(driver);
  return [...relevant];
}

/** Returns true if the payoff is linear in its variables wherever it is positive, as max(K - S, 0) is. */
function isLinearInTheMoney(payoff: Node): boolean {
  const floorsAtZero = topologicalOrder([payoff]).filter(
    (node) => node.op === 'max' && dependsOnPath(node) && node.args.includes(g.ZERO),
  );
  if (floorsAtZero.length > 1) return false;
  // Replacing max(x, 0) by x + 0 gives the payoff where it is positive.
  const replacements = floorsAtZero.map((floor) => [floor, g.add(...floor.args)] as const);
  const [unfloored] = g.substitute([payoff], replacements);
  if (topologicalOrder([unfloored]).some((node) => dependsOnPath(node) && isDiscontinuous(node))) return false;
  return !pathVariablesIn([unfloored]).some((variable) => dependsOnPath(derivative(unfloored, variable)));
}

/** Returns the exponents of all monomials in `variableCount` variables whose degree is at most `degree`. */
function allExponents(variableCount: number, degree: number): number[][] {
  if (!variableCount) return [[]];
  return upTo(degree + 1).flatMap((last) =>
    allExponents(variableCount - 1, degree - last).map((earlier) => [...earlier, last]),
  );
}

/** Returns the indices of the independent noises that drive the states among `variables`. */
function drivingNoises(definition: Definition, variables: readonly Node[]): number[] {
  const states = variables.filter(({ family }) => family === STATE);
  const driving = new Set(states.flatMap(({ value }) => [...definition.states[value].diffusion.keys()]));
  // A correlated noise is a combination of several independent ones.
  for (const noise of driving)
    for (const { noises } of definition.correlations)
      if (noises.includes(noise)) noises.forEach((correlated) => driving.add(correlated));
  return [...driving].sort((a, b) => a - b);
}

/** Returns the basis for an `exercise()` with the given payoff, together with the expressions of its variables. */
export function chooseBasis(definition: Definition, payoff: Node): Basis & { readonly variables: readonly Node[] } {
  const relevant = relevantVariables(definition, payoff);
  // A linear payoff adds nothing to a few variables. Among many, it is still the combination that matters most.
  const includesPayoff = relevant.length > MAX_DEGREE || !isLinearInTheMoney(payoff);
  const variables = (includesPayoff ? [payoff, ...relevant] : relevant).slice(0, MAX_VARIABLES);

  const degreePerPower = (variable: number): number => (includesPayoff && variable === 0 ? PAYOFF_DEGREE : 1);
  const rank = (exponents: readonly number[]): number =>
    total(exponents.map((power, i) => degreePerPower(i) * power + (power ? VARIABLE_PENALTY : 0)));
  const powers = allExponents(variables.length, MAX_DEGREE)
    .sort((a, b) => rank(a) - rank(b))
    .slice(0, MAX_FUNCTIONS);

  // A holding has at most as many terms as there are basis functions of degree 2 or less.
  const noises = drivingNoises(definition, relevant).slice(0, MAX_HEDGE_COEFFICIENTS);
  const quadratics = powers.filter((exponents) => total(exponents) <= 2).length;
  const hedged = clamp(Math.floor(MAX_HEDGE_COEFFICIENTS / noises.length), 1, quadratics);
  return { variables, powers, noises, hedged };
}

/** Builds the product of `values[i]` to the power `exponents[i]`. Equal products are the same graph node. */
export const monomial = (exponents: readonly number[], values: readonly Node[]): Node =>
  g.mul(...exponents.flatMap((power, i) => upTo(power).map(() => values[i])));
