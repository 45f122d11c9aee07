/**
 * The second pass over an expression in *printed notation*, which is input written as books print it. The first pass,
 * `name-resolver.ts`, has turned its tokens into *words* by looking up their names. This recursive-descent reader
 * converts those to *plain notation*, by writing out the operators and brackets that print omits:
 *
 *     mu S             mu*S                 (S - K)^+    max((S - K), 0)
 *     \frac{a}{b}      (a/b)                e^X          exp(X)
 *     \sin^2 X         sin(X)^2             |X|          abs(X)
 *
 * Plain notation passes through unchanged. So does most malformed input, which `syntax/parser.ts` then reports.
 * Each `read` method consumes one construct from the cursor's input and appends its plain form to the cursor's output.
 */
import { quote } from '../../util/text.js';
import { FUNCTIONS } from '../check/builtins.js';
import { LIMITS } from '../limits.js';
import { failOnCharacter } from '../syntax/lexer.js';
import { failAt } from '../syntax/span.js';
import {
  assertCanMultiply,
  assertNotCall,
  assertUnambiguousProduct,
  couldContinueOperand,
  failOnOpenOperand,
} from './ambiguity.js';
import {
  dateListComesNext,
  readNumber,
  readTimeDerivative,
  skipStateArguments,
  subscriptComesNext,
} from './simple-forms.js';
import { readPartSign } from './positive-part.js';
import { timeArgumentLength } from './suffixes.js';
import { isAtom, isFunction, isSign, startsFactor, WordCursor, type Factor, type OpenOperand } from './word-cursor.js';
import {
  CLOSING_BRACKETS,
  depthChange,
  isDifferential,
  spanBetween,
  syntheticTokens,
  type Warn,
  type Word,
} from './words.js';

/** What the reader needs to know about the model, and how it reports what it finds. */
export interface ReaderOptions {
  /** Whether the model declares Stratonovich calculus, without which `∘` is an error. */
  readonly isStratonovich: boolean;
  readonly warn: Warn;
  /** Called for a positive or negative part that release 0.1.0 read as a power, as in `(S - K)^+ + 1`. */
  readonly onChangedReading: () => void;
}

const OPERATOR = /^(?:[-+*/^,=<>]|[<>=!]=)$/;
const isConditionOperator = ({ text }: Word): boolean => /^(?:[<>]=?|[=!]=|and|or)$/.test(text);

class ExpressionReader {
  private readonly cursor: WordCursor;
  private readonly output: Word[];
  private depth = 0;
  /** Whether the innermost bracket is the `|` of an absolute value, so that a `|` after a factor closes it. */
  private isInAbsoluteValue = false;
  /** Whether the innermost call is a path functional, which may take a list of dates. */
  private isInFunctional = false;

  constructor(
    words: readonly Word[],
    private readonly options: ReaderOptions,
  ) {
    this.cursor = new WordCursor(words);
    this.output = this.cursor.output;
  }

  readAll(): Word[] {
    const { cursor } = this;
    this.readSequence();
    while (cursor.next.kind !== 'end') {
      // An unmatched ")" is left for the parser to report.
      if (cursor.next.text !== ')')
        failAt(cursor.next, `This ${quote(cursor.next.text)} has no opening bracket. Remove it, or add one.`);
      cursor.copy();
      this.readSequence();
    }
    return [...this.output, cursor.next];
  }

  /** Runs `read` one level deeper, and throws if the expression is nested beyond the limit. */
  private nested<T>(read: () => T): T {
    this.depth++;
    if (this.depth > LIMITS.expressionDepth + 1) {
      failAt(
        this.cursor.next,
        `This expression is nested more than ${LIMITS.expressionDepth} deep. Name parts of it under "define".`,
      );
    }
    const result = read();
    this.depth--;
    return result;
  }

