/** Turns parsed expressions into graphs, and checks that each uses only what its section allows. */
import { constant, ZERO } from '../../symbolic/build.js';
import { cachedSearch, type Node, type Operation } from '../../symbolic/node.js';
import { formatNames, quote } from '../../util/text.js';
import * as model from '../definition.js';
import { elementName } from '../indexed/elements.js';
import { asText } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { tokenize, type Token } from '../syntax/lexer.js';
import { parseExpression, type Expression, type Syntax } from '../syntax/parser.js';
import { failAt, type Locate } from '../syntax/span.js';
import { innermostMatch } from './innermost-match.js';
import { checkArguments, CONSTANTS, FUNCTIONS, takesDates, type Builtin } from './builtins.js';
import { datesOfArgument } from './dates.js';
import { eventArgument, eventIndex, withoutEventNames } from './event-calls.js';
import { FunctionalTable } from './functionals.js';
import { differentialForm, firstDifferential, LinearAlgebra, plain, type LinearForm } from './linear-form.js';
import type { Names } from './names.js';
import { dependencyOrder } from './dependency-order.js';

/** Where an expression stands. `what` completes "… cannot be used in". */
export interface Context {
  readonly what: string;
  readonly families: number;
}

const PATH = model.PARAMETER | model.STATE | model.TIME;

export const parameterContext = (what: string): Context => ({ what, families: model.PARAMETER });
/** `more` are families beside those of parameters, states and time. */
export const pathContext = (what: string, more = 0): Context => ({ what, families: PATH | more });

const OPERATORS: Readonly<Record<string, Operation>> = {
  ...{ '+': 'add', '-': 'sub', '*': 'mul', '/': 'div', '^': 'pow', and: 'and', or: 'or' },
  ...{ '<': 'lt', '<=': 'le', '>': 'lt', '>=': 'le', '==': 'eq', '!=': 'ne' },
};

const MISUSES: readonly (readonly [family: number, noun: string, advice: string])[] = [
  [
    model.FUNCTIONAL,
    'a path functional',
    'Functionals belong in "observe"; for a running integral, add a state "dI = x*dt".',
  ],
  [model.MARK, 'a mark', 'A mark exists only in the term of its own jump, as in J*dN.'],
  [model.STATE, 'a state', 'Use numbers and parameters.'],
  [model.TIME, 'the time', 'Use numbers and parameters.'],
];

export class ExpressionCompiler {
  readonly functionals = new FunctionalTable();
  tables: readonly model.Table[] = [];
  private readonly algebra = new LinearAlgebra();
  private readonly values = new Map<Syntax, LinearForm>();
  /** What the name of a definition, or the differential of a state, stands for. */
  private readonly bound = new Map<string, LinearForm>();
  private readonly holdsNonFinite = cachedSearch((node) => node.op === 'constant' && !Number.isFinite(node.value));

  constructor(
    readonly names: Names,
    readonly locate: Locate,
  ) {}

  parseTokens(tokens: readonly Token[]): Expression {
    const expression = parseExpression(tokens, this.names.declaration('not') !== undefined);
    this.algebra.spend(expression.nodes.length, expression.root);
    return expression;
  }

  parse(tree: Tree): Expression {
    return this.parseTokens(tokenize(asText(tree, 'a number or an expression')));
  }

  /** Compiles the parameters, definitions and equations, which may use each other in any order. */
  bindAll(expressions: ReadonlyMap<string, Expression>): void {
    const expressionOf = (name: string): Expression => expressions.get(name) as Expression;
    const usesIn = (name: string): Token[] =>
      withoutEventNames(expressionOf(name).nodes, this.names).flatMap(({ kind, token }) =>
        kind === 'name' && expressions.has(token.text) ? token : [],
      );
    const order = dependencyOrder(
      expressions.keys(),
      (name) => usesIn(name).map((token) => token.text),
      (cycle) => {
        const use = usesIn(cycle[cycle.length - 1]).find((token) => token.text === cycle[0]) as Token;
        const through = cycle.length > 1 ? `, through ${formatNames(cycle.slice(1))}` : '';
        failAt(use, `${quote(cycle[0])} depends on itself${through}. Break the cycle, or rename one of its uses.`);
      },
    );
    for (const name of order) this.bound.set(name, this.compile(expressionOf(name).nodes));
  }

