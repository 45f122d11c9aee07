/**
 * Evaluates the ranges of a model's indices, and fills in a *template*, the parsed form of an indexed expression, for
 * given values of them. With i = 2, the template of `i*X[i+1]` becomes the tokens `i`, `*` and `X[3]`, where the token
 * `i` carries the value 2.
 *
 * Ranges and subscripts may use parameters and definitions, so those are evaluated here on demand, before the model is
 * compiled.
 */
import { formatCount, formatNames, quote } from '../../util/text.js';
import { ExpressionCompiler, parameterContext } from '../check/expression-compiler.js';
import { Names } from '../check/names.js';
import { LIMITS } from '../limits.js';
import { asNamedValues, asText, type Named } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { tokenize, type Token } from '../syntax/lexer.js';
import { syntheticText, type Text } from '../syntax/scalar.js';
import { failAt, type Locate, type Span } from '../syntax/span.js';
import { elementName, familyOf } from './elements.js';
import { readTemplate, type Element, type Sum, type Template, type TemplateNames } from './template.js';

/** The current value of each index that has one. */
export type Bindings = ReadonlyMap<string, number>;
export const NO_BINDINGS: Bindings = new Map();

/** The formula of a parameter or a definition, and the values of the indices in its name. */
interface Formula {
  readonly value: Tree;
  readonly bindings: Bindings;
}

/** The `size` consecutive integers that start at `first`. */
interface Range {
  readonly first: number;
  readonly size: number;
}

const RANGE_EXAMPLE = 'a range, such as "i: 1..n"';
/** A subscript may miss an integer by this much, which allows for rounding in a formula such as `0.1*n`. */
const INTEGER_TOLERANCE = 1e-9;
/** The shortest copy of a line has two tokens: a name and the `end` token. */
const MIN_TOKENS_PER_COPY = 2;

/** Returns the characters of a text from `from` up to `to`, with their positions in the source. */
const sliceText = (text: Text, from: number, to: number): Text => ({
  ...text,
  text: text.text.slice(from, to),
  start: text.offsetOf(from),
  end: to > from ? text.offsetOf(to - 1) + 1 : text.offsetOf(from),
  offsetOf: (index) => text.offsetOf(from + index),
});

const spanOfTokens = (tokens: readonly Token[]): Span => ({
  start: tokens[0].start,
  end: tokens[tokens.length - 1].end,
});

/** Returns a text that consists of these tokens and an `end` token. */
function textFromTokens(tokens: readonly Token[], span: Span): Text {
  const endToken: Token = { kind: 'end', text: '', start: span.end, end: span.end };
  return { ...syntheticText('…', span), expanded: [...tokens, endToken] };
}

/**
 * Returns the tokens that add the terms in pairs, as in `((a) + (b)) + ((c) + (d))`, or `0` if there are none. Pairwise
 * summation keeps the graph shallow and the rounding error small.
 */
function pairwiseSum(terms: readonly Token[][], { start, end }: Span): Token[] {
  if (!terms.length) return [{ kind: 'number', text: '0', start, end }];
  const [opening, plus, closing] = ['(', '+', ')'].map((text): Token => ({ kind: 'symbol', text, start, end }));
  const tokens: Token[] = [];
  const writeSum = (from: number, to: number): void => {
    tokens.push(opening);
    if (to - from === 1) {
      for (const token of terms[from]) tokens.push(token);
    } else {
      const middle = Math.ceil((from + to) / 2);
      writeSum(from, middle);
      tokens.push(plus);
      writeSum(middle, to);
    }
    tokens.push(closing);
  };
  writeSum(0, terms.length);
  return tokens;
}

export class IndexScope implements TemplateNames {
  /** The formulas of the parameters and definitions, by name. `expand.ts` adds them as their names become known. */
  readonly formulas = new Map<string, Formula>();
  /** The expanded sums. Each becomes a definition, so that it is computed once however many lines use it. */
  readonly sums = new Map<string, Named & { readonly value: Text }>();
  /** The values of the names that ranges and subscripts have needed. They determine the size of the model. */
  readonly sizeValues = new Map<string, number>();
  private readonly rangeTexts: ReadonlyMap<string, Text>;
  private readonly ranges = new Map<string, Range>();
  private readonly templates = new Map<Text, Template>();
  /** The values of expressions, keyed by their tokens with every name replaced by its number. */
  private readonly expressionValues = new Map<string, number>();
  /** The names and indices whose evaluation is in progress, outermost first. */
  private readonly evaluationStack: string[] = [];
  /** A compiler that knows no names. It folds an expression of numbers to a constant. */
  private readonly constantFolder: ExpressionCompiler;
  private tokenCount = 0;

