/** A checked model: what the text says, as expression graphs. */
import type { Place } from '../util/errors.js';
import { variable } from '../symbolic/build.js';
import type { Interpolant, Interpolation } from '../symbolic/interpolate.js';
import type { Node } from '../symbolic/node.js';

/** The families of variables in a model's expressions. */
export const PARAMETER = 1 << 0;
export const STATE = 1 << 1;
export const TIME = 1 << 2;
export const MARK = 1 << 3;
export const FUNCTIONAL = 1 << 4;

export const parameter = (index: number): Node => variable(PARAMETER, index);
export const state = (index: number): Node => variable(STATE, index);
export const mark = (index: number): Node => variable(MARK, index);
export const functional = (index: number): Node => variable(FUNCTIONAL, index);
export const time: Node = variable(TIME);

export interface Parameter {
  readonly name: string;
  /** Of other parameters, without cycles. */
  readonly expression: Node;
  readonly place: Place;
}

export interface Distribution {
  readonly kind: 'normal' | 'lognormal' | 'uniform' | 'exponential';
  readonly args: readonly Node[];
}

/** Coefficients by the index of a noise or a jump process. Zeros are left out. */
export type Coefficients = ReadonlyMap<number, Node>;

export interface State {
  readonly name: string;
  /** Of parameters. */
  readonly initial: Node | Distribution;
  readonly drift: Node;
  readonly diffusion: Coefficients;
  /** What each jump process adds to the state; it may use that process's marks. */
  readonly jumps: Coefficients;
  /** Declared bounds, of parameters. An open side is an infinite constant. */
  readonly bounds?: readonly [Node, Node];
  /** Reflecting walls, likewise. */
  readonly walls?: readonly [Node, Node];
  /** The equation as written, and where. */
  readonly equation: string;
  readonly place: Place;
  readonly places: Readonly<Record<'initial' | 'bounds' | 'walls', Place>>;
}

export interface Correlation {
  readonly noises: readonly [number, number];
  /** Of parameters. */
  readonly value: Node;
  /** What an indexed line gives for the same noises the other way round. It must come to the same number. */
  readonly mirrored?: Node;
  readonly place: Place;
}

export interface Table {
  readonly name: string;
  /** As the model names it. */
  readonly file?: string;
  readonly interpolation: Interpolation;
  /** For each argument. */
  readonly knots: readonly (readonly number[])[];
  readonly interpolant: Interpolant;
  readonly place: Place;
}

export interface JumpProcess {
  readonly name: string;
  /** Of parameters, states and time. */
  readonly rate: Node;
  readonly place: Place;
}

export interface Mark {
  readonly name: string;
  readonly process: number;
  /** Its arguments are of parameters, states and time. */
  readonly distribution: Distribution;
  readonly place: Place;
}

/** Of parameters. An interval starts one interval after the start. */
export type Dates = { readonly interval: Node } | { readonly list: readonly Node[] };

export interface Event {
  readonly name: string;
  /** A test of parameters, states, time and functionals. */
  readonly when?: Node;
  /** The times at which it may fire. Without them it is watched all the time, between steps too. */
  readonly dates?: Dates;
  /** New values by the index of a state, of whatever `when` may use. */
  readonly set: ReadonlyMap<number, Node>;
  readonly stop: boolean;
  readonly place: Place;
}

export const isWatched = ({ dates }: Event): boolean => !dates;

export interface Functional {
  readonly kind:
    'integral' | 'lowest' | 'highest' | 'at' | 'average' | 'total' | 'previous' | 'count' | 'atEvent' | 'exercise';
  /** Of parameters, states, time and earlier functionals. */
  readonly argument: Node;
  /** Of parameters: the time of `at`. */
  readonly fixingTime?: Node;
  /** An `average` without them takes the outputs. */
  readonly dates?: Dates;
  /** The event that `count` counts, or at whose first firing `atEvent` takes its argument. */
  readonly event?: number;
  readonly place: Place;
}

export interface Observable {
  readonly name: string;
  readonly expression: Node;
  readonly place: Place;
}

/** A closed form, of parameters and time. `functional(i)` in it is the integral of `integrands[i]` from the start. */
export interface ClosedForm {
  readonly expression: Node;
  readonly integrands: readonly Node[];
}

export interface ExactMoments {
  readonly mean?: ClosedForm;
  readonly variance?: ClosedForm;
}

/** Each of parameters. There is an `end` or an `at`. */
export interface TimeSpan {
  readonly start: Node;
  readonly end?: Node;
  readonly every?: Node;
  readonly at?: readonly Node[];
  /** Where `start`, `end` and `every` stand, and each output as `at 0`, `at 1` and so on. */
  readonly places: Readonly<Record<string, Place>>;
}

export interface Definition {
  readonly name: string;
  readonly description?: string;
  /** The text, decoded and with plain line ends and its tables' data; parsing it again gives the same model. */
  readonly source: string;
  /** What diagnostics call the text. */
  readonly file: string;
  readonly calculus: 'ito' | 'stratonovich';
  /** In the file's order. */
  readonly parameters: readonly Parameter[];
  /** In the order of the equations. */
  readonly states: readonly State[];
  /** Without the `d`: in the order of `noises`, or else of first use. */
  readonly noises: readonly string[];
  /** At most one for a pair of different noises. */
  readonly correlations: readonly Correlation[];
  /** Those that change with time, or share a noise with one. They are in the states' coefficients instead. */
  readonly timedCorrelations: readonly Correlation[];
  readonly tables: readonly Table[];
  readonly jumps: readonly JumpProcess[];
  readonly marks: readonly Mark[];
  /** In the file's order. */
  readonly events: readonly Event[];
  readonly functionals: readonly Functional[];
  readonly observables: readonly Observable[];
  /** By the name of an observable. */
  readonly exact: ReadonlyMap<string, ExactMoments>;
  readonly time: TimeSpan;
  readonly isIndexed: boolean;
  /** Likely slips in the text. */
  readonly warnings: readonly string[];
  /** Whether release 0.1.0 took a positive part in it for a power, as in `(S - K)^+ + 1`. */
  readonly wasMisread: boolean;
  /** The names that ranges and subscripts depend on. */
  readonly sizes: readonly string[];
  /** The same text, written out for the sizes that follow from `set`. */
  resized(set: Overrides['set']): Definition;
}

/** An observable, by its index, at values of its own for parameters that no path depends on. */
export interface Variant {
  readonly name: string;
  readonly observable: number;
  readonly set: Readonly<Record<string, number>>;
}

export interface Overrides {
  readonly set?: Readonly<Record<string, number>>;
  readonly end?: number;
  readonly every?: number;
  /** Of a fit: the outputs after the start, up to `end`; and what to observe in place of the model's observables. */
  readonly at?: readonly number[];
  readonly variants?: readonly Variant[];
}

/** A model with numbers for its parameters and times, all checked. */
export interface Instance {
  readonly definition: Definition;
  readonly overrides: Overrides;
  /** One for each parameter. */
  readonly values: readonly number[];
  /** The outputs, increasing, from the start to the end. */
  readonly times: readonly number[];
  /** For each functional, its fixing times up to the end, increasing; empty for kinds that have none. */
  readonly fixings: readonly (readonly number[])[];
  /** For each event, likewise the times at which it may fire; empty for one that is watched. */
  readonly eventTimes: readonly (readonly number[])[];
}
