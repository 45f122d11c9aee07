/**
 * Writes out what print leaves unsaid: the sign of a product, the brackets of a function, a positive part.
 * Plain notation passes unchanged, and so does what makes no sense, which the parser explains.
 */
import { quote } from '../../util/text.js';
import { FUNCTIONS } from '../check/builtins.js';
import { LIMITS } from '../limits.js';
import { failOnCharacter } from '../syntax/lexer.js';
import { failAt } from '../syntax/span.js';
import { failAmbiguous, timeArgumentLength } from './name-resolver.js';
import {
  spanBetween,
  CLOSING_BRACKETS,
  depthChange,
  isDifferential,
  matchBrackets,
  formatTokens,
  syntheticTokens,
  type Warn,
  type Word,
} from './words.js';

interface Factor {
  /** Its first word, and where its plain words start. */
  readonly head: Word;
  readonly from: number;
  /** An unbracketed exponent or argument that the next factor could belong to, and where its plain words start. */
  readonly open?: { readonly kind: 'exponent' | 'root' | 'argument'; readonly word: Word; readonly from: number };
  readonly hasPower?: boolean;
  readonly timed?: boolean;
}

export interface Setting {
  readonly isStratonovich: boolean;
  readonly warn: Warn;
  /** Told of a positive part that release 0.1.0 took for an exponent's sign. */
  readonly onRereading: (sign: Word) => void;
}

const OPERATOR = /^(?:[-+*/^,=<>]|[<>=!]=)$/;
const COMPARISON = /^(?:[<>]=?|[=!]=|and|or)$/;
const isSign = ({ text }: Word): boolean => text === '+' || text === '-';
const isKeyword = ({ text, meaning }: Word): boolean => !meaning && /^(?:and|or|not)$/.test(text);
const isAtom = (word: Word): boolean => (word.kind === 'name' && !isKeyword(word)) || word.kind === 'number';
const isFunction = ({ meaning }: Word): boolean => meaning?.role === 'function';
/** Chemistry writes a state in square brackets, as in k[A][B]. */
const isConcentration = (inside: readonly Word[]): boolean =>
  inside.length === 1 && inside[0].meaning?.kind === 'state';
const WITH_BRACKETS = ', with parentheses';

class ProductReader {
  private readonly plain: Word[] = [];
  private readonly closers: Map<number, number>;
  private at = 0;
  private depth = 0;
  private isInBars = false;
  /** Whether the innermost call may have a list of dates. */
  private takesList = false;

  constructor(
    private readonly words: readonly Word[],
    private readonly setting: Setting,
  ) {
    this.closers = matchBrackets(words);
  }

  read(): Word[] {
    for (this.sequence(); this.next.kind !== 'end'; this.sequence()) {
      if (this.next.text !== ')') failAt(this.next, `This ${quote(this.next.text)} closes nothing. Remove it.`);
      this.plain.push(this.take());
    }
    return [...this.plain, this.next];
  }

  private get next(): Word {
    return this.words[this.at];
  }

  private peek(distance: number): Word {
    return this.words[Math.min(this.at + distance, this.words.length - 1)];
  }

  private take(): Word {
    return this.words[this.at++];
  }

  private add(...texts: string[]): void {
    this.plain.push(...syntheticTokens(this.words[this.at - 1].end, ...texts));
  }

  private insert(from: number, start: number, ...texts: string[]): void {
    this.plain.splice(from, 0, ...syntheticTokens(start, ...texts));
  }

  private text(from: number, to?: number): string {
    return formatTokens(this.plain.slice(from, to));
  }