  /** Reads factors and operators, such as `a X - b/2`, up to a closing bracket or the end of the input. */
  private readSequence(): void {
    const { cursor, output } = this;
    const sequenceStart = output.length;
    // The factor that was just read. It is undefined after an operator.
    let left: Factor | undefined;
    // Where the current term starts in the output, and where its `/` is while the denominator is being read.
    let termStart = sequenceStart;
    let slashIndex: number | undefined;
    let hasOver = false;
    while (cursor.next.kind !== 'end' && depthChange(cursor.next) >= 0) {
      const word = cursor.next;
      if (left && word.text === '|' && this.isInAbsoluteValue) break;
      // After a factor, `and` and `or` are operators even if the model declares them as names.
      if (startsFactor(word) && !(left && /^(?:and|or)$/.test(word.text))) {
        if (left) {
          left = this.readImplicitProduct(left, termStart, slashIndex);
          slashIndex = undefined;
        } else {
          left = this.readFactor();
        }
        continue;
      }
      if (word.text === '\\over' && left && !hasOver) {
        // `{a + b \over c}` divides everything before it by everything after it.
        cursor.skip();
        cursor.insert(sequenceStart, output[sequenceStart].start, '(');
        cursor.append(')', '/', '(');
        hasOver = true;
      } else {
        this.readOperator(left);
      }
      if (left) slashIndex = word.text === '/' ? output.length - 1 : undefined;
      const continuesTerm = /^[*/∘]$/.test(word.text) || (!left && isSign(word));
      if (!continuesTerm) termStart = output.length;
      left = undefined;
    }
    if (hasOver) cursor.append(')');
  }

  /** Reads an operator or a comma, which follows the factor `left` if there is one. `S ∘ dW` becomes `S*dW`. */
  private readOperator(left: Factor | undefined): void {
    const { cursor, output } = this;
    const word = cursor.take();
    // `ln S/K` is ambiguous, but `sin X/dt` is not.
    if (word.text === '/' && left?.openOperand?.kind === 'argument' && !isDifferential(cursor.next))
      this.failOnOpenOperand(left, left.openOperand, '/');
    if (word.text === '∘') {
      if (!this.options.isStratonovich)
        failAt(
          word,
          '"∘" marks a Stratonovich integral, but this model uses Itô calculus. Add the line "calculus: stratonovich".',
        );
      if (left) output.push({ ...word, text: '*' });
    } else if (word.kind === 'name' || OPERATOR.test(word.text)) {
      output.push(word);
    } else if (word.text === '\\_') {
      failAt(word, 'A subscript can only follow a name. Move it to its name, or remove it.');
    } else {
      failOnCharacter(word.text, word);
    }
  }

  private failOnOpenOperand(factor: Factor, operand: OpenOperand, operator: '*' | '/'): never {
    failOnOpenOperand(this.cursor, factor, operand, operator, () => {
      if (startsFactor(this.cursor.next)) this.readFactor();
    });
  }

