/**
 * Collects faults, which are the conditions on which a path fails, each with a reason that the user can read. A shader
 * cannot be relied on to produce NaN, so a program tests the argument of each root and logarithm explicitly.
 */
import {
  FUNCTIONAL,
  functionalKind,
  MARK,
  PARAMETER,
  STATE,
  STATISTIC,
  time,
  type Definition,
  type EnsembleStatistic,
  type Functional,
} from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { domainViolations } from '../symbolic/domain.js';
import type { Node } from '../symbolic/node.js';
import { print } from '../symbolic/print.js';
import type { PointEvaluator } from '../system/system.js';
import type { Fault } from './program.js';

/** The reason of the fault for a state that is not finite after a step. */
export const STATE_OVERFLOW = 'a state overflowed, or its equation divided by zero';
/** The reason of the fault for a jump rate that is not finite. */
export const RATE_OVERFLOW = 'a jump rate overflowed, or divided by zero';
/** The reason of the fault for an observable that is not finite. */
export const OBSERVABLE_OVERFLOW = 'an observable overflowed, or divided by zero';

/** The most characters of an expression that the reason of a fault quotes. */
const MAX_QUOTED_LENGTH = 80;

/** Returns the call of a functional as a model would write it. */
function describeFunctional(definition: Definition, call: Functional): string {
  const { argument, fixingTime, dates, event } = call;
  const { calls, impliedArgument } = functionalKind(call);
  const text = (expression: Node): string => describeExpression(definition, expression);
  const isImplied = event !== undefined && argument === (impliedArgument === 'time' ? time : g.ZERO);
  const args = isImplied ? [] : [text(argument)];
  if (event !== undefined) args.push(definition.events[event].name);
  else if (dates) args.push('list' in dates ? `[${dates.list.map(text).join(', ')}]` : text(dates.interval));
  else if (fixingTime) args.push(text(fixingTime));
  const { name } = calls.find(({ maxArguments }) => args.length <= maxArguments) ?? calls[0];
  return `${name}(${args.join(', ')})`;
}

/** Returns the call of a statistic under `derive` as a model would write it. */
function describeStatistic({ observables }: Definition, statistic: EnsembleStatistic): string {
  const [x, y] = statistic.observables.map((observable) => observables[observable].name);
  if (y === undefined) return `mean(${x})`;
  return x === y ? `variance(${x})` : `covariance(${x}, ${y})`;
}

/** Returns an expression as text, with the names that the model uses. */
export function describeExpression(definition: Definition, expression: Node): string {
  return print(expression, ({ op, family, value: index }) => {
    // The derivative of a table has the bitwise complement of the table's index.
    if (op === 'table') return index < 0 ? `∂${definition.tables[~index].name}` : definition.tables[index].name;
    if (family === PARAMETER) return definition.parameters[index].name;
    if (family === STATE) return definition.states[index].name;
    if (family === MARK) return definition.marks[index].name;
    if (family === FUNCTIONAL) return describeFunctional(definition, definition.functionals[index]);
    if (family === STATISTIC) return describeStatistic(definition, definition.statistics[index]);
    return 't';
  });
}

/**
 * The description of each operation when its argument is outside its domain. The only other such operation is `pow`.
 */
const INVALID_OPERATIONS: Partial<Record<Node['op'], string>> = {
  sqrt: 'the root of a negative number',
  log: 'the logarithm of a number that is not positive',
  log10: 'the logarithm of a number that is not positive',
  log1p: 'the logarithm of a number that is not positive',
  asin: 'the inverse sine of a number outside [-1, 1]',
  acos: 'the inverse cosine of a number outside [-1, 1]',
};

/** Returns an expression as text for a message, which is cut off if it is long. */
export function quoteExpression(definition: Definition, expression: Node): string {
  const text = describeExpression(definition, expression);
  return text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}…` : text;
}

/** Returns the reason of the fault for a call whose argument is outside the function's domain. */
export function domainFaultReason(definition: Definition, call: Node): string {
  const operation = INVALID_OPERATIONS[call.op] ?? 'a fractional power of a negative number';
  return `${quoteExpression(definition, call)} takes ${operation}`;
}

/**
 * Returns the ways in which some of the model's expressions can be undefined. The conditions use the model's variables.
 */
export function domainFaults(definition: Definition, expressions: readonly Node[]): Fault[] {
  return domainViolations(expressions).map(({ node, when }) => ({ when, reason: domainFaultReason(definition, node) }));
}

/** Returns whether any of the values is infinite or NaN, by one test of the sum of their magnitudes. */
export const overflows = (values: readonly Node[]): Node => g.not(g.finite(g.add(...values.map(g.abs))));

/** A list of faults that is being built. It keeps one fault for each reason, in the order of their first appearance. */
export class Faults {
  private readonly conditionsByReason = new Map<string, Set<Node>>();
  private readonly boundaryReasons = new Set<string>();

  /** Makes a path fail for `reason` where `when` holds. */
  add(when: Node, reason: string): void {
    if (when === g.ZERO) return;
    const conditions = this.conditionsByReason.get(reason) ?? new Set<Node>();
    conditions.add(when);
    this.conditionsByReason.set(reason, conditions);
  }

  /**
   * Like `add`, for a path that reaches a bound, or a pole of the drift, which it must not reach. Such a fault can be
   * waived.
   */
  addBoundaryFault(when: Node, reason: string): void {
    this.boundaryReasons.add(reason);
    this.add(when, reason);
  }

  /**
   * Cancels the boundary faults so far where `when` holds, because an event has changed the path before it got there.
   */
  waiveBoundaryFaults(when: Node): void {
    for (const reason of this.boundaryReasons) {
      const conditions = this.conditionsByReason.get(reason);
      if (!conditions) continue;
      this.conditionsByReason.set(reason, new Set([...conditions].map((condition) => g.and(condition, g.not(when)))));
    }
  }

  /** Adds faults whose conditions use the model's variables, evaluated at `point`. They count where `needed` holds. */
  addAt(point: PointEvaluator, faults: readonly Fault[], needed: Node = g.ONE): void {
    for (const { when, reason } of faults) this.add(g.and(needed, point(when)), reason);
  }

  /** Returns the faults so far. */
  list(): Fault[] {
    return [...this.conditionsByReason].map(([reason, conditions]) => ({ when: g.or(...conditions), reason }));
  }
}
