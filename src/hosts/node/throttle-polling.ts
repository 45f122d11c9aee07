/**
 * While any of its promises is pending, Dawn polls the device on every turn of the event loop, which takes a whole
 * core. It has no way to block, so the turns that find nothing else to do are slowed down here.
 */

/** A turn that takes less had no other work. */
const IDLE_TURN_MS = 0.25;
/** A nap is this share of the wait so far, which is the most that it adds to it. */
const SHARE = 1 / 16;
/** The most by which a timer or a message is put off. */
const LONGEST_NAP_MS = 1;

const silence = new Int32Array(new SharedArrayBuffer(4));
let waits = 0;
/** When a wait last began or ended. */
let changed = 0;
let nextTurn: NodeJS.Immediate | undefined;

function turn(before: number): void {
  const now = performance.now();
  if (now - before < IDLE_TURN_MS) Atomics.wait(silence, 0, 0, Math.min(SHARE * (now - changed), LONGEST_NAP_MS));
  nextTurn = setImmediate(turn, performance.now());
}

export async function awaitWithThrottledPolling<T>(pending: Promise<T>): Promise<T> {
  changed = performance.now();
  if (!waits++) nextTurn = setImmediate(turn, changed);
  try {
    return await pending;
  } finally {
    changed = performance.now();
    if (!--waits) clearImmediate(nextTurn);
  }
}
