/**
 * Evaluates a model's expressions by translating them to JavaScript, so that the exact answers do not rely on sdegpu's
 * parser.
 */

const BUILT_IN = 'const { sqrt, exp, log, abs, floor, sin, cos, sinh, tanh, min, max, PI: pi } = Math;';
const CHOICE = 'const choose = (condition, a, b) => (condition ? a : b);';

/** Returns the expression as a function of the variables `names`. JavaScript rejects `-x^2`, so write `-(x^2)`. */
export function formula(text, ...names) {
  const code = text.replaceAll('^', '**').replaceAll('if(', 'choose(').replaceAll(' and ', ' && ');
  return new Function(...names, `${BUILT_IN} ${CHOICE} return Number(${code});`);
}

/** Returns the expression as a function of the one variable `name`, with the parameters fixed at the given values. */
export const formulaIn = (name, text, parameters) =>
  formula(text, ...Object.keys(parameters), name).bind(null, ...Object.values(parameters));
