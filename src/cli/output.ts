/** Where a command's result and warnings go. */
import { Option, type Command } from 'commander';
import { extname } from 'node:path';
import { checkWritable, writeAtomically } from '../hosts/node/files.js';
import { formatResult } from '../hosts/node/headless.js';
import { FORMATS, type Format } from '../report/format.js';
import { warningsOf } from '../report/result-warnings.js';
import type { Reportable } from '../run/fit-result.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';
import { assertSafeToOverwrite, type ProtectedFiles } from './overwrite.js';

/** `Further` are a command's own formats. */
export interface OutputFlags<Further extends string = never> {
  format?: Format | Further;
  out?: string;
}

const OTHER_EXTENSIONS = new Map(Object.entries({ '': 'table', txt: 'table', htm: 'html', feather: 'arrow' }));

export function addOutputFlags(command: Command, further: readonly string[] = []): Command {
  return command
    .addOption(new Option('--format <F>', 'the form of the result').choices([...FORMATS, ...further]))
    .option('--out <file>', 'write the result there; its extension implies the format');
}

export function formatOf<Further extends string = never>(
  { format: given, out = '' }: OutputFlags<Further>,
  further: readonly Further[] = [],
): Format | Further {
  const [extension, all] = [extname(out).slice(1).toLowerCase(), [...FORMATS, ...further]];
  const format = given ?? all.find((name) => name === (OTHER_EXTENSIONS.get(extension) ?? extension));
  if (format) return format;
  throw new InputError(`The extension of ${sanitiseText(out)} implies no format. Add --format ${all.join(', ')}.`);
}

export function checkDestination(out: string | undefined, inputs: ProtectedFiles): void {
  if (out === undefined) return;
  checkWritable(out);
  assertSafeToOverwrite(out, inputs);
}

export function warn(warnings: readonly string[]): void {
  for (const warning of new Set(warnings)) console.error(`warning: ${sanitiseText(warning)}`);
}

/** Checks the destination now, and returns what delivers the result to it. */
export function prepareOutput(flags: OutputFlags, inputs: ProtectedFiles): (result: Reportable) => Promise<void> {
  const [format, { out }] = [formatOf(flags), flags];
  checkDestination(out, inputs);
  return async (result) => {
    const text = await formatResult(result, format);
    try {
      if (out === undefined) process.stdout.write(text);
      else writeAtomically(out, text);
    } catch (error) {
      process.stdout.write(text);
      throw new InputError(`${(error as Error).message} The result went to standard output instead.`);
    } finally {
      warn(warningsOf(result));
    }
  };
}
