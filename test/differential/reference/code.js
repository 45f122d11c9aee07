/** Helpers for writing the reference integrator's JavaScript. */
import { translate } from './read.js';

/** Joins the code that `write` returns for each item. */
export const each = (items, write) => items.map(write).join('\n');

/** Returns a function that translates an expression of the model. Its second argument may give other code for names. */
export function translatorFor({ parameters }) {
  const values = Object.fromEntries(Object.entries(parameters).map(([name, value]) => [name, `(${value})`]));
  return (expression, names = {}) => translate(expression, { ...values, ...names });
}

/** Returns the object that maps each name to `codeOf(name)`. */
export const renaming = (names, codeOf) => Object.fromEntries(names.map((name) => [name, codeOf(name)]));
