/**
 * Collects the names that a model declares, before any expression is read, and matches other spellings to them. For
 * example, a model that declares `sigma1` may also write `σ₁` or `\sigma_{1}`.
 */
import { CONSTANTS, FUNCTIONS } from '../check/builtins.js';
import { STATISTIC_FUNCTIONS } from '../check/statistic-calls.js';
import { familyOf } from '../indexed/elements.js';
import type { Entry, Tree } from '../read/tree.js';
import { spellOutGreek } from '../syntax/greek.js';
import { plainName } from '../syntax/typography.js';

/** The top-level sections of a model, such as `parameters` and `equations`, by key. */
export type Sections = Readonly<Partial<Record<string, Tree>>>;

/** What a name in an expression refers to. */
export interface Meaning {
  /** The spelling under which it was declared. */
  readonly name: string;
  /**
   * How the name can be used in a formula that is written as books print it, with products implied:
   *
   * - A `constant`, such as a parameter, is only ever a factor, so `kappa(theta - X)` is a product.
   * - A `varying` name, such as a state, could be meant as a function, so `X(t - 1)` is ambiguous.
   * - A `differential` is `dt`, or the increment of a state, a noise or a jump process.
   * - A `function` is a built-in function or a table.
   * - A `label` is the name of an event.
   */
  readonly role: 'constant' | 'varying' | 'differential' | 'function' | 'label';
  /** The kind of declaration. The differential of a state has the kind `state`. */
  readonly kind?: 'parameter' | 'state' | 'definition' | 'index' | 'noise' | 'table' | 'statistic' | 'observable';
  /** Whether the name takes subscripts, as `X` does if the model declares `X[i]`. */
  readonly isFamily?: boolean;
  /**
   * For a definition whose formula varies with just one state and perhaps the time, the name of that state. Given
   * `vol: sigma*S`, it lets an equation write `vol(S)` or `vol(S, t)`.
   */
  readonly stateArgument?: string;
}

/** The built-in functions that are printed under another name. */
const FUNCTION_ALIASES: ReadonlyMap<string, string> = new Map(
  Object.entries({ arcsin: 'asin', arccos: 'acos', arctan: 'atan', sgn: 'sign', log_10: 'log10' }),
);
/** Matches an increment such as `dB`, `dZ_t` or `dw_1`. Books use B, Z, w and z for a Wiener process, as well as W. */
const ALTERNATIVE_NOISE = /^d[BZwz]\p{M}?(?:_?[\d₀-₉]+)?(?:_\p{L})?(?:_?[tₜ])?$/u;
/** The word for each combining accent. */
const ACCENT_NAMES: Readonly<Record<string, string>> = { '\u0304': 'bar', '\u0302': 'hat', '\u0303': 'tilde' };
/** Finds the names in a formula that has not been tokenised. */
const NAMES_IN_TEXT = /[\p{L}_][\p{L}\p{M}\p{N}_]*/gu;

/** Returns the entries of a map, and none for anything else. The checker reports a section of the wrong shape later. */
export const entriesOf = (tree: Tree | undefined): readonly Entry[] => (tree?.kind === 'map' ? tree.entries : []);

/** Returns the items of a list, and none for anything else. */
export const itemsOf = (tree: Tree | undefined): readonly Tree[] => (tree?.kind === 'list' ? tree.items : []);

/** Returns a key that all spellings of a name share: `sigma1` for `σ₁` and `sigma_1`, and `xbar` for `x̄`. */
export function spellingKey(name: string): string {
  return spellOutGreek(name.normalize('NFKD'))
    .replace(/var(?=epsilon|phi|theta|kappa|rho|pi|sigma)|(?<!^)_(?!$)/g, '')
    .replace(/[\u0302-\u0304]/g, (accent) => ACCENT_NAMES[accent]);
}

/** Removes the time from a subscript: `X` for `X_t`, and `X_1` for `X_1t`. Returns `undefined` if there is no time. */
export function withoutTime(name: string): string | undefined {
  const stripped = name.replace(/(?:_t|ₜ|(?<=_\d{1,3})t)$|_t(?=_)/, '');
  return stripped && stripped !== name ? stripped : undefined;
}

