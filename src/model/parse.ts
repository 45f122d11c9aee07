/**
 * The entry point for reading a model. It turns text, bytes or an object into a checked `Definition` in these stages:
 *
 * 1. `read/` decodes the file and parses its YAML into a tree that records source positions.
 * 2. `notation/` converts formulas as books print them, such as `σS_t dW`, to *plain notation*, such as `sigma*S*dW`.
 * 3. `indexed/` expands each indexed line, such as `dX[i] = …`, into one line for each element.
 * 4. `check/` compiles each section to expression graphs, using the lexer and parser in `syntax/`.
 * 5. `instance.ts` evaluates the parameters and times, and runs the checks that need their values.
 */
import { sanitiseText } from '../util/text.js';
import { assembleDefinition, readSections } from './check/assemble.js';
import type { Definition } from './definition.js';
import { modelError } from './diagnostic.js';
import { canonicalName, instantiate } from './instance.js';
import { LIMITS } from './limits.js';
import type { Sections } from './notation/vocabulary.js';
import { decodeLeniently, type Decoded } from './read/decode.js';
import { serialise } from './read/serialise.js';
import { TableFiles, withoutTableData, type ReadFile } from './read/table-files.js';
import { readTree } from './read/tree.js';
import { createLocator, SpanError } from './syntax/span.js';
import { plainText, withPlainPunctuation } from './syntax/typography.js';

function assertSizeWithin(size: number, limit: number, file: string): void {
  if (size <= limit) return;
  throw modelError(
    { source: '', file },
    { line: 1, column: 1, length: 1 },
    `The model is larger than the limit of ${LIMITS.size / 2 ** 20} MB, or ${LIMITS.sizeWithData / 2 ** 20} MB with the data of its tables. ` +
      'Use "indices" for repeated equations, and CSV files for large tables.',
  );
}

/** Returns the text of a model that is given as text, as bytes or as an object. */
function decodeInput(input: string | Uint8Array | object, file: string): Decoded {
  if (typeof input === 'string') return { text: input, hasInvalidBytes: false };
  if (!ArrayBuffer.isView(input) && !(input instanceof ArrayBuffer))
    return { text: serialise(input), hasInvalidBytes: false };
  assertSizeWithin(input.byteLength, LIMITS.sizeWithData, file);
  const bytes = ArrayBuffer.isView(input)
    ? new Uint8Array(input.buffer, input.byteOffset, input.byteLength)
    : new Uint8Array(input);
  return decodeLeniently(bytes, sanitiseText(file));
}

/** Returns the name for a model that has no `name` key: the name of its file, without the folder or the extension. */
function defaultModelName(file: string): string {
  const baseName = file.slice(Math.max(file.lastIndexOf('/'), file.lastIndexOf('\\')) + 1);
  return sanitiseText(baseName.replace(/(?<=.)\.[^.]*$/, '')) || 'model';
}

/** Returns the sections of a checked model in plain notation, with its indices not expanded. Reports typeset them. */
export function plainSectionsOf(definition: Definition): Sections {
  const source = withoutTableData(definition.source);
  return readSections(readTree(withPlainPunctuation(source), false), createLocator(source));
}

/**
 * Reads and checks a model. `file` names it in messages, and `readFile` supplies the CSV files of its tables.
 * Throws a `ModelError` for a mistake that has a position in the text, and an `InputError` for any other.
 */
export function readDefinition(input: string | Uint8Array | object, file = 'model', readFile?: ReadFile): Definition {
  const { text, hasInvalidBytes } = decodeInput(input, file);
  assertSizeWithin(text.length, LIMITS.sizeWithData, file);
  assertSizeWithin(withoutTableData(text).length, LIMITS.size, file);
  const textWithData = plainText(text);
  const source = withoutTableData(textWithData);
  const tableFiles = new TableFiles(textWithData, readFile);
  const locate = createLocator(source);

  /** Runs one stage of reading, and converts its `SpanError` to a `ModelError` that shows the line. */
  function withDiagnostics<T>(stage: () => T): T {
    try {
      return stage();
    } catch (error) {
      throw error instanceof SpanError ? modelError({ source, file }, locate(error.span), error.message) : error;
    }
  }

  const tree = withDiagnostics(() => readTree(withPlainPunctuation(source), hasInvalidBytes));

  /** Builds the definition. Only those `overrides` that determine index ranges or subscripts affect it. */
  function build(overrides: ReadonlyMap<string, number>): Definition {
    const definition: Definition = {
      ...withDiagnostics(() => assembleDefinition(tree, defaultModelName(file), locate, overrides, tableFiles)),
      source: tableFiles.appendTo(source),
      file,
      resized(set) {
        const requested = new Map(Object.entries(set ?? {}).map(([name, value]) => [canonicalName(name), value]));
        const hasSameSizes = definition.sizes.every((name) => requested.get(name) === overrides.get(name));
        return hasSameSizes ? definition : build(requested);
      },
    };
    return definition;
  }

  const definition = build(new Map());
  // This runs the checks that need numbers, with the model's own parameter values.
  instantiate(definition);
  return definition;
}
