/**
 * The entry point of the demo's Web Worker, which handles the requests in shared/protocol.ts. Models are both parsed
 * and run here, so the page stays responsive, and can terminate the worker, whatever a model's text contains.
 */
import type { Job } from '../../src/compile/job.js';
import { browserPlatform } from '../../src/hosts/browser/platform.js';
import { yieldToEvents } from '../../src/util/clock.js';
import { ModelError } from '../../src/util/errors.js';
import type { Reply, Request, RunUpdate, Setup } from '../shared/protocol.js';
import { solve } from './solve.js';
import { findBusiestPath, tracePath } from './trace-path.js';

const platform = browserPlatform();
const reply = (message: Reply): void => postMessage(message);

/** Aborts the current run. */
let runController = new AbortController();
/** The index of the path that the user wants traced, if one was given. */
let tracedPath: number | undefined;
/** Traces that path for the job that is on display, and sends the trace to the page. */
let sendTrace: (() => void) | undefined;

/** Performs a run and sends its updates to the page. It never rejects, because errors are sent as updates too. */
async function run(runId: number, setup: Setup, signal: AbortSignal): Promise<void> {
  const send = (update: RunUpdate): void => reply({ ...update, runId });
  const onJob = (job: Job): void => {
    sendTrace = () => send({ kind: 'trace', trace: tracePath(job, tracedPath ?? findBusiestPath(job)) });
    sendTrace();
  };
  try {
    // If more requests are already waiting, yielding lets them abort this run before it does any work.
    await yieldToEvents();
    signal.throwIfAborted();
    await solve(platform, setup, { signal, send, onJob });
  } catch (error) {
    if (signal.aborted) return;
    if (error instanceof ModelError) send({ kind: 'error', message: error.reason, place: error.place });
    else send({ kind: 'error', message: (error as Error).message });
  }
}

addEventListener('message', ({ data: request }: MessageEvent<Request & { id: number }>) => {
  reply({ kind: 'acknowledged', requestId: request.id });
  switch (request.kind) {
    case 'run':
      tracedPath = request.path;
      runController.abort();
      runController = new AbortController();
      void run(request.id, request.setup, runController.signal);
      break;
    case 'trace':
      tracedPath = request.path;
      sendTrace?.();
      break;
    case 'stop':
      runController.abort();
      break;
  }
});
