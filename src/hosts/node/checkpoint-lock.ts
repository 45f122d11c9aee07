/**
 * Keeps two runs from saving to one checkpoint. The lock is a file beside it, which names its holder and is touched
 * as a heartbeat. A holder that died on this machine is seen to be gone at once, and one elsewhere by its silence.
 */
import { randomUUID } from 'node:crypto';
import { readFileSync, readlinkSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { setTimeout as pause } from 'node:timers/promises';
import type { Settings } from '../../run/settings.js';
import { InputError, RunError } from '../../util/errors.js';
import { sanitiseText } from '../../util/text.js';
import { tryOrUndefined, fileError, resolveLinks } from './files.js';

const HEARTBEAT_MS = 500;
/** A live run is this silent only while it is suspended, or a driver compiles a large kernel. It then finds out. */
const SILENCE_MS = 20_000;

export interface Lock {
  /** Throws if another run has taken the file over. */
  assertHeld(): void;
  release(): void;
}

/** Process numbers mean something only within one of these. */
const machine = (): string => `${hostname()} ${tryOrUndefined(() => readlinkSync('/proc/self/ns/pid')) ?? ''}`.trim();

function isGone(holder: string): boolean {
  const [where, pid] = holder.split('\n');
  if (where !== machine()) return false;
  // A killed process keeps its number until its parent has noticed.
  if (/\) Z /.test(tryOrUndefined(() => readFileSync(`/proc/${Number(pid)}/stat`, 'latin1')) ?? '')) return true;
  try {
    return !process.kill(Number(pid), 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}

export const lockPathOf = (file: string): string => `${resolveLinks(file)}.lock`;
const holderOf = (lock: string): string | undefined => tryOrUndefined(() => readFileSync(lock, 'utf8'));
const heartbeatOf = (lock: string): number | undefined => statSync(lock, { throwIfNoEntry: false })?.mtimeMs;

/** Returns once the lock is free or abandoned. Heartbeats are compared with each other, since clocks may differ. */
async function awaitTurn(
  file: string,
  lock: string,
  { signal, onNotice }: Pick<Settings, 'signal' | 'onNotice'>,
): Promise<void> {
  const [holder, heartbeat] = [holderOf(lock) ?? '', heartbeatOf(lock)];
  if (holder && !/^.*\n\d+\n[\da-f-]+\n$/.test(holder))
    throw new InputError(
      `Cannot lock ${sanitiseText(file)}: ${sanitiseText(lock)} is in the way, and is not a lock of sdegpu.`,
    );
  for (let silence = 0; silence < SILENCE_MS && !isGone(holder); silence += HEARTBEAT_MS) {
    if (silence === 4 * HEARTBEAT_MS)
      onNotice?.(`${sanitiseText(file)} is locked; waiting to see whether that run is still alive.`);
    await pause(HEARTBEAT_MS);
    signal?.throwIfAborted();
    const latest = heartbeatOf(lock);
    if (latest === undefined) return;
    if (latest === heartbeat) continue;
    const [where, pid] = holder.split('\n');
    throw new InputError(
      `${sanitiseText(file)} is in use by another run (process ${pid} on ${sanitiseText(where.split(' ')[0])}). Stop that one, or give another --checkpoint.`,
    );
  }
  if (holderOf(lock) === holder) rmSync(lock, { force: true });
}

export async function acquireLock(file: string, watchers: Pick<Settings, 'signal' | 'onNotice'>): Promise<Lock> {
  const lock = lockPathOf(file);
  const own = `${machine()}\n${process.pid}\n${randomUUID()}\n`;
  for (;;) {
    try {
      writeFileSync(lock, own, { flag: 'wx' });
      break;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST' || holderOf(lock) === undefined)
        throw fileError('lock', file, error);
      await awaitTurn(file, lock, watchers);
    }
  }
  const beat = (): void => tryOrUndefined(() => utimesSync(lock, new Date(), new Date()));
  const timer = setInterval(beat, HEARTBEAT_MS).unref();
  return {
    assertHeld() {
      if ((holderOf(lock) ?? own) !== own)
        throw new RunError(
          `Another run took over ${sanitiseText(file)} while this one stood still, so this one stops.`,
        );
    },
    release() {
      clearInterval(timer);
      if (holderOf(lock) === own) rmSync(lock, { force: true });
    },
  };
}
