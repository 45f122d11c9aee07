/** Cuts an expression into tokens that know their place in the source. */
import { quote } from '../../util/text.js';
import { NAME_BREAK, isLatex, latexToText, type MappedText } from './latex.js';
import type { Text } from './scalar.js';
import { failAt, type Span } from './span.js';
import type { Token } from './token.js';
import { plainName, TYPESET_OPERATORS } from './typography.js';

export type { Token };

const SPACE = /\s+/y;
const NUMBER = /(?:\d{1,3}(?:_\d{3})+(?!\d)(?:\.\d*)?|\d+\.?\d*|\.\d+)(?:[eE][-+−–]?\d+)?|\.(?:inf|Inf|INF)\b|∞/y;
const SYMBOL = /\*\*|[<>=!]=|[-+*/^<>=(),[\]{}|%;√∘˙⟨⟩]|\\(?:frac|sqrt|over|_)|\.(?![\w.])/y;
const ASCII_NAME = /[A-Za-z_]\w*(?![\w\u0080-\uffff])/y;
/** The modifier circumflex counts as a letter, but is a pasted `^`. */
const NAME = /(?!ˆ)[\p{L}_](?:(?!ˆ)[\p{L}\p{M}\p{Nd}_₀-₉\u200c\u200d])*/uy;
const SUPERSCRIPT = /[⁺⁻]?[⁰¹²³⁴-⁹]+/y;
/** On the left side, as in `V'(t) =`. Elsewhere a prime may be a derivative by a state, or part of a name. */
const PRIME = /['′’](?=(?:\(t\)|_t)?\s{0,20}=(?!=))/y;
const FRACTION = /[¼-¾⅐-⅞]/y;

const ADVICE: readonly (readonly [characters: string, advice: string])[] = [
  ['&∧', 'Write "and".'],
  ['∨', 'Write "or".'],
  ['!¬', 'Write "not", or "!=" to compare.'],
  ['~∼', 'Write a random value as "X: normal(0, 1)", and "not" to negate.'],
  ['%', 'A percentage follows its number, as in 5%. For a remainder, write mod(x, divisor).'],
  ['?:', 'Write if(condition, a, b).'],
  [';', 'Separate arguments with commas.'],
  ['⟨⟩', 'A mean over the paths cannot be used. For that of an indexed system, write sum(X[j], j)/n.'],
  ['˙∂∇′', 'Derivatives are not taken here. Write the derivative out.'],
  ['∫', 'Write the equation in differentials, as dX = a*dt + b*dW. In an observable, write integral(x).'],
  ['∑', 'Write sum(X[j], j), with the index under "indices", as in "j: 1..n".'],
  ['#', 'A comment needs a space before its "#", and cannot stand inside quotes.'],
  ['$€£¥', 'Leave out the currency sign.'],
  ['\x07\b\x1b', 'Within double quotes, a backslash starts an escape. Put LaTeX in single quotes, or in none.'],
  [
    '\'"‘’“”',
    'Quotes go round a whole value, numbers have no mark between thousands, and derivatives are written out.',
  ],
  ['.', 'Expected a finite number, with at most one point and no mark between thousands.'],
  ['\ufffd', 'The text was damaged by a wrong encoding. Type the character again, and save the file as UTF-8.'],
];

export function failOnCharacter(character: string, span: Span): never {
  const advice = ADVICE.find(([characters]) => characters.includes(character))?.[1] ?? 'Remove it.';
  const code = (character.codePointAt(0) as number).toString(16).toUpperCase().padStart(4, '0');
  const shown = /[!-~]/.test(character) ? quote(character) : `${quote(character)} (U+${code})`;
  failAt(span, `${shown} cannot stand here in an expression. ${advice}`);
}

/** Explains the point in `np.sqrt` or `X.^2`, which comes from a program. */
function refuseCode({ text, spanOf }: MappedText, point: number): void {
  const owner = /[A-Za-z_][\w.]*$/.exec(text.slice(Math.max(0, point - 40), point))?.[0];
  const member = nameAt(text, point + 1);
  if (/[*/^]/.test(text[point + 1] ?? ''))
    failAt(spanOf(point, point + 2), `Write ${text[point + 1]} without the point.`);
  if (!owner || !member) return;
  const advice = /^(rand|normal$|standard_normal$)/.test(member)
    ? 'Write dW for the noise of an equation, or normal(mean, sd) for a random start.'
    : /^(np|numpy|jnp|[Mm]ath|torch|tf|sp|scipy|self|Base)\b/.test(owner)
      ? `Leave out "${owner}.", and write ${member} alone.`
      : `To multiply, write ${owner}*${member}.`;
  failAt(spanOf(point - owner.length, point + 1 + member.length), `A name cannot hold a point. ${advice}`);
}

function matchAt(pattern: RegExp, text: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0];
}

