/** Tells whether the process that left a file behind, such as a lock or a draft, is still running. */
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { tryOrUndefined } from './try-or-undefined.js';

/** Identifies the scope in which a process ID is meaningful: the host name and, on Linux, the PID namespace. */
export function machineId(): string {
  const pidNamespace = tryOrUndefined(() => readlinkSync('/proc/self/ns/pid')) ?? '';
  return `${hostname()} ${pidNamespace}`.trim();
}

/** Tests whether the process with this ID on this machine is known to have exited. */
export function hasProcessExited(pid: number): boolean {
  // A killed process remains as a zombie, in state Z, until its parent collects it.
  const status = tryOrUndefined(() => readFileSync(`/proc/${pid}/stat`, 'latin1')) ?? '';
  if (/\) Z /.test(status)) return true;
  try {
    // Signal 0 sends nothing, and only tests whether the process exists.
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
