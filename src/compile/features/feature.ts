/**
 * The interface of a step feature: one thing that happens in a step apart from the method's own update, such as jumps,
 * events or the recording of path functionals.
 *
 * A feature runs when a model is compiled, not while paths are simulated. Its hooks build nodes of the expression
 * graph, and every back end then executes that graph. A path's state is a list of numbers called slots; a feature may
 * add slots with `layout.addSlot`, and changes them by replacing entries of `next`.
 *
 * The first slots are the components: the states and integrals that the method advances. A stage is a point at which
 * the method evaluates the model. A signal is a number that depends only on the position in the time grid, and is
 * supplied to each step. The fallback step is a second version of the step, which a path takes beside a bound or a
 * pole.
 */
import type { Method, Step, StepOutcome, Vector } from '../../methods/method.js';
import type { Operand } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { Component, PointEvaluator } from '../../system/system.js';
import type { Faults } from '../faults.js';
import type { ChangeOfMeasure } from '../importance/measure.js';
import type { Layout } from '../layout.js';
import type { Observation, Program, Transition } from '../program.js';
import type { StepFrame } from '../step.js';
import type { ReductionSetup } from '../variance-reduction/reduction.js';

/** Allocates a feature's slots and signals for one program, and returns its hooks, or nothing if it does not apply. */
export type StepFeature<Hooks extends StepHooks = StepHooks> = (setup: FeatureSetup) => Hooks | undefined;

/** The settings of the program that is being compiled. */
export interface FeatureSetup {
  readonly layout: Layout;
  readonly method: Method;
  /** The components that must use compensated summation. */
  readonly compensated: readonly number[];
  /** Whether sensitivities need smoothed versions of the observables. */
  readonly smoothsObservables: boolean;
  /** The variance reduction, if the job has one. */
  readonly reduction?: ReductionSetup;
  /** The change of measure, if the job uses importance sampling. */
  readonly measure?: ChangeOfMeasure;
  /** Returns the hooks of an active feature that comes earlier in the list. */
  hooksOf<Hooks extends StepHooks>(feature: StepFeature<Hooks>): Hooks;
}

/** A step that is about to be integrated. */
export interface StepInput extends StepFrame {
  /** The method of this step. In the fallback step it may differ from the method of the program. */
  readonly method: Method;
  /** Whether this is the step that a path takes where `needsFallback` holds. */
  readonly isFallback: boolean;
  /** The method's view of the step. Its system includes the `extraComponents` of all features. */
  readonly step: Step;
  /** The model's expressions that must be defined at each stage. */
  readonly domain: readonly Node[];
}

/** A step after its drift and diffusion have been integrated. */
export interface IntegratedStep extends StepInput {
  readonly outcome: StepOutcome;
  /** The value of each slot after the step, as far as it is known. Hooks replace its entries. */
  readonly next: Node[];
}

/** The part of a step in which the path is continuous. It ends early if an event changes or stops the path. */
export interface ContinuousStep {
  /** The slots at its end, before any jump or event. */
  readonly ends: readonly Node[];
  /** The components at its end, as they would be if no bound had absorbed or reflected them. */
  readonly unconstrained: readonly Node[];
  /** The fraction of the step that it covers, if that can be less than 1. */
  readonly fraction?: Node;
  /** Whether an event has stopped the path at its end. */
  readonly stopped?: Node;
  /** The slots that the path keeps where `stopped` holds. */
  readonly stoppedSlots?: readonly Node[];
  /** Returns whether a Brownian bridge between its ends would give wrong extremes for an expression. */
  readonly isBridgeInvalid?: (expression: Node) => Node;
  /** Returns whether an event may fire in this step if a jump takes the path to a given point. */
  readonly mayTriggerEvent?: (afterJump: PointEvaluator) => Node;
  /** Returns, for each watched event, whether it is ready to fire and its condition holds at a given point. */
  readonly triggeredEvents?: (point: PointEvaluator) => Node[];
}

/** A step to which jumps, events and records are being added. */
export interface StepDraft extends IntegratedStep {
  /** The slots at the end of the whole step, as they would be without jumps and events. */
  readonly diffused: readonly Node[];
  /** A `withinStep` hook replaces this if it can end the continuous part early. */
  continuous: ContinuousStep;
  /** Relative errors that an adaptive method must keep below the tolerance, beside those of the components. */
  readonly extraErrors: Node[];
}

/**
 * The hooks of a feature, in the order in which they are called. All are optional. Each hook is called for all
 * features, in the order of the list, before the next hook is called for any. Hooks marked "in reverse" go through the
 * list backwards, so an earlier feature wraps the result of a later one.
 *
 * The hooks of a step are called once for the ordinary step, and once more if the program has a fallback step.
 */
export interface StepHooks {
  /** Integrals that the method computes from 0 over each step, after the system's own components. */
  readonly extraComponents?: readonly Component[];

  // The start of a path. These hooks change `layout.initial`.

  /** Checks or records the initial state that the model gives. */
  start?(faults: Faults): void;
  /** Changes the initial state, as an event at the start time does. */
  changeStart?(faults: Faults): void;
  /** Records the initial state after all changes. */
  finishStart?(faults: Faults): void;

  // One step.

  /**
   * Returns the condition on which a path takes the fallback step in place of the ordinary one (in reverse). It must
   * depend only on the start of the step, because a choice that depends on the step's noise would bias the path.
   */
  needsFallback?(frame: StepFrame): Node;
  /** Returns the fraction of the step at which to evaluate a stage that would otherwise be at `fraction`. */
  stageFraction?(fraction: Node): Node;
  /** Looks at the components `y` of a stage, which is at the fraction `elapsed` of the step. */
  checkStage?(frame: StepFrame, y: Vector, elapsed: Operand): void;
  /** Integrates the step in place of the method. The first outcome that a feature returns is used. */
  integrate?(input: StepInput): StepOutcome | undefined;
  /** Returns the outcome with the changes or errors of some components replaced. */
  adjustOutcome?(outcome: StepOutcome): StepOutcome;
  /** Corrects or checks the end of the integrated step, and may ask for the step to be halved. */
  afterIntegration?(step: IntegratedStep): void;
  /** Applies changes that interrupt the continuous path between the ends of the step. */
  withinStep?(draft: StepDraft): void;
  /** Applies the jumps that fall in the step. */
  applyJumps?(draft: StepDraft): void;
  /** Applies changes that happen at the end of the step, after the jumps. */
  endOfStep?(draft: StepDraft): void;
  /** Updates slots that only record the path. The components in `next` are final here. */
  record?(draft: StepDraft): void;
  /** Returns the finished step with changes that concern all of it (in reverse). */
  finishTransition?(transition: Transition): Transition;

  // The rest of the program.

  /**
   * Returns the observation with additions. `point` evaluates the model's expressions at an output, and `hasValue` is,
   * for each observable, the condition that it is defined at that output.
   */
  finishObservation?(observation: Observation, point: PointEvaluator, hasValue: readonly Node[]): Observation;
  /** Returns the program with the fields that tell a back end about this feature (in reverse). */
  finishProgram?(program: Program): Program;
}
