/**
 * Converts LaTeX to the characters that it prints, before the lexer reads it. For example, `\sigma S_{t}\,\mathrm{d}W`
 * becomes `σS_t dW`. The conversion is a list of regular-expression rewrites that track source positions. Fractions,
 * roots and groups in braces need a parser, so they are left for `notation/expression-reader.ts`.
 *
 * Many repetitions in the patterns have a generous upper bound, such as `{0,20}`, to limit backtracking on long input.
 */
import { GREEK_LETTERS } from './greek.js';
import { isolate, NAME_BREAK, replaceCommand } from './latex-commands.js';
import type { Span } from './span.js';

/** A text together with a map from its characters to the model's source. */
export interface MappedText {
  readonly text: string;
  /** Returns the span of the source that produced `text.slice(from, to)`. */
  readonly spanOf: (from: number, to: number) => Span;
}

/** Returns whether a text looks like LaTeX: it has a backslash, `_{`, `^{` or `)_+`, or it is enclosed in `$`. */
export const isLatex = (text: string): boolean => /\\|[_^] *\{|[)\]]_\+|^\s*\$[^]*\$\s*$/.test(text);

/** Returns the replacement for a match. `span` is the position of the match in the source, for error messages. */
type Replace = (match: string[], span: Span) => string;

/** Replaces every match of a global pattern. Each character of a replacement maps to the whole of its match. */
function rewrite(input: MappedText, find: RegExp, replace: Replace): MappedText {
  // Character i of `text` came from the range [starts[i], ends[i]) of the input.
  const starts: number[] = [];
  const ends: number[] = [];
  let text = '';
  let consumed = 0;
  const copyUpTo = (end: number): void => {
    text += input.text.slice(consumed, end);
    for (; consumed < end; consumed++) {
      starts.push(consumed);
      ends.push(consumed + 1);
    }
  };
  for (const match of input.text.matchAll(find)) {
    copyUpTo(match.index);
    consumed += match[0].length;
    text += replace(match, input.spanOf(match.index, consumed));
    while (starts.length < text.length) {
      starts.push(match.index);
      ends.push(consumed);
    }
  }
  if (consumed === 0) return input;
  copyUpTo(input.text.length);
  return { text, spanOf: (from, to) => input.spanOf(starts[from], ends[to - 1]) };
}

const pattern = (source: string): RegExp => new RegExp(source, 'gu');

/** The Unicode combining character for each accent command. */
const ACCENTS: Readonly<Record<string, string>> = { bar: '\u0304', overline: '\u0304', hat: '\u0302', tilde: '\u0303' };
/** A command that puts an accent or a dot on a letter. It captures the accent's name. */
const ACCENT = /\\(?:wide)?(bar|overline|hat|tilde|dot)(?![a-zA-Z])/.source;
/** A command that only selects a font, such as `\mathrm` or `\operatorname`. */
const FONT = /\\(?:math(?:rm|it|bf|bb|sf|cal|scr)|text(?:rm|it|bf)?|operatorname\*?|boldsymbol|bm|mbox)(?![a-zA-Z])/
  .source;
const WORD = String.raw`[\p{L}\p{M}\p{N}]{1,40}`;
/** Optional spaces and name breaks. A name break is an invisible character that keeps adjacent names apart. */
const GAP = `[ ${NAME_BREAK}]{0,20}`;

/**
 * The markup around a system of equations: `\left\{ … \right.`, or a `cases` or `array` environment whose first row
 * starts like an equation. A `cases` after `=` is a piecewise formula, so its `\begin` stays and is reported later.
 */
const SYSTEM_MARKUP = [
  String.raw`\\left\\\{(?=\s{0,20}\\begin)`,
  String.raw`(?<!=\s{0,20})\\begin\{(?:d?cases|array\}\s{0,8}\{[rcl ]{1,20})\}(?=[\s&]{0,40}(?:d|\\(?:mathrm|text|d?frac|dot)|\{\\rm))`,
  String.raw`\\end\{(?:d?cases|array)\}`,
  String.raw`\\right\.`,
].join('|');

