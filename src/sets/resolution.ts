/**
 * Chooses the method, the step and the tolerance that all the parameter sets of a sweep share. The random numbers
 * depend on the time grid, so sharing these gives every set the same noise, and the differences between sets are not
 * hidden by sampling error. Pilots, which are small trial runs on the CPU, run at a few of the sets, and the finest
 * result counts.
 */
import type { Platform } from '../backends/platform.js';
import type { VarianceReduction } from '../compile/variance-reduction/reduction.js';
import { needsLearning } from '../estimators/learning-stages.js';
import { chooseMethod, methodNamed, type MethodChoice } from '../methods/methods.js';
import type { Instance } from '../model/definition.js';
import { chooseResolution, draftPlan } from '../plan/plan.js';
import { placeOfImplicitMethod } from '../plan/stiffness.js';
import { planRequestOf, type Settings } from '../run/settings.js';
import { planRun } from '../run/simulate.js';
import { systemOf } from '../system/system.js';
import { once } from '../util/memo.js';
import { smallest } from '../util/numbers.js';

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

/** The choices that all sets share. It is plain data, and checkpoints store it with these field names. */
export interface SharedResolution {
  readonly method: string;
  /** The reason for the method, if it was chosen automatically. */
  readonly methodReason?: string;
  /** The step and the tolerance, if pilots chose them. */
  readonly step?: number;
  readonly tol?: number;
  /** With a target error, the sampling that the trials chose, and a description of the choices. */
  readonly sampling?: 'random' | 'sobol';
  readonly strategy?: string;
  /** The variance reduction, if there is one. It has no control variates, whose slopes would differ between sets. */
  readonly reduction?: VarianceReduction;
  /** Whether a pilot reached its step limit before it met its bias target. */
  readonly hitStepLimit?: boolean;
  /**
   * Whether each set is planned and run by itself. A set that learns an exercise rule needs that, and so does one that
   * runs at several levels. Either has work enough to fill a device.
   */
  readonly runsSetsApart?: boolean;
}

/** Returns whether the settings leave the step and the tolerance to a pilot. */
export const usesPilot = ({ step, tol }: Settings): boolean => !step && !tol;

/**
 * Returns the stiff method that a pilot chooses for a set, if it chooses one. Those are the methods with
 * `fastVariables`, whose steps may span many relaxation times of a fast variable. Only a pilot shows whether a model
 * can take such steps.
 */
async function pilotStiffMethod(platform: Platform, instance: Instance, settings: Settings): Promise<MethodChoice[]> {
  const request = planRequestOf(settings);
  const draft = draftPlan(platform.cpu, instance, request);
  if (!methodNamed(draft.job.spec.method).fastVariables) return [];
  const { replacement } = await chooseResolution(platform.cpu, draft, request);
  const method = methodNamed(replacement?.method ?? draft.job.spec.method);
  return method.fastVariables ? [{ method, reason: replacement?.reason ?? draft.methodReason }] : [];
}

function mostGeneral(choices: readonly MethodChoice[]): MethodChoice {
  const generality = ({ method }: MethodChoice): number => METHODS_BY_GENERALITY.indexOf(method.name);
  return choices.reduce((a, b) => (generality(b) > generality(a) ? b : a));
}

/** What one set needs. `paths` is the forecast for a target error. */
type Requirement = Omit<SharedResolution, 'method' | 'methodReason'> & { readonly paths?: number };

/** Returns whether the sets share more choices than the pilot's, which only a whole plan makes. */
const needsFullPlan = ({ error, varianceReduction }: Settings): boolean => !!error || varianceReduction === 'on';

/** Runs the pilot of one set. `settings` name the method. */
async function requirementOf(platform: Platform, instance: Instance, settings: Settings): Promise<Requirement> {
  if (needsFullPlan(settings)) {
    const plan = await planRun(platform, instance, { ...settings, sharedReduction: 'to choose' });
    const { spec, options, strategy, forecast, levels, hitCeiling } = plan;
    return {
      ...(usesPilot(settings) && { step: spec.step, tol: spec.tol }),
      sampling: settings.error ? (options.sampling as SharedResolution['sampling']) : undefined,
      strategy,
      reduction: spec.reduction,
      paths: forecast,
      hitStepLimit: hitCeiling,
      runsSetsApart: !!levels || !!spec.measure || !!plan.unreached,
    };
  }
  const request = planRequestOf(settings);
  const { step, tol, hitStepLimit } = await chooseResolution(
    platform.cpu,
    draftPlan(platform.cpu, instance, request),
    request,
  );
  return { step, tol, hitStepLimit };
}

