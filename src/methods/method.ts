/**
 * Defines the interface between a numerical method and the compiler. A method does no arithmetic itself: its `step`
 * function is called while a model is compiled, and builds the expression graph of one step, which every back end can
 * then run.
 *
 * The formulas in this folder use h for the length of a step, f for the drift, g for the diffusion matrix, W for the
 * Brownian increment over the step, and H for the space-time Lévy area. H is the time average of the Brownian bridge
 * over the step. It is normal with variance h/12, and is independent of W.
 *
 * A component is a state of the model, or an integral along the path. Its coordinate is the number that the method
 * integrates: the quantity itself, or its logarithm.
 */
import type { Coefficients } from '../model/definition.js';
import type { Operand } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { PointEvaluator, System } from '../system/system.js';
import type { MethodName } from './names.js';

/** A list with one expression for each component of the system. */
export type Vector = readonly Node[];

/** The model's coefficients at one point of a step, like a stage of a Runge-Kutta method. */
export interface Stage {
  /** Evaluates any expression of the model at this point. */
  readonly at: PointEvaluator;
  itoDrift(): Vector;
  stratonovichDrift(): Vector;
  /** Multiplies the diffusion matrix by a list with one value for each noise, such as W or H. */
  noise(values: readonly Node[]): Vector;
}

/** The inputs from which a method builds one step. */
export interface Step {
  readonly system: System;
  /** The coordinates at the start of the step. */
  readonly y: Vector;
  /** The length of the step. */
  readonly h: Node;
  /** The length that the step had before it was halved, for its error or for any other reason. */
  readonly plannedLength: Node;
  /** W for each of the model's noises, with their correlations applied. */
  readonly increments: readonly Node[];
  /** H for each of the model's noises, with their correlations applied. */
  readonly areas: readonly Node[];
  /**
   * The increments of the independent noises from which `increments` are made, and the length of time that they cover.
   * If this step is only a part of a longer one, they are still those of the longer step.
   */
  readonly independent: { readonly increments: readonly Node[]; readonly h: Node };
  /**
   * Returns a standard normal that is independent of the increments, the areas and those of other indices and steps. It
   * is present only for a method that sets `needsExtraNormals`.
   */
  readonly extraNormal?: (index: number) => Node;
  /**
   * Returns the stage with the coordinates `y`, at the fraction `elapsed` of the step. The step attempt fails if `y` is
   * outside the bounds, or if the model is undefined there.
   */
  stage(y: Vector, elapsed: Operand): Stage;
  /**
   * Is like `stage`, but moves coordinates that are beyond a bound onto it. With `checkDomain` set to false, the
   * attempt does not fail if the model is undefined at the stage.
   */
  clampedStage(y: Vector, elapsed: Operand, checkDomain?: boolean): Stage;
  /**
   * Makes the step attempt fail where the condition `when` holds. `reason` completes the error message for the path.
   */
  fail(when: Node, reason: string): void;
}

/** A noise term of one step whose mean, given the start of the step, is exactly 0. */
export interface Innovation {
  readonly noiseTerm: Node;
  /** Its exact variance, given the start of the step. */
  readonly variance: Node;
}

/** The result of one step. */
export interface StepOutcome {
  /** The change of each coordinate. */
  readonly changes: Vector;
  /**
   * Maps the index of a component to its new value, which is then used instead of its change. This is for values that
   * must be exact, such as one that lies on a bound.
   */
  readonly exactValues?: ReadonlyMap<number, Node>;
  /** An estimate of the local error of each coordinate. An adaptive method must give it. */
  readonly errors?: Vector;
  /**
   * Builds the term Σ row[k] dW_k as this step would apply it. Only a method whose noise terms are not linear in the
   * increments needs this, so that control variates can follow its paths closely.
   */
  innovationOf?(row: Coefficients): Innovation;
}

/** The classes of noise for which a method can have different orders. Each class includes the ones before it. */
export type NoiseKind = 'additive' | 'commuting' | 'general';

/** A numerical method, with the properties that decide when it may be used. */
export interface Method {
  readonly name: MethodName;
  /** The form of the equation that it integrates. Near a bound, a Stratonovich method is replaced by steps of `qe`. */
  readonly form: 'ito' | 'stratonovich';
  /** Whether a step is halved when its estimated error exceeds the tolerance. */
  readonly adaptive: boolean;
  /** Whether it integrates the logarithm of each state whose terms are all proportional to that state. */
  readonly usesLogarithms: boolean;
  /**
   * Its orders of convergence for smooth coefficients, away from bounds. It supports only the kinds of noise listed
   * here.
   */
  readonly orders: Partial<Record<NoiseKind, readonly [strong: number, weak: number]>>;
  /** The order of convergence with which it integrates the drift of a noisy state, in the limit of no noise. */
  readonly driftOrder: number;
  /** Whether it gives a state that only decays linearly, under additive noise, its exact law at any step. */
  readonly integratesDecayExactly?: boolean;
  /** Whether it differentiates the noise coefficients, which must therefore be continuous. */
  readonly needsSmoothNoise?: boolean;
  /** Whether its step uses `Step.extraNormal`. */
  readonly needsExtraNormals?: boolean;
  /**
   * Whether it places a jump at its own time within a step where it can. Otherwise the step is halved to find that
   * time.
   */
  readonly placesJumps?: boolean;
  /**
   * This is set if each step ends at the next jump. Its function then replaces all other tests of whether a system is
   * supported.
   */
  readonly endsAtJumps?: { unsupportedReason(system: System): string | undefined };
  /**
   * This is set if a step may span many relaxation times of a fast variable. It says how such a variable gets the right
   * distribution at an output: at once from the long step, or by steps that shrink towards the output.
   */
  readonly fastVariables?: 'at once' | 'by short steps';
  /** Returns any reason, apart from the kind of noise, why the method cannot solve a system. */
  unsupportedReason?(system: System): string | undefined;
  /** Builds the graph of one step. */
  step(step: Step): StepOutcome;
}
