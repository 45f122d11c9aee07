/** Rewrites LaTeX with the characters that it prints. Fractions, roots and groups are left to the reader. */
import { quote, suggestion } from '../../util/text.js';
import { GREEK_LETTERS } from './greek.js';
import { failAt, type Span } from './span.js';

/** Text in which every character knows the part of the source that it stands for. */
export interface MappedText {
  readonly text: string;
  readonly spanOf: (from: number, to: number) => Span;
}

/** Unicode's invisible separator. It ends a name without being a space, as the end of a command does. */
export const NAME_BREAK = '\u2063';

export const isLatex = (text: string): boolean => /\\|[_^] *\{|[)\]]_\+|^\s*\$[^]*\$\s*$/.test(text);

const each = (names: string, printed: string): [string, string][] => names.split(' ').map((name) => [name, printed]);
const apart = (word: string): string => NAME_BREAK + word + NAME_BREAK;

const FUNCTIONS = 'exp log ln sin cos tan sinh cosh tanh arcsin arccos arctan sgn erf min max';
const COMMANDS: ReadonlyMap<string, string> = new Map([
  ...FUNCTIONS.split(' ').map((name): [string, string] => [name, apart(name)]),
  ...each('left right middle displaystyle textstyle limits nonumber notag boxed mathop rm it bf ! [ ] ( )', NAME_BREAK),
  ...['big', 'Big', 'bigg', 'Bigg'].flatMap((size) => each(`${size} ${size}l ${size}r`, NAME_BREAK)),
  ...each(', ; : > quad qquad thinspace enspace', ' '),
  ...each('frac dfrac tfrac cfrac', '\\frac '),
  ...each('cdot times odot', '*'),
  ...each('le leq leqslant', '<='),
  ...each('ge geq geqslant', '>='),
  ...each('ne neq', '!='),
  ...each('vert lvert rvert', '|'),
  ...each('perp bot', apart('perp')),
  ...each('d dd diff dif ud', `${NAME_BREAK}ⅆ`),
  ...Object.entries({ sqrt: '\\sqrt ', over: '\\over ', div: '/', lt: '<', gt: '>', circ: '∘', infty: '∞', ast: '*' }),
  ...Object.entries({
    '{': '{',
    '}': '}',
    lbrace: '{',
    rbrace: '}',
    lbrack: '[',
    rbrack: ']',
    langle: '⟨',
    rangle: '⟩',
  }),
  ...Object.entries({ ' ': ' ', '\n': '\n', '%': '%', _: '_', '\\': ';', ell: apart('l'), land: ' and ', lor: ' or ' }),
]);

const ADVICE: readonly (readonly [commands: RegExp, advice: string])[] = [
  [/^(sum|prod)$/, 'Write sum(X[j], j), with the index under "indices", as in "j: 1..n".'],
  [/^int$/, 'Write the equation in differentials, as dX = a*dt + b*dW. In an observable, write integral(x).'],
  [/^(partial|nabla|prime)$/, 'Derivatives are not taken here. Write the derivative out.'],
  [/^(wedge|vee)$/, 'Write min(a, b) or max(a, b), or else "and" or "or".'],
  [/^(sim|in|forall)$/, 'Leave out what is no equation. A random start goes under "initial", as "X: normal(0, 1)".'],
  [/^[lc]?dots$/, 'Leave out what is no equation. The range of an index goes under "indices", as in "i: 1..n".'],
  [/^[pb]?mod$/, 'Leave it out here, and observe mod(x, divisor).'],
  [/^(pm|mp)$/, 'Choose one of the two signs.'],
  [/^[lr](floor|ceil)$/, 'Write floor(x) or ceil(x).'],
  [/^(begin|end)$/, 'Write one equation for each component, and if(condition, a, b) for cases.'],
  [/^(ddot|dot)$/, 'Write a second-order equation as two, such as "dx = v*dt" and "dv = …".'],
];

