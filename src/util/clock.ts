/** Helpers for measuring elapsed time and for keeping the event loop responsive during long computations. */

/** Starts a stopwatch at `initialSeconds`, and returns a function that reads it in seconds, to the millisecond. */
export function stopwatch(initialSeconds = 0): () => number {
  const startedAt = performance.now() - 1000 * initialSeconds;
  return () => Math.round(performance.now() - startedAt) / 1000;
}

/** Waits for the next iteration of the event loop, so that pending timers, signals and messages are handled. */
export const yieldToEvents = (): Promise<void> => new Promise((resolve) => setTimeout(resolve));
