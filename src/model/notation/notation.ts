/**
 * The entry point of `notation/`, which lets a model be written as books print it. *Printed notation*, such as
 * `dS_t/S_t = μ dt + σ dW_t`, is converted to *plain notation*, in which every operator is written out and every name
 * has its declared spelling. The index expander, the parser and the checker then only need to handle plain notation.
 *
 * Equations and correlations are converted here. Every other text is given a `toPlain` function, and is converted only
 * if a later stage reads it as an expression.
 */
import { formatNames } from '../../util/text.js';
import { familyOf } from '../indexed/elements.js';
import { isNull } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { mayBeDateWithShortYear } from '../syntax/calendar-date.js';
import { lex, type Token } from '../syntax/lexer.js';
import { syntheticText, type Text } from '../syntax/scalar.js';
import { failAt, SpanError, type Locate, type Span } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { toPlainNotation, type ReaderOptions } from './expression-reader.js';
import { NameResolver } from './name-resolver.js';
import { looksLikeCorrelation, readCorrelation } from './printed-correlation.js';
import { readEquation } from './printed-equation.js';
import { statementsIn } from './statements.js';
import { entriesOf, itemsOf, Vocabulary, type Sections } from './vocabulary.js';
import { formatTokens, spanOfAll, syntheticTokens, type ReadPrinted, type Word } from './words.js';

/** Facts that are collected while a model's expressions are converted. `check/likely-mistakes.ts` reports on them. */
export class NotationFindings {
  /** Warnings about how a text was read. They are keyed by source offset, since a text may be read more than once. */
  readonly warnings = new Map<number, { readonly span: Span; readonly text: string }>();
  /**
   * The names that each parameter or definition uses. The key `undefined` has the names that all other sections use.
   */
  readonly uses = new Map<string | undefined, Set<string>>();
  /** Whether the model has a positive or negative part that release 0.1.0 read as a power. */
  wasMisread = false;
}

/** One entry of the `equations` or `correlation` section. */
interface Statement {
  /** The part of the document that contains it. */
  readonly tree: Tree;
  /** Its tokens. They are absent if `tree` is not a text with statements, as with the list `[W1, W2, rho]`. */
  readonly tokens?: Token[];
  /** Whether it is the only statement in `tree`. */
  readonly isAlone?: boolean;
}

/**
 * Returns the entries of a section that is a list or a block. Only the texts that satisfy `hasStatements` are split.
 */
function statementsOf(section: Tree | undefined, hasStatements: (text: Text) => boolean, locate: Locate): Statement[] {
  const isBlock = section?.kind === 'text' && !isNull(section);
  return (isBlock ? [section] : itemsOf(section)).flatMap((tree): Statement[] => {
    const statements = tree.kind === 'text' && hasStatements(tree) ? statementsIn(tree, isBlock, locate) : [];
    if (!statements.length) return [{ tree }];
    return statements.map((tokens) => ({ tree, tokens, isAlone: statements.length === 1 }));
  });
}

/** Returns the part of `source` at `span` as a text whose tokens are `words`. */
function textFromWords(source: Text, words: readonly Word[], { start, end }: Span, text: string): Text {
  return { ...source, start, end, text, expanded: [...words, ...syntheticTokens(end, '')] };
}

/** Returns a copy of a tree in which every text, apart from the keys of maps, has this `toPlain` function. */
function withConverter(tree: Tree, toPlain: Text['toPlain']): Tree {
  if (tree.kind === 'text') return { ...tree, toPlain };
  if (tree.kind === 'list') return { ...tree, items: tree.items.map((item) => withConverter(item, toPlain)) };
  return { ...tree, entries: tree.entries.map((entry) => ({ ...entry, value: withConverter(entry.value, toPlain) })) };
}

/** Returns the tokens of a text, or none if it is invalid. The error is then reported when its section is checked. */
function tryLex(tree: Tree): Token[] {
  try {
    return tree.kind === 'text' ? lex(tree) : [];
  } catch (error) {
    if (error instanceof SpanError) return [];
    throw error;
  }
}

function noiseWordsIn(equation: Tree): Word[] {
  const words: readonly Word[] = (equation.kind === 'text' && equation.expanded) || [];
  return words.filter(({ meaning }) => meaning?.kind === 'noise');
}

