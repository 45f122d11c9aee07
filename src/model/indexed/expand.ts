/**
 * Writes an indexed model out, one line for each value of a free index, before its sections are read.
 * So a section needs to know nothing of indices.
 */
import { quote } from '../../util/text.js';
import { formatCount, LIMITS } from '../limits.js';
import { commasBetween, type Named } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import { isName, tokenize } from '../syntax/lexer.js';
import type { Text } from '../syntax/scalar.js';
import { SpanError, failAt, type Locate } from '../syntax/span.js';
import { elementName, familyOf } from './elements.js';
import { IndexScope, NO_BINDINGS, type Bindings } from './scope.js';
import { freeIndices, joinTokens, type Template } from './template.js';

type Sections = Readonly<Partial<Record<string, Tree>>>;

export interface Expansion<Fields> {
  readonly fields: Fields;
  /** Further definitions. */
  readonly sums: readonly (Named & { readonly value: Tree })[];
  /** The names that ranges and subscripts depend on. */
  readonly sizes: readonly string[];
}

/** Keys whose values are no expressions. */
const PROSE = ['name', 'description', 'calculus', 'indices'];
/** The sections whose keys are labels, such as `E[X^2]`, and not names. */
const LABELLED = ['observe', 'exact'];
const MOST_LINES: Readonly<Record<string, readonly [most: number, what: string]>> = {
  equations: [LIMITS.states, 'states'],
  initial: [LIMITS.states, 'states'],
  noises: [LIMITS.noises, 'noises'],
  jumps: [LIMITS.jumps, 'jump processes'],
  observe: [LIMITS.observables, 'observables'],
};

const entriesOf = (tree: Tree | undefined): readonly Entry[] => (tree?.kind === 'map' ? tree.entries : []);

/** `w: [a, b]` as `w[1]: a` and `w[2]: b`, and a list of lists likewise. */
function listElements({ name, key, value }: Entry): Entry[] {
  if (value.kind !== 'list' || name !== familyOf(name)) return [{ name, key, value }];
  const shape: number[] = [];
  for (let first: Tree | undefined = value; first?.kind === 'list'; first = first.items[0])
    shape.push(first.items.length);
  const elements = (tree: Tree, subscripts: readonly number[]): Entry[] => {
    const size = shape.at(subscripts.length);
    if (size === 0) failAt(tree, `The list ${quote(name)} is empty. Give it at least one number.`);
    if (tree.kind === 'list') assertUnambiguousCommas(commasBetween(tree.items), true);
    if (size === undefined) {
      const text = elementName(name, subscripts);
      return [{ name: text, key: { ...key, text }, value: tree }];
    }
    if (tree.kind !== 'list' || tree.items.length !== size)
      failAt(tree, `Expected a row of ${size}, since all rows of ${quote(name)} must be as long as the first.`);
    return tree.items.flatMap((item, k) => elements(item, [...subscripts, k + 1]));
  };
  return elements(value, []);
}

interface Copy extends Entry {
  readonly bindings: Bindings;
}

class Expander {
  private readonly templates = new Map<Text, Template | undefined>();

  constructor(private readonly scope: IndexScope) {}