/**
 * Returns whether some sets reduce their variance, while another may have declined because a jump or an event is too
 * rare there (see `plan/variance-reduction.ts`). A shared reduction would leave that set too few paths to meet it.
 */
function mayHideRareOccurrence({ definition: { jumps, events } }: Instance, requirements: Requirement[]): boolean {
  const reducing = requirements.filter(({ reduction }) => reduction).length;
  return (jumps.length > 0 || events.some(({ when }) => when)) && reducing > 0 && reducing < requirements.length;
}

/**
 * Returns the resolution for a sweep. Pilots run at the sets in `piloted`, and the method must also suit the structure
 * of those in `others`. A pilot's result is cached with its instance, so a later call may add sets cheaply.
 */
export async function chooseSharedResolution(
  platform: Platform,
  piloted: readonly Instance[],
  others: readonly Instance[],
  settings: Settings,
): Promise<SharedResolution> {
  const settingsAt = ({ overrides }: Instance): Settings => ({ ...settings, set: overrides.set ?? {} });
  const choices = [...piloted, ...others].map((instance) =>
    chooseMethod(instance, settings.method, usesPilot(settings)),
  );
  if (settings.method === 'auto' && usesPilot(settings)) {
    // If some set needs a fixed-step method in any case, it does not matter how an adaptive one would fare.
    const { method: explicit } = mostGeneral(choices);
    const mayBeStiff = (instance: Instance): boolean =>
      explicit.adaptive || placeOfImplicitMethod(platform.cpu, systemOf(instance, true), explicit) !== 'not stiff';
    for (const instance of piloted.filter(mayBeStiff))
      choices.push(
        ...(await once(instance, 'stiff method', () => pilotStiffMethod(platform, instance, settingsAt(instance)))),
      );
  }
  const { method, reason } = mostGeneral(choices);
  const named = { method: method.name, ...(reason && { methodReason: reason }) };

  const learns = needsLearning(piloted[0], planRequestOf(settings).options);
  const asksForLevels = settings.estimator === 'multilevel' || settings.estimator === 'richardson';
  // With a target error, a set that runs by itself also chooses its own step.
  if (settings.error && (learns || asksForLevels)) return { ...named, runsSetsApart: true };
  const shared = { ...named, ...(learns && { runsSetsApart: true }) };
  if (!needsFullPlan(settings) && !usesPilot(settings)) return shared;

  const requirementsWith = async ({ varianceReduction }: Partial<Settings>): Promise<Requirement[]> => {
    const found: Requirement[] = [];
    for (const instance of piloted) {
      const pilot = (): Promise<Requirement> =>
        requirementOf(platform, instance, { ...settingsAt(instance), method: method.name, varianceReduction });
      found.push(await once(instance, ['requirement', method.name, varianceReduction], pilot));
      if (found[found.length - 1].runsSetsApart) break;
    }
    return found;
  };
  let requirements = await requirementsWith(settings);
  if (mayHideRareOccurrence(piloted[0], requirements))
    requirements = await requirementsWith({ varianceReduction: 'off' });
  if (requirements.some(({ runsSetsApart }) => runsSetsApart)) return { ...named, runsSetsApart: true };
  const finest = (field: 'step' | 'tol'): number => smallest(requirements.map((needs) => needs[field] ?? Infinity));
  // The set that needs the most paths takes most of the time, so its choices count.
  const { sampling, strategy, reduction } = requirements.reduce((a, b) => ((b.paths ?? 0) > (a.paths ?? 0) ? b : a));
  return {
    ...shared,
    ...(usesPilot(settings) && { step: finest('step'), tol: finest('tol') }),
    ...(sampling && { sampling }),
    ...(strategy && { strategy }),
    ...(reduction && { reduction }),
    ...(requirements.some(({ hitStepLimit }) => hitStepLimit) && { hitStepLimit: true }),
  };
}

/** Returns the settings with which each set is planned, once the shared choices have been made. */
export function withResolution(settings: Settings, resolution: SharedResolution): Settings {
  const { method, step, tol, sampling, reduction, runsSetsApart } = resolution;
  return {
    ...settings,
    method,
    ...(step && { step, tol }),
    ...(sampling && { sampling, estimator: 'single' }),
    ...(!runsSetsApart && { reduction, sharedReduction: 'chosen' }),
  };
}