  /** Reads a factor that follows `left` without an operator, such as the `S` of `mu S`, and writes a `*` before it. */
  private readImplicitProduct(left: Factor, termStart: number, slashIndex: number | undefined): Factor {
    const { cursor, output } = this;
    const rightHead = cursor.next;
    assertCanMultiply(cursor, left);
    if (left.openOperand && couldContinueOperand(cursor, left.openOperand))
      this.failOnOpenOperand(left, left.openOperand, '*');
    if (/^[([]$/.test(rightHead.text)) assertNotCall(cursor, left, () => this.readGroup());
    const timesIndex = output.length;
    output.push(...syntheticTokens(rightHead.start, '*'));
    const right = this.readFactor();
    assertUnambiguousProduct(cursor, { left, rightHead, timesIndex, termStart, slashIndex });
    return right;
  }

  /** Reads a primary expression with any superscripts, such as `(S - K)^+` or `X^2`. */
  private readFactor(): Factor {
    return this.nested(() => this.readSuperscripts(this.readPrimary()));
  }

  /** Reads the exponent after `base`, or the sign of its positive part `^+` or negative part `^-`, if one follows. */
  private readSuperscripts(base: Factor): Factor {
    const { cursor } = this;
    if (cursor.next.text !== '^') return base;
    const { head, outputStart } = base;
    if (base.openOperand?.kind === 'root') {
      const root = cursor.formatOutput(outputStart);
      failAt(
        spanBetween(head, cursor.next),
        `This could be a power of ${root}, or the root of a power. Write ${root}^…, or put the power inside its parentheses.`,
      );
    }
    const { warn, onChangedReading } = this.options;
    const partSign = readPartSign(cursor, this.isInAbsoluteValue, warn, onChangedReading);
    if (!partSign) return this.readExponent(base);
    // The positive part of x is max(x, 0), and its negative part is max(-x, 0).
    cursor.insert(outputStart, head.start, 'max', '(', ...(partSign === '-' ? ['-'] : []));
    cursor.append(',', '0', ')');
    const part = { head: { ...head, meaning: undefined }, outputStart, hasPower: true };
    return this.nested(() => this.readSuperscripts(part));
  }

  /** Reads a `^` and its exponent. If the base is Euler's number, as in `e^X`, the power is written as `exp(X)`. */
  private readExponent(base: Factor): Factor {
    const { cursor, output } = this;
    const { head, outputStart } = base;
    const isExponential = head.text === 'e' && !head.meaning && output.length === outputStart + 1;
    const caret = cursor.take();
    if (isExponential) output.splice(outputStart, 1, { ...head, text: 'exp' }, { ...caret, text: '(' });
    else output.push(caret);
    const exponentStart = output.length;
    while (isSign(cursor.next)) cursor.copy();
    const word = cursor.next;
    if (startsFactor(word)) this.readFactor();
    if (isExponential) cursor.append(')');
    // The time argument may come after the exponent, as in `S^2(t)`.
    const canTakeTime = head.meaning?.role === 'varying' && !base.hasArguments && !cursor.next.gap;
    const timeLength = canTakeTime ? timeArgumentLength(cursor.input, cursor.position) : 0;
    cursor.skip(timeLength);
    // An exponent such as `²` is the same typed character as its caret, so it is clear where it ends.
    const hasClearEnd = !isAtom(word) || isFunction(word) || caret.typed === word.typed || timeLength > 0;
    return {
      head,
      outputStart,
      hasPower: true,
      openOperand: hasClearEnd ? undefined : { kind: 'exponent', word, outputStart: exponentStart },
      hasArguments: base.hasArguments || timeLength > 0,
    };
  }

  /** Reads a factor without its superscripts. The next word must satisfy `startsFactor`. */
  private readPrimary(): Factor {
    const { cursor } = this;
    const head = cursor.next;
    const outputStart = this.output.length;
    if (dateListComesNext(cursor, this.isInFunctional)) this.readGroup('[]');
    else if (CLOSING_BRACKETS.has(head.text)) this.readGroup();
    else if (head.text === '|') this.readAbsoluteValue();
    else if (head.text === '\\frac') this.readFraction();
    else if (head.text === '˙') readTimeDerivative(cursor);
    else if (head.text === '\\sqrt' || head.text === '√') return this.readRoot();
    else if (head.kind !== 'number') return isFunction(head) ? this.readCall() : this.readName();
    else if (head.text === '1' && cursor.peek(1).text === '\\_') return this.readIndicator();
    else readNumber(cursor);
    return { head, outputStart };
  }

  /** Reads the content of a bracket, with `isInAbsoluteValue` set for its duration. */
  private readEnclosedSequence(isAbsoluteValue: boolean): void {
    const outer = this.isInAbsoluteValue;
    this.isInAbsoluteValue = isAbsoluteValue;
    this.readSequence();
    this.isInAbsoluteValue = outer;
  }

  /** Reads a group in any kind of bracket, such as `[b - X]` or `{b - X}`, and writes it between `brackets`. */
  private readGroup(brackets: '()' | '[]' = '()'): void {
    const { cursor, output } = this;
    const opening = cursor.take();
    output.push({ ...opening, text: brackets[0] });
    this.readEnclosedSequence(false);
    const closing = CLOSING_BRACKETS.get(opening.text) as string;
    if (cursor.next.text !== closing)
      failAt(opening, `This ${quote(opening.text)} is never closed. Add the missing "${closing}".`);
    output.push({ ...cursor.take(), text: brackets[1] });
  }

  /** Reads `|X - 1|` as `abs(X - 1)`. A condition between the bars suggests that they were meant as "or". */
  private readAbsoluteValue(): void {
    const { cursor, output } = this;
    const bar = cursor.take();
    output.push(...syntheticTokens(bar.start, 'abs', '('));
    const contentStart = output.length;
    this.readEnclosedSequence(true);
    if (cursor.next.text !== '|' || output.slice(contentStart).some(isConditionOperator)) {
      failAt(bar, 'This "|" does not start an absolute value. Write "or" between conditions, or close it as in |x|.');
    }
    output.push({ ...cursor.take(), text: ')' });
  }

  /** Reads one argument of a LaTeX command, such as `{a + b}` or `2`. Brackets around a single word are dropped. */
  private readCommandArgument(command: Word): void {
    const { cursor, output } = this;
    const start = output.length;
    if (!startsFactor(cursor.next))
      failAt(command, `An argument of ${command.text} is missing. Put each argument in braces.`);
    if (isAtom(cursor.next)) cursor.copy();
    else this.nested(() => this.readPrimary());
    if (output.length === start + 3 && output[start].text === '(') output.splice(start, 3, output[start + 1]);
  }

  /** Reads `\frac{a}{b + X}` as `(a/(b + X))`. */
  private readFraction(): void {
    const { cursor } = this;
    const command = cursor.take();
    this.output.push({ ...command, text: '(' });
    this.readCommandArgument(command);
    cursor.append('/');
    this.readCommandArgument(command);
    cursor.append(')');
  }

  /** Reads `√X` and `\sqrt{X}` as `sqrt(X)`, and `\sqrt[3]{X}` as `pow(X, 1/(3))`. */
  private readRoot(): Factor {
    const { cursor, output } = this;
    const outputStart = output.length;
    const head = cursor.take();
    const isCommand = head.text === '\\sqrt';
    let degree: Word[] = [];
    if (isCommand && cursor.next.text === '[') {
      this.readGroup();
      degree = output.splice(outputStart);
    }
    const word = cursor.next;
    if (!startsFactor(word)) failAt(head, 'This root has no argument. Write it as sqrt(x).');
    output.push(...syntheticTokens(head.start, degree.length ? 'pow' : 'sqrt', '('));
    const radicandStart = output.length;
    if (isCommand) this.readCommandArgument(head);
    else this.nested(() => this.readPrimary());
    if (degree.length) {
      cursor.append(',', '1', '/');
      for (const degreeWord of degree) output.push(degreeWord);
    }
    cursor.append(')');
    if (isCommand || !isAtom(word)) return { head, outputStart };
    return { head, outputStart, openOperand: { kind: 'root', word, outputStart: radicandStart } };
  }

  /** Reads the indicator function `1_{X > 0}` as the condition `(X > 0)`, whose value is 1 or 0. */
  private readIndicator(): Factor {
    const { cursor, output } = this;
    const outputStart = output.length;
    const head = cursor.take();
    cursor.skip();
    this.readGroup();
    if (!output.slice(outputStart).some(isConditionOperator))
      failAt(spanBetween(head, cursor.previous), 'An indicator needs a condition, as in 1_{X > 0}.');
    // The checks for adjacent factors must not treat the indicator as a number.
    return { head: { ...head, kind: 'symbol' }, outputStart };
  }

  /** Reads a function with its arguments, such as `max{a, b}`, `ln S` or `sin^2 X`. The last becomes `sin(X)^2`. */
  private readCall(): Factor {
    const { cursor, output } = this;
    const outputStart = output.length;
    const head = cursor.take();
    const builtin = FUNCTIONS.get(head.text);
    const isUnary = builtin?.role === 'operation' && builtin.maxArguments === 1;
    const power = isUnary ? this.readFunctionPower() : [];
    output.push(head);
    const word = cursor.next;
    const lacksBrackets = isUnary && !CLOSING_BRACKETS.has(word.text) && startsFactor(word);
    let openOperand: OpenOperand | undefined;
    if (lacksBrackets) {
      cursor.append('(');
      if (isAtom(word) || word.text === '\\frac') openOperand = { kind: 'argument', word, outputStart: output.length };
      this.readFactor();
      cursor.append(')');
    } else if (/^[([{]$/.test(word.text)) {
      const outer = this.isInFunctional;
      this.isInFunctional = builtin?.role === 'functional';
      this.readGroup();
      this.isInFunctional = outer;
    }
    if (!power.length) return { head, outputStart, openOperand };

    for (const powerWord of power) output.push(powerWord);
    // The power follows the argument in the output, so `failOnOpenOperand` could not show the readings of `sin^2 a t`.
    const isFollowed = startsFactor(cursor.next) || cursor.next.text === '/';
    if (openOperand && isFollowed && couldContinueOperand(cursor, openOperand)) {
      failAt(
        spanBetween(head, cursor.next),
        `It is unclear where the argument of ${head.text} ends. Put the argument in parentheses.`,
      );
    }
    return { head, outputStart };
  }

  /**
   * Reads the integer power in `sin^2 X` or `sin^{2} X`, if there is one. Returns its words, and leaves them out of the
   * output so that the caller can put them after the argument.
   */
  private readFunctionPower(): Word[] {
    const { cursor, output } = this;
    const exponent = cursor.peek(cursor.peek(1).text === '{' ? 2 : 1);
    if (cursor.next.text !== '^' || !/^\d+$/.test(exponent.text)) return [];
    const start = output.length;
    cursor.copy();
    this.nested(() => this.readPrimary());
    return output.splice(start);
  }

  /** Reads a name that is not a function, with its subscripts and time, such as `X[i](t)`, `X_{i+1}` or `vol(S, t)`. */
  private readName(): Factor {
    const { cursor, output } = this;
    const outputStart = output.length;
    const head = cursor.take();
    const { meaning } = head;
    const isEuler = head.text === 'e' && !meaning;
    // As the base of a power, Euler's number is replaced by `readExponent`.
    output.push(isEuler && cursor.next.text !== '^' ? { ...head, value: Math.E } : head);
    if (meaning?.stateArgument && skipStateArguments(cursor, meaning.stateArgument))
      return { head, outputStart, hasArguments: true };

    // The brackets after an unknown name are kept as a subscript or a call, so that the checker can report the name.
    const takesSubscripts = meaning ? meaning.isFamily : !isEuler;
    const keepsCall = meaning ? FUNCTIONS.has(head.text) || meaning.role === 'label' : !isEuler;
    if (cursor.next.text === '\\_') {
      if (!takesSubscripts) {
        failAt(
          spanBetween(head, cursor.input[cursor.closingIndex(1) ?? cursor.position]),
          `Only the present value of ${head.text} can be used, as ${head.text} or ${head.text}_t. To use a formula as a subscript, declare "indices".`,
        );
      }
      cursor.skip();
      this.readGroup('[]');
    } else if (cursor.next.text === '[' && (takesSubscripts || subscriptComesNext(cursor))) {
      // A second subscript, as in `A[1][2]`, is kept for the index expander to report.
      do this.readGroup('[]');
      while (subscriptComesNext(cursor));
    } else if (cursor.next.text === '(' && keepsCall) {
      this.readGroup();
    }

    // An element may have its time after the subscript, as in `X[i](t)` or `X[i]_t`.
    let timeLength = 0;
    if (meaning?.isFamily && meaning.role !== 'constant' && !head.hasTimeArgument && !cursor.next.gap)
      timeLength = cursor.next.text === '_t' ? 1 : timeArgumentLength(cursor.input, cursor.position);
    cursor.skip(timeLength);
    return { head, outputStart, hasArguments: head.hasTimeArgument || timeLength > 0 };
  }
}

/** Converts resolved words, which must finish with an `end` token, from printed notation to plain notation. */
export const toPlainNotation = (words: readonly Word[], options: ReaderOptions): Word[] =>
  new ExpressionReader(words, options).readAll();
