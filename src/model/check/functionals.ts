/**
 * Collects the calls of path functionals while a model is checked, and gives each distinct call a variable.
 *
 * A path functional is a quantity that depends on a path's history, such as `highest(S)` or `average(S, 1/12)`.
 */
import { substitute } from '../../symbolic/build.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { functional, FUNCTIONAL, type Functional } from '../definition.js';
import { LIMITS } from '../limits.js';
import { failAt, type Span } from '../syntax/span.js';
import { keyOfDates } from './dates.js';

/** The functionals of one model. In an expression, the variable `functional(i)` stands for `calls[i]`. */
export class FunctionalTable {
  /** The distinct calls so far. An inner call comes before any call that contains it. */
  readonly calls: Functional[] = [];
  private readonly variablesByKey = new Map<string, Node>();

  /** Returns the variable for a call. Equal calls share one variable. */
  variableFor(call: Functional, span: Span): Node {
    const key = `${call.kind} ${call.argument.id} ${call.fixingTime?.id} ${keyOfDates(call.dates)} ${call.event}`;
    const existing = this.variablesByKey.get(key);
    if (existing) return existing;
    if (this.calls.length === LIMITS.functionals) {
      failAt(span, `A model may have at most ${LIMITS.functionals} different path functionals.`);
    }
    const variable = functional(this.calls.length);
    this.calls.push(call);
    this.variablesByKey.set(key, variable);
    return variable;
  }

  /**
   * Returns only the calls that `graphs` need, renumbered from 0, and the graphs in terms of the new numbers. A run
   * then spends no time on functionals that nothing uses.
   */
  extract(graphs: readonly Node[]): { graphs: Node[]; calls: Functional[] } {
    const used = this.indicesUsedBy(graphs);
    const renumbering = new Map<Node, Node>();
    used.forEach((oldIndex, newIndex) => {
      if (oldIndex !== newIndex) renumbering.set(functional(oldIndex), functional(newIndex));
    });
    const argumentsAndGraphs = [...used.map((index) => this.calls[index].argument), ...graphs];
    const renumbered = renumbering.size ? substitute(argumentsAndGraphs, renumbering) : argumentsAndGraphs;
    return {
      graphs: renumbered.slice(used.length),
      calls: used.map((oldIndex, newIndex) => ({ ...this.calls[oldIndex], argument: renumbered[newIndex] })),
    };
  }

  /**
   * Returns the increasing indices of the calls that `graphs` use, directly or through the arguments of other calls.
   */
  private indicesUsedBy(graphs: readonly Node[]): number[] {
    const visited = new Set<Node>();
    const visit = (roots: readonly Node[]): void => {
      for (const node of topologicalOrder(roots, (part) => visited.has(part) || !(part.families & FUNCTIONAL)))
        visited.add(node);
    };
    visit(graphs);
    const used: number[] = [];
    // Outer calls have higher indices, so one pass downwards reaches every inner call.
    for (let index = this.calls.length - 1; index >= 0; index--) {
      if (!visited.has(functional(index))) continue;
      used.unshift(index);
      visit([this.calls[index].argument]);
    }
    return used;
  }
}
