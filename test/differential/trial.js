/** Runs one model as a user would, through a built package and with the default method and step, and judges it. */
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { range } from '../random-models/oracle/numerics.js';
import { cachedReference } from './cache.js';
import { readGenerated } from './grammar/generate.js';
import { VERDICTS, compare, describe, judge } from './judge.js';

/** The second stage of the judge has this many times the paths, on both sides. */
const SECOND_STAGE_EFFORT = 4;

/** An error that sdegpu threw, as opposed to one in the test. */
class RunFailure extends Error {}

/**
 * Returns the options for a run with `--error`. Its target is the largest standard error that the given number of
 * independent paths would leave at the last output, or a millionth if no observable is random.
 */
function errorOptions({ numbers, paths: referencePaths }, paths) {
  const end = Math.max(...numbers.map(({ time }) => time));
  const errors = numbers.flatMap(({ time, statistic, error }) => (time === end && statistic === 'mean' ? error : []));
  const error = Math.max(...errors.filter(Number.isFinite), 1e-6) * Math.sqrt(referencePaths / paths);
  return { error: Number(error.toPrecision(2)), varianceReduction: 'on' };
}

/**
 * Returns the outcome of `judge` for the text of a generated model, together with the run's `warnings`, the processor
 * `seconds` that it took, and `details`, which are lines of text about its settings and numbers.
 *
 * The settings are the folder of the `package`, the folder of the cached `references`, the `backend`, the number of
 * `paths` and whether to run `toError`. `guard` is given each run as a function to call, so that it can limit its time.
 */
export async function trial(text, settings, guard = (run) => run()) {
  const { parseModel, simulate } = await import(pathToFileURL(join(settings.package, 'dist/node.js')).href);
  const generated = readGenerated(text);
  // The GPU is requested as `auto`, so that a model that needs more than f32 precision moves to the CPU.
  const backend = settings.backend === 'gpu' ? 'auto' : 'cpu';
  let options = { paths: settings.paths };
  const run = (seed) =>
    guard(async () => simulate(parseModel(text), { ...options, backend, seed })).catch((error) => {
      throw new RunFailure(`With seed ${seed}: ${error.message.replace(/\s+/g, ' ')}`);
    });
  const repeat = async () => {
    const results = [];
    for (const i of range(SECOND_STAGE_EFFORT)) results.push(await run(i + 2));
    return { results, reference: cachedReference(settings.references, generated, SECOND_STAGE_EFFORT) };
  };

  try {
    const reference = cachedReference(settings.references, generated, 1);
    if (settings.toError) options = errorOptions(reference, settings.paths);
    const before = process.cpuUsage();
    const result = await run(1);
    const seconds = process.cpuUsage(before).user / 1e6;
    const { method, step, tol, steps, paths, warnings, strategy } = result;
    const attempts = Math.round((steps.accepted + steps.rejected) / paths);
    const details = [
      `${result.backend}: --method ${method} --step ${step} --tol ${tol}, ${attempts} step attempts per path`,
      ...(strategy
        ? [`--error ${options.error} --variance-reduction on took ${paths} paths and chose ${strategy}`]
        : []),
      `reference: ${reference.paths} paths of ${Math.round(reference.steps)} steps`,
      ...compare([result], reference).map((number) => `${number.significance.toFixed(1)}: ${describe(number)}`),
    ];
    return { ...(await judge(result, reference, repeat)), warnings, seconds, details, strategy };
  } catch (error) {
    if (error instanceof RunFailure) return { verdict: VERDICTS.failed, text: error.message };
    return { verdict: VERDICTS.inconclusive, text: `The test itself failed: ${error.message}` };
  }
}
