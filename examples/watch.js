// Watches an ensemble sharpen, and stops it once the mean is good enough.
import { parseModel, simulate } from 'sdegpu';

const model = parseModel({ initial: { X: 1 }, equations: ['dX = -X*dt + dW'], time: { end: 1 } });
const enough = new AbortController();

function onProgress({ result }) {
  if (!result) return;
  const { mean, meanError } = result.observables.X;
  if (meanError.at(-1) > 0.002 || enough.signal.aborted) return;
  console.log(`mean ${mean.at(-1).toFixed(4)} ± ${meanError.at(-1).toFixed(4)} after ${result.paths} paths`);
  enough.abort();
}

try {
  await simulate(model, { paths: 1e7, step: 0.05, onProgress, signal: enough.signal });
} catch (error) {
  if (error !== enough.signal.reason) throw error;
}
