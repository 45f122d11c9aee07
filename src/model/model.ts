/** The part of the library that is the same on every platform. */
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { quote } from '../util/text.js';
import type { Definition } from './definition.js';
import { instantiate } from './instance.js';
import { readDefinition } from './parse.js';

/** A checked model, as `parseModel` returns it. It is plain data, and can be sent to a worker. */
export interface Model {
  readonly name: string;
  readonly description?: string;
  /** Its text; an object is written out as YAML. It carries the data of its tables' files. */
  readonly source: string;
  readonly parameters: Readonly<Record<string, number>>;
  readonly states: readonly string[];
  readonly noises: readonly string[];
  readonly observables: readonly string[];
  readonly times: readonly number[];
}

export interface ParseOptions {
  /** What diagnostics call the text. Without its extension, it also names a model that has no name. */
  file?: string;
  /** Gives the content of a CSV file that a table names, or nothing if there is none. Without it no file is read. */
  readFile?: (name: string) => string | Uint8Array | undefined;
}

const definitions = new WeakMap<Model, Definition>();

/** Reads a model from its text, from a file's bytes, or from an object of the same structure. Throws `ModelError`. */
export function parseModel(input: string | Uint8Array | object, options: ParseOptions = {}): Model {
  // As the callback of `map`, it is given an index.
  if (typeof options !== 'number')
    assertObject(options, "The options must be an object, such as { file: 'model.yaml' }");
  const { file, readFile } = options;
  if (file !== undefined && typeof file !== 'string') throw new InputError('The option "file" must be text.');
  if (typeof input === 'string' && /^[^\n:{]+\.(ya?ml|json)$/i.test(input))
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
    observables: definition.observables.map(({ name }) => name),
    times,
  });
  definitions.set(model, definition);
  return model;
}

/** @internal */
export function definitionOf(model: Model): Definition {
  if (typeof model?.source !== 'string') throw new InputError('The first argument must be a model from parseModel.');
  return definitions.get(model) ?? readDefinition(model.source, `${model.name}.yaml`);
}
