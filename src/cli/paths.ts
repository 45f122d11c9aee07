/**
 * The command `sdegpu paths`, which writes the values along individual paths of a run. Small outputs are formatted in
 * memory like any other result. Binary formats and large CSV files are streamed by `stream-paths.ts`.
 */
import type { Command } from 'commander';
import { filesOfModel, loadModel } from '../hosts/node/files.js';
import { BINARY_FORMATS, type BinaryFormat } from '../report/format.js';
import { runPaths, valueCount } from '../run/paths.js';
import { resolveSettings, type SimulateOptions } from '../run/settings.js';
import { instanceOf } from '../run/simulate.js';
import { InputError } from '../util/errors.js';
import { upTo } from '../util/numbers.js';
import { countPaths, type Range } from '../util/path-ranges.js';
import { addFlags, MODEL_ARGUMENT, parseIndices } from './flags.js';
import { addOutputFlags, checkDestination, chooseFormat, prepareOutput, type OutputFlags } from './output.js';
import { platform } from './platform.js';

type PathsFlags = SimulateOptions & OutputFlags<BinaryFormat> & { index: Range[] };

/** CSV with at most this many values is not streamed, so that a run that fails prints none of it. */
const MAX_UNSTREAMED_CSV_VALUES = 2e5;
/** The formats that are built in memory take at most this many paths. */
const MAX_UNSTREAMED_PATHS = 1e6;

async function pathsCommand(model: string, { format: formatFlag, out, index, ...options }: PathsFlags): Promise<void> {
  const settings = resolveSettings(options);
  const instance = instanceOf(loadModel(model), settings);
  const format = chooseFormat({ format: formatFlag, out }, BINARY_FORMATS);
  const modelFiles = filesOfModel(model, instance.definition);
  const pathCount = countPaths(index);

  const isLargeCsv = format === 'csv' && valueCount(instance, pathCount) > MAX_UNSTREAMED_CSV_VALUES;
  if (format === 'arrow' || format === 'npy' || isLargeCsv) {
    checkDestination(out, modelFiles);
    const { writePaths } = await import('./stream-paths.js');
    await writePaths(instance, index, settings, format, out);
    return;
  }

  if (pathCount > MAX_UNSTREAMED_PATHS) {
    throw new InputError(
      `The format ${format} holds at most ${MAX_UNSTREAMED_PATHS} paths. For more, give --out a file that ends in .csv, .arrow or .npy.`,
    );
  }
  const writeResult = prepareOutput({ format, out }, modelFiles);
  const indices = index.flatMap(({ first, count }) => upTo(count).map((i) => first + i));
  await writeResult(await runPaths(platform, instance, indices, settings));
}

const EXTRA_HELP = `
Examples:
  sdegpu paths cir --paths 1e7 --index 0,7,9999999
  sdegpu paths vasicek --index 0:9 --method sde9 --tol 1e-12 --out paths.csv
  sdegpu paths black-scholes --paths 1e6 --index 0:999999 --every 0.01 --out paths.npy`;

/** Adds the command to the program. */
export function addPaths(program: Command): void {
  const command = program
    .command('paths')
    .summary('print or save individual paths of a run')
    .description(
      'Print or save individual paths. They are the same paths that "sdegpu run" uses with the same flags, and only ' +
        'those that --index selects are computed.',
    )
    .argument(...MODEL_ARGUMENT)
    .requiredOption(
      '--index <I,...>',
      'the paths to compute, counting from 0: a list such as 0,7,9999999, or a range such as 0:9 that includes both ends',
      parseIndices,
    );
  addFlags(command, (_, { runOnly }) => !runOnly);
  addOutputFlags(command, BINARY_FORMATS);
  command.action(pathsCommand).addHelpText('after', EXTRA_HELP);
}
