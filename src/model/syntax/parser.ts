/**
 * Parses the tokens of an expression in plain notation (with every operator written out) into a syntax tree, by
 * operator precedence (a Pratt parser). It does not look names up, so the same parser serves every section of a model.
 */
import { quote } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import { assertNoDecimalComma, type Comma } from './decimal-comma.js';
import type { Token } from './lexer.js';
import { failAt, type Span } from './span.js';

/** A node of an expression's syntax tree. */
export interface Syntax extends Span {
  /** For example, `-x` is a `prefix`, `a + b` is an `infix`, `f(x)` is a `call`, and `[1, 2]` is a `list`. */
  readonly kind: 'number' | 'name' | 'prefix' | 'infix' | 'call' | 'list';
  /** The number, the name, the operator, the function's name, or the opening bracket of a list. */
  readonly token: Token;
  /** The operands, the arguments, or the items of a list. */
  readonly args: readonly Syntax[];
  /** The commas between the arguments or items, which are kept to detect decimal commas. */
  readonly commas?: readonly Comma[];
}

/** A parsed expression. */
export interface Expression {
  readonly root: Syntax;
  /** Every node, each after its arguments. A loop over them replaces recursion, which a long sum would overflow. */
  readonly nodes: readonly Syntax[];
}

/** The precedence of each kind of operator. A higher number binds more tightly. */
const PRECEDENCE = {
  none: 0,
  given: 1,
  or: 2,
  and: 3,
  not: 4,
  comparison: 5,
  sum: 6,
  product: 7,
  sign: 8,
  power: 9,
} as const;

const INFIX_PRECEDENCE: ReadonlyMap<string, number> = new Map<string, number>([
  ['given', PRECEDENCE.given],
  ['or', PRECEDENCE.or],
  ['and', PRECEDENCE.and],
  ...['<', '<=', '>', '>=', '==', '!='].map((operator) => [operator, PRECEDENCE.comparison] as const),
  ['+', PRECEDENCE.sum],
  ['-', PRECEDENCE.sum],
  ['*', PRECEDENCE.product],
  ['/', PRECEDENCE.product],
  ['^', PRECEDENCE.power],
]);

function failOnSquareBracket(bracket: Token): never {
  failAt(bracket, `"${bracket.text}" is not allowed here in an expression. Group with round parentheses.`);
}

class ExpressionParser {
  private readonly nodes: Syntax[] = [];
  /** The index of the next token to read. */
  private position = 0;
  private depth = 0;

  constructor(
    private readonly tokens: readonly Token[],
    private readonly declaresNot: boolean,
  ) {}

  parse(): Expression {
    const root = this.parseAbove(PRECEDENCE.none);
    if (this.next.kind !== 'end') this.failOnUnexpectedToken();
    return { root, nodes: this.nodes };
  }

  private get next(): Token {
    return this.tokens[this.position];
  }

  private get previous(): Token {
    return this.tokens[this.position - 1];
  }

  /** Consumes the next token if it is `symbol`, and returns whether it was. */
  private accept(symbol: string): boolean {
    if (this.next.text !== symbol) return false;
    this.position++;
    return true;
  }

  /** Records a node that ends with the token just read. */
  private addNode(kind: Syntax['kind'], token: Token, start: number, args: Syntax[] = [], commas?: Comma[]): Syntax {
    const node = { kind, token, args, commas, start, end: this.previous.end };
    this.nodes.push(node);
    return node;
  }

  /** Parses an expression, up to the first operator whose precedence is not above `outerPrecedence`. */
  private parseAbove(outerPrecedence: number): Syntax {
    this.depth++;
    if (this.depth > LIMITS.expressionDepth) {
      failAt(
        this.next,
        `This expression is nested more than ${LIMITS.expressionDepth} deep. Name parts of it under "define".`,
      );
    }
    const { start } = this.next;
    let left = this.parseOperand(outerPrecedence);
    let previousPrecedence: number = PRECEDENCE.none;
    for (;;) {
      const operator = this.next;
      const precedence = INFIX_PRECEDENCE.get(operator.text) ?? PRECEDENCE.none;
      if (precedence <= outerPrecedence) break;
      if (precedence === PRECEDENCE.comparison && previousPrecedence === PRECEDENCE.comparison) {
        failAt(operator, 'Comparisons cannot be chained. Write "a < x and x < b".');
      }
      this.position++;
      // An exponent is parsed at the next lower precedence, so that a^b^c groups to the right.
      const right = this.parseAbove(precedence === PRECEDENCE.power ? PRECEDENCE.sign : precedence);
      left = this.addNode('infix', operator, start, [left, right]);
      previousPrecedence = precedence;
    }
    this.depth--;
    return left;
  }

