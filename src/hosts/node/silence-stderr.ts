/**
 * Hides the warnings about device limits that Dawn prints, which mean nothing to a user of the command line.
 *
 * Dawn's native code writes directly to file descriptor 2, so replacing `process.stderr` would have no effect. Node has
 * no `dup2`, so the descriptor is redirected by closing it and opening another file, which takes the freed number.
 */
import { spawn } from 'node:child_process';
import { closeSync, constants, existsSync, fstatSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { isatty } from 'node:tty';

const STDERR = 2;
/** Opens for writing, without making a terminal the controlling terminal of the process. */
const WRITE_FLAGS = constants.O_WRONLY | constants.O_NOCTTY;
/** The program that relays messages. Where it is absent, as on Windows, nothing is silenced. */
const CAT = '/bin/cat';
/** An arbitrary large limit, which only guarantees that `redirectStderr` terminates. */
const MAX_OPEN_ATTEMPTS = 1e5;

/** Whether descriptor 2 has been redirected to /dev/null for the rest of the process. */
let isSilencedPermanently = false;

/** Makes descriptor 2 refer to the file at `path`. */
function redirectStderr(path: string): void {
  closeSync(STDERR);
  // A new descriptor takes the lowest free number. Another thread may hold number 2 briefly, so retry until it is free.
  for (let attempt = 0; attempt < MAX_OPEN_ATTEMPTS; attempt++) {
    const descriptor = openSync(path, WRITE_FLAGS);
    if (descriptor === STDERR) return;
    closeSync(descriptor);
  }
}

/** Opens a second descriptor for standard error. This works for a terminal or a pipe, but not a socket or a file. */
function reopenStderr(): number | undefined {
  try {
    if (!isatty(STDERR) && !fstatSync(STDERR).isFIFO()) return undefined;
    return openSync(`/dev/fd/${STDERR}`, WRITE_FLAGS | constants.O_NONBLOCK);
  } catch {
    return undefined;
  }
}

/**
 * Silences descriptor 2 for the rest of the process, for use when it could not be restored afterwards. A `cat` child
 * process inherits the real standard error, and everything written to `process.stderr` is piped through that child.
 */
function silencePermanently(): void {
  const child = spawn(CAT, { stdio: ['pipe', STDERR, 'ignore'], detached: true }).on('error', () => {});
  if (!child.pid) return;
  const pipe = child.stdin as Socket;
  pipe.on('error', () => {}).unref();
  child.unref();
  process.stderr.write = pipe.write.bind(pipe);
  // The process waits for the child at exit, so that the last messages are not lost.
  process.once('beforeExit', () => {
    child.ref();
    pipe.end();
  });
  redirectStderr('/dev/null');
  isSilencedPermanently = true;
}

/** Runs a synchronous action, and discards what native code writes to standard error unless `SDEGPU_DEBUG` is set. */
export function withStderrSilenced<T>(action: () => T): T {
  if (isSilencedPermanently || process.env.SDEGPU_DEBUG || !existsSync(CAT)) return action();
  const savedDescriptor = reopenStderr();
  if (savedDescriptor === undefined) {
    silencePermanently();
    return action();
  }
  redirectStderr('/dev/null');
  try {
    return action();
  } finally {
    redirectStderr(`/dev/fd/${savedDescriptor}`);
    closeSync(savedDescriptor);
  }
}
