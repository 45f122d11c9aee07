/**
 * Describes a change of measure for importance sampling, as a plan stores it and as the compiler resolves it.
 *
 * The paths are drawn from a mixture. Half of them follow the model as it is written. Each of the others is steered
 * along one way to a rare event (see `requirements.ts`) by that way's control (see `control.ts`). A path's weight is
 * its probability under the model divided by its probability under the whole mixture, whichever part drew it. No
 * weight can therefore exceed 2, so statistics that are not rare lose at most half of their paths (Hesterberg, 1995;
 * Owen and Zhou, 2000).
 */
import { state, type Definition, type Instance } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { statesAmong, variablesAffecting } from '../../system/dependencies.js';
import { systemOf } from '../../system/system.js';
import { once } from '../../util/memo.js';
import { upTo } from '../../util/numbers.js';
import { ControlLayout } from './control.js';
import { testsOf, waysOfTest, type Requirement } from './requirements.js';

/** The name of the data block with the numbers of all controls, one after another. */
export const CONTROLS_BLOCK = 'importance-controls';

/** Is added to an outcome that counts at any time, as it does inside a `total` or a `highest`. */
export const AT_ANY_TIME = 2;

/** The index of a test in `testsOf`, 1 or 0 for its outcome, and the index of one of the ways to that outcome. */
export type TestOutcome = readonly [test: number, outcome: number, way: number];

/** One way in which an observable can differ from its usual value. */
export interface WaySpec {
  readonly observable: number;
  readonly outcomes: readonly TestOutcome[];
}

/** A change of measure. It is plain data, and plans store it with these field names. */
export interface ChangeOfMeasure {
  readonly ways: readonly WaySpec[];
  /** Whether it changes the rates and the marks of jumps, as well as the Brownian noise. */
  readonly changesJumps: boolean;
  /** A control is constant over each step of the coarsest grid, so it limits the length of those steps. */
  readonly maxStep: number;
  /**
   * Is set while the control of a single way is learnt. Every path is then steered, and reports what learning needs.
   */
  readonly isLearning?: true;
}

/** Returns the observables that a change of measure steers towards. */
export const steeredObservables = (measure?: ChangeOfMeasure): number[] => [
  ...new Set(measure?.ways.map(({ observable }) => observable)),
];

/** The fraction of the paths that are not steered. */
export const UNSTEERED_SHARE = 0.5;
/**
 * The paths of a way are steered with these multiples of its control, in these proportions. A control that pushes too
 * hard somewhere would give a path that resists it a huge weight, and the weaker one covers such paths.
 */
export const STRENGTHS = [
  { strength: 1, share: 0.75 },
  { strength: 0.7, share: 0.25 },
];

/**
 * A source of randomness whose law a control changes. A control u shifts a `normal` one by u for each unit of its
 * exposure, which is the time or the number of draws. It multiplies the intensity of a `rate` one by exp(u).
 */
export interface Driver {
  readonly source: 'noise' | 'jump' | 'mark';
  /** Its index among the model's noises, jump processes or marks. */
  readonly index: number;
  readonly law: 'normal' | 'rate';
}

/** A way, with everything that follows from the model. */
export interface Way {
  readonly observable: number;
  readonly requirements: readonly Requirement[];
  /** The drivers that can affect its observable. */
  readonly drivers: readonly Driver[];
  /** The expressions of the model that its control reads: the gaps of its first requirements, and then any states. */
  readonly features: readonly Node[];
  /** The number of its requirements that have been met for good. Each such phase has a control of its own. */
  readonly phase: Node;
  readonly control: ControlLayout;
}

/** A control reads the gaps of at most this many requirements. */
const MAX_GAPS = 3;
/**
 * A control also reads the states, if there are at most `states` of them, and the drivers times the features are at
 * most `tables`. A few hundred paths then suffice to fit its numbers.
 */
