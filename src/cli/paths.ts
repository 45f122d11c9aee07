import type { Command } from 'commander';
import { filesOfModel, loadModel } from '../hosts/node/files.js';
import { BINARY_FORMATS, type BinaryFormat } from '../report/format.js';
import { runPaths, valueCount } from '../run/paths.js';
import { resolveSettings, type SimulateOptions } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { InputError } from '../util/errors.js';
import { upTo } from '../util/numbers.js';
import { countPaths, type Range } from '../util/path-ranges.js';
import { addFlags, parseIndices, MODEL_ARGUMENT } from './flags.js';
import { addOutputFlags, checkDestination, formatOf, prepareOutput, type OutputFlags } from './output.js';
import { platform } from './platform.js';

type Flags = SimulateOptions & OutputFlags<BinaryFormat> & { index: Range[] };

/** CSV of up to this many values is printed whole or not at all, like a table. */
const MOST_HELD_AS_CSV = 2e5;
const MOST_INDICES = 1e6;

async function action(model: string, { format: given, out, index, ...options }: Flags): Promise<void> {
  const settings = resolveSettings(options);
  const instance = instanceOf(loadModel(model), settings);
  const format = formatOf({ format: given, out }, BINARY_FORMATS);
  const inputs = filesOfModel(model, instance.definition);
  const paths = countPaths(index);
  if (format === 'arrow' || format === 'npy' || (format === 'csv' && valueCount(instance, paths) > MOST_HELD_AS_CSV)) {
    checkDestination(out, inputs);
    return (await import('./stream-paths.js')).writePaths(instance, index, settings, format, out);
  }
  if (paths > MOST_INDICES)
    throw new InputError(`The limit is ${MOST_INDICES} paths, except as CSV, Arrow or .npy. Give --out such a file.`);
  const deliver = prepareOutput({ format, out }, inputs);
  const all = index.flatMap(({ first, count }) => upTo(count).map((i) => first + i));
  await deliver(await runPaths(platform, instance, all, settings));
}

const MORE_HELP = `
Examples:
  sdegpu paths cir --paths 1e7 --index 0,7,9999999
  sdegpu paths vasicek --index 0:9 --method sde9 --tol 1e-12 --out paths.csv
  sdegpu paths black-scholes --paths 1e6 --index 0:999999 --every 0.01 --out paths.npy`;

export function addPaths(program: Command): void {
  const command = program
    .command('paths')
    .description('some or all paths of the run with the same flags, without computing the others')
    .argument(...MODEL_ARGUMENT)
    .requiredOption(
      '--index <I,...>',
      'which paths, counting from 0, as in 0,7,9999999 or 0:9, with both ends',
      parseIndices,
    );
  addOutputFlags(
    addFlags(command, (_, { runOnly: ofRun }) => !ofRun),
    BINARY_FORMATS,
  )
    .action(action)
    .addHelpText('after', MORE_HELP);
}
