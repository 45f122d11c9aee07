import type { Command } from 'commander';

export function addMerge(program: Command): void {
  program.command('merge').description('one result from the results of shards');
}
