/** The constants and functions that every model has, unless it declares a name of its own for one. */
import type { ComposedFunction } from '../../symbolic/composed.js';
import type { Operation } from '../../symbolic/node.js';
import type { Distribution, Functional } from '../definition.js';
import { assertNoDecimalComma, assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt } from '../syntax/span.js';

export const CONSTANTS: ReadonlyMap<string, number> = new Map([
  ['pi', Math.PI],
  ['π', Math.PI],
]);

export type Builtin = { readonly usage: string; readonly minArguments: number; readonly maxArguments: number } & (
  | { readonly role: 'operation'; readonly kind: Operation | ComposedFunction }
  | { readonly role: 'functional'; readonly kind: Functional['kind']; readonly takesDates?: true }
  | { readonly role: 'event'; readonly kind: 'count' | 'first' }
  | { readonly role: 'distribution'; readonly kind: Distribution['kind'] }
);

const UNARY = [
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

export const FUNCTIONS: ReadonlyMap<string, Builtin> = new Map<string, Builtin>([
  ...UNARY.map((kind): [string, Builtin] => [
    kind,
    { role: 'operation', kind, usage: 'x', minArguments: 1, maxArguments: 1 },
  ]),
  ['ln', { role: 'operation', kind: 'log', usage: 'x', minArguments: 1, maxArguments: 1 }],
  ['pow', { role: 'operation', kind: 'pow', usage: 'base, exponent', minArguments: 2, maxArguments: 2 }],
  ['atan2', { role: 'operation', kind: 'atan2', usage: 'y, x', minArguments: 2, maxArguments: 2 }],
  ['mod', { role: 'operation', kind: 'mod', usage: 'x, divisor', minArguments: 2, maxArguments: 2 }],
  ['clamp', { role: 'operation', kind: 'clamp', usage: 'x, low, high', minArguments: 3, maxArguments: 3 }],
  ['min', { role: 'operation', kind: 'min', usage: 'a, b, …', minArguments: 2, maxArguments: Infinity }],
  ['max', { role: 'operation', kind: 'max', usage: 'a, b, …', minArguments: 2, maxArguments: Infinity }],
  ['if', { role: 'operation', kind: 'select', usage: 'condition, a, b', minArguments: 3, maxArguments: 3 }],
  ['integral', { role: 'functional', kind: 'integral', usage: 'x', minArguments: 1, maxArguments: 1 }],
  ['lowest', { role: 'functional', kind: 'lowest', usage: 'x', minArguments: 1, maxArguments: 1 }],
  ['highest', { role: 'functional', kind: 'highest', usage: 'x', minArguments: 1, maxArguments: 1 }],
  ['at', { role: 'functional', kind: 'at', usage: 'x, time', minArguments: 2, maxArguments: 2 }],
  [
    'average',
    { role: 'functional', kind: 'average', usage: 'x, dates', minArguments: 1, maxArguments: 2, takesDates: true },
  ],
  [
    'total',
    { role: 'functional', kind: 'total', usage: 'x, dates', minArguments: 2, maxArguments: 2, takesDates: true },
  ],
  [
    'previous',
    { role: 'functional', kind: 'previous', usage: 'x, dates', minArguments: 2, maxArguments: 2, takesDates: true },
  ],
  ['count', { role: 'event', kind: 'count', usage: 'event', minArguments: 1, maxArguments: 1 }],
  ['first', { role: 'event', kind: 'first', usage: 'event', minArguments: 1, maxArguments: 1 }],
  [
    'exercise',
    { role: 'functional', kind: 'exercise', usage: 'x, dates', minArguments: 2, maxArguments: 2, takesDates: true },
  ],
  ['normal', { role: 'distribution', kind: 'normal', usage: 'mean, sd', minArguments: 2, maxArguments: 2 }],
  ['lognormal', { role: 'distribution', kind: 'lognormal', usage: 'mu, sigma', minArguments: 2, maxArguments: 2 }],
  ['uniform', { role: 'distribution', kind: 'uniform', usage: 'low, high', minArguments: 2, maxArguments: 2 }],
  ['exponential', { role: 'distribution', kind: 'exponential', usage: 'mean', minArguments: 1, maxArguments: 1 }],
]);

/** Whether this is a call whose second argument is dates. */
export const takesDates = ({ kind, token }: Syntax): boolean =>
  kind === 'call' && 'takesDates' in (FUNCTIONS.get(token.text) ?? {});

export function checkArguments(
  call: Syntax,
  { usage, minArguments: fewest, maxArguments: most }: Pick<Builtin, 'usage' | 'minArguments' | 'maxArguments'>,
): void {
  const { token, args, commas = [] } = call;
  if (args.length >= fewest && args.length <= most) return assertUnambiguousCommas(commas, most === Infinity);
  if (args.length > most) assertNoDecimalComma(commas);
  const wanted = most === fewest ? `${fewest}` : `${fewest} or ${most === Infinity ? 'more' : most}`;
  const extreme =
    most === Infinity ? ` For the extreme of a path, write ${token.text === 'min' ? 'lowest' : 'highest'}(x).` : '';
  const noun = most === 1 ? 'argument' : 'arguments';
  failAt(call, `${token.text} takes ${wanted} ${noun}, not ${args.length}. Write ${token.text}(${usage}).${extreme}`);
}
