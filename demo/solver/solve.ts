/** One run of the page: the steps of `simulate`, in the order that shows something soonest. */
import { whyGpuCannotRun } from '../../src/backends/gpu-limitation.js';
import type { Platform } from '../../src/backends/platform.js';
import type { Device } from '../../src/backends/webgpu/device.js';
import type { Job } from '../../src/compile/job.js';
import { advanceBiasEstimate, pendingPathBatches, type Estimator } from '../../src/estimators/estimator.js';
import { fixedCount } from '../../src/estimators/fixed-count.js';
import { newLedger, pathsDone } from '../../src/estimators/ledger.js';
import { parameter, type Definition, type Instance } from '../../src/model/definition.js';
import { instantiate, parameterValues } from '../../src/model/instance.js';
import { readDefinition } from '../../src/model/parse.js';
import type { Plan } from '../../src/plan/plan.js';
import { typesetModel } from '../../src/report/typeset/model-layout.js';
import { localExecutor } from '../../src/run/local-executor.js';
import { Run } from '../../src/run/run.js';
import { resolveSettings, type Settings } from '../../src/run/settings.js';
import { planRun } from '../../src/run/simulate.js';
import { GROUP } from '../../src/statistics/sums.js';
import { yieldToEvents } from '../../src/util/clock.js';
import { DeviceError, RunError } from '../../src/util/errors.js';
import { QUANTILES, type Frame, type Milestone, type News, type Outline, type Setup } from '../protocol.js';
import { densities } from './density.js';

const PREVIEW = { paths: 1024, tol: 0.03, backend: 'cpu', keepGoing: true } as const;
const SAMPLE_PATHS = 12;
const BIAS_AFTER = 2 ** 18;
const FRAME_MS = 200;

export interface Listener {
  readonly signal: AbortSignal;
  tell(news: News): void;
  /** Told the job whose paths are on show. */
  onJob(job: Job): void;
}

function outlineOf(asWritten: Definition, set: Setup['set']): Outline {
  const definition = asWritten.resized(set);
  const [written, values] = [parameterValues(definition), parameterValues(definition, set)];
  return {
    description: definition.description ?? '',
    understood: typesetModel(definition),
    observables: definition.observables.map(({ name }) => name),
    parameters: definition.parameters.map(({ name }, i) => ({
      name,
      written: written[i],
      value: values[i],
      isSize: definition.sizes.includes(name) && Number.isInteger(written[i]),
      isCorrelation: definition.correlations.some(({ value }) => value === parameter(i)),
    })),
  };
}

async function samplePaths({ cpu }: Platform, job: Job, signal: AbortSignal): Promise<number[][][]> {
  const { values } = await cpu.values(job, { first: 0, count: SAMPLE_PATHS }, signal);
  return job.instance.definition.observables.map((_, channel) =>
    Array.from({ length: SAMPLE_PATHS }, (_, path) =>
      job.times.map((_, output) => values[(output * job.channels + channel) * SAMPLE_PATHS + path]),
    ),
  );
}

