/** What the rule of an `exercise` looks at, and the functions of that which a regression combines. */
import { FUNCTIONAL, STATE, type Definition } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { derivative } from '../../symbolic/derivative.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { isDiscontinuous } from '../../system/structure.js';
import { clamp, total, upTo } from '../../util/numbers.js';

/** Plain data. */
export interface Basis {
  /** For each function, the power of each variable. The first function is 1. */
  readonly powers: readonly (readonly number[])[];
  /** The independent noises that a hedge trades, and how many of the first functions make up its holding of each. */
  readonly noises: readonly number[];
  readonly hedged: number;
}

const DEGREE = 3;
/** All cubics of three variables and all quadratics of six. A regression's sums grow with the square of this. */
const MOST_FUNCTIONS = 28;
/** That leaves room for the products of the payoff with most of them. */
const MOST_VARIABLES = 16;
/** A power of the payoff counts for this much of a degree, so that its products are kept where not all can be. */
const PAYOFF_DEGREE = 0.6;
/** Of a hedge. Each is read at every step of a path that the rule is learnt on. */
const MOST_HOLDINGS = 48;

const OF_PATH = STATE | FUNCTIONAL;
const variablesIn = (graphs: readonly Node[]): Node[] =>
  topologicalOrder(graphs, ({ families }) => !(families & OF_PATH)).filter(({ family }) => family & OF_PATH);

/** The expressions that move a state or a functional. */
function driversOf(definition: Definition, { family, value }: Node): Node[] {
  const { events, functionals } = definition;
  if (family === FUNCTIONAL)
    return [functionals[value].argument, events[functionals[value].event ?? -1]?.when ?? g.ZERO];
  const { drift, diffusion, jumps } = definition.states[value];
  const marks = definition.marks.filter(({ process }) => jumps.has(process));
  return [
    ...[drift, ...diffusion.values(), ...jumps.values()],
    ...[...jumps.keys()].map((process) => definition.jumps[process].rate),
    ...events.flatMap(({ set, when = g.ZERO }) => (set.has(value) ? [set.get(value) as Node, when] : [])),
    ...marks.flatMap(({ distribution }) => distribution.args),
  ];
}

/** The states and functionals that the payoff names or that can stop the path, then those that move them, and so on. */
function influences(definition: Definition, payoff: Node): Node[] {
  const found = new Set(
    variablesIn([payoff, ...definition.events.flatMap(({ stop, when }) => (stop && when ? when : []))]),
  );
  for (const variable of found) for (const next of variablesIn(driversOf(definition, variable))) found.add(next);
  return [...found];
}

/** Whether the payoff, where it is positive, is a linear function of its variables, and so adds nothing to them. */
function isLinearInTheMoney(payoff: Node): boolean {
  const isOfPath = ({ families }: Node): boolean => !!(families & OF_PATH);
  const floors = topologicalOrder([payoff]).filter(
    (node) => node.op === 'max' && isOfPath(node) && node.args.includes(g.ZERO),
  );
  if (floors.length > 1) return false;
  const [inner] = g.substitute(
    [payoff],
    floors.map((floor) => [floor, g.add(...floor.args)] as const),
  );
  if (topologicalOrder([inner]).some((node) => isOfPath(node) && isDiscontinuous(node))) return false;
  return !variablesIn([inner]).some((variable) => isOfPath(derivative(inner, variable)));
}

function monomials(variables: number, degree: number): number[][] {
  if (!variables) return [[]];
  return upTo(degree + 1).flatMap((power) => monomials(variables - 1, degree - power).map((rest) => [...rest, power]));
}

export function chooseBasis(definition: Definition, payoff: Node): Basis & { readonly variables: readonly Node[] } {
  const all = influences(definition, payoff);
  // Of many variables, a linear payoff is still the combination that matters most.
  const hasPayoff = all.length > DEGREE || !isLinearInTheMoney(payoff);
  const variables = [...(hasPayoff ? [payoff] : []), ...all].slice(0, MOST_VARIABLES);
  const rank = (powers: readonly number[]): number =>
    total(powers.map((power, i) => (hasPayoff && !i ? PAYOFF_DEGREE : 1) * power + (power && 1e-3)));
  const powers = monomials(variables.length, DEGREE)
    .sort((a, b) => rank(a) - rank(b))
    .slice(0, MOST_FUNCTIONS);

  const driving = new Set(
    all.flatMap(({ family, value }) => (family === STATE ? [...definition.states[value].diffusion.keys()] : [])),
  );
  // A correlated noise is made of several independent ones.
  for (const noise of driving)
    for (const { noises } of definition.correlations) if (noises.includes(noise)) noises.forEach((k) => driving.add(k));
  const noises = [...driving].sort((a, b) => a - b).slice(0, MOST_HOLDINGS);
  const quadratics = powers.filter((own) => total(own) <= 2).length;
  return { variables, powers, noises, hedged: clamp(Math.floor(MOST_HOLDINGS / noises.length), 1, quadratics) };
}

/** The functions at given values of the variables. Equal products are one node. */
export const monomial = (powers: readonly number[], values: readonly Node[]): Node =>
  g.mul(...powers.flatMap((power, i) => upTo(power).map(() => values[i])));
