/**
 * Splits the text of an expression into tokens, each with its position in the source. It accepts typeset characters,
 * such as `×`, `²` and `½`, and LaTeX, which `latex.ts` first converts to ordinary characters.
 */
import { quote } from '../../util/text.js';
import { dateMessage, findDate } from './calendar-date.js';
import { NAME_BREAK } from './latex-commands.js';
import { isLatex, latexToText, type MappedText } from './latex.js';
import type { Text } from './scalar.js';
import { failAt, type Span } from './span.js';
import type { Token } from './token.js';
import { plainName, TYPESET_OPERATORS } from './typography.js';

export type { Token };

const WHITESPACE = /\s+/y;
/** Matches `2`, `.5`, `1e-3`, `1_000.5`, and infinity as `.inf` or `∞`. */
const NUMBER = /(?:\d{1,3}(?:_\d{3})+(?!\d)(?:\.\d*)?|\d+\.?\d*|\.\d+)(?:[eE][-+−–]?\d+)?|\.(?:inf|Inf|INF)\b|∞/y;
/** Matches an operator, a bracket, a command that `latexToText` leaves in place, or a full stop after an equation. */
const SYMBOL = /\*\*|[<>=!]=|[-+*/^<>=(),[\]{}|%;√∘˙⟨⟩]|\\(?:frac|sqrt|over|_)|\.(?![\w.])/y;
/** Matches the common case of `NAME` without Unicode classes. */
const ASCII_NAME = /[A-Za-z_]\w*(?![\w\u0080-\uffff])/y;
/**
 * Matches a name in any script. Unicode counts the modifier circumflex `ˆ` as a letter, but here it is a pasted `^`.
 */
const NAME = /(?!ˆ)[\p{L}_](?:(?!ˆ)[\p{L}\p{M}\p{Nd}_₀-₉\u200c\u200d])*/uy;
/** Matches an exponent in superscript digits, as in `X²` or `X⁻¹`. */
const SUPERSCRIPT = /[⁺⁻]?[⁰¹²³⁴-⁹]+/y;
/**
 * Matches a prime on the left side of an equation, as in `V'(t) =`, where it is a time derivative. Elsewhere a prime
 * could be a derivative with respect to a state, or part of a name, so it is an error.
 */
