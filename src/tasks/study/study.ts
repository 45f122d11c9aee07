/**
 * Runs the study behind `sdegpu validate`, which repeats the tests in a paper by Wong and Wilkie on the user's device
 * (docs/study.md has the reference). It compares ensembles with closed forms and single paths with pathwise solutions,
 * and then measures run times against the number of paths and the number of Wiener processes.
 */
import { chooseBackend, type Platform } from '../../backends/platform.js';
import type { Definition, Instance } from '../../model/definition.js';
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

/** The bundled models whose means and variances are compared with closed forms. */
const ENSEMBLE_MODELS = ['nelson', 'hull-white', 'cir', 'log-ou', 'affine', 'log-linear', 'log-linear-feedback'];
/** The bundled models whose single paths are compared with pathwise solutions. */
const PATH_MODELS = ['vasicek', 'cev'];
/** The name under which `--models` selects the timing against the number of Wiener processes. */
const NOISE_TIMING = 'noises';
const ALL_MODELS = [...ENSEMBLE_MODELS, ...PATH_MODELS, NOISE_TIMING];

const DEFAULT_PATHS = 1e6;
const MIN_PATHS = 1000;
/** A study with fewer paths is meant as a quick look, so it times fewer and smaller runs. */
const MIN_PATHS_FOR_FULL_TIMING = 1e5;
/**
 * The number of single paths is `--paths` / `ensemblePaths`, rounded down to a power of two and kept in these limits.
 */
const SINGLE_PATHS = { ensemblePaths: 4000, min: 2, max: 16 };

/** The flags of `sdegpu validate`. */
export interface StudyOptions extends Pick<SimulateOptions, 'paths' | 'seed' | 'backend' | 'adapter'> {
  /** The parts of the study to run. The default is all of them. */
  models?: readonly string[];
}

/** The options after they have been checked and given their defaults. */
export interface StudySettings {
  /** The settings of each ensemble. */
  readonly run: Settings;
  readonly models: readonly string[];
}

/** The services that the study needs from the command line. */
export interface StudyHost {
  readonly platform: Platform;
  /** Returns the bundled model of this name. */
  load(name: string): Definition;
  /** Shows the outcome of one part of the study. */
  log(line: string): void;
  /**
   * Stores the findings. It is called before the timings, so that interrupting them loses no verdict, and at the end.
   */
  save(study: Study): Promise<void>;
  /** Runs a long part of the study, and may show its progress. */
  withProgress<T>(work: (onProgress?: Settings['onProgress']) => Promise<T>): Promise<T>;
}

/** Checks the options of a study, and fills in their defaults. */
export function studySettings({ models = ALL_MODELS, paths = DEFAULT_PATHS, ...options }: StudyOptions): StudySettings {
  const unknown = models.find((model) => !ALL_MODELS.includes(model));
  if (unknown !== undefined) {
    const hint = suggestion(unknown, ALL_MODELS, `Its models are ${ALL_MODELS.join(', ')}.`);
    throw new InputError(`The study has no model ${quote(unknown)}. ${hint}`);
  }
  const run = resolveSettings({ paths, ...options });
  if (paths < MIN_PATHS)
    throw new InputError(
      `--paths must be at least ${MIN_PATHS}, because the study also uses a hundredth of that number.`,
    );
  return { run, models: ALL_MODELS.filter((name) => models.includes(name)) };
}

/**
 * Returns the ensemble sizes to time, which stay small however large the study is. On a WebGPU device they are whole
 * groups of 4,096 paths (`GROUP`), because part of a group takes as long as all of it.
 */
function timedSizes(paths: number, { backend, device }: Origin): number[] {
  const gpuUnit = device.software ? GROUP : 16 * GROUP;
  const unit = backend === 'cpu' ? GROUP / 16 : gpuUnit;
  const multiples = paths < MIN_PATHS_FOR_FULL_TIMING ? [1, 2] : [1, 4, 16];
  return multiples.map((multiple) => multiple * unit);
}

/** Returns a study that has no findings yet. */
function emptyStudy({ run: { paths, seed }, models }: StudySettings, { backend, device }: Origin): Study {
  const modelsFlag = models.length < ALL_MODELS.length ? ` --models ${models.join(',')}` : '';
  return {
    format: 1,
    version: VERSION,
    passed: false,
    seconds: 0,
    paths,
    seed,
    backend,
    device: { name: device.name, software: device.software },
    command: `sdegpu validate --paths ${paths} --seed ${seed} --backend ${backend}${modelsFlag} --out study`,
    ensembles: [],
    breakdowns: [],
    timings: [],
    singlePaths: [],
  };
}

function hasPassed({ breakdowns, ensembles, singlePaths }: Study): boolean {
  return breakdowns.length === 0 && [...ensembles, ...singlePaths].every(({ passed }) => passed);
}

/** Runs the selected parts of the study, and returns the findings. A model whose run fails does not stop the others. */
export async function runStudy(host: StudyHost, { run, models }: StudySettings): Promise<Study> {
  const elapsedSeconds = stopwatch();
  const { platform } = host;
  const { origin } = await chooseBackend(platform, [], run);
  for (const warning of origin.warnings) host.log(`warning: ${warning}`);
  // The study tests the device, so the back end is fixed and no model may fall back to the CPU.
  const settings = { ...run, backend: origin.backend };
  const study = emptyStudy({ run, models }, origin);

  const isSelected = (model: string): boolean => models.includes(model);
  const loadInstance = (model: string): Instance => instanceOf(host.load(model), {});
  const saveFindings = async (): Promise<Study> => {
    const snapshot = { ...study, passed: hasPassed(study), seconds: elapsedSeconds() };
    await host.save(snapshot);
    return snapshot;
  };
  /** Runs one part and logs the line that it returns. A `RunError` is recorded as a breakdown of the model. */
  const runPart = async (model: string, part: () => Promise<string>): Promise<void> => {
    try {
      host.log(await part());
    } catch (error) {
      if (!(error instanceof RunError)) throw error;
      study.breakdowns.push({ model, reason: error.message });
      host.log(`${model}: FAIL. ${error.message}`);
    }
  };

  for (const model of ENSEMBLE_MODELS.filter(isSelected)) {
    await runPart(model, async () => {
      const instance = loadInstance(model);
      const finding = await host.withProgress((onProgress) =>
        studyEnsemble({ platform, instance, settings: { ...settings, onProgress } }),
      );
      study.ensembles.push(finding);
      return ensembleLine(finding);
    });
  }
  const singlePathCount = powerOfTwoWithin(run.paths / SINGLE_PATHS.ensemblePaths, SINGLE_PATHS.min, SINGLE_PATHS.max);
  for (const model of PATH_MODELS.filter(isSelected)) {
    await runPart(model, async () => {
      const finding = studySinglePaths(loadInstance(model), run.seed, singlePathCount);
      study.singlePaths.push(finding);
      return pathLine(finding);
    });
  }
  await saveFindings();

  const sizes = timedSizes(run.paths, origin);
  for (const { model } of study.ensembles) {
    await runPart(model, async () => {
      const table = await timeModel({ platform, instance: loadInstance(model), settings }, sizes);
      study.timings.push(table);
      return timingLine(table);
    });
  }
  if (isSelected(NOISE_TIMING)) {
    await runPart(NOISE_TIMING, async () => {
      study.noiseScaling = await timeNoises(platform, settings, sizes[1]);
      return noiseLine(study.noiseScaling);
    });
  }
  return saveFindings();
}