/**
 * Returns a key shared by increments that a reader would take for the same noise, such as `dW`, `dW_t` and `dWt`. The
 * last is what `dW_t` becomes when it is pasted from a PDF.
 */
export const noiseKey = (name: string): string => spellingKey(withoutTime(name) ?? name.replace(/(?<=..)t$/, ''));

/** The declared names of one model. It does not validate them; `check/names.ts` does that. */
export class Vocabulary {
  private readonly declared = new Map<string, Meaning>();
  private readonly bySpellingKey = new Map<string, Meaning[]>();
  /** Whether the model has no `noises` list, so that using an increment such as `dW1` declares it. */
  private readonly allowsImplicitNoises: boolean;
  private readonly hasIndices: boolean;

  /** With `forDerive`, it also has the names that only the `derive` section may use. */
  constructor(sections: Sections, forDerive = false) {
    for (const { name } of entriesOf(sections.initial)) {
      this.declare(name, 'varying', 'state');
      this.declare(`d${name}`, 'differential', 'state');
    }
    for (const { name, value } of entriesOf(sections.parameters))
      this.declare(name, 'constant', 'parameter', value.kind === 'list');
    for (const { name } of entriesOf(sections.indices)) this.declare(name, 'constant', 'index');
    for (const { name } of entriesOf(sections.tables)) this.declare(name, 'function', 'table');
    for (const { name, value } of entriesOf(sections.jumps)) {
      this.declare(`d${name}`, 'differential');
      const marks = entriesOf(value).find((field) => field.name === 'marks');
      for (const mark of entriesOf(marks?.value)) this.declare(mark.name, 'varying');
    }
    for (const item of itemsOf(sections.noises))
      if (item.kind === 'text') this.declare(`d${plainName(item.text.trim())}`, 'differential', 'noise');
    for (const entry of entriesOf(sections.define)) this.declareDefinition(entry);
    for (const { name } of entriesOf(sections.events)) this.declare(name, 'label');
    if (forDerive) this.declareStatistics(sections);

    for (const meaning of this.declared.values()) {
      const key = spellingKey(meaning.name);
      const sameKey = this.bySpellingKey.get(key);
      if (sameKey) sameKey.push(meaning);
      else this.bySpellingKey.set(key, [meaning]);
    }
    this.allowsImplicitNoises = sections.noises?.kind !== 'list';
    this.hasIndices = sections.indices !== undefined;
  }

  /** Records the functions such as `mean`, the observables that they take, and the derived values. */
  private declareStatistics({ observe, derive }: Sections): void {
    const declaredKeys = new Set([...this.declared.keys()].map(spellingKey));
    for (const name of STATISTIC_FUNCTIONS.keys())
      if (!declaredKeys.has(name)) this.declare(name, 'function', 'statistic');
    for (const { name } of entriesOf(observe)) if (!FUNCTIONS.has(name)) this.declare(name, 'varying', 'observable');
    for (const { name } of entriesOf(derive)) if (!FUNCTIONS.has(name)) this.declare(name, 'varying');
  }

  /** Records a name such as `X` or `X[i]`. If it is declared more than once, the first role and kind are kept. */
  private declare(written: string, role: Meaning['role'], kind?: Meaning['kind'], isList = false): void {
    const name = familyOf(written).trim();
    const earlier = this.declared.get(name);
    const isFamily = isList || name !== written || earlier?.isFamily;
    this.declared.set(name, { name, role, kind, ...earlier, isFamily });
  }

