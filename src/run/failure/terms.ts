/** Lists the expressions of a model that a path evaluates, each with the words by which a message refers to it. */
import { isIntegral, type Definition } from '../../model/definition.js';
import { ZERO } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';

/** One expression of a model. */
export interface Term {
  readonly expression: Node;
  /** A phrase such as "the dW term of the equation of X (line 4)". */
  readonly description: string;
  readonly kind: 'drift' | 'noise' | 'jump' | 'rate' | 'observable' | 'other';
  /** For a term of an equation, the index of its state. */
  readonly state?: number;
}

/** Returns the terms of the equations, followed by the other expressions. */
export function termsOf({ states, noises, jumps, marks, events, functionals, observables }: Definition): Term[] {
  const ofEquations = states.flatMap(({ name, place, drift, diffusion, jumps: jumpSizes }, state) => {
    const term = (kind: Term['kind'], variable: string, expression: Node): Term => ({
      expression,
      description: `the d${variable} term of the equation of ${name} (line ${place.line})`,
      kind,
      state,
    });
    return [
      term('drift', 't', drift),
      ...[...diffusion].map(([k, coefficient]) => term('noise', noises[k], coefficient)),
      ...[...jumpSizes].map(([process, size]) => term('jump', jumps[process].name, size)),
    ];
  });
  const named = (kind: Term['kind'], name: string, line: number, expressions: readonly Node[]): Term[] =>
    expressions.map((expression) => ({ expression, description: `${name} (line ${line})`, kind }));
  return [
    ...ofEquations,
    ...jumps.flatMap(({ name, place, rate }) => named('rate', `the rate of ${name}`, place.line, [rate])),
    ...marks.flatMap(({ name, place, distribution }) =>
      named('other', `the mark ${name}`, place.line, distribution.args),
    ),
    ...events.flatMap(({ name, place, when = ZERO, set }) =>
      named('other', `the event ${name}`, place.line, [when, ...set.values()]),
    ),
    ...functionals.flatMap((call) =>
      named(isIntegral(call) ? 'drift' : 'other', `the argument of ${call.kind}()`, call.place.line, [call.argument]),
    ),
    ...observables.flatMap(({ name, place, expression }) =>
      named('observable', `the observable ${name}`, place.line, [expression]),
    ),
  ].filter(({ expression }) => expression !== ZERO);
}
