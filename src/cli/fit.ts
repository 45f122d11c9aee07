/**
 * The command `sdegpu fit`, which reads a model and a CSV file, runs the fit in `tasks/fit/`, and writes its result.
 */
import type { Command } from 'commander';
import { filesOfModel, loadModel, readAtMost } from '../hosts/node/files.js';
import { printNotice } from '../hosts/node/interrupt.js';
import { LIMITS } from '../model/limits.js';
import { formatNumber } from '../report/number-format.js';
import type { FitProgress } from '../run/fit-result.js';
import { SHARED_OPTIONS, type FitOptions } from '../tasks/fit/options.js';
import { InputError, RunError } from '../util/errors.js';
import { formatCount, sanitiseText } from '../util/text.js';
import { addFlags, listParser, MODEL_ARGUMENT, parseNumber } from './flags.js';
import { addOutputFlags, prepareOutput, type OutputFlags } from './output.js';
import { platform } from './platform.js';

/** On the command line, `data` is the name of a file. */
type FitFlags = FitOptions & OutputFlags & { data: string };

/** The fit declares these flags itself, because their defaults differ from those of `sdegpu run`. */
const REDECLARED_OPTIONS = ['paths', 'sampling'];

function printIteration({ iteration, paths, misfit, parameters }: FitProgress): void {
  const values = Object.entries(parameters).map(([name, value]) => `${name} = ${formatNumber(value, 4)}`);
  const line = `iteration ${iteration}, ${formatCount(paths)} paths: residual ${formatNumber(misfit, 3)}; ${values.join(', ')}`;
  printNotice(sanitiseText(line));
}

async function fitCommand(model: string, { format, out, data: dataFile, ...options }: FitFlags): Promise<void> {
  if (model === '-' && dataFile === '-')
    throw new InputError('The model and --data cannot both come from standard input. Put one of them in a file.');
  const definition = loadModel(model);
  const data = readAtMost(dataFile, LIMITS.csvSize);
  const writeResult = prepareOutput({ format, out }, [...filesOfModel(model, definition), [dataFile, 'the data']]);
  const { runFit } = await import('../tasks/fit/fit.js');
  const onProgress = process.stderr.isTTY ? printIteration : undefined;
  const dataName = dataFile === '-' ? 'Standard input' : dataFile;
  const result = await runFit(platform, definition, { ...options, data, onNotice: printNotice, onProgress }, dataName);
  // The best values are written even if the search did not converge.
  await writeResult(result);
  if (!result.fit.converged) throw new RunError('The fit did not converge. See the warning above for what to try.');
}

const EXTRA_HELP = `
The data file is CSV with the columns time, observable and value. These columns are optional:
  error        the standard error of the value, which sets the row's weight
  statistic    mean (the default) or variance
  <parameter>  the value of a model parameter for that row, such as a strike

The search starts from the parameter values in the model.

Example:
  sdegpu fit heston-call --data quotes.csv --free V0,kappa,theta=0.01:0.2,sigma,rho=-1:1 --out fit.html`;

/** Adds the command to the program. */
export function addFit(program: Command): void {
  const command = program
    .command('fit')
    .summary("fit a model's parameters to data")
    .description("Find the parameter values that make a model's means and variances match data, by least squares.")
    .argument(...MODEL_ARGUMENT)
    .requiredOption('--data <file>', 'the CSV file of values to match, or - for standard input')
    .requiredOption(
      '--free <name[=low:high],...>',
      'the parameters to fit, each with an optional range',
      listParser(String),
    )
    .option(
      '--paths <N>',
      'the number of paths in the last stage of the search (default: enough to make the sampling error small next to ' +
        'the scatter of the data, up to 2^18)',
      parseNumber,
    )
    .option('--sampling <S>', 'how to sample the noise: sobol (the default) or random');
  addFlags(command, (name) => SHARED_OPTIONS.some((shared) => shared === name) && !REDECLARED_OPTIONS.includes(name));
  addOutputFlags(command);
  command.action(fitCommand).addHelpText('after', EXTRA_HELP);
}