  /**
   * Records an entry of `define`. Its formula is not parsed yet, so its role is estimated from the names in the text.
   */
  private declareDefinition({ name, value }: Entry): void {
    const usedNames: string[] = (value.kind === 'text' && value.text.match(NAMES_IN_TEXT)) || [];
    const isConstant = (used: string): boolean =>
      this.declared.get(used)?.role === 'constant' || FUNCTIONS.has(used) || CONSTANTS.has(used);
    const isNoise = (used: string): boolean => used.startsWith('dW') || this.declared.get(used)?.kind === 'noise';
    if (usedNames.some(isNoise)) this.declare(name, 'differential', 'definition');
    else this.declare(name, usedNames.every(isConstant) ? 'constant' : 'varying', 'definition');

    const varyingNames = new Set(
      usedNames.filter((used) => used !== 't' && !isConstant(used)).map((used) => withoutTime(used) ?? used),
    );
    const [stateArgument] = varyingNames;
    const meaning = this.declared.get(name);
    if (meaning && varyingNames.size === 1 && this.declared.get(stateArgument)?.kind === 'state')
      this.declared.set(name, { ...meaning, stateArgument });
  }

  /** Returns whether the model declares exactly this spelling. The differentials of its declarations count too. */
  isDeclared(name: string): boolean {
    return this.declared.has(name);
  }

  /** Returns whether the name is a declared differential that starts with `d`. */
  isDifferential(name: string): boolean {
    return this.declared.get(name)?.role === 'differential' && name.startsWith('d');
  }

  isIndex(name: string): boolean {
    return this.declared.get(name)?.kind === 'index';
  }

  /** Returns whether a name such as `dW1` or `dB_t` is a Wiener increment that the model uses without listing it. */
  isImplicitNoise(name: string): boolean {
    if (!this.allowsImplicitNoises || this.declared.has(name)) return false;
    if (name.startsWith('dW')) return true;
    if (this.hasIndices || !ALTERNATIVE_NOISE.test(name)) return false;
    // `dB` is not taken for a noise if the model has a state or a parameter B, or states such as B1 and B2.
    const letter = name[1];
    return [name, name.slice(1), letter, `${letter}1`].every((related) => this.meanings(related, true).length === 0);
  }

  /** Returns the meaning of a declared or built-in name with exactly this spelling. */
  exactMeaning(name: string): Meaning | undefined {
    const declared = this.declared.get(name);
    if (declared) return declared;
    if (name === 't' || CONSTANTS.has(name)) return { name, role: 'constant' };
    if (name === 'dt') return { name, role: 'differential' };
    return FUNCTIONS.has(name) || name === 'sum' ? { name, role: 'function' } : undefined;
  }

  /**
   * Returns the exact declarations of a name, or else the built-in, or else the declarations with the same spelling
   * key. The lexer turns `\sigma` into `σ`, so in LaTeX both `σ` and `sigma` count as exact.
   */
  private matchSpelling(name: string, isLatex: boolean): Meaning[] {
    const exactSpellings = new Set([name, isLatex ? spellOutGreek(name) : name]);
    const declared = [...exactSpellings].flatMap((spelling) => this.declared.get(spelling) ?? []);
    if (declared.length) return declared;
    const builtin = this.exactMeaning(FUNCTION_ALIASES.get(name) ?? name);
    return builtin ? [builtin] : (this.bySpellingKey.get(spellingKey(name)) ?? []);
  }

  /** Returns the meanings of a name that includes the time, such as `X` for `X_t`, or `dX` for `dXt`. */
  private matchWithoutTime(name: string, isLatex: boolean): Meaning[] {
    const stripped = withoutTime(name);
    if (stripped) {
      return this.matchSpelling(stripped, isLatex).filter(
        (meaning) => this.declared.has(meaning.name) && meaning.role !== 'function',
      );
    }
    if (!name.endsWith('t')) return [];
    return this.matchSpelling(name.slice(0, -1), isLatex).filter(
      (meaning) => meaning.role === 'differential' && meaning.name !== 'dt',
    );
  }

  /**
   * Returns everything that a name can refer to without being split into factors. Several results mean it is ambiguous.
   */
  meanings(name: string, isLatex: boolean): Meaning[] {
    const matches = this.matchSpelling(name, isLatex);
    if (matches.some((meaning) => meaning.name === name || meaning.name === spellOutGreek(name))) return matches;
    return [...new Set([...matches, ...this.matchWithoutTime(name, isLatex)])];
  }
}
