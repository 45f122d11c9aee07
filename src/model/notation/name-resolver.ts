/** Gives each printed name its declared spelling: `S_t`, `S(t)`, `\sigma`, `dW_t^{1}`, `rS`. Unknown ones stay. */
import { quote } from '../../util/text.js';
import { isWhiteNoiseName } from '../advice.js';
import { elementName } from '../indexed/elements.js';
import { spellOutGreek } from '../syntax/greek.js';
import type { Token } from '../syntax/lexer.js';
import { failAt, type Span } from '../syntax/span.js';
import { splitIntoKnownNames, isPlausibleInPrint, looksLikeOneName, type Piece } from './run-together.js';
import { spellingKey, noiseKey, withoutTime, type Meaning, type Vocabulary } from './vocabulary.js';
import { spanBetween, syntheticTokens, type Warn, type Word } from './words.js';

const TIME_IN_BRACKETS = /^\( t (?:- |[\^_] - |(?:\^|\\_) \{ - \} )?\)/;
const KEYWORD = /^(?:and|or|not)$/;

const textsFrom = (tokens: readonly Token[], at: number): string =>
  tokens
    .slice(at, at + 7)
    .map(({ text }) => text)
    .join(' ');

/** How many tokens from `at` on spell `(t)` or `(t-)`. */
export function timeArgumentLength(tokens: readonly Token[], at: number): number {
  return tokens[at]?.text === '(' ? (TIME_IN_BRACKETS.exec(textsFrom(tokens, at))?.[0].split(' ').length ?? 0) : 0;
}

interface Superscript {
  readonly label: string;
  /** In brackets within braces, as in `^{(2)}`, it is no power. */
  readonly isLabel: boolean;
  readonly length: number;
}

function superscriptAt(tokens: readonly Token[], at: number): Superscript | undefined {
  if (tokens[at]?.text !== '^' || tokens[at].typed === '**') return undefined;
  const [whole, ...forms] = /^\^ (?:\{ \( (\S+) \) \}|[{(] (\S+) [})]|(\S+))/.exec(textsFrom(tokens, at)) ?? [''];
  const label = forms.find(Boolean)?.replace(/^\*$/, 'star') ?? '';
  return /^(?:\d+|\p{L}.*)$/u.test(label) ? { label, isLabel: !!forms[0], length: whole.split(' ').length } : undefined;
}

/** `X^2_t` as `X_t^2`, so that a name has its whole subscript. */
function subscriptsFirst(tokens: readonly Token[]): Token[] {
  const result: Token[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const length = (tokens[at].kind === 'name' && superscriptAt(tokens, at + 1)?.length) || 0;
    const late = tokens[at + length + 1];
    if (length && late?.kind === 'name' && /^_./.test(late.text) && !late.gap) {
      result.push({ ...tokens[at], text: tokens[at].text + late.text }, ...tokens.slice(at + 1, at + length + 1));
      at += length + 1;
    } else result.push(tokens[at]);
  }
  return result;
}

const product = (pieces: readonly Piece[]): string => pieces.map((own) => own.meaning?.name ?? own.text).join('*');

export function failAmbiguous(span: Span, typed: string, readings: readonly string[], advice = ''): never {
  failAt(span, `${quote(typed)} could mean ${readings.join(' or ')}. Write the one that you mean${advice}.`);
}

export class NameResolver {
  /** The spellings of the noises so far, by their key. */
  private readonly noises = new Map<string, Set<string>>();
  /** The keys of the noises that have the superscript 1 somewhere. */
  private readonly numbered = new Set<string>();
  /** The form of a Greek letter that each name was printed with. */
  private readonly forms = new Map<string, string>();
  private isFlat = false;

  constructor(
    private readonly vocabulary: Vocabulary,
    private readonly warn: Warn,
  ) {}

