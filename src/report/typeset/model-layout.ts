/** A model as it was understood, as rows of formulas for a report or the demo. Indices are not written out. */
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
import { formatCount, formatNumber } from '../number-format.js';
import { nameTex, Typesetter } from './formula.js';

/** A line may break between two parts. Words never pass through LaTeX. */
export type StatementPart = { readonly tex: string } | { readonly words: string };

export interface TypesetRow {
  readonly label: string;
  readonly statements: readonly (readonly StatementPart[])[];
}

/** More than a reader takes in. Beyond them, the model's text is the better view. */
const MOST_STATEMENTS = 24;
const MOST_TOKENS = 400;
const MOST_DATES = 6;

const fieldOf = (tree: Tree | undefined, name: string): Tree | undefined =>
  entriesOf(tree).find((entry) => entry.name === name)?.value;
const maths = (...all: string[]): StatementPart[] => all.map((tex) => ({ tex }));

function row<T>(label: string, items: readonly T[], statement: (item: T) => readonly StatementPart[]): TypesetRow[] {
  const more =
    items.length > MOST_STATEMENTS ? [[{ words: `and ${formatCount(items.length - MOST_STATEMENTS)} more` }]] : [];
  return items.length ? [{ label, statements: [...items.slice(0, MOST_STATEMENTS).map(statement), ...more] }] : [];
}

class Layout {
  private readonly setter: Typesetter;

  constructor(
    private readonly definition: Definition,
    private readonly sections: Sections,
  ) {
    const vocabulary = new Vocabulary(sections);
    this.setter = new Typesetter({
      isIndex: (name) => vocabulary.isIndex(name),
      isDeclared: (name) => vocabulary.isDeclared(name) && !vocabulary.isDifferential(name),
    });
  }

  rows(): TypesetRow[] {
    const { definition, sections } = this;
    const section = (key: string): readonly Entry[] => entriesOf(sections[key]);
    const equations = row(definition.calculus === 'ito' ? 'Itô' : 'Stratonovich', itemsOf(sections.equations), (item) =>
      this.equation(item),
    );
    const others = [
      ...row('Indices', section('indices'), (entry) => this.range(entry)),
      ...row('Start', section('initial'), (entry) => this.start(entry)),
      ...this.correlations(),
      ...row('Jumps', section('jumps'), (entry) => this.jump(entry)),
      ...row('Bounds', section('bounds'), (entry) => this.interval(entry)),
      ...row('Reflected', section('reflect'), (entry) => this.interval(entry)),
      ...row('Events', section('events'), (entry) => this.event(entry)),
      ...row('Tables', definition.tables, ({ name, knots, interpolation, file }) => {
        const spans = knots
          .map((own) => `from ${formatNumber(own[0])} to ${formatNumber(own[own.length - 1])}`)
          .join(' and ');
        const size = knots.map(({ length }) => formatCount(length)).join(' × ');
        return [
          { tex: nameTex(name) },
          { words: `${interpolation} on ${size} knots ${spans}${file ? `, from ${file}` : ''}` },
        ];
      }),
      ...row('Observed', this.observed(), ([name, value]) => [
        ...(name ? [{ words: name }] : []),
        ...this.after(name ? '\\!= ' : '', value),
      ]),
    ];
    return [...equations, ...this.definitions(), ...others];
  }

  private terms(tokens: readonly Token[], isCondition = false): string[] {
    if (tokens.length > MOST_TOKENS) {
      for (const { text } of tokens) this.setter.usedNames.add(text);
      return ['\\text{(a long formula)}'];
    }
    try {
      return this.setter.terms(tokens, isCondition);
    } catch (error) {
      // A line with an empty range has never been parsed.
      if (error instanceof SpanError) return ['\\ldots'];
      throw error;
    }
  }

  private tex(tree: Tree | undefined): string {
    if (tree?.kind !== 'list') return tree?.kind === 'text' ? this.terms(tokenize(tree)).join(' ') : '';
    const { items } = tree;
    const shown = items.length > MOST_DATES ? [...items.slice(0, 3), undefined, items[items.length - 1]] : items;
    return shown.map((item) => (item ? this.tex(item) : '\\ldots')).join(', ');
  }

  private after(left: string, value: Tree): StatementPart[] {
    const [first, ...rest] = value.kind === 'text' ? this.terms(tokenize(value)) : [''];
    return maths(left + first, ...rest);
  }

  private isRandom(value: Tree): boolean {
    const [{ text }, next] = value.kind === 'text' ? tokenize(value) : [{ text: '' }];
    return FUNCTIONS.get(text)?.role === 'distribution' && (next as Token).text === '(';
  }

  private equation(item: Tree): StatementPart[] {
    const tokens = tokenize(item as Text);
    const equals = tokens.findIndex(({ text }) => text === '=');
    const [first, ...rest] = this.terms(tokens.slice(equals + 1));
    return maths(`${this.terms([...tokens.slice(0, equals), ...tokens.slice(-1)]).join('')} = ${first}`, ...rest);
  }

  private start({ key, value }: Entry): StatementPart[] {
    const start = this.tex(fieldOf(this.sections.time, 'start')) || '0';
    return this.after(`${this.tex(key)}(${start}) ${this.isRandom(value) ? '\\sim' : '='} `, value);
  }

