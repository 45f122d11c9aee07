import type { Command } from 'commander';
import { filesOfModel, loadModel, readAtMost } from '../hosts/node/files.js';
import { printNotice } from '../hosts/node/interrupt.js';
import { LIMITS } from '../model/limits.js';
import { formatCount, formatNumber } from '../report/number-format.js';
import type { FitProgress } from '../run/fit-result.js';
import { SHARED_OPTIONS, type FitOptions } from '../tasks/fit/options.js';
import { InputError, RunError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';
import { addFlags, listParser, MODEL_ARGUMENT, parseNumber } from './flags.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';
import { platform } from './platform.js';

function show({ iteration, paths, misfit, parameters }: FitProgress): void {
  const values = Object.entries(parameters).map(([name, value]) => `${name} ${formatNumber(value, 4)}`);
  printNotice(
    sanitiseText(
      `step ${iteration}, ${formatCount(paths)} paths: residual ${formatNumber(misfit, 3)}; ${values.join(', ')}`,
    ),
  );
}

async function action(model: string, flags: FitOptions & OutputFlags & { data: string }): Promise<void> {
  const { format, out, data: file, ...options } = flags;
  if (model === '-' && file === '-') throw new InputError('Only one of the model and --data can be standard input.');
  const definition = loadModel(model);
  const data = readAtMost(file, LIMITS.csvSize);
  const deliver = prepareOutput({ format, out }, [...filesOfModel(model, definition), [file, 'the data']]);
  const { runFit } = await import('../tasks/fit/fit.js');
  const watched = { ...options, data, onNotice: printNotice, onProgress: process.stderr.isTTY ? show : undefined };
  const result = await runFit(platform, definition, watched, file === '-' ? 'Standard input' : file);
  await deliver(result);
  if (!result.fit.converged) throw new RunError('The fit did not converge.');
}

const MORE_HELP = `
The data is CSV with the columns time, observable and value. It may add error, statistic (mean or
variance), and a column for any parameter that differs by row. The model's values are the starting point.

Example:
  sdegpu fit heston-call --data quotes.csv --free V0,kappa,theta=0.01:0.2,sigma,rho=-1:1 --out fit.html`;

export function addFit(program: Command): void {
  const command = program
    .command('fit')
    .description("the parameters that make a model's statistics match data")
    .argument(...MODEL_ARGUMENT)
    .requiredOption('--data <file>', 'the CSV file to match, or - for standard input')
    .requiredOption(
      '--free <name[=low:high],...>',
      'the parameters to fit, each perhaps with a range',
      listParser(String),
    )
    .option('--paths <N>', 'the paths near the optimum (default: as many as the data repay, up to 2^18)', parseNumber)
    .option('--sampling <S>', 'sobol (the default) or random');
  addFlags(command, (name) => name !== 'paths' && name !== 'sampling' && SHARED_OPTIONS.some((own) => own === name));
  addOutputFlags(command).action(action).addHelpText('after', MORE_HELP);
}
