/**
 * Runs a parameter sweep, which is one ensemble for each combination of some parameters' values. Each combination is
 * called a point. All points share one method and one resolution (a step and a tolerance), so that they get the same
 * random numbers and the differences between them are not hidden by sampling noise. With `--error`, each point chooses
 * its own resolution.
 *
 * Unless the user gives a step or a tolerance, the resolution comes from pilots, which are small trial runs on the CPU.
 */
import type { Platform } from '../backends/platform.js';
import { chooseMethod, methodNamed, type MethodChoice } from '../methods/methods.js';
import type { Definition } from '../model/definition.js';
import { parameterName } from '../model/instance.js';
import { chooseResolution, draftPlan } from '../plan/plan.js';
import type { Result, SweepResult } from '../run/result.js';
import { planRequestOf, type Settings } from '../run/settings.js';
import { instanceOf, runEnsemble } from '../run/simulate.js';
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { evenlySpacedIntegers } from '../util/numbers.js';
import { PhaseTimer } from '../util/phase-timer.js';
import { sanitiseText } from '../util/text.js';

/**
 * The values of each swept parameter, by the parameter's name. The model is run once for every combination of the
 * values, of which there may be at most 10,000. In the list of results, the last parameter changes fastest.
 *
 * @example
 * ```js
 * // Six runs, in the order (0.1, 90), (0.1, 100), (0.1, 110), (0.2, 90), and so on.
 * const values = { sigma: [0.1, 0.2], K: [90, 100, 110] };
 * ```
 */
export type Sweep = Readonly<Record<string, readonly number[]>>;

/** The largest number of runs in one sweep. */
export const MAX_SWEEP_POINTS = 10_000;
/** Pilots run at this many points: both ends of the sweep, where a model tends to be hardest, and two in between. */
const PILOTED_POINTS = 4;
/** Each of these methods can solve every model that the methods before it can solve. */
const METHODS_BY_GENERALITY = [
  'gillespie',
  'taylor',
  'taylor-rk4',
  'shark',
  'slowrk',
  'spark',
  'qe',
  'qej',
  'multirate',
  'stiff',
  'stiff-graded',
];
const STEP_LIMIT_WARNING =
  'For some of the swept values, the pilot reached its step limit before it could show that the bias is small ' +
  'enough. Give a smaller --step to reduce the bias.';

/** Returns the settings of each point, which differ only in `set`. Throws if the sweep is invalid. */
function pointSettings(definition: Definition, sweep: Sweep, settings: Settings): Settings[] {
  assertObject(sweep, 'A sweep must have lists of values by name, such as { K: [90, 100] }');
  const axes = Object.entries(sweep).map(([name, values]) => [parameterName(definition, name), values] as const);
  if (!axes.length) throw new InputError('A sweep needs at least one parameter, as in { K: [90, 100] }.');
  for (const [name, values] of axes) {
    if (!Array.isArray(values) || !values.length || !values.every(Number.isFinite))
      throw new InputError(`The sweep of ${sanitiseText(name)} needs a list of numbers.`);
    if (Object.hasOwn(settings.set, name))
      throw new InputError(`${sanitiseText(name)} is both set and swept. Leave out one of the two.`);
  }
  const pointCount = axes.reduce((product, [, values]) => product * values.length, 1);
  if (pointCount > MAX_SWEEP_POINTS)
    throw new InputError(`The sweep has ${pointCount} points; the limit is ${MAX_SWEEP_POINTS}. Use fewer values.`);

  let combinations = [settings.set];
  for (const [name, values] of axes)
    combinations = combinations.flatMap((set) => values.map((value) => ({ ...set, [name]: value })));
  return combinations.map((set) => ({ ...settings, set }));
}

/**
 * Checks the model at every point, so that a mistake is reported before anything runs. Returns the method that each
 * point would get from the structure of its model.
 */
function checkPoints(definition: Definition, points: readonly Settings[], usesPilot: boolean): MethodChoice[] {
  const observableLists = new Set<string>();
  return points.map((point) => {
    const instance = instanceOf(definition, point);
    observableLists.add(instance.definition.observables.map(({ name }) => name).join());
    if (observableLists.size > 1) {
      throw new InputError(
        'The sweep changes the size of the model, and with it the list of observables. ' +
          'Under "observe", list only observables that exist at every size.',
      );
    }
    return chooseMethod(instance, point.method, usesPilot);
  });
}

