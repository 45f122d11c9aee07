/**
 * Keeps Dawn's warnings about limits, which mean nothing to a user, off standard error. Dawn writes them straight to
 * the descriptor, and Node has no dup2, so the descriptor is closed and another is opened in its place.
 */
import { spawn } from 'node:child_process';
import { closeSync, constants, existsSync, fstatSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { isatty } from 'node:tty';

const STDERR = 2;
const WRITING = constants.O_WRONLY | constants.O_NOCTTY;
const CAT = '/bin/cat';

let isRelayed = false;

function replaceWith(path: string): void {
  closeSync(STDERR);
  // A new descriptor takes the lowest free number, unless another thread holds that for a moment.
  for (let tries = 0, got; tries < 1e5 && (got = openSync(path, WRITING)) !== STDERR; tries++) closeSync(got);
}

/** A socket or a file cannot be opened again, so a child process holds it, and our own messages go through that. */
function relay(): void {
  const child = spawn(CAT, { stdio: ['pipe', STDERR, 'ignore'], detached: true }).on('error', () => {});
  if (!child.pid) return;
  const pipe = child.stdin as Socket;
  pipe.on('error', () => {}).unref();
  child.unref();
  process.stderr.write = pipe.write.bind(pipe);
  process.once('beforeExit', () => {
    child.ref();
    pipe.end();
  });
  replaceWith('/dev/null');
  isRelayed = true;
}

export function withStderrSilenced<T>(action: () => T): T {
  if (isRelayed || process.env.SDEGPU_DEBUG || !existsSync(CAT)) return action();
  let kept: number;
  try {
    if (!isatty(STDERR) && !fstatSync(STDERR).isFIFO()) throw new Error('cannot be opened again');
    kept = openSync(`/dev/fd/${STDERR}`, WRITING | constants.O_NONBLOCK);
  } catch {
    relay();
    return action();
  }
  replaceWith('/dev/null');
  try {
    return action();
  } finally {
    replaceWith(`/dev/fd/${kept}`);
    closeSync(kept);
  }
}
