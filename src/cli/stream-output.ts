/** Writes output that is produced piece by piece, to a file or to standard output, with a progress bar. */
import { rmSync } from 'node:fs';
import { writeDestination } from '../hosts/node/files.js';
import { runUntilSignal } from '../hosts/node/interrupt.js';
import { writeStreamAtomically, type FileContents } from '../hosts/node/write-stream.js';
import { printWarnings } from './output.js';
import { withProgress, type UpdateProgress } from './progress.js';

/** Describes some streamed output. */
interface StreamedOutput {
  /** Starts the computation, and returns its output. */
  produce(signal?: AbortSignal, updateBar?: UpdateProgress): FileContents;
  /** The things that the output lists, such as "paths". */
  readonly items: string;
  /** Whether the computation has to save or clean up when it is interrupted. */
  readonly handlesSignals?: boolean;
}

/**
 * Writes `output` to the file `out`, or to standard output if there is none. There each write waits for the one before
 * it, so a slow reader slows the computation down instead of filling memory. `main.ts` handles a closed pipe.
 */
export async function writeStreamed(output: StreamedOutput, out?: string): Promise<void> {
  let hasWritten = false;
  const write = async (signal?: AbortSignal, updateBar?: UpdateProgress): Promise<void> => {
    async function* pieces(): FileContents {
      for await (const piece of output.produce(signal, updateBar)) {
        hasWritten = true;
        yield piece;
      }
    }
    if (out !== undefined) return writeStreamAtomically(out, pieces(), signal);
    for await (const piece of pieces()) await new Promise((resolve) => process.stdout.write(piece, resolve));
  };
  // A progress bar would be mixed up with rows that go to the same terminal.
  const goesToTerminal = out === undefined && process.stdout.isTTY;
  const writeWithProgress = (signal?: AbortSignal): Promise<void> =>
    goesToTerminal ? write(signal) : withProgress((updateBar) => write(signal, updateBar));

  // Signals are caught only if there is something to clean up. A write to a full pipe would delay a caught signal.
  const draft = out === undefined ? undefined : writeDestination(out).draft;
  const removeDraft = (): void => (draft ? rmSync(draft, { force: true }) : undefined);
  try {
    await (draft || output.handlesSignals ? runUntilSignal(writeWithProgress, removeDraft) : writeWithProgress());
  } catch (error) {
    if (hasWritten && !draft)
      printWarnings([
        `The output is incomplete, because an error occurred after some ${output.items} had been written.`,
      ]);
    throw error;
  }
}
