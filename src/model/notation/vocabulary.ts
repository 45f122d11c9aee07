/** A model's names, found before any expression is read, and the other ways in which print spells them. */
import { CONSTANTS, FUNCTIONS } from '../check/builtins.js';
import { familyOf } from '../indexed/elements.js';
import type { Entry, Tree } from '../read/tree.js';
import { spellOutGreek } from '../syntax/greek.js';
import { plainName } from '../syntax/typography.js';

export type Sections = Readonly<Partial<Record<string, Tree>>>;

export interface Meaning {
  readonly name: string;
  /** What is `varying` could be a function of something, as far as print shows; a `constant` is a mere factor. */
  readonly role: 'constant' | 'varying' | 'differential' | 'function' | 'label';
  readonly kind?: 'parameter' | 'state' | 'definition' | 'index' | 'noise' | 'table';
  /** Whether it has elements. */
  readonly isFamily?: boolean;
  /** The one state in a definition's formula, if nothing else in it varies but the time. */
  readonly stateArgument?: string;
}

const ALIASES = { arcsin: 'asin', arccos: 'acos', arctan: 'atan', sgn: 'sign', log_10: 'log10' };
/** Books also call a Wiener process B, Z, w or z. */
const OTHER_NOISE = /^d[BZwz]\p{M}?(?:_?[\d₀-₉]+)?(?:_\p{L})?(?:_?[tₜ])?$/u;
const ACCENTS: Readonly<Record<string, string>> = { '\u0304': 'bar', '\u0302': 'hat', '\u0303': 'tilde' };

export const entriesOf = (tree: Tree | undefined): readonly Entry[] => (tree?.kind === 'map' ? tree.entries : []);
export const itemsOf = (tree: Tree | undefined): readonly Tree[] => (tree?.kind === 'list' ? tree.items : []);

/** `σ₁`, `sigma_1` and `sigma1` have one key, and so have `x̄` and `xbar`. */
export function spellingKey(name: string): string {
  return spellOutGreek(name.normalize('NFKD'))
    .replace(/var(?=epsilon|phi|theta|kappa|rho|pi|sigma)|(?<!^)_(?!$)/g, '')
    .replace(/[\u0302-\u0304]/g, (accent) => ACCENTS[accent]);
}

/** `X` for `X_t`, and `X_1` for `X_1t`; nothing if the name has no time in its subscript. */
export function withoutTime(name: string): string | undefined {
  const bare = name.replace(/(?:_t|ₜ|(?<=_\d{1,3})t)$|_t(?=_)/, '');
  return bare && bare !== name ? bare : undefined;
}

/** Noises that a reader would take for the same one have one key. Pasted from a PDF, `dW_t` is `dWt`. */
export const noiseKey = (name: string): string => spellingKey(withoutTime(name) ?? name.replace(/(?<=..)t$/, ''));

export class Vocabulary {
  private readonly declared = new Map<string, Meaning>();
  private readonly byKey = new Map<string, Meaning[]>();
  /** Without a list of noises, any other name that starts with `dW` is one. */
  private readonly hasOpenNoises: boolean;
  private readonly hasIndices: boolean;

