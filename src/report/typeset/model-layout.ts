/**
 * Lays out a whole model as labelled rows of LaTeX formulas, so that the HTML report and the demo can show users how
 * their model was read. It works from the sections of the model's YAML text, in which each value is a `Tree`, so an
 * indexed equation stays one formula and is not expanded into its elements. `formula.ts` converts the individual
 * expressions.
 */
import { FUNCTIONS } from '../../model/check/builtins.js';
import type { Definition } from '../../model/definition.js';
import { familyOf } from '../../model/indexed/elements.js';
import { entriesOf, itemsOf, Vocabulary, type Sections } from '../../model/notation/vocabulary.js';
import { plainSectionsOf } from '../../model/parse.js';
import { isNull } from '../../model/read/shape.js';
import type { Entry, Tree } from '../../model/read/tree.js';
import { tokenize, type Token } from '../../model/syntax/lexer.js';
import type { Text } from '../../model/syntax/scalar.js';
import { SpanError } from '../../model/syntax/span.js';
import { formatCount } from '../../util/text.js';
import { formatNumber } from '../number-format.js';
import { Typesetter } from './formula.js';
import { nameTex } from './names.js';

/**
 * A piece of a statement: either LaTeX, or plain words, which are never passed to LaTeX. A line may break between any
 * two pieces.
 */
export type StatementPart = { readonly tex: string } | { readonly words: string };

/** One section of a typeset model, such as its equations or its initial values. */
export interface TypesetRow {
  /** The section's heading. */
  readonly label: string;
  /** The section's statements, such as one for each equation. */
  readonly statements: readonly (readonly StatementPart[])[];
}

/**
 * These limit the statements in a row, the tokens in a formula, and the items in a list of dates. Anything longer is
 * abridged, because it is easier to read in the model's text.
 */
const MAX_STATEMENTS = 24;
const MAX_TOKENS = 400;
const MAX_LIST_ITEMS = 6;

const INFINITY = /^[-−–+]?(\.?inf|infinity|∞)$/i;
/** Matches the dots in a range such as `1..n`. */
const RANGE_DOTS = /\.{2,3}|…/;

/** Returns the value of a field in a mapping of the model's text, if the field is there. */
function fieldOf(tree: Tree | undefined, name: string): Tree | undefined {
  return entriesOf(tree).find((entry) => entry.name === name)?.value;
}

const texParts = (...formulas: string[]): StatementPart[] => formulas.map((tex) => ({ tex }));

/** Returns a row with one statement for each item, or undefined if there are no items. */
function buildRow<T>(
  label: string,
  items: readonly T[],
  statementOf: (item: T) => readonly StatementPart[],
): TypesetRow | undefined {
  if (!items.length) return undefined;
  const statements = items.slice(0, MAX_STATEMENTS).map(statementOf);
  const omitted = items.length - MAX_STATEMENTS;
  if (omitted > 0) statements.push([{ words: `and ${formatCount(omitted)} more` }]);
  return { label, statements };
}

/** Returns whether a value is a call of a distribution, such as `normal(0, 1)`. */
function isDistribution(value: Tree): boolean {
  if (value.kind !== 'text') return false;
  const [first, second] = tokenize(value);
  return FUNCTIONS.get(first.text)?.role === 'distribution' && second.text === '(';
}

function tableStatement({ name, knots, interpolation, file }: Definition['tables'][number]): StatementPart[] {
  const size = knots.map((axis) => formatCount(axis.length)).join(' × ');
  const ranges = knots.map((axis) => `from ${formatNumber(axis[0])} to ${formatNumber(axis[axis.length - 1])}`);
  const origin = file ? `, read from ${file}` : '';
  return [
    { tex: nameTex(name) },
    { words: `${interpolation} interpolation of ${size} points ${ranges.join(' and ')}${origin}` },
  ];
}

/** Builds the rows of one model. */
class ModelLayout {
  private readonly typesetter: Typesetter;