/** Runs a plan in batches that double, so that the first frame comes early. Their sums are those of one whole run. */
async function grow(
  platform: Platform,
  instance: Instance,
  plan: Plan,
  settings: Settings,
  to: Listener,
  isPreview = false,
): Promise<void> {
  const ledger = newLedger(plan);
  let since = { paths: 0, time: performance.now() };
  let [nextFrame, biasBegan] = [0, 0];
  let device: Device | string = '';
  const milestones: Milestone[] = [];

  const noteMilestone = (): void => {
    const { paths } = ledger.sums;
    if (isPreview || paths <= (milestones.at(-1)?.paths ?? 0)) return;
    const seconds = milestones.length ? (performance.now() - since.time) / 1000 : 0;
    const all = run.instance.definition.observables.map(({ name }) => name);
    const { observables } = run.result();
    const atEnd = (field: 'meanError' | 'variance'): number[] =>
      all.map((name) => observables[name][field].at(-1) ?? NaN);
    milestones.push({ seconds, paths, errors: atEnd('meanError'), variances: atEnd('variance') });
    nextFrame = 0;
    show('partial');
  };

  const show = (stage: Frame['stage']): void => {
    const now = performance.now();
    const { paths } = ledger.sums;
    if (stage === 'partial' && (isPreview || now < nextFrame || paths === since.paths)) return;
    const frame: Frame = {
      stage,
      samples,
      result: run.result(),
      total: plan.paths,
      // The first batch waits for the compiler, so it is given the time of the second, which has as many paths.
      milestones: milestones.map((own) => ({ ...own, seconds: own.seconds + (milestones[1]?.seconds ?? 0) })),
      densities: densities(run.ensemble, ledger.sums),
      pathsPerSecond: (1000 * (paths - since.paths)) / Math.max(now - since.time, 1),
      compilations: typeof device === 'string' ? 0 : device.compilations,
    };
    to.tell({ kind: 'frame', frame });
    nextFrame = now + Math.max(FRAME_MS, 5 * (performance.now() - now));
  };

  const next: Estimator['next'] = (ensemble) => {
    const done = pathsDone(ledger);
    const isFirst = done === Math.min(GROUP, plan.paths) && !biasBegan;
    if (isFirst) to.onJob(ensemble.job);
    // The speed leaves out the first batch, which waits for the compiler, unless there is no other.
    if (isFirst && done < plan.paths) since = { paths: ledger.sums.paths, time: performance.now() };
    noteMilestone();
    // The bias waits until the plots have settled, since they stand still meanwhile.
    if (!isPreview && !ledger.bias && done >= Math.min(plan.paths / 4, BIAS_AFTER)) {
      biasBegan ||= performance.now();
      to.tell({ kind: 'status', text: 'Estimating the bias' });
      const batches = advanceBiasEstimate(ledger, { ...ensemble, paths: plan.paths, pathCost: 1 });
      if (batches.length) return batches;
      since.time += performance.now() - biasBegan;
    }
    if (done && !isPreview) to.tell({ kind: 'status', text: 'Running' });
    return pendingPathBatches(ledger).map(({ first, count }) => ({
      first,
      count: Math.min(Math.max(first, GROUP), count),
    }));
  };

  const run = new Run(instance, ledger, { ...settings, onProgress: () => show('partial') }, { ...fixedCount, next });
  if (settings.backend !== 'cpu' && !whyGpuCannotRun(plan)) device = await platform.device();
  const samples = await samplePaths(platform, run.ensemble.job, to.signal);
  await run.complete(localExecutor(platform, settings));
  show(isPreview ? 'preview' : 'final');
}

/** The library opens a lost device again. Where it gives up, the CPU takes over. */
async function persist(
  platform: Platform,
  instance: Instance,
  plan: Plan,
  settings: Settings,
  to: Listener,
): Promise<void> {
  try {
    await grow(platform, instance, plan, settings, to);
  } catch (error) {
    if (!(error instanceof DeviceError)) throw error;
    const warnings = [...plan.warnings, 'The WebGPU device failed, so the run started again on the CPU.'];
    await grow(platform, instance, { ...plan, warnings }, { ...settings, backend: 'cpu' }, to);
  }
}

export async function solve(platform: Platform, setup: Setup, to: Listener): Promise<void> {
  const { paths, seed, method, backend, tol, sampling } = setup;
  const definition = readDefinition(setup.source, `${setup.name}.yaml`);
  const names = new Set(definition.resized(setup.set).parameters.map(({ name }) => name));
  const set = Object.fromEntries(Object.entries(setup.set).filter(([name]) => names.has(name)));
  to.tell({ kind: 'outline', outline: outlineOf(definition, set) });

  const { times } = instantiate(definition, { set });
  const every = Number(((times[times.length - 1] - times[0]) / setup.outputs).toPrecision(12));
  const instance = instantiate(definition, { set, every });
  const resolution = tol ? { tol, step: every } : {};
  const settings = resolveSettings({
    paths,
    seed,
    method,
    backend,
    sampling,
    set,
    every,
    ...resolution,
    quantiles: QUANTILES,
    signal: to.signal,
  });

  try {
    const rough = { ...settings, ...PREVIEW, step: every };
    const plan = await planRun(platform, instance, rough);
    await grow(platform, instance, plan, rough, to, true);
  } catch (error) {
    // Steps this coarse may fail where the real ones do not.
    if (!(error instanceof RunError)) throw error;
  }
  to.tell({ kind: 'status', text: 'Choosing the step' });
  // A slider in motion sends its next value within this pause, and the pilot is then never started.
  await new Promise((resume) => setTimeout(resume, 120));
  const plan = await planRun(platform, instance, settings);
  await yieldToEvents();
  to.signal.throwIfAborted();
  to.tell({ kind: 'status', text: 'Starting the first paths' });
  await persist(platform, instance, plan, settings, to);
}
