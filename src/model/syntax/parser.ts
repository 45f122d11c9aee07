/** A Pratt parser for expressions. It knows no names, so it serves every section of a model. */
import { quote } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import { assertNoDecimalComma, type Comma } from './decimal-comma.js';
import type { Token } from './lexer.js';
import { failAt, type Span } from './span.js';

export interface Syntax extends Span {
  readonly kind: 'number' | 'name' | 'prefix' | 'infix' | 'call' | 'list';
  /** The number, the name, the operator or the function's name. */
  readonly token: Token;
  readonly args: readonly Syntax[];
  /** Between a call's arguments. */
  readonly commas?: readonly Comma[];
}

export interface Expression {
  readonly root: Syntax;
  /** Every node, arguments first, so that nothing needs to recurse down a long sum. */
  readonly nodes: readonly Syntax[];
}

const [OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER] = [1, 2, 3, 4, 5, 6, 7, 8];
const BINDING: ReadonlyMap<string, number> = new Map([
  ['or', OR],
  ['and', AND],
  ...['<', '<=', '>', '>=', '==', '!='].map((operator) => [operator, COMPARISON] as const),
  ['+', SUM],
  ['-', SUM],
  ['*', PRODUCT],
  ['/', PRODUCT],
  ['^', POWER],
]);

function refuseBracket(bracket: Token): never {
  failAt(bracket, `"${bracket.text}" cannot stand here in an expression. Group with round parentheses.`);
}

class ExpressionParser {
  private readonly nodes: Syntax[] = [];
  private at = 0;
  private depth = 0;

  constructor(
    private readonly tokens: readonly Token[],
    private readonly notIsName: boolean,
  ) {}

  parse(): Expression {
    const top = this.expression(0);
    if (this.next.kind !== 'end') this.refuseNext();
    return { root: top, nodes: this.nodes };
  }

  private get next(): Token {
    return this.tokens[this.at];
  }

  private get last(): Token {
    return this.tokens[this.at - 1];
  }

  private take(symbol: string): boolean {
    if (this.next.text !== symbol) return false;
    this.at++;
    return true;
  }

  private node(kind: Syntax['kind'], token: Token, start: number, args: Syntax[] = [], commas?: Comma[]): Syntax {
    const node = { kind, token, args, commas, start, end: this.last.end };
    this.nodes.push(node);
    return node;
  }

  /** Reads on while operators bind tighter than `outer`. */
  private expression(outer: number): Syntax {
    if (++this.depth > LIMITS.expressionDepth) {
      failAt(
        this.next,
        `This expression is nested more than ${LIMITS.expressionDepth} deep. Name parts of it under "define".`,
      );
    }
    const { start } = this.next;
    let left = this.operand(outer);
    for (let previous = 0; ;) {
      const operator = this.next;
      const binding = BINDING.get(operator.text) ?? 0;
      if (binding <= outer) break;
      if (binding === COMPARISON && previous === COMPARISON) {
        failAt(operator, 'Comparisons cannot be chained. Write "a < x and x < b".');
      }
      this.at++;
      left = this.node('infix', operator, start, [left, this.expression(binding === POWER ? SIGN : binding)]);
      previous = binding;
    }
    this.depth--;
    return left;
  }

  private operand(outer: number): Syntax {
    const token = this.next;
    const { kind, text, start } = token;
    if (kind === 'end' && this.at === 0) failAt(token, 'Expected a number or an expression here.');
    if (kind === 'end')
      failAt(this.last, `The expression ends too early: something must follow ${quote(this.last.text)}.`);
    this.at++;
    if (kind === 'number') return this.node('number', token, start);
    if (text === '-' || text === '+') return this.node('prefix', token, start, [this.expression(SIGN)]);
    if (text === 'not' && !this.notIsName) {
      if (outer > NOT) failAt(token, 'Put parentheses round "not" and what it negates.');
      return this.node('prefix', token, start, [this.expression(NOT)]);
    }
    if (kind === 'name') return this.take('(') ? this.call(token) : this.node('name', token, start);
    if (text === '[' && this.tokens[this.at - 2]?.text === ',') return this.list(token);
    if (text === '[') refuseBracket(token);
    if (text !== '(') failAt(token, `Expected a number, a name or "(" before ${quote(text)}.`);
    const inner = this.expression(0);
    this.close(token);
    return inner;
  }

  private call(name: Token): Syntax {
    const opening = this.last;
    const [args, commas] = this.items(')');
    this.close(opening);
    return this.node('call', name, name.start, args, commas);
  }

  private list(opening: Token): Syntax {
    const [items, commas] = this.items(']');
    if (this.next.kind === 'end' || this.next.text === ')')
      failAt(opening, 'This "[" is never closed. Add the missing "]".');
    if (!this.take(']')) this.refuseNext();
    return this.node('list', opening, opening.start, items, commas);
  }

  private items(closing: string): [Syntax[], Comma[]] {
    const args = this.next.text === closing ? [] : [this.expression(0)];
    const commas: Comma[] = [];
    for (let before = this.last; this.take(','); before = this.last) {
      commas.push([before, this.next]);
      args.push(this.expression(0));
    }
    return [args, commas];
  }

  private close(opening: Token): void {
    if (this.next.kind === 'end') failAt(opening, 'This "(" is never closed. Add the missing ")".');
    if (!this.take(')')) this.refuseNext();
  }

  /** Explains a token that stands where an operator should. */
  private refuseNext(): never {
    const { last, next } = this;
    if (next.text === '[' || next.text === ']') refuseBracket(next);
    if (next.text === ')') failAt(next, 'This ")" closes nothing. Remove it, or add the missing "(".');
    if (next.text === '=')
      failAt(next, 'Unexpected "=". Write "==" to compare, and start each equation with "- " on its own line.');
    if (next.text === ',') {
      assertNoDecimalComma([[last, this.tokens[this.at + 1]]]);
      failAt(next, 'A comma may only separate the arguments of a function. Write numbers with a point and no commas.');
    }
    const both = { start: last.start, end: next.end };
    if (last.kind === 'number' && /^_?[\d.]/.test(next.text)) {
      failAt(both, 'Two numbers stand side by side. Write thousands with no space or mark, and write * to multiply.');
    }
    failAt(
      both,
      `An operator is missing between ${quote(last.text)} and ${quote(next.text)}. To multiply, write * between them.`,
    );
  }
}

/** `notIsName`: the model has declared a name `not`, which then shadows the operator. */
export function parseExpression(tokens: readonly Token[], notIsName = false): Expression {
  return new ExpressionParser(tokens, notIsName).parse();
}
