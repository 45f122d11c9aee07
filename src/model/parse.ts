/** From a model's text, bytes or object to its checked definition. */
import { sanitiseText } from '../util/text.js';
import { assembleDefinition, readSections } from './check/assemble.js';
import type { Definition } from './definition.js';
import { modelError } from './diagnostic.js';
import { instantiate, canonicalName } from './instance.js';
import { LIMITS } from './limits.js';
import type { Sections } from './notation/vocabulary.js';
import { TableFiles, withoutTableData, type ReadFile } from './read/table-files.js';
import { decodeLeniently, type Decoded } from './read/decode.js';
import { serialise } from './read/serialise.js';
import { readTree } from './read/tree.js';
import { createLocator, SpanError } from './syntax/span.js';
import { plainText, withPlainPunctuation } from './syntax/typography.js';

function textOf(input: string | Uint8Array | object, file: string): Decoded {
  const refuseIfLarge = (size: number, most: number): void => {
    const top = { line: 1, column: 1, length: 1 };
    if (size > most) throw modelError({ source: '', file }, top, 'The model is larger than the limit of 1 MB.');
  };
  let decoded: Decoded;
  if (ArrayBuffer.isView(input) || input instanceof ArrayBuffer) {
    refuseIfLarge(input.byteLength, LIMITS.sizeWithData);
    const bytes = ArrayBuffer.isView(input)
      ? new Uint8Array(input.buffer, input.byteOffset, input.byteLength)
      : new Uint8Array(input);
    decoded = decodeLeniently(bytes, sanitiseText(file));
  } else decoded = { text: typeof input === 'string' ? input : serialise(input), hasInvalidBytes: false };
  refuseIfLarge(decoded.text.length, LIMITS.sizeWithData);
  refuseIfLarge(withoutTableData(decoded.text).length, LIMITS.size);
  return decoded;
}

function baseName(file: string): string {
  const base = file.slice(Math.max(file.lastIndexOf('/'), file.lastIndexOf('\\')) + 1);
  return sanitiseText(base.replace(/(?<=.)\.[^.]*$/, '')) || 'model';
}

/** The sections of a model that has been read, in plain notation. */
export function plainSectionsOf(definition: Definition): Sections {
  const source = withoutTableData(definition.source);
  return readSections(readTree(withPlainPunctuation(source), false), createLocator(source));
}

/** `file` names the model in messages. Throws an `InputError`: a `ModelError` wherever there is a place to show. */
export function readDefinition(input: string | Uint8Array | object, file = 'model', readFile?: ReadFile): Definition {
  const { text, hasInvalidBytes: damaged } = textOf(input, file);
  const whole = plainText(text);
  const [source, files] = [withoutTableData(whole), new TableFiles(whole, readFile)];
  const locate = createLocator(source);
  const placed = <T>(read: () => T): T => {
    try {
      return read();
    } catch (error) {
      throw error instanceof SpanError ? modelError({ source, file }, locate(error.span), error.message) : error;
    }
  };
  const tree = placed(() => readTree(withPlainPunctuation(source), damaged));
  const sizedBy = (given: ReadonlyMap<string, number>): Definition => {
    const definition: Definition = {
      ...placed(() => assembleDefinition(tree, baseName(file), locate, given, files)),
      source: files.appendTo(source),
      file,
      resized(set) {
        const wanted = new Map(Object.entries(set ?? {}).map(([name, value]) => [canonicalName(name), value]));
        return definition.sizes.every((name) => wanted.get(name) === given.get(name)) ? definition : sizedBy(wanted);
      },
    };
    return definition;
  };
  const definition = sizedBy(new Map());
  instantiate(definition);
  return definition;
}
