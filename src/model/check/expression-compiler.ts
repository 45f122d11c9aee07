/**
 * Compiles a model's expressions to symbolic graphs, and checks that each uses only what its section allows. Every
 * syntax node is first evaluated to a `LinearForm`, `plain + a*dt + b*dW + …`, whose *plain part* has no differential.
 * Those forms are kept, so that a mistake that is found in a finished graph, such as a state inside a parameter, can be
 * traced back to the text that caused it.
 */
import { apply, constant, ZERO } from '../../symbolic/build.js';
import { evaluate } from '../../symbolic/evaluate.js';
import { cachedSearch, isCondition, type Node, type Operation } from '../../symbolic/node.js';
import { SingularityPatcher } from '../../symbolic/removable/patch.js';
import { formatNames, quote } from '../../util/text.js';
import {
  FUNCTIONAL,
  mark,
  MARK,
  parameter,
  PARAMETER,
  state,
  STATE,
  STATISTIC,
  time,
  TIME,
  type Distribution,
  type Functional,
  type Table,
} from '../definition.js';
import { elementName } from '../indexed/elements.js';
import { asText } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { tokenize, type Token } from '../syntax/lexer.js';
import { parseExpression, type Expression, type Syntax } from '../syntax/parser.js';
import { failAt, type Locate } from '../syntax/span.js';
import { checkArguments, CONSTANTS, FUNCTIONS, takesDates, type Builtin } from './builtins.js';
import { datesOfArgument } from './dates.js';
import { dependencyOrder } from './dependency-order.js';
import { eventArgument, eventFunctional, eventIndex, withoutEventNames } from './event-calls.js';
import { FunctionalTable } from './functionals.js';
import { innermostMatch } from './innermost-match.js';
import { differentialForm, firstDifferential, LinearAlgebra, plainForm, type LinearForm } from './linear-form.js';
import type { Names } from './names.js';
import { isStatisticCall, StatisticTable, withoutObservableNames } from './statistic-calls.js';
import { failUnknownFunction, failUnknownName } from './unknown-names.js';

/** Where an expression appears, and what it may therefore depend on. */
export interface Context {
  /** A phrase such as "an initial value", which completes the message "… cannot be used in". */
  readonly description: string;
  /** The families (kinds) of variables that the expression may use, as a bit mask such as `PARAMETER | TIME`. */
  readonly allowedFamilies: number;
  /** What to write in place of a forbidden variable, if the usual advice does not suit this context. */
  readonly advice?: string;
}

/** Returns the context of an expression that may use only parameters. */
export const parameterContext = (description: string): Context => ({ description, allowedFamilies: PARAMETER });

/** Returns the context of an expression that may use parameters, states, the time, and any `extraFamilies`. */
export const pathContext = (description: string, extraFamilies = 0): Context => ({
  description,
  allowedFamilies: PARAMETER | STATE | TIME | extraFamilies,
});

/** A table's argument may use any variable. The context of the enclosing expression still applies to it. */
const TABLE_ARGUMENT_CONTEXT: Context = { description: 'the argument of a table', allowedFamilies: ~0 };

/** The operation for each infix operator. The graph has no "greater than", so `>` and `>=` swap their operands. */
const INFIX_OPERATIONS: Readonly<Record<string, Operation>> = {
  '+': 'add',
  '-': 'sub',
  '*': 'mul',
  '/': 'div',
  '^': 'pow',
  and: 'and',
  or: 'or',
  '<': 'lt',
  '<=': 'le',
  '>': 'lt',
  '>=': 'le',
  '==': 'eq',
  '!=': 'ne',
};

/** The function that makes the variable for each kind of declaration that has one. */
const VARIABLE_MAKERS = { parameter, state, mark };

