/**
 * The command `sdegpu merge`, which combines the JSON files from `sdegpu run --shard` into the result of the whole run.
 * A shard is one part of a run's paths, computed separately.
 */
import type { Command } from 'commander';
import { statSync } from 'node:fs';
import { readAtMost } from '../hosts/node/files.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';

/**
 * Returns a function that reads a shard, and that may be called more than once. A regular file is read again each time,
 * which saves memory. A pipe can be read only once, so its bytes are kept.
 */
function shardReader(file: string, maxBytes: number): () => Uint8Array {
  let pipedBytes: Uint8Array | undefined;
  return () => {
    if (pipedBytes) return pipedBytes;
    const bytes = readAtMost(file, maxBytes);
    if (file === '-' || !statSync(file).isFile()) pipedBytes = bytes;
    return bytes;
  };
}

async function mergeCommand(files: string[], flags: OutputFlags): Promise<void> {
  const shardFiles = files.map((file) => [file, 'one of the shards'] as const);
  const writeResult = prepareOutput(flags, shardFiles);
  const { mergeShards } = await import('../stored/merge.js');
  const { MAX_SEALED_BYTES } = await import('../stored/sealed-json.js');
  const sources = files.map((file) => ({ name: file, read: shardReader(file, MAX_SEALED_BYTES) }));
  await writeResult(await mergeShards(sources));
}

const EXTRA_HELP = `
Example:
  sdegpu run cir --shard 1/2 --out part1.json
  sdegpu run cir --shard 2/2 --out part2.json
  sdegpu merge part1.json part2.json`;

/** Adds the command to the program. */
export function addMerge(program: Command): void {
  const command = program
    .command('merge')
    .summary('combine the shards of a run into one result')
    .description('Combine the JSON files that "sdegpu run --shard" wrote into the result of the whole run.')
    .argument('<file...>', 'the JSON result of each shard, in any order');
  addOutputFlags(command);
  command.action(mergeCommand).addHelpText('after', EXTRA_HELP);
}
