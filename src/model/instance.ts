/**
 * Creates an `Instance`, a model with numbers for all its parameters and times, from a checked model's `Definition`: it
 * applies a run's overrides, evaluates the parameters and the times, and checks the resulting numbers. It also looks up
 * the parameter names that a user gives in flags and options.
 */
import { lookUp } from '../symbolic/evaluate.js';
import { OPERATIONS, type Node } from '../symbolic/node.js';
import { InputError } from '../util/errors.js';
import { once } from '../util/memo.js';
import { formatNames, quote, suggestion } from '../util/text.js';
import { checkTimedCorrelations } from './check/correlation-checks.js';
import { dependencyOrder } from './check/dependency-order.js';
import { checkNumericValues } from './check/numeric-checks.js';
import { computeSchedule } from './check/schedule.js';
import { PARAMETER, parameter, type Definition, type Instance, type Overrides } from './definition.js';
import { modelError } from './diagnostic.js';
import { plainName } from './syntax/typography.js';
import { withVariants } from './variants.js';

/** Normalises a name from a flag or an option to the spelling that a model uses, so that `A[1, 2]` becomes `A[1,2]`. */
export const canonicalName = (name: string): string => plainName(name).replace(/(?<=[[,]) +/g, '');

/** Returns a sentence that lists a model's parameters, for a message about an unknown one. */
export const describeParameters = (names: readonly string[]): string =>
  names.length ? `Its parameters are ${formatNames(names)}.` : 'It has no parameters.';

/** Returns the index of the parameter with this name. Throws an `InputError` if the model has none. */
export function parameterIndex({ parameters }: Definition, name: string): number {
  const indices = once(parameters, 'indices', () => new Map(parameters.map((declared, i) => [declared.name, i])));
  const index = indices.get(name) ?? indices.get(canonicalName(name));
  if (index !== undefined) return index;
  const names = [...indices.keys()];
  throw new InputError(
    `The model has no parameter ${quote(name)}. ${suggestion(name, names, describeParameters(names))}`,
  );
}

/** Returns a parameter's name as the model spells it. Throws an `InputError` if there is no such parameter. */
export const parameterName = (definition: Definition, name: string): string =>
  definition.parameters[parameterIndex(definition, name)].name;

/** Returns a function that gives the value of a parameter of this instance from its name. */
export function parameterLookup({ definition, values }: Instance): (name: string) => number {
  return (name) => values[parameterIndex(definition, name)];
}

/**
 * Returns the one parameter of a first derivative such as `S0`, or the two of a second derivative such as `S0:sigma`.
 */
export function parametersOfSensitivity(definition: Definition, sensitivity: string): string[] {
  const names = sensitivity.split(':').map((name) => name.trim());
  if (names.length > 2 || (names.length > 1 && names.includes('')))
    throw new InputError(`--sensitivity takes a parameter or a pair such as S0:sigma, not ${quote(sensitivity)}.`);
  return names.map((name) => parameterName(definition, name));
}

/** Returns the expression of each parameter, with a number in place of each that `set` overrides. */
function parameterExpressions(definition: Definition, set: Overrides['set']): (Node | number)[] {
  const expressions: (Node | number)[] = definition.parameters.map(({ expression }) => expression);
  for (const [name, value] of Object.entries(set ?? {})) {
    const index = parameterIndex(definition, name);
    if (!Number.isFinite(value)) {
      throw new InputError(`The parameter ${quote(name)} must be set to a finite number, not ${quote(String(value))}.`);
    }
    expressions[index] = value;
  }
  return expressions;
}

const parameterVariables = ({ parameters }: Definition): Node[] =>
  once(parameters, 'variables', () => parameters.map((_, i) => parameter(i)));

function failOnCycle(): never {
  throw new InputError('The parameters depend on each other in a cycle. Give one of them a number.');
}

/** Returns a function that evaluates graphs of parameters. It caches every node, so shared parts are computed once. */
function createParameterEvaluator(definition: Definition, set: Overrides['set']): (graph: Node) => number {
  const expressions = parameterExpressions(definition, set);
  const cache = new Map<Node, number>();
  const cached = (node: Node): number => cache.get(node) as number;
  const variables = parameterVariables(definition);
  for (const [i, expression] of expressions.entries()) {
    if (typeof expression === 'number') cache.set(variables[i], expression);
    else if (expression.op === 'constant' && Number.isFinite(expression.value))
      cache.set(variables[i], expression.value);
  }
  // A parameter that has been given a number is in the cache, so its inputs are never asked for.
  const inputsOf = (node: Node): readonly Node[] =>
    node.family === PARAMETER ? [expressions[node.value] as Node] : node.args;

  /** Computes a node whose inputs are all in the cache. */
  function compute(node: Node): number {
    const [a, b, c] = inputsOf(node).map(cached);
    if (node.op === 'constant' || node.op === 'data') return node.value;
    // These two nodes make up a look-up in a table: `locate` finds an interval, and `read` fetches an array entry.
    if (node.op === 'read' || node.op === 'locate') return lookUp(node, b, cached);
    if (node.op !== 'variable' && node.op !== 'external') return OPERATIONS[node.op](a, b, c);
    // The node is a parameter, and its one input is its expression.
    if (Number.isFinite(a)) return a;
    const { name, place } = definition.parameters[node.value];
    throw modelError(
      definition,
      place,
      `The parameter ${quote(name)} evaluates to ${a}, but it must be a finite number. Check its formula and the values that it uses.`,
    );
  }

  return (graph) => {
    if (graph.op === 'constant') return graph.value;
    if (cache.has(graph)) return cached(graph);
    for (const node of dependencyOrder([graph], (node) => (cache.has(node) ? [] : inputsOf(node)), failOnCycle)) {
      if (!cache.has(node)) cache.set(node, compute(node));
    }
    return cached(graph);
  };
}

/**
 * Returns the value of each parameter. A derived parameter is computed from the values in `set`, unless it is set
 * itself.
 */
export function parameterValues(definition: Definition, set?: Overrides['set']): number[] {
  const valueOf = createParameterEvaluator(definition, set);
  return parameterVariables(definition).map(valueOf);
}

/** Returns an instance of a definition that already has the sizes and the variants that `overrides` ask for. */
export function instantiateAsIs(definition: Definition, overrides: Overrides): Instance {
  const valueOf = createParameterEvaluator(definition, overrides.set);
  const values = parameterVariables(definition).map(valueOf);
  checkNumericValues(definition, valueOf);
  const instance = { definition, overrides, values, ...computeSchedule(definition, overrides, valueOf) };
  checkTimedCorrelations(instance);
  return instance;
}

/** Applies the overrides to a model, and returns it with checked numbers for its parameters and times. */
export function instantiate(original: Definition, overrides: Overrides = {}): Instance {
  return instantiateAsIs(withVariants(original.resized(overrides.set), overrides), overrides);
}

/**
 * Returns an instance that differs from `template` only in the values of its parameters, and that uses the template's
 * programs. The caller must know that these values are valid, and lead to the same times and programs.
 */
export function instanceLike(template: Instance, set: Overrides['set']): Instance {
  const { definition, overrides, times, fixings, eventTimes } = template;
  const values = parameterValues(definition, set);
  return { definition, overrides: { ...overrides, set }, values, times, fixings, eventTimes, template };
}

/** Returns a text that is the same for two instances if they stop at the same times. */
export const scheduleOf = ({ times, fixings, eventTimes }: Instance): string =>
  JSON.stringify([times, fixings, eventTimes]);