  constructor(sections: Sections) {
    const add = (typed: string, role: Meaning['role'], kind?: Meaning['kind'], isList = false): void => {
      const name = familyOf(typed).trim();
      const earlier = this.declared.get(name);
      const isFamily = isList || name !== typed || earlier?.isFamily;
      this.declared.set(name, { name, role, kind, ...earlier, isFamily });
    };
    const section = (key: string): readonly Entry[] => entriesOf(sections[key]);
    for (const { name } of section('initial')) {
      add(name, 'varying', 'state');
      add(`d${name}`, 'differential', 'state');
    }
    for (const { name, value } of section('parameters')) add(name, 'constant', 'parameter', value.kind === 'list');
    for (const { name } of section('indices')) add(name, 'constant', 'index');
    for (const { name } of section('tables')) add(name, 'function', 'table');
    for (const { name, value } of section('jumps')) {
      add(`d${name}`, 'differential');
      for (const mark of entriesOf(entriesOf(value).find((field) => field.name === 'marks')?.value))
        add(mark.name, 'varying');
    }
    for (const item of itemsOf(sections.noises))
      if (item.kind === 'text') add(`d${plainName(item.text.trim())}`, 'differential', 'noise');
    for (const { name, value } of section('define')) {
      const words = (value.kind === 'text' && value.text.match(/[\p{L}_][\p{L}\p{M}\p{N}_]*/gu)) || [];
      const isFixed = (word: string): boolean =>
        this.declared.get(word)?.role === 'constant' || FUNCTIONS.has(word) || CONSTANTS.has(word);
      const holdsNoise = words.some((word) => word.startsWith('dW') || this.declared.get(word)?.kind === 'noise');
      add(name, holdsNoise ? 'differential' : words.every(isFixed) ? 'constant' : 'varying', 'definition');
      const moving = new Set(
        words.filter((word) => word !== 't' && !isFixed(word)).map((word) => withoutTime(word) ?? word),
      );
      const [own, [argument]] = [this.declared.get(name), moving];
      if (own && moving.size === 1 && this.declared.get(argument)?.kind === 'state')
        this.declared.set(name, { ...own, stateArgument: argument });
    }
    for (const { name } of section('events')) add(name, 'label');
    for (const own of this.declared.values()) {
      const key = spellingKey(own.name);
      if (!this.byKey.get(key)?.push(own)) this.byKey.set(key, [own]);
    }
    this.hasOpenNoises = sections.noises?.kind !== 'list';
    this.hasIndices = !!sections.indices;
  }

  isDeclared(name: string): boolean {
    return this.declared.has(name);
  }

  isDifferential(name: string): boolean {
    return this.declared.get(name)?.role === 'differential' && name.startsWith('d');
  }

  isIndex(name: string): boolean {
    return this.declared.get(name)?.kind === 'index';
  }

  isImplicitNoise(name: string): boolean {
    if (!this.hasOpenNoises || this.declared.has(name)) return false;
    if (name.startsWith('dW')) return true;
    // With a state or a parameter B, or with states B1 and B2, dB is something else.
    const isTaken = (): boolean =>
      [name, name.slice(1), name[1], `${name[1]}1`].some((own) => this.meanings(own, true).length);
    return !this.hasIndices && OTHER_NOISE.test(name) && !isTaken();
  }

  /** What the name means in plain notation. */
  exactMeaning(name: string): Meaning | undefined {
    const declared = this.declared.get(name);
    if (declared) return declared;
    if (name === 't' || CONSTANTS.has(name)) return { name, role: 'constant' };
    if (name === 'dt') return { name, role: 'differential' };
    return FUNCTIONS.has(name) || name === 'sum' ? { name, role: 'function' } : undefined;
  }

  /** A Greek command, which is `tex`, has as much right to `sigma` as to `σ`. */
  private spelled(name: string, tex: boolean): Meaning[] {
    const own = [...new Set([name, tex ? spellOutGreek(name) : name])].flatMap((one) => this.declared.get(one) ?? []);
    if (own.length) return own;
    const builtin = this.exactMeaning(Object.hasOwn(ALIASES, name) ? ALIASES[name as keyof typeof ALIASES] : name);
    return builtin ? [builtin] : (this.byKey.get(spellingKey(name)) ?? []);
  }

  /** All that a name can mean as a whole. */
  meanings(name: string, tex: boolean): Meaning[] {
    const whole = this.spelled(name, tex);
    if (whole.some((own) => own.name === name || own.name === spellOutGreek(name))) return whole;
    const bare = withoutTime(name);
    const timed = bare
      ? this.spelled(bare, tex).filter((own) => this.declared.has(own.name) && own.role !== 'function')
      : name.endsWith('t')
        ? this.spelled(name.slice(0, -1), tex).filter((own) => own.role === 'differential' && own.name !== 'dt')
        : [];
    return [...new Set([...whole, ...timed])];
  }
}
