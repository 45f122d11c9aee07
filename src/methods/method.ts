import type { Operand } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import type { PointEvaluator, System } from '../system/system.js';
import type { MethodName } from './names.js';

/** One entry for each component of the system. */
export type Vector = readonly Node[];

/** The model's coefficients at one stage of a step. */
export interface Stage {
  readonly at: PointEvaluator;
  itoDrift(): Vector;
  stratonovichDrift(): Vector;
  /** The diffusion matrix times one number for each noise. */
  noise(by: readonly Node[]): Vector;
}

/** What a method is given to build one step from. */
export interface Step {
  readonly system: System;
  readonly y: Vector;
  readonly h: Node;
  /** What `h` was before the step was halved. */
  readonly plannedLength: Node;
  /** W and H of each of the model's noises, correlated. */
  readonly increments: readonly Node[];
  readonly areas: readonly Node[];
  /** W of the independent noises that those are made of, and its length. A part of a step has those of the whole. */
  readonly independent: { readonly increments: readonly Node[]; readonly h: Node };
  /** The stage at `y`, a share `elapsed` into the step. The step is faulty if the model is undefined there. */
  stage(y: Vector, elapsed: Operand): Stage;
  /** The same, but a `y` beyond a bound counts as on it. Unchecked, the model may be undefined there. */
  clampedStage(y: Vector, elapsed: Operand, isChecked?: boolean): Stage;
  fail(when: Node, reason: string): void;
}

export interface StepOutcome {
  readonly changes: Vector;
  /** New values that must be exact, such as one on a bound, by component. They take the place of its change. */
  readonly exactValues?: ReadonlyMap<number, Node>;
  /** An estimate of each component's error. */
  readonly errors?: Vector;
}

/** Each kind includes those before it. */
export type NoiseKind = 'additive' | 'commuting' | 'general';

export interface Method {
  readonly name: MethodName;
  /** The drift that its stages move by. A Stratonovich-form method leaves steps beside a bound to `qe`. */
  readonly form: 'ito' | 'stratonovich';
  readonly adaptive: boolean;
  /** Whether a state that is proportional to itself is integrated as its logarithm. */
  readonly usesLogarithms: boolean;
  /** For smooth coefficients, away from bounds. A method is refused for a kind of noise that it has no orders for. */
  readonly orders: Partial<Record<NoiseKind, readonly [strong: number, weak: number]>>;
  /** Whether it takes derivatives of the noise coefficients, which therefore must not jump. */
  readonly needsSmoothNoise?: boolean;
  /** Whether a jump is placed within its step where it can be. Otherwise the step is halved to find its time. */
  readonly placesJumps?: boolean;
  /** For a method whose steps each end at the next jump: why a system does not suit that, if it does not. */
  readonly endsAtJumps?: { objection(system: System): string | undefined };
  /** Of a method whose steps may span many relaxation times: how a fast variable gets its law at an output. */
  readonly fastVariables?: 'at once' | 'by short steps';
  /** Any further reason why it does not suit a system. */
  unsupportedReason?(system: System): string | undefined;
  step(step: Step): StepOutcome;
}