/** The families that a context may forbid, in the order in which they are checked, with the words for the error. */
const RESTRICTED_FAMILIES: readonly { family: number; noun: string; advice: string }[] = [
  { family: STATISTIC, noun: 'a statistic of the ensemble', advice: 'Statistics belong in "derive".' },
  {
    family: FUNCTIONAL,
    noun: 'a path functional',
    advice: 'Functionals belong in "observe". For a running integral, add a state "dI = x*dt".',
  },
  { family: MARK, noun: 'a mark', advice: 'A mark exists only in the term of its own jump, as in J*dN.' },
  { family: STATE, noun: 'a state', advice: 'Use only numbers and parameters here.' },
  { family: TIME, noun: 'the time', advice: 'Use only numbers and parameters here.' },
];

/** Returns whether a graph depends on the time, and on nothing else but parameters. */
const isFunctionOfTime = ({ families }: Node): boolean => (families | PARAMETER) === (PARAMETER | TIME);

/** Compiles all the expressions of one model. */
export class ExpressionCompiler {
  /** The path functionals that the expressions so far have called. */
  readonly functionals = new FunctionalTable();
  /** The statistics, such as `mean(X)`, that the expressions so far have called. */
  readonly statistics = new StatisticTable();
  /** The model's tables. They must be set before an expression that calls one is compiled. */
  tables: readonly Table[] = [];
  private readonly algebra = new LinearAlgebra();
  private readonly formsBySyntax = new Map<Syntax, LinearForm>();
  /**
   * The forms of the expressions from `compileNamed`, by name. Wherever an expression uses a definition or the
   * differential of a state, that name's form is substituted.
   */
  private readonly formsByName = new Map<string, LinearForm>();
  /** The value of each parameter that has been compiled, before a run overrides any. */
  private readonly declaredValues = new Map<Node, number>();
  private readonly patcher: SingularityPatcher;
  private readonly hasNonFiniteConstant = cachedSearch(
    (node) => node.op === 'constant' && !Number.isFinite(node.value),
  );

  /** `sizes` has the names that index ranges and subscripts depend on. */
  constructor(
    readonly names: Names,
    readonly locate: Locate,
    sizes: readonly string[] = [],
  ) {
    const declarations = sizes.map((name) => names.declaration(name));
    const sizeVariables = new Set(
      declarations.flatMap((size) => (size?.kind === 'parameter' ? parameter(size.index) : [])),
    );
    this.patcher = new SingularityPatcher(
      (graph) => this.declaredValue(graph),
      (variable) => sizeVariables.has(variable),
    );
  }

  /**
   * Parses tokens in which every operator is written out, and counts the result towards the model's limit on
   * operations.
   */
  parseTokens(tokens: readonly Token[]): Expression {
    const expression = parseExpression(tokens, this.names.declaration('not') !== undefined);
    this.algebra.countOperations(expression.nodes.length, expression.root);
    return expression;
  }

  /** Parses a value of the document, which must be a text. */
  parse(tree: Tree): Expression {
    return this.parseTokens(tokenize(asText(tree, 'a number or an expression')));
  }

  /**
   * Compiles expressions that may use each other by name, each after those that it uses. Throws if they form a cycle.
   */
  compileNamed(expressions: ReadonlyMap<string, Expression>): void {
    const nodesOf = (name: string): readonly Syntax[] => (expressions.get(name) as Expression).nodes;
    const referencesIn = (name: string): Token[] =>
      this.nodesWithValues(nodesOf(name))
        .filter(({ kind, token }) => kind === 'name' && expressions.has(token.text))
        .map(({ token }) => token);
    const failOnCycle = (cycle: string[]): never => {
      const [first, ...others] = cycle;
      const closingReference = referencesIn(cycle[cycle.length - 1]).find(({ text }) => text === first) as Token;
      const through = others.length ? `, through ${formatNames(others)}` : '';
      failAt(
        closingReference,
        `${quote(first)} depends on itself${through}. Break the cycle, or rename one of its uses.`,
      );
    };
    const order = dependencyOrder(
      expressions.keys(),
      (name) => referencesIn(name).map(({ text }) => text),
      failOnCycle,
    );
    for (const name of order) {
      const form = this.evaluateNodes(nodesOf(name));
      this.formsByName.set(name, form);
      const declared = this.names.declaration(name);
      if (declared?.kind === 'parameter')
        this.declaredValues.set(parameter(declared.index), this.declaredValue(form.plain));
    }
  }

