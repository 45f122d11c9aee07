#!/usr/bin/env node
/**
 * The entry point of the `sdegpu` command. It runs the subcommand that was requested, and turns any error into a message
 * and an exit status.
 */
import { CommanderError } from 'commander';
import { InputError, ModelError, SdegpuError } from '../util/errors.js';
import { createProgram } from './program.js';

const EXIT_STATUS = { success: 0, runFailed: 1, invalidInput: 2 };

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

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` may close the pipe early, which is not a failure.
  if (error.code === 'EPIPE') process.exit(EXIT_STATUS.success);
  else process.exit(handleError(new InputError(`Cannot write the result: ${error.message}`)));
});

try {
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = handleError(error);
}
