/** The constants and functions that every model may use. A name that the model declares itself takes precedence. */
import { FUNCTIONAL_KINDS, type FunctionalName } from '../../functionals/kinds.js';
import type { ComposedFunction } from '../../symbolic/composed.js';
import type { Operation } from '../../symbolic/node.js';
import type { Distribution } from '../definition.js';
import { assertNoDecimalComma, assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt } from '../syntax/span.js';

/** The built-in constants, by name. */
export const CONSTANTS: ReadonlyMap<string, number> = new Map([
  ['pi', Math.PI],
  ['π', Math.PI],
]);

/** The arguments that a function takes. */
interface Arity {
  /** The arguments as an error message shows them, such as "base, exponent". */
  readonly usage: string;
  readonly minArguments: number;
  readonly maxArguments: number;
}

/** A built-in function. Its `role` tells the expression compiler how to turn a call into a graph. */
export type Builtin = Arity &
  (
    | { readonly role: 'operation'; readonly kind: Operation | ComposedFunction }
    | { readonly role: 'functional'; readonly kind: FunctionalName; readonly takesDates: boolean }
    | { readonly role: 'event'; readonly kind: FunctionalName }
    | { readonly role: 'distribution'; readonly kind: Distribution['kind'] }
  );

const UNARY_OPERATIONS = [
  'sqrt',
  'exp',
  'log',
  'abs',
  'sign',
  'floor',
  'sin',
  'cos',
  'tan',
  'sinh',
  'cosh',
  'tanh',
  'atan',
  'asin',
  'acos',
  'log10',
  'log1p',
  'expm1',
  'normcdf',
  'normpdf',
  'erf',
  'ceil',
  'round',
] as const;

function operation(
  kind: Operation | ComposedFunction,
  usage: string,
  minArguments: number,
  maxArguments = minArguments,
): Builtin {
  return { role: 'operation', kind, usage, minArguments, maxArguments };
}

function distribution(kind: Distribution['kind'], usage: string, argumentCount: number): Builtin {
  return { role: 'distribution', kind, usage, minArguments: argumentCount, maxArguments: argumentCount };
}

/**
 * Returns the built-in functions that are path functionals (quantities that depend on a path's history, such as
 * `highest(x)`), by name. Where two share a name, as `at(x, time)` and `at(x, event)` do, the first is listed, and
 * `event-calls.ts` recognises the form with an event.
 */
function functionalCalls(): Map<string, Builtin> {
  const builtins = new Map<string, Builtin>();
  for (const { name: kind, calls } of FUNCTIONAL_KINDS) {
    for (const { name, lastArgument, ...arity } of calls) {
      if (builtins.has(name)) continue;
      if (lastArgument === 'event') builtins.set(name, { role: 'event', kind, ...arity });
      else builtins.set(name, { role: 'functional', kind, takesDates: lastArgument === 'dates', ...arity });
    }
  }
  return builtins;
}

/** The built-in functions, by name. */
export const FUNCTIONS: ReadonlyMap<string, Builtin> = new Map<string, Builtin>([
  ...UNARY_OPERATIONS.map((name): [string, Builtin] => [name, operation(name, 'x', 1)]),
  ['ln', operation('log', 'x', 1)],
  ['pow', operation('pow', 'base, exponent', 2)],
  ['atan2', operation('atan2', 'y, x', 2)],
  ['mod', operation('mod', 'x, divisor', 2)],
  ['clamp', operation('clamp', 'x, low, high', 3)],
  ['min', operation('min', 'a, b, …', 2, Infinity)],
  ['max', operation('max', 'a, b, …', 2, Infinity)],
  ['if', operation('select', 'condition, a, b', 3)],
  ...functionalCalls(),
  ['normal', distribution('normal', 'mean, sd', 2)],
  ['lognormal', distribution('lognormal', 'mu, sigma', 2)],
  ['uniform', distribution('uniform', 'low, high', 2)],
  ['exponential', distribution('exponential', 'mean', 1)],
]);

/** Returns whether a piece of syntax is a call whose second argument is a schedule of dates. */
export function takesDates({ kind, token }: Syntax): boolean {
  const builtin = kind === 'call' ? FUNCTIONS.get(token.text) : undefined;
  return builtin?.role === 'functional' && builtin.takesDates;
}

/** Throws if a call has the wrong number of arguments, or a comma that may be meant as a decimal comma. */
export function checkArguments(call: Syntax, { usage, minArguments, maxArguments }: Arity): void {
  const { token, args, commas = [] } = call;
  const name = token.text;
  // Only min() and max() take any number of arguments.
  const isVariadic = maxArguments === Infinity;
  if (args.length >= minArguments && args.length <= maxArguments) {
    assertUnambiguousCommas(commas, isVariadic);
    return;
  }
  if (args.length > maxArguments) assertNoDecimalComma(commas);
  const upperLimit = isVariadic ? 'more' : maxArguments;
  const expected = maxArguments === minArguments ? `${minArguments}` : `${minArguments} or ${upperLimit}`;
  const noun = maxArguments === 1 ? 'argument' : 'arguments';
  const pathFunctional = name === 'min' ? 'lowest' : 'highest';
  const advice = isVariadic ? ` For the extreme of a path, write ${pathFunctional}(x).` : '';
  failAt(call, `${name} takes ${expected} ${noun}, not ${args.length}. Write ${name}(${usage}).${advice}`);
}
