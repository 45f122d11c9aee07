/**
 * Handles the flags `--format` and `--out`, which several commands share. A result goes to standard output or to a
 * file, and its warnings go to standard error.
 */
import { Option, type Command } from 'commander';
import { extname } from 'node:path';
import { checkWritable, writeAtomically, writeDestination } from '../hosts/node/files.js';
import { formatResult } from '../hosts/node/headless.js';
import { runUninterrupted } from '../hosts/node/interrupt.js';
import { tryOrUndefined } from '../hosts/node/try-or-undefined.js';
import { FORMATS, type Format } from '../report/format.js';
import { warningsOf } from '../report/result-warnings.js';
import type { Reportable } from '../run/fit-result.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';
import { assertSafeToOverwrite, type ProtectedFiles } from './overwrite.js';

/** The values of `--format` and `--out`. `ExtraFormat` stands for any formats that only one command has. */
export interface OutputFlags<ExtraFormat extends string = never> {
  format?: Format | ExtraFormat;
  out?: string;
}

/**
 * The formats implied by extensions that are not themselves the name of a format. The empty key stands for no
 * extension.
 */
const FORMAT_BY_EXTENSION = new Map([
  ['', 'table'],
  ['txt', 'table'],
  ['htm', 'html'],
  ['feather', 'arrow'],
]);

/** Adds `--format` and `--out` to a command. */
export function addOutputFlags(command: Command, extraFormats: readonly string[] = []): void {
  const formatOption = new Option(
    '--format <F>',
    'the output format; without it, the extension of --out decides, or a table is printed',
  );
  command
    .addOption(formatOption.choices([...FORMATS, ...extraFormats]))
    .option('--out <file>', 'write the result to this file instead of standard output');
}

/** Returns the format that `--format` names, or else the one that the extension of `--out` implies. */
export function chooseFormat<ExtraFormat extends string = never>(
  { format, out = '' }: OutputFlags<ExtraFormat>,
  extraFormats: readonly ExtraFormat[] = [],
): Format | ExtraFormat {
  if (format) return format;
  const formats = [...FORMATS, ...extraFormats];
  const extension = extname(out).slice(1).toLowerCase();
  const implied = formats.find((name) => name === (FORMAT_BY_EXTENSION.get(extension) ?? extension));
  if (implied) return implied;
  throw new InputError(
    `The extension of ${sanitiseText(out)} implies no format. Add --format with one of ${formats.join(', ')}.`,
  );
}

/** Throws if the file `out` cannot be written, or if writing it would destroy a protected file or a checkpoint. */
export function checkDestination(out: string | undefined, protectedFiles: ProtectedFiles): void {
  if (out === undefined) return;
  checkWritable(out);
  assertSafeToOverwrite(out, protectedFiles);
}

/**
 * Writes a file, and delays any signal until its temporary file has been renamed. A pipe or a device has no temporary
 * file, and may block for ever, so there a signal takes effect at once.
 */
async function writeOutputFile(file: string, text: string): Promise<void> {
  const write = (): void => writeAtomically(file, text);
  if (tryOrUndefined(() => writeDestination(file).draft)) await runUninterrupted(write);
  else write();
}

/** Prints each distinct warning to standard error. */
export function printWarnings(warnings: readonly string[]): void {
  for (const warning of new Set(warnings)) console.error(`warning: ${sanitiseText(warning)}`);
}

/**
 * Checks the output flags at once, so that a mistake in them does not waste a long run. Returns the function that
 * writes the result and prints its warnings. If the file cannot be written after all, the result goes to standard
 * output.
 */
export function prepareOutput(
  flags: OutputFlags,
  protectedFiles: ProtectedFiles,
): (result: Reportable) => Promise<void> {
  const { out } = flags;
  const format = chooseFormat(flags);
  checkDestination(out, protectedFiles);
  return async (result) => {
    const text = await formatResult(result, format);
    try {
      if (out === undefined) process.stdout.write(text);
      else await writeOutputFile(out, text);
    } catch (error) {
      process.stdout.write(text);
      throw new InputError(`${(error as Error).message} The result went to standard output instead.`);
    } finally {
      printWarnings(warningsOf(result));
    }
  };
}
