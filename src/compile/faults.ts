import { FUNCTIONAL, MARK, PARAMETER, STATE, time, type Definition } from '../model/definition.js';
import { and, ONE, or, ZERO, not, finite, add, abs } from '../symbolic/build.js';
import { domainViolations } from '../symbolic/domain.js';
import type { Node } from '../symbolic/node.js';
import { print } from '../symbolic/print.js';
import type { PointEvaluator } from '../system/system.js';
import type { Fault } from './program.js';

/** An expression in the model's own names. */
export function describeExpression(definition: Definition, expression: Node): string {
  return print(expression, ({ op, family, value: index }) => {
    if (op === 'table') return index < 0 ? `∂${definition.tables[~index].name}` : definition.tables[index].name;
    if (family === PARAMETER) return definition.parameters[index].name;
    if (family === STATE) return definition.states[index].name;
    if (family === MARK) return definition.marks[index].name;
    if (family !== FUNCTIONAL) return 't';
    const { kind, argument, fixingTime: when, dates, event } = definition.functionals[index];
    if (event !== undefined) {
      const { name } = definition.events[event];
      if (kind === 'count') return `count(${name})`;
      return argument === time ? `first(${name})` : `at(${describeExpression(definition, argument)}, ${name})`;
    }
    const shown = (parts: readonly Node[]): string =>
      parts.map((part) => describeExpression(definition, part)).join(', ');
    if (dates && 'list' in dates) return `${kind}(${shown([argument])}, [${shown(dates.list)}])`;
    return `${kind}(${shown([argument, ...(dates ? [dates.interval] : when ? [when] : [])])})`;
  });
}

const OUTSIDE: Partial<Record<Node['op'], string>> = {
  sqrt: 'the root of a negative number',
  log: 'the logarithm of a number that is not positive',
  log10: 'the logarithm of a number that is not positive',
  log1p: 'the logarithm of a number that is not positive',
  asin: 'the inverse sine of a number outside [-1, 1]',
  acos: 'the inverse cosine of a number outside [-1, 1]',
};

/** The ways in which model expressions can be undefined, still in the model's variables. */
export function domainFaults(definition: Definition, expressions: readonly Node[]): Fault[] {
  return domainViolations(expressions).map(({ node, when }) => {
    const text = describeExpression(definition, node).replace(/(?<=^.{80}).+/s, '…');
    return { when, reason: `${text} takes ${OUTSIDE[node.op] ?? 'a fractional power of a negative number'}` };
  });
}

export const overflows = (values: readonly Node[]): Node => not(finite(add(...values.map(abs))));

/** Collects faults, one for each reason, in the order in which they arise. */
export class Faults {
  private readonly byReason = new Map<string, Set<Node>>();
  private readonly reaching = new Set<string>();

  add(when: Node, reason: string): void {
    if (when !== ZERO) this.byReason.set(reason, (this.byReason.get(reason) ?? new Set<Node>()).add(when));
  }

  /** For a path that gets to a bound or a pole which it must not reach. An event may take it away first. */
  addReaching(when: Node, reason: string): void {
    this.reaching.add(reason);
    this.add(when, reason);
  }

  /** Drops the faults of that kind so far, where `when` holds. */
  excuse(when: Node): void {
    for (const reason of this.reaching) {
      const tests = this.byReason.get(reason);
      if (tests) this.byReason.set(reason, new Set([...tests].map((test) => and(test, not(when)))));
    }
  }

  addAt(point: PointEvaluator, faults: readonly Fault[], needed: Node = ONE): void {
    for (const { when, reason } of faults) this.add(and(needed, point(when)), reason);
  }

  list(): Fault[] {
    return [...this.byReason].map(([reason, tests]) => ({ when: or(...tests), reason }));
  }
}
