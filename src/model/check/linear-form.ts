/**
 * Arithmetic on expressions that are linear in the differentials. Every expression is evaluated to the form
 *
 *     plain + a*dt + b*dW + c*dN + …
 *
 * which is how `(mu*dt + sigma*dW)*S` yields the drift `mu*S` and the diffusion `sigma*S`. An operation whose result
 * would not be linear, such as `dt*dW` or `exp(dW)`, is an error.
 */
import { apply, ONE, ZERO } from '../../symbolic/build.js';
import { COMPOSED, isComposed, type ComposedFunction } from '../../symbolic/composed.js';
import type { Node, Operation } from '../../symbolic/node.js';
import { formatCount } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt, type Span } from '../syntax/span.js';

/** An expression that is linear in the differentials. */
export interface LinearForm {
  /** The part that has no differential. */
  readonly plain: Node;
  /** The coefficient of each differential, keyed by a name such as `dW1`, in the order of first use. */
  readonly terms: ReadonlyMap<string, Node>;
}

const NO_TERMS: LinearForm['terms'] = new Map();

/** Returns the form of an expression without differentials. */
export const plainForm = (node: Node): LinearForm => ({ plain: node, terms: NO_TERMS });

/** Returns the form of a single differential, such as `dt`. */
export const differentialForm = (name: string): LinearForm => ({ plain: ZERO, terms: new Map([[name, ONE]]) });

/** Returns the name of the first differential in a form, if it has any. */
export const firstDifferential = (form: LinearForm): string | undefined => form.terms.keys().next().value;

function applyToPlain(op: Operation | ComposedFunction, nodes: readonly Node[]): Node {
  if (isComposed(op)) return COMPOSED[op](...nodes);
  // A model may give min and max any number of arguments, but their nodes have two.
  if (op === 'min' || op === 'max') return nodes.reduce((x, y) => apply(op, x, y));
  return apply(op, ...nodes);
}

/**
 * Returns the graph of an operand that must have no differential. `position` is a phrase such as "in a denominator".
 */
function plainOperand(form: LinearForm, span: Span, position: string): Node {
  const differential = firstDifferential(form);
  if (!differential) return form.plain;
  failAt(span, `${differential} cannot be used ${position}. An equation must be a sum of terms such as a*dt and b*dW.`);
}

function failOnNonlinearUse(op: Operation | ComposedFunction, operands: readonly LinearForm[], syntax: Syntax): never {
  const differential = operands.map(firstDifferential).find(Boolean);
  let position = 'in a condition';
  if (op === 'pow') position = 'in a power';
  else if (syntax.kind === 'call') position = `inside ${syntax.token.text}()`;
  const advice =
    op === 'sqrt' && differential === 'dt' ? 'Write dW for a Wiener increment.' : 'Multiply by it instead.';
  failAt(
    syntax,
    `${differential} cannot be used ${position}, since an equation must be linear in its differentials. ${advice}`,
  );
}

/**
 * Applies operations to linear forms. It counts the operations, because a short text can multiply out to a huge graph.
 */
export class LinearAlgebra {
  private operationCount = 0;

  /** Adds to the model's count of operations, and throws at `span` if that exceeds the limit. */
  countOperations(count: number, span: Span): void {
    this.operationCount += count;
    if (this.operationCount <= LIMITS.operations) return;
    failAt(
      span,
      `The model has more than ${formatCount(LIMITS.operations)} operations. Name repeated parts under "define".`,
    );
  }

  /** Applies `op` to the forms of the arguments of `syntax`, which are given in the order that `op` takes them. */
  apply(op: Operation | ComposedFunction, operands: readonly LinearForm[], syntax: Syntax): LinearForm {
    if (operands.every((operand) => operand.terms.size === 0)) {
      const nodes = operands.map((operand) => operand.plain);
      return plainForm(applyToPlain(op, nodes));
    }
    const [a, b, c] = operands;
    switch (op) {
      case 'add':
      case 'sub':
        return this.addOrSubtract(op, a, b, syntax);
      case 'neg':
        return this.scale(a, (x) => apply('neg', x), syntax);
      case 'mul':
        return this.multiply(a, b, syntax);
      case 'div': {
        const denominator = plainOperand(b, syntax.args[1], 'in a denominator');
        return this.scale(a, (x) => apply('div', x, denominator), syntax);
      }
      case 'select':
        return this.select(plainOperand(a, syntax.args[0], 'in a condition'), b, c, syntax);
      default:
        return failOnNonlinearUse(op, operands, syntax);
    }
  }

  // Parsing has already counted each operation once. The methods below count it again for each further differential.

  private addOrSubtract(op: 'add' | 'sub', a: LinearForm, b: LinearForm, span: Span): LinearForm {
    this.countOperations(Math.max(0, b.terms.size - 1), span);
    const terms = new Map(a.terms);
    for (const [name, coefficient] of b.terms) terms.set(name, apply(op, terms.get(name) ?? ZERO, coefficient));
    return { plain: apply(op, a.plain, b.plain), terms };
  }

  private multiply(a: LinearForm, b: LinearForm, span: Span): LinearForm {
    if (!b.terms.size) return this.scale(a, (x) => apply('mul', x, b.plain), span);
    if (!a.terms.size) return this.scale(b, (x) => apply('mul', a.plain, x), span);
    failAt(
      span,
      `This multiplies ${firstDifferential(a)} by ${firstDifferential(b)}, but an equation must be linear in its ` +
        'differentials. Give each term just one. For the square of a Wiener increment, write dt.',
    );
  }

  /** Applies a linear map, such as multiplication by a factor, to every part of a form. */
  private scale(form: LinearForm, map: (node: Node) => Node, span: Span): LinearForm {
    this.countOperations(form.terms.size - 1, span);
    const terms = new Map([...form.terms].map(([name, coefficient]) => [name, map(coefficient)]));
    return { plain: form.plain === ZERO ? ZERO : map(form.plain), terms };
  }

  /** Returns the form of `if(condition, a, b)`, in which each coefficient is selected separately. */
  private select(condition: Node, a: LinearForm, b: LinearForm, span: Span): LinearForm {
    const names = new Set([...a.terms.keys(), ...b.terms.keys()]);
    this.countOperations(names.size - 1, span);
    const choose = (x = ZERO, y = ZERO): Node => apply('select', condition, x, y);
    const terms = new Map([...names].map((name) => [name, choose(a.terms.get(name), b.terms.get(name))]));
    return { plain: choose(a.plain, b.plain), terms };
  }
}
