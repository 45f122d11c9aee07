/**
 * The command `sdegpu run`, which simulates an ensemble of paths, or one for each point of a sweep, and writes
 * statistics.
 */
import type { Command } from 'commander';
import { simulateWith } from '../hosts/library.js';
import { filesOfModel, loadModel } from '../hosts/node/files.js';
import { printNotice, runUntilSignal } from '../hosts/node/interrupt.js';
import type { AnyResult, Progress } from '../run/result.js';
import { assertNoLongRunOptions, resolveSettings, type NodeOptions } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { runSweep, type Sweep } from '../tasks/sweep.js';
import { addFlags, MODEL_ARGUMENT, parseSweepAxis } from './flags.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';
import { platform } from './platform.js';
import { withProgress } from './progress.js';

type RunFlags = NodeOptions & OutputFlags & { sweep?: Sweep };

/**
 * A shard is one part of a run's paths, which `sdegpu merge` later combines with the others. Only JSON can be merged,
 * so a shard is written as JSON unless `--format` or the extension of `--out` says otherwise.
 */
function shardFormat({ format, out = '' }: OutputFlags): OutputFlags['format'] {
  const requested = format ?? /\.(csv|html?|txt)$/i.exec(out)?.[1];
  if (!requested || requested === 'json') return 'json';
  printNotice(
    'Only JSON can be merged, so "sdegpu merge" will not accept this shard. Use --format json if you need that.',
  );
  return format;
}

/** Returns the note for the progress bar of a run on a queue. */
function workersNote({ workers }: Progress): string | undefined {
  return workers === undefined ? undefined : `workers: ${workers}`;
}

async function runCommand(model: string, { format, out, sweep, ...options }: RunFlags): Promise<void> {
  const settings = resolveSettings({ ...options, onNotice: printNotice });
  const { shard, checkpoint, queue } = settings;
  if (sweep) assertNoLongRunOptions(settings, '--sweep');
  const definition = loadModel(model);
  const writeResult = prepareOutput({ format: shard ? shardFormat({ format, out }) : format, out }, [
    ...filesOfModel(model, definition),
    [checkpoint, 'the same file as --checkpoint'],
  ]);
  const simulate = (signal?: AbortSignal): Promise<AnyResult> =>
    withProgress<AnyResult>((updateBar) => {
      const onProgress = updateBar && ((progress: Progress) => updateBar(progress, workersNote(progress)));
      const runSettings = { ...settings, onProgress, signal };
      if (sweep) return runSweep(platform, definition, sweep, runSettings);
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
    'repeat the run for each value of a parameter, given as from:to:step (K=80:120:5) or a list (K=80,95); ' +
      'repeat the flag to sweep several parameters',
    parseSweepAxis,
  );
  addOutputFlags(command);
  command.action(runCommand).addHelpText('after', EXTRA_HELP);
}
