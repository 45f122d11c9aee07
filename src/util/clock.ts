/** Helpers for measuring elapsed time and for keeping the event loop responsive during long computations. */

/** Starts a stopwatch at `initialSeconds`, and returns a function that reads it in seconds, to the millisecond. */
export function stopwatch(initialSeconds = 0): () => number {
  const startedAt = performance.now() - 1000 * initialSeconds;
  return () => Math.round(performance.now() - startedAt) / 1000;
}

/** Waits for the next iteration of the event loop, so that pending timers, signals and messages are handled. */
export const yieldToEvents = (): Promise<void> => new Promise((resolve) => setTimeout(resolve));

/** A long computation lets the event loop run after this many milliseconds, so that signals and messages arrive. */
const MS_BETWEEN_YIELDS = 30;

/** Calls `visit` for each item. Every so often it lets the event loop run, and throws if `signal` has been aborted. */
export async function forEachYielding<T>(
  items: Iterable<T>,
  visit: (item: T) => void,
  signal?: AbortSignal,
): Promise<void> {
  let lastYield = performance.now();
  for (const item of items) {
    visit(item);
    if (performance.now() - lastYield < MS_BETWEEN_YIELDS) continue;
    await yieldToEvents();
    signal?.throwIfAborted();
    lastYield = performance.now();
  }
}