const MAX_SIZE_WITH_STATES = { states: 4, tables: 32 };
/** Keeps the logarithm of a state finite in f32. */
const TINY = 1e-30;

/**
 * Returns every driver of a model. A uniform mark is left alone, since a change of its range would miss some values.
 */
export function driversOf(definition: Definition): Driver[] {
  const { noises, jumps, marks } = definition;
  return once(definition, 'drivers', () => [
    ...upTo(noises.length).map((index): Driver => ({ source: 'noise', index, law: 'normal' })),
    ...upTo(jumps.length).map((index): Driver => ({ source: 'jump', index, law: 'rate' })),
    ...marks.flatMap(({ distribution: { kind } }, index): Driver[] =>
      kind === 'uniform' ? [] : [{ source: 'mark', index, law: kind === 'exponential' ? 'rate' : 'normal' }],
    ),
  ]);
}

/**
 * Returns the drivers that act on some states. A noise is a mixture of the independent ones that it is correlated with.
 */
function driversActingOn(instance: Instance, states: readonly number[], changesJumps: boolean): Driver[] {
  const { definition } = instance;
  const { calculus } = systemOf(instance, true);
  const noises = new Set(states.flatMap((i) => [...definition.states[i].diffusion.keys()]));
  for (const noise of noises) for (const other of calculus.correlatedWith(noise)) noises.add(other);
  const jumps = new Set(changesJumps ? states.flatMap((i) => [...definition.states[i].jumps.keys()]) : []);
  return driversOf(definition).filter(({ source, index }) => {
    if (source === 'noise') return noises.has(index);
    return jumps.has(source === 'jump' ? index : definition.marks[index].process);
  });
}

/** Returns the requirements of a way, or undefined if it refers to a test or a way that the model does not have. */
export function requirementsOf(instance: Instance, { outcomes }: WaySpec): Requirement[] | undefined {
  const tests = testsOf(instance.definition);
  const parts = outcomes.map(([test, outcome, way]) => {
    const requirements = tests[test] && waysOfTest(instance, tests[test], outcome % AT_ANY_TIME === 1)[way];
    // Nothing records whether such an outcome has occurred, so the observable's payoff has to show it.
    return outcome < AT_ANY_TIME
      ? requirements
      : requirements?.map((r): Requirement => (r.when === 'end' ? { ...r, when: 'ever' } : r));
  });
  return parts.every(Boolean) ? parts.flat() : undefined;
}

/** Resolves one way of a change of measure. */
export function resolveWay(instance: Instance, spec: WaySpec, changesJumps: boolean): Way {
  return once(instance, ['way', spec, changesJumps], () => {
    const { definition } = instance;
    const requirements = requirementsOf(instance, spec) ?? [];
    const states = statesAmong(variablesAffecting(definition, [definition.observables[spec.observable].expression]));
    const drivers = driversActingOn(instance, states, changesJumps);
    const gaps = requirements.slice(0, MAX_GAPS).map(({ gap }) => gap);
    const readsStates =
      states.length <= MAX_SIZE_WITH_STATES.states &&
      drivers.length * (1 + gaps.length + states.length) <= MAX_SIZE_WITH_STATES.tables;
    const { components } = systemOf(instance, true);
    const coordinates = (readsStates ? states : []).map((i) =>
      components[i].proportional ? g.log(g.max(g.abs(state(i)), TINY)) : state(i),
    );
    const met = requirements.slice(0, MAX_GAPS).flatMap(({ when, isDecided }) => (when === 'ever' && isDecided) || []);
    return {
      observable: spec.observable,
      requirements,
      drivers,
      features: [...gaps, ...coordinates],
      phase: g.add(...met),
      control: new ControlLayout(gaps.length, coordinates.length, drivers.length, met.length + 1),
    };
  });
}

/** Resolves all the ways of a change of measure. */
export const waysOf = (instance: Instance, { ways, changesJumps }: ChangeOfMeasure): Way[] =>
  ways.map((way) => resolveWay(instance, way, changesJumps));
