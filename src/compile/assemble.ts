/**
 * Compiles a system of equations and a numerical method into one `Program`.
 *
 * The method only advances the components by their drift and diffusion. Everything else that happens in a step comes
 * from the step features in `features/list.ts`. This file calls their hooks in the order that `features/feature.ts`
 * documents, and knows none of them by name.
 *
 * A slot is a number that a path carries between steps, and is represented by a graph node whose `value` is the slot's
 * index. A component is a state, or an integral along the path, that the method integrates. A fault is a condition on
 * which a path fails. The fallback step is a second version of the step, which a path takes beside a bound or a pole.
 */
import type { Method, StepOutcome } from '../methods/method.js';
import { qe } from '../methods/qe.js';
import { isLarge } from '../model/size.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { Component, System } from '../system/system.js';
import { Faults, overflows, STATE_OVERFLOW } from './faults.js';
import type { FeatureSetup, IntegratedStep, StepDraft, StepFeature, StepHooks, StepInput } from './features/feature.js';
import { STEP_FEATURES } from './features/list.js';
import type { ChangeOfMeasure } from './importance/measure.js';
import { Layout } from './layout.js';
import { buildObservation } from './observe.js';
import type { Fault, Program, Transition } from './program.js';
import { makeFrame, makeStep, unconstrainedEnds, type StepFrame } from './step.js';
import { AUXILIARY, scale } from './variables.js';
import { withGaussianParts, type ReductionSetup } from './variance-reduction/reduction.js';

/** Returns a system's components without those of variance reduction, which must not decide anything about a path. */
const modelComponents = ({ components }: System): Component[] =>
  components.filter(({ variable }) => variable.family !== AUXILIARY);

/** Creates the hooks of each feature that applies. The features allocate their slots here, in the order of the list. */
function createFeatures(settings: Omit<FeatureSetup, 'hooksOf'>): StepHooks[] {
  const created = new Map<StepFeature, StepHooks>();
  const setup: FeatureSetup = {
    ...settings,
    hooksOf<Hooks extends StepHooks>(feature: StepFeature<Hooks>): Hooks {
      const hooks = created.get(feature);
      if (!hooks) throw new Error('A step feature needs another that is not active or comes later in STEP_FEATURES.');
      return hooks as Hooks;
    },
  };
  for (const feature of STEP_FEATURES) {
    const hooks = feature(setup);
    if (hooks) created.set(feature, hooks);
  }
  return [...created.values()];
}

/** Completes the initial values of the slots, and returns the ways in which a path can fail at the start. */
function startPath(features: readonly StepHooks[]): Fault[] {
  const faults = new Faults();
  for (const feature of features) feature.start?.(faults);
  for (const feature of features) feature.changeStart?.(faults);
  for (const feature of features) feature.finishStart?.(faults);
  return faults.list();
}

function newFrame(layout: Layout, features: readonly StepHooks[]): StepFrame {
  return makeFrame(layout, (elapsed) =>
    features.reduce((fraction, feature) => feature.stageFraction?.(fraction) ?? fraction, elapsed),
  );
}

/**
 * Returns the expressions that a stage evaluates, in the form that the model has them, so that a fault can quote one.
 */
function stageExpressions(system: System): Node[] {
  const { instance } = system;
  const components = modelComponents(system);
  const { states } = instance.definition;
  return [
    ...states.flatMap(({ drift, diffusion }) => [drift, ...diffusion.values()]),
    ...components.slice(states.length).map(({ itoDrift }) => itoDrift),
  ];
}

/** Advances the components over one step, by drift and diffusion alone. */
function integrate(
  layout: Layout,
  features: readonly StepHooks[],
  method: Method,
  isFallback: boolean,
): IntegratedStep {
  const frame = newFrame(layout, features);
  const { components } = layout.system;
  const extras = features.flatMap((feature) => feature.extraComponents ?? []);
  const system = { ...layout.system, components: [...components, ...extras] };
  const y = [...layout.slots().slice(0, components.length), ...extras.map(() => g.ZERO)];
  const domain = stageExpressions(system);
  const step = makeStep(frame, system, y, domain, (stage, elapsed) => {
    for (const feature of features) feature.checkStage?.(frame, stage, elapsed);
    return stage;
  });
  const input: StepInput = { ...frame, method, isFallback, step, domain };

  let replacement: StepOutcome | undefined;
  for (const feature of features) replacement ??= feature.integrate?.(input);
  let outcome = replacement ?? method.step(step);
  for (const feature of features) outcome = feature.adjustOutcome?.(outcome) ?? outcome;

  const next = layout.slots();
  for (const i of components.keys()) next[i] = outcome.exactValues?.get(i) ?? g.add(y[i], outcome.changes[i]);
  return { ...input, outcome, next };
}