const ACCENTS: Readonly<Record<string, string>> = { bar: '\u0304', overline: '\u0304', hat: '\u0302', tilde: '\u0303' };
const FONT = /\\(?:math(?:rm|it|bf|bb|sf|cal|scr)|text(?:rm|it|bf)?|operatorname\*?|boldsymbol|bm|mbox)(?![a-zA-Z])/
  .source;
const WORD = String.raw`[\p{L}\p{M}\p{N}]{1,40}`;
const GAP = `[ ${NAME_BREAK}]{0,20}`;
const pattern = (source: string): RegExp => new RegExp(source, 'gu');

/** `change` gives the new text of a match, every character of which stands for the whole match. */
function rewrite(old: MappedText, find: RegExp, change: (match: string[], span: Span) => string): MappedText {
  const [starts, ends]: number[][] = [[], []];
  let [text, done] = ['', 0];
  const copy = (to: number): void => {
    text += old.text.slice(done, to);
    for (; done < to; ends.push(++done)) starts.push(done);
  };
  for (const match of old.text.matchAll(find)) {
    copy(match.index);
    done += match[0].length;
    const added = change(match, old.spanOf(match.index, done));
    text += added;
    while (starts.length < text.length) [starts[starts.length], ends[ends.length]] = [match.index, done];
  }
  if (!done) return old;
  copy(old.text.length);
  return { text, spanOf: (from, to) => old.spanOf(starts[from], ends[to - 1]) };
}

function command([, name]: string[], span: Span): string {
  const known = COMMANDS.get(name);
  if (known !== undefined) return known;
  const advice =
    ADVICE.find(([commands]) => commands.test(name))?.[1] ??
    suggestion(
      `\\${name}`,
      [...GREEK_LETTERS.keys(), ...COMMANDS.keys()].map((own) => `\\${own}`),
      'Write it in plain text.',
    );
  failAt(span, `The LaTeX command ${quote(`\\${name}`)} is not read here. ${advice}`);
}

/** What holds a system together: a brace, or a table whose first row starts like an equation. */
const SYSTEM = [
  String.raw`\\left\\\{(?=\s{0,20}\\begin)`,
  String.raw`(?<!=\s{0,20})\\begin\{(?:d?cases|array\}\s{0,8}\{[rcl ]{1,20})\}(?=[\s&]{0,40}(?:d|\\(?:mathrm|text|d?frac|dot)|\{\\rm))`,
  String.raw`\\end\{(?:d?cases|array)\}`,
  String.raw`\\right\.`,
].join('|');

const group = (depth: number): string => String.raw`\{(?:[^{}]${depth ? `|${group(depth - 1)}` : ''}){0,400}\}`;
/** A brace that labels some terms does not bracket them, so its two ends go and the terms stay. */
const BRACE = String.raw`\\(?:under|over)brace`;
const LABEL = String.raw`${BRACE}(?=${group(4)}[_^]\{)\{|\}(?=[_^]\{)(?<=${BRACE}${group(4)}).${group(2)}`;

