/**
 * A job is a model compiled with one method, at one resolution of the time grid, and ready for a back end to run. This
 * file builds a job from its `JobSpec`, derives variations of it, and answers simple questions about its size.
 *
 * A channel is an observable, one of its sensitivities or its reduced value, and a cell is one channel at one output
 * time. A root interval is an interval of the job's coarsest grid; a step is a root interval, or a part of one that
 * results from halving it.
 */
import { methodNamed } from '../methods/methods.js';
import { PARAMETER, TIME, type Instance } from '../model/definition.js';
import { parameterIndex, parameterValues, parameterLookup } from '../model/instance.js';
import { SobolBridge } from '../noise/sobol-bridge.js';
import type { NoiseSource } from '../noise/source.js';
import { sourceNamed } from '../noise/sources.js';
import type { SuppliedData, Valuation } from '../symbolic/evaluate.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { systemOf, type System } from '../system/system.js';
import { once, pairOf } from '../util/memo.js';
import { assemble } from './assemble.js';
import { findBreakpoints } from './breakpoints.js';
import { withAuxiliaryProgram, type AuxiliaryProgramSpec } from './exercise/auxiliary-programs.js';
import { withMovedRules } from './exercise/moved-rule.js';
import { buildGrid, mergeKnots, type Grid, nodeStartTime } from './grid.js';
import { withChangeOfMeasure } from './importance/change-measure.js';
import type { ChangeOfMeasure } from './importance/measure.js';
import { type Program, startGraphs, stepGraphs } from './program.js';
import { bumpedValues, withBumps } from './sensitivities/bumped-program.js';
import { scaleBump, stencilOf, type Bump } from './sensitivities/stencil.js';
import { withStepCount } from './step-count.js';
import { AREA, drawnStreams, INCREMENT, refinement } from './variables.js';
import { resolveMeans, type ReductionSetup, type VarianceReduction } from './variance-reduction/reduction.js';

/**
 * The choices that define a job for a given model. It is plain data, so it can be sent to another thread or machine.
 * Plans are stored with these field names.
 */
export interface JobSpec {
  /** The name of the integration method. */
  readonly method: string;
  readonly seed: number;
  /** The name of the noise source: independent paths, mirrored pairs or Sobol points. */
  readonly noise: string;
  /** A typical size of each component of the system. An adaptive method measures its errors relative to these. */
  readonly scales: readonly number[];
  /**
   * The small changes of parameters from which sensitivities are computed by finite differences, one for each
   * sensitivity.
   */
  readonly bumps: readonly Bump[];
  /** The indices of the components that use compensated summation, which carries their rounding error along. */
  readonly compensated: readonly number[];
  /** The upper limit for the length of a root interval. */
  readonly step: number;
  /** The tolerance of an adaptive method. */
  readonly tol: number;
  /** The number of times that every root interval is halved before the first step attempt. */
  readonly depth: number;
  /** Output times to use instead of the model's. */
  readonly times?: readonly number[];
  /** The numbers for the program's named data blocks, such as the coefficients of an exercise rule. */
  readonly blocks?: SuppliedData;
  /**
   * Selects a program for learning or bounding an exercise rule, instead of the model's own. The `times` of such a job
   * may begin after the model's start.
   */
  readonly auxiliary?: AuxiliaryProgramSpec;
  /** Adds channels from which the means are estimated with less variance. */
  readonly reduction?: VarianceReduction;
  /** Draws the paths from another measure, and adds their likelihood ratio as the last channel. */
  readonly measure?: ChangeOfMeasure;
}

/** A `JobSpec` together with everything that is built from it and the model. */
export interface Job {
  readonly instance: Instance;
  readonly spec: JobSpec;
  readonly system: System;
  readonly program: Program;
  readonly noise: NoiseSource;
  /** The Brownian bridge construction that assigns Sobol coordinates to times. It exists only with Sobol points. */
  readonly bridge?: SobolBridge;
  /** The output times. */
  readonly times: readonly number[];
  readonly grid: Grid;
  /** The number of channels. */
  readonly channels: number;
  /** Returns the values, at time `t`, of the graph variables that all paths share, such as parameters and scales. */
  valueAt(t: number): Valuation;
}

/** Describes why and when a path could not continue. */
export interface Failure {
  /** The index of the path. */
  readonly path: number;
  readonly time: number;
  readonly reason: string;
}

/** The output of a back end for a range of paths. */
export interface PathValues {
  /** The value of each cell on each path, at `cell * (number of paths) + path`. It is NaN after a path has failed. */
  readonly values: Float32Array | Float64Array;
  readonly failures: readonly Failure[];
  /** The number of times that a step was halved, over all the paths. */
  readonly halvings: number;
  /** If they were asked for, the components of the system at each output, laid out as the cells of `values` are. */
  readonly components?: Float64Array;
}

