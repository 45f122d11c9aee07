/** For commands that run long: notes as they go, and an orderly end at a signal. */

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export function printNotice(text: string): void {
  // On a terminal the line may hold a progress bar.
  console.error(`${process.stderr.isTTY ? '\r\x1b[K' : ''}${text}`);
}

/**
 * Aborts `work` at one of these signals. If it then fails, the process ends by that signal, as a shell or a scheduler
 * expects. A second signal ends it at once.
 */
export async function runUntilSignal<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const stop = new AbortController();
  let received: NodeJS.Signals | undefined;
  const release = (): void => SIGNALS.forEach((name) => process.off(name, onSignal));
  let firstAt = Infinity;
  const onSignal = (name: NodeJS.Signals): void => {
    // npx passes on a Ctrl-C that the terminal has already delivered, and a shell a hang-up.
    if (performance.now() - firstAt > 1000) {
      release();
      process.kill(process.pid, name);
    }
    firstAt = Math.min(firstAt, performance.now());
    received ??= name;
    stop.abort();
  };
  for (const name of SIGNALS) process.on(name, onSignal);
  try {
    return await work(stop.signal).finally(release);
  } catch (error) {
    if (received) process.kill(process.pid, received);
    throw error;
  }
}
