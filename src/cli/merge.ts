import type { Command } from 'commander';
import { statSync } from 'node:fs';
import { readAtMost } from '../hosts/node/files.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';

async function action(files: string[], flags: OutputFlags): Promise<void> {
  const deliver = prepareOutput(
    flags,
    files.map((file) => [file, 'one of the shards']),
  );
  const [{ mergeShards }, { MAX_SEALED_BYTES: MOST_BYTES }] = await Promise.all([
    import('../stored/merge.js'),
    import('../stored/sealed-json.js'),
  ]);
  const sources = files.map((name) => {
    let kept: Uint8Array | undefined;
    const read = (): Uint8Array => {
      const bytes = kept ?? readAtMost(name, MOST_BYTES);
      // A pipe cannot be read again.
      if (name === '-' || !statSync(name).isFile()) kept = bytes;
      return bytes;
    };
    return { name, read };
  });
  await deliver(await mergeShards(sources));
}

const MORE_HELP = `
Example:
  sdegpu run cir --shard 1/2 --out part1.json
  sdegpu run cir --shard 2/2 --out part2.json
  sdegpu merge part1.json part2.json`;

export function addMerge(program: Command): void {
  const command = program
    .command('merge')
    .description('one result from the results of shards')
    .argument('<file...>', 'the JSON result of each shard, in any order');
  addOutputFlags(command).action(action).addHelpText('after', MORE_HELP);
}
