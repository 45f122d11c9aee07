// Follows the progress of a run, and cancels it as soon as the standard error of the mean is small enough.
// Run it with: node examples/watch.js
//
// This shows how to use `onProgress` and `signal`. To reach a given accuracy, the option `error` is simpler, and it
// also accounts for the bias of the time step.
import { parseModel, simulate } from 'sdegpu';

const TARGET_STANDARD_ERROR = 0.002;

const model = parseModel({ initial: { X: 1 }, equations: ['dX = -X*dt + dW'], time: { end: 1 } });
const controller = new AbortController();

function onProgress({ result }) {
  // There is no result until some paths have reached the end time.
  if (!result || controller.signal.aborted) return;
  const { mean, meanError } = result.observables.X;
  if (meanError.at(-1) > TARGET_STANDARD_ERROR) return;
  console.log(`mean ${mean.at(-1).toFixed(4)} ± ${meanError.at(-1).toFixed(4)} after ${result.paths} paths`);
  controller.abort();
}

try {
  await simulate(model, { paths: 1e7, step: 0.05, onProgress, signal: controller.signal });
} catch (error) {
  // A cancelled run rejects with the signal's reason, which is expected here.
  if (error !== controller.signal.reason) throw error;
}
