#!/usr/bin/env node
/**
 * The entry point of the `sdegpu` command. It registers the subcommands, each of which has its own file in this folder,
 * runs the one that was requested, and turns any error into a message and an exit status.
 *
 * Every subcommand is loaded at start-up, so each imports its larger dependencies only when it runs.
 */
import { Command, CommanderError } from 'commander';
import { InputError, ModelError, SdegpuError } from '../util/errors.js';
import { VERSION } from '../util/version.js';
import { addDemo } from './demo.js';
import { addDevices } from './devices.js';
import { addFit } from './fit.js';
import { addMerge } from './merge.js';
import { addPaths } from './paths.js';
import { addReport } from './report.js';
import { addRun } from './run.js';
import { addShow } from './show.js';
import { addValidate } from './validate.js';
import { addWorker } from './worker.js';

const EXIT_STATUS = { success: 0, runFailed: 1, invalidInput: 2 };

/** The subcommands, in the order in which the help lists them. */
const COMMANDS = [addRun, addPaths, addFit, addShow, addDevices, addValidate, addReport, addDemo, addMerge, addWorker];

const EXTRA_HELP = `
Examples:
  sdegpu show                     list the bundled models
  sdegpu run cir --paths 1e6      compute the means and variances of a Heston model
  sdegpu run --help               list all the options of a run

Exit status:
  0  the result can be used
  1  the run failed, or its result cannot be used
  2  a model, a flag or a file is invalid`;

function printError(error: unknown): void {
  if (error instanceof ModelError) {
    // This message starts with file:line:column, so it gets no prefix.
    console.error(error.message);
  } else if (error instanceof SdegpuError) {
    console.error(`error: ${error.message}`);
  } else if (process.env.SDEGPU_DEBUG) {
    console.error(error);
  } else {
    const message = error instanceof Error ? error.message : String(error);
    console.error(
      `error: sdegpu had an internal error: ${message}\nRun again with SDEGPU_DEBUG=1 to see where it occurred.`,
    );
  }
}

/** Prints an error, and returns the exit status for it. */
function handleError(error: unknown): number {
  // Commander has already printed its own message. It also throws after --help and --version, with the code 0.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT_STATUS.success : EXIT_STATUS.invalidInput;
  printError(error);
  return error instanceof InputError ? EXIT_STATUS.invalidInput : EXIT_STATUS.runFailed;
}

const program = new Command('sdegpu')
  .description(
    'Simulate many paths of a stochastic differential equation on a GPU or CPU, and report their statistics with ' +
      'standard errors and estimates of the bias.',
  )
  .version(VERSION)
  .exitOverride()
  .addHelpText('after', EXTRA_HELP);
for (const addCommand of COMMANDS) addCommand(program);

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` may close the pipe early, which is not a failure.
  if (error.code === 'EPIPE') process.exit(EXIT_STATUS.success);
  else process.exit(handleError(new InputError(`Cannot write the result: ${error.message}`)));
});

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = handleError(error);
}
