/** Gives indices their values, and writes out one copy of an expression for them. */
import { formatNames, quote } from '../../util/text.js';
import { ExpressionCompiler, parameterContext } from '../check/expression-compiler.js';
import { Names } from '../check/names.js';
import { formatCount, LIMITS } from '../limits.js';
import { asNamedValues, asText, type Named } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { tokenize, type Token } from '../syntax/lexer.js';
import type { Text } from '../syntax/scalar.js';
import { failAt, type Locate, type Span } from '../syntax/span.js';
import { elementName, familyOf } from './elements.js';
import { readTemplate, type Element, type Sum, type Template, type TemplateNames } from './template.js';

export type Bindings = ReadonlyMap<string, number>;
export const NO_BINDINGS: Bindings = new Map();

/** An expression that a subscript or a range may need the number of. */
export interface Line {
  readonly value: Tree;
  readonly bindings: Bindings;
}

const RANGE = 'a range, such as "i: 1..n"';

const slice = (whole: Text, from: number, to: number): Text => ({
  ...whole,
  text: whole.text.slice(from, to),
  start: whole.offsetOf(from),
  end: to > from ? whole.offsetOf(to - 1) + 1 : whole.offsetOf(from),
  offsetOf: (index) => whole.offsetOf(from + index),
});

function textFrom(tokens: readonly Token[], { start, end }: Span): Text {
  const expanded = [...tokens, { kind: 'end', text: '', start: end, end } as const];
  return { kind: 'text', text: '…', quoted: false, start, end, offsetOf: () => start, expanded };
}

export class IndexScope implements TemplateNames {
  /** The parameters and definitions, by name. */
  readonly lines = new Map<string, Line>();
  /** Each sum becomes a definition, so that it is computed once however many lines hold it. */
  readonly sums = new Map<string, Named & { readonly value: Text }>();
  /** The numbers of the names that ranges and subscripts have needed. */
  readonly numbers = new Map<string, number>();
  private readonly indices: ReadonlyMap<string, Text>;
  private readonly ranges = new Map<string, readonly [first: number, size: number]>();
  private readonly templates = new Map<Text, Template>();
  private readonly calculated = new Map<string, number>();
  private readonly pending: string[] = [];
  private readonly calculator: ExpressionCompiler;
  private tokens = 0;

  /** `declared` has the model's other names, without their subscripts. */
  constructor(
    indices: Tree | undefined,
    private readonly declared: ReadonlySet<string>,
    private readonly set: ReadonlyMap<string, number>,
    locate: Locate,
  ) {
    const named = asNamedValues(indices, `indices by name, each with ${RANGE}`);
    for (const { name, span } of named) {
      if (name === 't' || name !== familyOf(name) || declared.has(name))
        failAt(span, `${quote(name)} has another meaning in this model, so it cannot name an index. Rename the index.`);
    }
    this.indices = new Map(named.map(({ name, value }) => [name, asText(value, RANGE)]));
    this.calculator = new ExpressionCompiler(new Names([], [], []), locate);
  }

  get hasIndices(): boolean {
    return this.indices.size > 0;
  }

  isIndex(name: string): boolean {
    return this.indices.has(name);
  }

  isDeclared(name: string): boolean {
    return this.declared.has(name);
  }

  template(text: Text): Template {
    const template = this.templates.get(text) ?? readTemplate(tokenize(text), this);
    this.templates.set(text, template);
    return template;
  }

  /** Refuses a range that is wrong, even one that no line uses. */
  checkRanges(): void {
    for (const index of this.indices.keys()) this.range(index);
  }

  /** How many sets of values `indices` have. */
  size(indices: readonly string[]): number {
    return indices.reduce((product, index) => product * this.range(index)[1], 1);
  }

  /** `outer` with each set of values for `indices`, the last running fastest. */
  each(indices: readonly string[], outer: Bindings, span: Span): Bindings[] {
    const size = this.size(indices);
    // The shortest copy has a name and an end.
    this.spend(2 * size, span);
    if (!size) return [];
    return indices.reduce<Bindings[]>(
      (all, index) => {
        const [first, length] = this.range(index);
        return all.flatMap((bindings) => Array.from({ length }, (_, k) => new Map(bindings).set(index, first + k)));
      },
      [outer],
    );
  }