  constructor(
    private readonly definition: Definition,
    private readonly sections: Sections,
    vocabulary = new Vocabulary(sections),
    usedNames?: Set<string>,
  ) {
    this.typesetter = new Typesetter(
      {
        isIndex: (name) => vocabulary.isIndex(name),
        isDeclared: (name) => vocabulary.isDeclared(name) && !vocabulary.isDifferential(name),
      },
      usedNames,
    );
  }

  rows(): TypesetRow[] {
    const { definition, sections } = this;
    const entries = (section: string): readonly Entry[] => entriesOf(sections[section]);
    const calculus = definition.calculus === 'ito' ? 'Itô' : 'Stratonovich';
    const equations = buildRow(calculus, itemsOf(sections.equations), (item) => this.equation(item));
    const otherRows = [
      buildRow('Indices', entries('indices'), (entry) => this.indexRange(entry)),
      buildRow('Start', entries('initial'), (entry) => this.initialValue(entry)),
      this.correlationRow(),
      buildRow('Jumps', entries('jumps'), (entry) => this.jump(entry)),
      buildRow('Bounds', entries('bounds'), (entry) => this.interval(entry)),
      buildRow('Reflected', entries('reflect'), (entry) => this.interval(entry)),
      buildRow('Events', entries('events'), (entry) => this.event(entry)),
      buildRow('Tables', definition.tables, tableStatement),
      buildRow('Observed', this.nontrivialObservables(), ([name, value]) =>
        name ? [{ words: name }, ...this.withPrefix('\\!= ', value)] : this.withPrefix('', value),
      ),
      this.derivedRow(),
    ];
    // The definitions are built last, because they depend on the names that the other rows use.
    return [equations, this.definitionRow(), ...otherRows].filter((row) => row !== undefined);
  }

  /** Returns the LaTeX of an expression's terms, or a placeholder if the expression is too long or cannot be parsed. */
  private terms(tokens: readonly Token[], isPredicate = false): string[] {
    if (tokens.length > MAX_TOKENS) {
      for (const { text } of tokens) this.typesetter.usedNames.add(text);
      return ['\\text{(a long formula)}'];
    }
    try {
      return this.typesetter.terms(tokens, isPredicate);
    } catch (error) {
      // An indexed line whose range is empty was not parsed when the model was read, so it may have a syntax error.
      if (error instanceof SpanError) return ['\\ldots'];
      throw error;
    }
  }

  /** Returns an expression, or a list of expressions, as one piece of LaTeX. A long list is abridged. */
  private tex(tree: Tree | undefined): string {
    if (tree?.kind === 'text') return this.terms(tokenize(tree)).join(' ');
    if (tree?.kind !== 'list') return '';
    const { items } = tree;
    if (items.length <= MAX_LIST_ITEMS) return items.map((item) => this.tex(item)).join(', ');
    const firstItems = items.slice(0, 3).map((item) => this.tex(item));
    return [...firstItems, '\\ldots', this.tex(items[items.length - 1])].join(', ');
  }

  /** Returns one part for each term of an expression. `prefix`, such as "X = ", is joined to the first. */
  private withPrefix(prefix: string, value: Tree): StatementPart[] {
    const [firstTerm, ...laterTerms] = value.kind === 'text' ? this.terms(tokenize(value)) : [''];
    return texParts(prefix + firstTerm, ...laterTerms);
  }

  private equation(item: Tree): StatementPart[] {
    const tokens = tokenize(item as Text);
    const endToken = tokens[tokens.length - 1];
    const equalsAt = tokens.findIndex(({ text }) => text === '=');
    const [firstTerm, ...laterTerms] = this.terms(tokens.slice(equalsAt + 1));
    const leftSide = this.terms([...tokens.slice(0, equalsAt), endToken]).join('');
    return texParts(`${leftSide} = ${firstTerm}`, ...laterTerms);
  }