const nameAt = (text: string, at: number): string | undefined =>
  matchAt(ASCII_NAME, text, at) ?? matchAt(NAME, text, at);

/** An element such as `A[1,2]` counts as a name. */
export function isName(text: string): boolean {
  return nameAt(text, 0) === text.replace(/\[-?\d+(,-?\d+)*\]$/, '');
}

/** The tokens as they were typed, in any notation. */
export function lex({ text: typedText, offsetOf, end }: Text): Token[] {
  const tex = isLatex(typedText);
  const source: MappedText = {
    text: typedText,
    spanOf: (from, to) => ({ start: offsetOf(from), end: offsetOf(to - 1) + 1 }),
  };
  const shown = tex ? latexToText(source) : source;
  const { text, spanOf } = shown;
  const tokens: Token[] = [];
  let [at, gap] = [0, ''];
  const add = (kind: Token['kind'], typed: string, ...plain: string[]): void => {
    for (const own of plain) {
      tokens.push({ kind, text: own, ...spanOf(at, at + typed.length), typed, gap, isLatex: tex });
      gap = '';
    }
  };
  while (at < text.length) {
    let typed: string | undefined;
    if ((typed = matchAt(SPACE, text, at))) gap += typed;
    else if (text[at] === NAME_BREAK) typed = NAME_BREAK;
    else if ((typed = matchAt(NUMBER, text, at))) add('number', typed, typed.replace(/[−–]/, '-').replaceAll('_', ''));
    else if ((typed = nameAt(text, at))) add('name', typed, plainName(typed));
    else if ((typed = matchAt(SUPERSCRIPT, text, at))) {
      add('symbol', typed, '^');
      add('number', typed, typed.normalize('NFKC').replace('−', '-'));
    } else if ((typed = matchAt(FRACTION, text, at))) {
      add('symbol', typed, '\\frac');
      add('number', typed, ...typed.normalize('NFKC').split('⁄'));
    } else if (tokens.at(-1)?.kind === 'name' && !gap && (typed = matchAt(PRIME, text, at))) {
      const name = tokens.pop() as Token;
      tokens.push({ ...name, kind: 'symbol', text: '˙', typed }, { ...name, gap: '' });
      if (text.startsWith('_t', at + 1)) typed += '_t';
    } else if (/[⁺⁻₊]/.test((typed = text[at]))) add('symbol', typed, '^', '{', typed === '⁻' ? '-' : '+', '}');
    else {
      if (typed === '.') refuseCode(shown, at);
      const symbol = matchAt(SYMBOL, text, at);
      typed = symbol ?? String.fromCodePoint(text.codePointAt(at) as number);
      const plain =
        symbol ?? TYPESET_OPERATORS.get(typed) ?? (typed === '.' ? undefined : matchAt(SYMBOL, plainName(typed), 0));
      add('symbol', typed, plain === '**' ? '^' : (plain ?? failOnCharacter(typed, spanOf(at, at + typed.length))));
    }
    at += typed.length;
  }
  tokens.push({ kind: 'end', text: '', start: typedText ? end : offsetOf(0), end });
  return tokens;
}

/** The tokens in plain notation: every product has its sign, and every name is spelled as it was declared. */
export function tokenize(text: Text): Token[] {
  if (text.expanded) return [...text.expanded];
  return text.toPlain ? text.toPlain(lex(text)) : lex(text);
}
