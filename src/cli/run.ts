/**
 * The command `sdegpu run`, which simulates an ensemble of paths, or one for each point of a sweep, and writes
 * statistics.
 */
import type { Command } from 'commander';
import { simulateWith } from '../hosts/library.js';
import { filesOfModel, loadModel } from '../hosts/node/files.js';
import { printNotice, runUntilSignal } from '../hosts/node/interrupt.js';
import { collectSweep } from '../hosts/sweep-on-host.js';
import type { AnyResult } from '../run/result.js';
import { resolveSettings, type NodeOptions } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { addFlags, MODEL_ARGUMENT, parseSweepAxis } from './flags.js';
import { addOutputFlags, chooseFormat, prepareOutput, type OutputFlags } from './output.js';
import { platform } from './platform.js';
import { progressCallback, withProgress } from './progress.js';
import { tableOfFlags, writeSweepCsv, type SweepFlags } from './sweep.js';

type RunFlags = NodeOptions & OutputFlags & SweepFlags;

/**
 * A shard is one part of a run's paths or of a sweep's points, which `sdegpu merge` later combines with the others.
 * Only JSON can be merged, so a shard is written as JSON unless `--format` or the extension of `--out` says otherwise.
 */
function shardFormat({ format, out = '' }: OutputFlags): OutputFlags['format'] {
  const requested = format ?? /\.(csv|html?|txt)$/i.exec(out)?.[1];
  if (!requested || requested === 'json') return 'json';
  printNotice(
    'Only JSON can be merged, so "sdegpu merge" will not accept this shard. Use --format json if you need that.',
  );
  return format;
}

async function runCommand(model: string, { format, out, sweep, scenarios, ...options }: RunFlags): Promise<void> {
  const settings = resolveSettings({ ...options, onNotice: printNotice });
  const { shard, checkpoint, queue } = settings;
  const definition = loadModel(model);
  const outputFlags = { format: shard ? shardFormat({ format, out }) : format, out };
  const writeResult = prepareOutput(outputFlags, [
    ...filesOfModel(model, definition),
    [scenarios, 'the file of scenarios'],
    [checkpoint, 'the same file as --checkpoint'],
  ]);
  const table = await tableOfFlags(definition, { sweep, scenarios });
  if (table && chooseFormat(outputFlags) === 'csv') return writeSweepCsv({ definition, table, settings }, out);
  const simulate = (signal?: AbortSignal): Promise<AnyResult> =>
    withProgress<AnyResult>((updateBar) => {
      const runSettings = { ...settings, onProgress: progressCallback(updateBar), signal };
      if (table) return collectSweep(platform, { definition, table, settings: runSettings });
      return simulateWith(platform, instanceOf(definition, runSettings), runSettings);
    });
  // A run with a checkpoint or a queue has to save or clean up when it is interrupted. Any other can simply end.
  const result = await (checkpoint || queue ? runUntilSignal(simulate) : simulate());
  await writeResult(result);
}

const EXTRA_HELP = `
Examples:
  sdegpu run cir --paths 1e6
  sdegpu run cir --set sigma=0.3 --every 1 --out result.csv
  sdegpu run black-scholes --sensitivity S0,sigma --quantiles 0.01,0.5
  sdegpu run heston-call --sweep K=80:120:10
  sdegpu run heston-call --scenarios stress.csv --out prices.csv
  sdegpu run barrier --error 0.01`;

/** Adds the command to the program. */
export function addRun(program: Command): void {
  const command = program
    .command('run')
    .summary('simulate a model and print its statistics')
    .description(
      'Simulate many paths of a model, and print the mean and the variance of each observable with their standard ' +
        'errors and estimated biases.',
    )
    .argument(...MODEL_ARGUMENT);
  addFlags(command, () => true);
  command.option(
    '--sweep <name=values>',
    'run the model at each value of a parameter, given as from:to:step (K=80:120:5) or a list (K=80,95); ' +
      'repeat the flag to sweep several parameters',
    parseSweepAxis,
  );
  command.option(
    '--scenarios <file>',
    'run the model for each row of this CSV file, whose columns are named after parameters; a column "name" labels the rows',
  );
  addOutputFlags(command);
  command.action(runCommand).addHelpText('after', EXTRA_HELP);
}