  /** Nothing for text that has no need of one, or that is no expression. Its section deals with that. */
  private templateOf(text: Text): Template | undefined {
    if (!this.scope.hasIndices && !/\[|sum/.test(text.text)) return undefined;
    try {
      tokenize(text);
    } catch (error) {
      if (error instanceof SpanError) return undefined;
      throw error;
    }
    return this.scope.template(text);
  }

  private indexed(text: Text): Template | undefined {
    if (!this.templates.has(text)) {
      const template = this.templateOf(text);
      const isIndexed = (part: Template[number]): boolean =>
        part.kind === 'element' || part.kind === 'sum' || (part.kind === 'name' && this.scope.isIndex(part.text));
      this.templates.set(text, template?.some(isIndexed) ? template : undefined);
    }
    return this.templates.get(text);
  }

  /** Of an equation, only those on the left. */
  private free(tree: Tree): string[] {
    if (tree.kind !== 'text')
      return tree.kind === 'list' ? [...new Set(tree.items.flatMap((item) => this.free(item)))] : [];
    const template = this.indexed(tree) ?? [];
    const equals = template.findIndex((part) => part.kind === 'symbol' && part.text === '=');
    return freeIndices(equals < 0 ? template : template.slice(0, equals), this.scope);
  }

  private copies(line: Tree, outer: Bindings, section: string): Bindings[] {
    const free = this.free(line).filter((index) => !outer.has(index));
    if (!free.length) return [outer];
    const [size, [most, what] = [Infinity]] = [this.scope.size(free), MOST_LINES[section]];
    if (size > most)
      failAt(
        line,
        `This line stands for ${formatCount(size)} ${what}, and a model may have at most ${formatCount(most)}.`,
      );
    return this.scope.each(free, outer, line);
  }

  private text(text: Text, bindings: Bindings): Text {
    const template = this.indexed(text);
    if (!template) return text;
    const expanded = this.scope.expand(template, bindings);
    // An equation is shown as it was written.
    if (expanded.some((token) => token.text === '=')) return { ...text, expanded };
    const shown = expanded.map((token) => (token.value === undefined ? token : { ...token, text: `${token.value}` }));
    return { ...text, text: joinTokens(shown), expanded };
  }

  private isElement(key: Text, section: string): boolean {
    if (!key.text.includes('[') || isName(key.text)) return false;
    if (!LABELLED.includes(section)) return true;
    const isLabel = (name: string): boolean => this.scope.isDeclared(name) && !this.scope.lines.has(name);
    const inside = key.text.slice(key.text.indexOf('[')).match(/[\p{L}_][\p{L}\p{N}_]*/gu) ?? [];
    if (!this.scope.hasIndices) return false;
    if (inside.some((name) => this.scope.isIndex(name))) return true;
    return this.scope.isDeclared(familyOf(key.text)) && !inside.some(isLabel);
  }

  /** The copies of an entry, each with its own key. */
  keyed(entry: Entry, outer: Bindings, section: string): Copy[] {
    if (section === 'marks' && outer.size && isName(entry.name) && entry.name === familyOf(entry.name))
      failAt(
        entry.key,
        `Each of these jumps needs a mark of its own. Write ${entry.name}[${[...outer.keys()].join(', ')}].`,
      );
    if (!this.isElement(entry.key, section)) return [{ ...entry, bindings: outer }];
    return this.copies(entry.key, outer, section).map((bindings) => {
      const key = this.text(entry.key, bindings);
      return { name: key.text, key, value: entry.value, bindings };
    });
  }

  entries(copies: readonly Copy[]): Entry[] {
    const seen = new Set<string>();
    return copies.map(({ name, key, value, bindings }) => {
      if (seen.has(name))
        failAt(
          key,
          `${quote(name)} is given twice. To set one element apart, write a condition, as in if(i == 1, a, b).`,
        );
      seen.add(name);
      return { name, key, value: this.tree(value, bindings, name === 'noises' || name === 'marks' ? name : '') };
    });
  }

  /** `section` is empty below the top of a section, where the items of a list are no lines. */
  tree(tree: Tree, outer: Bindings, section: string): Tree {
    if (tree.kind === 'text') return this.text(tree, outer);
    if (tree.kind === 'map')
      return { ...tree, entries: this.entries(tree.entries.flatMap((entry) => this.keyed(entry, outer, section))) };
    const items = tree.items.flatMap((item) => {
      const copies = section ? this.copies(item, outer, section) : [outer];
      const lines = copies.map((bindings) => this.tree(item, bindings, ''));
      return section === 'correlation' && copies[0] !== outer ? lines.filter((line) => !isOnDiagonal(line)) : lines;
    });
    return { ...tree, items };
  }
}

function isOnDiagonal(line: Tree): boolean {
  const [a, b] = line.kind === 'list' ? line.items : [];
  return a?.kind === 'text' && b?.kind === 'text' && a.text === b.text;
}

/** `set` overrides parameters, which matters where ranges or subscripts depend on them. */
export function expandIndices<Fields extends Sections>(
  fields: Fields,
  set: ReadonlyMap<string, number>,
  locate: Locate,
): Expansion<Fields> {
  const written = { parameters: entriesOf(fields.parameters).flatMap(listElements), define: entriesOf(fields.define) };
  const declared = [...written.parameters, ...written.define, ...entriesOf(fields.initial)];
  const scope = new IndexScope(fields.indices, new Set(declared.map(({ name }) => familyOf(name).trim())), set, locate);
  const expander = new Expander(scope);

  // Ranges and subscripts need the parameters and definitions: first those whose own names need neither.
  for (const { name, value } of [...written.parameters, ...written.define])
    if (isName(name)) scope.lines.set(name, { value, bindings: NO_BINDINGS });
  const copies = new Map<string, Copy[]>();
  const list = (section: keyof typeof written): void => {
    const own = written[section].flatMap((entry) => expander.keyed(entry, NO_BINDINGS, section));
    for (const copy of own) scope.lines.set(copy.name, copy);
    copies.set(section, own);
  };
  list('parameters');
  scope.checkRanges();
  list('define');

  const expanded: Record<string, Tree | undefined> = { ...fields };
  // A system past the limit is blamed on its equations.
  for (const section of new Set(['equations', ...Object.keys(fields)])) {
    const [tree, own] = [fields[section], copies.get(section)];
    if (!tree || PROSE.includes(section)) continue;
    expanded[section] =
      own && tree.kind === 'map'
        ? { ...tree, entries: expander.entries(own) }
        : expander.tree(tree, NO_BINDINGS, section);
  }
  return { fields: expanded as Fields, sums: [...scope.sums.values()], sizes: [...scope.numbers.keys()] };
}
