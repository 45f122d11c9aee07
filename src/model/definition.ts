/**
 * The types of a checked model. A `Definition` holds everything that the model's text says, with each expression as a
 * graph. An `Instance` adds the numbers for its parameters and times. Every later stage starts from these two.
 */
import type { FunctionalKind } from '../functionals/kind.js';
import { kindNamed, type FunctionalName } from '../functionals/kinds.js';
import { variable } from '../symbolic/build.js';
import type { Interpolant, Interpolation } from '../symbolic/interpolate.js';
import type { Node } from '../symbolic/node.js';
import type { Place } from '../util/errors.js';

// The families (kinds) of variables in a model's expressions. Each is one bit, so `node.families` is the set that a
// node uses.
export const PARAMETER = 1 << 0;
export const STATE = 1 << 1;
export const TIME = 1 << 2;
export const MARK = 1 << 3;
export const FUNCTIONAL = 1 << 4;
// The bits between these two are those of `compile/variables.ts`.
export const STATISTIC = 1 << 18;

// These return the variable that stands for an entry of the definition's list of the same name.
export const parameter = (index: number): Node => variable(PARAMETER, index);
export const state = (index: number): Node => variable(STATE, index);
export const mark = (index: number): Node => variable(MARK, index);
export const functional = (index: number): Node => variable(FUNCTIONAL, index);
export const statistic = (index: number): Node => variable(STATISTIC, index);

/** The variable t. */
export const time: Node = variable(TIME);

/** A named constant of the model, which a run may override. */
export interface Parameter {
  readonly name: string;
  /** Its default value. It may use other parameters, but not in a cycle. */
  readonly expression: Node;
  readonly place: Place;
}

/** The probability distribution of a random initial value or of a mark. */
export interface Distribution {
  readonly kind: 'normal' | 'lognormal' | 'uniform' | 'exponential';
  readonly args: readonly Node[];
}

/** A sparse row of coefficients, by the index of a noise or of a jump process. Zeros are left out. */
export type Coefficients = ReadonlyMap<number, Node>;

/** A state variable X and its equation, dX = drift dt + Σ diffusion[k] dW_k + Σ jumps[p] dN_p. */
export interface State {
  readonly name: string;
  /** The initial value or its distribution, in terms of parameters. */
  readonly initial: Node | Distribution;
  readonly drift: Node;
  readonly diffusion: Coefficients;
  /** The amount that each jump process adds to the state. It may use the marks of that process. */
  readonly jumps: Coefficients;
  /**
   * The declared lower and upper bound, in terms of parameters. An open side is an infinite constant. At a bound, the
   * drift decides whether a path is absorbed, is reflected or fails.
   */
  readonly bounds?: readonly [Node, Node];
  /**
   * The lower and upper reflecting boundary ("walls" in the manual), in the same form as `bounds`. They reflect a path
   * whatever its drift.
   */
  readonly walls?: readonly [Node, Node];
  /** The equation as it is written in the model. */
  readonly equation: string;
  /** The position of the equation in the text. */
  readonly place: Place;
  /** The positions of the state's other declarations. */
  readonly places: Readonly<Record<'initial' | 'bounds' | 'walls', Place>>;
}

/** The correlation of two Wiener processes. */
export interface Correlation {
  readonly noises: readonly [number, number];
  /** The correlation coefficient, in terms of parameters. In `timedCorrelations` it may also use the time. */
  readonly value: Node;
  /** The value that an indexed line gives for the same two noises in the other order. It must equal `value`. */
  readonly mirrored?: Node;
  readonly place: Place;
}

/** A function of one or two arguments that is interpolated from data. */
export interface Table {
  readonly name: string;
  /** The file that holds the data, as the model names it. */
  readonly file?: string;
  readonly interpolation: Interpolation;
  /** For each argument, the points at which the data are given. */
  readonly knots: readonly (readonly number[])[];
  readonly interpolant: Interpolant;
  readonly place: Place;
}

/** A counting process N, whose increments dN appear in the equations. */
export interface JumpProcess {
  readonly name: string;
  /** The intensity, in terms of parameters, states and time. */
  readonly rate: Node;
  readonly place: Place;
}

