/**
 * The first pass over an expression in printed notation. It replaces each name with its declared spelling and attaches
 * its meaning: `S_t` and `S(t)` become `S`, `\sigma` becomes `sigma`, `dW_t^{1}` becomes `dW1`, and `rS` becomes the
 * two words `r` and `S`. An unknown name passes through unchanged, and the checker reports it later.
 *
 * *Printed notation* is input written as books print it, such as `σS_t dW`. In *plain notation*, every operator is
 * written out and every name has its declared spelling, as in `sigma*S*dW`. A *word* is a token whose name has been
 * looked up among the model's declarations.
 */
import { quote } from '../../util/text.js';
import { isWhiteNoiseName } from '../advice.js';
import { elementName } from '../indexed/elements.js';
import { spellOutGreek } from '../syntax/greek.js';
import type { Token } from '../syntax/lexer.js';
import { failAt, type Span } from '../syntax/span.js';
import { failAmbiguous } from './ambiguity.js';
import { NoiseSpellings } from './noise-spellings.js';
import { isPlausibleInPrint, looksLikeOneName, splitIntoKnownNames, type Piece } from './run-together.js';
import { moveSubscriptsFirst, superscriptAt, timeArgumentLength, type Superscript } from './suffixes.js';
import { withoutTime, type Meaning, type Vocabulary } from './vocabulary.js';
import { spanBetween, syntheticTokens, type Warn, type Word } from './words.js';

const KEYWORD = /^(?:and|or|not)$/;

/** A name, with access to the tokens after it, which may be its superscript or time argument. */
interface NameInContext {
  readonly token: Token;
  readonly tokens: readonly Token[];
  /** The index in `tokens` of the first token after the name. */
  readonly after: number;
}

/** The words that replace one name. */
interface Resolution {
  readonly words: Word[];
  /** The number of tokens after the name that these words also replace. */
  readonly consumed: number;
}

/** An element such as `X_i`. Its *family* is the name that takes the subscripts, here `X`. */
interface Element {
  readonly family: Meaning;
  /** Each subscript is the name of an index or an integer. */
  readonly subscripts: readonly string[];
}

/** Returns the span of a name and the first `consumed` tokens after it. */
const spanWith = ({ token, tokens, after }: NameInContext, consumed: number): Span =>
  spanBetween(token, consumed ? tokens[after + consumed - 1] : token);

const formatProduct = (pieces: readonly Piece[]): string =>
  pieces.map((piece) => piece.meaning?.name ?? piece.text).join('*');

const implicitNoiseFamily = (name: string): Meaning => ({ name, role: 'differential', kind: 'noise', isFamily: true });

/** Resolves the names of one model. Call `survey` on all its equations and definitions before the first `resolve`. */
export class NameResolver {
  private readonly noises = new NoiseSpellings();
  /** For each name with a Greek letter that has two forms, such as θ and ϑ, the form in which it was first written. */
  private readonly greekForms = new Map<string, string>();
  /** Whether the model lost its subscripts when it was pasted, so that `dSt` stands for `dS_t`. */
  private hasLostSubscripts = false;

  constructor(
    private readonly vocabulary: Vocabulary,
    private readonly warn: Warn,
  ) {}

  /**
   * Records how a statement writes noises and time subscripts, since that affects how the others are read. Pass false
   * for `definesNoises` with a correlation, which can only refer to noises that are spelled elsewhere.
   */
  survey(written: readonly Token[], definesNoises = true): void {
    const { vocabulary } = this;
    const tokens = this.joinNameParts(written);
    const firstName = tokens.find(({ kind }) => kind === 'name')?.text ?? '';
    if (
      /^d[^_]+t$/.test(firstName) &&
      !vocabulary.isDeclared(firstName) &&
      vocabulary.meanings(firstName, false).some(({ kind }) => kind === 'state')
    ) {
      this.hasLostSubscripts = true;
    }
    tokens.forEach(({ kind, text }, index) => {
      // This finds the process in `dW`, in `σdW`, and in the `W` of `d⟨W^1, W^2⟩`.
      const process = kind === 'name' ? /(?<=d|^)[WBZwz].*/.exec(text)?.[0] : undefined;
      if (!process) return;
      if (superscriptAt(tokens, index + 1)?.label === '1') this.noises.markNumbered(`d${process}`);
      const nextText = tokens[index + 1]?.text;
      const hasSuffix = nextText === '^' || nextText === '[' || timeArgumentLength(tokens, index + 1) > 0;
      if (definesNoises && !hasSuffix && vocabulary.isImplicitNoise(text)) this.noises.add(text);
    });
  }