  expand(template: Template, bindings: Bindings): Token[] {
    if (bindings.size) this.spend(template.length, template[0]);
    return template.map((part): Token => {
      if (part.kind === 'element' || part.kind === 'sum') {
        const text = part.kind === 'sum' ? this.sum(part, bindings) : this.element(part, bindings);
        return { kind: 'name', text, start: part.start, end: part.end };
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

  private spend(tokens: number, span: Span): void {
    if ((this.tokens += tokens) <= LIMITS.tokens) return;
    failAt(
      span,
      `With its indices written out, the model has more than ${formatCount(LIMITS.tokens)} numbers, names and signs. Make the ranges smaller.`,
    );
  }

  private element({ family, subscripts }: Element, bindings: Bindings): string {
    const values = subscripts.map((inner) => this.whole(this.expand(inner, bindings), 'a subscript'));
    return elementName(family, values);
  }

  private sum(sum: Sum, bindings: Bindings): string {
    const where = sum.freeIndices.map((index) => `${index} = ${bindings.get(index)}`);
    const name = where.length ? `${sum.text} at ${where.join(', ')}` : sum.text;
    if (this.sums.has(name)) return name;
    const terms = this.each(sum.summedIndices, bindings, sum).map((inner) => this.expand(sum.term, inner));
    const [opening, plus, closing] = [...'(+)'].map((text): Token => ({
      kind: 'symbol',
      text,
      start: sum.start,
      end: sum.end,
    }));
    const tokens: Token[] = terms.length ? [] : [{ ...plus, kind: 'number', text: '0' }];
    // Adding in pairs keeps the graph shallow, and rounding small.
    const write = (from: number, to: number): void => {
      const middle = (from + to + 1) >> 1;
      tokens.push(opening);
      if (middle === to) for (const token of terms[from]) tokens.push(token);
      else {
        write(from, middle);
        tokens.push(plus);
        write(middle, to);
      }
      tokens.push(closing);
    };
    if (terms.length) write(0, terms.length);
    this.sums.set(name, { name, span: sum, value: textFrom(tokens, sum) });
    return name;
  }

  private range(index: string): readonly [first: number, size: number] {
    const known = this.ranges.get(index);
    if (known) return known;
    const text = this.indices.get(index) as Text;
    const dots = /\.{2,3}|…/.exec(text.text);
    const ends = dots ? [slice(text, 0, dots.index), slice(text, dots.index + dots[0].length, text.text.length)] : [];
    if (!ends.length || ends.some((end) => !end.text.trim())) failAt(text, `Expected ${RANGE}.`);
    const [first, last] = this.guarded(index, text, () =>
      ends.map((end) => {
        const template = this.template(end).slice(0, -1);
        const other = template.find((part) => part.kind === 'name' && this.isIndex(part.text));
        if (other)
          failAt(other, 'A range cannot depend on an index. Multiply the term by a condition, such as (j <= i).');
        return this.whole(this.expand(template, NO_BINDINGS), 'the end of a range');
      }),
    );
    if (last < first - 1) failAt(text, `This range runs from ${first} down to ${last}, but it must run upwards.`);
    this.ranges.set(index, [first, last - first + 1]);
    return [first, last - first + 1];
  }

  private guarded<T>(name: string, span: Span, work: () => T): T {
    const cycle = this.pending.indexOf(name);
    if (cycle >= 0) {
      const through = this.pending.slice(cycle + 1);
      failAt(
        span,
        `${quote(name)} depends on itself${through.length ? `, through ${formatNames(through)}` : ''}. Break the cycle.`,
      );
    }
    if (this.pending.push(name) > LIMITS.expressionDepth)
      failAt(span, `A subscript or a range depends on names more than ${LIMITS.expressionDepth} deep here.`);
    const result = work();
    this.pending.pop();
    return result;
  }

  private whole(tokens: readonly Token[], what: string): number {
    const value = this.calculate(tokens, what);
    const rounded = Math.round(value) + 0;
    if (Math.abs(value - rounded) <= 1e-9 && Number.isSafeInteger(rounded)) return rounded;
    const span = { start: tokens[0].start, end: tokens[tokens.length - 1].end };
    const wanted = Number.isInteger(value) ? 'lie within ±2^53' : 'be a whole number';
    failAt(span, `This comes to ${value}, but ${what} must ${wanted}.`);
  }

  private calculate(tokens: readonly Token[], what: string): number {
    const valued = tokens.map((token) =>
      token.kind === 'name' && token.value === undefined ? { ...token, value: this.numberOf(token, what) } : token,
    );
    if (valued.length === 1 && valued[0].value !== undefined) return valued[0].value;
    const key = valued.map(({ text, value }) => (value === undefined ? text : `#${value}`)).join(' ');
    const span = { start: tokens[0].start, end: tokens[tokens.length - 1].end };
    const value =
      this.calculated.get(key) ?? this.calculator.expression(textFrom(valued, span), parameterContext(what)).value;
    this.calculated.set(key, value);
    return value;
  }

  /** Nothing for a name that is not the model's own, such as a function's. */
  private numberOf(token: Token, what: string): number | undefined {
    const name = token.text;
    if (this.numbers.has(name)) return this.numbers.get(name);
    const line = this.lines.get(name) ?? this.sums.get(name);
    if (!line) {
      if (!this.isDeclared(familyOf(name))) return undefined;
      failAt(
        token,
        `${quote(name)} is not a parameter, so it cannot be used in ${what}. To group, use round parentheses.`,
      );
    }
    const value =
      this.set.get(name) ??
      this.guarded(name, token, () => {
        const text = asText(line.value, 'a number or an expression');
        const tokens = 'bindings' in line ? this.expand(this.template(text), line.bindings) : tokenize(text);
        if (tokens.length < 2) failAt(text, 'Expected a number or an expression here.');
        return this.calculate(tokens.slice(0, -1), what);
      });
    this.numbers.set(name, value);
    return value;
  }
}