class NotationReader {
  private readonly vocabulary: Vocabulary;
  private readonly resolver: NameResolver;
  private readonly options: ReaderOptions;

  constructor(
    private readonly sections: Sections,
    private readonly locate: Locate,
    private readonly findings: NotationFindings,
  ) {
    const { calculus } = sections;
    this.options = {
      isStratonovich: calculus?.kind === 'text' && /^\s*strat/i.test(plainName(calculus.text)),
      warn: (span, text) => {
        findings.warnings.set(span.start, { span, text });
      },
      onChangedReading: () => {
        findings.wasMisread = true;
      },
    };
    this.vocabulary = new Vocabulary(sections);
    this.resolver = new NameResolver(this.vocabulary, this.options.warn);
  }

  readSections(): Sections {
    const { sections, locate, resolver } = this;
    const { equations, correlation } = sections;
    const statements = statementsOf(equations, () => true, locate);
    const stateEquations = statements.filter((statement) => !this.isCorrelation(statement));
    const inlineCorrelations = statements.filter((statement) => this.isCorrelation(statement));
    const correlations = [
      ...statementsOf(correlation, ({ text }) => text.includes('='), locate),
      ...inlineCorrelations,
    ];

    for (const { tokens = [] } of stateEquations) resolver.survey(tokens);
    for (const { tokens = [] } of correlations) resolver.survey(tokens, false);
    for (const { value } of entriesOf(sections.define)) resolver.survey(tryLex(value));

    const equationItems = stateEquations.map((statement) => this.convertEquation(statement));
    if (inlineCorrelations.length && correlation?.kind === 'map') {
      failAt(
        inlineCorrelations[0].tree,
        'The "correlation" section is a matrix, so a correlation cannot also be among the equations. Move it into the matrix.',
      );
    }
    const correlationItems = correlations.map((statement) => this.convertCorrelation(statement));

    const result = this.sectionsWithConverters();
    if (equations && statements.length)
      result.equations = { kind: 'list', items: equationItems, start: equations.start, end: equations.end };
    const inferredNoises = this.inferNoiseList(equationItems);
    if (inferredNoises) result.noises = inferredNoises;
    const origin = correlation ?? equations;
    if (origin && correlationItems.length)
      result.correlation = { kind: 'list', items: correlationItems, start: origin.start, end: origin.end };
    return result;
  }

  /** Converts tokens that finish with an `end` token. The names in them are recorded as used by `owner`. */
  private toPlain(tokens: readonly Token[], owner?: string, resolver = this.resolver): Word[] {
    this.warnOfPossibleDate(tokens);
    const words = toPlainNotation(resolver.resolve(tokens), this.options);
    const usedNames = this.findings.uses.get(owner) ?? new Set<string>();
    for (const { meaning } of words) if (meaning) usedNames.add(meaning.name);
    this.findings.uses.set(owner, usedNames);
    return words;
  }

  /** Warns of an expression such as 3/19/27, which is valid arithmetic. */
  private warnOfPossibleDate(tokens: readonly Token[]): void {
    // Three numbers and two signs are followed by the `end` token.
    if (tokens.length !== 6) return;
    const written = tokens.map(({ gap = '', text }, i) => (i ? gap + text : text)).join('');
    if (!mayBeDateWithShortYear(written)) return;
    this.options.warn(
      spanOfAll(tokens.slice(0, -1)),
      `${written} is read as arithmetic, and not as a calendar date. If that is right, put spaces around its signs.`,
    );
  }

  /** Converts one side of a statement, which has no `end` token. */
  private readonly readSide: ReadPrinted = (tokens) =>
    this.toPlain([...tokens, ...syntheticTokens(tokens.at(-1)?.end ?? 0, '')]).slice(0, -1);