const STEPS: readonly (readonly [RegExp, (match: string[], span: Span) => string])[] = [
  [pattern(`${SYSTEM}|${LABEL}`), () => ' '],
  [/\^(?:\\prime(?![a-zA-Z])|\{\\prime\})/g, () => "'"],
  // The number of an equation, set apart at the end of its line.
  [/(?:\\q?quad {0,8}){1,4}\(\d{1,3}(?:\.\d{1,3}){0,3}[a-z]?\)(?= {0,8}(?:$|\\\\|\$))/gm, () => ' '],
  [/\\\\(?:\[\w{1,8}\])?/g, () => ';'],
  [/\\(?:begin|end)\{(?:align(?:ed)?|equation|eqnarray|gather(?:ed)?|split)\*?\}|(?<!\\)\$/g, () => ' '],
  [/\\(?:label|tag|hspace)\*?\{[^{}]{0,80}\}|~|&(?= {0,8}[-+=])|(?<=(?:^|[=;\n]) {0,20})&/g, () => ' '],
  // A space after a command only ends the command.
  [
    pattern(String.raw`\\([a-zA-Z]+)( *)`),
    ([whole, name]) => (GREEK_LETTERS.has(name) ? apart(GREEK_LETTERS.get(name) as string) : whole),
  ],
  [
    pattern(String.raw`${FONT} *(?:\{${GAP}(${WORD})${GAP}\}|([\p{L}\p{N}]))|\{\\rm +(${WORD})\}`),
    (match) => {
      const word = match[1] ?? match[2] ?? match[3];
      return word === 'd' ? `${NAME_BREAK}ⅆ` : apart(word);
    },
  ],
  [pattern(FONT), () => NAME_BREAK],
  [
    pattern(String.raw`\\(?:wide)?(bar|overline|hat|tilde|dot)(?![a-zA-Z])${GAP}(?:\{${GAP}(\p{L})${GAP}\}|(\p{L}))`),
    ([, accent, braced, bare]) =>
      accent === 'dot' ? `${NAME_BREAK}˙${braced ?? bare}${NAME_BREAK}` : apart((braced ?? bare) + ACCENTS[accent]),
  ],
  [/\\([a-zA-Z]+|[^]?)/g, command],
  [/\\frac {1,8}(\d) {0,8}(\d?)/g, ([, above, below]) => `\\frac ${above} ${below} `],
  [pattern(String.raw`(?<=[)\]}]${GAP})_(?:\+|\{\+\})`), () => '^{+}'],
  // Braces that only dress one letter, as in d{\tilde W}_t.
  [
    pattern(
      String.raw`(?<=(?<![a-z])[dⅆ]${GAP})\{${GAP}(\p{L}\p{M}?)${GAP}\}|(?<![\^_]${GAP})\{${GAP}(˙?\p{L}\p{M}?)${GAP}\}(?=${GAP}_)|(?<!\\frac )\{${GAP}(ⅆ)${GAP}\}`,
    ),
    (match) => apart(match[1] ?? match[2] ?? match[3]).replace(`ⅆ${NAME_BREAK}`, 'ⅆ'),
  ],
  [pattern(`ⅆ${GAP}`), () => 'd'],
  [
    pattern(String.raw`(?<=d)${NAME_BREAK}+(?=[\p{Script=Greek}A-Z])|${GAP}_${GAP}`),
    ([whole]) => (whole.includes('_') ? '_' : ''),
  ],
  // The value just before a jump, X_{t-}, is the one that an equation means anyway.
  [
    pattern(
      String.raw`_\{([\p{L}\p{M}\p{N}, ${NAME_BREAK}]{1,60}?)(?:(?<=t)${GAP}(?:[\^_]?[-−]|[\^_]\{[-−]\}))?${GAP}\}`,
    ),
    ([, inside]) => `_${inside.replace(pattern(`[ ${NAME_BREAK}]`), '').replaceAll(',', '_')}${NAME_BREAK}`,
  ],
  // A noise's label may have several parts, as in dW^{S,Q}.
  [
    pattern(
      String.raw`\^(?<=d[WBZ](?:_[\p{L}\p{N}]{1,8})?${GAP}\^)\{([\p{L}\p{N} ${NAME_BREAK}]{1,20},[\p{L}\p{N}, ${NAME_BREAK}]{1,40})\}`,
    ),
    ([, inside]) => `^{L${inside.replace(pattern(`[, ${NAME_BREAK}]`), '')}}`.replace(/(?<=\{)L(?=\p{L})/u, ''),
  ],
  [/_(?=\{)/g, () => `${NAME_BREAK}\\_`],
  [/(?<=_[t\d])d(?=[A-Zt])|𝟙/gu, ([found]) => (found === 'd' ? `${NAME_BREAK}d` : '1')],
];

/** Of the commands, only `\frac`, `\sqrt` and `\over` are left; `\_` starts a subscript that is more than a word. */
export const latexToText = (latex: MappedText): MappedText =>
  STEPS.reduce((text, [find, change]) => rewrite(text, find, change), latex);
