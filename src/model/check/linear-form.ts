/** Arithmetic on expressions that are linear in the differentials. */
import { apply, ONE, ZERO } from '../../symbolic/build.js';
import { COMPOSED, isComposed, type ComposedFunction } from '../../symbolic/composed.js';
import type { Node, Operation } from '../../symbolic/node.js';
import { formatCount, LIMITS } from '../limits.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt, type Span } from '../syntax/span.js';

export interface LinearForm {
  /** The part without a differential. */
  readonly plainForm: Node;
  /** The coefficient of each differential, by its name, in the order of first use. */
  readonly terms: ReadonlyMap<string, Node>;
}

const NO_TERMS: LinearForm['terms'] = new Map();

export const plain = (node: Node): LinearForm => ({ plainForm: node, terms: NO_TERMS });
export const differentialForm = (name: string): LinearForm => ({ plainForm: ZERO, terms: new Map([[name, ONE]]) });
export const firstDifferential = (value: LinearForm): string | undefined => value.terms.keys().next().value;

/** Counts what it builds, since a short text can multiply out to a vast graph. */
export class LinearAlgebra {
  private operations = 0;

  spend(operations: number, span: Span): void {
    this.operations += operations;
    if (this.operations <= LIMITS.operations) return;
    failAt(
      span,
      `The model has more than ${formatCount(LIMITS.operations)} operations. Name repeated parts under "define".`,
    );
  }

  /** `values` are those of the arguments of `syntax`, in the order that `op` takes them. */
  apply(op: Operation | ComposedFunction, values: readonly LinearForm[], syntax: Syntax): LinearForm {
    const [a, b, c] = values;
    const plainAt = (i: number, where: string): Node => {
      const found = firstDifferential(values[i]);
      if (!found) return values[i].plainForm;
      failAt(syntax.args[i], `${found} cannot stand ${where}. An equation is a sum of terms such as a*dt and b*dW.`);
    };
    if (values.every((value) => value.terms.size === 0)) {
      const nodes = values.map((value) => value.plainForm);
      if (isComposed(op)) return plain(COMPOSED[op](...nodes));
      return plain(op === 'min' || op === 'max' ? nodes.reduce((x, y) => apply(op, x, y)) : apply(op, ...nodes));
    }
    switch (op) {
      case 'add':
      case 'sub':
        return this.sum(op, a, b, syntax);
      case 'neg':
        return this.scale(a, (x) => apply('neg', x), syntax);
      case 'mul':
        if (!b.terms.size) return this.scale(a, (x) => apply('mul', x, b.plainForm), syntax);
        if (!a.terms.size) return this.scale(b, (x) => apply('mul', a.plainForm, x), syntax);
        return failAt(
          syntax,
          `This multiplies ${firstDifferential(a)} by ${firstDifferential(b)}, but an equation must be linear in its ` +
            'differentials. Give each term just one; for the square of a Wiener increment, write dt.',
        );
      case 'div': {
        const denominator = plainAt(1, 'in a denominator');
        return this.scale(a, (x) => apply('div', x, denominator), syntax);
      }
      case 'select':
        return this.choose(plainAt(0, 'in a condition'), b, c, syntax);
      default: {
        const found = values.map(firstDifferential).find(Boolean);
        const where =
          op === 'pow' ? 'in a power' : syntax.kind === 'call' ? `inside ${syntax.token.text}()` : 'in a condition';
        const advice = op === 'sqrt' && found === 'dt' ? 'Write dW for a Wiener increment.' : 'Multiply by it instead.';
        return failAt(
          syntax,
          `${found} cannot stand ${where}, since an equation must be linear in its differentials. ${advice}`,
        );
      }
    }
  }

  private sum(op: 'add' | 'sub', a: LinearForm, b: LinearForm, span: Span): LinearForm {
    this.spend(Math.max(0, b.terms.size - 1), span);
    const terms = new Map(a.terms);
    for (const [name, node] of b.terms) terms.set(name, apply(op, terms.get(name) ?? ZERO, node));
    return { plainForm: apply(op, a.plainForm, b.plainForm), terms };
  }

  private scale(value: LinearForm, change: (node: Node) => Node, span: Span): LinearForm {
    this.spend(value.terms.size - 1, span);
    const terms = new Map([...value.terms].map(([name, node]) => [name, change(node)]));
    return { plainForm: value.plainForm === ZERO ? ZERO : change(value.plainForm), terms };
  }

  private choose(test: Node, a: LinearForm, b: LinearForm, span: Span): LinearForm {
    const names = new Set([...a.terms.keys(), ...b.terms.keys()]);
    this.spend(names.size - 1, span);
    const pick = (x = ZERO, y = ZERO): Node => apply('select', test, x, y);
    const terms = new Map([...names].map((name) => [name, pick(a.terms.get(name), b.terms.get(name))]));
    return { plainForm: pick(a.plainForm, b.plainForm), terms };
  }
}
