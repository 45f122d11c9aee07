/**
 * Runs a random model as a user would, through the built package and with the default method and step, and judges it.
 */
import { parseModel, simulate } from '../../dist/node.js';
import { judge } from './judge.js';

export const BACKENDS = ['gpu', 'cpu'];

/**
 * The default time limit of a run, in seconds. It counts processor time, so that a busy machine changes no verdict.
 * Most models take one to three seconds.
 */
export const TIME_LIMIT_SECONDS = 15;
/** A run that exceeds the limit is noted as costly, and repeated with this many paths and ten times the limit. */
const FALLBACK_PATHS = 2048;

/** Returns the verdict on a run that gave no result. */
const verdictWithoutResult = (kind, text) => ({ findings: [{ kind, text }], numbers: [], scores: [] });

/**
 * Runs and judges a model, or returns undefined if the time runs out. The `gpu` back end is requested as `auto`, so
 * that a model that needs more than f32 precision moves to the CPU.
 */
async function runWithTimeLimit(drawn, backend, seconds) {
  const controller = new AbortController();
  const { signal } = controller;
  const before = process.cpuUsage();
  const timer = setInterval(() => {
    if (process.cpuUsage(before).user > 1e6 * seconds) controller.abort();
  }, 250);
  const options = { ...drawn.options, backend: backend === 'gpu' ? 'auto' : backend, signal };
  let result;
  try {
    result = await simulate(parseModel(drawn.yaml), options);
  } catch (error) {
    return signal.aborted ? undefined : verdictWithoutResult('FAILED', error.message.replace(/\s+/g, ' '));
  } finally {
    clearInterval(timer);
  }
  return { ...judge(drawn, result), result };
}

/** Runs a model from `draw`, and returns the verdict of `judge` together with the run's `result`, if it gave one. */
export async function trial(drawn, backend, seconds = TIME_LIMIT_SECONDS) {
  const fullVerdict = await runWithTimeLimit(drawn, backend, seconds);
  if (fullVerdict) return fullVerdict;
  const smaller = { ...drawn, options: { ...drawn.options, paths: FALLBACK_PATHS } };
  const verdict =
    (await runWithTimeLimit(smaller, backend, 10 * seconds)) ??
    verdictWithoutResult('UNFINISHED', `No result in ${10 * seconds} s.`);
  const text = `${drawn.options.paths} paths take over ${seconds} s, so ${FALLBACK_PATHS} were run`;
  return { ...verdict, findings: [{ kind: 'costly', text }, ...verdict.findings] };
}