  /**
   * `indices` is the model's section of that name. `declared` has the names of its parameters, definitions and states,
   * without subscripts. `overrides` has the parameter values that replace those in the text.
   */
  constructor(
    indices: Tree | undefined,
    private readonly declared: ReadonlySet<string>,
    private readonly overrides: ReadonlyMap<string, number>,
    locate: Locate,
  ) {
    const entries = asNamedValues(indices, `indices by name, each with ${RANGE_EXAMPLE}`);
    for (const { name, span } of entries) {
      if (name === 't' || name !== familyOf(name) || declared.has(name))
        failAt(span, `${quote(name)} has another meaning in this model, so it cannot name an index. Rename the index.`);
    }
    this.rangeTexts = new Map(entries.map(({ name, value }) => [name, asText(value, RANGE_EXAMPLE)]));
    this.constantFolder = new ExpressionCompiler(new Names([], [], []), locate);
  }

  get hasIndices(): boolean {
    return this.rangeTexts.size > 0;
  }

  isIndex(name: string): boolean {
    return this.rangeTexts.has(name);
  }

  isDeclared(name: string): boolean {
    return this.declared.has(name);
  }

  /** Returns the template of a text, which is parsed only once. */
  templateOf(text: Text): Template {
    const template = this.templates.get(text) ?? readTemplate(tokenize(text), this);
    this.templates.set(text, template);
    return template;
  }

  /** Throws if any range is invalid, even one that no line uses. */
  checkRanges(): void {
    for (const index of this.rangeTexts.keys()) this.rangeOf(index);
  }

  /** Returns the number of combinations of values that these indices have. */
  countCombinations(indices: readonly string[]): number {
    return indices.reduce((product, index) => product * this.rangeOf(index).size, 1);
  }

  /** Returns `outer` extended with each combination of values of `indices`. The last index varies fastest. */
  combinations(indices: readonly string[], outer: Bindings, span: Span): Bindings[] {
    const count = this.countCombinations(indices);
    // Counting the tokens in advance rejects a huge range before any memory is allocated for it.
    this.countTokens(MIN_TOKENS_PER_COPY * count, span);
    if (count === 0) return [];
    let combinations = [outer];
    for (const index of indices) {
      const { first, size } = this.rangeOf(index);
      combinations = combinations.flatMap((bindings) =>
        Array.from({ length: size }, (_, k) => new Map(bindings).set(index, first + k)),
      );
    }
    return combinations;
  }

  /** Returns the tokens of a template for given index values. Each element and each sum becomes one name. */
  expand(template: Template, bindings: Bindings): Token[] {
    if (bindings.size) this.countTokens(template.length, template[0]);
    return template.map((part): Token => {
      if (part.kind === 'element' || part.kind === 'sum') {
        const text = part.kind === 'sum' ? this.defineSum(part, bindings) : this.nameOfElement(part, bindings);
        const isObservable = part.kind === 'element' && part.isObservable;
        return { kind: 'name', text, start: part.start, end: part.end, ...(isObservable && { isObservable }) };
      }
      if (part.kind !== 'name' || !this.isIndex(part.text)) return part;
      const value = bindings.get(part.text);
      if (value !== undefined) return { ...part, value };
      failAt(
        part,
        `The index ${quote(part.text)} has no value here. Put it in the name on the left, or sum over it with sum(…, ${part.text}).`,
      );
    });
  }

  /** Adds to the number of tokens that expansion has produced, and throws at `span` if that exceeds the limit. */
  private countTokens(count: number, span: Span): void {
    this.tokenCount += count;
    if (this.tokenCount <= LIMITS.tokens) return;
    failAt(
      span,
      `With its indices written out, the model has more than ${formatCount(LIMITS.tokens)} numbers, names and operators. Make the ranges smaller.`,
    );
  }

  private nameOfElement({ family, subscripts }: Element, bindings: Bindings): string {
    const values = subscripts.map((subscript) => this.evaluateInteger(this.expand(subscript, bindings), 'a subscript'));
    return elementName(family, values);
  }

  /** Adds a definition for a sum unless it has one, and returns its name, such as `sum(A[i, j], j) at i = 2`. */
  private defineSum(sum: Sum, bindings: Bindings): string {
    const indexValues = sum.freeIndices.map((index) => `${index} = ${bindings.get(index)}`);
    const name = indexValues.length ? `${sum.text} at ${indexValues.join(', ')}` : sum.text;
    if (this.sums.has(name)) return name;
    const terms = this.combinations(sum.summedIndices, bindings, sum).map((inner) => this.expand(sum.term, inner));
    this.sums.set(name, { name, span: sum, value: textFromTokens(pairwiseSum(terms, sum), sum) });
    return name;
  }

