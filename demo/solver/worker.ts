/**
 * The entry point of the demo's Web Workers, which handle the requests in shared/protocol.ts. Models are both parsed
 * and run here, so the page stays responsive, and can terminate a worker, whatever a model's text contains.
 */
import type { Job } from '../../src/compile/job.js';
import { browserPlatform } from '../../src/hosts/browser/platform.js';
import { yieldToEvents } from '../../src/util/clock.js';
import { ModelError } from '../../src/util/errors.js';
import type { Reply, Request, RunUpdate, SliderReply, SliderRequest } from '../shared/protocol.js';
import { prepareSlider, type PreparedSlider } from './prepared-slider.js';
import { solve } from './solve.js';
import { findBusiestPath, tracePath } from './trace-path.js';

const platform = browserPlatform();
const reply = (message: Reply | SliderReply): void => postMessage(message);

/** Aborts the current run. */
let runController = new AbortController();
/** The index of the path that the user wants traced, if one was given. */
let tracedPath: number | undefined;
/** Traces that path for the job that is on display, and sends the trace to the page. */
let sendTrace: (() => void) | undefined;
/** The latest preparation, in the worker that follows the sliders. */
let preparedSlider: PreparedSlider | undefined;

/** Performs a run and sends its updates to the page. It never rejects, because errors are sent as updates too. */
async function run(
  runId: number,
  { setup, skipsPreview }: Request & { kind: 'run' },
  signal: AbortSignal,
): Promise<void> {
  const send = (update: RunUpdate): void => reply({ ...update, runId });
  const onJob = (job: Job): void => {
    sendTrace = () => send({ kind: 'trace', trace: tracePath(job, tracedPath ?? findBusiestPath(job)) });
    sendTrace();
  };
  try {
    // If more requests are already waiting, yielding lets them abort this run before it does any work.
    await yieldToEvents();
    signal.throwIfAborted();
    await solve(platform, setup, { signal, send, onJob }, skipsPreview);
  } catch (error) {
    if (signal.aborted) return;
    if (error instanceof ModelError) send({ kind: 'error', message: error.reason, place: error.place });
    else send({ kind: 'error', message: (error as Error).message });
  }
}

async function answer(request: SliderRequest): Promise<SliderReply> {
  if (request.kind === 'follow')
    return preparedSlider
      ? { kind: 'frame', frame: await preparedSlider(request.value, request.path) }
      : { kind: 'failed' };
  preparedSlider = await prepareSlider(platform, request.setup, request.parameter, request.range);
  return { kind: 'ready' };
}

addEventListener('message', ({ data: request }: MessageEvent<(Request & { id: number }) | SliderRequest>) => {
  if (request.kind === 'prepare' || request.kind === 'follow') {
    answer(request).then(reply, () => reply({ kind: 'failed' }));
    return;
  }
  reply({ kind: 'acknowledged', requestId: request.id });
  switch (request.kind) {
    case 'run':
      tracedPath = request.path;
      runController.abort();
      runController = new AbortController();
      void run(request.id, request, runController.signal);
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