  private sectionsWithConverters(): Record<string, Tree | undefined> {
    const result: Record<string, Tree | undefined> = {};
    for (const [key, tree] of Object.entries(this.sections)) {
      if (tree?.kind === 'map' && (key === 'parameters' || key === 'define')) {
        const entries = tree.entries.map((entry): Entry => {
          const owner = familyOf(entry.name);
          return { ...entry, value: withConverter(entry.value, (tokens) => this.toPlain(tokens, owner)) };
        });
        result[key] = { ...tree, entries };
      } else if (tree && key === 'derive') {
        const resolver = new NameResolver(new Vocabulary(this.sections, true), this.options.warn);
        const mark = (word: Word): Word => {
          if (word.meaning?.kind === 'statistic') return { ...word, isStatistic: true };
          return word.meaning?.kind === 'observable' ? { ...word, isObservable: true } : word;
        };
        result[key] = withConverter(tree, (tokens) => this.toPlain(tokens, undefined, resolver).map(mark));
      } else {
        result[key] = tree && withConverter(tree, (tokens) => this.toPlain(tokens));
      }
    }
    return result;
  }

  /** Returns whether an unresolved name refers to a noise. The `dB` of `dB^1` does, if the model lists a noise `B1`. */
  private isNoise(name: string): boolean {
    const { vocabulary } = this;
    if (vocabulary.isImplicitNoise(name) && !vocabulary.meanings(name, false).length) return true;
    const numbered = `${name.replace(/_t$/, '')}1`;
    return [name, numbered].some((spelling) =>
      vocabulary.meanings(spelling, false).some(({ kind }) => kind === 'noise'),
    );
  }

  /** Returns whether a statement among the equations is a correlation, such as `dW1 dW2 = rho dt`. */
  private isCorrelation({ tokens }: Statement): boolean {
    if (!tokens || this.vocabulary.exactMeaning(tokens[0].text)?.kind === 'state') return false;
    return looksLikeCorrelation(tokens, (name) => this.isNoise(name));
  }

  private convertEquation({ tree, tokens, isAlone }: Statement): Tree {
    if (!tokens || tree.kind !== 'text') return tree;
    const words = readEquation(tokens, this.readSide);
    const displayText = isAlone ? tree.text : words.map(({ text }) => text).join(' ');
    return textFromWords(tree, words, spanOfAll(tokens), displayText);
  }

  /** Returns a correlation as the list `[W1, W2, rho]`, with its noises spelled as in the equations. */
  private convertCorrelation({ tree, tokens }: Statement): Tree {
    if (tree.kind === 'list') {
      const items = tree.items.map((item, i) => (i < 2 ? this.respellNoise(item) : item));
      return withConverter({ ...tree, items }, (itemTokens) => this.toPlain(itemTokens));
    }
    if (!tokens || tree.kind !== 'text') return tree;
    const items = readCorrelation(tokens, this.readSide).map((words) =>
      textFromWords(tree, words, spanOfAll(words), formatTokens(words)),
    );
    return { kind: 'list', items, ...spanOfAll(tokens) };
  }

  private respellNoise(name: Tree): Tree {
    if (name.kind !== 'text') return name;
    const increment = this.resolver.noiseSpelling(`d${plainName(name.text.trim())}`);
    return increment ? { ...name, text: increment.slice(1) } : name;
  }

  /**
   * Without a `noises` list, the checker accepts only increments that start with `dW`. If the equations use another
   * implicit noise, such as `dB` or `dZ`, this warns of the guess and returns the list that the model should have.
   */
  private inferNoiseList(equations: readonly Tree[]): Tree | undefined {
    const wordByNoise = new Map(equations.flatMap(noiseWordsIn).map((word) => [word.text.slice(1), word]));
    const guessed = [...wordByNoise.values()].find(
      ({ text }) => this.vocabulary.isImplicitNoise(`d${text.slice(1)}`) && text[1] !== 'W',
    );
    if (!guessed) return undefined;
    this.options.warn(
      guessed,
      `${guessed.text} is read as a Wiener increment. To confirm this, add the line "noises: [${formatNames([...wordByNoise.keys()])}]".`,
    );
    const items = [...wordByNoise].map(([name, word]): Text => ({ ...syntheticText(name, word), quoted: true }));
    return { kind: 'list', items, start: guessed.start, end: guessed.end };
  }
}

/**
 * Returns the model's sections prepared for reading in plain notation. In the result, `equations` is a list with one
 * item for each equation, and `correlation` also has the correlations that were written among the equations.
 */
export function readNotation<Fields extends Sections>(
  sections: Fields,
  locate: Locate,
  findings: NotationFindings,
): Fields {
  return new NotationReader(sections, locate, findings).readSections() as Fields;
}
