import type { Command } from 'commander';
import { simulateWith } from '../hosts/library.js';
import { filesOfModel, loadModel } from '../hosts/node/files.js';
import { printNotice, runUntilSignal } from '../hosts/node/interrupt.js';
import type { AnyResult } from '../run/result.js';
import { assertNoLongRunOptions, resolveSettings, type NodeOptions, type Settings } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { runSweep, type Sweep } from '../tasks/sweep.js';
import { addFlags, MODEL_ARGUMENT, parseSweepAxis } from './flags.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';
import { platform } from './platform.js';
import { withProgress } from './progress.js';

type Flags = NodeOptions & OutputFlags & { sweep?: Sweep };

/** Only JSON can be merged, so a shard is JSON unless another format is asked for. */
function shardFormat({ format, out = '' }: OutputFlags): OutputFlags['format'] {
  const asked = format ?? /\.(csv|html?|txt)$/i.exec(out)?.[1];
  if (!asked || asked === 'json') return 'json';
  printNotice('Only JSON can be merged, so this shard is just for reading.');
  return format;
}

async function action(model: string, { format, out, sweep, ...options }: Flags): Promise<void> {
  const settings = resolveSettings({ ...options, onNotice: printNotice });
  const { shard, checkpoint, queue } = settings;
  if (sweep) assertNoLongRunOptions(settings, '--sweep');
  const definition = loadModel(model);
  const deliver = prepareOutput({ format: shard ? shardFormat({ format, out }) : format, out }, [
    ...filesOfModel(model, definition),
    [checkpoint, 'the same file as --checkpoint'],
  ]);
  const work = (signal?: AbortSignal): Promise<AnyResult> =>
    withProgress<AnyResult>((show) => {
      const onProgress: Settings['onProgress'] =
        show && ((now) => show(now, now.workers === undefined ? undefined : `workers: ${now.workers}`));
      const watched = { ...settings, onProgress, signal };
      return sweep
        ? runSweep(platform, definition, sweep, watched)
        : simulateWith(platform, instanceOf(definition, watched), watched);
    });
  const result = await (checkpoint || queue ? runUntilSignal(work) : work());
  await deliver(result);
}

const MORE_HELP = `
Examples:
  sdegpu run cir --paths 1e6
  sdegpu run cir --set sigma=0.3 --every 1 --out result.csv
  sdegpu run black-scholes --sensitivity S0,sigma --quantiles 0.01,0.5
  sdegpu run heston-call --sweep K=80:120:10
  sdegpu run barrier --error 0.01`;

export function addRun(program: Command): void {
  const command = addFlags(program.command('run').description('statistics of an ensemble'), () => true)
    .argument(...MODEL_ARGUMENT)
    .option('--sweep <name=values>', 'run for each value, as K=80:120:5 or K=80,95; may be repeated', parseSweepAxis);
  addOutputFlags(command).action(action).addHelpText('after', MORE_HELP);
}