  /** Notes how an equation or a definition spells its noises and times, before any is read. */
  survey(typed: readonly Token[], namesNoises = true): void {
    const tokens = this.joined(typed);
    const first = tokens.find(({ kind }) => kind === 'name')?.text ?? '';
    if (/^d[^_]+t$/.test(first) && this.vocabulary.meanings(first, false).some((own) => own.kind === 'state'))
      this.isFlat ||= !this.vocabulary.isDeclared(first);
    tokens.forEach(({ kind, text }, at) => {
      const name = `d${/(?<=d|^)[WBZwz].*/.exec(text)?.[0] ?? ''}`;
      if (kind !== 'name' || name === 'd') return;
      if (superscriptAt(tokens, at + 1)?.label.match(/^1$/)) this.numbered.add(noiseKey(name));
      const isWhole =
        tokens[at + 1]?.text !== '^' && tokens[at + 1]?.text !== '[' && !timeArgumentLength(tokens, at + 1);
      if (namesNoises && isWhole && this.vocabulary.isImplicitNoise(text)) this.spell(text);
    });
  }

  private spell(name: string): Set<string> {
    const all = (this.noises.get(noiseKey(name)) ?? new Set<string>()).add(name);
    this.noises.set(noiseKey(name), all);
    return all;
  }

  /** The model's own spelling of a noise, if it has just one. */
  noiseSpelled(name: string): string | undefined {
    const all = this.vocabulary.isImplicitNoise(name)
      ? [...(this.noises.get(noiseKey(name)) ?? [])]
      : this.vocabulary.meanings(name, false).map((own) => own.name);
    return all.length === 1 ? all[0] : undefined;
  }

  /** `d X` as `dX`, unless it can be a product. */
  private joined(typed: readonly Token[]): Token[] {
    const tokens: Token[] = [];
    for (const token of typed) {
      const last = tokens.at(-1);
      const joins =
        last?.text === 'd' &&
        token.kind === 'name' &&
        !KEYWORD.test(token.text) &&
        (!this.vocabulary.isDeclared('d') ||
          (token.text[0] === 'W' && !this.vocabulary.meanings(token.text, false).length));
      if (joins) tokens[tokens.length - 1] = { ...last, text: `d${token.text}`, end: token.end };
      else if (token.text === ']' && this.isConcentration(tokens.slice(-3))) {
        const [d, , name] = tokens.splice(-3);
        tokens.push({ ...d, text: `d${name.text}`, end: token.end });
      } else tokens.push(token);
    }
    return subscriptsFirst(tokens);
  }

  /** As in `d[A]`. */
  private isConcentration([d, bracket, name]: readonly Token[]): boolean {
    return (
      d?.text === 'd' &&
      bracket?.text === '[' &&
      !!name &&
      this.vocabulary.meanings(name.text, true)[0]?.kind === 'state'
    );
  }

  /** Refuses a model that prints both forms of a letter, such as θ and ϑ, and declares one name for the two. */
  private noteForm(token: Token, { name }: Meaning): void {
    const form = token.text.replace(/[^θϑφϕεϵρϱκϰ]/g, '');
    if (!form) return;
    const earlier = this.forms.get(name) ?? form;
    if (earlier !== form)
      failAt(
        token,
        `Both ${earlier} and ${form} would stand for ${quote(name)}. Write them alike, or declare each, as ${spellOutGreek(earlier)} and ${spellOutGreek(form)}.`,
      );
    this.forms.set(name, form);
  }

  resolve(typed: readonly Token[]): Word[] {
    const tokens = this.joined(typed);
    const words: Word[] = [];
    for (let at = 0; at < tokens.length;) {
      const token = tokens[at++];
      if (token.kind !== 'name' || (KEYWORD.test(token.text) && !this.vocabulary.isDeclared(token.text))) {
        words.push(token);
        continue;
      }
      const pieces = this.apart(token, tokens, at);
      for (const piece of pieces.slice(0, -1)) words.push(...this.name(piece, [], 0)[0]);
      const [own, taken] = this.name(pieces[pieces.length - 1], tokens, at);
      words.push(...own);
      at += taken;
    }
    return words;
  }

