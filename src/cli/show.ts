/** The command `sdegpu show`, which prints how a model was read without running it, or lists the bundled models. */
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

type ShowFlags = SimulateOptions & { wgsl?: boolean; source?: boolean };

/** The options of a run that this command also accepts. */
const RUN_OPTIONS = ['method', 'set', 'end', 'every'];

function listBundledModels(): void {
  const rows = bundledModels().map((name) => [name, loadModel(name).description?.trim() ?? '']);
  console.log(`Bundled models\n${alignColumns(rows, () => true)}`);
}

function showCommand(model: string | undefined, { wgsl, source, ...options }: ShowFlags): void {
  if (model === undefined) {
    if (wgsl || source) {
      const flag = wgsl ? '--wgsl' : '--source';
      throw new InputError(`${flag} needs a model, as in "sdegpu show cir ${flag}".`);
    }
    listBundledModels();
    return;
  }
  const settings = resolveSettings(options);
  const definition = loadModel(model);
  if (source) {
    process.stdout.write(definition.source);
    return;
  }
  const { job, methodReason } = draftPlan(hostServices, instanceOf(definition, settings), planRequestOf(settings));
  console.log(describeModel(job, methodReason));
  if (wgsl) console.log(`\nKernel\n${withScratchMemory(KERNELS.adaptiveStepper(job), 'work').wgsl}`);
}

const EXTRA_HELP = `
Examples:
  sdegpu show cir --wgsl
  sdegpu show heston-call --source > mine.yaml`;

/** Adds the command to the program. */
export function addShow(program: Command): void {
  const command = program
    .command('show')
    .summary('show how a model was read, or list the bundled models')
    .description('Show how a model was read, and which method suits it. Without a model, list the bundled models.')
    .argument('[model]', 'a model file, or the name of a bundled model')
    .option('--wgsl', 'also print the GPU kernel that is generated for the model, in WGSL')
    .option('--source', "print only the model's text, as a starting point for your own model");
  addFlags(command, (name) => RUN_OPTIONS.includes(name));
  command.action(showCommand).addHelpText('after', EXTRA_HELP);
}