  /** Returns the model's spelling of an increment, such as `dW₁` for `dW1`, if exactly one spelling matches. */
  noiseSpelling(name: string): string | undefined {
    const spellings = this.vocabulary.isImplicitNoise(name)
      ? this.noises.similarTo(name)
      : this.vocabulary.meanings(name, false).map((meaning) => meaning.name);
    return spellings.length === 1 ? spellings[0] : undefined;
  }

  /** Returns the tokens of an expression with every name resolved. */
  resolve(written: readonly Token[]): Word[] {
    const tokens = this.joinNameParts(written);
    const words: Word[] = [];
    let index = 0;
    while (index < tokens.length) {
      const token = tokens[index++];
      if (token.kind !== 'name' || this.isOperator(token.text)) {
        words.push(token);
        continue;
      }
      const names = this.splitRunTogether({ token, tokens, after: index });
      // Only the last of the names can have a superscript or a time argument.
      const lastName = names.pop() as Token;
      for (const name of names) words.push(...this.resolveName({ token: name, tokens: [], after: 0 }).words);
      const resolution = this.resolveName({ token: lastName, tokens, after: index });
      words.push(...resolution.words);
      index += resolution.consumed;
    }
    return words;
  }

  /** Returns whether a name is an operator. A declared name hides one, and `given` is hidden in any spelling. */
  private isOperator(name: string): boolean {
    if (name === 'given') return !this.vocabulary.meanings(name, false).length;
    return KEYWORD.test(name) && !this.vocabulary.isDeclared(name);
  }

  /** Makes one token of each name that the lexer read as several: `d X`, `d[A]`, and the `X` and `_t` of `X^2_t`. */
  private joinNameParts(written: readonly Token[]): Token[] {
    const tokens: Token[] = [];
    for (const token of written) {
      const previous = tokens.at(-1);
      if (previous?.text === 'd' && this.completesDifferential(token)) {
        tokens[tokens.length - 1] = { ...previous, text: `d${token.text}`, end: token.end };
      } else if (token.text === ']' && this.startsConcentrationDifferential(tokens.slice(-3))) {
        const [d, , state] = tokens.splice(-3);
        tokens.push({ ...d, text: `d${state.text}`, end: token.end });
      } else {
        tokens.push(token);
      }
    }
    return moveSubscriptsFirst(tokens);
  }

  /** Returns whether `d` and this token form a differential. If the model declares `d`, then `d X` is a product. */
  private completesDifferential({ kind, text }: Token): boolean {
    if (kind !== 'name' || KEYWORD.test(text) || this.isOperator(text)) return false;
    if (!this.vocabulary.isDeclared('d')) return true;
    return text.startsWith('W') && this.vocabulary.meanings(text, false).length === 0;
  }

  /**
   * Returns whether three tokens are the `d[A` of `d[A]`, which is how chemists write the differential of a state A.
   */
  private startsConcentrationDifferential([d, bracket, name]: readonly Token[]): boolean {
    if (d?.text !== 'd' || bracket?.text !== '[' || !name) return false;
    return this.vocabulary.meanings(name.text, true)[0]?.kind === 'state';
  }

