/** Helpers for tests that read small models and inspect their definitions or their errors. */
import { createHash } from 'node:crypto';
import { fold } from '../../src/symbolic/node.js';
import { ModelError } from '../../src/util/errors.js';
import { FUNCTIONAL, MARK, PARAMETER, STATE, TIME } from '../../src/model/definition.js';
import { parameterValues } from '../../src/model/instance.js';
import { readDefinition } from '../../src/model/parse.js';
import { evaluate } from '../../src/symbolic/evaluate.js';

/** Returns the text of a minimal model, `dX = dW`, with the given sections added or replaced. */
export function modelText(sections = {}) {
  const merged = { initial: '{X: 1}', equations: '[dX = dW]', time: '{end: 1}', ...sections };
  return Object.entries(merged)
    .map(([key, value]) => `${key}: ${value}\n`)
    .join('');
}

/** Reads the model that `modelText` returns. */
export const model = (sections = {}) => readDefinition(modelText(sections));

/** Formats equations as a YAML list with one item on each line. */
export const lines = (...equations) => equations.map((equation) => `\n  - ${equation}`).join('');

/** Evaluates a graph with the model's own parameters and the given values for its other variables. */
export function valueAt(definition, node, { states = [], t = 0, marks = [], functionals = [] } = {}) {
  const valuesByFamily = {
    [PARAMETER]: parameterValues(definition),
    [STATE]: states,
    [TIME]: [t],
    [MARK]: marks,
    [FUNCTIONAL]: functionals,
  };
  return evaluate(node, (variable) => valuesByFamily[variable.family][variable.value]);
}

/** Reads a model that must be invalid. Returns its error, and as `marked` the text that the error points at. */
export function refusal(input, file) {
  try {
    readDefinition(input, file);
  } catch (error) {
    if (!(error instanceof ModelError)) throw error;
    const { line, column, length } = error.place;
    const marked = typeof input === 'string' ? input.split('\n')[line - 1].substr(column - 1, length) : undefined;
    return { message: error.message, reason: error.reason, place: error.place, marked };
  }
  throw new Error('The model was accepted.');
}

/** Serialises a definition without its source text and positions, so that two spellings of a model compare equal. */
export function meaning(definition) {
  return JSON.stringify(definition, (key, value) => {
    if (['source', 'file', 'place', 'places', 'equation'].includes(key)) return undefined;
    if (value?.op) return digest(value);
    return value instanceof Map ? [...value] : value;
  });
}

/**
 * Hashes a graph's structure. Node ids cannot be compared instead, because every block of data has a different id, and
 * a node that was garbage-collected gets a new one.
 */
const digest = (graph) =>
  fold([graph], ({ op, family, value, block }, args) =>
    createHash('sha1')
      .update(JSON.stringify([op, family, block ? [...block.numbers] : String(value), args]))
      .digest('hex'),
  )[0];
