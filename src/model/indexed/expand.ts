/**
 * Expands an indexed model before its sections are checked, so that no later stage needs to know about indices. A line
 * with a free index, which is one that no `sum` runs over, is copied once for each value of that index. With `i: 1..2`,
 * the equation `dX[i] = -X[i]*dt` becomes two equations, for the states `X[1]` and `X[2]`. A parameter that is a list
 * likewise becomes one for each item.
 */
import { formatCount, quote } from '../../util/text.js';
import { LIMITS, TOO_MANY_CORRELATIONS } from '../limits.js';
import { entriesOf, type Sections } from '../notation/vocabulary.js';
import { commasBetween, type NamedValue } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import { isName, tokenize } from '../syntax/lexer.js';
import type { Text } from '../syntax/scalar.js';
import { failAt, SpanError, type Locate } from '../syntax/span.js';
import { elementName, familyOf } from './elements.js';
import { IndexScope, NO_BINDINGS, type Bindings } from './scope.js';
import { freeIndices, joinTokens, type Template } from './template.js';

/** A model with its indices expanded. */
export interface Expansion<Fields> {
  /** The expanded sections. */
  readonly fields: Fields;
  /** A definition for each distinct `sum(…)`, to be added to those under `define`. */
  readonly sums: readonly NamedValue[];
  /** The names that ranges and subscripts depend on. If one is overridden, the model must be expanded again. */
  readonly sizes: readonly string[];
}

/** The sections that are not expanded, because their values are not expressions. */
const UNEXPANDED_SECTIONS = ['name', 'description', 'calculus', 'indices'];
/** The sections whose keys are free-form labels, in which brackets need not be subscripts, as in `E[X^2]`. */
const LABELLED_SECTIONS = ['observe', 'derive', 'exact'];
/** The most copies that one line may have in each section, and what its lines are called in the error. */
const COPY_LIMITS: Readonly<Partial<Record<string, { limit: number; noun: string }>>> = {
  equations: { limit: LIMITS.states, noun: 'states' },
  initial: { limit: LIMITS.states, noun: 'states' },
  noises: { limit: LIMITS.noises, noun: 'noises' },
  jumps: { limit: LIMITS.jumps, noun: 'jump processes' },
  observe: { limit: LIMITS.observables, noun: 'observables' },
  derive: { limit: LIMITS.observables, noun: 'derived values' },
};

/** Converts `w: [a, b]` to `w[1]: a` and `w[2]: b`, and a list of rows to `A[1,1]`, `A[1,2]` and so on. */
function expandListParameter({ name, key, value }: Entry): Entry[] {
  if (value.kind !== 'list' || name !== familyOf(name)) return [{ name, key, value }];
  // The first item at each depth sets the length that all lists at that depth must have.
  const lengths: number[] = [];
  for (let first: Tree | undefined = value; first?.kind === 'list'; first = first.items[0])
    lengths.push(first.items.length);
  const elementsOf = (tree: Tree, subscripts: readonly number[]): Entry[] => {
    const length = lengths.at(subscripts.length);
    if (length === 0) failAt(tree, `The list ${quote(name)} is empty. Give it at least one number.`);
    if (tree.kind === 'list') assertUnambiguousCommas(commasBetween(tree.items), true);
    if (length === undefined) {
      const element = elementName(name, subscripts);
      return [{ name: element, key: { ...key, text: element }, value: tree }];
    }
    if (tree.kind !== 'list' || tree.items.length !== length)
      failAt(tree, `Expected a row of ${length}, since all rows of ${quote(name)} must be as long as the first.`);
    return tree.items.flatMap((item, k) => elementsOf(item, [...subscripts, k + 1]));
  };
  return elementsOf(value, []);
}

/** Returns whether a copy of `[W[i], W[j], rho]` names the same noise twice, as it does where i = j. */
function isSelfCorrelation(line: Tree): boolean {
  const [first, second] = line.kind === 'list' ? line.items : [];
  return first?.kind === 'text' && second?.kind === 'text' && first.text === second.text;
}

function canTokenize(text: Text): boolean {
  try {
    tokenize(text);
    return true;
  } catch (error) {
    if (error instanceof SpanError) return false;
    throw error;
  }
}

/** One copy of a map's entry. Its key is expanded, and its value is still to be expanded with the `bindings`. */
interface EntryCopy extends Entry {
  readonly bindings: Bindings;
}

/**
 * Expands the parts of a document. In its methods, `outer` has the index values of the enclosing entries. `section` is
 * the key of the section whose lines are being expanded, and it is empty inside a line, where a list is only a value.
 */