  /** Parses a number, a name, a call, a list, an expression in parentheses, or a prefix operator with its operand. */
  private parseOperand(outerPrecedence: number): Syntax {
    const token = this.next;
    const { kind, text, start } = token;
    if (kind === 'end') {
      if (this.position === 0) failAt(token, 'Expected a number or an expression here.');
      failAt(this.previous, `The expression ends too early: something must follow ${quote(this.previous.text)}.`);
    }
    const followsComma = this.position > 0 && this.previous.text === ',';
    this.position++;
    if (kind === 'number') return this.addNode('number', token, start);
    if (text === '-' || text === '+') return this.addNode('prefix', token, start, [this.parseAbove(PRECEDENCE.sign)]);
    if (text === 'not' && !this.declaresNot) {
      if (outerPrecedence > PRECEDENCE.not) {
        failAt(token, '"not" cannot follow this operator. Put parentheses around it and its operand, as in (not x).');
      }
      return this.addNode('prefix', token, start, [this.parseAbove(PRECEDENCE.not)]);
    }
    if (kind === 'name') return this.accept('(') ? this.parseCall(token) : this.addNode('name', token, start);
    if (text === '[') return followsComma ? this.parseList(token) : failOnSquareBracket(token);
    if (text !== '(') failAt(token, `Expected a number, a name or "(" before ${quote(text)}.`);
    const inner = this.parseAbove(PRECEDENCE.none);
    this.expectClosingParenthesis(token);
    return inner;
  }

  /** Parses the rest of a call such as `max(S - K, 0)`, after its opening parenthesis. */
  private parseCall(name: Token): Syntax {
    const opening = this.previous;
    const { items, commas } = this.parseItems(')');
    this.expectClosingParenthesis(opening);
    return this.addNode('call', name, name.start, items, commas);
  }

  /** Parses the rest of a list of dates, such as the one in `average(S, [0.5, 1])`, after its opening bracket. */
  private parseList(opening: Token): Syntax {
    const { items, commas } = this.parseItems(']');
    if (this.next.kind === 'end' || this.next.text === ')')
      failAt(opening, 'This "[" is never closed. Add the missing "]".');
    if (!this.accept(']')) this.failOnUnexpectedToken();
    return this.addNode('list', opening, opening.start, items, commas);
  }

  /** Parses zero or more expressions separated by commas. The `closing` bracket is left for the caller. */
  private parseItems(closing: string): { items: Syntax[]; commas: Comma[] } {
    const items = this.next.text === closing ? [] : [this.parseAbove(PRECEDENCE.none)];
    const commas: Comma[] = [];
    while (this.next.text === ',') {
      const before = this.previous;
      this.position++;
      commas.push([before, this.next]);
      items.push(this.parseAbove(PRECEDENCE.none));
    }
    return { items, commas };
  }

  private expectClosingParenthesis(opening: Token): void {
    if (this.next.kind === 'end') failAt(opening, 'This "(" is never closed. Add the missing ")".');
    if (!this.accept(')')) this.failOnUnexpectedToken();
  }

  /** Throws the most specific error for a token that appears where an operator was expected. */
  private failOnUnexpectedToken(): never {
    const { previous, next } = this;
    if (next.text === '[' || next.text === ']') failOnSquareBracket(next);
    if (next.text === ')') failAt(next, 'This ")" has no opening parenthesis. Remove it, or add the missing "(".');
    if (next.text === '=')
      failAt(next, 'Unexpected "=". Write "==" to compare, and start each equation with "- " on its own line.');
    if (next.text === ',') {
      assertNoDecimalComma([[previous, this.tokens[this.position + 1]]]);
      failAt(next, 'A comma may only separate the arguments of a function. Write numbers with a point and no commas.');
    }
    const span = { start: previous.start, end: next.end };
    if (previous.kind === 'number' && /^_?[\d.]/.test(next.text)) {
      failAt(span, 'Two numbers are side by side. Write thousands with no separator, or write * to multiply.');
    }
    failAt(
      span,
      `An operator is missing between ${quote(previous.text)} and ${quote(next.text)}. To multiply, write * between them.`,
    );
  }
}

/**
 * Parses tokens in plain notation, which must finish with an `end` token. Pass `declaresNot` if the model declares the
 * name `not`, which then hides the operator.
 */
export function parseExpression(tokens: readonly Token[], declaresNot = false): Expression {
  return new ExpressionParser(tokens, declaresNot).parse();
}