  /**
   * Splits a token such as `rS_t` into one token for each name in it. Most tokens are one name, and stay as they are.
   */
  private splitRunTogether({ token, tokens, after }: NameInContext): Token[] {
    const { vocabulary, hasLostSubscripts } = this;
    const { text, isLatex = false } = token;
    const nextText = tokens[after]?.text ?? '';
    const unsplitMeanings = vocabulary.meanings(text, isLatex);
    const isExactMatch = unsplitMeanings.some(({ name, role }) => name === text || role === 'differential');
    // The name of a function may still be a product if no bracket follows: `at` can be a*t.
    const isUncalledFunction = unsplitMeanings[0]?.role === 'function' && !/^[([{^]/.test(nextText) && !isLatex;
    if (isExactMatch && !isUncalledFunction) return [token];
    if (vocabulary.isImplicitNoise(text) || this.asElement(token)) return [token];
    if (this.meaningsWithLabel(token, superscriptAt(tokens, after)).length) return [token];

    const splits = splitIntoKnownNames(text, vocabulary, { isLatex, hasLostSubscripts, nextText });
    const products = splits.filter((pieces) => pieces.length > 1 && isPlausibleInPrint(pieces));
    const readingCount = products.length + unsplitMeanings.length;
    // With no other reading, a single piece is used. That is how `St` becomes `S_t` where subscripts were lost.
    const pieces = readingCount > 0 ? products.at(0) : splits.find(({ length }) => length === 1);
    if (!pieces) return [token];
    if (readingCount > 1)
      failAmbiguous(token, text, [...unsplitMeanings.map(({ name }) => name), ...products.map(formatProduct)]);
    this.assertNoLostTimeSubscript(token, pieces);
    if (!isLatex && !hasLostSubscripts && looksLikeOneName(pieces)) {
      const product = formatProduct(pieces);
      this.warn(
        token,
        `${quote(text)} is not declared, so it is read as ${product}. Write ${product} if that is right.`,
      );
    }
    return this.tokensForPieces(token, pieces);
  }

  /** Throws if a piece `t` could be a subscript that was lost in pasting, as in `St`, which is either S or S*t. */
  private assertNoLostTimeSubscript(token: Token, pieces: readonly Piece[]): void {
    // In a model that is known to have lost its subscripts, a parameter may have had one too.
    const couldHaveSubscript = ({ meaning, text }: Piece): boolean =>
      (meaning?.role === 'varying' || (this.hasLostSubscripts && meaning?.role === 'constant')) && !withoutTime(text);
    const index = pieces.findIndex((piece, i) => couldHaveSubscript(piece) && pieces[i + 1]?.text === 't');
    if (index >= 0) failAmbiguous(token, token.text, [pieces.toSpliced(index + 1, 1), pieces].map(formatProduct));
  }

  /**
   * Returns a token for each piece. Each gets its own span if the source is as long as the text, which LaTeX is not.
   */
  private tokensForPieces(token: Token, pieces: readonly Piece[]): Token[] {
    const matchesSource = token.end - token.start === token.text.length;
    let offset = token.start;
    return pieces.map(({ text, meaning }, i) => {
      const span = matchesSource ? { start: offset, end: offset + text.length } : {};
      offset += text.length;
      const lostItsSubscript =
        this.hasLostSubscripts && meaning?.role === 'varying' && text !== meaning.name && !withoutTime(text);
      return { ...token, text: lostItsSubscript ? `${meaning.name}_t` : text, gap: i === 0 ? token.gap : '', ...span };
    });
  }

  /** Reads `X_i`, `A_ij` or `w_2` as an element. With the `label` of a superscript, it reads the form `X_t^i`. */
  private asElement({ text, isLatex = false }: Token, label?: string): Element | undefined {
    const { vocabulary } = this;
    if (vocabulary.isDeclared(text) && !label) return undefined;
    const isIndex = (subscript: string): boolean => vocabulary.isIndex(subscript);
    const isInteger = (subscript: string): boolean => /^\d+$/.test(subscript);
    const [base, ...lowerParts] = (withoutTime(text) ?? text).split('_');
    // An element has its indices either below or above, but not both.
    if (label && lowerParts.length) return undefined;
    const parts = label ? [withoutTime(label) ?? label] : lowerParts;
    // A part such as `ij` is one subscript for each letter.
    const subscripts = parts.flatMap((part) => (isIndex(part) || isInteger(part) ? [part] : [...part]));
    // An integer in a superscript is more likely to be an exponent.
    const areValid = subscripts.every((subscript) => isIndex(subscript) || (!label && isInteger(subscript)));
    if (!subscripts.length || !areValid) return undefined;
    const family =
      vocabulary.isImplicitNoise(base) && subscripts.some(isIndex)
        ? implicitNoiseFamily(base)
        : vocabulary.meanings(base, isLatex).find(({ isFamily }) => isFamily);
    return family && { family, subscripts };
  }

  /**
   * Returns the meanings of a name with its superscript taken as a *label*, which is part of the name and not an
   * exponent. For example, `S^1` may mean a declared `S1`.
   */
  private meaningsWithLabel({ text, isLatex = false }: Token, superscript: Superscript | undefined): Meaning[] {
    if (!superscript) return [];
    const { label } = superscript;
    return this.vocabulary.meanings(`${withoutTime(text) ?? text}_${withoutTime(label) ?? label}`, isLatex);
  }

  /** Resolves one name, together with any superscript and time argument that belong to it. */
  private resolveName(name: NameInContext): Resolution {
    const { token, tokens, after } = name;
    const superscript = superscriptAt(tokens, after);
    const raisedElement = superscript && this.asElement(token, superscript.label);
    if (raisedElement) return this.resolveElement(name, raisedElement, superscript.length);
    const element = this.asElement(token);
    if (element) return this.resolveElement(name, element, 0);
    if (this.vocabulary.isImplicitNoise(token.text)) return this.resolveImplicitNoise(name, superscript);
    return this.resolveOrdinaryName(name, superscript);
  }

  /** Writes `w_2` as the single name `w[2]`, and `A_ij` as the words of `A[i, j]`, which the index expander reads. */
  private resolveElement(name: NameInContext, { family, subscripts }: Element, consumed: number): Resolution {
    const hasTimeArgument = withoutTime(name.token.text) !== undefined;
    const word = { ...name.token, text: family.name, meaning: family, hasTimeArgument };
    if (!subscripts.some((subscript) => this.vocabulary.isIndex(subscript)))
      return { words: [{ ...word, text: elementName(family.name, subscripts.map(Number)) }], consumed };
    const withCommas = subscripts.flatMap((subscript, i) => (i === 0 ? [subscript] : [',', subscript]));
    return { words: [word, ...syntheticTokens(spanWith(name, consumed).end, '[', ...withCommas, ']')], consumed };
  }

  /** Resolves an increment that is not listed under `noises`, such as `dW`, `dW^1(t)` or the `dW` of `dW[i]`. */
  private resolveImplicitNoise(name: NameInContext, superscript: Superscript | undefined): Resolution {
    const { token, tokens, after } = name;
    const label = superscript && !this.noises.isExponent(token.text, superscript) ? superscript : undefined;
    const next = tokens.at(after);
    if (next && !next.gap && (next.text === '[' || next.text === '\\_'))
      return this.toWord(name, implicitNoiseFamily(token.text), label);
    const hasTimeArgument = timeArgumentLength(tokens, after + (label?.length ?? 0)) > 0;
    const noise = this.noises.resolve(token, label, hasTimeArgument);
    return this.toWord(name, { name: noise, role: 'differential', kind: 'noise' }, label);
  }

  /** Resolves any other name. Its superscript is a label if the model declares the combined name, as `S1` for `S^1`. */
  private resolveOrdinaryName(name: NameInContext, superscript: Superscript | undefined): Resolution {
    const { vocabulary } = this;
    const { token, tokens, after } = name;
    const { text, isLatex = false } = token;
    const plainMeanings = vocabulary.meanings(text, isLatex);
    const labelledMeanings = this.meaningsWithLabel(token, superscript);
    if (superscript?.isCertainLabel && !labelledMeanings.length) {
      // `X^{(2)}` becomes the unknown name `X2`, and not a square.
      const unknownName = `${withoutTime(text) ?? text}${superscript.label}`;
      const consumed = superscript.length;
      return { words: [{ ...token, ...spanWith(name, consumed), text: unknownName }], consumed };
    }
    let label = labelledMeanings.length ? superscript : undefined;
    if (label && !label.isCertainLabel && plainMeanings.length) {
      // The model declares both `S` and `S2`. In plain notation `S^2` is then a power, but in print it is ambiguous.
      const isPlainNotation = plainMeanings[0].name === text && !isLatex;
      if (!isPlainNotation) {
        const readings = [`(${plainMeanings[0].name})^${label.label}`, labelledMeanings[0].name];
        failAmbiguous(spanWith(name, label.length), `${text}^${label.label}`, readings);
      }
      label = undefined;
    }
    let meanings = label ? labelledMeanings : plainMeanings;
    // `X(t)` may refer to a name that was declared as `X_t`.
    if (!meanings.length && timeArgumentLength(tokens, after)) meanings = vocabulary.meanings(`${text}_t`, isLatex);
    if (!meanings.length && isWhiteNoiseName(text)) {
      const increment = vocabulary.meanings(`d${text}`, isLatex).at(0);
      if (increment?.kind === 'noise') return this.resolveWhiteNoise(name, increment);
    }
    if (meanings.length > 1) {
      const readings = meanings.map((meaning) => meaning.name);
      failAmbiguous(token, token.typed ?? text, readings);
    }
    return this.toWord(name, meanings.at(0), label);
  }

  /** Writes the white noise `ξ(t)` of a listed noise `ξ` as the words of `{dξ/dt}`. */
  private resolveWhiteNoise({ token, tokens, after }: NameInContext, increment: Meaning): Resolution {
    const [opening, slash, closing] = syntheticTokens(token.start, '{', '/', '}');
    const words = [
      { ...opening, gap: token.gap },
      { ...token, text: increment.name, meaning: increment },
      slash,
      this.wordFor(token, this.vocabulary.exactMeaning('dt')),
      { ...closing, end: token.end },
    ];
    return { words, consumed: timeArgumentLength(tokens, after) };
  }

  private wordFor(token: Token, meaning: Meaning | undefined): Word {
    return { ...token, text: meaning?.name ?? token.text, meaning };
  }

  /**
   * Returns the single word for a name with this meaning. It absorbs the `label`, and a time argument where one fits.
   */
  private toWord(name: NameInContext, meaning: Meaning | undefined, label: Superscript | undefined): Resolution {
    const { token, tokens, after } = name;
    if (meaning && !label && meaning.kind !== 'noise') this.checkGreekForm(token, meaning);
    const labelLength = label?.length ?? 0;
    const hasTimeSubscript = withoutTime(token.text) !== undefined;
    const isIncrement = meaning?.role === 'differential';
    // An unknown name that starts with d is assumed to be a differential.
    const canVary = meaning ? meaning.role === 'varying' || meaning.kind === 'definition' : /^d./.test(token.text);
    const canTakeTime = !hasTimeSubscript && (canVary || (isIncrement && token.text !== 'dt'));
    // `X (t)` with a space could be a product, but `dW (t)` is still an increment.
    const isAttached = isIncrement || !tokens[after + labelLength]?.gap;
    const timeLength = canTakeTime && isAttached ? timeArgumentLength(tokens, after + labelLength) : 0;
    const consumed = labelLength + timeLength;
    const hasTimeArgument = hasTimeSubscript || timeLength > 0;
    return { words: [{ ...this.wordFor(token, meaning), ...spanWith(name, consumed), hasTimeArgument }], consumed };
  }

  /**
   * Throws if both forms of a Greek letter, such as θ and ϑ, are used for one declared name. They may be two
   * quantities.
   */
  private checkGreekForm(token: Token, { name }: Meaning): void {
    const form = token.text.replace(/[^θϑφϕεϵρϱκϰ]/g, '');
    if (!form) return;
    const earlierForm = this.greekForms.get(name) ?? form;
    if (earlierForm !== form) {
      failAt(
        token,
        `Both ${earlierForm} and ${form} would stand for ${quote(name)}. Use the same letter everywhere, or declare them separately as ${spellOutGreek(earlierForm)} and ${spellOutGreek(form)}.`,
      );
    }
    this.greekForms.set(name, form);
  }
}