  /**
   * Returns the variables `name[1]`, `name[2]` and so on if `name` is a parameter that is a list, and otherwise
   * `undefined`.
   */
  listParameter(name: string): Node[] | undefined {
    const elements: Node[] = [];
    for (;;) {
      const next = this.names.declaration(elementName(name, [elements.length + 1]));
      if (next?.kind !== 'parameter') return elements.length ? elements : undefined;
      elements.push(parameter(next.index));
    }
  }

  /** Returns the form of a syntax node that has been compiled. The name of an event has none, and counts as 0. */
  formOf(syntax: Syntax): LinearForm {
    return this.formsBySyntax.get(syntax) ?? plainForm(ZERO);
  }

  /** Parses, compiles and checks an expression that must not contain a differential. */
  compile(tree: Tree, context: Context): Node {
    const { root, nodes } = this.parse(tree);
    this.evaluateNodes(nodes);
    return this.checkedGraph(root, context);
  }

  /** Works like `compile`, but the whole expression may be `x given c`. The indicator of c is then returned too. */
  compileWithCondition(tree: Tree, context: Context): { value: Node; condition?: Node } {
    const { root, nodes } = this.parse(tree);
    const isConditional = root.kind === 'infix' && root.token.text === 'given';
    this.evaluateNodes(isConditional ? nodes.slice(0, -1) : nodes);
    if (!isConditional) return { value: this.checkedGraph(root, context) };
    const [value, test] = root.args.map((operand) => this.checkedGraph(operand, context));
    return { value, condition: isCondition(test) ? test : apply('ne', test, 0) };
  }

  /** Works like `compile`, but the whole expression may instead be a distribution, such as `normal(0, 1)`. */
  compileValueOrDistribution(tree: Tree, context: Context): Node | Distribution {
    const { root, nodes } = this.parse(tree);
    const builtin = root.kind === 'call' && !this.tableCalledBy(root) ? this.builtinCalledBy(root) : undefined;
    if (builtin?.role !== 'distribution') {
      this.evaluateNodes(nodes);
      return this.checkedGraph(root, context);
    }
    // The last node is the call itself, which has no graph.
    this.evaluateNodes(nodes.slice(0, -1));
    return { kind: builtin.kind, args: root.args.map((argument) => this.checkedGraph(argument, context)) };
  }

  /**
   * Returns the graph of a compiled syntax node. Throws if it has a differential, or anything that `context` forbids.
   */
  checkedGraph(root: Syntax, context: Context): Node {
    const form = this.formOf(root);
    if (form.terms.size) {
      const source = innermostMatch(root, (syntax) => this.formOf(syntax).terms.size > 0);
      const name = firstDifferential(this.formOf(source));
      failAt(
        source,
        `The differential ${name} cannot be used in ${context.description}. Differentials belong in "equations".`,
      );
    }
    this.checkPart(root, undefined, context);
    return this.withLimits(form.plain);
  }

  /** Returns a graph that evaluates to its limit wherever the given one is 0/0 and has a limit. */
  withLimits(graph: Node): Node {
    return this.patcher.patch(graph);
  }

  /**
   * Checks one part of a compiled expression: the coefficient of `differential`, or the plain part if that is
   * `undefined`. Throws if the part uses a variable that `context` forbids, or has a constant that is not finite.
   */
  checkPart(root: Syntax, differential: string | undefined, context: Context): void {
    const { description, allowedFamilies } = context;
    for (const { family, noun, advice: usualAdvice } of RESTRICTED_FAMILIES) {
      if (family & allowedFamilies) continue;
      const source = this.findSource(root, differential, (node) => (node.families & family) !== 0);
      if (!source) continue;
      const name = source.token.text;
      const advice = context.advice ?? usualAdvice;
      const verb = this.names.declaration(name)?.kind === 'definition' ? 'depends on' : 'is';
      failAt(source, `${quote(name)} ${verb} ${noun}, which cannot be used in ${description}. ${advice}`);
    }
    const nonFinite = this.findSource(root, differential, this.hasNonFiniteConstant);
    if (nonFinite) {
      failAt(
        nonFinite,
        'This is not a finite number. Look for a division by zero, an overflow or the root of a negative number.',
      );
    }
  }

