/** One run for each combination of some parameters' values, all on the same noise. */
import type { Platform } from '../backends/platform.js';
import { chooseMethod, methodNamed } from '../methods/methods.js';
import type { Definition } from '../model/definition.js';
import { parameterName } from '../model/instance.js';
import { chooseResolution, draftPlan } from '../plan/plan.js';
import type { Result, SweepResult } from '../run/result.js';
import { planRequestOf, type Settings } from '../run/settings.js';
import { instanceOf, runEnsemble } from '../run/simulate.js';
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { PhaseTimer } from '../util/phase-timer.js';
import { evenlySpacedIntegers } from '../util/numbers.js';
import { sanitiseText } from '../util/text.js';

/** The values of each swept parameter. The last one changes fastest. */
export type Sweep = Readonly<Record<string, readonly number[]>>;

export const MAX_SWEEP_POINTS = 10_000;
/** The ends of the sweep, where models are hardest, and two points between. */
const PILOTED_POINTS = 4;
/** Each suits every model that those before it suit. */
const BY_GENERALITY = ['gillespie', 'taylor', 'shark', 'slowrk', 'spark', 'qe', 'qej', 'stiff', 'stiff-graded'];
const CEILING =
  'For some of the swept values, the pilot stopped at its cost ceiling before the bias was small enough. ' +
  'A smaller --step goes further.';

function pointsOf(definition: Definition, sweep: Sweep, { set }: Settings): Record<string, number>[] {
  assertObject(sweep, 'A sweep must have lists of values by name, such as { K: [90, 100] }');
  const axes = Object.entries(sweep).map(([name, values]) => [parameterName(definition, name), values] as const);
  if (!axes.length) throw new InputError('A sweep needs at least one parameter.');
  for (const [name, values] of axes) {
    if (!Array.isArray(values) || !values.length || !values.every(Number.isFinite))
      throw new InputError(`The sweep of ${sanitiseText(name)} needs a list of numbers.`);
    if (Object.hasOwn(set, name))
      throw new InputError(`${sanitiseText(name)} is both set and swept. Leave out one of the two.`);
  }
  const size = axes.reduce((points, [, values]) => points * values.length, 1);
  if (size > MAX_SWEEP_POINTS) throw new InputError(`The sweep has ${size} points; the limit is ${MAX_SWEEP_POINTS}.`);
  return axes.reduce<Record<string, number>[]>(
    (points, [name, values]) => points.flatMap((point) => values.map((value) => ({ ...point, [name]: value }))),
    [set],
  );
}

export async function runSweep(
  platform: Platform,
  definition: Definition,
  sweep: Sweep,
  settings: Settings,
): Promise<SweepResult> {
  const points = pointsOf(definition, sweep, settings).map((set) => ({ ...settings, set }));
  // Every point is checked before the first one runs.
  const observed = new Set<string>();
  const chosen = points.map((point) => {
    const instance = instanceOf(definition, point);
    if (observed.add(String(instance.definition.observables.map(({ name }) => name))).size > 1)
      throw new InputError('The sweep resizes the observables. List some under "observe" that every size has.');
    return chooseMethod(instance, settings.method, !settings.step && !settings.tol);
  });
  const piloted =
    settings.step || settings.tol
      ? []
      : [...new Set([0, ...evenlySpacedIntegers(points.length - 1, PILOTED_POINTS - 1)])];
  // Only a pilot tells whether a stiff point can take long steps.
  for (const i of settings.method === 'auto' ? piloted : []) {
    const request = planRequestOf(points[i]);
    const drafted = draftPlan(platform.cpu, instanceOf(definition, points[i]), request);
    if (!methodNamed(drafted.job.spec.method).fastVariables) continue;
    const { replacement: instead } = await chooseResolution(platform.cpu, drafted, request);
    const method = methodNamed(instead?.method ?? drafted.job.spec.method);
    if (method.fastVariables) chosen.push({ method, reason: instead?.reason ?? drafted.methodReason });
  }
  const { method, reason } = chosen.reduce((a, b) =>
    BY_GENERALITY.indexOf(b.method.name) > BY_GENERALITY.indexOf(a.method.name) ? b : a,
  );

  // The noise depends on the root grid, so all points take the finest resolution that a few of them need.
  const shared: Partial<Settings> = { method: method.name };
  const warnings = new Set<string>();
  for (const i of settings.error ? [] : piloted) {
    const request = planRequestOf({ ...points[i], method: method.name });
    const drafted = draftPlan(platform.cpu, instanceOf(definition, points[i]), request);
    const { step, tol, hitStepLimit: hitCeiling } = await chooseResolution(platform.cpu, drafted, request);
    if (hitCeiling) warnings.add(CEILING);
    shared.step = Math.min(step, shared.step ?? Infinity);
    shared.tol = Math.min(tol, shared.tol ?? Infinity);
  }

  const results: Result[] = [];
  for (const [i, point] of points.entries()) {
    const onProgress: Settings['onProgress'] = (progress) =>
      settings.onProgress?.({
        paths: i * progress.total + progress.paths,
        total: points.length * progress.total,
        get result() {
          return progress.result;
        },
      });
    const run = await runEnsemble(platform, instanceOf(definition, point), {
      ...point,
      ...shared,
      onProgress,
      meter: point.meter && new PhaseTimer(),
    });
    const result = run.result();
    results.push({ ...result, ...(reason && { methodReason: reason }), warnings: [...warnings, ...result.warnings] });
  }
  return { format: 1, sweep: results };
}