class Expander {
  private readonly indexedTemplates = new Map<Text, Template | undefined>();

  constructor(private readonly scope: IndexScope) {}

  /**
   * Returns the template of a text, which is its tokens with each element such as `X[i]` and each sum grouped into one
   * part. Returns `undefined` if the text has no index, element or sum, or if it cannot be tokenised: such a text may
   * be a file name, for example, and otherwise its own section reports the error.
   */
  private indexedTemplate(text: Text): Template | undefined {
    const { scope } = this;
    if (!this.indexedTemplates.has(text)) {
      const couldBeIndexed = scope.hasIndices || /\[|sum/.test(text.text);
      const template = couldBeIndexed && canTokenize(text) ? scope.templateOf(text) : [];
      const isIndexed = template.some(
        (part) => part.kind === 'element' || part.kind === 'sum' || (part.kind === 'name' && scope.isIndex(part.text)),
      );
      this.indexedTemplates.set(text, isIndexed ? template : undefined);
    }
    return this.indexedTemplates.get(text);
  }

  /** Returns the indices for whose values a line is copied. For an equation, only those on its left side count. */
  private freeIndicesOf(line: Tree): string[] {
    if (line.kind === 'map') return [];
    if (line.kind === 'list') return [...new Set(line.items.flatMap((item) => this.freeIndicesOf(item)))];
    const template = this.indexedTemplate(line) ?? [];
    const equalsIndex = template.findIndex((part) => part.kind === 'symbol' && part.text === '=');
    return freeIndices(equalsIndex < 0 ? template : template.slice(0, equalsIndex), this.scope);
  }

  /** Returns the index values for each copy of a line. */
  private bindingsForCopies(line: Tree, outer: Bindings, section: string): Bindings[] {
    const indices = this.freeIndicesOf(line).filter((index) => !outer.has(index));
    if (!indices.length) return [outer];
    const count = this.scope.countCombinations(indices);
    const maximum = COPY_LIMITS[section];
    if (maximum && count > maximum.limit) {
      failAt(
        line,
        `This line expands to ${formatCount(count)} ${maximum.noun}, and a model may have at most ${formatCount(maximum.limit)}. Make the ranges smaller.`,
      );
    }
    if (section === 'correlation' && this.correlatesTooManyNoises(line)) failAt(line, TOO_MANY_CORRELATIONS);
    return this.scope.combinations(indices, outer, line);
  }

  /**
   * Returns whether a line such as `[W[i], W[j], rho]` pairs each of too many noises with each of too many others. This
   * is known before the line is copied. The exact limit is applied when the correlations are read.
   */
  private correlatesTooManyNoises(line: Tree): boolean {
    if (line.kind !== 'list' || line.items.length < 2) return false;
    const [first, second] = line.items.slice(0, 2).map((noise) => this.freeIndicesOf(noise));
    const countUnsharedCombinations = (indices: readonly string[], others: readonly string[]): number =>
      this.scope.countCombinations(indices.filter((index) => !others.includes(index)));
    return (
      Math.min(countUnsharedCombinations(first, second), countUnsharedCombinations(second, first)) >
      LIMITS.fullyCorrelated
    );
  }

  private expandText(text: Text, bindings: Bindings): Text {
    const template = this.indexedTemplate(text);
    if (!template) return text;
    const expanded = this.scope.expand(template, bindings);
    // An equation keeps the text that was written. Any other text may become a name, so its indices are filled in.
    if (expanded.some((token) => token.text === '=')) return { ...text, expanded };
    const withNumbers = expanded.map((token) =>
      token.value === undefined ? token : { ...token, text: `${token.value}` },
    );
    return { ...text, text: joinTokens(withNumbers), expanded };
  }

  /**
   * Returns whether a key has subscripts to be evaluated, as `X[i]` and `X[n+1]` do, but `X[1]` and the label `E[X^2]`
   * do not.
   */
  private hasSubscriptFormula(key: Text, section: string): boolean {
    const { scope } = this;
    if (!key.text.includes('[') || isName(key.text)) return false;
    if (!LABELLED_SECTIONS.includes(section)) return true;
    if (!scope.hasIndices) return false;
    const namesInBrackets: string[] = key.text.slice(key.text.indexOf('[')).match(/[\p{L}_][\p{L}\p{N}_]*/gu) ?? [];
    if (namesInBrackets.some((name) => scope.isIndex(name))) return true;
    // A state, or an indexed name without its subscripts, has no numeric value and so cannot be a subscript.
    const hasNoNumber = (name: string): boolean => scope.isDeclared(name) && !scope.formulas.has(name);
    return scope.isDeclared(familyOf(key.text)) && !namesInBrackets.some(hasNoNumber);
  }

  /**
   * Returns one copy of an entry for each value of the free indices in its key, such as `X[1]` and `X[2]` for `X[i]`.
   */
  expandKey(entry: Entry, outer: Bindings, section: string): EntryCopy[] {
    if (section === 'marks' && outer.size && isName(entry.name) && entry.name === familyOf(entry.name)) {
      failAt(
        entry.key,
        `Each of these indexed jumps needs its own mark. Write ${entry.name}[${[...outer.keys()].join(', ')}].`,
      );
    }
    if (!this.hasSubscriptFormula(entry.key, section)) return [{ ...entry, bindings: outer }];
    return this.bindingsForCopies(entry.key, outer, section).map((bindings) => {
      const key = this.expandText(entry.key, bindings);
      return { name: key.text, key, value: entry.value, bindings };
    });
  }

  /** Expands the value of each copy, and throws if two copies have the same key. */
  expandValues(copies: readonly EntryCopy[]): Entry[] {
    const names = new Set<string>();
    return copies.map(({ name, key, value, bindings }) => {
      if (names.has(name)) {
        failAt(
          key,
          `${quote(name)} is given twice. To give one element a different value, write a condition, as in if(i == 1, a, b).`,
        );
      }
      names.add(name);
      // The noises of a correlation matrix and the marks of a jump are nested, but have lines like a section.
      const innerSection = name === 'noises' || name === 'marks' ? name : '';
      return { name, key, value: this.expandTree(value, bindings, innerSection) };
    });
  }

  expandTree(tree: Tree, outer: Bindings, section: string): Tree {
    if (tree.kind === 'text') return this.expandText(tree, outer);
    if (tree.kind === 'map') {
      const copies = tree.entries.flatMap((entry) => this.expandKey(entry, outer, section));
      return { ...tree, entries: this.expandValues(copies) };
    }
    const items = tree.items.flatMap((item) => {
      const allBindings = section ? this.bindingsForCopies(item, outer, section) : [outer];
      const copies = allBindings.map((bindings) => this.expandTree(item, bindings, ''));
      const isIndexedCorrelation = section === 'correlation' && allBindings[0] !== outer;
      return isIndexedCorrelation ? copies.filter((copy) => !isSelfCorrelation(copy)) : copies;
    });
    return { ...tree, items };
  }
}

/**
 * Expands the indices and lists of a model. The `overrides` of parameters apply wherever a range or a subscript uses
 * them.
 */
export function expandIndices<Fields extends Sections>(
  fields: Fields,
  overrides: ReadonlyMap<string, number>,
  locate: Locate,
): Expansion<Fields> {
  const parameters = entriesOf(fields.parameters).flatMap(expandListParameter);
  const definitions = entriesOf(fields.define);
  const declarations = [...parameters, ...definitions, ...entriesOf(fields.initial)];
  const declaredFamilies = new Set(declarations.map(({ name }) => familyOf(name).trim()));
  const scope = new IndexScope(fields.indices, declaredFamilies, overrides, locate);
  const expander = new Expander(scope);

  // Ranges and subscripts may use parameters and definitions, whose own keys may have subscripts. So the formulas with
  // plain keys are registered first, and each of the others as soon as the keys of its section have been expanded.
  for (const { name, value } of [...parameters, ...definitions])
    if (isName(name)) scope.formulas.set(name, { value, bindings: NO_BINDINGS });
  const copiesBySection = new Map<string, EntryCopy[]>();
  const registerFormulas = (section: string, entries: readonly Entry[]): void => {
    const copies = entries.flatMap((entry) => expander.expandKey(entry, NO_BINDINGS, section));
    for (const copy of copies) scope.formulas.set(copy.name, copy);
    copiesBySection.set(section, copies);
  };
  registerFormulas('parameters', parameters);
  scope.checkRanges();
  registerFormulas('define', definitions);

  const expanded: Record<string, Tree | undefined> = { ...fields };
  // The equations go first, so that the error for a system with too many states points at its equation.
  for (const section of new Set(['equations', ...Object.keys(fields)])) {
    const tree = fields[section];
    if (!tree || UNEXPANDED_SECTIONS.includes(section)) continue;
    const copies = copiesBySection.get(section);
    expanded[section] =
      copies && tree.kind === 'map'
        ? { ...tree, entries: expander.expandValues(copies) }
        : expander.expandTree(tree, NO_BINDINGS, section);
  }
  return { fields: expanded as Fields, sums: [...scope.sums.values()], sizes: [...scope.sizeValues.keys()] };
}