  /** The elements of the parameter `name`, if that is a list. */
  list(name: string): Node[] | undefined {
    const elements: Node[] = [];
    for (;;) {
      const next = this.names.declaration(elementName(name, [elements.length + 1]));
      if (next?.kind !== 'parameter') return elements.length ? elements : undefined;
      elements.push(model.parameter(next.index));
    }
  }

  /** Of a node that has been compiled. */
  valueOf(syntax: Syntax): LinearForm {
    // The name of an event has no value, and so is never to blame.
    return this.values.get(syntax) ?? plain(ZERO);
  }

  /** Compiles an expression that may hold no differential. */
  expression(tree: Tree, context: Context): Node {
    const { root: top, nodes } = this.parse(tree);
    this.compile(nodes);
    return this.checked(top, context);
  }

  /** As `expression`, but the whole of it may be a distribution. */
  random(tree: Tree, context: Context): Node | model.Distribution {
    const { root: top, nodes } = this.parse(tree);
    const builtin = top.kind === 'call' && !this.tableFor(top) ? this.builtinFor(top) : undefined;
    const isDistribution = builtin?.role === 'distribution';
    this.compile(isDistribution ? nodes.slice(0, -1) : nodes);
    if (!isDistribution) return this.checked(top, context);
    return { kind: builtin.kind, args: top.args.map((arg) => this.checked(arg, context)) };
  }

  /** The node of a compiled expression, which may hold no differential. */
  checked(top: Syntax, context: Context): Node {
    const value = this.valueOf(top);
    if (value.terms.size) {
      const found = innermostMatch(top, (syntax) => this.valueOf(syntax).terms.size > 0);
      const name = firstDifferential(this.valueOf(found));
      failAt(found, `The differential ${name} cannot be used in ${context.what}. Differentials belong in "equations".`);
    }
    this.check(top, undefined, context);
    return value.plainForm;
  }

  /** Checks the coefficient of the differential `term`, or else the plain part. */
  check(top: Syntax, term: string | undefined, { what, families }: Context): void {
    for (const [family, noun, advice] of MISUSES) {
      const found = family & families ? undefined : this.find(top, term, (node) => (node.families & family) !== 0);
      if (!found) continue;
      const verb = this.names.declaration(found.token.text)?.kind === 'definition' ? 'depends on' : 'is';
      failAt(found, `${quote(found.token.text)} ${verb} ${noun}, which cannot be used in ${what}. ${advice}`);
    }
    const found = this.find(top, term, this.holdsNonFinite);
    if (found)
      failAt(found, 'This is not a finite number. Look for a division by zero, an overflow or a negative root.');
  }

  /** The text that brings something faulty into the coefficient of `term`, or else into the plain part. */
  find(top: Syntax, term: string | undefined, isFaulty: (node: Node) => boolean): Syntax | undefined {
    const isGuilty = (syntax: Syntax): boolean => {
      const value = this.valueOf(syntax);
      const part = term && value.terms.size ? value.terms.get(term) : value.plainForm;
      return part !== undefined && isFaulty(part);
    };
    return isGuilty(top) ? innermostMatch(top, isGuilty) : undefined;
  }

  private compile(nodes: readonly Syntax[]): LinearForm {
    const dates = new Set(nodes.flatMap((syntax) => (takesDates(syntax) ? syntax.args.slice(1) : [])));
    for (const syntax of withoutEventNames(nodes, this.names)) {
      const isList =
        syntax.kind === 'list' || (syntax.kind === 'name' && dates.has(syntax) && this.list(syntax.token.text));
      this.values.set(syntax, isList && dates.has(syntax) ? plain(ZERO) : this.lower(syntax));
    }
    return this.valueOf(nodes[nodes.length - 1]);
  }

