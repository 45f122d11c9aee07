/** Support for long-running commands: printing notices during a run, and shutting down cleanly on a signal. */
import { setImmediate } from 'node:timers/promises';

const TERMINATION_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/**
 * A signal within this time of the first counts as a duplicate. Duplicates are common: npx forwards a Ctrl-C that the
 * terminal has already delivered, and a shell forwards a hang-up.
 */
const DUPLICATE_SIGNAL_MS = 1000;

/** The terminal codes that move the cursor to the start of the line and erase the line. */
const CLEAR_LINE = '\r\x1b[K';

/** Prints a line to standard error. On a terminal, it first erases the current line, which may hold a progress bar. */
export function printNotice(text: string): void {
  console.error(`${process.stderr.isTTY ? CLEAR_LINE : ''}${text}`);
}

/**
 * Runs `work`, and aborts its `AbortSignal` when the process receives SIGINT, SIGTERM or SIGHUP, which gives it time
 * to save or clean up. If `work` then rejects, the process terminates by the signal that it received, as a shell or a
 * job scheduler expects. A second signal terminates the process immediately, after calling `beforeForcedExit`.
 */
export async function runUntilSignal<T>(
  work: (signal: AbortSignal) => Promise<T>,
  beforeForcedExit?: () => void,
): Promise<T> {
  const controller = new AbortController();
  let firstSignal: { name: NodeJS.Signals; time: number } | undefined;

  const removeHandlers = (): void => TERMINATION_SIGNALS.forEach((name) => process.off(name, onSignal));
  const onSignal = (name: NodeJS.Signals): void => {
    if (firstSignal && performance.now() - firstSignal.time > DUPLICATE_SIGNAL_MS) {
      beforeForcedExit?.();
      // Without a handler, the signal has its default effect.
      removeHandlers();
      process.kill(process.pid, name);
    }
    firstSignal ??= { name, time: performance.now() };
    controller.abort();
  };

  for (const name of TERMINATION_SIGNALS) process.on(name, onSignal);
  try {
    return await work(controller.signal).finally(removeHandlers);
  } catch (error) {
    if (firstSignal) process.kill(process.pid, firstSignal.name);
    throw error;
  }
}

/**
 * Runs a short, synchronous action that must not be cut off, such as replacing a file. A signal that arrives meanwhile
 * terminates the process afterwards.
 */
export function runUninterrupted(action: () => void): Promise<void> {
  return runUntilSignal(async (signal) => {
    action();
    // Signals are delivered when the event loop polls, which it always does between two turns of its immediates.
    await setImmediate();
    await setImmediate();
    signal.throwIfAborted();
  });
}
