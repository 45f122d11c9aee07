import type { Command } from 'commander';
import { hostServices } from '../backends/host-services.js';
import { KERNELS, withScratchMemory } from '../backends/webgpu/kernel-sources.js';
import { bundledModels, loadModel } from '../hosts/node/files.js';
import { draftPlan } from '../plan/plan.js';
import { alignColumns } from '../report/columns.js';
import { describeModel } from '../report/model-description.js';
import { planRequestOf, resolveSettings, type SimulateOptions } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { InputError } from '../util/errors.js';
import { addFlags } from './flags.js';

function action(
  model: string | undefined,
  { wgsl, source, ...options }: SimulateOptions & { wgsl?: boolean; source?: boolean },
): void {
  if (model === undefined) {
    if (wgsl || source) throw new InputError(`--${wgsl ? 'wgsl' : 'source'} needs a model.`);
    const rows = bundledModels().map((name) => [name, loadModel(name).description?.trim() ?? '']);
    return console.log(`Bundled models\n${alignColumns(rows, () => true)}`);
  }
  const settings = resolveSettings(options);
  const definition = loadModel(model);
  if (source) return void process.stdout.write(definition.source);
  const { job, methodReason } = draftPlan(hostServices, instanceOf(definition, settings), planRequestOf(settings));
  console.log(describeModel(job, methodReason));
  if (wgsl) console.log(`\nKernel\n${withScratchMemory(KERNELS.adaptiveStepper(job), 'work').wgsl}`);
}

export function addShow(program: Command): void {
  const command = program
    .command('show')
    .description('a model as it is understood, or without one, the bundled models')
    .argument('[model]', 'a model file, or the name of a bundled model')
    .option('--wgsl', 'also print its kernel')
    .option('--source', "print the model's text alone, to start a file of your own from");
  addFlags(command, (name) => ['method', 'set', 'end', 'every'].includes(name))
    .action(action)
    .addHelpText('after', '\nExamples:\n  sdegpu show cir --wgsl\n  sdegpu show heston-call --source > mine.yaml');
}
