/** Numbers a model's path functionals. */
import { substitute } from '../../symbolic/build.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { functional, FUNCTIONAL, type Functional } from '../definition.js';
import { LIMITS } from '../limits.js';
import { failAt, type Span } from '../syntax/span.js';
import { keyOfDates } from './dates.js';

export class FunctionalTable {
  /** Inner calls come before those that hold them. */
  readonly calls: Functional[] = [];
  private readonly known = new Map<string, Node>();

  /** Equal calls share one variable. */
  variableFor(call: Functional, span: Span): Node {
    const key = `${call.kind} ${call.argument.id} ${call.fixingTime?.id} ${keyOfDates(call.dates)} ${call.event}`;
    const known = this.known.get(key);
    if (known) return known;
    if (this.calls.length === LIMITS.functionals) {
      failAt(span, `A model may have at most ${LIMITS.functionals} different path functionals.`);
    }
    const variable = functional(this.calls.push(call) - 1);
    this.known.set(key, variable);
    return variable;
  }

  /** Only the calls that `graphs` need, numbered afresh, so that a run pays for no others. */
  extract(graphs: readonly Node[]): { graphs: Node[]; calls: Functional[] } {
    const seen = new Set<Node>();
    const visit = (nodes: readonly Node[]): void => {
      for (const node of topologicalOrder(nodes, (node) => seen.has(node) || !(node.families & FUNCTIONAL)))
        seen.add(node);
    };
    visit(graphs);
    const used: number[] = [];
    for (let i = this.calls.length - 1; i >= 0; i--) {
      if (!seen.has(functional(i))) continue;
      used.unshift(i);
      visit([this.calls[i].argument]);
    }
    const moves = new Map(used.flatMap((old, i) => (old === i ? [] : [[functional(old), functional(i)] as const])));
    const all = [...used.map((i) => this.calls[i].argument), ...graphs];
    const moved = moves.size ? substitute(all, moves) : all;
    return {
      graphs: moved.slice(used.length),
      calls: used.map((old, i) => ({ ...this.calls[old], argument: moved[i] })),
    };
  }
}
