/**
 * Keeps Node from using a whole CPU core while it waits for the GPU.
 *
 * While any of its promises is pending, Dawn polls the device on every iteration of the event loop, and it offers no
 * way to block instead. This file adds a short sleep to each iteration in which the event loop had no other work.
 */

/** An iteration that takes less than this is assumed to have done nothing but poll. It is a heuristic. */
const IDLE_ITERATION_MS = 0.25;
/** A sleep lasts this fraction of the wait so far, so sleeping lengthens a wait by at most this fraction. */
const SLEEP_FRACTION = 1 / 16;
/** The longest sleep, and hence the most by which a timer or a message is delayed. */
const MAX_SLEEP_MS = 1;

/** Nothing ever changes this value, so `Atomics.wait` on it is a synchronous sleep. */
const sleepCell = new Int32Array(new SharedArrayBuffer(4));
let pendingWaits = 0;
/** The time at which a wait last began or ended. */
let lastActivity = 0;
let nextIteration: NodeJS.Immediate | undefined;

/** Runs once in each iteration of the event loop, for as long as any wait is pending. */
function sleepIfIdle(iterationStart: number): void {
  const now = performance.now();
  if (now - iterationStart < IDLE_ITERATION_MS)
    Atomics.wait(sleepCell, 0, 0, Math.min(SLEEP_FRACTION * (now - lastActivity), MAX_SLEEP_MS));
  nextIteration = setImmediate(sleepIfIdle, performance.now());
}

/** Awaits one of Dawn's promises, and slows the idle event loop down in the meantime. */
export async function awaitWithThrottledPolling<T>(promise: Promise<T>): Promise<T> {
  lastActivity = performance.now();
  if (pendingWaits === 0) nextIteration = setImmediate(sleepIfIdle, lastActivity);
  pendingWaits++;
  try {
    return await promise;
  } finally {
    lastActivity = performance.now();
    pendingWaits--;
    if (pendingWaits === 0) clearImmediate(nextIteration);
  }
}