  private initialValue({ key, value }: Entry): StatementPart[] {
    const startTime = this.tex(fieldOf(this.sections.time, 'start')) || '0';
    const relation = isDistribution(value) ? '\\sim' : '=';
    return this.withPrefix(`${this.tex(key)}(${startTime}) ${relation} `, value);
  }

  private indexRange({ key, value }: Entry): StatementPart[] {
    const range = value as Text;
    const ends = range.text.split(RANGE_DOTS).map((end) => this.tex({ ...range, text: end }));
    return texParts(`${this.tex(key)} = ${ends.join(', \\ldots, ')}`);
  }

  /** Returns the differential of a noise, such as dW₁ for the name `W1`. */
  private differentialOf(noise: Tree): string {
    // These two fields would make `tokenize` rewrite the text or return ready-made tokens. The name is wanted as typed.
    const [name, ...rest] = tokenize({ ...(noise as Text), toPlain: undefined, expanded: undefined });
    return this.terms([{ ...name, text: `d${name.text}` }, ...rest]).join('');
  }

  /**
   * Returns each correlation as the two noises and its value. A model lists such triples directly, or gives a matrix,
   * of which the nonzero entries above the diagonal count.
   */
  private correlatedPairs(): (readonly Tree[])[] {
    const { correlation } = this.sections;
    const noises = itemsOf(fieldOf(correlation, 'noises'));
    const matrixPairs: Tree[][] = [];
    for (const [i, row] of itemsOf(fieldOf(correlation, 'matrix')).entries()) {
      for (const [j, entry] of itemsOf(row).entries()) {
        const isAboveDiagonal = j > i && j < noises.length;
        if (isAboveDiagonal && entry.kind === 'text' && Number(entry.text) !== 0)
          matrixPairs.push([noises[i], noises[j], entry]);
      }
    }
    return [...matrixPairs, ...itemsOf(correlation).map(itemsOf)];
  }

  /** Shows each correlation as dW₁ dW₂ = ρ dt, or says that several noises are independent. */
  private correlationRow(): TypesetRow | undefined {
    const pairs = this.correlatedPairs();
    if (!pairs.length && this.definition.noises.length > 1)
      return { label: 'Noises', statements: [[{ words: 'independent' }]] };
    return buildRow('Noises', pairs, ([firstNoise, secondNoise, value]) => {
      const terms = this.terms(tokenize(value as Text));
      const factor = terms.length > 1 ? `\\left(${terms.join(' ')}\\right)` : terms[0];
      return texParts(
        `${this.differentialOf(firstNoise)}\\,${this.differentialOf(secondNoise)} = ${factor}\\,\\mathrm{d}t`,
      );
    });
  }

  private jump({ key, value }: Entry): StatementPart[] {
    const marks = entriesOf(fieldOf(value, 'marks')).map(
      (mark) => `${this.tex(mark.key)} \\sim ${this.tex(mark.value)}`,
    );
    return [
      { tex: this.tex(key) },
      { words: 'at the rate' },
      ...this.withPrefix('', fieldOf(value, 'rate') as Tree),
      ...marks.flatMap((tex, i) => [{ words: i === 0 ? 'with' : 'and' }, { tex }]),
    ];
  }

  /** Shows a state's bounds as inequalities. An end that is missing or infinite is left out. */
  private interval({ key, value }: Entry): StatementPart[] {
    const isUnbounded = (end: Tree): boolean => isNull(end) || INFINITY.test((end as Text).text.trim());
    const [low, high] = itemsOf(value).map((end) => (isUnbounded(end) ? '' : this.tex(end)));
    const state = this.tex(key);
    if (low && high) return texParts(`${low} \\le ${state} \\le ${high}`);
    if (high) return texParts(`${state} \\le ${high}`);
    if (low) return texParts(`${state} \\ge ${low}`);
    return texParts(`${state} \\in \\mathbb{R}`);
  }

