/** The command `sdegpu report`, which converts a stored JSON result to another format without repeating the run. */
import type { Command } from 'commander';
import { readAtMost } from '../hosts/node/files.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';

async function reportCommand(file: string, flags: OutputFlags): Promise<void> {
  const { MAX_RESULT_BYTES, readStored } = await import('../stored/read-result.js');
  const result = readStored(readAtMost(file, MAX_RESULT_BYTES), file === '-' ? 'Standard input' : file);
  const writeResult = prepareOutput(flags, [[file, 'the stored result itself']]);
  await writeResult(result);
}

const EXTRA_HELP = `
Examples:
  sdegpu report result.json --out result.html
  sdegpu report result.json --format csv`;

/** Adds the command to the program. */
export function addReport(program: Command): void {
  const command = program
    .command('report')
    .summary('convert a saved JSON result to HTML, a table or CSV')
    .description('Convert a saved JSON result to an HTML page, a table or CSV, without repeating the run.')
    .argument('<result>', 'a JSON file that "sdegpu run" or "sdegpu paths" wrote, or - for standard input');
  addOutputFlags(command);
  command.action(reportCommand).addHelpText('after', EXTRA_HELP);
}