/** Returns a few evenly spaced points, which include the first and the last. */
function pointsToPilot(points: readonly Settings[]): Settings[] {
  const indices = new Set([0, ...evenlySpacedIntegers(points.length - 1, PILOTED_POINTS - 1)]);
  return [...indices].map((i) => points[i]);
}

/**
 * Returns the stiff methods that pilots choose at `points`. Those are the methods with `fastVariables`, whose steps may
 * span many relaxation times of a fast variable. Only a pilot shows whether a model can take such steps.
 */
async function pilotStiffMethods(
  platform: Platform,
  definition: Definition,
  points: readonly Settings[],
): Promise<MethodChoice[]> {
  const choices: MethodChoice[] = [];
  for (const point of points) {
    const request = planRequestOf(point);
    const draft = draftPlan(platform.cpu, instanceOf(definition, point), request);
    if (!methodNamed(draft.job.spec.method).fastVariables) continue;
    const { replacement } = await chooseResolution(platform.cpu, draft, request);
    const method = methodNamed(replacement?.method ?? draft.job.spec.method);
    if (method.fastVariables) choices.push({ method, reason: replacement?.reason ?? draft.methodReason });
  }
  return choices;
}

function mostGeneral(choices: readonly MethodChoice[]): MethodChoice {
  const generality = ({ method }: MethodChoice): number => METHODS_BY_GENERALITY.indexOf(method.name);
  return choices.reduce((a, b) => (generality(b) > generality(a) ? b : a));
}

/**
 * Runs a pilot with `method` at each of `points`, and returns the finest step and tolerance that any of them needs. The
 * random numbers depend on the coarsest time grid, which the step sets, so all points must share the step. Without
 * points, the resolution is left empty.
 */
async function pilotResolution(
  platform: Platform,
  definition: Definition,
  points: readonly Settings[],
  method: string,
): Promise<{ resolution: Pick<Partial<Settings>, 'step' | 'tol'>; hitStepLimit: boolean }> {
  const resolution: { step?: number; tol?: number } = {};
  let hitStepLimit = false;
  for (const point of points) {
    const request = planRequestOf({ ...point, method });
    const draft = draftPlan(platform.cpu, instanceOf(definition, point), request);
    const decision = await chooseResolution(platform.cpu, draft, request);
    resolution.step = Math.min(decision.step, resolution.step ?? Infinity);
    resolution.tol = Math.min(decision.tol, resolution.tol ?? Infinity);
    if (decision.hitStepLimit) hitStepLimit = true;
  }
  return { resolution, hitStepLimit };
}

/** Returns a callback that reports the progress of one point's run as progress of the whole sweep. */
function progressOfSweep({ onProgress }: Settings, pointIndex: number, pointCount: number): Settings['onProgress'] {
  return (progress) =>
    onProgress?.({
      paths: pointIndex * progress.total + progress.paths,
      total: pointCount * progress.total,
      // The result so far is computed only if it is read, so this has to stay a getter.
      get result() {
        return progress.result;
      },
    });
}

/** Runs the model at every point of a sweep, one after another. */
export async function runSweep(
  platform: Platform,
  definition: Definition,
  sweep: Sweep,
  settings: Settings,
): Promise<SweepResult> {
  const points = pointSettings(definition, sweep, settings);
  const usesPilot = !settings.step && !settings.tol;
  const pilotedPoints = usesPilot ? pointsToPilot(points) : [];

  const choices = checkPoints(definition, points, usesPilot);
  if (settings.method === 'auto') choices.push(...(await pilotStiffMethods(platform, definition, pilotedPoints)));
  const { method, reason } = mostGeneral(choices);
  const { resolution, hitStepLimit } = await pilotResolution(
    platform,
    definition,
    settings.error ? [] : pilotedPoints,
    method.name,
  );
  const sharedWarnings = hitStepLimit ? [STEP_LIMIT_WARNING] : [];

  const results: Result[] = [];
  for (const [i, point] of points.entries()) {
    const run = await runEnsemble(platform, instanceOf(definition, point), {
      ...point,
      method: method.name,
      ...resolution,
      onProgress: progressOfSweep(settings, i, points.length),
      // With --timings, each point gets its own timer.
      meter: point.meter && new PhaseTimer(),
    });
    const result = run.result();
    results.push({
      ...result,
      ...(reason && { methodReason: reason }),
      warnings: [...sharedWarnings, ...result.warnings],
    });
  }
  return { format: 1, sweep: results };
}