  private range({ key, value }: Entry): StatementPart[] {
    const text = value as Text;
    const ends = text.text.split(/\.{2,3}|…/).map((end) => this.tex({ ...text, text: end }));
    return maths(`${this.tex(key)} = ${ends.join(', \\ldots, ')}`);
  }

  private increment(name: Tree): string {
    const [first, ...rest] = tokenize({ ...(name as Text), toPlain: undefined, expanded: undefined });
    return this.terms([{ ...first, text: `d${first.text}` }, ...rest]).join('');
  }

  private correlations(): TypesetRow[] {
    const { correlation } = this.sections;
    const names = itemsOf(fieldOf(correlation, 'noises'));
    const cells = itemsOf(fieldOf(correlation, 'matrix')).flatMap((own, i) =>
      itemsOf(own).flatMap((cell, j) =>
        j > i && j < names.length && cell.kind === 'text' && Number(cell.text) !== 0
          ? [[names[i], names[j], cell]]
          : [],
      ),
    );
    const pairs = [...cells, ...itemsOf(correlation).map(itemsOf)];
    if (!pairs.length)
      return this.definition.noises.length > 1 ? [{ label: 'Noises', statements: [[{ words: 'independent' }]] }] : [];
    return row('Noises', pairs, ([first, second, value]) => {
      const terms = this.terms(tokenize(value as Text));
      const factor = terms.length > 1 ? `\\left(${terms.join(' ')}\\right)` : terms[0];
      return maths(`${this.increment(first)}\\,${this.increment(second)} = ${factor}\\,\\mathrm{d}t`);
    });
  }

  private jump({ key, value }: Entry): StatementPart[] {
    const marks = entriesOf(fieldOf(value, 'marks')).map(
      (mark) => `${this.tex(mark.key)} \\sim ${this.tex(mark.value)}`,
    );
    return [
      { tex: this.tex(key) },
      { words: 'at the rate' },
      ...this.after('', fieldOf(value, 'rate') as Tree),
      ...marks.flatMap((tex, i) => [{ words: i ? 'and' : 'with' }, { tex }]),
    ];
  }

  private interval({ key, value }: Entry): StatementPart[] {
    const isOpen = (end: Tree): boolean =>
      isNull(end) || /^[-−–+]?(\.?inf|infinity|∞)$/i.test((end as Text).text.trim());
    const [low, high] = itemsOf(value).map((end) => (isOpen(end) ? '' : this.tex(end)));
    const name = this.tex(key);
    return maths(
      high ? `${low && `${low} \\le `}${name} \\le ${high}` : `${name} ${low ? `\\ge ${low}` : '\\in \\mathbb{R}'}`,
    );
  }

  private event({ name, value }: Entry): StatementPart[] {
    const [when, at, every, stop] = ['when', 'at', 'every', 'stop'].map((key) => fieldOf(value, key));
    const actions: StatementPart[][] = entriesOf(fieldOf(value, 'set')).map((own) =>
      this.after(`${this.tex(own.key)} \\leftarrow `, own.value),
    );
    if (stop?.kind === 'text' && /true/i.test(stop.text)) actions.push([{ words: 'stop' }]);
    return [
      { words: `${name}:` },
      ...(at ? [{ words: 'at' }, { tex: `t = ${this.tex(at)}` }] : []),
      ...(every ? [{ words: 'every' }, { tex: this.tex(every) }] : []),
      ...(when?.kind === 'text'
        ? [{ words: (at ?? every) ? 'if' : 'when' }, ...maths(...this.terms(tokenize(when), true))]
        : []),
      ...actions.slice(0, MOST_STATEMENTS).flatMap((action, i) => [{ words: i ? 'and' : 'then' }, ...action]),
    ];
  }

  /** But for those that are a state under its own name. */
  private observed(): [name: string, value: Tree][] {
    const { observe } = this.sections;
    const isState = (value: Tree): boolean =>
      value.kind === 'text' && this.definition.states.some(({ name }) => name === value.text);
    return [
      ...entriesOf(observe).flatMap(({ name, value }): [string, Tree][] =>
        value.kind === 'text' && value.text === name ? [] : [[name, value]],
      ),
      ...itemsOf(observe).flatMap((value): [string, Tree][] => (isState(value) ? [] : [['', value]])),
    ];
  }

  /** Those that the other rows use, and so none that only serves a closed form. */
  private definitions(): TypesetRow[] {
    const all = entriesOf(this.sections.define);
    const shown = new Map<Entry, StatementPart[]>();
    for (const name of this.setter.usedNames) {
      for (const entry of all.filter((own) => familyOf(own.name) === name))
        shown.set(entry, shown.size < 2 * MOST_STATEMENTS ? this.after(`${this.tex(entry.key)} = `, entry.value) : []);
    }
    const used = all.filter((entry) => shown.has(entry));
    return row(
      'Where',
      [...used.filter((entry) => shown.get(entry)?.length), ...used.filter((entry) => !shown.get(entry)?.length)],
      (entry) => shown.get(entry) as StatementPart[],
    );
  }
}

export const typesetModel = (definition: Definition): TypesetRow[] =>
  new Layout(definition, plainSectionsOf(definition)).rows();
