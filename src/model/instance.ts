/** Gives a model numbers for its parameters and times, and checks them. */
import { constant } from '../symbolic/build.js';
import { lookUp } from '../symbolic/evaluate.js';
import { OPERATIONS, type Node } from '../symbolic/node.js';
import { InputError } from '../util/errors.js';
import { formatNames, quote, suggestion } from '../util/text.js';
import { checkNumericValues, checkTimedCorrelations } from './check/numeric-checks.js';
import { dependencyOrder } from './check/dependency-order.js';
import { computeSchedule } from './check/schedule.js';
import { PARAMETER, parameter, type Definition, type Instance, type Overrides } from './definition.js';
import { modelError } from './diagnostic.js';
import { plainName } from './syntax/typography.js';
import { withVariants } from './variants.js';

/** A name that was typed outside a model, as a model would spell it. */
export const canonicalName = (name: string): string => plainName(name).replace(/(?<=[[,]) +/g, '');

/** An unknown name is refused. */
export function parameterIndex({ parameters }: Definition, name: string): number {
  const names = parameters.map((own) => own.name);
  const index = names.indexOf(canonicalName(name));
  if (index >= 0) return index;
  const known = names.length ? `Its parameters are ${formatNames(names)}.` : 'It has no parameters.';
  throw new InputError(`The model has no parameter ${quote(name)}. ${suggestion(name, names, known)}`);
}

/** A parameter's name as the model spells it. */
export const parameterName = (definition: Definition, name: string): string =>
  definition.parameters[parameterIndex(definition, name)].name;

export const parameterLookup =
  ({ definition, values }: Instance) =>
  (name: string): number =>
    values[parameterIndex(definition, name)];

/** The one or two parameters of a sensitivity such as `S0` or `S0:sigma`. */
export function parametersOfSensitivity(definition: Definition, typed: string): string[] {
  const names = typed.split(':').map((name) => name.trim());
  if (names.length > 2 || (names.length > 1 && names.includes('')))
    throw new InputError(`--sensitivity takes a parameter or a pair such as S0:sigma, not ${quote(typed)}.`);
  return names.map((name) => parameterName(definition, name));
}

/** The expression of each parameter, or the number that overrides it. */
function expressionsWith(definition: Definition, set: Overrides['set']): Node[] {
  const expressions = definition.parameters.map(({ expression }) => expression);
  for (const [name, value] of Object.entries(set ?? {})) {
    const index = parameterIndex(definition, name);
    if (!Number.isFinite(value)) {
      throw new InputError(`The parameter ${quote(name)} must be set to a finite number, not ${quote(String(value))}.`);
    }
    expressions[index] = constant(value);
  }
  return expressions;
}

/** Evaluates expressions of parameters. It computes each node once, however many expressions share it. */
function calculator(definition: Definition, set: Overrides['set']): (node: Node) => number {
  const expressions = expressionsWith(definition, set);
  const known = new Map<Node, number>();
  const inputsOf = (node: Node): readonly Node[] => (node.family === PARAMETER ? [expressions[node.value]] : node.args);
  const compute = (node: Node): number => {
    const [a, b, c] = inputsOf(node).map((input) => known.get(input) as number);
    if (node.op === 'constant' || node.op === 'data') return node.value;
    if (node.op === 'read' || node.op === 'locate') return lookUp(node, b, (entry) => known.get(entry) as number);
    if (node.op !== 'variable' && node.op !== 'external') return OPERATIONS[node.op](a, b, c);
    if (Number.isFinite(a)) return a;
    const { name, place } = definition.parameters[node.value];
    throw modelError(definition, place, `The parameter ${quote(name)} comes to ${a}, but it must be a finite number.`);
  };
  const onCycle = (): never => {
    throw new InputError('The parameters depend on each other in a cycle.');
  };
  return (graph) => {
    if (graph.op === 'constant') return graph.value;
    for (const node of dependencyOrder([graph], (node) => (known.has(node) ? [] : inputsOf(node)), onCycle)) {
      if (!known.has(node)) known.set(node, compute(node));
    }
    return known.get(graph) as number;
  };
}

/** One value for each parameter. A derived one follows those in `set`, unless it is in `set` itself. */
export function parameterValues(definition: Definition, set?: Overrides['set']): number[] {
  const valueOf = calculator(definition, set);
  return definition.parameters.map((_, i) => valueOf(parameter(i)));
}

export function instantiate(written: Definition, overrides: Overrides = {}): Instance {
  const definition = withVariants(written.resized(overrides.set), overrides);
  const valueOf = calculator(definition, overrides.set);
  const values = definition.parameters.map((_, i) => valueOf(parameter(i)));
  checkNumericValues(definition, valueOf);
  const instance = { definition, overrides, values, ...computeSchedule(definition, overrides, valueOf) };
  checkTimedCorrelations(instance);
  return instance;
}
