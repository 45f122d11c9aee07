/** The study of Wong and Wilkie, from its options to its findings. */
import { chooseBackend, type Platform } from '../../backends/platform.js';
import type { Definition } from '../../model/definition.js';
import { resolveSettings, type Settings, type SimulateOptions } from '../../run/settings.js';
import { instanceOf } from '../../run/simulate.js';
import { GROUP, type Origin } from '../../statistics/sums.js';
import { stopwatch } from '../../util/clock.js';
import { InputError, RunError } from '../../util/errors.js';
import { powerOfTwoWithin } from '../../util/numbers.js';
import { quote, suggestion } from '../../util/text.js';
import { VERSION } from '../../util/version.js';
import { studyEnsemble } from './ensemble-accuracy.js';
import type { Study } from './findings.js';
import { studySinglePaths } from './single-paths.js';
import { ensembleLine, noiseLine, pathLine, timingLine } from './text.js';
import { timeModel, timeNoises } from './timing.js';

const ENSEMBLE_MODELS = ['nelson', 'hull-white', 'cir', 'log-ou', 'affine', 'log-linear', 'log-linear-feedback'];
const PATH_MODELS = ['vasicek', 'cev'];
/** The family of models that times the number of Wiener processes. */
const NOISE_MODELS = 'noises';
const ALL_MODELS = [...ENSEMBLE_MODELS, ...PATH_MODELS, NOISE_MODELS];

const DEFAULT_PATHS = 1e6;
const FEWEST_PATHS = 1000;

/** However large the ensembles, the timed runs stay small. A device takes as long for part of a group as for all of it. */
function timedSizes(paths: number, { backend, device }: Origin): number[] {
  const unit = backend === 'cpu' ? GROUP / 16 : device.software ? GROUP : 16 * GROUP;
  return (paths < 1e5 ? [1, 2] : [1, 4, 16]).map((units) => units * unit);
}

export interface StudyOptions extends Pick<SimulateOptions, 'paths' | 'seed' | 'backend' | 'adapter'> {
  models?: readonly string[];
}

export interface StudySettings {
  readonly run: Settings;
  readonly models: readonly string[];
}

export interface StudyHost {
  readonly platform: Platform;
  /** A bundled model. */
  load(name: string): Definition;
  /** Told how each part came out. */
  log(line: string): void;
  /** Stores the study: once its verdicts are in, so that stopping the timings loses nothing, and at its end. */
  save(study: Study): void;
  /** Runs a long part, and may show its progress. */
  withProgress<T>(work: (onProgress?: Settings['onProgress']) => Promise<T>): Promise<T>;
}

export function studySettings({ models = ALL_MODELS, paths = DEFAULT_PATHS, ...options }: StudyOptions): StudySettings {
  for (const name of models.filter((model) => !ALL_MODELS.includes(model))) {
    const known = `Its models are ${ALL_MODELS.join(', ')}.`;
    throw new InputError(`The study has no model ${quote(name)}. ${suggestion(name, ALL_MODELS, known)}`);
  }
  const run = resolveSettings({ paths, ...options });
  if (paths < FEWEST_PATHS)
    throw new InputError(`The study also runs a hundredth of --paths, which must be at least ${FEWEST_PATHS}.`);
  return { run, models: ALL_MODELS.filter((name) => models.includes(name)) };
}

export async function runStudy(
  { platform, load, log: say, save: keep, withProgress: watch }: StudyHost,
  { run, models }: StudySettings,
): Promise<Study> {
  const seconds = stopwatch();
  const { paths, seed } = run;
  const { origin } = await chooseBackend(platform, [], run);
  origin.warnings.forEach((warning) => say(`warning: ${warning}`));
  const { backend, device } = origin;
  // No model may slip to the CPU: it is the device that is on trial.
  const settings = { ...run, backend };
  const chosen = (names: string[]): string[] => names.filter((name) => models.includes(name));
  const subset = models.length < ALL_MODELS.length ? ` --models ${models.join(',')}` : '';
  const study: Study = {
    ...{ format: 1, version: VERSION, passed: false, seconds: 0, paths, seed, backend },
    device: { name: device.name, software: device.software },
    command: `sdegpu validate --paths ${paths} --seed ${seed} --backend ${backend}${subset} --out study`,
    ...{ ensembles: [], breakdowns: [], timings: [], singlePaths: [] },
  };
  const soFar = (): Study => ({
    ...study,
    passed: !study.breakdowns.length && [...study.ensembles, ...study.singlePaths].every(({ passed }) => passed),
    seconds: seconds(),
  });
  const attempt = (model: string, part: () => Promise<string>): Promise<void> =>
    part().then(say, (error: unknown) => {
      if (!(error instanceof RunError)) throw error;
      study.breakdowns.push({ model, reason: error.message });
      say(`${model}: FAIL. ${error.message}`);
    });

  for (const model of chosen(ENSEMBLE_MODELS)) {
    await attempt(model, async () => {
      const instance = instanceOf(load(model), {});
      const finding = await watch((onProgress) =>
        studyEnsemble({ platform, instance, settings: { ...settings, onProgress } }),
      );
      study.ensembles.push(finding);
      return ensembleLine(finding);
    });
  }
  for (const model of chosen(PATH_MODELS)) {
    await attempt(model, async () => {
      const finding = studySinglePaths(instanceOf(load(model), {}), seed, powerOfTwoWithin(paths / 4000, 2, 16));
      study.singlePaths.push(finding);
      return pathLine(finding);
    });
  }
  keep(soFar());
  const timed = timedSizes(paths, origin);
  for (const { model } of study.ensembles) {
    await attempt(model, async () => {
      const table = await timeModel({ platform, instance: instanceOf(load(model), {}), settings }, timed);
      study.timings.push(table);
      return timingLine(table);
    });
  }
  if (models.includes(NOISE_MODELS)) {
    await attempt(NOISE_MODELS, async () =>
      noiseLine((study.noiseScaling = await timeNoises(platform, settings, timed[1]))),
    );
  }
  const whole = soFar();
  keep(whole);
  return whole;
}