  /** The names that run together in one token; mostly the token alone. */
  private apart(token: Token, tokens: readonly Token[], after: number): Token[] {
    const { text, isLatex: tex = false } = token;
    const { vocabulary, isFlat } = this;
    const next = tokens[after]?.text ?? '';
    const whole = vocabulary.meanings(text, tex);
    const isCalled = !whole.length || whole[0].role !== 'function' || /^[([{^]/.test(next) || tex;
    const isSure = whole.some((own) => own.name === text || own.role === 'differential');
    if ((isSure && isCalled) || vocabulary.isImplicitNoise(text) || this.element(token)) return [token];
    if (this.labelled(token, superscriptAt(tokens, after)).length) return [token];
    const ways = splitIntoKnownNames(text, vocabulary, { tex, isFlat, next });
    const several = ways.filter((pieces) => pieces.length > 1 && isPlausibleInPrint(pieces));
    const [pieces] = several.length || whole.length ? several : ways.filter(({ length }) => length === 1);
    if (!pieces) return [token];
    if (several.length + whole.length > 1)
      failAmbiguous(token, text, [...whole.map(({ name }) => name), ...several.map(product)]);
    // Where subscripts were lost, a parameter may have had one too.
    const mayBeTimed = ({ meaning, text: own }: Piece): boolean =>
      (meaning?.role === 'varying' || (isFlat && meaning?.role === 'constant')) && !withoutTime(own);
    const timed = pieces.findIndex((own, i) => mayBeTimed(own) && pieces[i + 1]?.text === 't');
    if (timed >= 0) failAmbiguous(token, text, [product(pieces.toSpliced(timed + 1, 1)), product(pieces)]);
    if (!tex && !isFlat && looksLikeOneName(pieces)) {
      const reading = product(pieces);
      this.warn(
        token,
        `${quote(text)} is not declared, so it is read as ${reading}. Write ${reading} if that is right.`,
      );
    }
    const fits = token.end - token.start === text.length;
    let start = token.start;
    return pieces.map(({ text: own, meaning }, i) => ({
      ...token,
      text:
        meaning?.role === 'varying' && isFlat && own !== meaning.name && !withoutTime(own) ? `${meaning.name}_t` : own,
      gap: i ? '' : token.gap,
      ...(fits && { start, end: (start += own.length) }),
    }));
  }

  /** The family and the subscripts of `X_i`, `A_ij`, `w_2` or `X_t^i`. */
  private element({ text, isLatex: tex = false }: Token, label?: string): [Meaning, string[]] | undefined {
    const { vocabulary } = this;
    if (vocabulary.isDeclared(text) && !label) return undefined;
    const [head, ...parts] = (withoutTime(text) ?? text).split('_');
    const subscripts = [...parts, ...(label ? [withoutTime(label) ?? label] : [])].flatMap((part) =>
      vocabulary.isIndex(part) || /^\d+$/.test(part) ? [part] : [...part],
    );
    const indices = subscripts.filter((part) => vocabulary.isIndex(part));
    if (!subscripts.length || !subscripts.every((part) => indices.includes(part) || (!label && /^\d+$/.test(part))))
      return undefined;
    const family: Meaning | undefined =
      vocabulary.isImplicitNoise(head) && indices.length
        ? { name: head, role: 'differential', kind: 'noise', isFamily: true }
        : vocabulary.meanings(head, tex).find(({ isFamily }) => isFamily);
    return family && (!label || !parts.length) ? [family, subscripts] : undefined;
  }

  /** What a name and its superscript mean together. */
  private labelled({ text, isLatex: tex = false }: Token, raised: Superscript | undefined): Meaning[] {
    if (!raised) return [];
    const name = `${withoutTime(text) ?? text}_${withoutTime(raised.label) ?? raised.label}`;
    return this.vocabulary.meanings(name, tex);
  }

  private noise(token: Token, raised: Superscript | undefined, isTimed: boolean): Meaning {
    const { text } = token;
    const name = raised ? spellOutGreek(noiseKey(text) + spellingKey(withoutTime(raised.label) ?? raised.label)) : text;
    const all = this.noises.get(noiseKey(name)) ?? this.spell(name);
    const isOwn = all.has(name) && !raised && !isTimed;
    if (all.size > 1 && !isOwn) failAmbiguous(token, token.typed ?? text, [...all].slice(0, 3));
    return { name: isOwn ? name : [...all][0], role: 'differential', kind: 'noise' };
  }

  /** The words for one name, and how many of the tokens from `after` on belong to it. */
  private name(token: Token, tokens: readonly Token[], after: number): [Word[], number] {
    const { vocabulary } = this;
    const { text, isLatex: tex = false } = token;
    let raised = superscriptAt(tokens, after);
    const spanning = (taken: number): Span => spanBetween(token, taken ? tokens[after + taken - 1] : token);

    const raisedElement = raised && this.element(token, raised.label);
    const element = raisedElement ?? this.element(token);
    if (element) {
      const [meaning, subscripts] = element;
      const taken = raisedElement ? (raised?.length ?? 0) : 0;
      const word = { ...token, text: meaning.name, meaning, hasTimeArgument: !!withoutTime(text) };
      if (!subscripts.some((part) => vocabulary.isIndex(part)))
        return [[{ ...word, text: elementName(meaning.name, subscripts.map(Number)) }], taken];
      const inside = subscripts.flatMap((part, i) => (i ? [',', part] : [part]));
      return [[word, ...syntheticTokens(spanning(taken).end, '[', ...inside, ']')], taken];
    }

    let found: Meaning[];
    if (vocabulary.isImplicitNoise(text)) {
      const isPower = raised && !raised.isLabel && Number(raised.label) > 1 && !this.numbered.has(noiseKey(text));
      if (isPower) raised = undefined;
      const isElement = /^(\[|\\_)$/.test(tokens[after]?.text ?? '') && !tokens[after].gap;
      found = isElement
        ? [{ name: text, role: 'differential', kind: 'noise', isFamily: true }]
        : [this.noise(token, raised, timeArgumentLength(tokens, after + (raised?.length ?? 0)) > 0)];
    } else {
      const [alone, together] = [vocabulary.meanings(text, tex), this.labelled(token, raised)];
      const isPower = alone.length > 0 && !raised?.isLabel && (!together.length || (alone[0].name === text && !tex));
      if (raised && !isPower && alone.length && !raised.isLabel)
        failAmbiguous(spanning(raised.length), `${text}^${raised.label}`, [
          `(${alone[0].name})^${raised.label}`,
          together[0].name,
        ]);
      if (raised?.isLabel && !together.length) {
        const name = `${withoutTime(text) ?? text}${raised.label}`;
        return [[{ ...token, ...spanning(raised.length), text: name }], raised.length];
      }
      if (isPower || !together.length) raised = undefined;
      found = raised ? together : alone;
      if (!found.length && timeArgumentLength(tokens, after)) found = vocabulary.meanings(`${text}_t`, tex);
    }
    const [white] = !found.length && isWhiteNoiseName(text) ? vocabulary.meanings(`d${text}`, tex) : [];
    if (white?.kind === 'noise') {
      const [opening, slash, closing] = syntheticTokens(token.start, '{', '/', '}');
      const [above, below] = [white, vocabulary.exactMeaning('dt')].map((meaning) => ({
        ...token,
        text: meaning?.name ?? '',
        meaning,
      }));
      return [
        [{ ...opening, gap: token.gap }, above, slash, below, { ...closing, end: token.end }],
        timeArgumentLength(tokens, after),
      ];
    }
    if (found.length > 1)
      failAmbiguous(
        token,
        token.typed ?? text,
        found.slice(0, 3).map(({ name }) => name),
      );

    const meaning = found.at(0);
    if (meaning && !raised && meaning.kind !== 'noise') this.noteForm(token, meaning);
    let taken = raised?.length ?? 0;
    const canVary = meaning ? meaning.role === 'varying' || meaning.kind === 'definition' : /^d./.test(text);
    const hasTime = !!withoutTime(text);
    const takesTime = !hasTime && (canVary || (meaning?.role === 'differential' && text !== 'dt'));
    const time =
      takesTime && (!tokens[after + taken]?.gap || meaning?.role === 'differential')
        ? timeArgumentLength(tokens, after + taken)
        : 0;
    taken += time;
    return [
      [{ ...token, ...spanning(taken), text: meaning?.name ?? text, meaning, hasTimeArgument: hasTime || time > 0 }],
      taken,
    ];
  }
}
