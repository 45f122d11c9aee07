/**
 * Assembles the `sdegpu` command from its subcommands, each of which has its own file in this folder. Every subcommand
 * is loaded at start-up, so each imports its larger dependencies only when it runs.
 */
import { Command } from 'commander';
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

/** Returns a new parser of the command line. It throws on an error, and never ends the process itself. */
export function createProgram(): Command {
  const program = new Command('sdegpu')
    .description(
      'Simulate many paths of a stochastic differential equation on a GPU or CPU, and report their statistics with ' +
        'standard errors and estimates of the bias.',
    )
    .version(VERSION)
    .exitOverride()
    .addHelpText('after', EXTRA_HELP);
  for (const addCommand of COMMANDS) addCommand(program);
  return program;
}
