/**
 * Prevents two runs from saving to the same checkpoint, even from different machines on a shared file system.
 *
 * The lock is the file CHECKPOINT.lock. Its three lines identify the holder: a machine, a process ID and a random
 * token. The holder regularly updates the file's modification time as a heartbeat. Another run may take the lock over
 * immediately if the holder was on the same machine and has exited, and otherwise once the heartbeat has stopped.
 */
import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../run/settings.js';
import { InputError, RunError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import { fileError, resolveLinks } from './files.js';
import { hasProcessExited, machineId } from './processes.js';
import { tryOrUndefined } from './try-or-undefined.js';

/** The interval between heartbeats, and between a waiting run's checks for one. */
const HEARTBEAT_MS = 500;
/**
 * A lock without a heartbeat for this long is considered abandoned. A live run can be silent for so long while it is
 * suspended or a driver is compiling a large kernel. Such a run notices the takeover before its next save, and stops.
 */
const ABANDONED_AFTER_MS = 20_000;
/** The user is told about the wait after four missed heartbeats. */
const NOTICE_AFTER_MS = 4 * HEARTBEAT_MS;
/** Matches the contents of a lock file: a machine, a process ID and a UUID. */
const LOCK_CONTENTS = /^.*\n\d+\n[\da-f-]+\n$/;

/** A lock that this process has acquired. */
export interface Lock {
  /** Throws if another run has taken the lock over. */
  assertHeld(): void;
  /** Stops the heartbeat, and removes the lock file unless another run has taken it over. */
  release(): void;
}

type WaitOptions = Pick<Settings, 'signal' | 'onNotice'>;

/** Returns the path of a checkpoint's lock file. All symbolic links to a checkpoint share one lock. */
export function lockPathOf(checkpoint: string): string {
  return `${resolveLinks(checkpoint)}.lock`;
}

/** Returns the contents of a lock file, or undefined if it cannot be read. */
function readHolder(lockPath: string): string | undefined {
  return tryOrUndefined(() => readFileSync(lockPath, 'utf8'));
}

/** Returns the time of a lock's latest heartbeat, or undefined if the lock file no longer exists. */
function readHeartbeat(lockPath: string): number | undefined {
  return statSync(lockPath, { throwIfNoEntry: false })?.mtimeMs;
}

/** Tests whether a lock's holder is known to have exited. That can be known only on the same machine. */
function hasExited(holder: string): boolean {
  const [machine, pid] = holder.split('\n');
  return machine === machineId() && hasProcessExited(Number(pid));
}

/**
 * Watches an existing lock to learn whether its holder is alive. It does not wait for a live holder to finish, but
 * throws at the first new heartbeat. It returns if the lock is released, or after removing a lock that is abandoned.
 *
 * The file's time is compared with the time that it had when the watch began, and never with this machine's clock,
 * because the machines' clocks may differ.
 */
async function removeIfAbandoned(
  checkpoint: string,
  lockPath: string,
  { signal, onNotice }: WaitOptions,
): Promise<void> {
  const name = sanitiseText(checkpoint);
  const holder = readHolder(lockPath) ?? '';
  const firstHeartbeat = readHeartbeat(lockPath);
  if (holder && !LOCK_CONTENTS.test(holder))
    throw new InputError(
      `Cannot lock ${name}: ${sanitiseText(lockPath)} exists, and is not a lock of sdegpu. ` +
        'Move that file, or give another --checkpoint.',
    );
  for (let waited = 0; waited < ABANDONED_AFTER_MS && !hasExited(holder); waited += HEARTBEAT_MS) {
    if (waited === NOTICE_AFTER_MS) onNotice?.(`${name} is locked; waiting to see whether that run is still alive.`);
    await sleep(HEARTBEAT_MS);
    signal?.throwIfAborted();
    const heartbeat = readHeartbeat(lockPath);
    if (heartbeat === undefined) return;
    if (heartbeat !== firstHeartbeat) {
      const [machine, pid] = holder.split('\n');
      const host = sanitiseText(machine.split(' ')[0]);
      throw new InputError(
        `${name} is in use by another run (process ${pid} on ${host}). Stop that run, or give another --checkpoint.`,
      );
    }
  }
  // A third run may have taken the lock over in the meantime.
  if (readHolder(lockPath) === holder) rmSync(lockPath, { force: true });
}

/** Acquires the lock of a checkpoint and starts its heartbeat. Throws an `InputError` if a live run holds it. */
export async function acquireLock(checkpoint: string, options: WaitOptions): Promise<Lock> {
  const lockPath = lockPathOf(checkpoint);
  const identity = `${machineId()}\n${process.pid}\n${randomUUID()}\n`;
  for (;;) {
    try {
      // The flag 'wx' creates the file atomically, and fails if it exists.
      writeFileSync(lockPath, identity, { flag: 'wx' });
      break;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST' || readHolder(lockPath) === undefined)
        throw fileError('lock', checkpoint, error);
      await removeIfAbandoned(checkpoint, lockPath, options);
    }
  }
  const touchLock = (): void => tryOrUndefined(() => utimesSync(lockPath, new Date(), new Date()));
  const heartbeatTimer = setInterval(touchLock, HEARTBEAT_MS).unref();
  return {
    assertHeld() {
      const holder = readHolder(lockPath);
      if (holder !== undefined && holder !== identity)
        throw new RunError(
          `Another run took over ${sanitiseText(checkpoint)} while this one was unresponsive, so this one stops without saving.`,
        );
    },
    release() {
      clearInterval(heartbeatTimer);
      if (readHolder(lockPath) === identity) rmSync(lockPath, { force: true });
    },
  };
}