/** A random number that is drawn at each jump of a process, such as the size of the jump. */
export interface Mark {
  readonly name: string;
  /** The index of its jump process. */
  readonly process: number;
  /** The arguments of the distribution may use parameters, states and time. */
  readonly distribution: Distribution;
  readonly place: Place;
}

/** A schedule, in terms of parameters: a list of times, or every multiple of an interval after the start. */
export type Dates = { readonly interval: Node } | { readonly list: readonly Node[] };

/** Something that happens to a path when a condition holds or a date comes. */
export interface Event {
  readonly name: string;
  /** The condition, in terms of parameters, states, time and functionals. */
  readonly when?: Node;
  /** The times at which the event may fire. Without them the condition is watched continuously, also between steps. */
  readonly dates?: Dates;
  /** The new values that the event assigns, by the index of a state. They may use the same variables as `when`. */
  readonly set: ReadonlyMap<number, Node>;
  /** Whether the event ends the path. */
  readonly stop: boolean;
  readonly place: Place;
}

/** Returns whether an event's condition is watched continuously, and not only at dates. */
export const isWatched = ({ dates }: Event): boolean => !dates;

/** One call of a path functional, such as `highest(S)`. The folder `functionals/` defines the kinds. */
export interface Functional {
  readonly kind: FunctionalName;
  /** The expression that is recorded, in terms of parameters, states, time and earlier functionals. */
  readonly argument: Node;
  /** The time argument, as in `at(x, time)`, in terms of parameters. */
  readonly fixingTime?: Node;
  /** The dates argument, as in `average(x, dates)`. */
  readonly dates?: Dates;
  /** The index of the event argument, as in `count(event)`. */
  readonly event?: number;
  readonly place: Place;
}

/** Returns the definition of a functional's kind. */
export const functionalKind = ({ kind }: Pick<Functional, 'kind'>): FunctionalKind => kindNamed(kind);

/** Returns whether a functional is a running minimum or maximum, which also depends on the path between steps. */
export const isExtreme = (call: Pick<Functional, 'kind'>): boolean => functionalKind(call).extreme !== undefined;

/** Returns whether a functional is an integral over time, which the method integrates together with the states. */
export const isIntegral = (call: Pick<Functional, 'kind'>): boolean => functionalKind(call).isIntegrated === true;

/** Returns whether the value of a functional at a given time changes with the end time or the outputs of the run. */
export function dependsOnEndTime(call: Functional): boolean {
  const kind = functionalKind(call);
  return kind.dependsOnEndTime === true || (kind.defaultsToOutputs === true && !call.dates);
}

/** A quantity whose statistics a run reports at each output time. */
export interface Observable {
  readonly name: string;
  /** Its value. For `x given c`, that is x where c holds and 0 elsewhere. */
  readonly expression: Node;
  /** For `x given c`, the indicator of c, which is 1 or 0. */
  readonly condition?: Node;
  /** Whether it only serves the statistics of others, and is not reported. See `observables.ts`. */
  readonly isAuxiliary?: true;
  readonly place: Place;
}

/** A statistic of the ensemble that a derived value reads. */
export interface EnsembleStatistic {
  /** The index of one observable for its mean, or those of two for their covariance. A variance has one index twice. */
  readonly observables: readonly number[];
}

/** A function of the ensemble's statistics, which a run reports at each output time. */
export interface DerivedValue {
  readonly name: string;
  /** Its formula, in terms of parameters, time and statistics. */
  readonly expression: Node;
  readonly place: Place;
}

/** A formula in parameters and time. Within it, `functional(i)` is the integral of `integrands[i]` from the start. */
export interface ClosedForm {
  readonly expression: Node;
  readonly integrands: readonly Node[];
}

/** The known moments of an observable, with which a run's estimates are compared. */
export interface ExactMoments {
  readonly mean?: ClosedForm;
  readonly variance?: ClosedForm;
}

/** The model's `time` section. Each value is in terms of parameters, and at least one of `end` and `at` is present. */
export interface TimeSpan {
  readonly start: Node;
  readonly end?: Node;
  /** The interval between outputs. */
  readonly every?: Node;
  /** A list of output times. */
  readonly at?: readonly Node[];
  /** The positions in the text, under the keys `start`, `end`, `every`, and `at 0`, `at 1` and so on. */
  readonly places: Readonly<Record<string, Place>>;
}