function buildSobolBridge(program: Program, grid: Grid): SobolBridge {
  const streams = once(program, 'streams', () => drawnStreams([...startGraphs(program), ...stepGraphs(program)]));
  const elapsed = (root: number): number => nodeStartTime(grid, root) - grid.segments[0].start;
  return new SobolBridge({ noises: program.noises, streams, roots: grid.roots, elapsed });
}

/** Returns the function behind `Job.valueAt`. `parameters` includes the changed values that the sensitivities use. */
function sharedValues(spec: JobSpec, parameters: readonly number[]): Job['valueAt'] {
  return (t) => {
    const valueOf = (node: Node): number => {
      if (node === refinement) return 2 ** spec.depth;
      if (node.family === TIME) return t;
      // The only other shared variables are the scales. A variable's `value` is its index.
      return node.family === PARAMETER ? parameters[node.value] : spec.scales[node.value];
    };
    return Object.assign(valueOf, { blocks: spec.blocks });
  };
}

/** Returns the indices of the parameters on which a program's signals depend, and so its time grid. */
function parametersOfSignals(program: Program): number[] {
  return once(program, 'parameters of signals', () => {
    const expressions = program.signals.flatMap((signal) => ('expression' in signal ? signal.expression : []));
    return topologicalOrder(expressions).flatMap(({ family, value }) => (family === PARAMETER ? value : []));
  });
}

/** Returns the time grid of a job, and its Brownian bridge if it has one. */
function gridOf(
  instance: Instance,
  spec: JobSpec,
  program: Program,
  parameters: readonly number[],
): Pick<Job, 'grid' | 'bridge'> {
  const { template } = instance;
  const times = spec.times ?? instance.times;
  const end = times[times.length - 1];
  const step = Math.min(spec.step, spec.measure?.maxStep ?? Infinity);
  const signalParameters = parametersOfSignals(program);
  const signalValues = signalParameters.map((i) => parameters[i]);
  const hasGridOfTemplate = template && signalParameters.every((i) => parameters[i] === template.values[i]);
  const cache = pairOf(hasGridOfTemplate ? template : instance, program);

  const build = (): Pick<Job, 'grid' | 'bridge'> => {
    const breakpoints = once(cache, [signalValues, end], () =>
      findBreakpoints(program.signals, parameters, instance.times[0], end),
    );
    const grid = buildGrid(times, mergeKnots(times, breakpoints), step, program.signals, parameters);
    return { grid, bridge: sourceNamed(spec.noise).scrambles ? buildSobolBridge(program, grid) : undefined };
  };
  return hasGridOfTemplate ? once(cache, `${spec.step} ${spec.noise} ${spec.times}`, build) : build();
}

/**
 * Prepares a job's variance reduction. The controls must know whether the noise can decide that a step is halved, so
 * the program is first built without them, and its error estimate and its conditions for halving are inspected.
 */
function reductionSetup(instance: Instance, spec: JobSpec, reduction: VarianceReduction): ReductionSetup {
  const { system, program } = makeJob(instance, { ...spec, reduction: undefined, compensated: [] });
  const decisions = [program.step, program.nearBound?.step ?? []].flat().flatMap(({ error, halve }) => [error, halve]);
  return {
    spec: reduction,
    means: resolveMeans(system, methodNamed(spec.method), reduction),
    stepsDependOnNoise: decisions.some(({ families }) => families & (INCREMENT | AREA)),
  };
}

/**
 * Builds a job. The system, the program and the breakpoints are cached with the instance or its template, so a job that
 * differs from an earlier one only in its resolution or its parameters is cheap to build.
 */
export function makeJob(instance: Instance, spec: JobSpec): Job {
  const { definition, overrides } = instance;
  const method = methodNamed(spec.method);
  const stencils = spec.bumps.map((bump) => stencilOf(bump, parameterLookup(instance)));
  // The program depends on which parameters the bumps change, but not on the sizes of the changes.
  const bumpShapes = spec.bumps.map(({ second, strata = [] }, bump) => ({
    order: second ? 2 : 1,
    points: stencils[bump].map(({ set }) => Object.keys(set).map((name) => parameterIndex(definition, name))),
    strata,
  }));
  const isSmoothed = spec.bumps.some(({ smoothed }) => smoothed);

  const compiled = instance.template ?? instance;
  const programKey = [
    'program',
    method.name,
    bumpShapes,
    isSmoothed,
    spec.compensated,
    spec.auxiliary,
    spec.reduction,
    spec.measure,
  ];
  const program = once(compiled, programKey, () => {
    const reduction = spec.reduction && reductionSetup(compiled, spec, spec.reduction);
    const assembled = assemble(
      systemOf(compiled, method.usesLogarithms),
      method,
      spec.compensated,
      isSmoothed,
      reduction,
      spec.measure,
    );
    const bumped = withBumps(withAuxiliaryProgram(assembled, spec.auxiliary), compiled, bumpShapes);
    return withStepCount(withChangeOfMeasure(bumped, compiled, spec.measure));
  });

  const stencilPoints = stencils
    .flat()
    .map(({ set, weight }) => ({ values: parameterValues(definition, { ...overrides.set, ...set }), weight }));
  const parameters = bumpedValues(instance.values, stencilPoints);
  return {
    instance,
    spec,
    system: systemOf(instance, method.usesLogarithms),
    program,
    noise: sourceNamed(spec.noise),
    ...gridOf(instance, spec, program, parameters),
    times: spec.times ?? instance.times,
    channels: program.observation.channels.length,
    valueAt: sharedValues({ ...spec, blocks: withMovedRules(instance, spec.blocks, stencils.flat()) }, parameters),
  };
}

