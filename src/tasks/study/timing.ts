/** Time against paths, and against Wiener processes, at a fixed resolution. */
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
import type { NoiseScaling, Timing, TimingTable } from './findings.js';
import { powerLawExponent } from './error-measure.js';

/** The paper's 1e-12 is out of f32's reach. */
export const TIMING_TOL = 1e-3;
const METHODS = ['auto', 'sde9', 'euler'];
const PATIENCE_SECONDS = 30;
/** The first size is run twice, and so is one whose paths took this much longer than those of the size before. */
const SLOWDOWN = 1.2;
/** A software adapter takes too long to compile kernels with many more. */
const NOISES = [2, 4, 8];

export const outputSpacing = ({ times }: Instance): number => times[1] - times[0];

/** Adds a result for each size. Its seconds are of the paths alone: no pilot, compilation, bias or check. */
async function time(
  { platform, instance, settings: given }: Experiment,
  sizes: number[],
  results: Result[],
): Promise<void> {
  const settings = { ...given, paths: sizes[sizes.length - 1], tol: TIMING_TOL, check: 0, keepGoing: true };
  const plan = await planRun(platform, instance, settings);
  const timed = async (count: number): Promise<Result> => {
    const run = new Run(instance, newLedger(plan, { first: 0, count }), settings, fixedCountWithoutBias);
    const started = performance.now();
    await run.complete(localExecutor(platform, settings));
    const seconds = (performance.now() - started) / 1000;
    return { ...run.result(), seconds };
  };
  let previous: Result | undefined;
  for (const size of sizes) {
    // A kernel is compiled when a path first needs it. That does not happen twice, whereas slow paths do.
    const result = await timed(size);
    const isWarm = previous && result.seconds / size <= (SLOWDOWN * previous.seconds) / previous.paths;
    results.push((previous = isWarm ? result : await timed(size)));
  }
}

const triesOf = ({ steps }: Result): number => steps.accepted + steps.rejected;

async function timeMethod({ platform, instance, settings }: Experiment, sizes: number[]): Promise<Timing> {
  const isDefault = settings.method === 'auto';
  const method = isDefault ? chooseMethod(instance, 'auto', false).method.name : settings.method;
  const signal = AbortSignal.timeout(1000 * PATIENCE_SECONDS);
  const trial = { platform, instance, settings: { ...settings, signal } };
  const results: Result[] = [];
  // That a method cannot do a model is a finding, as it was in the paper.
  const note = await time(trial, sizes, results).catch((error: unknown) => {
    if (error instanceof SdegpuError && !(error instanceof DeviceError)) return error.message.split('\n')[0];
    if (signal.aborted) return `It did not finish in ${PATIENCE_SECONDS} s.`;
    throw error;
  });
  const row = { method, isDefault, seconds: results.map(({ seconds }) => seconds), ...(note && { note }) };
  const last = results.at(-1);
  if (!last) return row;
  const { steps, paths, failed } = last;
  return {
    ...row,
    stepsPerPath: steps.accepted / (paths - failed),
    triesPerPath: triesOf(last) / (paths - failed),
    mostSteps: steps.most,
    failed,
    ...accuracyOf(compareWithClosedForms(last)),
  };
}

export async function timeModel({ platform, instance, settings }: Experiment, sizes: number[]): Promise<TimingTable> {
  const step = outputSpacing(instance);
  const rows: Timing[] = [];
  for (const method of METHODS)
    rows.push(await timeMethod({ platform, instance, settings: { ...settings, method, step } }, sizes));
  return { model: instance.definition.name, step, tol: TIMING_TOL, sizes, rows };
}

/** Two states that share out the noises. Each noise depends on the other state in its own way, so none commute. */
function withNoises(noises: number): Instance {
  const equation = (own: string, other: string, first: number): string => {
    const terms = upTo(noises / 2).map((i) => `(1 + ${other}/${2 * i + first + 1})*dW${2 * i + first}`);
    return `d${own} = -${own}*dt + ${0.1 / Math.sqrt(noises)}*(${terms.join(' + ')})`;
  };
  const model = {
    initial: { X: 0, Y: 0 },
    equations: [equation('X', 'Y', 1), equation('Y', 'X', 2)],
    time: { end: 1 },
  };
  return instanceOf(readDefinition(model), {});
}

export async function timeNoises(platform: Platform, settings: Settings, paths: number): Promise<NoiseScaling> {
  const rows: NoiseScaling['rows'] = [];
  for (const method of METHODS) {
    const own = { ...settings, method, step: 1 / 1000 };
    const results: Result[] = [];
    for (const size of NOISES) await time({ platform, instance: withNoises(size), settings: own }, [paths], results);
    const nanoseconds = results.map((result) => (1e9 * result.seconds) / triesOf(result));
    rows.push({ method: results[0].method, nanoseconds, exponent: powerLawExponent(NOISES, nanoseconds) });
  }
  return { paths, noises: NOISES, rows };
}
