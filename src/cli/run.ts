import type { Command } from 'commander';
import { settle } from '../ensemble/options.js';
import { run } from '../ensemble/run.js';
import { runSweep, type Sweep } from '../ensemble/sweep.js';
import { loadModel } from '../node/files.js';
import type { AnyResult } from '../report/format.js';
import { addEnsembleFlags, number, sweepAxis, type EnsembleFlags } from './flags.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';
import { platform } from './platform.js';
import { withProgress } from './progress.js';

interface Flags extends EnsembleFlags, OutputFlags {
  sweep?: Sweep;
}

async function action(model: string, { format, out, sweep, ...options }: Flags): Promise<void> {
  const settings = settle(options);
  const definition = loadModel(model);
  const deliver = prepareOutput({ format, out });
  const result = await withProgress<AnyResult>((onProgress) =>
    sweep
      ? runSweep(platform, definition, sweep, { ...settings, onProgress })
      : run(platform, definition, { ...settings, onProgress }),
  );
  await deliver(result);
}

export function addRun(program: Command): void {
  const command = addEnsembleFlags(program.command('run').description('statistics of an ensemble'))
    .option('--sweep <name=values>', 'run for each value, as K=80:120:5 or K=80,95; may be repeated', sweepAxis)
    .option('--error <E>', 'in place of --paths: the error, bias included, of every mean at the last output', number)
    .option('--single-level', 'with --error: do not use multilevel Monte Carlo');
  addOutputFlags(command)
    .action(action)
    .addHelpText(
      'after',
      `
Examples:
  sdegpu run cir --paths 1e6
  sdegpu run cir --set sigma=0.3 --every 1 --out result.csv
  sdegpu run black-scholes --sensitivity S0,sigma --quantiles 0.01,0.5
  sdegpu run heston-call --sweep K=80:120:10
  sdegpu run barrier --error 0.01`,
    );
}
