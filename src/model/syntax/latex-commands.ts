/** The LaTeX commands that a model may use, the text that replaces each, and advice on some that it may not use. */
import { quote, suggestion } from '../../util/text.js';
import { GREEK_LETTERS } from './greek.js';
import { failAt, type Span } from './span.js';

/**
 * Unicode's invisible separator. It marks where a LaTeX command ended, so that `\mu\sigma` stays two names. Unlike a
 * space, it leaves no gap between the tokens.
 */
export const NAME_BREAK = '\u2063';

/** Surrounds a word with name breaks, so that it cannot merge with the letters next to it. */
export const isolate = (word: string): string => NAME_BREAK + word + NAME_BREAK;

/** Returns an entry with the same replacement for each of the space-separated command names. */
const allAs = (names: string, replacement: string): [string, string][] =>
  names.split(' ').map((name) => [name, replacement]);

const FUNCTION_NAMES = 'exp log ln sin cos tan sinh cosh tanh arcsin arccos arctan sgn erf min max';

/**
 * The replacement for each command, by its name without the backslash. `latex.ts` handles letters, fonts and accents.
 */
const REPLACEMENTS: ReadonlyMap<string, string> = new Map([
  ...FUNCTION_NAMES.split(' ').map((name): [string, string] => [name, isolate(name)]),
  // Commands that change only the size or the style.
  ...allAs(
    'left right middle displaystyle textstyle limits nonumber notag boxed mathop rm it bf ! [ ] ( )',
    NAME_BREAK,
  ),
  ...['big', 'Big', 'bigg', 'Bigg'].flatMap((size) => allAs(`${size} ${size}l ${size}r`, NAME_BREAK)),
  ...allAs(', ; : > quad qquad thinspace enspace', ' '),
  ...allAs('frac dfrac tfrac cfrac', '\\frac '),
  ...allAs('cdot times odot', '*'),
  ...allAs('le leq leqslant', '<='),
  ...allAs('ge geq geqslant', '>='),
  ...allAs('ne neq', '!='),
  ...allAs('vert lvert rvert', '|'),
  ...allAs('perp bot', isolate('perp')),
  // `ⅆ` marks the d of a differential until `latex.ts` joins it to the name that follows.
  ...allAs('d dd diff dif ud', `${NAME_BREAK}ⅆ`),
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
    ' ': ' ',
    '\n': '\n',
    '%': '%',
    _: '_',
    '\\': ';',
    ell: isolate('l'),
    land: ' and ',
    lor: ' or ',
  }),
]);

/** What to write in place of common commands that are not supported. */
const COMMAND_ADVICE: readonly (readonly [commands: RegExp, advice: string])[] = [
  [/^(sum|prod)$/, 'Write sum(X[j], j), with the index under "indices", as in "j: 1..n".'],
  [/^int$/, 'Write the equation in differentials, as dX = a*dt + b*dW. In an observable, write integral(x).'],
  [/^(partial|nabla|prime)$/, 'A model cannot take derivatives. Write out the formula of the derivative.'],
  [/^(wedge|vee)$/, 'Write min(a, b) or max(a, b) for numbers, and "and" or "or" for conditions.'],
  [
    /^(sim|in|forall)$/,
    'Keep only the equation itself. A random initial value goes under "initial", as "X: normal(0, 1)".',
  ],
  [/^[lc]?dots$/, 'Keep only the equation itself. The range of an index goes under "indices", as in "i: 1..n".'],
  [/^[pb]?mod$/, 'Remove it from the equation, and put mod(x, divisor) under "observe".'],
  [/^(pm|mp)$/, 'Choose one of the two signs.'],
  [/^[lr](floor|ceil)$/, 'Write floor(x) or ceil(x).'],
  [/^(begin|end)$/, 'Write one equation for each component, and if(condition, a, b) for cases.'],
  // `latex.ts` has already replaced `\dot` on a single letter, with or without a subscript.
  [/^dot$/, 'A dot can stand only on one letter. For a longer name, write the derivative as dName/dt.'],
  [/^d?ddot$/, 'Write a second-order equation as two first-order equations, such as "dx = v*dt" and "dv = …".'],
];

/**
 * Returns the text that replaces a command, such as `<=` for `leq`. Throws at `span` if the command is not supported.
 */
export function replaceCommand(name: string, span: Span): string {
  const replacement = REPLACEMENTS.get(name);
  if (replacement !== undefined) return replacement;
  const supported = [...GREEK_LETTERS.keys(), ...REPLACEMENTS.keys()].map((command) => `\\${command}`);
  const advice =
    COMMAND_ADVICE.find(([commands]) => commands.test(name))?.[1] ??
    suggestion(`\\${name}`, supported, 'Write it in plain text.');
  failAt(span, `The LaTeX command ${quote(`\\${name}`)} is not supported here. ${advice}`);
}