  /** Shows an event as a sentence, such as "reset: when X > 1 then X ← 0 and stop". */
  private event({ name, value }: Entry): StatementPart[] {
    const [when, at, every, stop] = ['when', 'at', 'every', 'stop'].map((field) => fieldOf(value, field));
    const actions = entriesOf(fieldOf(value, 'set')).map((assignment) =>
      this.withPrefix(`${this.tex(assignment.key)} \\leftarrow `, assignment.value),
    );
    if (stop?.kind === 'text' && /true/i.test(stop.text)) actions.push([{ words: 'stop' }]);

    const parts: StatementPart[] = [{ words: `${name}:` }];
    if (at) parts.push({ words: 'at' }, { tex: `t = ${this.tex(at)}` });
    if (every) parts.push({ words: 'every' }, { tex: this.tex(every) });
    if (when?.kind === 'text')
      parts.push({ words: at || every ? 'if' : 'when' }, ...texParts(...this.terms(tokenize(when), true)));
    for (const [i, action] of actions.slice(0, MAX_STATEMENTS).entries())
      parts.push({ words: i === 0 ? 'then' : 'and' }, ...action);
    return parts;
  }

  /**
   * Returns the observables, except those that only repeat a name, such as a state observed under its own name. The
   * "observe" section is either a mapping or a list, and an observable from a list has an empty name.
   */
  private nontrivialObservables(): [name: string, value: Tree][] {
    const { observe } = this.sections;
    const isName = (value: Tree, name: string): boolean => value.kind === 'text' && value.text === name;
    const named = entriesOf(observe).filter(({ name, value }) => !isName(value, name));
    const unnamed = itemsOf(observe).filter((value) => !this.definition.states.some(({ name }) => isName(value, name)));
    return [
      ...named.map(({ name, value }): [string, Tree] => [name, value]),
      ...unnamed.map((value): [string, Tree] => ['', value]),
    ];
  }

  /** Shows the "derive" section. Its formulas may also use the names of observables, so it has its own vocabulary. */
  private derivedRow(): TypesetRow | undefined {
    const { definition, sections, typesetter } = this;
    const layout = new ModelLayout(definition, sections, new Vocabulary(sections, true), typesetter.usedNames);
    return buildRow('Derived', entriesOf(sections.derive), ({ name, value }) => [
      { words: name },
      ...layout.withPrefix('\\!= ', value),
    ]);
  }

  /**
   * Returns the entries of "define" that the other rows use, directly or through other definitions. A definition that
   * only a closed form uses is therefore left out.
   */
  private definitionRow(): TypesetRow | undefined {
    const definitions = entriesOf(this.sections.define);
    const statements = new Map<Entry, StatementPart[]>();
    // Typesetting a definition adds its names to `usedNames`, and this loop then visits those too.
    for (const name of this.typesetter.usedNames) {
      for (const entry of definitions.filter((candidate) => familyOf(candidate.name) === name)) {
        // Far more definitions than a row shows are only counted. They get an empty statement.
        const isOverLimit = statements.size >= 2 * MAX_STATEMENTS;
        statements.set(entry, isOverLimit ? [] : this.withPrefix(`${this.tex(entry.key)} = `, entry.value));
      }
    }
    const inModelOrder = definitions.map((entry) => statements.get(entry)).filter((parts) => parts !== undefined);
    const typeset = inModelOrder.filter((parts) => parts.length > 0);
    const onlyCounted = inModelOrder.filter((parts) => parts.length === 0);
    return buildRow('Where', [...typeset, ...onlyCounted], (parts) => parts);
  }
}

/**
 * Returns a model as rows of typeset statements. The equations come first, followed by the definitions that they use.
 */
export function typesetModel(definition: Definition): TypesetRow[] {
  return new ModelLayout(definition, plainSectionsOf(definition)).rows();
}