  private lower(syntax: Syntax): LinearForm {
    const { text } = syntax.token;
    const args = syntax.args.map((arg) => this.valueOf(arg));
    switch (syntax.kind) {
      case 'number':
        return plain(constant(/\d/.test(text) ? Number(text) : Infinity));
      case 'name':
        return this.lookUp(syntax.token);
      case 'prefix':
        return text === '+' ? args[0] : this.algebra.apply(text === '-' ? 'neg' : 'not', args, syntax);
      case 'infix':
        return this.algebra.apply(OPERATORS[text], text.startsWith('>') ? args.reverse() : args, syntax);
      case 'list':
        return failAt(
          syntax,
          'A list can only stand for dates, as in average(S, [0.5, 1]). Group with round parentheses.',
        );
      case 'call':
        return this.call(syntax, args);
    }
  }

  private lookUp(token: Token): LinearForm {
    if (token.value !== undefined) return plain(constant(token.value));
    const name = token.text;
    const declared = this.names.declaration(name);
    if (declared?.kind === 'table')
      failAt(token, `${quote(name)} is a table. Give it its arguments, as in ${name}(t).`);
    if (declared && declared.kind !== 'definition') return plain(model[declared.kind](declared.index));
    const bound = this.bound.get(name);
    if (bound) return bound;
    if (name === 't') return plain(model.time);
    if (this.names.differential(name, token)) return differentialForm(name);
    return plain(constant(CONSTANTS.get(name) ?? this.names.failUnknownName(token)));
  }

  private builtinFor(call: Syntax): Builtin {
    const builtin = FUNCTIONS.get(call.token.text);
    if (!builtin || this.names.declaration(call.token.text))
      this.names.failUnknownFunction(call.token, call.args.length);
    checkArguments(call, builtin);
    return builtin;
  }

  private tableFor({ token }: Syntax): model.Table | undefined {
    const declared = this.names.declaration(token.text);
    return declared?.kind === 'table' ? this.tables[declared.index] : undefined;
  }

  private lookUpIn({ knots, interpolant }: model.Table, call: Syntax): LinearForm {
    checkArguments(call, {
      usage: knots.length > 1 ? 'x, y' : 'x',
      minArguments: knots.length,
      maxArguments: knots.length,
    });
    const args = call.args.map((arg) => this.checked(arg, { what: 'the argument of a table', families: ~0 }));
    // Steps land on the knots of an argument that is a function of time.
    return plain(
      interpolant.at(args, ({ families }) => (families | model.PARAMETER) === (model.PARAMETER | model.TIME)),
    );
  }

  private call(call: Syntax, args: readonly LinearForm[]): LinearForm {
    const table = this.tableFor(call);
    if (table) return this.lookUpIn(table, call);
    const { role, kind } = this.builtinFor(call);
    if (role === 'operation') return this.algebra.apply(kind, args, call);
    if (role === 'distribution') {
      failAt(call, `${kind}() is a distribution, so it can only be the whole of an initial value or of a mark.`);
    }
    const named = eventArgument(call, this.names);
    if (role === 'event' || named) return this.ofEvent(call, eventIndex(call, named as Syntax, this.names));
    const [inner, moment] = [call.args[0], call.args.at(1)];
    const argument = this.checked(inner, pathContext(`${kind}()`, model.FUNCTIONAL));
    const timing =
      moment &&
      (takesDates(call)
        ? { dates: datesOfArgument(moment, this, parameterContext(`the dates of ${kind}()`)) }
        : { when: this.checked(moment, parameterContext(`the time of ${kind}()`)) });
    return plain(this.functionals.variableFor({ kind, argument, ...timing, place: this.locate(call) }, call));
  }

  /** `first(e)` is `at(t, e)`. */
  private ofEvent(call: Syntax, event: number): LinearForm {
    const name = call.token.text;
    const inner = name === 'at' ? this.checked(call.args[0], pathContext('at()', model.FUNCTIONAL)) : model.time;
    const own =
      name === 'count' ? ({ kind: name, argument: ZERO } as const) : ({ kind: 'atEvent', argument: inner } as const);
    return plain(this.functionals.variableFor({ ...own, event, place: this.locate(call) }, call));
  }
}