/** Returns a job for the same model, with some fields of the spec changed. */
export function varyJob(job: Job, changes: Partial<JobSpec>): Job {
  return makeJob(job.instance, { ...job.spec, ...changes });
}

/**
 * Returns the job with its steps and its tolerance halved `halvings` times. The root intervals stay the same, so both
 * jobs follow the same Brownian path. With `shrinkBumps`, each halving also divides the bumps by sqrt(2), which halves
 * the bias of a central difference.
 */
export function refine(job: Job, halvings: number, shrinkBumps = false): Job {
  const { spec, instance } = job;
  const bumps = spec.bumps.map((bump) =>
    shrinkBumps && halvings ? scaleBump(bump, 2 ** (-halvings / 2), parameterLookup(instance)) : bump,
  );
  return varyJob(job, { depth: spec.depth + halvings, tol: spec.tol / 2 ** halvings, bumps });
}

/** Returns the number of steps that a path takes if it never has to halve one. */
export function plannedSteps({ grid, spec }: Job): number {
  return grid.roots * 2 ** spec.depth;
}

/**
 * Returns the number of steps that a path did not take because an event stopped it. `finalSlot` returns the value that
 * one of the path's slots (the numbers that it carries from step to step) had at the end.
 */
export function skippedSteps(job: Job, halvings: number, finalSlot: (slot: number) => number): number {
  const { stepCountSlot } = job.program;
  // Once a path has stopped, this slot holds -(steps taken + 1). See `step-count.ts`.
  const stepCount = stepCountSlot === undefined ? 0 : finalSlot(stepCountSlot);
  return stepCount < 0 ? Math.max(plannedSteps(job) + halvings + stepCount + 1, 0) : 0;
}

/** Returns the length of the longest root interval. Outputs and breakpoints can make it shorter than `spec.step`. */
export const longestRootInterval = ({ grid }: Job): number =>
  grid.segments.reduce((longest, { rootLength }) => Math.max(longest, rootLength), 0);

/** Returns true if a channel is defined at an output time. Some observables are undefined at the start. */
export function hasValue({ program: { observation } }: Job, output: number, channel: number): boolean {
  // `startsUndefined` has one entry for each observable. The channels repeat that order for each sensitivity.
  return output > 0 || !observation.startsUndefined[channel % observation.startsUndefined.length];
}

/** Returns the index of the observable to which a channel belongs. */
export const observableOf = ({ instance }: Job, channel: number): number =>
  channel % instance.definition.observables.length;

/** Returns the channel from which the mean of an observable is estimated: its reduced value, or else itself. */
export function meanChannelOf({ spec, instance }: Job, observable: number): number {
  const isReduced = spec.reduction?.means.some((mean) => mean.observable === observable);
  return observable + (isReduced ? (1 + spec.bumps.length) * instance.definition.observables.length : 0);
}

/** Returns the observable's own channel in place of its reduced value, and any other channel as it is. */
export function drawnChannelOf(job: Job, channel: number): number {
  const observable = observableOf(job, channel);
  return meanChannelOf(job, observable) === channel ? observable : channel;
}

/** Returns the channel that holds a path's likelihood ratio, if the job uses importance sampling. */
export const likelihoodRatioChannel = ({ spec, channels }: Job): number | undefined => spec.measure && channels - 1;

/** Returns whether a channel holds a sensitivity. */
export const isSensitivity = ({ spec, instance }: Job, channel: number): boolean => {
  const block = Math.floor(channel / instance.definition.observables.length);
  return block > 0 && block <= spec.bumps.length;
};

/** Returns the number of cells. The index of a cell is `output * channels + channel`. */
export function cellCount({ times, channels }: Job): number {
  return times.length * channels;
}