  /**
   * Tests the coefficient of `differential`, or the plain part if that is `undefined`, with `isFaulty`. If it is
   * faulty, this returns the innermost syntax node that makes it so.
   */
  findSource(root: Syntax, differential: string | undefined, isFaulty: (graph: Node) => boolean): Syntax | undefined {
    const hasFaultyPart = (syntax: Syntax): boolean => {
      const form = this.formOf(syntax);
      // A node without differentials contributes to the coefficient as a factor, so its plain part is tested.
      const part = differential && form.terms.size ? form.terms.get(differential) : form.plain;
      return part !== undefined && isFaulty(part);
    };
    return hasFaultyPart(root) ? innermostMatch(root, hasFaultyPart) : undefined;
  }

  /** Returns the value of a graph for the parameters' values in the text, or NaN if it needs anything else. */
  private declaredValue(graph: Node): number {
    if (graph.op === 'constant') return graph.value;
    if (graph.families & ~PARAMETER) return NaN;
    return evaluate(graph, (variable) => this.declaredValues.get(variable) ?? NaN);
  }

  /** Returns the nodes without the names of events and observables, which some calls take and which have no value. */
  private nodesWithValues(nodes: readonly Syntax[]): Syntax[] {
    return withoutEventNames(withoutObservableNames(nodes), this.names);
  }

  /** Computes and records the form of each node, in order, and returns that of the last. */
  private evaluateNodes(nodes: readonly Syntax[]): LinearForm {
    const dateArguments = new Set(nodes.flatMap((syntax) => (takesDates(syntax) ? syntax.args.slice(1) : [])));
    for (const syntax of this.nodesWithValues(nodes)) {
      // A list of dates has no value of its own. The call that it belongs to reads its items.
      const isDateList = dateArguments.has(syntax) && this.isList(syntax);
      this.formsBySyntax.set(syntax, isDateList ? plainForm(ZERO) : this.evaluateNode(syntax));
    }
    return this.formOf(nodes[nodes.length - 1]);
  }

  private isList({ kind, token }: Syntax): boolean {
    return kind === 'list' || (kind === 'name' && this.listParameter(token.text) !== undefined);
  }

  /** Computes the form of one node from the recorded forms of its arguments. */
  private evaluateNode(syntax: Syntax): LinearForm {
    const { text } = syntax.token;
    const args = syntax.args.map((argument) => this.formOf(argument));
    switch (syntax.kind) {
      case 'number':
        // The only numbers without a digit are `.inf` and `∞`.
        return plainForm(constant(/\d/.test(text) ? Number(text) : Infinity));
      case 'name':
        return this.evaluateName(syntax.token);
      case 'prefix':
        if (text === '+') return args[0];
        return this.algebra.apply(text === '-' ? 'neg' : 'not', args, syntax);
      case 'infix':
        if (text === 'given') {
          failAt(
            syntax.token,
            '"given" can only split a whole observable, as in "x given c". Join several conditions with "and".',
          );
        }
        return this.algebra.apply(INFIX_OPERATIONS[text], text.startsWith('>') ? args.reverse() : args, syntax);
      case 'list':
        return failAt(
          syntax,
          'A list can only stand for dates, as in average(S, [0.5, 1]). Group with round parentheses.',
        );
      case 'call':
        return this.evaluateCall(syntax, args);
    }
  }