  private startsFactor(word: Word): boolean {
    return isAtom(word) || /^(?:[([{|√˙]|\\frac|\\sqrt)$/.test(word.text);
  }

  /** Up to the end, or to a bracket that closes. */
  private sequence(): void {
    const begin = this.plain.length;
    let last: Factor | undefined;
    let [term, slash, over] = [begin, -1, false];
    for (let word = this.next; word.kind !== 'end' && depthChange(word) >= 0; word = this.next) {
      if (last && word.text === '|' && this.isInBars) break;
      if (this.startsFactor(word) && !(last && /^(?:and|or)$/.test(word.text))) {
        const factor = last ? this.beside(last, term, slash) : this.factor();
        if (last) slash = -1;
        last = factor;
        continue;
      }
      if (word.text === '/' && last?.open?.kind === 'argument' && !isDifferential(this.peek(1)))
        this.refuseOpen(last, '/');
      this.at++;
      if (word.text === '∘') {
        if (!this.setting.isStratonovich)
          failAt(word, '"∘" is the product of Stratonovich\'s calculus. Add the line "calculus: stratonovich".');
        if (last) this.plain.push({ ...word, text: '*' });
      } else if (word.text === '\\over' && !over && last) {
        this.insert(begin, this.plain[begin].start, '(');
        this.add(')', '/', '(');
        over = true;
      } else if (word.kind === 'name' || OPERATOR.test(word.text)) this.plain.push(word);
      else if (word.text === '\\_') failAt(word, 'A subscript can only follow a name.');
      else failOnCharacter(word.text, word);
      if (last) slash = word.text === '/' ? this.plain.length - 1 : -1;
      if (!/^[*/∘]$/.test(word.text) && (last || !isSign(word))) term = this.plain.length;
      last = undefined;
    }
    if (over) this.add(')');
  }

  /** Reads a factor that follows `last` with no sign. `slash` is the place of a `/` just before `last`, or -1. */
  private beside(last: Factor, term: number, slash: number): Factor {
    const [before, word] = [this.words[this.at - 1], this.next];
    const both = spanBetween(before, word);
    if (before.kind === 'number' && /^_?[\d.]/.test(word.text))
      failAt(both, 'Two numbers stand side by side. Write thousands as 1_000, and write * to multiply.');
    if (word.text === '|' && this.peek(1).gap)
      failAt(word, 'Write "or" for either condition, or * before an absolute value.');
    if (
      last.head.kind === 'number' &&
      !last.hasPower &&
      /^e$/i.test(word.text) &&
      !word.meaning &&
      this.peek(1).text !== '^'
    )
      failAt(both, 'Write a number with its exponent in one piece, such as 1e-3.');
    if (before.text === '%' && !word.gap) failOnCharacter('%', before);
    const { open } = last;
    if (open && this.couldExtend(last, word)) this.refuseOpen(last, '*');
    if (/^[([]$/.test(word.text)) this.refuseIfCall(last);

    const sign = this.plain.push(...syntheticTokens(word.start, '*')) - 1;
    const factor = this.factor();
    const [left, right] = [(): string => this.text(last.from, sign), (): string => this.text(sign + 1)];
    const span = (): Word => ({ ...word, ...spanBetween(last.head, this.words[this.at - 1]) });
    if (slash >= 0 && !isDifferential(word) && !isDifferential(last.head)) {
      const [above, below] = [this.text(term, slash), this.text(slash + 1, sign)];
      const readings = [`(${above}/${below})*${right()}`, `${above}/(${below}*${right()})`];
      failAmbiguous(spanBetween(this.plain[term], span()), `${above}/${below} ${right()}`, readings, WITH_BRACKETS);
    }
    if (word.kind === 'number' && !word.isLatex && this.words[this.at - 1] === word)
      failAmbiguous(span(), `${left()} ${right()}`, [`${left()}*${right()}`, `${left()}^${right()}`]);
    if (last.head.kind === 'number' && !last.hasPower && word.text === '\\frac' && /^\(\d+\/\d+\)$/.test(right()))
      failAmbiguous(span(), `${left()} ${right()}`, [`${left()}*${right()}`, `(${left()} + ${right()})`]);
    if (
      word.text === '(' &&
      this.words[this.at - 3] === word &&
      /^\(\d[\d.]*\)$/.test(right()) &&
      this.next.kind === 'end'
    )
      failAt(
        spanBetween(word, span()),
        `${right()} could be the number of the equation or a factor. Remove it, or write * before it.`,
      );
    return factor;
  }

  /** Whether a reader could take `word` for more of the exponent or argument that ends `last`. */
  private couldExtend({ open }: Factor, word: Word): boolean {
    if (!open || isDifferential(word)) return false;
    if (open.kind === 'argument') return !isFunction(word);
    if (open.kind === 'root')
      return !word.gap && word.text !== '√' && !(open.word.hasTimeArgument && word.kind === 'name');
    const isSigned = this.plain[open.from].text === '-' && open.word.kind === 'name';
    if (isSigned || open.word.isLatex) return isSigned;
    if (word.text === 't') return open.word.kind === 'name' || !word.gap;
    return !word.gap && (word.kind === 'name' || open.word.kind === 'name');
  }

  private refuseOpen({ head, from, open }: Factor, sign: string): never {
    const inner = open?.from ?? from;
    const end = this.plain.length;
    const isClosed = this.plain[end - 1].text === ')' && this.plain[inner - 1].text === '(';
    const [whole, start, own] = [
      this.text(from),
      this.text(from, isClosed ? inner - 1 : inner),
      this.text(inner, isClosed ? -1 : end),
    ];
    if (sign === '/') this.at++;
    if (this.startsFactor(this.next)) this.factor();
    const more = this.text(end);
    failAt(
      spanBetween(head, this.words[this.at - 1]),
      `This could mean ${whole}${sign}${more} or ${start}(${own}${sign}${more}). Write the one that you mean${WITH_BRACKETS}.`,
    );
  }

  /** Refuses a bracket that could hold the arguments of the name before it. */
  private refuseIfCall({ head, from, hasPower, timed }: Factor): void {
    const close = this.closers.get(this.at);
    if (!head.meaning || isFunction(head) || head.text === 'dt' || close === undefined) return;
    const inside = this.words.slice(this.at + 1, close);
    if (this.next.text === '[' && (inside.some(isDifferential) || isConcentration(inside))) return;
    let depth = 0;
    const hasArguments = inside.some((word) => !(depth += depthChange(word)) && word.text === ',');
    const isTight = !this.next.gap;
    const isOfTime = inside[0]?.text === 't';
    const isLone = inside.length === 1 && (isTight || isOfTime);
    const couldBeFunction = head.meaning.role !== 'constant' && !timed && (isOfTime || (isTight && !hasPower));
    if (!hasArguments && !isLone && !couldBeFunction) return;
    const [name, end] = [this.text(from), this.plain.length];
    this.group();
    const bracket = this.text(end);
    const span = spanBetween(head, this.words[close]);
    const kind = head.meaning.kind ?? 'name';
    const value =
      kind === 'parameter'
        ? `for a function, put its formula under "define" in place of the parameter, and write ${head.text} alone`
        : `for its present value write ${head.text} alone, since no other time or argument can be given`;
    if (hasArguments) failAt(span, `The ${kind} ${quote(head.text)} takes no arguments: ${value}.`);
    failAt(
      span,
      `${quote(name + bracket)} could mean ${name} times ${bracket}, or ${name} as a function of it. ` +
        `To multiply, write ${name}*${bracket}; ${value}.`,
    );
  }

  private deeper<T>(read: () => T): T {
    if (++this.depth > LIMITS.expressionDepth + 1)
      failAt(
        this.next,
        `This expression is nested more than ${LIMITS.expressionDepth} deep. Name parts of it under "define".`,
      );
    const result = read();
    this.depth--;
    return result;
  }

  private factor(): Factor {
    return this.deeper(() => this.powers(this.primary()));
  }

  /** How many words spell the raised sign of a positive or negative part, if one comes next. */
  private partAhead(): number {
    const [hat, sign, after] = [this.next, this.peek(1), this.peek(2)];
    if (sign.text === '{') return isSign(after) && this.peek(3).text === '}' ? 4 : 0;
    if (!isSign(sign) || hat.typed === '**') return 0;
    if (isSign(after)) {
      if (after.gap) this.setting.onRereading(sign);
      return after.gap ? 2 : 0;
    }
    // A differential is never an exponent.
    if (!this.startsFactor(after) || isDifferential(after) || (after.text === '|' && this.isInBars)) return 2;
    if (after.gap) {
      const part = sign.text === '+' ? 'positive' : 'negative';
      this.setting.warn(
        spanBetween(hat, after),
        `"^${sign.text}" is read as the sign of the exponent ${after.text === '(' ? 'in brackets' : after.text}. For a ${part} part, write * after it; for a power, remove the space.`,
      );
    }
    return 0;
  }

  private powers(base: Factor): Factor {
    if (this.next.text !== '^') return base;
    const { head, from } = base;
    if (base.open?.kind === 'root') {
      const root = this.text(from);
      failAt(
        spanBetween(head, this.next),
        `This could be a power of ${root}, or the root of a power. Write ${root}^…, or put the power inside its parentheses.`,
      );
    }
    const part = this.partAhead();
    if (part) {
      const isNegative = this.peek(part / 2).text === '-';
      this.at += part;
      this.insert(from, head.start, 'max', '(', ...(isNegative ? ['-'] : []));
      this.add(',', '0', ')');
      return this.deeper(() => this.powers({ head: { ...head, meaning: undefined }, from, hasPower: true }));
    }
    const isEuler = head.text === 'e' && !head.meaning && this.plain.length === from + 1;
    const hat = this.take();
    if (isEuler) this.plain.splice(from, 1, { ...head, text: 'exp' }, { ...hat, text: '(' });
    else this.plain.push(hat);
    const inner = this.plain.length;
    while (isSign(this.next)) this.plain.push(this.take());
    const word = this.next;
    const isClosed = !isAtom(word) || isFunction(word) || hat.typed === word.typed;
    if (this.startsFactor(word)) this.factor();
    if (isEuler) this.add(')');
    // As in S^2(t).
    const time =
      head.meaning?.role === 'varying' && !base.timed && !this.next.gap ? timeArgumentLength(this.words, this.at) : 0;
    this.at += time;
    const open = isClosed || time ? undefined : ({ kind: 'exponent', word, from: inner } as const);
    return { head, from, hasPower: true, open, timed: base.timed || time > 0 };
  }

  private primary(): Factor {
    const [head, from] = [this.next, this.plain.length];
    if (head.text === '[' && this.words[this.at - 1]?.text === ',' && this.opensList()) this.group('[]');
    else if (CLOSING_BRACKETS.has(head.text)) this.group();
    else if (head.text === '|') this.bars();
    else if (head.text === '\\frac') this.fraction();
    else if (head.text === '˙') this.rate();
    else if (head.text === '\\sqrt' || head.text === '√') return this.root();
    else if (head.kind === 'number') return this.number();
    else return isFunction(head) ? this.application() : this.name();
    return { head, from };
  }

  private opensList(): boolean {
    const inside = this.words.slice(this.at + 1, this.closers.get(this.at) ?? this.at);
    let depth = 0;
    return this.takesList || inside.some((word) => !(depth += depthChange(word)) && word.text === ',');
  }

  /** Any kind of bracket groups. */
  private group(as = '()'): void {
    const [opening, wasInBars] = [this.take(), this.isInBars];
    this.plain.push({ ...opening, text: as[0] });
    this.isInBars = false;
    this.sequence();
    this.isInBars = wasInBars;
    const wanted = CLOSING_BRACKETS.get(opening.text) as string;
    if (this.next.text !== wanted)
      failAt(opening, `This ${quote(opening.text)} is never closed. Add the missing "${wanted}".`);
    this.plain.push({ ...this.take(), text: as[1] });
  }

  private bars(): void {
    const [bar, wasInBars] = [this.take(), this.isInBars];
    const inner = this.plain.push(...syntheticTokens(bar.start, 'abs', '('));
    this.isInBars = true;
    this.sequence();
    this.isInBars = wasInBars;
    if (this.next.text !== '|' || this.plain.slice(inner).some(({ text }) => COMPARISON.test(text)))
      failAt(bar, 'This "|" opens no absolute value. Write "or" for either condition, or close it as in |x|.');
    this.plain.push({ ...this.take(), text: ')' });
  }

  /** One argument of a LaTeX command: a group or a single word. Its brackets stay unless it is a single word. */
  private argument(command: Word): void {
    const from = this.plain.length;
    if (!this.startsFactor(this.next))
      failAt(command, `An argument of ${command.text} is missing. Put each in braces.`);
    if (isAtom(this.next)) this.plain.push(this.take());
    else this.deeper(() => this.primary());
    if (this.plain.length === from + 3 && this.plain[from].text === '(')
      this.plain.splice(from, 3, this.plain[from + 1]);
  }

  private fraction(): void {
    const command = this.take();
    this.plain.push({ ...command, text: '(' });
    this.argument(command);
    this.add('/');
    this.argument(command);
    this.add(')');
  }

  /** `\dot{x}` is dx/dt. */
  private rate(): void {
    const [dot, word] = [this.take(), this.next];
    if (word.kind !== 'name') failOnCharacter(dot.text, dot);
    const name = `d${this.take().text}`;
    const meaning = { name, role: 'differential', kind: word.meaning?.kind } as const;
    this.at += timeArgumentLength(this.words, this.at);
    this.plain.push(
      { ...dot, text: '(' },
      { ...word, text: name, meaning },
      { ...word, kind: 'symbol', text: '/', meaning: undefined },
    );
    this.plain.push({ ...word, text: 'dt', meaning: { name: 'dt', role: 'differential' } });
    this.add(')');
  }

  private root(): Factor {
    const [head, from] = [this.take(), this.plain.length];
    const isCommand = head.text === '\\sqrt';
    let degree: Word[] = [];
    if (isCommand && this.next.text === '[') {
      this.group();
      degree = this.plain.splice(from);
    }
    const word = this.next;
    if (!this.startsFactor(word)) failAt(head, 'Something must follow the sign of the root.');
    const inner = this.plain.push(...syntheticTokens(head.start, degree.length ? 'pow' : 'sqrt', '('));
    if (isCommand) this.argument(head);
    else this.deeper(() => this.primary());
    if (degree.length) {
      this.add(',', '1', '/');
      for (const own of degree) this.plain.push(own);
    }
    this.add(')');
    return { head, from, open: !isCommand && isAtom(word) ? { kind: 'root', word, from: inner } : undefined };
  }

  private number(): Factor {
    const [head, from] = [this.take(), this.plain.length];
    if (head.text === '1' && this.next.text === '\\_') {
      this.at++;
      this.group();
      if (!this.plain.slice(from).some(({ text }) => COMPARISON.test(text)))
        failAt(spanBetween(head, this.words[this.at - 1]), 'An indicator needs a condition, as in 1_{X > 0}.');
      return { head: { ...head, kind: 'symbol' }, from };
    }
    if (this.next.text !== '%' || !/\d/.test(head.text)) return { head, from: this.plain.push(head) - 1 };
    const percent = this.take();
    if (percent.gap && (this.startsFactor(this.next) || (isSign(this.next) && !this.peek(1).gap)))
      failOnCharacter('%', percent);
    // Moving the point rounds once, so 7% is the same number as 0.07.
    const [digits, exponent = '0'] = head.text.split(/e/i);
    const value = Number(`${digits}e${Number(exponent) - 2}`);
    this.plain.push({ ...head, text: Number.isFinite(value) ? String(value) : head.text, end: percent.end });
    return { head, from };
  }

  /** A function with its arguments, as in `max{a, b}`, `ln S` or `sin^2 x`. */
  private application(): Factor {
    const [head, from] = [this.take(), this.plain.length];
    const isUnary = FUNCTIONS.get(head.text)?.maxArguments === 1 && FUNCTIONS.get(head.text)?.role === 'operation';
    let power: Word[] = [];
    if (isUnary && this.next.text === '^' && /^\d+$/.test(this.peek(this.peek(1).text === '{' ? 2 : 1).text)) {
      this.plain.push(this.take());
      this.deeper(() => this.primary());
      power = this.plain.splice(from);
    }
    const inner = this.plain.push(head) + 1;
    const word = this.next;
    const isBare = isUnary && !CLOSING_BRACKETS.has(word.text) && this.startsFactor(word);
    if (isBare) {
      this.add('(');
      this.factor();
      this.add(')');
    } else if (/^[([{]$/.test(word.text)) {
      const outer = this.takesList;
      this.takesList = FUNCTIONS.get(head.text)?.role === 'functional';
      this.group();
      this.takesList = outer;
    }
    for (const own of power) this.plain.push(own);
    const isOpen = isBare && (isAtom(word) || word.text === '\\frac');
    if (
      isOpen &&
      power.length &&
      this.couldExtend({ head, from, open: { kind: 'argument', word, from: inner } }, this.next) &&
      (this.startsFactor(this.next) || this.next.text === '/')
    )
      failAt(
        spanBetween(head, this.next),
        `The argument of ${head.text} could end in two places. Put it in parentheses.`,
      );
    return { head, from, open: isOpen && !power.length ? { kind: 'argument', word, from: inner } : undefined };
  }

  private name(): Factor {
    const [head, from] = [this.take(), this.plain.length];
    const { meaning } = head;
    const isEuler = head.text === 'e' && !meaning;
    this.plain.push(isEuler && this.next.text !== '^' ? { ...head, value: Math.E } : head);
    if (meaning?.stateArgument && this.skipArguments(meaning.stateArgument)) return { head, from, timed: true };
    const isElement = meaning ? meaning.isFamily : !isEuler;
    if (this.next.text === '\\_') {
      if (!isElement) {
        const close = this.words[this.closers.get(this.at + 1) ?? this.at];
        failAt(
          spanBetween(head, close),
          `Only the present value of ${head.text} can be used, as ${head.text} or ${head.text}_t. A subscript that is a formula needs "indices".`,
        );
      }
      this.at++;
      this.group('[]');
    } else if (this.next.text === '[' && (isElement || (!this.next.gap && this.holdsSubscript()))) {
      while (
        this.next.text === '[' &&
        (this.plain.length === from + 1 || !this.next.gap) &&
        (this.plain.length === from + 1 || this.holdsSubscript())
      )
        this.group('[]');
    } else if (this.next.text === '(' && (meaning ? FUNCTIONS.has(head.text) || meaning.role === 'label' : !isEuler))
      this.group();
    const isTimed = meaning?.isFamily && meaning.role !== 'constant' && !head.hasTimeArgument && !this.next.gap;
    const time = isTimed ? timeArgumentLength(this.words, this.at) || Number(this.next.text === '_t') : 0;
    this.at += time;
    return { head, from, timed: head.hasTimeArgument || time > 0 };
  }

  /** Passes over the `(S, t)` of a definition whose formula is in just those. */
  private skipArguments(state: string): boolean {
    const close = this.next.text === '(' && !this.next.gap ? (this.closers.get(this.at) ?? 0) : 0;
    const inside =
      close - this.at <= 4
        ? this.words
            .slice(this.at + 1, close)
            .map(({ text }) => text)
            .join('')
        : '';
    const isOwn = [state, `${state},t`, `t,${state}`].includes(inside);
    if (isOwn) this.at = close + 1;
    return isOwn;
  }

  /** Whether the square bracket ahead is more likely a subscript than a factor. */
  private holdsSubscript(): boolean {
    const inside = this.words.slice(this.at + 1, this.closers.get(this.at) ?? this.at);
    if (isConcentration(inside)) return false;
    return inside.length === 1 || inside.every((word) => word.kind !== 'name' || word.meaning?.kind === 'index');
  }
}

export const toPlainNotation = (words: readonly Word[], setting: Setting): Word[] =>
  new ProductReader(words, setting).read();