  /** Evaluates the range of an index, such as `1..n` or `0…n-1`. A range such as `1..0` is valid and empty. */
  private rangeOf(index: string): Range {
    const cached = this.ranges.get(index);
    if (cached) return cached;
    const text = this.rangeTexts.get(index) as Text;
    const dots = /\.{2,3}|…/.exec(text.text);
    if (!dots) failAt(text, `Expected ${RANGE_EXAMPLE}.`);
    const ends = [sliceText(text, 0, dots.index), sliceText(text, dots.index + dots[0].length, text.text.length)];
    if (ends.some((end) => !end.text.trim())) failAt(text, `Expected ${RANGE_EXAMPLE}.`);
    const [first, last] = this.withCycleCheck(index, text, () => ends.map((end) => this.evaluateRangeEnd(end)));
    if (last < first - 1)
      failAt(
        text,
        `This range runs from ${first} down to ${last}, but it must run upwards. Put the smaller end first.`,
      );
    const range = { first, size: last - first + 1 };
    this.ranges.set(index, range);
    return range;
  }

  private evaluateRangeEnd(text: Text): number {
    const template = this.templateOf(text).slice(0, -1);
    const index = template.find((part) => part.kind === 'name' && this.isIndex(part.text));
    if (index) failAt(index, 'A range cannot depend on an index. Multiply the term by a condition, such as (j <= i).');
    return this.evaluateInteger(this.expand(template, NO_BINDINGS), 'the end of a range');
  }

  /**
   * Runs `evaluate` for a name or an index, and throws if its evaluation is already in progress or nested too deeply.
   */
  private withCycleCheck<T>(name: string, span: Span, evaluate: () => T): T {
    const stack = this.evaluationStack;
    const cycleStart = stack.indexOf(name);
    if (cycleStart >= 0) {
      const others = stack.slice(cycleStart + 1);
      const through = others.length ? `, through ${formatNames(others)}` : '';
      failAt(span, `${quote(name)} depends on itself${through}. Break the cycle.`);
    }
    stack.push(name);
    if (stack.length > LIMITS.expressionDepth) {
      failAt(
        span,
        `A subscript or a range depends on a chain of more than ${LIMITS.expressionDepth} names. Give one of them a number.`,
      );
    }
    const result = evaluate();
    stack.pop();
    return result;
  }

  /** Evaluates tokens that must give an integer. `usage` is "a subscript" or "the end of a range", for messages. */
  private evaluateInteger(tokens: readonly Token[], usage: string): number {
    const value = this.evaluate(tokens, usage);
    // Adding 0 turns -0 into 0.
    const rounded = Math.round(value) + 0;
    if (Math.abs(value - rounded) <= INTEGER_TOLERANCE && Number.isSafeInteger(rounded)) return rounded;
    const requirement = Number.isInteger(value) ? 'lie within ±2^53' : 'be a whole number';
    failAt(spanOfTokens(tokens), `This evaluates to ${value}, but ${usage} must ${requirement}.`);
  }

  /** Evaluates expanded tokens that have no `end` token. */
  private evaluate(tokens: readonly Token[], usage: string): number {
    const withValues = tokens.map((token) =>
      token.kind === 'name' && token.value === undefined ? { ...token, value: this.evaluateName(token, usage) } : token,
    );
    if (withValues.length === 1 && withValues[0].value !== undefined) return withValues[0].value;
    const key = withValues.map(({ text, value }) => (value === undefined ? text : `#${value}`)).join(' ');
    let value = this.expressionValues.get(key);
    if (value === undefined) {
      const text = textFromTokens(withValues, spanOfTokens(tokens));
      value = this.constantFolder.compile(text, parameterContext(usage)).value;
      this.expressionValues.set(key, value);
    }
    return value;
  }

  /**
   * Returns the value of a parameter, a definition or a sum, and `undefined` for an undeclared name such as `floor`.
   */
  private evaluateName(token: Token, usage: string): number | undefined {
    const name = token.text;
    if (this.sizeValues.has(name)) return this.sizeValues.get(name);
    const formula = this.formulas.get(name) ?? this.sums.get(name);
    if (!formula) {
      if (!this.isDeclared(familyOf(name))) return undefined;
      failAt(
        token,
        `${quote(name)} is not a parameter, so it cannot be used in ${usage}. To group, use round parentheses.`,
      );
    }
    const value =
      this.overrides.get(name) ??
      this.withCycleCheck(name, token, () => {
        const text = asText(formula.value, 'a number or an expression');
        // The text of a sum is already expanded.
        const tokens = 'bindings' in formula ? this.expand(this.templateOf(text), formula.bindings) : tokenize(text);
        if (tokens.length < 2) failAt(text, 'Expected a number or an expression here.');
        return this.evaluate(tokens.slice(0, -1), usage);
      });
    this.sizeValues.set(name, value);
    return value;
  }
}
