/**
 * The page's handle on the solver's Web Worker (solver/worker.ts). One worker serves successive runs, because it holds
 * the compiled kernels. A model can keep the worker busy indefinitely, so one that stops responding is replaced.
 */
import type { Reply, Request, RunUpdate, Setup } from '../shared/protocol.js';

/** The time within which the worker must acknowledge each kind of request. After that, it is terminated. */
const RESPONSE_TIMEOUT_MS = { run: 4000, stop: 1000 };

type Command = Request & { kind: 'run' | 'stop' };

/** Starts a worker with the solver's script. */
export const startSolverWorker = (): Worker => new Worker(new URL('solver.js', import.meta.url), { type: 'module' });

/** Sends requests to the solver, and passes the updates of the current run to `onUpdate`. */
export class SolverClient {
  private worker: Worker | undefined;
  /** Requests are numbered from 1. This is the number of the latest one. */
  private latestRequestId = 0;
  /** The ID of the request that started the current run. Updates from earlier runs are dropped. */
  private currentRunId = 0;
  /** The latest request to run or to stop. */
  private latestCommand: Command = { kind: 'stop' };
  /** The timer that replaces the worker unless it responds first. */
  private watchdog: number | undefined;
  /** Whether the worker has acknowledged any request, which shows that its script has loaded. */
  private hasLoaded = false;

  constructor(private readonly onUpdate: (update: RunUpdate) => void) {}

  /** Starts a run in place of any current one. `path` is the index of the path whose steps to trace. */
  run(setup: Setup, path?: number, skipsPreview = false): void {
    this.currentRunId = this.latestRequestId + 1;
    this.sendCommand({ kind: 'run', setup, path, skipsPreview });
  }

  /** Stops the current run. */
  stop(): void {
    if (this.worker) this.sendCommand({ kind: 'stop' });
  }

  /** Stops the current run because another will follow. The worker has as long to respond as it has for a new run. */
  abandonRun(): void {
    this.currentRunId = 0;
    if (this.latestCommand.kind === 'run') this.sendCommand({ kind: 'stop' }, RESPONSE_TIMEOUT_MS.run);
  }

  /** Asks for the steps of another path of the current run. */
  tracePath(path?: number): void {
    if (this.worker) this.send({ kind: 'trace', path });
  }

  private sendCommand(command: Command, timeout = RESPONSE_TIMEOUT_MS[command.kind]): void {
    this.latestCommand = command;
    this.send(command);
    // A worker that is still loading may be slow without being stuck, so it has no deadline.
    if (this.hasLoaded) this.watchdog ??= this.startWatchdog(timeout);
  }

  private send(request: Request): void {
    this.worker ??= this.startWorker();
    this.worker.postMessage({ ...request, id: ++this.latestRequestId });
  }

  private startWatchdog(timeout: number): number {
    return window.setTimeout(() => this.replaceWorker(), timeout);
  }

  private startWorker(): Worker {
    const worker = startSolverWorker();
    worker.onmessage = ({ data }: MessageEvent<Reply>) => {
      if (data.kind === 'acknowledged') return this.onAcknowledged(data.requestId);
      // After a stop, the user can still ask for the steps of other paths.
      const isWanted = this.latestCommand.kind === 'run' || data.kind === 'trace';
      if (data.runId === this.currentRunId && isWanted) this.onUpdate(data);
    };
    worker.onerror = (event) => {
      this.terminateWorker();
      this.onUpdate({ kind: 'error', message: `The solver stopped: ${event.message ?? 'its script did not load'}.` });
    };
    return worker;
  }

  /** Cancels the watchdog, and starts it again if later requests have not been acknowledged yet. */
  private onAcknowledged(requestId: number): void {
    this.hasLoaded = true;
    clearTimeout(this.watchdog);
    this.watchdog = requestId < this.latestRequestId ? this.startWatchdog(RESPONSE_TIMEOUT_MS.run) : undefined;
  }

  private terminateWorker(): void {
    clearTimeout(this.watchdog);
    this.worker?.terminate();
    this.worker = undefined;
    this.watchdog = undefined;
    this.hasLoaded = false;
  }

  /** Terminates an unresponsive worker, and repeats the latest run on a new one unless the user has stopped it. */
  private replaceWorker(): void {
    this.terminateWorker();
    if (this.latestCommand.kind === 'run') this.run(this.latestCommand.setup, this.latestCommand.path);
  }
}
