/**
 * Lets a model be written as it is printed. Its texts turn into plain notation as they are read, so the indices, the
 * parser and the sections know nothing of print.
 */
import { formatNames } from '../../util/text.js';
import { familyOf } from '../indexed/elements.js';
import { isNull } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { lex, type Token } from '../syntax/lexer.js';
import type { Text } from '../syntax/scalar.js';
import { SpanError, failAt, type Locate, type Span } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { toPlainNotation } from './expression-reader.js';
import { NameResolver } from './name-resolver.js';
import { looksLikeCorrelation, readCorrelation, readEquation, statementsIn, type Read } from './statements.js';
import { entriesOf, itemsOf, Vocabulary, type Sections } from './vocabulary.js';
import { spanBetween, formatTokens, syntheticTokens, type Word } from './words.js';

/** What the reading has seen so far. */
export class NotationFindings {
  /** By their place, since a text may be read more than once. */
  readonly warnings = new Map<number, { readonly span: Span; readonly text: string }>();
  /** The names that each parameter or definition uses; under `undefined`, those that the other sections use. */
  readonly uses = new Map<string | undefined, Set<string>>();
  /** Whether release 0.1.0 read a positive part here as a power. */
  wasMisread = false;
}

/** A text of these plain words, at their place. */
function textOf(whole: Text, words: readonly Word[], span: Span, text = formatTokens(words)): Text {
  return { ...whole, start: span.start, end: span.end, text, expanded: [...words, ...syntheticTokens(span.end, '')] };
}

function attach(tree: Tree, toPlain: Text['toPlain']): Tree {
  if (tree.kind === 'text') return { ...tree, toPlain };
  if (tree.kind === 'list') return { ...tree, items: tree.items.map((item) => attach(item, toPlain)) };
  return { ...tree, entries: tree.entries.map((entry) => ({ ...entry, value: attach(entry.value, toPlain) })) };
}

function tokensUnlessRefused(tree: Tree): Token[] {
  try {
    return tree.kind === 'text' ? lex(tree) : [];
  } catch (error) {
    if (error instanceof SpanError) return [];
    throw error;
  }
}

const noisesOf = (equation: Tree): Word[] =>
  ((equation.kind === 'text' && equation.expanded) || []).filter((word: Word) => word.meaning?.kind === 'noise');

interface Line {
  readonly tree: Tree;
  /** None for what is no text. */
  readonly tokens?: Token[];
  /** Whether it is all of its text. */
  readonly isWhole?: boolean;
}

function linesOf(section: Tree | undefined, isStatement: (text: Text) => boolean, locate: Locate): Line[] {
  const isBlock = section?.kind === 'text' && !isNull(section);
  return (isBlock ? [section] : itemsOf(section)).flatMap((tree): Line[] => {
    const statements = tree.kind === 'text' && isStatement(tree) ? statementsIn(tree, isBlock, locate) : [];
    return statements.length
      ? statements.map((tokens) => ({ tree, tokens, isWhole: statements.length === 1 }))
      : [{ tree }];
  });
}

