/** Converts between Greek letters and their LaTeX names, so that `σ`, `\sigma` and `sigma` can mean the same name. */

/** The names of the lower-case letters in Unicode order, which includes the final sigma, `varsigma`. */
const LOWER_CASE_NAMES = (
  'alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau ' +
  'upsilon varphi chi psi omega'
).split(' ');
const LOWER_CASE_ALPHA = 0x3b1;
const CAPITAL_ALPHA = 0x391;

/** Returns the name of the capital letter: `Sigma` for `sigma`, and `Phi` for `varphi`. */
const capitalName = (name: string): string => name.replace(/^(?:var)?(.)/, (_, first: string) => first.toUpperCase());

/** Maps the name of each LaTeX command, without its backslash, to the letter that it prints. */
export const GREEK_LETTERS: ReadonlyMap<string, string> = new Map([
  ...LOWER_CASE_NAMES.map((name, i) => [name, String.fromCharCode(LOWER_CASE_ALPHA + i)] as const),
  // The final sigma has no capital, and Unicode leaves its position among the capitals unassigned.
  ...LOWER_CASE_NAMES.flatMap((name, i) =>
    name === 'varsigma' ? [] : [[capitalName(name), String.fromCharCode(CAPITAL_ALPHA + i)] as const],
  ),
  ...Object.entries({ epsilon: 'ϵ', phi: 'ϕ', vartheta: 'ϑ', varkappa: 'ϰ', varrho: 'ϱ', varpi: 'ϖ' }),
]);

const NAME_BY_LETTER = new Map([...GREEK_LETTERS].map(([name, letter]) => [letter, name]));

/** Replaces each Greek letter with its LaTeX name, so that `σ_1` becomes `sigma_1`. */
export const spellOutGreek = (name: string): string =>
  name.replace(/[\u0391-\u03f5]/g, (letter) => NAME_BY_LETTER.get(letter) ?? letter);