/** Returns a pattern for a group in braces, with further groups nested up to `depth` deep inside it. */
const bracedGroup = (depth: number): string =>
  String.raw`\{(?:[^{}]${depth ? `|${bracedGroup(depth - 1)}` : ''}){0,400}\}`;
const BRACE_COMMAND = String.raw`\\(?:under|over)brace`;
/**
 * The two ends of `\underbrace{a + b}_{label}`. Such a brace labels its terms and does not group them, so both ends are
 * removed and `a + b` stays without brackets.
 */
const LABELLING_BRACE = String.raw`${BRACE_COMMAND}(?=${bracedGroup(4)}[_^]\{)\{|\}(?=[_^]\{)(?<=${BRACE_COMMAND}${bracedGroup(4)}).${bracedGroup(2)}`;

/** The rewrites, in the order in which they are applied. The examples leave out the invisible name breaks. */
const REWRITES: readonly (readonly [find: RegExp, replace: Replace])[] = [
  [pattern(`${SYSTEM_MARKUP}|${LABELLING_BRACE}`), () => ' '],
  // `S^\prime` becomes `S'`.
  [/\^(?:\\prime(?![a-zA-Z])|\{\\prime\})/g, () => "'"],
  // An equation number at the end of a line, such as `\qquad (1.4)`, is removed.
  [/(?:\\q?quad {0,8}){1,4}\(\d{1,3}(?:\.\d{1,3}){0,3}[a-z]?\)(?= {0,8}(?:$|\\\\|\$))/gm, () => ' '],
  // A line break, `\\` or `\\[2pt]`, becomes the `;` that separates equations.
  [/\\\\(?:\[\w{1,8}\])?/g, () => ';'],
  // Equation environments, such as `\begin{aligned}`, and dollar signs are removed.
  [/\\(?:begin|end)\{(?:align(?:ed)?|equation|eqnarray|gather(?:ed)?|split)\*?\}|(?<!\\)\$/g, () => ' '],
  // `\label{…}`, `\tag{…}`, `\hspace{…}`, `~` and the `&` that aligns equations are removed.
  [/\\(?:label|tag|hspace)\*?\{[^{}]{0,80}\}|~|&(?= {0,8}[-+=])|(?<=(?:^|[=;\n]) {0,20})&/g, () => ' '],
  // `\sigma S` becomes `σS`. The space after a command only ends the command, and LaTeX does not print it.
  [
    pattern(String.raw`\\([a-zA-Z]+)( *)`),
    ([match, name]) => (GREEK_LETTERS.has(name) ? isolate(GREEK_LETTERS.get(name) as string) : match),
  ],
  // `\mathrm{e}`, `\mathbb E` and `{\rm d}` become the word inside. An upright d is the d of a differential.
  [
    pattern(String.raw`${FONT} *(?:\{${GAP}(${WORD})${GAP}\}|([\p{L}\p{N}]))|\{\\rm +(${WORD})\}`),
    (match) => {
      const word = match[1] ?? match[2] ?? match[3];
      return word === 'd' ? `${NAME_BREAK}ⅆ` : isolate(word);
    },
  ],
  // Any other font command is removed, and its argument stays as a group.
  [pattern(FONT), () => NAME_BREAK],
  // A subscript moves out of an accent, so that `\dot{x_1}` is read as `\dot{x}_1`.
  [
    pattern(String.raw`${ACCENT}${GAP}\{${GAP}(\p{L})${GAP}(_${GAP}(?:[\p{L}\p{N}]|${bracedGroup(0)}))${GAP}\}`),
    ([, accent, letter, subscript]) => `\\${accent}{${letter}}${subscript}${NAME_BREAK}`,
  ],
  // `\bar{x}` becomes `x̄`, and `\dot{x}` becomes `˙x`.
  [
    pattern(String.raw`${ACCENT}${GAP}(?:\{${GAP}(\p{L})${GAP}\}|(\p{L}))`),
    ([, accent, bracedLetter, bareLetter]) => {
      const letter = bracedLetter ?? bareLetter;
      return isolate(accent === 'dot' ? `˙${letter}` : letter + ACCENTS[accent]);
    },
  ],
  // Every remaining command is looked up in the table, so that `\leq` becomes `<=`.
  [/\\([a-zA-Z]+|[^]?)/g, ([, name], span) => replaceCommand(name, span)],
  // `\frac12` becomes `\frac 1 2`, because an argument without braces is a single digit.
  [/\\frac {1,8}(\d) {0,8}(\d?)/g, ([, numerator, denominator]) => `\\frac ${numerator} ${denominator} `],
  // The positive part `(S - K)_+` becomes `(S - K)^{+}`.
  [pattern(String.raw`(?<=[)\]}]${GAP})_(?:\+|\{\+\})`), () => '^{+}'],
  // Braces around one letter are removed after a d or before a subscript, so that `d{\tilde W}_t` is one name.
  [
    pattern(
      String.raw`(?<=(?<![a-z])[dⅆ]${GAP})\{${GAP}(\p{L}\p{M}?)${GAP}\}|(?<![\^_]${GAP})\{${GAP}(˙?\p{L}\p{M}?)${GAP}\}(?=${GAP}_)|(?<!\\frac )\{${GAP}(ⅆ)${GAP}\}`,
    ),
    (match) => isolate(match[1] ?? match[2] ?? match[3]).replace(`ⅆ${NAME_BREAK}`, 'ⅆ'),
  ],
  // The d of a differential joins the name after it, so that `\mathrm{d} W` becomes `dW`.
  [pattern(`ⅆ${GAP}`), () => 'd'],
  // A plain d joins a Greek or capital letter, as in `d\nu`, and a subscript joins its name, as in `\sigma _1`.
  [
    pattern(String.raw`(?<=d)${NAME_BREAK}+(?=[\p{Script=Greek}A-Z])|${GAP}_${GAP}`),
    ([match]) => (match.includes('_') ? '_' : ''),
  ],
  // `W_{i,t}` becomes `W_i_t`. The left limit `X_{t-}` becomes `X_t`, since an equation always uses the value before a
  // jump.
  [
    pattern(
      String.raw`_\{([\p{L}\p{M}\p{N}, ${NAME_BREAK}]{1,60}?)(?:(?<=t)${GAP}(?:[\^_]?[-−]|[\^_]\{[-−]\}))?${GAP}\}`,
    ),
    ([, subscript]) => `_${subscript.replace(pattern(`[ ${NAME_BREAK}]`), '').replaceAll(',', '_')}${NAME_BREAK}`,
  ],
  // The parts of a noise's label are joined: `dW^{S,Q}` becomes `dW^{SQ}`. A label that starts with a digit gets the
  // prefix L, so `dW^{1,2}` becomes `dW^{L12}`.
  [
    pattern(
      String.raw`\^(?<=d[WBZ](?:_[\p{L}\p{N}]{1,8})?${GAP}\^)\{([\p{L}\p{N} ${NAME_BREAK}]{1,20},[\p{L}\p{N}, ${NAME_BREAK}]{1,40})\}`,
    ),
    ([, label]) => `^{L${label.replace(pattern(`[, ${NAME_BREAK}]`), '')}}`.replace(/(?<=\{)L(?=\p{L})/u, ''),
  ],
  // A subscript that still has braces is a formula, as in `X_{i+1}`. Its `_` becomes the separate token `\_`.
  [/_(?=\{)/g, () => `${NAME_BREAK}\\_`],
  // A differential after a subscript starts a new name, as in `S_tdW`. The indicator symbol `𝟙` becomes `1`.
  [/(?<=_[t\d])d(?=[A-Zt])|𝟙/gu, ([match]) => (match === 'd' ? `${NAME_BREAK}d` : '1')],
];

/**
 * Converts LaTeX to plain characters. The only commands in the result are `\frac`, `\sqrt`, `\over`, and `\_`, which
 * starts a subscript that is a formula.
 */
export const latexToText = (latex: MappedText): MappedText =>
  REWRITES.reduce((text, [find, replace]) => rewrite(text, find, replace), latex);