/**
 * Returns the largest error of a step. A component's error is relative to its scale (its typical size) plus its current
 * size.
 */
function largestError({ layout, step, outcome, extraErrors }: StepDraft): Node {
  const components = modelComponents(layout.system);
  const relativeErrors = (outcome.errors ?? []).slice(0, components.length).map((error, i) => {
    // The error of a logarithm is already a relative error.
    const size = components[i].logarithmic ? 1 : g.add(scale(i), g.abs(step.y[i]));
    return g.div(g.abs(error), size);
  });
  return g.max(extraErrors.length ? g.max(...extraErrors) : 0, ...relativeErrors);
}

/** Builds one whole step attempt, from the slots before it to the slots after it. */
function buildTransition(
  layout: Layout,
  features: readonly StepHooks[],
  method: Method,
  { isFallback, controlsError }: { isFallback: boolean; controlsError: boolean },
): Transition {
  const integrated = integrate(layout, features, method, isFallback);
  const { next, faults, halve, outcome } = integrated;
  for (const feature of features) feature.afterIntegration?.(integrated);

  const diffused = [...next];
  const continuous = { ends: diffused, unconstrained: unconstrainedEnds(integrated, outcome.changes, next) };
  const draft: StepDraft = { ...integrated, diffused, continuous, extraErrors: [] };
  for (const feature of features) feature.withinStep?.(draft);
  for (const feature of features) feature.applyJumps?.(draft);
  for (const feature of features) feature.endOfStep?.(draft);
  for (const feature of features) feature.record?.(draft);

  const components = next.slice(0, modelComponents(layout.system).length);
  faults.add(overflows(components), STATE_OVERFLOW);
  const transition: Transition = {
    next,
    error: controlsError ? largestError(draft) : g.ZERO,
    halve: g.or(...new Set(halve)),
    faults: faults.list(),
  };
  return features.reduceRight((inner, feature) => feature.finishTransition?.(inner) ?? inner, transition);
}

/**
 * Returns the program that solves `system` with `method`.
 *
 * @param compensated The components that carry their rounding error from step to step, as f32 may need.
 * @param smoothsObservables Whether to add smoothed versions of the observables, for use by sensitivities.
 * @param reduction The variance reduction to add, if any.
 * @param measure The change of measure to prepare for, if any.
 */
export function assemble(
  system: System,
  method: Method,
  compensated: readonly number[] = [],
  smoothsObservables = false,
  reduction?: ReductionSetup,
  measure?: ChangeOfMeasure,
): Program {
  const { definition } = system.instance;
  const layout = new Layout(reduction ? withGaussianParts(system, reduction) : system);
  const features = createFeatures({ layout, method, compensated, smoothsObservables, reduction, measure });
  const startFaults = startPath(features);

  const needsFallback = features.reduceRight(
    (others, feature) => g.or(feature.needsFallback?.(newFrame(layout, features)) ?? 0, others),
    g.ZERO,
  );
  // The fallback step needs a method in Itô's form, since only those methods can step beside a bound or a pole.
  const isIto = method.form === 'ito';
  const transition = (stepMethod: Method, isFallback: boolean): Transition =>
    buildTransition(layout, features, stepMethod, { isFallback, controlsError: method.adaptive });
  const step = transition(method, false);
  const nearBound =
    needsFallback === g.ZERO ? undefined : { when: needsFallback, step: transition(isIto ? method : qe, true) };

  const program: Program = {
    noises: definition.noises.length,
    adaptive: method.adaptive,
    usesLoops: isLarge(definition),
    initial: layout.initial,
    startFaults,
    step,
    nearBound,
    observation: buildObservation(layout, isIto, features),
    signals: layout.signals,
    exerciseRights: [],
    remainderOf: new Map(),
  };
  return features.reduceRight((inner, feature) => feature.finishProgram?.(inner) ?? inner, program);
}
