import type { Command } from 'commander';
import { readAtMost } from '../hosts/node/files.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';

async function action(file: string, flags: OutputFlags): Promise<void> {
  const { MAX_RESULT_BYTES: MOST_STORED_BYTES, readStored } = await import('../stored/read-result.js');
  const result = readStored(readAtMost(file, MOST_STORED_BYTES), file === '-' ? 'Standard input' : file);
  await prepareOutput(flags, [[file, 'the stored result itself']])(result);
}

const MORE_HELP = `
Examples:
  sdegpu report result.json --out result.html
  sdegpu report result.json --format csv`;

export function addReport(program: Command): void {
  const command = program
    .command('report')
    .description('a stored JSON result as a page, a table or CSV')
    .argument('<result>', 'a file that run or paths wrote as JSON, or - for standard input');
  addOutputFlags(command).action(action).addHelpText('after', MORE_HELP);
}
