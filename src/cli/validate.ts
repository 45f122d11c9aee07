import type { Command } from 'commander';

export function addValidate(program: Command): void {
  program.command('validate').description('the study of Wong and Wilkie on this device');
}
