/**
 * `parseModel`, the library's entry point for reading a model, and the `Model` that it returns.
 *
 * A `Model` is only a public summary. The solver works with the `Definition` behind it, which holds the expression
 * graphs and which `definitionOf` retrieves.
 */
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { quote } from '../util/text.js';
import type { Definition } from './definition.js';
import { instantiate } from './instance.js';
import { reportedObservables } from './observables.js';
import { readDefinition } from './parse.js';

/**
 * A model that {@link parseModel} has read and checked. It is plain data, so it can be sent to a worker with
 * `postMessage`. It cannot be modified: to change a parameter for one run, use the option `set`.
 */
export interface Model {
  /** The name that the model gives itself, or else the name of its file without the extension. */
  readonly name: string;
  /** The model's description, if it has one. */
  readonly description?: string;
  /**
   * The model's text. A model that was given as an object is written out as YAML. The data of any table that was read
   * from a CSV file is included, so the text is self-contained.
   */
  readonly source: string;
  /** The value of each parameter, by name. */
  readonly parameters: Readonly<Record<string, number>>;
  /** The names of the state variables. */
  readonly states: readonly string[];
  /** The names of the Brownian motions that drive the equations. */
  readonly noises: readonly string[];
  /** The names of the observables, which are the quantities whose statistics a run reports. */
  readonly observables: readonly string[];
  /** The names of the values under `derive`, if the model has any. */
  readonly derived?: readonly string[];
  /** The output times, in increasing order. */
  readonly times: readonly number[];
}

/** The options of {@link parseModel}. */
export interface ParseOptions {
  /** The file name that error messages show. Without its extension, it also names a model that has no `name`. */
  file?: string;
  /**
   * Supplies the CSV files that the model's tables refer to. Without this function, no file is read.
   *
   * @param name - The name of the file, as it is written in the model.
   * @returns The contents of the file, or `undefined` if there is no such file.
   */
  readFile?: (name: string) => string | Uint8Array | undefined;
}

/** Matches a string that is evidently the name of a model file rather than the text of a model. */
const MODEL_FILE_NAME = /^[^\n:{]+\.(ya?ml|json)$/i;

/** The definition behind each model that `parseModel` has returned, kept so that a run need not parse it again. */
const definitions = new WeakMap<Model, Definition>();

/**
 * Reads a model and checks it.
 *
 * @param input - The model as YAML or JSON text, as the bytes of such a file, or as an object with the same structure.
 * A file name is not accepted: read the file first.
 * @param options - The name to show in error messages, and a function that reads the CSV files of tables.
 * @returns The checked model, which can be passed to {@link simulate} and the other functions any number of times.
 * @throws {@link ModelError} if the model is invalid. The error gives the line and the column.
 * @throws {@link InputError} if an argument has the wrong type.
 *
 * @example
 * ```js
 * const model = parseModel(`
 * parameters: {theta: 1, sigma: 0.5}
 * initial: {X: 1}
 * equations:
 *   - dX = -theta*X*dt + sigma*dW
 * time: {end: 1, every: 0.25}
 * `);
 * console.log(model.times); // [0, 0.25, 0.5, 0.75, 1]
 * ```
 */
export function parseModel(input: string | Uint8Array | object, options: ParseOptions = {}): Model {
  // In `texts.map(parseModel)` the second argument is an array index, which is harmless and is ignored.
  if (typeof options !== 'number')
    assertObject(options, "The options must be an object, such as { file: 'model.yaml' }");
  const { file, readFile } = options;
  if (file !== undefined && typeof file !== 'string') throw new InputError('The option "file" must be text.');
  if (typeof input === 'string' && MODEL_FILE_NAME.test(input))
    throw new InputError(`parseModel takes the text of a model, not the name of its file. Read ${quote(input)} first.`);
  if (typeof input !== 'string' && !(Symbol.iterator in Object(input)))
    assertObject(input, "A model must be its text, a file's bytes or an object");

  const definition = readDefinition(input, file, readFile);
  const { values, times } = instantiate(definition);
  const model: Model = Object.freeze({
    name: definition.name,
    ...(definition.description !== undefined && { description: definition.description }),
    source: definition.source,
    parameters: Object.freeze(Object.fromEntries(definition.parameters.map(({ name }, i) => [name, values[i]]))),
    states: definition.states.map(({ name }) => name),
    noises: [...definition.noises],
    observables: reportedObservables(definition).map(({ name }) => name),
    ...(definition.derived.length > 0 && { derived: definition.derived.map(({ name }) => name) }),
    times,
  });
  definitions.set(model, definition);
  return model;
}

/**
 * Returns the definition behind a model. A copy of a model, such as one that was sent to a worker, is not in the
 * cache and is parsed again from its text.
 *
 * @internal
 */
export function definitionOf(model: Model): Definition {
  if (typeof model?.source !== 'string') throw new InputError('The first argument must be a model from parseModel.');
  return definitions.get(model) ?? readDefinition(model.source, `${model.name}.yaml`);
}