/** A model that has been read and checked, before numbers are chosen for its parameters. */
export interface Definition {
  readonly name: string;
  readonly description?: string;
  /** The decoded text, with plain line ends and with its tables' data. Parsing it again gives the same model. */
  readonly source: string;
  /** The name that diagnostics use for the text. */
  readonly file: string;
  readonly calculus: 'ito' | 'stratonovich';
  /** The parameters, in the order of the file. */
  readonly parameters: readonly Parameter[];
  /** The states, in the order of their equations. */
  readonly states: readonly State[];
  /** The names of the Wiener processes without the `d`, in the order of the `noises` section or else of first use. */
  readonly noises: readonly string[];
  /** The constant correlations. There is at most one for each pair of different noises. */
  readonly correlations: readonly Correlation[];
  /**
   * The correlations that change with time, and those that share a noise with one. They have already been multiplied
   * into the states' diffusion coefficients.
   */
  readonly timedCorrelations: readonly Correlation[];
  readonly tables: readonly Table[];
  readonly jumps: readonly JumpProcess[];
  readonly marks: readonly Mark[];
  /** The events, in the order of the file, which is the order in which they fire at one instant. */
  readonly events: readonly Event[];
  /** The functionals that observables and events use. Each comes after those in its argument. */
  readonly functionals: readonly Functional[];
  /** The observables that the model lists, followed by the auxiliary ones. */
  readonly observables: readonly Observable[];
  readonly derived: readonly DerivedValue[];
  /** The statistics that the derived values read. */
  readonly statistics: readonly EnsembleStatistic[];
  /** The known moments, by the name of an observable. */
  readonly exact: ReadonlyMap<string, ExactMoments>;
  readonly time: TimeSpan;
  /** Whether the text has an `indices` section. */
  readonly isIndexed: boolean;
  /** Warnings about likely mistakes in the text. */
  readonly warnings: readonly string[];
  /** Whether release 0.1.0 misread a positive part in the text as a power, as in `(S - K)^+ + 1`. */
  readonly wasMisread: boolean;
  /** The names of the parameters that index ranges and subscripts depend on. */
  readonly sizes: readonly string[];
  /** Returns the definition of the same text, expanded for the sizes that follow from the values in `set`. */
  resized(set: Overrides['set']): Definition;
}

/**
 * A copy of an observable or a derived value with other values for some parameters. The paths must not depend on those
 * parameters.
 */
export interface Variant {
  readonly name: string;
  /** The index of the original among the reported observables, which are followed by the derived values. */
  readonly observable: number;
  readonly set: Readonly<Record<string, number>>;
}

/** The changes that a run makes to the numbers in the model's text. */
export interface Overrides {
  /** The values of parameters, by name. */
  readonly set?: Readonly<Record<string, number>>;
  readonly end?: number;
  readonly every?: number;
  /** Used when parameters are fitted to data: the output times after the start, up to `end`. */
  readonly at?: readonly number[];
  /** Used when parameters are fitted to data: the quantities to observe in place of the model's observables. */
  readonly variants?: readonly Variant[];
}

/** A model with checked numbers for all its parameters and times. */
export interface Instance {
  readonly definition: Definition;
  readonly overrides: Overrides;
  /** The value of each parameter. */
  readonly values: readonly number[];
  /** The output times in increasing order, from the start to the end. */
  readonly times: readonly number[];
  /** For each functional, the increasing times up to the end at which it samples its argument, if it has any. */
  readonly fixings: readonly (readonly number[])[];
  /**
   * For each event, the increasing times up to the end at which it may fire. The list is empty for an event that is
   * watched continuously.
   */
  readonly eventTimes: readonly (readonly number[])[];
  /**
   * An instance with the same definition and times but other parameter values, whose compiled programs this one uses.
   * `sets/partition.ts` decides which instances can share their programs.
   */
  readonly template?: Instance;
}

/** Returns whether an expression uses no variable other than parameters, so that it is constant during a run. */
export const dependsOnlyOnParameters = ({ families }: Node): boolean => (families & ~PARAMETER) === 0;

/** Returns whether an expression uses a state or a path functional, so that it can differ between paths. */
export const dependsOnPath = ({ families }: Node): boolean => (families & (STATE | FUNCTIONAL)) !== 0;