/** The same sections, with one item of `equations` for each state, and every correlation under `correlation`. */
export function readNotation<Fields extends Sections>(
  sections: Fields,
  locate: Locate,
  seen: NotationFindings,
): Fields {
  const vocabulary = new Vocabulary(sections);
  const warn = (span: Span, text: string): void => void seen.warnings.set(span.start, { span, text });
  const resolver = new NameResolver(vocabulary, warn);
  const { calculus, equations, correlation } = sections;
  const isStratonovich = calculus?.kind === 'text' && /^\s*strat/i.test(plainName(calculus.text));
  const setting = { isStratonovich, warn, onRereading: (): void => void (seen.wasMisread = true) };
  const readerFor =
    (owner?: string) =>
    (tokens: readonly Token[]): Word[] => {
      const words = toPlainNotation(resolver.resolve(tokens), setting);
      const used = seen.uses.get(owner) ?? new Set<string>();
      for (const { meaning } of words) if (meaning) used.add(meaning.name);
      seen.uses.set(owner, used);
      return words;
    };
  const toPlain = readerFor();
  const read: Read = (tokens) => toPlain([...tokens, ...syntheticTokens(tokens.at(-1)?.end ?? 0, '')]).slice(0, -1);

  const isNoise = (name: string): boolean =>
    (vocabulary.isImplicitNoise(name) && !vocabulary.meanings(name, false).length) ||
    [name, `${name.replace(/_t$/, '')}1`].some((own) =>
      vocabulary.meanings(own, false).some(({ kind }) => kind === 'noise'),
    );
  const isPair = ({ tokens }: Line): boolean =>
    !!tokens && vocabulary.exactMeaning(tokens[0].text)?.kind !== 'state' && looksLikeCorrelation(tokens, isNoise);
  const lines = linesOf(equations, () => true, locate);
  const [stated, paired] = [lines.filter((line) => !isPair(line)), lines.filter(isPair)];
  const entries = linesOf(correlation, ({ text }) => text.includes('='), locate);
  for (const { tokens = [] } of stated) resolver.survey(tokens);
  for (const { tokens = [] } of [...entries, ...paired]) resolver.survey(tokens, false);
  for (const { value } of entriesOf(sections.define)) resolver.survey(tokensUnlessRefused(value));

  const items = stated.map(({ tree, tokens, isWhole }) => {
    if (!tokens || tree.kind !== 'text') return tree;
    const words = readEquation(tokens, read);
    return textOf(
      tree,
      words,
      spanBetween(tokens[0], tokens[tokens.length - 1]),
      isWhole ? tree.text : words.map(({ text }) => text).join(' '),
    );
  });
  const respelled = (name: Tree): Tree => {
    const own = name.kind === 'text' && resolver.noiseSpelled(`d${plainName(name.text.trim())}`);
    return own ? { ...name, text: own.slice(1) } : name;
  };
  if (paired.length && correlation?.kind === 'map')
    failAt(paired[0].tree, 'The correlations are given as a matrix. Put this one there too.');
  const pairs = [...entries, ...paired].map(({ tree, tokens }): Tree => {
    if (tree.kind === 'list')
      return attach({ ...tree, items: tree.items.map((item, i) => (i < 2 ? respelled(item) : item)) }, toPlain);
    if (!tokens || tree.kind !== 'text') return tree;
    const span = spanBetween(tokens[0], tokens[tokens.length - 1]);
    const parts = readCorrelation(tokens, read).map((words) =>
      textOf(tree, words, spanBetween(words[0], words[words.length - 1])),
    );
    return { kind: 'list', items: parts, ...span };
  });

  const result: Record<string, Tree | undefined> = {};
  for (const [key, tree] of Object.entries(sections)) result[key] = tree && attach(tree, toPlain);
  for (const key of ['parameters', 'define']) {
    const tree = sections[key];
    const owned = (entry: Entry): Entry => ({ ...entry, value: attach(entry.value, readerFor(familyOf(entry.name))) });
    if (tree?.kind === 'map') result[key] = { ...tree, entries: tree.entries.map(owned) };
  }
  if (equations && lines.length) result.equations = { kind: 'list', items, ...spanBetween(equations, equations) };
  const noises = new Map(items.flatMap(noisesOf).map((word) => [word.text.slice(1), word]));
  const guessed = [...noises].find(([name]) => vocabulary.isImplicitNoise(`d${name}`) && !name.startsWith('W'))?.[1];
  if (guessed) {
    const names = [...noises.keys()];
    warn(
      guessed,
      `${guessed.text} is read as a Wiener increment. To say so, add the line "noises: [${formatNames(names)}]".`,
    );
    const own = [...noises].map(([text, { start, end }]): Text => ({
      kind: 'text',
      text,
      quoted: true,
      start,
      end,
      offsetOf: () => start,
    }));
    result.noises = { kind: 'list', items: own, ...spanBetween(guessed, guessed) };
  }
  const home = correlation ?? equations;
  if (home && pairs.length) result.correlation = { kind: 'list', items: pairs, ...spanBetween(home, home) };
  return result as Fields;
}
