/**
 * The process in which trials run, one at a time, so that a run that hangs or crashes costs only its own verdict. A run
 * may block the main thread, so a second thread keeps its time limit, and ends the process with SIGTERM.
 */
import { Worker, isMainThread, parentPort } from 'node:worker_threads';

/** A run that waits without computing is ended after this many times its limit, by the clock. */
const WAITING_FACTOR = 30;

/** Each message is a time limit in seconds, or 0 to lift it. It is processor time, which load does not change. */
function keepTimeLimits() {
  let timer;
  parentPort.on('message', (seconds) => {
    clearInterval(timer);
    if (!seconds) return;
    const [usage, started] = [process.cpuUsage(), performance.now()];
    timer = setInterval(() => {
      const used = Math.max(process.cpuUsage(usage).user / 1e6, (performance.now() - started) / 1e3 / WAITING_FACTOR);
      if (used > seconds) process.kill(process.pid, 'SIGTERM');
    }, 100);
  });
}

function serveTrials() {
  const timekeeper = new Worker(new URL(import.meta.url));
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ text, settings }) => {
    const { trial } = await import('./trial.js');
    const guard = (run) => {
      timekeeper.postMessage(settings.seconds);
      return run().finally(() => timekeeper.postMessage(0));
    };
    process.send(await trial(text, settings, guard));
  });
}

if (isMainThread) serveTrials();
else keepTimeLimits();
