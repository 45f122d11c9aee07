/** The Greek letters, by their names in LaTeX. */

const NAMES =
  'alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau ' +
  'upsilon varphi chi psi omega';
const capital = (name: string): string => name.replace(/^(?:var)?(.)/, (_, first: string) => first.toUpperCase());

export const GREEK_LETTERS: ReadonlyMap<string, string> = new Map([
  ...NAMES.split(' ').map((name, i) => [name, String.fromCharCode(0x3b1 + i)] as const),
  ...NAMES.split(' ').flatMap((name, i) =>
    name === 'varsigma' ? [] : [[capital(name), String.fromCharCode(0x391 + i)] as const],
  ),
  ...Object.entries({ epsilon: 'ϵ', phi: 'ϕ', vartheta: 'ϑ', varkappa: 'ϰ', varrho: 'ϱ', varpi: 'ϖ' }),
]);

const NAME_OF = new Map([...GREEK_LETTERS].map(([name, letter]) => [letter, name]));

/** `σ_1` as `sigma_1`. */
export const spellOutGreek = (name: string): string =>
  name.replace(/[\u0391-\u03f5]/g, (letter) => NAME_OF.get(letter) ?? letter);