  private evaluateName(token: Token): LinearForm {
    // A name that carries a value, such as an index in one copy of an indexed line, is a constant.
    if (token.value !== undefined) return plainForm(constant(token.value));
    const name = token.text;
    const declared = this.names.declaration(name);
    if (declared?.kind === 'table')
      failAt(token, `${quote(name)} is a table. Give it its arguments, as in ${name}(t).`);
    if (declared && declared.kind !== 'definition') return plainForm(VARIABLE_MAKERS[declared.kind](declared.index));
    const namedForm = this.formsByName.get(name);
    if (namedForm) return namedForm;
    if (name === 't') return plainForm(time);
    if (this.names.useDifferential(name, token)) return differentialForm(name);
    return plainForm(constant(CONSTANTS.get(name) ?? failUnknownName(token, this.names)));
  }

  /** Returns the built-in function that a call names. Throws if there is none, or if the arguments do not fit it. */
  private builtinCalledBy(call: Syntax): Builtin {
    const builtin = FUNCTIONS.get(call.token.text);
    if (!builtin || this.names.declaration(call.token.text))
      failUnknownFunction(call.token, call.args.length, this.names);
    checkArguments(call, builtin);
    return builtin;
  }

  private tableCalledBy({ token }: Syntax): Table | undefined {
    const declared = this.names.declaration(token.text);
    return declared?.kind === 'table' ? this.tables[declared.index] : undefined;
  }

  private evaluateCall(call: Syntax, args: readonly LinearForm[]): LinearForm {
    if (isStatisticCall(call)) return plainForm(this.statistics.variableFor(call));
    const table = this.tableCalledBy(call);
    if (table) return plainForm(this.interpolate(table, call));
    const { role, kind } = this.builtinCalledBy(call);
    if (role === 'operation') return this.algebra.apply(kind, args, call);
    if (role === 'distribution') {
      failAt(
        call,
        `${kind}() is a distribution, so it can only be a whole initial value or mark, as in "X: ${kind}(…)". For noise in an equation, use dW.`,
      );
    }
    const event = eventArgument(call, this.names);
    const functional = event ? this.readEventFunctional(call, event) : this.readPathFunctional(call, kind);
    return plainForm(this.functionals.variableFor(functional, call));
  }

  /** Returns the graph of a call of a table, such as `rate(t)` or `vol(t, S)`. */
  private interpolate({ knots, interpolant }: Table, call: Syntax): Node {
    const arity = knots.length;
    checkArguments(call, { usage: arity > 1 ? 'x, y' : 'x', minArguments: arity, maxArguments: arity });
    const args = call.args.map((argument) => this.checkedGraph(argument, TABLE_ARGUMENT_CONTEXT));
    // Where an argument is a function of time alone, the time steps are made to land on its knots, the points at which
    // the table is given.
    return interpolant.at(args, isFunctionOfTime);
  }

  /** Reads a call such as `highest(S)`, `at(S, 0.5)` or `average(S, 1/12)`. */
  private readPathFunctional(call: Syntax, kind: Functional['kind']): Functional {
    const argument = this.checkedGraph(call.args[0], pathContext(`${kind}()`, FUNCTIONAL));
    const timing = call.args.at(1);
    const place = this.locate(call);
    if (!timing) return { kind, argument, place };
    if (takesDates(call)) {
      const dates = datesOfArgument(timing, this, parameterContext(`the dates of ${kind}()`));
      return { kind, argument, dates, place };
    }
    const fixingTime = this.checkedGraph(timing, parameterContext(`the time of ${kind}()`));
    return { kind, argument, fixingTime, place };
  }

  /** Reads a call whose last argument names an event, such as `count(hit)`, `first(hit)` or `at(S, hit)`. */
  private readEventFunctional(call: Syntax, eventName: Syntax): Functional {
    const event = eventIndex(call, eventName, this.names);
    const context = pathContext(`${call.token.text}()`, FUNCTIONAL);
    const { kind, argument } = eventFunctional(call, (syntax) => this.checkedGraph(syntax, context));
    return { kind, argument, event, place: this.locate(call) };
  }
}