const PRIME = /['′’](?=(?:\(t\)|_t)?\s{0,20}=(?!=))/y;
/** Matches a fraction that is one character, such as `½`. */
const FRACTION = /[¼-¾⅐-⅞]/y;

/** What to tell someone who typed one of these characters in an expression. */
const CHARACTER_ADVICE: readonly (readonly [characters: string, advice: string])[] = [
  ['&∧', 'Write "and".'],
  ['∨', 'Write "or".'],
  ['!¬', 'Write "not", or "!=" to compare.'],
  ['~∼', 'Write a random value as "X: normal(0, 1)", and "not" to negate.'],
  ['%', 'A percentage follows its number, as in 5%. For a remainder, write mod(x, divisor).'],
  ['?:', 'Write if(condition, a, b).'],
  [';', 'Separate arguments with commas.'],
  [
    '⟨⟩',
    'A model cannot use a mean over paths. For a mean over the elements of an indexed state, write sum(X[j], j)/n.',
  ],
  ['˙∂∇′', 'A model cannot take derivatives. Write out the formula of the derivative.'],
  ['∫', 'Write the equation in differentials, as dX = a*dt + b*dW. In an observable, write integral(x).'],
  ['∑', 'Write sum(X[j], j), with the index under "indices", as in "j: 1..n".'],
  ['#', 'A comment needs a space before its "#", and cannot be inside quotes.'],
  ['$€£¥', 'Leave out the currency sign.'],
  [
    '\x07\b\x1b',
    'Within double quotes, a backslash starts an escape. Put LaTeX in single quotes, or leave it unquoted.',
  ],
  [
    '\'"‘’“”',
    'Quotes must enclose a whole value, numbers have no thousands separator, and derivatives are written out as formulas.',
  ],
  ['.', 'Expected a finite number, with at most one decimal point and no thousands separator.'],
  ['\ufffd', 'The text was damaged by a wrong encoding. Type the character again, and save the file as UTF-8.'],
];

/** Throws the error for a character that is not allowed at this position in an expression. */
export function failOnCharacter(character: string, span: Span): never {
  const advice = CHARACTER_ADVICE.find(([characters]) => characters.includes(character))?.[1] ?? 'Remove it.';
  const codePoint = (character.codePointAt(0) as number).toString(16).toUpperCase().padStart(4, '0');
  const isPrintableAscii = /[!-~]/.test(character);
  const description = isPrintableAscii ? quote(character) : `${quote(character)} (U+${codePoint})`;
  failAt(span, `${description} is not allowed here in an expression. ${advice}`);
}

/** Returns the match of a sticky pattern that starts exactly at `offset`, if there is one. */
function matchAt(pattern: RegExp, text: string, offset: number): string | undefined {
  pattern.lastIndex = offset;
  return pattern.exec(text)?.[0];
}

const nameAt = (text: string, offset: number): string | undefined =>
  matchAt(ASCII_NAME, text, offset) ?? matchAt(NAME, text, offset);

/** Returns whether the whole text is one name. An element with numeric subscripts, such as `A[1,2]`, counts as one. */
export function isName(text: string): boolean {
  return nameAt(text, 0) === text.replace(/\[-?\d+(,-?\d+)*\]$/, '');
}

/** Returns advice for `owner.member`, such as `np.sqrt` or `rng.normal`. */
function adviceOnMemberAccess(owner: string, member: string): string {
  if (/^(rand|normal$|standard_normal$)/.test(member))
    return 'Write dW for the noise of an equation, or normal(mean, sd) for a random initial value.';
  if (/^(np|numpy|jnp|[Mm]ath|torch|tf|sp|scipy|self|Base)\b/.test(owner))
    return `Leave out "${owner}.", and write ${member} alone.`;
  return `To multiply, write ${owner}*${member}.`;
}

/** Throws if the point at offset `point` was copied from program code, as in `np.sqrt(X)` or `X.^2`. */
function assertNotProgramSyntax({ text, spanOf }: MappedText, point: number): void {
  if (/[*/^]/.test(text[point + 1] ?? '')) {
    failAt(
      spanOf(point, point + 2),
      `There is no operator ".${text[point + 1]}". Write ${text[point + 1]} without the point.`,
    );
  }
  const owner = /[A-Za-z_][\w.]*$/.exec(text.slice(Math.max(0, point - 40), point))?.[0];
  const member = nameAt(text, point + 1);
  if (!owner || !member) return;
  const span = spanOf(point - owner.length, point + 1 + member.length);
  failAt(span, `A name cannot contain a point. ${adviceOnMemberAccess(owner, member)}`);
}

/** Reads one text into tokens. Each `scan` method tries one kind of token, and returns the characters that it read. */
class Scanner {
  private readonly tokens: Token[] = [];
  private offset = 0;
  /** The whitespace since the last token. */
  private gap = '';

  constructor(
    private readonly source: MappedText,
    private readonly isLatex: boolean,
  ) {}

  scanAll(): Token[] {
    while (this.offset < this.source.text.length) {
      const consumed =
        this.scanSpace() ??
        this.scanNumber() ??
        this.scanName() ??
        this.scanSuperscript() ??
        this.scanFraction() ??
        this.scanPrime() ??
        this.scanPartSign() ??
        this.scanSymbol();
      this.offset += consumed.length;
    }
    return this.tokens;
  }

  private match(pattern: RegExp): string | undefined {
    return matchAt(pattern, this.source.text, this.offset);
  }

  /** Adds a token for each of `texts`. All of them get the span of `typed`, which starts at the current offset. */
  private emit(kind: Token['kind'], typed: string, ...texts: string[]): void {
    const { start, end } = this.source.spanOf(this.offset, this.offset + typed.length);
    for (const text of texts) {
      this.tokens.push({ kind, text, start, end, typed, gap: this.gap, isLatex: this.isLatex });
      this.gap = '';
    }
  }

  private scanSpace(): string | undefined {
    if (this.source.text[this.offset] === NAME_BREAK) return NAME_BREAK;
    const typed = this.match(WHITESPACE);
    if (typed) this.gap += typed;
    return typed;
  }

  private scanNumber(): string | undefined {
    const typed = this.match(NUMBER);
    if (typed) this.emit('number', typed, typed.replace(/[−–]/, '-').replaceAll('_', ''));
    return typed;
  }

  private scanName(): string | undefined {
    const typed = nameAt(this.source.text, this.offset);
    if (typed) this.emit('name', typed, plainName(typed));
    return typed;
  }

  /** Reads `⁻¹` as the tokens `^` and `-1`. */
  private scanSuperscript(): string | undefined {
    const typed = this.match(SUPERSCRIPT);
    if (!typed) return undefined;
    this.emit('symbol', typed, '^');
    this.emit('number', typed, typed.normalize('NFKC').replace('−', '-'));
    return typed;
  }

  /** Reads `½` as the tokens `\frac`, `1` and `2`. */
  private scanFraction(): string | undefined {
    const typed = this.match(FRACTION);
    if (!typed) return undefined;
    this.emit('symbol', typed, '\\frac');
    this.emit('number', typed, ...typed.normalize('NFKC').split('⁄'));
    return typed;
  }

  /** Reads the prime of `V'(t) =` or `V'_t =`, and puts a `˙` before the name, which is also how `\dot{V}` is read. */
  private scanPrime(): string | undefined {
    const followsName = this.tokens.at(-1)?.kind === 'name' && !this.gap;
    const typed = followsName ? this.match(PRIME) : undefined;
    if (!typed) return undefined;
    const name = this.tokens.pop() as Token;
    this.tokens.push({ ...name, kind: 'symbol', text: '˙', typed }, { ...name, gap: '' });
    return this.source.text.startsWith('_t', this.offset + 1) ? `${typed}_t` : typed;
  }

  /** Reads the sign of a positive or negative part, as in `(S - K)⁺`, as the tokens of `^{+}` or `^{-}`. */
  private scanPartSign(): string | undefined {
    const typed = this.source.text[this.offset];
    if (!/[⁺⁻₊]/.test(typed)) return undefined;
    this.emit('symbol', typed, '^', '{', typed === '⁻' ? '-' : '+', '}');
    return typed;
  }

  /** Reads an operator or a bracket in its plain, typeset or full-width form. Any other character is an error. */
  private scanSymbol(): string {
    const { source, offset } = this;
    if (source.text[offset] === '.') assertNotProgramSyntax(source, offset);
    const symbol = this.match(SYMBOL);
    const typed = symbol ?? String.fromCodePoint(source.text.codePointAt(offset) as number);
    let text = symbol ?? TYPESET_OPERATORS.get(typed);
    if (text === undefined && typed !== '.') text = matchAt(SYMBOL, plainName(typed), 0);
    if (text === undefined) failOnCharacter(typed, source.spanOf(offset, offset + typed.length));
    this.emit('symbol', typed, text === '**' ? '^' : text);
    return typed;
  }
}

/**
 * Returns the tokens of a text as it was written, followed by an `end` token. Implied products, such as `σS`, stay
 * implied.
 */
export function lex({ text, offsetOf, end }: Text): Token[] {
  const source: MappedText = {
    text,
    spanOf: (from, to) => ({ start: offsetOf(from), end: offsetOf(to - 1) + 1 }),
  };
  const date = findDate(text);
  if (date) {
    failAt(
      source.spanOf(date.index, date.index + date.text.length),
      `${dateMessage(date.text)} If it is arithmetic, write it with spaces and without leading zeros.`,
    );
  }
  const scanner = isLatex(text) ? new Scanner(latexToText(source), true) : new Scanner(source, false);
  const tokens = scanner.scanAll();
  tokens.push({ kind: 'end', text: '', start: text ? end : offsetOf(0), end });
  return tokens;
}

/**
 * Returns the tokens of a text in plain notation, in which every product has its `*` and every name is spelled as it
 * was declared. For example, `σS_t` gives the tokens of `sigma*S`.
 */
export function tokenize(text: Text): Token[] {
  // Earlier stages attach either the finished tokens or a converter that knows the model's names.
  if (text.expanded) return [...text.expanded];
  return text.toPlain ? text.toPlain(lex(text)) : lex(text);
}
