/**
 * The timing parts of `sdegpu validate`. They measure how the run time of three methods grows with the number of paths
 * and with the number of Wiener processes, at a fixed step and tolerance. "The paper" is the one by Wong and Wilkie
 * whose tests the command repeats (docs/study.md has the reference).
 */
import type { Platform } from '../../backends/platform.js';
import { fixedCountWithoutBias } from '../../estimators/fixed-count.js';
import { newLedger } from '../../estimators/ledger.js';
import { chooseMethod } from '../../methods/methods.js';
import type { Instance } from '../../model/definition.js';
import { readDefinition } from '../../model/parse.js';
import { compareWithClosedForms } from '../../report/closed-form-comparison.js';
import { localExecutor } from '../../run/local-executor.js';
import type { Result } from '../../run/result.js';
import { Run } from '../../run/run.js';
import type { Settings } from '../../run/settings.js';
import { instanceOf, planRun } from '../../run/simulate.js';
import { DeviceError, SdegpuError } from '../../util/errors.js';
import { upTo } from '../../util/numbers.js';
import { accuracyOf, type Experiment } from './ensemble-accuracy.js';
import { powerLawExponent } from './error-measure.js';
import type { NoiseScaling, Timing, TimingTable } from './findings.js';

/** The tolerance of all timed runs. The paper uses 1e-12, which f32 cannot reach. */
export const TIMING_TOL = 1e-3;
const TIMED_METHODS = ['auto', 'sde9', 'euler'];
/** Each method gets this long for all the sizes of one model. */
const TIMEOUT_SECONDS = 30;
/**
 * A run is repeated if its time per path is more than this many times that of the previous size. The value is a
 * heuristic: a lower one also repeats runs for ordinary timing noise, and a higher one lets compilation time through.
 */
const SUSPICIOUS_SLOWDOWN = 1.2;
/** The numbers of Wiener processes to time. A software adapter takes too long to compile kernels for many more. */
const NOISE_COUNTS = [2, 4, 8];
const NOISE_TIMING_STEP = 1 / 1000;

/** Returns the time between outputs. In the bundled models of the study, that is the paper's step. */
export const outputSpacing = ({ times }: Instance): number => times[1] - times[0];

const attemptCount = ({ steps }: Result): number => steps.accepted + steps.rejected;

/**
 * Times an ensemble of each size, and appends the results to `results`, so that the caller keeps those that finished if
 * a later one throws. A result's `seconds` covers only the paths. It excludes planning, compilation, the bias estimate
 * and the check against the CPU.
 */
async function timeSizes(experiment: Experiment, sizes: number[], results: Result[]): Promise<void> {
  const { platform, instance } = experiment;
  const settings = {
    ...experiment.settings,
    paths: sizes[sizes.length - 1],
    tol: TIMING_TOL,
    check: 0,
    keepGoing: true,
  };
  const plan = await planRun(platform, instance, settings);
  const timeRun = async (count: number): Promise<Result> => {
    const run = new Run(instance, newLedger(plan, { first: 0, count }), settings, fixedCountWithoutBias);
    const startedAt = performance.now();
    await run.complete(localExecutor(platform, settings));
    const seconds = (performance.now() - startedAt) / 1000;
    return { ...run.result(), seconds };
  };
  let previous: Result | undefined;
  for (const size of sizes) {
    // A kernel is compiled when a path first needs it, so the first size and any slow one are run again. The second run
    // needs no compilation, so if it is still slow, the paths themselves are.
    let result = await timeRun(size);
    const hasUsualSpeed =
      previous && result.seconds / size <= (SUSPICIOUS_SLOWDOWN * previous.seconds) / previous.paths;
    if (!hasUsualSpeed) result = await timeRun(size);
    results.push(result);
    previous = result;
  }
}

/**
 * Times the method in `settings` on one model. As in the paper, a method that cannot finish is a finding, not an error.
 */
async function timeMethod({ platform, instance, settings }: Experiment, sizes: number[]): Promise<Timing> {
  const isDefault = settings.method === 'auto';
  const method = isDefault ? chooseMethod(instance, 'auto', false).method.name : settings.method;
  const signal = AbortSignal.timeout(1000 * TIMEOUT_SECONDS);
  const results: Result[] = [];
  let note: string | undefined;
  try {
    await timeSizes({ platform, instance, settings: { ...settings, signal } }, sizes, results);
  } catch (error) {
    if (error instanceof SdegpuError && !(error instanceof DeviceError)) note = error.message.split('\n')[0];
    else if (signal.aborted) note = `It did not finish in ${TIMEOUT_SECONDS} s.`;
    else throw error;
  }
  const timing = { method, isDefault, seconds: results.map(({ seconds }) => seconds), ...(note && { note }) };
  const largestRun = results.at(-1);
  if (!largestRun) return timing;
  const { steps, paths, failed } = largestRun;
  return {
    ...timing,
    stepsPerPath: steps.accepted / (paths - failed),
    triesPerPath: attemptCount(largestRun) / (paths - failed),
    mostSteps: steps.most,
    failed,
    ...accuracyOf(compareWithClosedForms(largestRun)),
  };
}

/** Times every method on one model, for each of the increasing ensemble `sizes`. */
export async function timeModel({ platform, instance, settings }: Experiment, sizes: number[]): Promise<TimingTable> {
  const step = outputSpacing(instance);
  const rows: Timing[] = [];
  for (const method of TIMED_METHODS)
    rows.push(await timeMethod({ platform, instance, settings: { ...settings, method, step } }, sizes));
  return { model: instance.definition.name, step, tol: TIMING_TOL, sizes, rows };
}

/**
 * Returns a model with two states, of which X is driven by the odd-numbered noises and Y by the even-numbered ones.
 * Each noise's coefficient depends on the other state in a different way, so the noise is not commutative.
 */
function modelWithNoises(noiseCount: number): Instance {
  const equation = (state: string, otherState: string, firstNoise: number): string => {
    const noiseNumbers = upTo(noiseCount / 2).map((i) => 2 * i + firstNoise);
    const terms = noiseNumbers.map((k) => `(1 + ${otherState}/${k + 1})*dW${k}`);
    return `d${state} = -${state}*dt + ${0.1 / Math.sqrt(noiseCount)}*(${terms.join(' + ')})`;
  };
  const model = {
    initial: { X: 0, Y: 0 },
    equations: [equation('X', 'Y', 1), equation('Y', 'X', 2)],
    time: { end: 1 },
  };
  return instanceOf(readDefinition(model), {});
}

/** Times one step attempt of every method against the number of Wiener processes, and fits a power law to the times. */
export async function timeNoises(platform: Platform, settings: Settings, paths: number): Promise<NoiseScaling> {
  const rows: NoiseScaling['rows'] = [];
  for (const method of TIMED_METHODS) {
    const methodSettings = { ...settings, method, step: NOISE_TIMING_STEP };
    const results: Result[] = [];
    for (const noiseCount of NOISE_COUNTS)
      await timeSizes({ platform, instance: modelWithNoises(noiseCount), settings: methodSettings }, [paths], results);
    const nanoseconds = results.map((result) => (1e9 * result.seconds) / attemptCount(result));
    rows.push({ method: results[0].method, nanoseconds, exponent: powerLawExponent(NOISE_COUNTS, nanoseconds) });
  }
  return { paths, noises: NOISE_COUNTS, rows };
}
